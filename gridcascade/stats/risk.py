"""Expected shed and the probability of a blackout, from weighted cascades, in one pass."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from gridcascade.errors import InputError
from gridcascade.stats.intervals import Estimate, Z, effective_size, too_few
from gridcascade.support.arrays import FloatArray, tail_sums

LARGE_SHARE = 0.05
"""Of demand: the default size of a large blackout."""
SAME_MW = 1e-6
"""A shed this near a threshold reaches it, and one this near 0 is none."""
_LEAST_MEAN_WEIGHT = 0.1
"""A sample whose weights have a smaller mean has missed the model's common cascades."""
_TOO_SMALL_TO_CUBE = 1e-100


def thresholds(at_mw: Sequence[float]) -> list[float]:
    for value in at_mw:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{value} MW is no blackout size; use one number of at least 0")
    return [float(value) for value in at_mw]


class Risk:
    """Each estimate is the mean of weight × value, which is unbiased under importance sampling."""

    def __init__(self, at_mw: Sequence[float] = ()) -> None:
        self.at_mw = thresholds(at_mw)
        # The edges: any cascade, any shed, and each size.
        self._edges = np.array([-math.inf, SAME_MW, *(size - SAME_MW for size in self.at_mw)])
        self._hits = np.zeros((2, len(self._edges)))
        """Σ weight and Σ weight², over the cascades beyond each edge."""
        self._shed = np.zeros(3)
        self._lines = np.zeros(3)
        """These two are Σ x, Σ x² and Σ x³, for x = weight × value."""
        self.cascades = 0
        self.largest_mw = 0.0
        self.most_lines = 0
        self._heaviest = self._demand_mw = 0.0

    def add(
        self, weight: FloatArray, shed_mw: FloatArray, lines_out: FloatArray, demand_mw: FloatArray
    ) -> None:
        order = np.argsort(shed_mw, kind="stable")
        first = shed_mw[order].searchsorted(self._edges)
        for power in (1, 2):
            self._hits[power - 1] += np.append(tail_sums(weight[order] ** power), 0)[first]
        for sums, values in ((self._shed, weight * shed_mw), (self._lines, weight * lines_out)):
            sums += [values.sum(), (values**2).sum(), (values**3).sum()]
        self.cascades += len(weight)
        self.largest_mw = max(self.largest_mw, float(shed_mw.max()))
        self.most_lines = max(self.most_lines, int(lines_out.max()))
        self._heaviest = max(self._heaviest, float(weight.max()))
        self._demand_mw = max(self._demand_mw, float(demand_mw.max()))

    @property
    def effective_size(self) -> float:
        return effective_size(*self._hits[:, 0])

    @property
    def _worth_unseen(self) -> float:
        """How many plain cascades the sample is worth against what it has not met."""
        return self.cascades / max(self._heaviest, 1.0)

    def _probability(self, edge: int) -> Estimate:
        """Wilson's interval, at the number of plain cascades that would give the same variance."""
        n = self.cascades
        all_weight, all_squares = self._hits[:, 0].tolist()
        total, squares = self._hits[:, edge].tolist()
        weighted = all_weight != n or all_squares != n
        p = min(total / n, 1.0)
        variance = squares / n - (total / n) ** 2
        if total == all_weight and p > _LEAST_MEAN_WEIGHT:  # All hit, and the weights' mean is 1.
            p = 1.0
            worth = self.effective_size
        elif not weighted:
            worth = n
        elif 0 < p < 1 and variance > 0:
            worth = n * (1 - p) * (p / variance)
        else:
            worth = self._worth_unseen
        low, high = wilson_interval(p, worth)
        events = effective_size(total, squares)
        warning = too_few(events) if weighted else None
        return Estimate(p, low, high, n, self.effective_size, events, warning)

    def blackout_probability(self) -> Estimate:
        """Of any shed at all."""
        return self._probability(1)

    def exceedance(self) -> list[Estimate]:
        """P(shed ≥ x) for each threshold."""
        return [self._probability(edge) for edge in range(2, len(self._edges))]

    def expected_shed(self) -> Estimate:
        unseen = self.blackout_probability().high * self._demand_mw
        return self._mean(self._shed, unseen)

    def mean_outages(self) -> Estimate:
        return self._mean(self._lines, Z**2 / self.cascades)

    def _mean(self, sums: FloatArray, unseen: float) -> Estimate:
        """`unseen` is the upper end when the sample shows no spread to go by."""
        value, low, high = mean_interval(self.cascades, sums)
        if not value or self.cascades == 1:
            low = 0.0
            high = max(unseen, value)
        events = effective_size(sums[0], sums[1])
        return Estimate(
            value, max(low, 0.0), high, self.cascades, self.effective_size, events, too_few(events)
        )


def wilson_interval(p: float, trials: float) -> tuple[float, float]:
    """The q that solve (p − q)² = c · q (1 − q), with c = Z² / trials."""
    c = Z**2 / trials
    centre = (p + c / 2) / (1 + c)
    half = math.sqrt(c) * math.sqrt(p * (1 - p) + c / 4) / (1 + c)
    return min(max(centre - half, 0.0), p), max(min(centre + half, 1.0), p)


def mean_of(values: FloatArray, count: FloatArray, cascades: int, worth: float) -> Estimate:
    """The mean over all `cascades`, of which count[i] have values[i] and the rest 0."""
    sums = np.array([count @ values**power for power in (1, 2, 3)])
    events = effective_size(float(count @ abs(values)), sums[1])
    return Estimate(*mean_interval(cascades, sums), cascades, worth, events, too_few(events))


def mean_interval(n: int, sums: FloatArray) -> tuple[float, float, float]:
    """A mean and its interval from Σx, Σx² and Σx³, corrected for skew (Hall, 1992)."""
    mean, second, third = (sums / n).tolist()
    if mean and second < _TOO_SMALL_TO_CUBE**2:  # The spread is lost; take that of a single event.
        return mean, mean - Z * abs(mean), mean + Z * abs(mean)
    variance = second - mean**2
    if variance <= 1e-12 * second:
        return mean, mean, mean
    skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    # Beyond this the cubic turns over, and would widen the interval without limit.
    a = min(max(skew / (3 * math.sqrt(n)), -0.12), 0.12)
    error = math.sqrt(variance / (n - 1))
    return mean, mean - error * _skewed(Z, a), mean - error * _skewed(-Z, a)


def _skewed(z: float, a: float) -> float:
    """The t at which Hall's cubic, t + a t² + a² t³ / 3 + a / 2, is the normal quantile z."""
    return z if abs(a) < 1e-9 else (math.cbrt(1 + 3 * a * (z - a / 2)) - 1) / a
