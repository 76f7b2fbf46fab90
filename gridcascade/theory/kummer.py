"""Kummer's function in logarithms, at a cost that does not grow with its arguments."""

import math

import numpy as np
from scipy import special

from gridcascade.support.arrays import FloatArray

_MOST_TERMS = 2000


def log_kummer(a: float, b: float, z: float) -> float:
    """log ₁F₁(a; b; z) for z ≥ 0 and a ≤ b, from the terms around the series' largest."""
    if z == 0:
        return 0.0
    # Term n + 1 is term n times z (a + n) / ((b + n) (n + 1)); the peak is where that is 1.
    half = (z - b - 1) / 2
    peak = max(half + math.sqrt(max(half**2 + a * z - b, 0)), 0)
    # The terms fall off like a Poisson density, and are lost in round-off beyond this width.
    width = 12 * math.sqrt(z) + 40
    if z < b / 2:
        width = min(width, 20 * math.sqrt(peak) + 80)
    start = max(int(peak - width), 0)
    stop = int(peak + width)
    if stop - start <= _MOST_TERMS:
        n = np.arange(start, stop, dtype=float)
        weight = np.ones(stop - start)
    else:
        n, weight = _nodes(a, b, peak, stop)
    terms = (
        special.gammaln(a + n) - special.gammaln(b + n) - special.gammaln(n + 1) + n * math.log(z)
    )
    top = terms.max()
    return float(top + math.log(np.exp(terms - top) @ weight) + math.lgamma(b) - math.lgamma(a))


def _nodes(a: float, b: float, peak: float, stop: int) -> tuple[FloatArray, FloatArray]:
    """Terms that vary slowly sum to their integral, which the trapezoid rule finds from few."""
    curvature = (a - 1) / ((peak + 1) * (peak + a)) + 1 / (peak + b)
    if curvature * peak**2 > 40**2:  # One narrow peak, far from the series' start.
        step = 0.5 / math.sqrt(curvature)
        return peak + step * np.arange(-28, 29), np.full(57, step)
    # The first terms one by one, handed over smoothly to nodes that are even in log n.
    # The hand-over is a normal ramp of width 6 around n = 60, complete from 10 to 110.
    step = 1 / 64
    first = np.arange(110.0)
    later = np.exp(np.arange(math.log(10), math.log(stop), step))
    weights = special.ndtr((60 - first) / 6), special.ndtr((later - 60) / 6) * later * step
    return np.concatenate([first, later]), np.concatenate(weights)
