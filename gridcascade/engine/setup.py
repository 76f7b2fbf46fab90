"""From a grid and a model to the ratings and the loading at which it is simulated."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from weakref import WeakKeyDictionary

import numpy as np

from gridcascade.engine.diagnostics import note_base, note_events, note_implausible, note_overrides
from gridcascade.engine.operating_notes import note_operating_states
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.states import CACHE_BYTES
from gridcascade.errors import InputError, note
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.dispatch import Dispatch
from gridcascade.models.keys.rating import Rating
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid
from gridcascade.models.presets import OPA
from gridcascade.models.settings import with_settings
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.redispatch.base import controlled_base, unsolved_point
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a process needs to simulate one sweep point."""

    grid: Grid
    model: Model
    rating_mw: FloatArray
    loading: float

    def simulator(self, cache_bytes: int = CACHE_BYTES) -> Simulator:
        if (simulator := _unused.pop(self, None)) is None:
            return Simulator(self.grid, self.model, self.rating_mw, self.loading, cache_bytes)
        simulator.keep_states(cache_bytes)
        return simulator


_unused: WeakKeyDictionary[Setup, Simulator] = WeakKeyDictionary()
"""The one that the last `set_up` built for its checks. Its base dispatch can take seconds."""


@dataclass(frozen=True)
class _Operator:
    """Runs a grid for the rating rules, with no more of the model than shapes its flows."""

    dispatch: str
    tie_break_seed: int
    tie_break: str
    costs: str
    links: str

    def dispatcher(self, grid: Grid) -> Dispatcher:
        # A few LPs are not worth loading the compiler for.
        return Dispatch(**vars(self), solver="highs").base_dispatcher(grid)

    def under_opa(self, grid: Grid, rating_mw: FloatArray, **keys: float) -> Simulator:
        model = with_settings(OPA(**vars(self)), keys)
        return Setup(grid, model, rating_mw, 1.0).simulator()


def set_up_ratings(grid: Grid, model: Model, *, need_ratings: bool) -> Setup:
    """Work out the ratings and the loading, and no dispatch beyond what those need."""
    settled = on_grid(grid, model)
    if not (settled.grid.demand_mw > 0).any() or not settled.grid.available_mw.any():
        raise InputError(f"{grid.name} has no demand or no capacity; check Pd, Pmax and statuses")
    demand = Demand.of(model)
    demand.note_idle_keys()
    loading = demand.loading_on(settled.grid)
    return Setup(grid, model, _ratings(*settled, loading, need_ratings), loading)


def set_up(grid: Grid, model: Model, *, need_ratings: bool = True) -> Setup:
    """The same; then check the model against the grid, and tell what was assumed."""
    setup = set_up_ratings(grid, model, need_ratings=need_ratings)
    simulator = setup.simulator(0)
    note_base(simulator, setup.loading)
    note_operating_states(grid, simulator)
    note_overrides(simulator, model)
    note_events(simulator)
    if need_ratings:
        note_implausible(simulator, setup.model)
    _unused.clear()
    _unused[setup] = simulator
    return setup


def _ratings(grid: Grid, model: Model, loading: float, needed: bool) -> FloatArray:
    rating = Rating.of(model)
    operator = _Operator(*(getattr(model, about.name) for about in fields(_Operator)))
    rating_mw = rating.by_rule(grid, operator, needed=needed)
    unrated, branches = np.isinf(rating_mw[grid.in_service]).sum(), grid.in_service.sum()
    if 0 < unrated < branches:
        note(
            f"{grid.name}: no rating is given for {unrated:,} of the {branches:,} branches in "
            "service, so those never overload; to rate all, choose --set ratings=n-1"
        )
    most_demand_mw = abs(grid.demand_mw).sum() * loading * model.gamma
    if most_demand_mw < rating_mw.min() < np.inf:
        note(f"{grid.name}: every rating is above the whole demand; consider --set ratings=n-1")

    def base_flow_mw() -> FloatArray:
        dispatcher = operator.dispatcher(grid)
        control = model.control(grid, dispatcher)
        if model.costs == "file":
            return dispatcher.redispatch(unsolved_point(Topology.of(grid), rating_mw, 1.0)).flow_mw
        base = controlled_base(dispatcher, control, Topology.of(grid), rating_mw, 1.0)
        return base.point.flow_mw

    rating_mw = rating.adjusted(grid, rating_mw, base_flow_mw)
    rating.note_emergency_ratings(grid, rating_mw)
    return rating_mw


def set_up_all(grid: Grid, models: Iterable[Model]) -> list[Setup]:
    """For models that are to be compared, with a note if their ratings differ unasked."""
    setups = [set_up(grid, model) for model in models]
    first = setups[0]
    for other in setups[1:]:
        same_ratings = np.allclose(other.rating_mw, first.rating_mw, rtol=1e-3)
        for key in (about.name for about in fields(_Operator)):
            if not same_ratings and getattr(other.model, key) != getattr(first.model, key):
                note(
                    f"ratings that are sized on flows follow {key}, so they differ between the rows"
                )
        same_rule = Rating.of(other.model).rule == Rating.of(first.model).rule
        if other.model.ratings is None and not same_rule:
            note(
                "line_loading turns ratings=file into ratings=margin; set ratings to keep one rule"
            )
    return setups
