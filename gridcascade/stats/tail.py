"""A power-law tail, by the method of Clauset, Shalizi and Newman (2009)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridcascade.errors import InputError
from gridcascade.stats.intervals import (
    GROUPS,
    Bootstrap,
    Estimate,
    effective_size,
    group_sums,
)
from gridcascade.stats.sizes import weighted_sizes
from gridcascade.support.arrays import FloatArray, tail_sums

FEWEST_EVENTS, FEWEST_SIZES = 10, 5
_MOST_STARTS = 2000
_MOST_CHECKS = 4000
_MOST_TIED = 0.25


@dataclass(frozen=True)
class TailFit:
    exponent: Estimate
    """α in density ∝ x^−α. Its interval takes `start` as given."""
    start: float
    events: int
    """At or above `start`."""
    distance: float
    """Kolmogorov and Smirnov's, within the tail."""
    log_likelihood_ratio: float
    """Against an exponential tail, in standard errors (Vuong); positive favours the power law."""
    p_value: float
    """Of a ratio so far from 0, if neither were better."""
    tied: float
    """The share of the tail that its commonest size has. The test assumes that it is small."""

    @property
    def verdict(self) -> str:
        if self.tied > _MOST_TIED:
            return f"{self.tied:.0%} of them have one size, too many to judge the tail's shape"
        if self.p_value > 0.1:
            return "the data cannot tell a power law from an exponential tail"
        if self.log_likelihood_ratio > 0:
            return "a power law fits better than an exponential tail"
        return "an exponential tail fits better than a power law"


def fit_tail(
    sizes: ArrayLike, weights: ArrayLike | None = None, *, start: float | None = None
) -> TailFit:
    """Fit a power law to the largest sizes, and test it against an exponential tail.

    Args:
        sizes: One per cascade; zeros are left out.
        weights: One per cascade; by default all are 1.
        start: Where the tail begins; by default, where the fit is closest.

    Returns:
        The `exponent` α of the density x^−α, the tail's `start`, and a `verdict` on its shape.

    Example:
        >>> pareto = 1 / np.linspace(0.001, 1, 1000)
        >>> round(gc.estimators.fit_tail(pareto, start=1).exponent.value, 1)
        2.0
    """
    size, weight = weighted_sizes(sizes, weights)
    keep = (size > 0) & (weight > 0) & (size >= (start or 0))
    size, weight = size[keep], weight[keep]
    # Sizes that differ by an LP's round-off are one size.
    first = np.flatnonzero(np.diff(size, prepend=0) > 1e-9 * size)
    if len(size) < FEWEST_EVENTS or len(first) < FEWEST_SIZES:
        raise InputError(
            f"a tail needs {FEWEST_EVENTS} blackouts of {FEWEST_SIZES} different sizes, and there "
            f"are {len(size)} of {len(first)}; add cascades"
        )
    log = np.log(size)
    # For each distinct size, sums over the tail that begins there.
    mass, squares, logs = (tail_sums(a)[first] for a in (weight, weight**2, weight * log))

    def distance(index: int, edge: float) -> float:
        """Of the tail from P(X ≥ x) = (x / edge)^−a, where a = Σw / Σ w · log(x / edge)."""
        exponent = mass[index] / (logs[index] - mass[index] * math.log(edge))
        checks = slice(index, None, 1 + (len(first) - index) // _MOST_CHECKS)
        above = np.exp(-exponent * (log[first[checks]] - math.log(edge)))
        return float(abs(above - mass[checks] / mass[index]).max())

    index = 0
    if start is None:
        enough = np.flatnonzero((mass**2 >= FEWEST_EVENTS * squares)[: 1 - FEWEST_SIZES])
        starts = enough[:: 1 + len(enough) // _MOST_STARTS].tolist() or [0]
        index = min(starts, key=lambda i: distance(i, float(size[first[i]])))
    edge = float(start or size[first[index]])
    x = size[first[index] :]
    w = weight[first[index] :]
    group = np.random.default_rng(0).permutation(len(x)) % GROUPS
    sums = group_sums(group, np.ones(len(x)), w, w**2, w * np.log(x / edge))
    exponent = Bootstrap(sums).estimate(_likeliest_exponent)
    assert exponent is not None

    ratio = _vuong_ratio(x, w, edge, exponent.value)
    mass_of_size = -np.diff(mass[index:], append=0)
    return TailFit(
        exponent=exponent,
        start=edge,
        events=len(x),
        distance=distance(index, edge),
        log_likelihood_ratio=ratio,
        p_value=math.erfc(abs(ratio) / 2**0.5),
        tied=float(mass_of_size.max() / mass[index]),
    )


def _likeliest_exponent(sums: FloatArray) -> FloatArray:
    """α = 1 + Σ w / Σ w · log(x / edge)."""
    _, weight, _, logs = sums
    return np.asarray(1 + weight / logs)


def _vuong_ratio(x: FloatArray, w: FloatArray, edge: float, exponent: float) -> float:
    """The power law's mean gain in log-likelihood over an exponential, in standard errors."""
    rate = 1 / np.average(x - edge, weights=w)
    log_power_law = math.log((exponent - 1) / edge) - exponent * np.log(x / edge)
    log_exponential = math.log(rate) - rate * (x - edge)
    gain = log_power_law - log_exponential
    mean = np.average(gain, weights=w)
    spread = math.sqrt(np.average((gain - mean) ** 2, weights=w))
    return float(mean / spread * math.sqrt(effective_size(w.sum(), (w**2).sum())))
