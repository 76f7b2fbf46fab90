"""Where the outages of a run or a log lie in the network, for the distances between them."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.logs.lines import codes, line_names
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of
from gridcascade.stats.validation import hop_counts, network_of
from gridcascade.support.arrays import IntArray

_MOST_FOUND = 0.8
"""A log is taken to describe a run's grid if this share of its outages is found there."""


class Places(NamedTuple):
    """Outages with the bus indices of their ends, and the network that joins those buses."""

    outages: pd.DataFrame
    network: sparse.csr_array

    def hop_counts(self, point: int, last_stage: float = np.inf) -> pd.DataFrame:
        rows = self.outages[(self.outages.point == point) & (self.outages.stage <= last_stage)]
        return hop_counts(rows, self.network)


def places_in_run(outages: pd.DataFrame, grid: Grid) -> Places:
    """Locate simulated outages, whose `branch` is its number in `grid`."""
    index = outages.branch.to_numpy() - 1
    located = outages.assign(start=grid.from_bus[index], end=grid.to_bus[index], code=index)
    return Places(located, _network(grid))


def places_in_log(log: pd.DataFrame, grid: Grid | None, *, is_sure: bool = True) -> Places | None:
    """Locate a log's outages in `grid`, or else in the network that its own lines form.

    Unless it `is_sure`, the log may describe another grid. Returns None if no ends are known.
    """
    names = line_names(log)
    has_ends = "from_bus" in log
    if names is None and not has_ends:
        if grid is not None and is_sure:
            note("the log names no lines, so --case is not used; name them with --branch-column")
        return None
    log = log.assign(code=-1 if names is None else codes(names))[log.lines_out > 0]
    if grid is not None and len(log):
        start, end = _ends_in(grid, log)
        is_found = (start >= 0) & (end >= 0)
        if is_sure or is_found.mean() >= _MOST_FOUND:
            _tell_of_missing(grid, log[~is_found], len(log))
            if not is_sure:
                note(f"the log's lines are taken to be those of {grid.name}, for the hops")
            return Places(log.assign(start=start, end=end), _network(grid))
    if not has_ends or log.empty:
        return None
    note(
        "hops are counted along the lines that the log names, which overstates them if it lacks "
        "others; give the grid with --case"
    )
    start, end = codes(pd.concat([log.from_bus, log.to_bus])).reshape(2, -1)
    known = (start >= 0) & (end >= 0)
    network = network_of(start[known], end[known], max(start.max(), end.max(), 0) + 1)
    return Places(log.assign(start=start, end=end), network)


def _network(grid: Grid) -> sparse.csr_array:
    return network_of(grid.from_bus[grid.in_service], grid.to_bus[grid.in_service], grid.n_buses)


def _ends_in(grid: Grid, log: pd.DataFrame) -> IntArray:
    """Return the bus indices of both ends: by the log's buses, or else by its names of lines."""
    known, names = names_of(grid), line_names(log)
    ends = np.full((2, len(log)), -1)
    if names is not None:
        branch = _indices(names, known.branch)
        ends = np.where(branch >= 0, [grid.from_bus[branch], grid.to_bus[branch]], -1)
    if "from_bus" in log:
        buses = np.array([_indices(log[side], known.bus) for side in ("from_bus", "to_bus")])
        ends = np.where((buses >= 0).all(axis=0), buses, ends)
    return ends


def _indices(labels: pd.Series, find: Callable[[str], int]) -> IntArray:
    which, distinct = pd.factorize(labels)
    found = np.full(len(distinct), -1)
    for place, label in enumerate(distinct):
        with suppress(InputError):
            found[place] = find(str(label))
    return np.asarray(found[which])


def _tell_of_missing(grid: Grid, missing: pd.DataFrame, outages: int) -> None:
    if missing.empty:
        return
    names = line_names(missing)
    labels = missing.from_bus + " to " + missing.to_bus if names is None else names
    examples = some([repr(str(label)) for label in labels.drop_duplicates()[:7]])
    if len(missing) == outages:
        raise InputError(
            f"{grid.name} has none of the log's lines, such as {examples}; name them as "
            "`gridcascade flow` does, or leave out --case"
        )
    lacking = counted(len(missing), "outage")
    note(f"the hops leave out {lacking} of lines that {grid.name} lacks: {examples}")
