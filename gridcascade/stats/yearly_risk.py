"""`Risk` for a year, whose upper ends give the least return periods and so must hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.stats.intervals import ENOUGH_EVENTS, Estimate, effective_size
from gridcascade.stats.risk import Risk, wilson_interval
from gridcascade.support.arrays import FloatArray

_LONE_EVENTS = 2
"""With fewer effective events, one cascade makes the estimate."""
_RUNGS_MW = 2 ** np.arange(0, 18, 0.5)
"""Sizes whose probabilities bound those of larger blackouts."""


class Floor(NamedTuple):
    """Blackouts that are certain to be among a year's."""

    shed_mw: FloatArray
    probability: FloatArray
    """Per initiating event."""


def _above(found: Estimate, least: float) -> Estimate:
    """A sample that has less than is certain has missed the rest, which its upper end must add.

    One that is far above the floor allows for that already.
    """
    if found.value >= least or found.high > 2 * least:
        return found
    missed = "it has missed blackouts that topology alone proves; use `gridcascade assess`"
    warning = found.warning or (missed if found.high < least else None)
    return replace(found, high=found.high + least - found.value, warning=warning)


class YearlyRisk(Risk):
    def __init__(self, at_mw: Sequence[float] = (), floor: Floor | None = None) -> None:
        super().__init__([*at_mw, *_RUNGS_MW])
        self._floor = floor or Floor(np.empty(0), np.empty(0))
        self._asked = len(at_mw)
        self._rungs = range(2 + len(at_mw), len(self._edges))
        """Their places among the edges."""

    def exceedance(self) -> list[Estimate]:
        return [self._probability(2 + place) for place in range(self._asked)]

    def expected_shed(self) -> Estimate:
        return _above(super().expected_shed(), float(self._floor.probability @ self._floor.shed_mw))

    def _probability(self, edge: int) -> Estimate:
        shed_mw, probability = self._floor
        return _above(self._sampled(edge), float(probability @ (shed_mw >= self._edges[edge])))

    def _sampled(self, edge: int) -> Estimate:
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
