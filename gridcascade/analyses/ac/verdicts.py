"""A cascade's DC states, solved in AC one after another, and the verdict on them."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.ac.base_case import solve_base_case
from gridcascade.analyses.ac.case import AcCase, ComplexArray, demand_share
from gridcascade.analyses.ac.continuation import Solution, solve_case
from gridcascade.analyses.ac.flow import usual_voltage
from gridcascade.engine.records import Cascade
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.interface import UNIT
from gridcascade.network.events import Event
from gridcascade.network.grid import ARRAYS, Grid
from gridcascade.network.labels import branch_label, bus_label
from gridcascade.redispatch.point import TOLERANCE_MW, OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray
from gridcascade.support.cache import LRUCache

VERDICTS = AGREES, OVERLOAD, VOLTAGE, COLLAPSE, NO_BASE = (
    "agrees",
    "overload",
    "voltage",
    "collapse",
    "no_base",
)
HARMFUL = OVERLOAD, VOLTAGE, COLLAPSE
"""The verdicts that contradict DC, from the mildest to the gravest."""
WORSENED = 0.02
"""A branch that AC overloads in the base case counts once it gains this share of its rating."""
ASSUMPTIONS = (
    "in AC, loads keep their power factor, generators share the losses in proportion to their "
    "output, and idle generators regulate the voltage unless they are out or have tripped",
    "in AC, taps are fixed; away from the file's demand, shunts are switched before the "
    "contingency to hold the file's voltages, and then stay as they are",
)
_VOLTAGE_TOLERANCE_PU = 1e-6
_RATING_TOLERANCE = 1e-6
_KEPT_FINDINGS = 20_000


class Finding(NamedTuple):
    """What AC says of a contingency or a cascade."""

    ac_verdict: str
    min_voltage_pu: float = np.nan
    """The lowest at any live bus after the contingency; NaN after a collapse."""
    collapse_shed_mw: float = np.nan
    ac_detail: str = ""
    """The worst violation, in words."""
    stage: int = -1
    """The stage of that violation."""
    excess: float = 0.0
    """The worst violation's size, for ranking: in MW, in pu, or as a share of the rating."""

    @property
    def gravity(self) -> tuple[int, float]:
        rank = HARMFUL.index(self.ac_verdict) + 1 if self.ac_verdict in HARMFUL else 0
        return rank, self.excess


class State(NamedTuple):
    """A DC operating point, and the generators that are connected in it."""

    point: OperatingPoint
    is_online: BoolArray

    def digest(self) -> bytes:
        point = self.point
        arrays = (point.topology.in_service, self.is_online, point.served_mw, point.generation_mw)
        parts = [array.tobytes() for array in (*arrays, point.links.delivered_mw)]
        return hashlib.blake2b(b"".join(parts), digest_size=16).digest()


def states_of(
    simulator: Simulator,
    cascade: Cascade,
    points: Sequence[OperatingPoint],
    was_online: BoolArray | None = None,
) -> list[State]:
    """Pair the points of `Simulator.retrace` with the generators that have not been lost.

    A ceiling of 0 does not tell that, since an uncommitted generator or a condenser has one too.
    """
    is_online = simulator.grid.unit_in_service | (points[0].ceiling_mw > 0)
    if was_online is not None:
        is_online &= was_online
    if failures := simulator.settled.failures:
        is_online[list(failures.together(cascade.event.already_out).units)] = False
    tripped = [[t.branch for t in stage.drops if t.kind == UNIT] for stage in cascade.stages]
    tripped[0] += cascade.event.units
    states = [State(points[0], is_online)]
    for (before, after), units in zip(pairwise(points), [*tripped, []], strict=True):
        is_online = is_online & ~((before.ceiling_mw > 0) & (after.ceiling_mw == 0))
        is_online[units] = False
        states.append(State(after, is_online))
    return states


def sites_of(grid: Grid, event: Event) -> list[list[int]]:
    """Return where an event is, as pairs of bus numbers: a branch's ends, or one bus twice."""
    pairs = [(grid.from_bus[branch], grid.to_bus[branch]) for branch in event.branches]
    pairs += [(grid.link_from_bus[link], grid.link_to_bus[link]) for link in event.links]
    pairs += [(grid.unit_bus[unit],) * 2 for unit in event.units]
    pairs = [pair for pair in pairs if set(pair).isdisjoint(event.buses)]
    return [grid.bus_id[list(pair)].tolist() for pair in [*((b, b) for b in event.buses), *pairs]]


class Base(NamedTuple):
    """A solved base case, and the limits that it breaks already."""

    case: AcCase
    voltage: ComplexArray
    flow_mva: FloatArray
    is_overloaded: BoolArray
    is_low: BoolArray
    is_high: BoolArray

    @property
    def breaks_limits(self) -> bool:
        return bool(self.is_overloaded.any() or self.is_low.any() or self.is_high.any())


