"""How the load comes back after one cascade.

    What is out                                        Returns after
    the element that failed                            its repair_h
    healthy branches and buses, and load that was shed switching_h
    generators that tripped or were not committed      restart_h

Between those times the load that can be served is the least-shed LP's, at the normal ratings and
at the demand of the cascade's hour. A generator that was only left without any load to serve needs
no restart, and returns with the switching.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridcascade.engine.records import Cascade, Situation
from gridcascade.engine.restoration.cut_off import CutOff, CutOffBuses
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.interface import UNIT
from gridcascade.models.adequacy_keys import for_adequacy
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

SWITCHING, RESTART, REPAIR = "switching", "generators restart", "repair"
_ROUND_OFF_MW = 100 * NEGLIGIBLE_MW


class Step(NamedTuple):
    from_h: float
    to_h: float
    unserved_mw: float
    ends_with: str
    """What brings more load back at `to_h`: `SWITCHING`, `RESTART` or `REPAIR`."""


class Timeline(NamedTuple):
    steps: list[Step]
    shortage_mw: float = 0.0
    """The load that is still connected, but that no dispatch can serve before the repair.

    In fair weather, the sampling of system states counts that load too. In a storm this is 0.
    """
    shortage_mwh: float = 0.0
    """The energy of `shortage_mw` before the switching."""
    restart_mwh: float = 0.0
    """The energy after the switching, other than that shortage and the load that is cut off."""

    @property
    def energy_mwh(self) -> float:
        return sum((step.to_h - step.from_h) * step.unserved_mw for step in self.steps)


class Restoration:
    def __init__(self, simulator: Simulator, switching_h: float, restart_h: float) -> None:
        assert simulator.settled.failures
        self.switching_h, self.restart_h = switching_h, max(restart_h, switching_h)
        self.failures = simulator.settled.failures
        self._simulator = simulator
        self._cut_off = CutOff(simulator.grid, self.failures)
        model = for_adequacy(simulator.model)
        self._operator = Simulator(simulator.grid, model, simulator.normal_mw, simulator.loading, 0)

    def cut_off(self, situation: Situation, modes: IntArray) -> tuple[CutOffBuses, FloatArray]:
        """Return the buses that each of `modes` cuts off, and the demand of each row in MW."""
        simulator, hour = self._simulator, situation.hour
        demand_mw, ceiling_mw = simulator.settled.demand_and_ceiling_mw(simulator.loading, hour)
        found = self._cut_off.by_failures(
            modes, situation.out, demand_mw, ceiling_mw, situation.storm_left_h
        )
        return found, demand_mw[found.bus]

    def timeline(
        self, situation: Situation, mode: int, cascade: Cascade, points: list[OperatingPoint]
    ) -> Timeline:
        """Return the restoration after a cascade that `mode` began, given its operating points."""
        is_in_storm = self.failures.is_in_storm[mode]
        repair_h = float(self.failures.repair_h[mode] + is_in_storm * situation.storm_left_h)
        if not cascade.unserved:
            return Timeline([])
        found, cut_off_mw = self.cut_off(situation, np.array([mode]))
        back_h = np.maximum(found.hours, self.switching_h)
        buses, shed_mw = cascade.unserved
        connected_mw = float(shed_mw[~np.isin(buses, found.bus)].sum())
        stopped = self._stopped(mode, cascade, points[0], points[-1])
        solved: dict[tuple[bool, bool], float] = {}

        def least_shed_mw(is_repaired: bool, is_restarted: bool) -> float:
            key = is_repaired, is_restarted or not stopped.any()
            if key not in solved:
                out = situation.out if is_repaired else (*situation.out, mode)
                solved[key] = self._least_shed_mw(situation.hour, out, stopped & (not key[1]))
            return solved[key]

        def short_mw(is_repaired: bool, is_restarted: bool) -> float:
            """Return the connected load that the LP sheds, beyond what it did before the event."""
            reconnected_mw = float(cut_off_mw.sum()) * is_repaired
            if connected_mw + reconnected_mw <= _ROUND_OFF_MW:
                return 0.0
            mw = least_shed_mw(is_repaired, is_restarted) - cut_off_mw.sum() + reconnected_mw
            mw -= least_shed_mw(True, True) if mw > _ROUND_OFF_MW else 0.0
            return min(float(mw), connected_mw + reconnected_mw) if mw > _ROUND_OFF_MW else 0.0

        is_short = not is_in_storm and repair_h and short_mw(False, False)
        shortage_mw = short_mw(False, True) if is_short else 0.0
        events = dict.fromkeys([*back_h.tolist(), repair_h], REPAIR)
        events |= {self.restart_h: RESTART, self.switching_h: SWITCHING}
        steps: list[Step] = []
        restart_mwh = 0.0
        for start, stop in pairwise(sorted({0.0, *events})):
            mw = connected_mw
            if start >= self.switching_h:
                mw = short_mw(start >= repair_h, start >= self.restart_h)
                restart_mwh += (stop - start) * max(mw - shortage_mw * (start < repair_h), 0.0)
            mw += float(cut_off_mw @ (back_h > start))
            _extend(steps, Step(start, stop, mw, events[stop]))
        shortage_mwh = shortage_mw * min(self.switching_h, repair_h)
        return Timeline(steps, shortage_mw, shortage_mwh, restart_mwh)

    def _stopped(
        self, mode: int, cascade: Cascade, before: OperatingPoint, end: OperatingPoint
    ) -> BoolArray:
        """Return, by generator, whether it is healthy but has to be started."""
        grid, event = end.grid, self.failures.events[mode]
        has_load = end.topology.by_island(end.demand_mw.clip(0)) > NEGLIGIBLE_MW
        rides_through = (before.ceiling_mw > 0) & ~has_load[end.topology.island[grid.unit_bus]]
        dropped = [d.branch for stage in cascade.stages for d in stage.drops if d.kind == UNIT]
        rides_through[[*dropped, *event.units]] = False
        stopped = (end.ceiling_mw == 0) & ~rides_through
        stopped[[unit for unit in event.units if grid.unit_bus[unit] not in event.buses]] = False
        return np.asarray(stopped)

    def _least_shed_mw(self, hour: int, out: tuple[int, ...], stopped: BoolArray) -> float:
        point = self._operator.bases.undispatched(hour, out)
        if stopped.any():
            running = ~stopped
            point = replace(
                point,
                ceiling_mw=point.ceiling_mw * running,
                generation_mw=point.generation_mw * running,
            )
        return self._operator.dispatcher.redispatch(point).shed_mw


def _extend(steps: list[Step], step: Step) -> None:
    """Append a step, unless nothing is unserved; or lengthen the last, if nothing has changed."""
    if steps and abs(steps[-1].unserved_mw - step.unserved_mw) <= _ROUND_OFF_MW:
        steps[-1] = steps[-1]._replace(to_h=step.to_h, ends_with=step.ends_with)
    elif step.unserved_mw > _ROUND_OFF_MW:
        steps.append(step)
