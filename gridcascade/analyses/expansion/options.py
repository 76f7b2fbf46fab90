"""From a table of projects to a changed grid, or to options that can be bought."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from gridcascade.analyses.paired.variants import Option
from gridcascade.errors import InputError
from gridcascade.formats.grids.load import load_grid
from gridcascade.formats.planning.projects import Change
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.models.projects import by_project, changed
from gridcascade.network.grid import Grid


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
    """Return one option for each project. Its cost is the sum of its rows', or NaN without any."""
    options = []
    for name, rows in by_project(list(changes)).items():
        costs = [row.cost for row in rows if row.cost is not None]
        options.append(Option(name, rows, cost=sum(costs) if costs else np.nan))
    return options


def removes(option: Option) -> bool:
    return any(change.change == "remove" for change in option.changes)


def clash(grid: Grid, one: Option, other: Option) -> bool:
    """Return whether two options cannot both be built, as when each replaces the same line."""
    if not (removes(one) or removes(other)):
        return False
    try:
        changed(changed(grid, one.changes), other.changes)
    except InputError:
        return True
    return False
