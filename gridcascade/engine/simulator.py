"""The stage loop."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridcascade.arrays import FloatArray, IntArray, frozen
from gridcascade.engine.draws import Chooser
from gridcascade.engine.initiating import initiator
from gridcascade.engine.records import Cascade, Event, Stage, Trip
from gridcascade.engine.states import State, StateCache
from gridcascade.engine.streams import load_uniforms
from gridcascade.errors import InputError
from gridcascade.mechanisms.seam import cause_of
from gridcascade.models.model import Model
from gridcascade.network.graph import connected_regions
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Topology
from gridcascade.redispatch.base import controlled_base, with_reserve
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
        self._initiate = initiator(grid, model)
        self._region = _regions(grid, model.regions) if model.gamma > 1 else None
        self.base, self.uses_file_dispatch = controlled_base(
            self.dispatcher, self.control, Topology.of(grid), frozen(rating_mw), loading
        )
        self._states = StateCache(self.base, cache_bytes if self.shares_states else 0)

    @property
    def shares_states(self) -> bool:
        """Whether cascades that make the same choices are the same: loads are not random."""
        return self._region is None

    def cascade(self, choose: Chooser, key: int = 0, event: Event | None = None) -> Cascade:
        """One cascade. `choose` decides all that is left to chance; `key` addresses the loads."""
        state = self.begin(event or self._initiate(choose), key)
        while len(state.stages) != self.model.max_stages:
            trips: tuple[Trip, ...] = ()
            for index, cause in enumerate(self._causes):
                for hazard in state.hazards(index, trips):
                    for place in hazard.draw(choose, len(state.stages)):
                        branch = int(hazard.branches[place])
                        chance = hazard.probability[place]
                        trips += (Trip(branch, cause, state.point.flow_mw[branch], chance, index),)
            if not trips:
                return self._end(state, *self.control.settle(state.point, state.stages[-1].time_s))
            state = self.advance(state, trips)
        return self._end(state, state.point, "stage_limit")

    def begin(self, event: Event, key: int = 0) -> State:
        """Stage 0."""
        return self._states.get((event,), partial(self._begin, event, key))

    def advance(self, state: State, trips: tuple[Trip, ...]) -> State:
        """The next stage: the branches open, and the control responds."""
        return self._states.get((*state.path, trips), partial(self._advance, state, trips))

    def _intact(self, key: int) -> OperatingPoint:
        """The point before the initiating event, with this cascade's loads."""
        point = self.base
        if self._region is not None:
            gamma = self.model.gamma
            uniform = load_uniforms(key, self._region.max() + 1)
            factor = 2 - gamma + 2 * (gamma - 1) * uniform
            point = self.dispatcher.redispatch(
                point.with_demand(point.demand_mw * factor[self._region])
            )
        return self.control.start(with_reserve(point, self.model.reserve))

    def _begin(self, event: Event, key: int) -> State:
        before = point = self._intact(key)
        if event.branches or event.units or event.buses:
            point = self.control.respond(before, before.without(*event[:3]), 0)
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

    def _end(self, state: State, point: OperatingPoint, ended: str) -> Cascade:
        demand = float(np.maximum(point.demand_mw, 0).sum())
        return Cascade(state.path[0], state.stages, self._lost_mw(point), demand, ended)

    def rerate(self, rating_mw: FloatArray) -> None:
        """Go on with other ratings."""
        base = replace(self.base, rating_mw=frozen(rating_mw), served_mw=self.base.demand_mw)
        self.base = self.dispatcher.redispatch(base)
        self._states = StateCache(self.base, 0)


def _regions(grid: Grid, regions: str | int) -> IntArray:
    if regions == "bus":
        return np.arange(grid.n_buses)
    if regions == "area":
        return np.asarray(np.unique(grid.area, return_inverse=True)[1])
    if int(regions) > grid.n_buses:
        raise InputError(f"regions={regions}, but there are {grid.n_buses} buses; use regions=bus")
    return connected_regions(grid, int(regions))
