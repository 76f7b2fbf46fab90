"""The stage loop."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridcascade.arrays import FloatArray, frozen
from gridcascade.chance.choices import Chooser
from gridcascade.engine.states import State, StateCache
from gridcascade.mechanisms.seam import cause_of
from gridcascade.models.demand import Demand
from gridcascade.models.model import Model
from gridcascade.models.start import Start
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Topology
from gridcascade.records import Cascade, Event, Stage, Trip
from gridcascade.redispatch.base import controlled_base, with_reserve
from gridcascade.redispatch.control import Ending
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint

START_S = 1.0
"""When the initiating event happens, in a model with a clock."""


class Simulator:
    """One model on one grid, at the given ratings and loading."""

    def __init__(
        self, grid: Grid, model: Model, rating_mw: FloatArray, loading: float, cache_bytes: int
    ) -> None:
        self.grid, self.model = grid, model
        self.mechanisms = model.mechanisms(grid)
        self._causes = [cause_of(mechanism) for mechanism in self.mechanisms]
        self.dispatcher = model.dispatcher(grid)
        self.control = model.control(grid, self.dispatcher)
        self._initiate = Start.of(model).initiator(grid, model.initiating_key())
        self._loads = Demand.of(model).random_loads(grid)
        self.base, self.uses_file_dispatch = controlled_base(
            self.dispatcher, self.control, Topology.of(grid), frozen(rating_mw), loading
        )
        self._states = StateCache(self.base, cache_bytes if self.shares_states else 0)

    @property
    def shares_states(self) -> bool:
        """Whether cascades that make the same choices are the same: loads are not random."""
        return self._loads is None

    def cascade(self, choose: Chooser, key: int = 0, event: Event | None = None) -> Cascade:
        """One cascade. `choose` decides all that is left to chance; `key` addresses the loads."""
        state = self.begin(event or self._initiate(choose), key)
        while len(state.stages) != self.model.max_stages:
            trips = self._draw_trips(state, choose)
            if not trips:
                return self._end(state, self.control.settle(state.point, state.stages[-1].time_s))
            state = self.advance(state, trips)
        return self._end(state, Ending(state.point, "stage_limit"))

    def _draw_trips(self, state: State, choose: Chooser) -> tuple[Trip, ...]:
        """The coming stage's. Each mechanism sees those that the earlier ones have caused."""
        trips: tuple[Trip, ...] = ()
        for index, cause in enumerate(self._causes):
            for hazard in state.hazards(index, trips):
                for place in hazard.draw(choose, len(state.stages)):
                    branch = int(hazard.branches[place])
                    flow_mw = state.point.flow_mw[branch]
                    trips += (Trip(branch, cause, flow_mw, hazard.probability[place], index),)
        return trips

    def begin(self, event: Event, key: int = 0) -> State:
        """Stage 0."""
        return self._states.get((event,), partial(self._begin, event, key))

    def advance(self, state: State, trips: tuple[Trip, ...]) -> State:
        """The next stage: the branches open, and the control responds."""
        return self._states.get((*state.path, trips), partial(self._advance, state, trips))

    def _intact(self, key: int) -> OperatingPoint:
        """The point before the initiating event, with this cascade's loads."""
        point = self.base
        if self._loads is not None:
            demand_mw = point.demand_mw * self._loads.factors(key)
            point = self.dispatcher.redispatch(point.with_demand(demand_mw))
        return self.control.start(with_reserve(point, self.model.reserve))

    def _begin(self, event: Event, key: int) -> State:
        before = point = self._intact(key)
        if event.branches or event.unbalances:
            point = self.control.respond(before, before.after(event), 0)
        trips = tuple(Trip(b, "initiating", before.flow_mw[b], math.nan) for b in event.branches)
        stage = self._stage(trips, point, START_S if self.model.has_clock else math.nan)
        return State(self.mechanisms, (event,), point, (stage,), [None] * len(self.mechanisms))

    def _advance(self, state: State, trips: tuple[Trip, ...]) -> State:
        after = state.point.without([trip.branch for trip in trips])
        point = self.control.respond(state.point, after, len(state.stages))
        memories, time_s = state.after(trips)
        stages = (*state.stages, self._stage(trips, point, time_s))
        return State(self.mechanisms, (*state.path, trips), point, stages, memories)

    def _stage(self, trips: tuple[Trip, ...], point: OperatingPoint, time_s: float) -> Stage:
        return Stage(trips, self._lost_mw(point), point.n_islands, time_s)

    def _lost_mw(self, point: OperatingPoint) -> float:
        lost = self.control.lost_mw(point)
        return lost if lost > NEGLIGIBLE_MW else 0.0

    def _end(self, state: State, ending: Ending) -> Cascade:
        demand_mw = float(np.maximum(ending.point.demand_mw, 0).sum())
        shed_mw = self._lost_mw(ending.point)
        return Cascade(state.path[0], state.stages, shed_mw, demand_mw, ending.reason)

    def rerate(self, rating_mw: FloatArray) -> None:
        """Go on with other ratings."""
        base = replace(self.base, rating_mw=frozen(rating_mw), served_mw=self.base.demand_mw)
        self.base = self.dispatcher.redispatch(base)
        self._states = StateCache(self.base, 0)
