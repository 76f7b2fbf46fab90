"""Projects made on a grid. Old elements keep their numbers, and new ones follow them."""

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
from gridcascade.network.events import Event, event_of
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of

_ENDS = re.compile(r"(?:bus )?(\d+) ?[-–] ?(?:bus )?(\d+)|(?:bus )?(.+?) to (?:bus )?(.+)", re.I)
_RATINGS = ("rating_mw", "rating_b_mw", "rating_c_mw")


def by_project(changes: Sequence[Change]) -> dict[str, tuple[Change, ...]]:
    names = dict.fromkeys(str(change.project) for change in changes)
    return {name: tuple(c for c in changes if c.project == name) for name in names}


@lru_cache(4)
def changed(grid: Grid, changes: tuple[Change, ...] | None) -> Grid:
    """With each of the projects that it does not have already."""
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


def _appended(grid: Grid, like: int, **values: Any) -> dict[str, Any]:
    """Each of these arrays that the grid has, with a further row; for None, that of `like`."""
    arrays = {name: getattr(grid, name) for name in values}
    return {
        name: np.append(array, [array[like] if values[name] is None else values[name]], axis=0)
        for name, array in arrays.items()
        if len(array)
    }


def _noted(added: np.ndarray, index: int, like: int, change: Change) -> np.ndarray:
    row = np.array([[index, like, change.per_year, change.repair_h]], dtype=float)
    return np.append(added.reshape(-1, 4), row, axis=0)


def _add_branch(grid: Grid, change: Change) -> Grid:
    match = _ENDS.fullmatch(change.element)
    if not match:
        raise InputError(f"{str(change.element)!r} is no pair of buses; write it as 207-208")
    start, end = (_bus(grid, bus) for bus in match.groups() if bus)
    if start == end or not grid.bus_in_service[[start, end]].all():
        raise InputError("a branch joins two buses that are in service; name others")
    like = _branch(grid, change.like) if change.like else -1
    is_parallel = np.isin(grid.from_bus, (start, end)) & np.isin(grid.to_bus, (start, end))
    is_twin = like >= 0 and is_parallel[like]
    if is_twin:  # A tap and a shift hold from one side.
        start, end = int(grid.from_bus[like]), int(grid.to_bus[like])
    name = f"{grid.bus_id[start]}-{grid.bus_id[end]}"
    ratings = dict.fromkeys(_RATINGS, change.rating_mw)
    if like >= 0 and change.rating_mw and np.isfinite(grid.rating_mw[like]):
        scale = change.rating_mw / grid.rating_mw[like]
        ratings = {rating: scale * getattr(grid, rating)[like] for rating in _RATINGS}
    arrays = _appended(
        grid,
        like,
        branch_name=f"{name}#{is_parallel.sum() + 1}" if is_parallel.any() else name,
        branch_alias="",
        from_bus=start,
        to_bus=end,
        reactance_pu=change.x_pu,
        tap=None if like >= 0 else 1.0,
        shift_rad=None if is_twin else 0.0,
        in_service=True,
        branch_km=None if is_twin else np.nan,
        branch_per_year=np.nan,
        branch_repair_h=np.nan,
        **ratings,
    )
    added = _noted(grid.added_branches, grid.n_branches, like, change)
    return replace(grid, **arrays, added_branches=added)


def _add_unit(grid: Grid, change: Change) -> Grid:
    bus = _bus(grid, change.element)
    which = re.sub(r"(?i)^(generator|gen|unit)\s+", "", change.like)
    like = names_of(grid).unit(which) if change.like else -1
    if like >= 0 and not grid.capacity_mw[like]:
        raise InputError(f"{change.like} has no size; name another, or add this before it goes")
    scale = change.mw / grid.capacity_mw[like] if change.mw and like >= 0 else 1.0
    if not 0 < scale < np.inf:
        raise InputError(f"{change.like} has no size to scale; name another")
    arrays = _appended(
        grid,
        like,
        unit_bus=bus,
        output_mw=0.0,
        capacity_mw=change.mw,
        unit_in_service=True,
        unit_id=f"new {grid.n_units + 1}",
        unit_name=f"{change.project} {grid.n_units + 1}",
        unit_alias="",
        minimum_mw=0.0,
        unit_per_year=np.nan,
        unit_repair_h=np.nan,
    )
    added = _noted(grid.added_units, grid.n_units, like, change)
    return replace(grid, **arrays, **_costs(grid, like, scale), added_units=added)


def _costs(grid: Grid, like: int, scale: float) -> dict[str, Any]:
    """Its like's, at the same share of its size. With no like it is as dear as the dearest."""
    polynomial, points = grid.cost_polynomial, grid.cost_points
    if like >= 0:
        powers = 1 - np.arange(polynomial.shape[-1])
        return _appended(
            grid,
            like,
            cost_polynomial=polynomial[like] * scale**powers if len(polynomial) else None,
            cost_points=points[like] * scale if len(points) else None,
        )
    if not grid.has_costs:
        return {}
    terms = max(polynomial.shape[-1], 2)
    widened = np.full((grid.n_units + 1, terms), np.nan)
    if len(polynomial):
        widened[:-1] = np.pad(polynomial, ((0, 0), (0, terms - polynomial.shape[1])))
    widened[-1] = dearest_price(grid) * (np.arange(terms) == 1)
    unused = _appended(grid, like, cost_points=np.full(points.shape[1:], np.nan))
    return unused | {"cost_polynomial": widened}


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
        raise InputError("only a branch or a unit can be removed; for a bus, list its branches")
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


def _double_bus(grid: Grid, change: Change) -> Grid:
    return replace(grid, double_bus=np.append(grid.double_bus, _bus(grid, change.element)))


_CHANGES: dict[str, Callable[[Grid, Change], Grid]] = {
    "add branch": _add_branch,
    "add unit": _add_unit,
    "add load": _add_load,
    "remove": _remove,
    "uprate": _uprate,
    "double bus": _double_bus,
}
