"""Build projects on a grid. Existing elements keep their numbers, and new ones follow them."""

import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.planning.cells import refused
from gridcascade.formats.planning.projects import Change
from gridcascade.network.costs import dearest_price
from gridcascade.network.editing import with_added
from gridcascade.network.events import Event, event_of
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of
from gridcascade.support.arrays import FloatArray

_ENDS = re.compile(r"(?:bus )?(\d+) ?[-–] ?(?:bus )?(\d+)|(?:bus )?(.+?) to (?:bus )?(.+)", re.I)
_RATINGS = ("rating_mw", "rating_b_mw", "rating_c_mw")


def by_project(changes: Sequence[Change]) -> dict[str, tuple[Change, ...]]:
    names = dict.fromkeys(str(change.project) for change in changes)
    return {name: tuple(c for c in changes if c.project == name) for name in names}


@lru_cache(4)
def changed(grid: Grid, changes: tuple[Change, ...] | None) -> Grid:
    """Return the grid with each of these projects that it does not have already."""
    for name, rows in by_project(changes or ()).items():
        what = [row._replace(cost=None, reason="") for row in rows]
        mark = f"{name} {zlib.crc32(repr(what).encode()):08x}"
        if mark in grid.projects:
            continue
        for change in rows:
            try:
                grid = _CHANGES[change.change](grid, change)
            except InputError as error:
                raise refused(change.element, error) from None
        grid = replace(grid, projects=np.append(grid.projects, mark))
    return grid


def _bus(grid: Grid, text: str) -> int:
    return names_of(grid).bus(re.sub(r"(?i)^bus[\s:]+", "", text))


def _branch(grid: Grid, text: str) -> int:
    return names_of(grid).branch(re.sub(r"(?i)^(branch|line)\s+(?=\d)", "", text))


def _recorded(added: FloatArray, index: int, template: int, change: Change) -> FloatArray:
    """Return `added_branches` or `added_units` with a row for a new element."""
    row = np.array([[index, template, change.per_year, change.repair_h]], dtype=float)
    return np.append(added.reshape(-1, 4), row, axis=0)


def _add_branch(grid: Grid, change: Change) -> Grid:
    match = _ENDS.fullmatch(change.element)
    if not match:
        raise InputError(f"{str(change.element)!r} is no pair of buses; write it as 207-208")
    start, end = (_bus(grid, bus) for bus in match.groups() if bus)
    if start == end or not grid.bus_in_service[[start, end]].all():
        raise InputError("a branch joins two buses that are in service; name others")
    template = _branch(grid, change.like) if change.like else -1
    values: dict[str, Any] = dict.fromkeys(_RATINGS, change.rating_mw)
    if template >= 0 and change.rating_mw and np.isfinite(grid.rating_mw[template]):
        scale = change.rating_mw / grid.rating_mw[template]
        values = {rating: scale * getattr(grid, rating)[template] for rating in _RATINGS}
    is_parallel = np.isin(grid.from_bus, (start, end)) & np.isin(grid.to_bus, (start, end))
    if template >= 0 and is_parallel[template]:
        # A second circuit runs in its template's direction, since taps and shifts have one.
        start, end = int(grid.from_bus[template]), int(grid.to_bus[template])
        values["shift_rad"] = grid.shift_rad[template]
        values["branch_km"] = grid.branch_km[template] if len(grid.branch_km) else None
    name = f"{grid.bus_id[start]}-{grid.bus_id[end]}"
    values |= {
        "branch_name": f"{name}#{is_parallel.sum() + 1}" if is_parallel.any() else name,
        "from_bus": start,
        "to_bus": end,
        "reactance_pu": change.x_pu,
    }
    added = _recorded(grid.added_branches, grid.n_branches, template, change)
    return replace(with_added(grid, "branch", values, template), added_branches=added)


