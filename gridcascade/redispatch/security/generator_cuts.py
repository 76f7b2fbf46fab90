"""`security=n-1+generators`: a dispatch that also survives the loss of any one generator.

The limits of `generators.py` are not convex, so they enter the LP of `secure.py` in rounds:

1. Solve the LP, and commit generators for its dispatch. Those that were committed stay so.
2. Work out the governors' exact response to each outage, and stop if no limit is broken.
3. Add a cut for each of the worst breaches: the limit, linearised at this dispatch.

So a dispatch that ends at step 2 is secure, though a slightly cheaper one may exist. If the rounds
end with breaches, they are repeated with more spinning reserve, which spreads the response further.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.redispatch.security.generators import Breaches, GeneratorOutages
from gridcascade.redispatch.security.lp import Cuts
from gridcascade.redispatch.security.secure import SecureDispatch, Security, worst_of_each
from gridcascade.redispatch.spinning_reserve import SpinningReserve
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_WEIGHT = 0.1
"""Scales the cuts, so that a branch's outage comes first where not both kinds can be secured."""
_MARGIN_MW = 1e-3
"""A cut aims at least this far within its limit, so that round-off cannot break the limit."""
_PER_LIMIT = 3
"""Each round cuts this many of the worst outages for each limit that is broken."""
_MOST_ROUNDS = 16
_MORE_RESERVE = (3.0, 1e9)
"""The multiples of the spinning reserve that are tried in turn. The last commits everything."""
_PROGRESS = 0.99
"""More reserve is tried only while the last step cut the total excess to this share or less."""


class _Tried(NamedTuple):
    point: OperatingPoint
    breaches: Breaches

    @property
    def n_insecure(self) -> int:
        return len(np.unique(self.breaches.generator))

    @property
    def excess_mw(self) -> float:
        return float(self.breaches.excess_mw.sum())


@dataclass(frozen=True)
class GeneratorSecurity:
    security: Security
    governors: Governors
    cap: float | None
    """The model's key `reserve`."""

    def breaches(self, point: OperatingPoint) -> Breaches:
        """Return the limits that generator outages break at this dispatch."""
        outages = GeneratorOutages(point, self.governors, self.cap)
        return outages.breaches(self.security.emergency_mw)

    def secured(self, problem: SecureDispatch, reserve: SpinningReserve | None) -> OperatingPoint:
        """Return the secure dispatch, or else the one with the least violation that was found."""
        first = problem.optimum()
        best = last = self._in_rounds(problem, first, reserve, 1.0)
        island = first.topology.island[first.grid.unit_bus]
        for multiple in _MORE_RESERVE if reserve else ():
            is_insecure = np.zeros(first.topology.n_islands, dtype=bool)
            is_insecure[island[last.breaches.generator]] = True
            if not (is_insecure[island] & (last.point.ceiling_mw < first.ceiling_mw)).any():
                break
            problem.drop_cuts()
            tried = self._in_rounds(problem, first, reserve, np.where(is_insecure, multiple, 1.0))
            if tried.n_insecure < best.n_insecure:
                best = tried
            if tried.excess_mw > _PROGRESS * last.excess_mw:
                break
            last = tried
        return best.point

    def _in_rounds(
        self,
        problem: SecureDispatch,
        point: OperatingPoint,
        reserve: SpinningReserve | None,
        multiple: FloatArray | float,
    ) -> _Tried:
        # A source without a limit stands for a neighbouring system, which no reserve could replace.
        is_generator = np.isfinite(point.grid.capacity_mw)
        is_committed = np.zeros(point.grid.n_units, dtype=bool)
        tried: list[_Tried] = []
        entered: list[tuple[IntArray, Cuts]] = []
        for number in range(_MOST_ROUNDS):
            if number:
                point = problem.optimum()
            if reserve:
                point = reserve.committed(point, multiple, is_committed)
                is_committed = point.ceiling_mw > 0
            outages = GeneratorOutages(point, self.governors, self.cap)
            breaches = outages.breaches(self.security.emergency_mw)
            breaches = breaches.only(is_generator[breaches.generator])
            tried.append(_Tried(point, breaches))

            output_mw = point.outputs_mw(problem.movers)
            new = breaches.only(_are_new(breaches, entered, output_mw))
            if not len(new.generator):
                break
            new = new.only(worst_of_each(new.branch, new.excess_mw.round(6), _PER_LIMIT))
            slope = outages.excess_per_mw(new, problem.movers)
            constant_mw = new.excess_mw - slope @ output_mw
            entered.append((new.ids, Cuts(slope, constant_mw)))
            # Later cuts aim further within the limit, or the rounds would creep along its pieces.
            margin_mw = _MARGIN_MW + new.excess_mw * max(number - 1, 0) / 2
            problem.add(Cuts(_WEIGHT * slope, _WEIGHT * (constant_mw + margin_mw)))
        return self._best(tried)

    def _best(self, tried: list[_Tried]) -> _Tried:
        """Return the least violation that keeps every branch outage as secure as it first was."""
        first = tried[0]
        # Of those that are equally good but for round-off, the earliest is the cheapest.
        ranked = sorted(tried, key=lambda each: (each.n_insecure > 0, round(each.excess_mw, 4)))
        return next(
            each
            for each in ranked
            if each is first or self._insecure(each.point) <= self._insecure(first.point)
        )

    def _insecure(self, point: OperatingPoint) -> set[int]:
        """Return the branches whose outage breaks an emergency rating."""
        return set(self.security.violations(point).outage.tolist())


def _are_new(
    breaches: Breaches, entered: list[tuple[IntArray, Cuts]], output_mw: FloatArray
) -> BoolArray:
    """Return which breaches no cut foresees. The LP has chosen to pay for the others."""
    ids = breaches.ids
    is_new = np.ones(len(ids), dtype=bool)
    for cut_ids, cuts in entered if len(ids) else ():
        place = ids.searchsorted(cut_ids).clip(max=len(ids) - 1)
        foreseen_mw = cuts.constant_mw + cuts.per_mover @ output_mw + _MARGIN_MW / 3
        is_new[place[(ids[place] == cut_ids) & (breaches.excess_mw[place] < foreseen_mw)]] = False
    return is_new
