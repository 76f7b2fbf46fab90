"""`Risk` for a year, whose upper ends give the least return periods and so must hold."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridcascade.stats.intervals import ENOUGH_EVENTS, Estimate, effective_size
from gridcascade.stats.risk import Risk, wilson_interval

_LONE_EVENTS = 2
"""With fewer effective events, one cascade makes the estimate."""
_RUNGS_MW = 2 ** np.arange(0, 18, 0.5)
"""Sizes whose probabilities bound those of larger blackouts."""


class YearlyRisk(Risk):
    def __init__(self, at_mw: Sequence[float] = ()) -> None:
        super().__init__([*at_mw, *_RUNGS_MW])
        self._asked = len(at_mw)
        self._rungs = range(2 + len(at_mw), len(self._edges))
        """Their places among the edges."""

    def exceedance(self) -> list[Estimate]:
        return [self._probability(2 + place) for place in range(self._asked)]

    def _probability(self, edge: int) -> Estimate:
        """One weighted cascade shows that a size can happen, but not that it is rare.

        In a year its weight may be 1e-30, while likelier ways to that size went unsampled. So the
        upper end is then the same as if nothing had been seen.
        """
        found = super()._probability(edge)
        if not found.warning or found.effective_events >= _LONE_EVENTS:
            return found
        high = self._not_ruled_out(edge)
        return replace(found, high=max(high, found.high) if found.value else high)

    def _not_ruled_out(self, edge: int) -> float:
        """The bound on an unseen event; or, if lower, that of the next smaller size well seen."""
        _, high = wilson_interval(0.0, self._worth_unseen)
        smaller = [
            rung
            for rung in (1, *self._rungs)
            if self._edges[rung] <= self._edges[edge]
            and effective_size(*self._hits[:, rung]) >= ENOUGH_EVENTS
        ]
        return min(high, super()._probability(smaller[-1]).high) if smaller else high
