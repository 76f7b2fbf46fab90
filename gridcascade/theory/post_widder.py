"""Wierzbicki and Dobson's route to the total shed: Lagrange's series, then Post–Widder inversion.

The paper takes its derivatives by computer algebra. Here every function is a truncated Taylor
series in u, about s = s₀ (1 + u), which gives the same derivatives.
"""

import math

import numpy as np

from gridcascade.support.arrays import FloatArray

TERMS = 15


def _log(series: FloatArray) -> FloatArray:
    result = np.zeros(len(series))
    result[0] = math.log(series[0])
    for n in range(1, len(series)):
        carried = (np.arange(1, n) * result[1:n]) @ series[n - 1 : 0 : -1]
        result[n] = (series[n] - carried / n) / series[0]
    return result


def _exp(series: FloatArray) -> FloatArray:
    result = np.zeros(len(series))
    result[0] = math.exp(series[0])
    for n in range(1, len(series)):
        result[n] = (np.arange(1, n + 1) * series[1 : n + 1]) @ result[n - 1 :: -1] / n
    return result


def _gamma_cgf(s: FloatArray, shape: float, scale: float) -> FloatArray:
    """shape · log(1 + scale · s): equations 11 and 12."""
    inner = scale * s
    inner[0] += 1
    return shape * _log(inner)


def invert(
    y: float, initial: tuple[float, float], offspring: tuple[float, float], cumulative: bool
) -> float:
    """The density or the cdf at y, for gamma distributions given as (shape, scale)."""
    if y <= 0:
        return 0.0
    s0, length = TERMS / y, 2 * TERMS
    s = np.zeros(length)
    s[:2] = 1
    h = _gamma_cgf(s0 * s, *offspring) / s0
    # Equation 4, over s₀: k(s) = s + Σ (1 / a!) dᵃ⁻¹/dsᵃ⁻¹ h(s)ᵃ.
    total = s[: TERMS + 1].copy()
    power = np.ones(1)
    for a in range(1, TERMS + 1):
        power = np.convolve(power, h)[:length]
        total += np.polynomial.polynomial.polyder(power, a - 1)[: TERMS + 1] / math.factorial(a)
    transform = _exp(-_gamma_cgf(s0 * total, *initial))
    # Equation 10. Dividing the transform by s, for the cdf, sums its terms.
    terms = transform * (-1.0) ** np.arange(TERMS + 1)
    return float(terms.sum() if cumulative else s0 * terms[-1])
