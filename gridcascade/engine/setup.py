"""From a grid and a model to the ratings and the loading at which it is simulated."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.engine.growth import GROWTH_MODEL, evolve
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.states import CACHE_BYTES
from gridcascade.errors import InputError, note
from gridcascade.models.model import Model
from gridcascade.models.parameters import branch_array
from gridcascade.models.presets import OPA
from gridcascade.network import ratings as rules
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Topology
from gridcascade.redispatch.base import base_point, controlled_base, file_point
from gridcascade.redispatch.point import NEGLIGIBLE_MW

_COLUMNS = {"file": "rating_mw", "rate_b": "rating_b_mw", "rate_c": "rating_c_mw"}
_MOST_LOADING_FOR_CLASSES = 2.5


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a process needs to simulate one sweep point."""

    grid: Grid
    model: Model
    rating_mw: FloatArray
    loading: float

    def simulator(self, cache_bytes: int = CACHE_BYTES) -> Simulator:
        return Simulator(self.grid, self.model, self.rating_mw, self.loading, cache_bytes)


def set_up(grid: Grid, model: Model, *, need_ratings: bool = True) -> Setup:
    """Work out the ratings, check the model against the grid, and tell what was assumed."""
    if not (grid.demand_mw > 0).any() or not grid.available_mw.any():
        raise InputError(f"{grid.name} has no demand or no capacity; check Pd, Pmax and statuses")
    loading = loading_of(grid, model)
    rule = _rule_of(model)
    if "margin" in model.changed() and (rule not in ("margin", "n-1", "grown")):
        note(f"margin has no effect with ratings={rule}; choose ratings=margin or ratings=n-1")
    if "regions" in model.changed() and model.gamma == 1:
        note("regions has no effect while gamma is 1")
    plain = OPA(
        dispatch=model.dispatch,
        tie_break_seed=model.tie_break_seed,
        margin=model.margin,
        solver="highs",
    )
    rating = _by_rule(grid, rule, plain)
    if not np.isfinite(rating[grid.in_service]).any():
        problem = f"{grid.name}: no branch has a rating{'' if rule == 'file' else f' in {rule}'}"
        remedy = "choose --set ratings=n-1, ratings=margin, ratings=classes or ratings=grown"
        if need_ratings or model.line_loading is not None:
            raise InputError(f"{problem}; {remedy}")
        note(f"{problem}, so nothing limits the flows; to change that, {remedy}")
    elif rating.min() > abs(grid.demand_mw).sum() * loading * model.gamma:
        note(f"{grid.name}: every rating is above the whole demand; consider --set ratings=n-1")
    if model.line_loading is not None:
        control = model.control(grid, dispatcher := plain.dispatcher(grid))
        flow = controlled_base(dispatcher, control, Topology.of(grid), rating, 1.0)[0].flow_mw
        rating = rules.at_line_loading(flow, rating, grid.in_service, model.line_loading)
    setup = Setup(grid, model, rating * branch_array(model.uprate, grid), loading)

    simulator = setup.simulator()
    if not simulator.uses_file_dispatch:
        note(
            f"{grid.name}: the file's dispatch does not meet this demand within all limits, "
            f"so the base dispatch is computed ({model.dispatch})"
        )
    if (shed := simulator.base.shed_mw) > NEGLIGIBLE_MW:
        note(f"at loading {loading:.4g} the intact grid sheds {shed:,.1f} MW; stage 0 includes it")
    return setup


def set_up_all(grid: Grid, models: Iterable[Model]) -> list[Setup]:
    """For models that are to be compared."""
    first, *rest = setups = [set_up(grid, model) for model in models]
    for key in ("dispatch", "tie_break_seed"):
        others = (s for s in rest if getattr(s.model, key) != getattr(first.model, key))
        if any(not np.allclose(other.rating_mw, first.rating_mw, rtol=1e-3) for other in others):
            note(f"ratings that are sized on flows follow {key}, so they differ between the rows")
    if any(s.model.ratings is None and _rule_of(s.model) != _rule_of(first.model) for s in rest):
        note("line_loading turns ratings=file into ratings=margin; set ratings to keep one rule")
    return setups


def _rule_of(model: Model) -> str:
    return model.ratings or ("file" if model.line_loading is None else "margin")


def loading_of(grid: Grid, model: Model) -> float:
    if model.demand_ratio is None:
        return model.loading
    if np.isinf(grid.capacity_mw[grid.unit_in_service]).any() or grid.demand_mw.sum() <= 0:
        raise InputError(
            f"{grid.name} has unlimited capacity or no net demand, so demand_ratio has no "
            "meaning; use loading"
        )
    return float(model.demand_ratio * grid.available_mw.sum() / grid.demand_mw.sum())


@lru_cache(2)
def _by_rule(grid: Grid, rule: str, plain: OPA) -> FloatArray:
    """Ratings never depend on the loading, so that a sweep stresses one and the same grid."""
    if rule in _COLUMNS:
        return np.asarray(getattr(grid, _COLUMNS[rule]))
    topology = Topology.of(grid)
    unlimited = np.full(grid.n_branches, np.inf)
    dispatcher = plain.dispatcher(grid)

    def flow_at(loading: float) -> FloatArray:
        point = base_point(dispatcher, topology, unlimited, loading)[0]
        return dispatcher.redispatch(point).flow_mw

    if rule == "classes":
        full = grid.available_mw.sum() / max(grid.demand_mw.sum(), NEGLIGIBLE_MW)
        ratios = np.arange(1, 11) / 10
        flows = [flow_at(ratio * min(full, _MOST_LOADING_FOR_CLASSES)) for ratio in ratios]
        need = rules.worst_single_outage_flow(topology.circuit, [flow_at(1.0), *flows])
        # The cheap units run flat out at any demand. Without this second need, a light load would
        # stress their branches as much as a heavy one.
        intact = (np.abs(flows) / np.maximum(ratios, 0.5)[:, None]).max(axis=0)
        return rules.round_up_to_class(np.maximum(need, intact))
    own = file_point(topology, unlimited)
    flows = [flow_at(1.0), *([own.flow_mw] if own else [])]
    if rule == "n-1":
        need = rules.worst_single_outage_flow(topology.circuit, flows)
    else:
        need = np.abs(flows).max(axis=0)
    rating = rules.with_margin(need, plain.margin, grid.in_service)
    if rule == "grown":
        model = replace(GROWTH_MODEL, dispatch=plain.dispatch, tie_break_seed=plain.tie_break_seed)
        return evolve(Setup(grid, model, rating, 1.0).simulator())[0]
    return rating