class Judge:
    """Solves cascades on one grid. It remembers its last base cases and its verdicts."""

    def __init__(self, simulated: Grid, with_ac: Grid) -> None:
        """`simulated` is the grid as the model's keys leave it, and `with_ac` has its AC data."""
        arrays = {name: getattr(with_ac, name) for name, about in ARRAYS.items() if about.for_ac}
        self.grid = replace(simulated, **arrays)
        usual = usual_voltage(with_ac)
        magnitude = abs(usual).clip(with_ac.voltage_min_pu, with_ac.voltage_max_pu)
        self._usual = magnitude * np.exp(1j * np.angle(usual))
        self._bases: LRUCache[list[Base]] = LRUCache(4)
        self._findings: LRUCache[Finding] = LRUCache(_KEPT_FINDINGS)

    def base(self, state: State) -> Base | None:
        """Return the AC solution of a state before a contingency, or None if none is found."""
        key = state.digest()
        if (known := self._bases.get(key)) is None:
            known = self._bases.keep(key, list(self._solved_base(state)))
        return known[0] if known else None

    def _solved_base(self, state: State) -> Iterator[Base]:
        case = AcCase.at(self.grid, *state)
        if found := solve_base_case(case, self._usual, demand_share(self.grid, state.point)):
            _, flow_mva = case.flow_mva(found.voltage)
            low_pu, high_pu = self._beyond_limits_pu(found.voltage)
            yield Base(
                case.with_shunts(found.shunt_mvar),
                found.voltage,
                flow_mva,
                flow_mva > (1 + _RATING_TOLERANCE) * state.point.rating_mw,
                low_pu > _VOLTAGE_TOLERANCE_PU,
                high_pu > _VOLTAGE_TOLERANCE_PU,
            )

    def last_of(self, states: Sequence[State]) -> tuple[AcCase, ComplexArray, bool]:
        """Return the last state's case, its voltages, and whether those are a solution.

        An island that has no solution keeps the last voltages that were found for it.
        """
        if (base := self.base(states[0])) is None:
            return AcCase.at(self.grid, *states[-1]), self._usual, False
        case, voltage, is_solved = base.case, np.nan_to_num(base.voltage, nan=1.0), True
        for later, solution in self._solutions(base, states):
            voltage = np.where(np.isnan(solution.voltage), voltage, solution.voltage)
            case, is_solved = later, solution.collapse_shed_mw is None
        return case, voltage, is_solved

    def _solutions(self, base: Base, states: Sequence[State]) -> Iterator[tuple[AcCase, Solution]]:
        """Yield the case and the solution of each state after the first, which is the base's."""
        case, solution, voltage = base.case, Solution(base.voltage), base.voltage
        for before, state in pairwise(states):
            if state.digest() != before.digest():
                case = AcCase.at(self.grid, *state).with_shunts(base.case.shunt_mva.imag)
                solution = solve_case(case, voltage)
                voltage = np.where(np.isnan(solution.voltage), voltage, solution.voltage)
            yield case, solution

    def finding(self, states: Sequence[State]) -> Finding:
        """Return the gravest verdict on any stage. The stages after a collapse are not solved."""
        key = b"".join(state.digest() for state in states)
        return self._findings.get(key) or self._findings.keep(key, self._finding(states))

    def _finding(self, states: Sequence[State]) -> Finding:
        if (base := self.base(states[0])) is None:
            return Finding(NO_BASE)
        worst, lowest_pu = Finding(AGREES), np.nan
        for index, (case, solution) in enumerate(self._solutions(base, states)):
            stage = min(index, len(states) - 3)  # A closing redispatch counts with the last stage.
            if (shed_mw := solution.collapse_shed_mw) is not None:
                detail = f"no solution until {shed_mw:,.1f} MW is shed"
                if not solution.shedding_helps:
                    detail = f"no solution, however much of {shed_mw:,.1f} MW is shed in proportion"
                return Finding(COLLAPSE, np.nan, shed_mw, detail, stage, shed_mw)
            lowest_pu = np.fmin.reduce(abs(solution.voltage), initial=lowest_pu)
            found = self._voltage_violation(base, solution.voltage) or self._overload(
                base, case.flow_mva(solution.voltage)[1], states[index + 1].point
            )
            if found and found.gravity > worst.gravity:
                worst = found._replace(stage=stage)
        return worst._replace(min_voltage_pu=float(lowest_pu))

    def _beyond_limits_pu(self, voltage: ComplexArray) -> FloatArray:
        """Return two rows: how far each bus is below its limits, and how far above. Dead is 0."""
        low_pu = self.grid.voltage_min_pu - abs(voltage)
        return np.nan_to_num([low_pu, abs(voltage) - self.grid.voltage_max_pu])

    def _voltage_violation(self, base: Base, voltage: ComplexArray) -> Finding | None:
        excess_pu = (self._beyond_limits_pu(voltage) * ~np.array([base.is_low, base.is_high])).max(
            0
        )
        bus = int(excess_pu.argmax())
        if excess_pu[bus] <= _VOLTAGE_TOLERANCE_PU:
            return None
        detail = f"{bus_label(self.grid, bus)} at {abs(voltage[bus]):.3f} pu"
        return Finding(VOLTAGE, ac_detail=detail, excess=float(excess_pu[bus]))

    def _overload(self, base: Base, flow_mva: FloatArray, dc: OperatingPoint) -> Finding | None:
        loading = flow_mva / dc.rating_mw
        is_new = ~base.is_overloaded | (loading > base.flow_mva / dc.rating_mw + WORSENED)
        excess = np.where(is_new & (dc.excess_mw <= TOLERANCE_MW), loading - 1, 0)
        branch = int(excess.argmax())
        if excess[branch] <= _RATING_TOLERANCE:
            return None
        detail = f"{branch_label(self.grid, branch)} at {loading[branch]:.1%} of its rating"
        return Finding(OVERLOAD, ac_detail=detail, excess=float(excess[branch]))
