"""A power-law tail, by the method of Clauset, Shalizi and Newman (2009)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # It loads `special` on first use, which most commands never reach.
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
from gridcascade.stats.zipf import STEEPEST, likeliest_exponent, zipf_exponent
from gridcascade.support.arrays import FloatArray, tail_sums

FEWEST_EVENTS, FEWEST_SIZES = 10, 5
_MOST_STARTS = 2000
_MOST_CHECKS = 4000
_MOST_TIED = 0.25
_CLOSE = 0.1
"""A discrete fit within this distance accounts for the ties among the sizes."""
_DISCRETE_BELOW = 100
"""From this start on, the continuous likelihood fits whole numbers to about 1%."""


@dataclass(frozen=True)
class TailFit:
    exponent: Estimate
    """α in density ∝ x^−α. Its interval takes `start` as given."""
    start: float
    events: int
    """How many sizes are at or above `start`."""
    distance: float
    """The Kolmogorov–Smirnov distance between the tail and the fit."""
    log_likelihood_ratio: float
    """The power law's advantage over an exponential tail, in standard errors (Vuong's test)."""
    p_value: float
    """The probability of a ratio so far from 0, if neither tail fitted better."""
    tied: float
    """The share of the tail that its commonest size has. A continuous fit needs it to be small."""
    discrete: bool = False
    """Whether the sizes were fitted as whole numbers, by the Zipf distribution."""

    @property
    def verdict(self) -> str:
        ties_fit = self.discrete and self.distance < _CLOSE
        if self.tied > _MOST_TIED and not ties_fit:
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

    A tail of whole numbers that starts below 100, such as lines per cascade, gets the discrete
    likelihood. Any other gets the continuous one.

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

    is_whole = not (size % 1).any()

    def is_discrete(edge: float) -> bool:
        return is_whole and edge < _DISCRETE_BELOW

    def distance(index: int, edge: float) -> float:
        """The largest gap in P(X ≥ x) between the tail from this index and its fit."""
        mean_log = logs[index] / mass[index] - math.log(edge)
        checks = slice(index, None, 1 + (len(first) - index) // _MOST_CHECKS)
        x, share = size[first[checks]], mass[checks] / mass[index]
        if not is_discrete(edge):
            return float(abs((x / edge) ** (-1 / mean_log) - share).max())
        exponent = min(likeliest_exponent(mean_log, edge), STEEPEST)
        above = scipy.special.zeta(exponent, [x, x + 1]) / scipy.special.zeta(exponent, edge)
        share_beyond = np.append(mass[1:], 0)[checks] / mass[index]
        return float(abs(above - [share, share_beyond]).max())

    index = 0
    if start is None:
        enough = np.flatnonzero((mass**2 >= FEWEST_EVENTS * squares)[: 1 - FEWEST_SIZES])
        starts = enough[:: 1 + len(enough) // _MOST_STARTS].tolist() or [0]
        index = min(starts, key=lambda i: distance(i, float(size[first[i]])))
    edge = float(start or size[first[index]])
    if discrete := is_discrete(edge):
        edge = float(math.ceil(edge))
    x = size[first[index] :]
    w = weight[first[index] :]
    group = np.random.default_rng(0).permutation(len(x)) % GROUPS
    bootstrap = Bootstrap(group_sums(group, np.ones(len(x)), w, w**2, w * np.log(x / edge)))
    if discrete:
        exponent = zipf_exponent(bootstrap.estimate(lambda sums: sums[3] / sums[1]), edge)
    else:  # α = 1 + Σ w / Σ w · log(x / edge)
        exponent = bootstrap.estimate(lambda sums: 1 + sums[1] / sums[3])
    if exponent is None:
        raise InputError(f"nearly all of the tail's weight is at its start, {edge:g}; raise it")

    ratio = _vuong_ratio(x, w, edge, exponent.value, discrete=discrete)
    mass_of_size = -np.diff(mass[index:], append=0)
    return TailFit(
        exponent=exponent,
        start=edge,
        events=len(x),
        distance=distance(index, edge),
        log_likelihood_ratio=ratio,
        p_value=math.erfc(abs(ratio) / 2**0.5),
        tied=float(mass_of_size.max() / mass[index]),
        discrete=discrete,
    )


def _vuong_ratio(
    x: FloatArray, w: FloatArray, edge: float, exponent: float, *, discrete: bool
) -> float:
    """The power law's mean gain in log-likelihood over an exponential, in standard errors."""
    excess = np.average(x - edge, weights=w)
    if discrete:  # The exponential distribution of whole numbers is the geometric one.
        log_power_law = -exponent * np.log(x) - math.log(scipy.special.zeta(exponent, edge))
        log_exponential = (x - edge) * math.log(excess / (1 + excess)) - math.log1p(excess)
    else:
        log_power_law = math.log((exponent - 1) / edge) - exponent * np.log(x / edge)
        log_exponential = -math.log(excess) - (x - edge) / excess
    gain = log_power_law - log_exponential
    mean = np.average(gain, weights=w)
    spread = math.sqrt(np.average((gain - mean) ** 2, weights=w))
    return float(mean / spread * math.sqrt(effective_size(w.sum(), (w**2).sum())))