def _add_unit(grid: Grid, change: Change) -> Grid:
    bus = _bus(grid, change.element)
    which = re.sub(r"(?i)^(generator|gen|unit)\s+", "", change.like)
    template = names_of(grid).unit(which) if change.like else -1
    if template >= 0 and not grid.capacity_mw[template]:
        raise InputError(f"{change.like} has no size; name another, or add this before it goes")
    scale = change.mw / grid.capacity_mw[template] if change.mw and template >= 0 else 1.0
    if not 0 < scale < np.inf:
        raise InputError(f"{change.like} has no size to scale; name another")
    values: dict[str, Any] = {
        "unit_bus": bus,
        "capacity_mw": change.mw,
        "unit_id": f"new {grid.n_units + 1}",
        "unit_name": f"{change.project} {grid.n_units + 1}",
    }
    if template >= 0:
        values |= _scaled_costs(grid, template, scale)
    elif grid.has_costs:  # Without a template, the generator has the grid's highest price.
        price, grid = dearest_price(grid), _with_linear_term(grid)
        values["cost_polynomial"] = price * (np.arange(grid.cost_polynomial.shape[1]) == 1)
    added = _recorded(grid.added_units, grid.n_units, template, change)
    return replace(with_added(grid, "unit", values, template), added_units=added)


def _scaled_costs(grid: Grid, template: int, scale: float) -> dict[str, FloatArray]:
    """Return the template's cost curve C for a generator `scale` times its size: s · C(P / s)."""
    costs = {}
    if len(grid.cost_polynomial):
        powers = np.arange(grid.cost_polynomial.shape[1])
        costs["cost_polynomial"] = grid.cost_polynomial[template] * scale ** (1 - powers)
    if len(grid.cost_points):
        costs["cost_points"] = grid.cost_points[template] * scale
    return costs


def _with_linear_term(grid: Grid) -> Grid:
    """Return the grid with a `cost_polynomial` of at least two columns, and the same costs."""
    polynomial = grid.cost_polynomial
    if not len(polynomial):
        polynomial = np.full((grid.n_units, 2), np.nan)
    lacking = max(2 - polynomial.shape[1], 0)
    return replace(grid, cost_polynomial=np.pad(polynomial, ((0, 0), (0, lacking))))


def _add_load(grid: Grid, change: Change) -> Grid:
    added_mw = np.zeros(grid.n_buses)
    bus = _bus(grid, change.element)
    if not grid.bus_in_service[bus]:
        raise InputError(f"{change.element} is out of service; name another")
    added_mw[bus] = change.mw
    flat_mw = added_mw + (grid.flat_demand_mw if len(grid.flat_demand_mw) else 0.0)
    return replace(grid, demand_mw=grid.demand_mw + added_mw, flat_demand_mw=flat_mw)


def _remove(grid: Grid, change: Change) -> Grid:
    lost = event_of(grid, [re.sub(r"(?i)^(branch|line)\s+(?=\d)", "", change.element)])
    if lost.buses or lost.links:
        raise InputError(
            "only a branch or a generator can be removed; for a bus, list its branches"
        )
    if lost == Event():
        raise InputError(f"{change.element} is out of service already; delete the row")
    units = ~np.isin(np.arange(grid.n_units), lost.units)
    return replace(
        grid,
        in_service=grid.in_service & ~np.isin(np.arange(grid.n_branches), lost.branches),
        unit_in_service=grid.unit_in_service & units,
        capacity_mw=np.where(units, grid.capacity_mw, 0.0),
        output_mw=grid.output_mw * units,
        minimum_mw=grid.minimum_mw * units if len(grid.minimum_mw) else grid.minimum_mw,
    )


def _uprate(grid: Grid, change: Change) -> Grid:
    branch = _branch(grid, change.element)
    if np.isinf(grid.rating_mw[branch]):
        raise InputError(f"{change.element} has no rating in {grid.name} to raise; give it one")
    factors = np.ones(grid.n_branches)
    factors[branch] = change.factor or change.rating_mw / grid.rating_mw[branch]
    ratings: dict[str, Any] = {rating: factors * getattr(grid, rating) for rating in _RATINGS}
    return replace(grid, **ratings)


def _harden(grid: Grid, change: Change) -> Grid:
    factors = grid.rate_factor.copy() if len(grid.rate_factor) else np.ones(grid.n_branches)
    factors[_branch(grid, change.element)] *= change.factor
    return replace(grid, rate_factor=factors)


def _double_bus(grid: Grid, change: Change) -> Grid:
    return replace(grid, double_bus=np.append(grid.double_bus, _bus(grid, change.element)))


_CHANGES: dict[str, Callable[[Grid, Change], Grid]] = {
    "add branch": _add_branch,
    "add unit": _add_unit,
    "add load": _add_load,
    "remove": _remove,
    "uprate": _uprate,
    "double bus": _double_bus,
    "harden": _harden,
}
