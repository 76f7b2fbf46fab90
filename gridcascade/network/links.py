"""DC links: scheduled transfers between two buses, which may lie in different islands."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_COLUMNS = ("name", "from_bus", "to_bus", "sent_mw", "delivered_mw")


class Transfers(NamedTuple):
    """By link, in MW at its receiving end."""

    delivered_mw: FloatArray
    ceiling_mw: FloatArray
    """The schedule, or under `links=dispatch` the limit; 0 once the link is lost."""

    @classmethod
    def scheduled(cls, grid: Grid) -> "Transfers":
        return cls(grid.link_delivered_mw, grid.link_delivered_mw)

    def only(self, kept: BoolArray) -> "Transfers":
        return Transfers(self.delivered_mw * kept, self.ceiling_mw * kept)


def sent_per_mw(grid: Grid) -> FloatArray:
    """What each link takes for a MW that it delivers. Losses shrink with the transfer."""
    return grid.link_sent_mw / grid.link_delivered_mw


def link_injection_mw(grid: Grid, delivered_mw: FloatArray) -> FloatArray:
    """Net power from the links into each bus."""
    arriving = np.bincount(grid.link_to_bus, delivered_mw, grid.n_buses)
    leaving = np.bincount(grid.link_from_bus, delivered_mw * sent_per_mw(grid), grid.n_buses)
    return np.asarray(arriving - leaving, dtype=float)


def with_linked(grid: Grid, island: IntArray, chosen: BoolArray) -> BoolArray:
    """The `chosen` islands, and all that links join to them. `island` is by bus."""
    if not grid.n_links:
        return chosen
    group = linked_groups(grid, island)
    return np.isin(group, group[chosen])


def linked_groups(grid: Grid, island: IntArray) -> IntArray:
    """For each island, a number that it shares with all that links join to it."""
    count = int(island.max()) + 1
    ends = island[grid.link_from_bus], island[grid.link_to_bus]
    joined = sparse.csr_array((np.ones(grid.n_links), ends), shape=(count, count))
    return np.asarray(csgraph.connected_components(joined, directed=False)[1], dtype=np.int64)


def with_links_at_limits(grid: Grid) -> Grid:
    """For `links=dispatch`: each route is a link, whose schedule is its limit.

    The scheduled links keep their places. One that has no route keeps its schedule as its limit.
    """
    links = _rows(grid, "link")
    routes = _rows(grid, "route")
    by_way = {route[:3]: route for route in routes}
    rows = [by_way.pop(link[:3], link) for link in links] + list(by_way.values())
    columns: list[Any] = list(zip(*rows, strict=True)) or [()] * len(_COLUMNS)
    return replace(grid, **{f"link_{name}": x for name, x in zip(_COLUMNS, columns, strict=True)})


def _rows(grid: Grid, table: str) -> list[tuple[Any, ...]]:
    return list(zip(*(getattr(grid, f"{table}_{name}").tolist() for name in _COLUMNS), strict=True))
