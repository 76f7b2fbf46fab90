"""Things that can be bought: projects, higher ratings and better relays."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.load import load_grid
from gridcascade.formats.planning.projects import Change
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.models.projects import by_project, changed
from gridcascade.network.grid import Grid

PROJECT = "project"


class Option(NamedTuple):
    name: str
    changes: tuple[Change, ...] = ()
    keys: Mapping[str, Any] = {}
    cost: float = np.nan
    kind: str = PROJECT
    """Or `line` or `relay`, which have a `branch`."""
    branch: int = -1

    @property
    def reason(self) -> str:
        return " ".join(filter(None, (change.reason for change in self.changes)))


class Site(NamedTuple):
    """Two buses, as indices; the same one twice, for what is not a branch."""

    start: int
    end: int


def with_projects(grid: Grid | str | os.PathLike[str], projects: Any) -> Grid:
    """A grid with the changes of a table of projects made.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        projects: A file, a DataFrame, or a list of rows as mappings.

    Returns:
        The changed `Grid`. Old elements keep their numbers, and new ones follow them.

    Example:
        >>> row = {"project": "feed", "change": "add branch", "element": "207-208", "like": "52"}
        >>> gc.with_projects("rts-gmlc", [row]).branches.loc[121, "name"]
        '207-208#2'
    """
    return changed(load_grid(grid), PROJECTS("projects", projects))


def options_of(changes: Iterable[Change]) -> list[Option]:
    """A project's cost is that of its rows, and NaN if none has one."""
    options = []
    for name, rows in by_project(list(changes)).items():
        costs = [row.cost for row in rows if row.cost is not None]
        options.append(Option(name, rows, cost=sum(costs) if costs else np.nan))
    return options


def removes(option: Option) -> bool:
    return any(change.change == "remove" for change in option.changes)


def clash(grid: Grid, one: Option, other: Option) -> bool:
    """Whether they cannot both be built, as when each replaces the same line."""
    if not (removes(one) or removes(other)):
        return False
    try:
        changed(changed(grid, one.changes), other.changes)
    except InputError:
        return True
    return False


def sites_of(grid: Grid, option: Option) -> list[Site]:
    """Where it changes the grid. A project that does not fit the grid is refused here."""
    other = changed(grid, option.changes)
    old_branches, old_units = slice(grid.n_branches), slice(grid.n_units)
    differs = np.ones(other.n_branches, dtype=bool)
    differs[old_branches] = (other.rating_mw[old_branches] != grid.rating_mw) | (
        other.in_service[old_branches] != grid.in_service
    )
    differs[option.branch] |= option.branch >= 0
    is_other_unit = np.ones(other.n_units, dtype=bool)
    is_other_unit[old_units] = other.capacity_mw[old_units] != grid.capacity_mw
    buses = [
        *other.unit_bus[is_other_unit].tolist(),
        *np.flatnonzero(other.demand_mw != grid.demand_mw).tolist(),
        *other.double_bus[len(grid.double_bus) :].tolist(),
    ]
    ends = other.from_bus[differs].tolist(), other.to_bus[differs].tolist()
    return [*map(Site, *ends), *map(Site, buses, buses)]
