"""`Risk` for a run with outage rates, whose upper ends give the least return periods."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.stats.intervals import ENOUGH_EVENTS, Estimate, effective_size
from gridcascade.stats.metrics import SAME_MW, SHED, Metric
from gridcascade.stats.risk import Risk
from gridcascade.stats.unseen import LADDER_MW, bound_in_cascades
from gridcascade.support.arrays import FloatArray

_LONE_EVENTS = 2
"""With fewer effective events, one cascade makes the estimate."""


class Floor(NamedTuple):
    """The blackouts that topology alone proves to be among a year's: a lower bound on its risk."""

    shed_mw: FloatArray
    probability: FloatArray
    """The probability of each, per initiating event."""


def _above(found: Estimate, least: float) -> Estimate:
    """Raise the upper end of an estimate that is below the proven floor `least`, by what it lacks.

    An upper end that is far above the floor allows for the missed blackouts already.
    """
    if found.value >= least or found.high > 2 * least:
        return found
    missed = "it has missed blackouts that topology alone proves; use `gridcascade assess`"
    warning = found.warning or (missed if found.high < least else None)
    return replace(found, high=found.high + least - found.value, warning=warning)


class YearlyRisk(Risk):
    def __init__(self, at_mw: Sequence[float] = (), floor: Floor | None = None) -> None:
        super().__init__(at_mw)
        self._floor = floor or Floor(np.empty(0), np.empty(0))
        self._ladder = [1, *(len(self._edges) + np.arange(len(LADDER_MW))).tolist()]
        """The places among the edges of any blackout, and of each size in `LADDER_MW`."""
        self._edges = np.append(self._edges, LADDER_MW - SAME_MW)
        self._hits = np.zeros((2, len(self._edges)))

    def mean(self, metric: Metric) -> Estimate:
        found = super().mean(metric)
        shed_mw, probability = self._floor
        return _above(found, float(probability @ shed_mw)) if metric is SHED else found

    def _probability(self, edge: int) -> Estimate:
        shed_mw, probability = self._floor
        return _above(self._sampled(edge), float(probability @ (shed_mw >= self._edges[edge])))

    def _smaller(self, edge: int) -> list[int]:
        """Return the ladder's edges up to this one, from the largest down."""
        return [rung for rung in reversed(self._ladder) if self._edges[rung] <= self._edges[edge]]

    def _sampled(self, edge: int) -> Estimate:
        """One weighted cascade shows that a size can happen, but not that it is rare.

        Its weight may be 1e-30, while likelier ways to that size went unsampled. So the upper end
        is then the same as if nothing had been seen: the bound on an unseen event or, if that is
        lower, the upper end of the next smaller size that is well sampled.
        """
        found = super()._probability(edge)
        if not found.warning or found.effective_events >= _LONE_EVENTS:
            return found
        high = bound_in_cascades(self.cascades, self._heaviest)
        for rung in self._smaller(edge):
            if effective_size(*self._hits[:, rung]) >= ENOUGH_EVENTS:
                high = min(high, super()._probability(rung).high)
                break
        return replace(found, high=max(high, found.high) if found.value else high)
