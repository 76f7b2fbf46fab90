"""Places for buses on a page, since grid files seldom have coordinates."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.arrays import FloatArray
from gridcascade.network.grid import Grid

_PIVOTS, _MOST_FOR_STRESS = 60, 3000


@lru_cache(2)
def bus_positions(grid: Grid) -> FloatArray:
    """(x, y) within the unit square, wider than high, with distances close to those in branches.

    Pivot MDS (Brandes and Pich, 2006) finds the shape and stress majorisation refines it;
    networkx's layouts take minutes at a few thousand buses.
    """
    n = grid.n_buses
    graph = sparse.csr_array((np.ones(grid.n_branches), (grid.from_bus, grid.to_bus)), (n, n))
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
    xy = (xy - xy.mean(axis=0)) @ np.linalg.svd(xy - xy.mean(axis=0), full_matrices=False)[2].T
    return np.asarray((xy - xy.min(axis=0)) / max(np.ptp(xy, axis=0).max(), 1e-9), dtype=float)


def _majorise(xy: FloatArray, hops: FloatArray, steps: int) -> FloatArray:
    np.fill_diagonal(hops, np.inf)
    weight = hops**-2
    total = (hops**-2).sum(axis=1, keepdims=True)
    for _ in range(steps):
        pull = 1 / (hops * (np.hypot(xy[:, :1] - xy[:, 0], xy[:, 1:] - xy[:, 1]) + 1e-6))
        xy = (weight @ xy + pull.sum(axis=1, keepdims=True) * xy - pull @ xy) / total
    return xy
