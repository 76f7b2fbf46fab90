"""The stage loop."""

from __future__ import annotations

import copy
import math
from functools import partial

import numpy as np

from gridcascade.engine.bases import Bases
from gridcascade.engine.hazards import drops_of
from gridcascade.engine.records import Cascade, Stage, Trip, Unserved
from gridcascade.engine.states import FEW_STATES, State, StateCache
from gridcascade.mechanisms.interface import BRANCH, LOAD, UNIT, cause_of, kinds_of
from gridcascade.models.keys.start import Initiator, Start
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.models.reliability.contingencies import YearlyEvents, at_any_hour
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.randomness.choices import Chooser
from gridcascade.randomness.streams import Loads
from gridcascade.redispatch.base import with_reserve
from gridcascade.redispatch.control import Ending
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray, frozen

START_S = 1.0
"""When the initiating event happens, in a model with a clock."""


class Simulator:
    """One model on one grid, at the given ratings and loading."""

    def __init__(
        self, grid: Grid, model: Model, rating_mw: FloatArray, loading: float, cache_bytes: int
    ) -> None:
        settled = on_grid(grid, model)
        self.grid, self.model = grid, model = settled
        self.mechanisms = model.mechanisms(grid)
        self._causes = [cause_of(mechanism) for mechanism in self.mechanisms]
        self._kinds = [kinds_of(mechanism) for mechanism in self.mechanisms]
        self.dispatcher = model.dispatcher(grid)
        self.control = model.control(grid, self.dispatcher)
        self.initiate = _initiator(settled, rating_mw)
        self.bases = Bases(settled, self.dispatcher, self.control, frozen(rating_mw), loading)
        self.settled = settled
        self.loading = loading
        self.keep_states(cache_bytes)

    @property
    def base(self) -> OperatingPoint:
        """At the case's own demand, with everything in service."""
        return self.bases.intact_base

    @property
    def normal_mw(self) -> FloatArray:
        """The ratings before the event. Those of `base` are the ones that hold after it."""
        return self.bases.normal_mw

    @property
    def shares_states(self) -> bool:
        """Whether cascades that make the same choices are the same: loads are not random."""
        return not self.bases.are_random

    @property
    def yearly_starts(self) -> int:
        """How many pairs of an hour and an event the rates give; 0 without rates."""
        hours, failures = self.settled.hours, self.settled.failures
        return (hours.count if hours else 1) * len(failures.events) if failures else 0

    @property
    def in_a_year(self) -> bool:
        return bool(self.model.rates or self.model.profile)

    def cascade(self, choose: Chooser, loads: Loads = 0, event: Event | None = None) -> Cascade:
        """One cascade. `choose` decides all that is left to chance, but for the random loads."""
        return self.recorded(
            *self.follow(self.begin(event or self.initiate(choose), loads), choose)
        )

    def follow(self, state: State, choose: Chooser) -> tuple[State, Ending]:
        """The stage loop: to the last stage, and how the cascade ends there."""
        while len(state.stages) != self.model.max_stages:
            trips = self._draw_trips(state, choose)
            if not trips:
                return state, self.control.settle(state.point, state.stages[-1].time_s)
            state = self.advance(state, trips)
        return state, Ending(state.point, "stage_limit")

    def _draw_trips(self, state: State, choose: Chooser) -> tuple[Trip, ...]:
        """The coming stage's. Each mechanism sees those that the earlier ones have caused."""
        trips: tuple[Trip, ...] = ()
        for index, cause in enumerate(self._causes):
            for hazard in state.hazards(index, self._kinds[index], trips):
                for place in hazard.draw(choose, len(state.stages)):
                    if hazard.kind != BRANCH:
                        view = state.view(index, trips)
                        trips += (
                            *drops_of(self.mechanisms[index], index, cause, hazard, place, view),
                        )
                        continue
                    branch = int(hazard.branches[place])
                    flow_mw = state.point.flow_mw[branch]
                    trips += (Trip(branch, cause, flow_mw, hazard.probability[place], index),)
        return trips

    def begin(self, event: Event, loads: Loads = 0) -> State:
        """Stage 0."""
        return self._states.get(event, partial(self._begin, event, loads))

    def advance(self, state: State, trips: tuple[Trip, ...]) -> State:
        """The next stage: these trip, and the control responds."""
        return self._states.get((state.number, trips), partial(self._advance, state, trips))

    def retrace(self, cascade: Cascade, loads: Loads = 0) -> list[OperatingPoint]:
        """Its operating points: before the event, after each stage, and at its end."""
        state = self.begin(cascade.event, loads)
        points = [self.intact(cascade.event, loads), state.point]
        for stage in cascade.stages[1:]:
            state = self.advance(state, stage.all_trips)
            points.append(state.point)
        if cascade.ended == "stage_limit":
            return [*points, state.point]
        return [*points, self.control.settle(state.point, state.stages[-1].time_s).point]

    def intact(self, event: Event, loads: Loads) -> OperatingPoint:
        """The point before the initiating event."""
        return self.control.start(with_reserve(self.bases.at(event, loads), self.model.reserve))

    def _begin(self, event: Event, loads: Loads) -> State:
        before = after = point = self.intact(event, loads)
        if event.branches or event.unbalances:
            after = before.after(event)
            point = self.control.respond(before, after, 0)
        trips = tuple(Trip(b, "initiating", before.flow_mw[b], math.nan) for b in event.branches)
        stage = self._stage(trips, point, START_S if self.model.has_clock else math.nan)
        return State(self.mechanisms, event, point, (stage,), [None] * len(self.mechanisms), after)

    def _advance(self, state: State, trips: tuple[Trip, ...]) -> State:
        after = state.point.after(_lost_by(trips))
        point = self.control.respond(state.point, after, len(state.stages))
        memories, time_s = state.after(trips)
        stages = (*state.stages, self._stage(trips, point, time_s))
        return State(self.mechanisms, state.event, point, stages, memories, after)

    def _stage(self, trips: tuple[Trip, ...], point: OperatingPoint, time_s: float) -> Stage:
        drops = tuple([trip for trip in trips if trip.kind != BRANCH])
        if drops:
            trips = tuple([trip for trip in trips if trip.kind == BRANCH])
        return Stage(trips, self._lost_mw(point), point.n_islands, time_s, drops)

    def _lost_mw(self, point: OperatingPoint) -> float:
        lost = self.control.lost_mw(point)
        return lost if lost > NEGLIGIBLE_MW else 0.0

    def recorded(self, state: State, ending: Ending) -> Cascade:
        demand_mw = float(np.maximum(ending.point.demand_mw, 0).sum())
        shed_mw = self._lost_mw(ending.point)
        unserved = _unserved(ending.point, shed_mw) if shed_mw else None
        return Cascade(state.event, state.stages, shed_mw, demand_mw, ending.reason, unserved)

    def starting_at(self, point: OperatingPoint) -> Simulator:
        """The same model, with every initiating event meeting this point."""
        other = copy.copy(self)
        other.bases = copy.copy(self.bases)
        other.bases.intact_base = point
        other.keep_states(FEW_STATES)
        return other

    def keep_states(self, cache_bytes: int) -> None:
        """Start again with an empty cache of this size."""
        self._states = StateCache(self.base, cache_bytes if self.shares_states else 0)

    def rerate(self, rating_mw: FloatArray) -> None:
        """Go on with other ratings."""
        self.bases.rerate(frozen(rating_mw))
        self._states = StateCache(self.base, 0)


