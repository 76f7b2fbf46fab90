"""Intervals from rounds that are independent, where the cascades within one round are not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # It loads `special` on first use, which most commands never reach.

from gridcascade.stats.intervals import Estimate, Z, effective_size, mean_interval, too_few
from gridcascade.stats.metrics import Cascades, Metric
from gridcascade.stats.risk import metrics_in
from gridcascade.stats.unseen import bound_in_rounds, with_unseen
from gridcascade.stats.yearly_risk import YearlyRisk
from gridcascade.support.arrays import FloatArray

_FEWEST_TO_JUDGE = 5
"""Fewer rounds may agree by chance, so nothing that they give is resolved."""


class Ends(NamedTuple):
    low: FloatArray
    high: FloatArray


def gamma_ends(mean: FloatArray, variance: FloatArray, step: FloatArray, rounds: int) -> Ends:
    """Return the interval of Fay and Feuer (1997) for a sum of rare weighted counts.

    Its upper end allows for one more contribution of the size `step` than was seen. Both ends are
    widened from the normal's quantile to Student's.
    """

    def quantile(mean: FloatArray, variance: FloatArray, level: float) -> FloatArray:
        spread = np.maximum(variance, 1e-24 * mean**2 + 1e-300)
        found = scipy.special.gammaincinv(np.maximum(mean**2 / spread, 1e-3), level) * spread
        return np.asarray(found / np.maximum(mean, 1e-300) * (mean > 0))

    variance = variance * _student_widening(rounds) ** 2
    low = np.minimum(quantile(mean, variance, 0.025), mean)
    return Ends(low, np.maximum(quantile(mean + step, variance + step**2, 0.975), mean))


def _student_widening(rounds: int) -> float:
    """Return the ratio of Student's 97.5% quantile to the normal's."""
    return float(scipy.special.stdtrit(max(rounds - 1, 1), 0.975) / Z)


def over_rounds(
    totals: FloatArray, cascades: int, heaviest: float = 0.0, most_events: float | None = None
) -> Estimate:
    """Return the mean of a figure that is never negative, from its total in each round.

    `heaviest` is the most that one cascade added to a round.
    """
    rounds, mean = len(totals), totals.mean(keepdims=True)
    variance = totals.var(ddof=1, keepdims=True) / rounds if rounds > 1 else mean**2
    step = np.maximum(totals.max() - mean, heaviest) / rounds
    low, high = gamma_ends(mean, variance, step, rounds)
    events = _events(totals, float(cascades) if most_events is None else most_events)
    return Estimate(mean.item(), low.item(), high.item(), cascades, rounds, events, too_few(events))


def _events(totals: FloatArray, at_most: float) -> float:
    """Return the Poisson count that would be as precise as these totals' mean.

    Counting cascades would flatter it, since one base case can hold many with a common cause.
    """
    if len(totals) < _FEWEST_TO_JUDGE or not totals.any():
        return min(float(totals.any()), at_most)
    variance = totals.var(ddof=1) / len(totals)
    return min(float(totals.mean() ** 2 / variance), at_most) if variance else at_most


def signed_mean(totals: FloatArray, cascades: int) -> Estimate:
    """Return the mean over rounds of a figure that may have either sign, such as a difference."""
    rounds = len(totals)
    mean, low, high = mean_interval(rounds, np.array([(totals**k).sum() for k in (1, 2, 3)]))
    low, high = (mean + _student_widening(rounds) * (end - mean) for end in (low, high))
    return Estimate(mean, low, high, cascades, rounds, float(np.count_nonzero(totals)))


class RoundRisk(YearlyRisk):
    """`Risk` for an assessment. Each batch that is added holds whole rounds."""

    def __init__(self, at_mw: Sequence[float], round_size: int) -> None:
        super().__init__(at_mw)
        self._size = round_size
        self._totals: dict[int | str, list[FloatArray]] = {}
        """For each edge and each metric: the mean of weight × value in each round, by batch."""
        self._most: dict[int | str, float] = {}
        """For each edge and each metric: the most that one cascade added to such a mean."""

    def add(self, cascades: Cascades) -> None:
        super().add(cascades)
        share = cascades["weight"] / self._size
        for edge, least_mw in enumerate(self._edges.tolist()):
            self._add(edge, share * (cascades["shed_mw"] >= least_mw))
        for metric in metrics_in(cascades):
            self._add(metric.name, share * metric.of(cascades))

    def _add(self, figure: int | str, parts: FloatArray) -> None:
        self._totals.setdefault(figure, []).append(parts.reshape(-1, self._size).sum(axis=1))
        self._most[figure] = max(self._most.get(figure, 0.0), float(parts.max()))

    def by_round(self, metric: Metric) -> FloatArray:
        """Return the metric's mean over initiating events, as each round alone estimates it."""
        return np.concatenate(self._totals[metric.name])

    def _estimate(self, figure: int | str, sums: FloatArray) -> Estimate:
        totals = np.concatenate(self._totals[figure])
        found = over_rounds(totals, self.cascades, self._most[figure], effective_size(*sums[:2]))
        return replace(found, effective_size=self.effective_size)

    def _probability(self, edge: int) -> Estimate:
        found = self._estimate(edge, self._hits[:, edge])
        if not found.warning:
            return found
        smaller = (
            (self._estimate(rung, self._hits[:, rung]), self._most[rung])
            for rung in self._smaller(edge)
        )
        rounds = self.cascades / self._size
        return replace(found, high=bound_in_rounds(rounds, self._most[0], smaller, found.high))

    def mean(self, metric: Metric) -> Estimate:
        found = self._estimate(metric.name, self._sums[metric.name])
        return found if found.value else with_unseen(found, self._unseen(metric))
