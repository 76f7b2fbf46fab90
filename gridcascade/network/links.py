"""DC links: scheduled transfers between two buses, which may lie in different islands."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class Transfers(NamedTuple):
    """By link, in MW at its receiving end."""

    delivered_mw: FloatArray
    ceiling_mw: FloatArray
    """The schedule; 0 once the link is lost."""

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
    ends = island[grid.link_from_bus], island[grid.link_to_bus]
    joined = sparse.csr_array((np.ones(grid.n_links), ends), shape=(len(chosen), len(chosen)))
    _, group = csgraph.connected_components(joined, directed=False)
    return np.isin(group, group[chosen])
