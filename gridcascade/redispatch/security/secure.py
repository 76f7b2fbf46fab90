"""`security=n-1`: the best dispatch in which no single branch outage breaks an emergency rating.

Load stays as the plain optimum has it, so security never sheds. Units and dispatched links move:

    minimise    cost + VIOLATION_PRICE · Σ v_lk
    subject to  each island balances,   |f_l| ≤ rating_l,   |f_l + L_lk f_k| ≤ emergency_l + v_lk.

The price is so high that v is 0 wherever it can be. Of the millions of pairs (l, k), a few hundred
ever bind. So rows are added as they are broken, and the simplex goes on from the basis that it has.
Where thousands have to enter, the LP changes to its sparse form.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.outage_screen import OutageScreen, Violations
from gridcascade.network.flow.topology import Topology
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.redispatch.problem import Segments
from gridcascade.redispatch.security.lp import (
    ByFactors,
    ByFlows,
    ByPivots,
    Cuts,
    Limits,
    SecurityLP,
)
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.cache import LRUCache

_KEPT_ENTRIES = 4_000_000
"""Branches² summed over the networks whose screens are kept, beyond the last two."""
_LARGE_GRID_BRANCHES = 1000
"""From here on it pays to make the screen of a grid with outages from that of the intact one."""
_PER_BRANCH = 2
"""The first round enters this many of the worst outages for each overloaded branch."""
_ENTRIES_PER_ROUND = 100_000
"""Rows × columns. HiGHS takes up to 300 bytes for each."""
_FEWEST_ROWS = 30
_MOST_ENTRIES = 500_000
_MOST_ENTRIES_PER_BRANCH = 150
"""Beyond both, the LP takes its sparse form, whose first solve is slow on a large grid."""
_POOL_IS_LIGHTER = 10
"""The compiled pivots may hold this many times as many entries as HiGHS."""


class SecureDispatch(ABC):
    """The LP of one base case. Cuts can be added to it, and it can then be solved again."""

    def __init__(self, point: OperatingPoint, segments: Segments) -> None:
        self._first = point
        self._segments = segments
        self._cuts: list[Cuts] = []
        self.movers = segments.movers

    @abstractmethod
    def optimum(self) -> OperatingPoint: ...

    def add(self, cuts: Cuts) -> None:
        self._cuts.append(cuts)

    def drop_cuts(self) -> None:
        """Remove all cuts, so that others can take their place."""
        self._cuts = []


class Security:
    """The branch contingencies of one grid, with the LODF screens of its recent topologies."""

    def __init__(self, dispatcher: Dispatcher, emergency_mw: FloatArray, solver: str) -> None:
        self._dispatcher = dispatcher
        self.emergency_mw = emergency_mw
        self._solver = solver
        room = 2 + _KEPT_ENTRIES // (5000 + len(emergency_mw) ** 2)
        self._screens: LRUCache[OutageScreen] = LRUCache(room)

    def rerate(self, emergency_mw: FloatArray) -> None:
        self.emergency_mw = emergency_mw
        self._screens.clear()

    def violations(self, point: OperatingPoint) -> Violations:
        """Return the pairs of an outage and a branch that it overloads at this dispatch."""
        return self._screen(point).violations(point.flow_mw, TOLERANCE_MW)

    def binding(self, point: OperatingPoint, normal_mw: FloatArray) -> IntArray:
        """Return the branches that some outage takes to their emergency rating, or beyond."""
        screen = self._screen(replace(point, rating_mw=normal_mw).knowing(point.flow_mw))
        return screen.violations(point.flow_mw, -100 * TOLERANCE_MW).branch

    def problem(self, point: OperatingPoint, *, is_one_of_many: bool = False) -> SecureDispatch:
        """Set up the LP around a point that is optimal within the normal ratings.

        The compiled pivots serve only one of many LPs, since a lone one is not worth loading them.
        """
        segments = self._dispatcher.segments(point)
        if self._solver == "reference":
            return _Reference(point, segments, self.emergency_mw)
        form = ByPivots if is_one_of_many and self._solver == "auto" else ByFactors
        return _Rounds(self._screen(point), point, segments, form)

    def _screen(self, point: OperatingPoint) -> OutageScreen:
        topology = point.topology
        power_mw = max(abs(point.grid.demand_mw).sum(), point.grid.available_mw.sum())
        most_mw = np.minimum(point.rating_mw, power_mw)
        most_mw = np.where(abs(point.flow_mw) > most_mw + TOLERANCE_MW, abs(point.flow_mw), most_mw)
        return self._kept_screen(topology, most_mw)

    def _kept_screen(self, topology: Topology, most_mw: FloatArray) -> OutageScreen:
        # A screen's last bits depend on how its topology arose, and the cache must not change them.
        origin = topology.circuit.in_service, topology.opened
        key = tuple(array.tobytes() for array in (*origin, topology.in_service, most_mw))
        screens = self._screens
        return screens.get(key) or screens.keep(key, self._new_screen(topology, most_mw))

    def _new_screen(self, topology: Topology, most_mw: FloatArray) -> OutageScreen:
        circuit = topology.circuit
        if (circuit.in_service == topology.in_service).all():
            return OutageScreen(circuit, most_mw, self.emergency_mw)
        if len(most_mw) < _LARGE_GRID_BRANCHES:
            own = Circuit(circuit.grid, topology.in_service)
            return OutageScreen(own, most_mw, self.emergency_mw)
        return self._kept_screen(Topology.on(circuit), most_mw).after(topology)


class _Reference(SecureDispatch):
    def __init__(self, point: OperatingPoint, segments: Segments, emergency_mw: FloatArray) -> None:
        super().__init__(point, segments)
        self.emergency_mw = emergency_mw

    def optimum(self) -> OperatingPoint:
        from gridcascade.redispatch.security.reference import secure_outputs

        output_mw = secure_outputs(self._first, self._segments, self.emergency_mw, self._cuts)
        return self._first.with_outputs(output_mw)


class _Rounds(SecureDispatch):
    """The fast solver, which decides which limits enter the LP and which form the LP has."""

    def __init__(
        self,
        screen: OutageScreen,
        point: OperatingPoint,
        segments: Segments,
        form: type[SecurityLP],
    ) -> None:
        super().__init__(point, segments)
        self._screen = screen
        self._form = form
        self._normal_mw = np.maximum(point.rating_mw, abs(point.flow_mw))
        self._entered: list[Limits] = []
        self._pairs = np.empty(0, dtype=np.int64)
        self._per_branch = _PER_BRANCH

    @cached_property
    def lp(self) -> SecurityLP:
        """Built at its first use, since many points are secure as they are."""
        return self._form(self._screen.circuit, self._first, self._segments)

    def optimum(self) -> OperatingPoint:
        point = self._lp_optimum() if self._cuts and self.lp.n_segments else self._first
        while self._add_broken(point.flow_mw):
            point = self._lp_optimum()
        return point

    def add(self, cuts: Cuts) -> None:
        super().add(cuts)
        self.lp.add_cuts(cuts)

    def drop_cuts(self) -> None:
        super().drop_cuts()
        self._change_to(type(self.lp))

    def _lp_optimum(self) -> OperatingPoint:
        while (point := self.lp.optimum()) is None:
            self._change_to(ByFlows if self._is_too_dense(1) else ByFactors)
        return point

    def _is_too_dense(self, times: int) -> bool:
        room = max(_MOST_ENTRIES, _MOST_ENTRIES_PER_BRANCH * len(self._normal_mw))
        return len(self._pairs) * self.lp.n_segments > times * room

    def _change_to(self, form: type[SecurityLP]) -> None:
        self.lp = form(self._screen.circuit, self._first, self._segments)
        for earlier in self._entered:
            self.lp.add(earlier)
        for cuts in self._cuts:
            self.lp.add_cuts(cuts)

    def _add_broken(self, flow_mw: FloatArray) -> bool:
        """Enter limits that these flows break. Return False if they have all entered already."""
        broken = self._screen.violations(flow_mw, NEGLIGIBLE_MW)
        over = np.flatnonzero(abs(flow_mw) > self._normal_mw + NEGLIGIBLE_MW)
        if not (len(broken.branch) or len(over)):
            return False
        over = over[self._are_new(over, over)]
        new = np.flatnonzero(self._are_new(broken.branch, broken.outage))
        new = new[self._most_urgent(broken.branch[new], broken.flow_mw[new])]
        outage, branch, factor = broken.outage[new], broken.branch[new], broken.factor[new]
        self._per_branch = min(2 * self._per_branch, len(flow_mw))
        if len(over):
            alone = np.zeros(len(over))
            self._enter(Limits(over, over, alone, self._normal_mw[over], can_break=False))
        if len(new):
            emergency_mw = self._screen.limit_mw[branch]
            self._enter(Limits(branch, outage, factor, emergency_mw, can_break=True))
        return bool(len(over) or len(new)) and bool(self.lp.n_segments)

    def _most_urgent(self, branch: IntArray, flow_mw: FloatArray) -> IntArray:
        """Return the places of the pairs that enter in this round.

        One costly step can break a thousand limits, of which a few dozen bind in the end. So dense
        rows enter a few at a time.
        """
        places = worst_of_each(branch, flow_mw, self._per_branch)
        affordable = _ENTRIES_PER_ROUND // max(self.lp.n_segments, 1)
        room = max(affordable, _FEWEST_ROWS, len(self._pairs) // 2)
        if len(places) <= room or isinstance(self.lp, ByFlows):
            return places
        loading = abs(flow_mw[places]) / self._screen.limit_mw[branch[places]]
        return places[np.argsort(-loading, kind="stable")[:room]]

    def _are_new(self, branch: IntArray, outage: IntArray) -> BoolArray:
        if not len(self._pairs):
            return np.ones(len(branch), dtype=bool)
        pairs, entered = self._numbered(branch, outage), np.sort(self._pairs)
        return np.asarray(entered.take(entered.searchsorted(pairs), mode="clip") != pairs)

    def _numbered(self, branch: IntArray, outage: IntArray) -> IntArray:
        return branch * len(self._normal_mw) + outage

    def _enter(self, limits: Limits) -> None:
        self._pairs = np.append(self._pairs, self._numbered(limits.branch, limits.outage))
        times = _POOL_IS_LIGHTER if isinstance(self.lp, ByPivots) else 1
        if isinstance(self.lp, ByFactors) and self._is_too_dense(times):
            self._change_to(ByFlows)
        self._entered.append(limits)
        self.lp.add(limits)


def worst_of_each(branch: IntArray, flow_mw: FloatArray, count: int) -> IntArray:
    """Return the places of the `count` largest |flows| of each branch."""
    order = np.argsort(branch + 1 / (2 + abs(flow_mw)))  # By branch, and then by falling flow.
    rank = np.arange(len(order)) - branch[order].searchsorted(branch[order])
    return order[rank < count]
