"""`Risk` from rounds that are independent, where the cascades within one are not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # It loads `special` on first use, which most commands never reach.

from gridcascade.stats.intervals import ENOUGH_EVENTS, Estimate, Z, effective_size, too_few
from gridcascade.stats.risk import mean_interval
from gridcascade.stats.yearly_risk import YearlyRisk
from gridcascade.support.arrays import FloatArray

_UNSEEN = 3.69
"""The mean at which a Poisson count is 0 one time in forty."""
_FEWEST_TO_JUDGE = 5
"""Fewer rounds may agree by chance, so nothing that they give is resolved."""


class Ends(NamedTuple):
    low: FloatArray
    high: FloatArray


def gamma_ends(mean: FloatArray, variance: FloatArray, step: FloatArray, rounds: int) -> Ends:
    """The interval of Fay and Feuer (1997) for a sum of rare weighted counts.

    Its upper end allows for one more contribution of the size `step` than was seen. Both ends are
    widened from the normal's quantile to Student's.
    """

    def quantile(mean: FloatArray, variance: FloatArray, level: float) -> FloatArray:
        spread = np.maximum(variance, 1e-24 * mean**2 + 1e-300)
        found = scipy.special.gammaincinv(np.maximum(mean**2 / spread, 1e-3), level) * spread
        return np.asarray(found / np.maximum(mean, 1e-300) * (mean > 0))

    variance = variance * (scipy.special.stdtrit(max(rounds - 1, 1), 0.975) / Z) ** 2
    low = np.minimum(quantile(mean, variance, 0.025), mean)
    return Ends(low, np.maximum(quantile(mean + step, variance + step**2, 0.975), mean))


def over_rounds(totals: FloatArray, heaviest: FloatArray | float = 0.0) -> tuple[FloatArray, Ends]:
    """The mean of each column, whose rows are rounds. `heaviest` is one cascade's most."""
    rounds = len(totals)
    mean = totals.mean(axis=0)
    variance = totals.var(axis=0, ddof=1) / rounds if rounds > 1 else mean**2
    step = np.maximum(totals.max(axis=0) - mean, heaviest) / rounds
    return mean, gamma_ends(mean, variance, step, rounds)


def mean_of_rounds(totals: FloatArray, cascades: int, round_size: int) -> Estimate:
    """Of a figure that is never negative. Rounds in which it is 0 may be left out."""
    totals = np.pad(totals, (0, cascades // round_size - len(totals)))
    (mean,), ((low,), (high,)) = over_rounds(totals[:, None])
    events = _events(totals, float(cascades))
    figures = float(mean), float(low), float(high)
    return Estimate(*figures, cascades, len(totals), events, too_few(events))


def _events(totals: FloatArray, at_most: float) -> float:
    """As many as would give a count of the same precision. One base can hold many of one cause."""
    if len(totals) < _FEWEST_TO_JUDGE or not totals.any():
        return min(float(totals.any()), at_most)
    variance = totals.var(ddof=1) / len(totals)
    return min(float(totals.mean() ** 2 / variance), at_most) if variance else at_most


class RoundRisk(YearlyRisk):
    def __init__(self, at_mw: Sequence[float], round_size: int) -> None:
        super().__init__(at_mw)
        self._size = round_size
        self._totals: list[FloatArray] = []
        """By round: the mean of weight × value, for each edge, the shed and the outages."""
        self._most = np.zeros(len(self._edges) + 2)
        """The same for one cascade."""

    def add(
        self, weight: FloatArray, shed_mw: FloatArray, lines_out: FloatArray, demand_mw: FloatArray
    ) -> None:
        """Whole rounds."""
        super().add(weight, shed_mw, lines_out, demand_mw)
        parts = [weight * (shed_mw >= edge) for edge in self._edges]
        values = np.array([*parts, weight * shed_mw, weight * lines_out]) / self._size
        self._totals.append(values.reshape(len(values), -1, self._size).sum(axis=2).T)
        self._most = np.maximum(self._most, values.max(axis=1))

    def _estimate(self, column: int, events: float) -> Estimate:
        totals = np.concatenate([part[:, [column]] for part in self._totals])
        (mean,), ((low,), (high,)) = over_rounds(totals, self._most[column])
        events = _events(totals, events)
        figures = float(mean), float(low), float(high)
        return Estimate(*figures, self.cascades, self.effective_size, events, too_few(events))

    def _seen(self, edge: int) -> Estimate:
        return self._estimate(edge, effective_size(*self._hits[:, edge]))

    def _probability(self, edge: int) -> Estimate:
        """A rare size may have gone unsampled, in cascades as heavy as those of smaller ones."""
        found = self._seen(edge)
        if not found.warning:
            return found
        rounds = self.cascades / self._size
        smaller = [rung for rung in (1, *self._rungs) if self._edges[rung] <= self._edges[edge]]
        for rung in reversed(smaller):
            if (seen := self._seen(rung)).effective_events >= ENOUGH_EVENTS:
                high = min(seen.high, found.high + _UNSEEN * self._most[rung] / rounds)
                return replace(found, high=max(high, found.high))
        return replace(found, high=found.high + _UNSEEN * self._most[0] / rounds)

    def expected_shed(self) -> Estimate:
        found = self._estimate(-2, effective_size(*self._shed[:2]))
        if found.value:
            return found
        return replace(found, high=self.blackout_probability().high * self._demand_mw)

    def mean_outages(self) -> Estimate:
        return self._estimate(-1, effective_size(*self._lines[:2]))


def signed_mean(totals: FloatArray, cascades: int) -> Estimate:
    """Of a figure by round that may have either sign, such as a difference."""
    rounds = len(totals)
    mean, low, high = mean_interval(rounds, np.array([(totals**k).sum() for k in (1, 2, 3)]))
    wider = scipy.special.stdtrit(max(rounds - 1, 1), 0.975) / Z
    ends = mean + wider * (low - mean), mean + wider * (high - mean)
    return Estimate(
        mean, float(ends[0]), float(ends[1]), cascades, rounds, float(np.count_nonzero(totals))
    )
