"""Places for buses on a page: their coordinates, or else a layout of their connections."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

_PIVOTS, _MOST_FOR_STRESS = 60, 3000


def has_coordinates(grid: Grid) -> bool:
    return bool(np.isfinite(grid.longitude).any() or np.isfinite(grid.bus_x).any())


@lru_cache(2)
def bus_positions(grid: Grid) -> FloatArray:
    """(x, y) within the unit square, with north upwards."""
    xy = _at_coordinates(grid) if has_coordinates(grid) else _by_connections(grid)
    return np.asarray((xy - xy.min(axis=0)) / max(np.ptp(xy, axis=0).max(), 1e-9), dtype=float)


def _graph(grid: Grid) -> sparse.csr_array:
    shape = grid.n_buses, grid.n_buses
    return sparse.csr_array((np.ones(grid.n_branches), (grid.from_bus, grid.to_bus)), shape)


def _at_coordinates(grid: Grid) -> FloatArray:
    """A bus without any goes to the middle of its neighbours that have them."""
    if np.isfinite(grid.longitude).any():
        shrinking = np.cos(np.radians(np.nanmean(grid.latitude)))
        xy = np.column_stack([shrinking * grid.longitude, grid.latitude])
    else:
        xy = np.column_stack([grid.bus_x, grid.bus_y])
    neighbours = _graph(grid) + _graph(grid).T
    while True:
        known = np.isfinite(xy.sum(axis=1))
        count = neighbours @ known
        next_to_known = ~known & (count > 0)
        if not next_to_known.any():
            xy[~known] = xy[known].mean(axis=0)
            return xy
        total = neighbours @ np.where(known[:, None], xy, 0.0)
        xy[next_to_known] = total[next_to_known] / count[next_to_known, None]


def _by_connections(grid: Grid) -> FloatArray:
    """Wider than high, with distances close to those in branches.

    Pivot MDS (Brandes and Pich, 2006) finds the shape and stress majorisation refines it;
    networkx's layouts take minutes at a few thousand buses.
    """
    n = grid.n_buses
    graph = _graph(grid)
    count, island = csgraph.connected_components(graph, directed=False)
    first = np.unique(island, return_index=True)[1]  # Hang the islands together.
    graph += sparse.csr_array((np.ones(count), (first, np.zeros(count, dtype=int))), (n, n))

    def hops(sources: object = None) -> FloatArray:
        return np.asarray(csgraph.dijkstra(graph, False, sources, unweighted=True))

    rows = [hops(0)]
    while len(rows) < min(_PIVOTS, n):
        rows.append(hops(int(np.min(rows, axis=0).argmax())))
    squares = np.array(rows).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    xy = np.zeros((n, 2))
    xy[:, : min(n, 2)] = (left * np.sqrt(sizes))[:, :2]
    xy *= np.max(rows) / max(np.ptp(xy[:, 0]), 1e-9)
    xy += np.random.default_rng(0).normal(0, 0.2, xy.shape)
    if n <= _MOST_FOR_STRESS:
        xy = _majorise(xy.astype(np.float32), hops().astype(np.float32), min(300, 100_000 // n))
    centred = xy - xy.mean(axis=0)
    return np.asarray(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)


def _majorise(xy: FloatArray, hops: FloatArray, steps: int) -> FloatArray:
    np.fill_diagonal(hops, np.inf)
    weight = hops**-2
    total = (hops**-2).sum(axis=1, keepdims=True)
    for _ in range(steps):
        pull = 1 / (hops * (np.hypot(xy[:, :1] - xy[:, 0], xy[:, 1:] - xy[:, 1]) + 1e-6))
        xy = (weight @ xy + pull.sum(axis=1, keepdims=True) * xy - pull @ xy) / total
    return xy
