"""`redispatch`: the least load shed after one outage."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from gridcascade.engine.setup import set_up
from gridcascade.errors import unknown
from gridcascade.formats.contingencies.elements import split_elements
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.demand import RANDOM_KEYS, DemandKeys
from gridcascade.models.keys.dispatch import DispatchKeys
from gridcascade.models.keys.parameters import declared
from gridcascade.models.keys.rating import RatingKeys
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid, studied
from gridcascade.network.costs import costs_of
from gridcascade.network.events import event_of
from gridcascade.network.grid import Grid
from gridcascade.redispatch.base import with_reserve
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray, TextArray

_FIXED_DEMAND = [key for key in declared(DemandKeys) if key not in RANDOM_KEYS]
KEYS = (*_FIXED_DEMAND, *declared(RatingKeys), *declared(DispatchKeys), "projects")


@dataclass(frozen=True, repr=False)
class Redispatch:
    shed_mw: float
    islands: int
    flow_mw: FloatArray
    rating_mw: FloatArray
    """Per branch."""
    generation_mw: FloatArray
    """Per unit."""
    served_mw: FloatArray
    demand_mw: FloatArray
    """Per bus."""
    link_mw: FloatArray
    """What each DC link delivers."""
    cost_per_h: float | None
    """Of the generation, under `costs=file`."""
    link_name: TextArray
    """Of each entry of `link_mw`. A link that is dispatched has one for each way that it can go."""

    def __repr__(self) -> str:
        cost = "" if self.cost_per_h is None else f", {self.cost_per_h:,.2f} $/h"
        return (
            f"<Redispatch: {self.shed_mw:,.3f} MW shed, islands: {self.islands}{cost}; arrays: "
            "flow_mw, rating_mw, generation_mw, served_mw, demand_mw, link_mw>"
        )


def least_shed(grid: Grid | str, outage: Iterable[int | str] = (), **settings: Any) -> Redispatch:
    """Redispatch after an outage, shedding as little load as the ratings allow.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        outage: What is lost: branch numbers or names, `generator 5`, `bus 12`, `link DC1`.
        **settings: The models' keys for loading, ratings and dispatch, such as `loading=1.1`.

    Returns:
        `shed_mw` and `islands`; `flow_mw` and `rating_mw` by branch; `generation_mw` by unit;
        `served_mw` and `demand_mw` by bus; `link_mw`, what each DC link in `link_name` delivers;
        and under `costs=file`, `cost_per_h`. With that key or `security`, and no outage, it is the
        base.

    Example:
        >>> after = gc.least_shed("ieee118", outage=[184])
        >>> round(after.shed_mw, 3), after.islands
        (20.0, 2)
    """
    for key in settings.keys() - KEYS:
        raise unknown("key", key, KEYS)
    model = Model(**settings)
    grid = studied(load_grid(grid), model)
    event = event_of(on_grid(grid, model).grid, split_elements(outage))
    setup = set_up(grid, model, need_ratings=False)
    simulator = setup.simulator(0)
    by_cost = simulator.model.costs == "file"
    point = with_reserve(simulator.base, model.reserve)
    is_base = not (event.branches or event.unbalances)
    if is_base:
        point = replace(point, rating_mw=setup.rating_mw)
    if not is_base or not (by_cost or model.security):
        wanted = replace(point, served_mw=point.demand_mw, start=None).after(event)
        point = simulator.dispatcher.redispatch(wanted)
    return Redispatch(
        shed_mw=point.shed_mw if point.shed_mw > NEGLIGIBLE_MW else 0.0,
        islands=point.n_islands,
        flow_mw=point.flow_mw + 0.0,
        rating_mw=point.rating_mw,
        generation_mw=point.generation_mw,
        served_mw=point.served_mw,
        demand_mw=point.demand_mw,
        link_mw=point.links.delivered_mw,
        cost_per_h=_cost_per_h(point, simulator.model.commitment) if by_cost else None,
        link_name=point.grid.link_name,
    )


def _cost_per_h(point: OperatingPoint, commitment: str | None) -> float:
    """A committed unit has its fixed cost even when idle. Under `all`, an idle one is off."""
    grid = point.grid
    running = grid.unit_in_service & ((point.ceiling_mw > 0) | (grid.available_mw == 0))
    if commitment == "all":
        running = point.generation_mw > NEGLIGIBLE_MW
    return costs_of(grid).total_per_h(point.generation_mw, running)
