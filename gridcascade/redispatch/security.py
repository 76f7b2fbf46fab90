"""`security=n-1`: the best dispatch in which no single branch outage breaks an emergency rating.

Load and links stay as the plain optimum has them, so security never sheds. Units alone move:

    minimise    cost + VIOLATION_PRICE · Σ v_lk
    subject to  each island balances,   |f_l| ≤ rating_l,   |f_l + L_lk f_k| ≤ emergency_l + v_lk.

The price is so high that v is 0 wherever it can be. Of the millions of pairs (l, k), a few hundred
ever bind. So rows are added as they are broken, and HiGHS goes on from the basis that it has.
"""

from collections import OrderedDict
from dataclasses import replace

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.errors import RunStopped
from gridcascade.network.circuit import Circuit
from gridcascade.network.outage_screen import OutageScreen, Violations
from gridcascade.network.topology import Topology
from gridcascade.redispatch import highs
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.redispatch.problem import Segments

VIOLATION_PRICE = 1e5
"""Ten thousand times the typical price of a MW."""
_KEPT_ENTRIES = 4_000_000
"""Branches² summed over the networks whose screens are kept, beyond the last two."""
_LARGE_GRID_BRANCHES = 1000
"""From here on it pays to make the screen of a grid with outages from that of the intact one."""
_PER_BRANCH = 2
"""Of the outages that overload one branch, the worst so many enter in the first round."""
_ENTRIES_PER_ROUND = 100_000
"""Rows × columns. HiGHS takes up to 300 bytes for each."""
_FEWEST_ROWS = 30
_NEGLIGIBLE_FACTOR = 1e-9


class Security:
    def __init__(self, dispatcher: Dispatcher, emergency_mw: FloatArray, *, plain: bool) -> None:
        """`plain` solves by the reference."""
        self._dispatcher = dispatcher
        self._emergency_mw = emergency_mw
        self._plain = plain
        self._screens: OrderedDict[tuple[bytes, ...], OutageScreen] = OrderedDict()

    def rerate(self, emergency_mw: FloatArray) -> None:
        self._emergency_mw = emergency_mw
        self._screens.clear()

    def violations(self, point: OperatingPoint) -> Violations:
        """Those of a dispatch, secure or not."""
        return self._screen(point).violations(point.flow_mw, TOLERANCE_MW)

    def binding(self, point: OperatingPoint, normal_mw: FloatArray) -> IntArray:
        """The branches that some outage takes to their emergency rating, or beyond."""
        screen = self._screen(replace(point, rating_mw=normal_mw).knowing(point.flow_mw))
        return screen.violations(point.flow_mw, -100 * TOLERANCE_MW).branch

    def secured(self, point: OperatingPoint) -> OperatingPoint:
        """From a point that is optimal within the normal ratings."""
        if self._plain:
            from gridcascade.redispatch.reference_security import secure_generation

            segments = self._dispatcher.unit_segments(point)
            generation = secure_generation(point, segments, self._emergency_mw, VIOLATION_PRICE)
            return replace(point, generation_mw=generation)
        screen = self._screen(point)
        broken = screen.violations(point.flow_mw, NEGLIGIBLE_MW)
        if not len(broken.outage):
            return point
        model = _Model(screen, point, self._dispatcher.unit_segments(point))
        while model.add_broken(point.flow_mw, broken):
            point = model.optimum()
            broken = screen.violations(point.flow_mw, NEGLIGIBLE_MW)
        return point

    def _screen(self, point: OperatingPoint) -> OutageScreen:
        topology = point.topology
        power_mw = max(abs(point.grid.demand_mw).sum(), point.grid.available_mw.sum())
        most_mw = np.minimum(point.rating_mw, power_mw)
        most_mw = np.where(abs(point.flow_mw) > most_mw + TOLERANCE_MW, abs(point.flow_mw), most_mw)
        return self._kept_screen(topology, most_mw)

    def _kept_screen(self, topology: Topology, most_mw: FloatArray) -> OutageScreen:
        # Its last bits depend on how the topology came about, and no result may on the cache.
        origin = topology.circuit.in_service, topology.opened
        key = tuple(array.tobytes() for array in (*origin, topology.in_service, most_mw))
        screen = self._screens.pop(key, None) or self._new_screen(topology, most_mw)
        self._screens[key] = screen
        if len(self._screens) > 2 + _KEPT_ENTRIES // (5000 + len(most_mw) ** 2):
            self._screens.popitem(last=False)
        return screen

    def _new_screen(self, topology: Topology, most_mw: FloatArray) -> OutageScreen:
        circuit = topology.circuit
        if (circuit.in_service == topology.in_service).all():
            return OutageScreen(circuit, most_mw, self._emergency_mw)
        if len(most_mw) < _LARGE_GRID_BRANCHES:
            own = Circuit(circuit.grid, topology.in_service)
            return OutageScreen(own, most_mw, self._emergency_mw)
        return self._kept_screen(Topology.on(circuit), most_mw).after(topology)


