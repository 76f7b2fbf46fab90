"""The means of metrics and the probability of each blackout size, from weighted cascades."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from gridcascade.errors import InputError
from gridcascade.stats.intervals import (
    Estimate,
    Z,
    effective_size,
    mean_interval,
    too_few,
    wilson_interval,
)
from gridcascade.stats.metrics import ENERGY, SAME_MW, SHED, SUMMARIZED, Cascades, Metric
from gridcascade.stats.unseen import equivalent_trials, with_unseen
from gridcascade.support.arrays import tail_sums

_SUMMED = (*SUMMARIZED, ENERGY)
COLUMNS = sorted({"weight", "demand_mw"}.union(*(metric.columns for metric in _SUMMED)))
"""The columns of `cascades` that `Risk.add` uses, if a run has them."""
_LEAST_MEAN_WEIGHT = 0.1
"""A sample whose weights have a smaller mean has missed the model's common cascades."""


def thresholds(at_mw: Sequence[float]) -> list[float]:
    for value in at_mw:
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{value} MW is no blackout size; use one number of at least 0")
    return [float(value) for value in at_mw]


class Risk:
    """Sums over independent cascades, which are added a batch at a time.

    Each estimate is the mean of weight × value, which is unbiased under importance sampling.
    """

    def __init__(self, at_mw: Sequence[float] = ()) -> None:
        self.at_mw = thresholds(at_mw)
        self._edges = np.array([-math.inf, SAME_MW, *(size - SAME_MW for size in self.at_mw)])
        """The least shed of any cascade, of any blackout, and of a blackout of each size."""
        self._hits = np.zeros((2, len(self._edges)))
        """Σ weight and Σ weight², over the cascades beyond each edge."""
        self._sums: dict[str, np.ndarray] = {}
        """Σ x, Σ x² and Σ x³ by metric, for x = weight × value."""
        self.largest: dict[str, float] = {}
        """The largest value of each metric in one cascade."""
        self.cascades = 0
        self._heaviest = 0.0
        self.demand_mw = 0.0
        """The most that one cascade can shed. It is raised to the largest demand that is added."""

    def add(self, cascades: Cascades) -> None:
        """Add a batch. Metrics whose columns it lacks are left out, but it needs `shed_mw`."""
        weight, shed_mw = cascades["weight"], cascades["shed_mw"]
        order = np.argsort(shed_mw, kind="stable")
        first = shed_mw[order].searchsorted(self._edges)
        for power in (1, 2):
            self._hits[power - 1] += np.append(tail_sums(weight[order] ** power), 0)[first]
        for metric in metrics_in(cascades):
            name, values = metric.name, metric.of(cascades)
            sums = [((weight * values) ** power).sum() for power in (1, 2, 3)]
            self._sums[name] = self._sums.get(name, np.zeros(3)) + sums
            self.largest[name] = max(self.largest.get(name, 0.0), float(values.max()))
        self.cascades += len(weight)
        self._heaviest = max(self._heaviest, float(weight.max()))
        self.demand_mw = max(self.demand_mw, float(cascades.get("demand_mw", shed_mw).max()))

    @property
    def effective_size(self) -> float:
        return effective_size(*self._hits[:, 0])

    def _probability(self, edge: int) -> Estimate:
        """Return Wilson's interval, for as many unweighted cascades as give the same variance."""
        n = self.cascades
        all_weight, all_squares = self._hits[:, 0].tolist()
        total, squares = self._hits[:, edge].tolist()
        weighted = all_weight != n or all_squares != n
        p = min(total / n, 1.0)
        variance = squares / n - (total / n) ** 2
        if total == all_weight and p > _LEAST_MEAN_WEIGHT:  # All hit, and the weights' mean is 1.
            p = 1.0
            trials = self.effective_size
        elif not weighted:
            trials = n
        elif 0 < p < 1 and variance > 0:
            trials = n * (1 - p) * (p / variance)
        else:
            trials = equivalent_trials(n, self._heaviest)
        low, high = wilson_interval(p, trials)
        events = effective_size(total, squares)
        warning = too_few(events) if weighted else None
        return Estimate(p, low, high, n, self.effective_size, events, warning)

    def blackout_probability(self) -> Estimate:
        """Return the probability that a cascade sheds any load."""
        return self._probability(1)

    def exceedance(self) -> list[Estimate]:
        """Return P(shed ≥ x) for each size x in `at_mw`."""
        return [self._probability(2 + place) for place in range(len(self.at_mw))]

    def expected_shed(self) -> Estimate:
        return self.mean(SHED)

    def mean(self, metric: Metric) -> Estimate:
        """Return the metric's mean over initiating events."""
        sums = self._sums[metric.name]
        value, low, high = mean_interval(self.cascades, sums)
        events = effective_size(sums[0], sums[1])
        found = Estimate(
            value, max(low, 0.0), high, self.cascades, self.effective_size, events, too_few(events)
        )
        shows_spread = value and self.cascades > 1
        return found if shows_spread else with_unseen(found, self._unseen(metric))

    def _unseen(self, metric: Metric) -> float:
        """Return the most that the metric's mean can be, if the sample does not show its spread."""
        if metric.most is None:  # This is the score bound on the mean of a Poisson count.
            return Z**2 / self.cascades
        return self.blackout_probability().high * metric.most(self.demand_mw)


def metrics_in(cascades: Cascades) -> list[Metric]:
    """Return the metrics of a run that can be computed from these columns."""
    return [metric for metric in _SUMMED if all(name in cascades for name in metric.columns)]
