"""From a simulator and a base to the arrays that the compiled stage loop takes."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridcascade.engine.compiled.governors import Power, Room, Units
from gridcascade.engine.compiled.relays import Memory, Relays
from gridcascade.engine.compiled.served import misoperation_chances
from gridcascade.engine.compiled.stages import (
    NEEDS_LP,
    Base,
    Lists,
    Log,
    Losses,
    Orders,
    Outcomes,
    Rules,
    State,
    follow_all,
)
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.models.presets import Timed
from gridcascade.network.events import Event
from gridcascade.network.flow.dc import bridges
from gridcascade.network.flow.opening import Scratch, copied, network_of, wiring_of
from gridcascade.network.links import link_injection_mw, sent_per_mw
from gridcascade.randomness.forcing import FREE
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint

_LOG_ROWS = 100_000
_bridges = lru_cache(2)(bridges)


def lists_of(rows: Iterable[Sequence[int]]) -> Lists:
    rows = list(rows)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return Lists(starts, np.array([item for row in rows for item in row], dtype=np.int64))


def losses_of(events: Sequence[Event]) -> Losses:
    return Losses(*(lists_of(getattr(event, kind) for event in events) for kind in Losses._fields))


class End(NamedTuple):
    shed_mw: float
    trips: int
    """How many branches trip after the contingency."""
    islands: int
    stages: int
    overloads: int


class CompiledTimed:
    """Cascades from one base case. They are approximate unless `served.is_exact` holds."""

    def __init__(self, simulator: Simulator, point: OperatingPoint) -> None:
        """`point` is what `Simulator.intact` gives."""
        self._rules = _rules(simulator, point)
        self._base = _base(point)
        self.flow_mw = point.flow_mw
        self.demand_mw = float(np.maximum(point.demand_mw, 0).sum())
        self.idle_buses = point.grid.n_idle_buses

    def outcomes(self, losses: Losses, orders: Orders) -> Outcomes:
        """How each cascade ends, nearly exactly and with no log. It is safe in threads."""
        outcomes = _blank_outcomes(len(orders.event))
        for _ in self._follow(losses, orders, outcomes, keeps=False):
            pass
        return outcomes

    def logged(self, losses: Losses, orders: Orders) -> tuple[Outcomes, Log]:
        outcomes = _blank_outcomes(len(orders.event))
        parts = list(self._follow(losses, orders, outcomes, keeps=True))
        return outcomes, Log(*map(np.concatenate, zip(*parts, strict=True)))

    def end_of(self, event: Event) -> End | None:
        """How a deterministic model's cascade ends; None if it needs the plain loop's LP."""
        alone = Orders(
            np.zeros(1, int), np.zeros(1, np.uint64), np.full(1, FREE), np.zeros(1, bool)
        )
        found, log = self.logged(losses_of([event]), alone)
        if found.ending[0] >= NEEDS_LP:
            return None
        return End(
            shed_mw=float(found.shed_mw[0]),
            trips=int(log.stage_trips[1:].sum()),
            islands=int(log.stage_islands[-1]) - self.idle_buses,
            stages=int(found.stages[0]),
            overloads=int(found.overloads[0]),
        )

    def _follow(
        self, losses: Losses, orders: Orders, outcomes: Outcomes, *, keeps: bool
    ) -> Iterator[Log]:
        base = self._base
        state = _state(base, self._rules.units)
        rows = len(base.flow_mw) + len(base.demand_mw) + _LOG_ROWS * keeps
        start = 0
        while True:
            log = _blank_log(rows)
            start = follow_all(
                self._rules, base, state, losses, orders, start, outcomes, log, keeps
            )
            lengths = np.append(log.used.repeat([4, 3, 2]), 0)
            used: list[Any] = [column[:n] for column, n in zip(log, lengths, strict=True)]
            yield Log(*used)
            if start == len(orders.event):
                return


def _rules(simulator: Simulator, point: OperatingPoint) -> Rules:
    """Where a model has no governors or no timed relay, those of `timed` approximate it."""
    grid, governors = simulator.grid, simulator.control
    if not isinstance(governors, Governors):
        governors = Timed().control(grid, simulator.dispatcher)
    assert isinstance(governors, Governors)
    mechanisms = [*simulator.mechanisms, *Timed().own_mechanisms(grid)]
    timer = next(m for m in mechanisms if isinstance(m, TimeDelay))
    wiring = wiring_of(grid)
    return Rules(
        wiring=wiring,
        units=Units(
            bus=wiring.place[grid.unit_bus],
            ramp_mw=np.array(governors.ramp_mw),
            is_limited=np.isfinite(grid.capacity_mw),
            reserve=float(governors.reserve or np.inf),
            pool=governors.pool[grid.unit_bus],
            branch_pool=governors.pool[grid.from_bus],
            link_pool=governors.pool[grid.link_to_bus],
        ),
        relays=Relays(
            rating_mw=np.array(point.rating_mw),
            p=np.array(misoperation_chances(simulator)),
            delay_s=float(timer.delay_s),
            time_limit_s=float(timer.time_limit_s),
            interval_s=float(timer.redispatch_interval_s or np.inf),
        ),
        max_stages=simulator.model.max_stages or -1,
        has_phase_shifters=bool(grid.has_phase_shifters),
    )


def _base(point: OperatingPoint) -> Base:
    grid, topology = point.grid, point.topology
    place = wiring_of(grid).place
    in_mesh = np.argsort(place)
    delivered_mw = point.links.delivered_mw
    is_live = np.zeros(grid.n_buses, dtype=bool)
    is_live[: topology.n_islands] = topology.by_island(point.served_mw.clip(0)) > NEGLIGIBLE_MW
    return Base(
        network=network_of(topology),
        power=Power(
            served_mw=point.served_mw[in_mesh],
            injection_mw=point.injection_mw[in_mesh],
            from_links_mw=link_injection_mw(grid, delivered_mw)[in_mesh],
            generation_mw=np.array(point.generation_mw),
            ceiling_mw=np.array(point.ceiling_mw),
            is_live=is_live,
        ),
        flow_mw=np.array(point.flow_mw),
        demand_mw=point.demand_mw[in_mesh],
        bridges=np.array(_bridges(topology.circuit), dtype=np.int64),
        link_ends=place[np.column_stack([grid.link_from_bus, grid.link_to_bus])],
        link_mw=np.column_stack([-delivered_mw * sent_per_mw(grid), delivered_mw]),
    )


def _state(base: Base, units: Units) -> State:
    branches, buses = len(base.flow_mw), len(base.demand_mw)
    pools = 1 + int(np.concatenate([units.pool, units.branch_pool, units.link_pool]).max())
    return State(
        network=copied(base.network),
        power=Power(*(column.copy() for column in base.power)),  # type: ignore[arg-type]
        flow_mw=base.flow_mw.copy(),
        angle=np.zeros(buses),
        memory=Memory.of(branches),
        room=Room.of(len(units.pool), buses, pools),
        scratch=Scratch.of(buses),
        trips=np.zeros(branches + 1, np.int64),
    )


def _blank_outcomes(count: int) -> Outcomes:
    return Outcomes(*np.zeros((3, count)), *np.zeros((5, count), np.int64))


def _blank_log(rows: int) -> Log:
    stage_trips, stage_islands, branch, cause, bus = np.empty((5, rows), np.int64)
    stage_shed_mw, stage_time_s, flow_mw, bus_shed_mw = np.empty((4, rows))
    by_stage = stage_trips, stage_shed_mw, stage_islands, stage_time_s
    return Log(*by_stage, branch, cause, flow_mw, bus, bus_shed_mw, np.zeros(3, np.int64))