class _Model:
    """The rows so far, in HiGHS. Its first columns are the segments that can move."""

    def __init__(self, screen: OutageScreen, point: OperatingPoint, segments: Segments) -> None:
        self._model = model = highs.new_highs(warm=True)
        self._circuit = screen.circuit
        self._emergency_mw = screen.limit_mw
        self._normal_mw = np.maximum(point.rating_mw, abs(point.flow_mw))
        self._first = point
        self._entered = np.empty(0, dtype=np.int64)
        self._rounds = 0
        free = segments.upper > segments.lower
        units = point.grid.n_units
        self._fixed_mw = np.bincount(segments.unit, segments.lower * ~free, units).astype(float)
        self._unit = segments.unit[free]
        self._bounds = segments.lower[free], segments.upper[free]
        self._movable_mw = point.generation_mw - self._fixed_mw

        highs.add_columns(model, segments.cost[free], *self._bounds)
        island = point.topology.island[point.grid.unit_bus]
        in_island = (island == np.unique(island[self._unit])[:, None]).astype(float)
        total_mw = in_island @ self._movable_mw
        highs.add_rows(model, total_mw, total_mw, in_island[:, self._unit])

    def add_broken(self, flow_mw: FloatArray, broken: Violations) -> bool:
        """Rows for the limits that these flows break. False if they have rows already."""
        over = np.flatnonzero(abs(flow_mw) > self._normal_mw + NEGLIGIBLE_MW)
        over = over[self._are_new(over, over)]
        new = np.flatnonzero(self._are_new(broken.branch, broken.outage))
        new = new[self._most_urgent(broken.branch[new], broken.flow_mw[new])]
        outage, branch, factor = broken.outage[new], broken.branch[new], broken.factor[new]
        self._rounds = min(self._rounds + 1, 30)
        if len(over):
            self._add_limits(over, over, np.zeros(len(over)), self._normal_mw[over])
        if len(new):
            first_row = self._model.getNumRow()
            self._add_limits(branch, outage, factor, self._emergency_mw[branch])
            highs.add_slacks(self._model, first_row + np.arange(len(new)), VIOLATION_PRICE)
        return bool(len(over) or len(new)) and bool(len(self._unit))

    def _most_urgent(self, branch: IntArray, flow_mw: FloatArray) -> IntArray:
        """The places of the pairs that enter in this round.

        One costly step can break a thousand limits, of which a few dozen bind in the end. The rows
        are dense, so to enter them all would take HiGHS some hundred megabytes.
        """
        places = _worst_of_each(branch, flow_mw, _PER_BRANCH << self._rounds)
        affordable = _ENTRIES_PER_ROUND // max(len(self._unit), 1)
        room = max(affordable, _FEWEST_ROWS, len(self._entered) // 2)
        if len(places) <= room:
            return places
        loading = abs(flow_mw[places]) / self._emergency_mw[branch[places]]
        return places[np.argsort(-loading, kind="stable")[:room]]

    def _are_new(self, branch: IntArray, outage: IntArray) -> BoolArray:
        return ~np.isin(self._pairs(branch, outage), self._entered)

    def _pairs(self, branch: IntArray, outage: IntArray) -> IntArray:
        return branch * len(self._normal_mw) + outage

    def _add_limits(
        self, branch: IntArray, outage: IntArray, factor: FloatArray, limit_mw: FloatArray
    ) -> None:
        """|f_branch + factor · f_outage| ≤ limit."""
        self._entered = np.append(self._entered, self._pairs(branch, outage))
        bus = self._first.grid.unit_bus
        per_unit = self._circuit.responses(branch)[:, bus]
        per_unit += factor[:, None] * self._circuit.responses(outage)[:, bus]
        # Within an island only differences count. Taking out the usual value leaves many zeros.
        if self._first.topology.n_islands == 1:
            per_unit -= np.sort(per_unit, axis=1)[:, [len(bus) // 2]]
        per_unit[abs(per_unit) < _NEGLIGIBLE_FACTOR] = 0.0
        flow_mw = self._first.flow_mw
        without_mw = flow_mw[branch] + factor * flow_mw[outage] - per_unit @ self._movable_mw
        rows = per_unit[:, self._unit]
        highs.add_rows(self._model, -limit_mw - without_mw, limit_mw - without_mw, rows)

    def optimum(self) -> OperatingPoint:
        point = self._first
        if not highs.run_to_optimum(self._model):
            raise RunStopped(
                f"{point.grid.name}: HiGHS found no secure dispatch, nor a least violation; check "
                "the grid for extreme reactances, or try another tie_break_seed"
            )
        z = highs.values(self._model)[: len(self._unit)].clip(*self._bounds)
        generation = self._fixed_mw + np.bincount(self._unit, z, point.grid.n_units)
        moved = replace(point, generation_mw=generation)
        return moved.knowing(self._circuit.flow_mw(moved.injection_mw))


def _worst_of_each(branch: IntArray, flow_mw: FloatArray, count: int) -> IntArray:
    """The places of the `count` largest |flows| of each branch."""
    order = np.lexsort((-abs(flow_mw), branch))
    rank = np.arange(len(order)) - branch[order].searchsorted(branch[order])
    return order[rank < count]