def _lost_by(trips: tuple[Trip, ...]) -> Event:
    """A bus that an event names loses its load, and nothing else that is not named."""
    lost: dict[str, list[int]] = {BRANCH: [], UNIT: [], LOAD: []}
    for trip in trips:
        lost[trip.kind].append(trip.branch)
    return Event(tuple(lost[BRANCH]), tuple(lost[UNIT]), tuple(lost[LOAD]))


def _initiator(settled: OnGrid, rating_mw: FloatArray) -> Initiator:
    grid, model = settled
    if settled.failures:
        return YearlyEvents(settled.failures, settled.hours)
    eligible = grid.in_service
    if model.among == "weakest":
        eligible = rating_mw <= np.sort(rating_mw[eligible])[: max(model.k or [1])].max()
    initiate = Start.of(model).initiator(grid, model.initiating_key(), eligible)
    return at_any_hour(initiate, settled.hours) if settled.hours else initiate


def _unserved(point: OperatingPoint, shed_mw: float) -> Unserved:
    """Where lost injections count against the loss, every bus's part shrinks alike."""
    lost_mw = point.demand_mw - point.served_mw
    buses = (lost_mw > 0).nonzero()[0]
    lost_mw = lost_mw[buses]
    return Unserved(buses, lost_mw * (shed_mw / lost_mw.sum()))
