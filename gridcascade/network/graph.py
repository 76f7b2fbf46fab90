"""What depends on connections alone: islands, cuts, loops and regions."""

import heapq
import random
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, IntArray

SIGNATURE_BITS = 384
TIE_PU = 1e-4
"""A branch of less reactance is a tie. In a loop with ordinary ones it is lost in round-off."""


class Connections:
    """The grid's adjacency, laid out once so that islands cost one graph search."""

    def __init__(self, grid: Grid) -> None:
        near = np.concatenate([grid.from_bus, grid.to_bus])
        far = np.concatenate([grid.to_bus, grid.from_bus])
        order = np.argsort(near, kind="stable")
        self._near = near[order].astype(np.int32)
        self._far = far[order].astype(np.int32)
        self._branch = order % grid.n_branches
        self._start = np.searchsorted(self._near, np.arange(grid.n_buses + 1)).astype(np.int32)
        shape = (grid.n_buses, grid.n_buses)
        self._matrix = sparse.csr_array((np.ones(len(far)), self._far, self._start), shape=shape)

    def matrix(self, in_service: BoolArray) -> sparse.csr_array:
        """Adjacency in which an open branch leads back to its own bus. Each call reuses it."""
        self._matrix.indices = np.where(in_service[self._branch], self._far, self._near)
        return self._matrix

    def islands(self, in_service: BoolArray) -> IntArray:
        """The island of each bus. Islands are numbered in the order of their first bus."""
        _, labels = csgraph.connected_components(self.matrix(in_service), directed=False)
        return np.asarray(labels, dtype=np.int64)

    def neighbours(self, in_service: BoolArray) -> list[list[tuple[int, int]]]:
        """For each bus, its (far bus, branch) pairs."""
        keep = in_service[self._branch]
        pairs = list(zip(self._far[keep].tolist(), self._branch[keep].tolist(), strict=True))
        starts = np.append(0, keep.cumsum())[self._start].tolist()
        return [pairs[start:stop] for start, stop in pairwise(starts)]


def _spanning_forest(grid: Grid, in_service: BoolArray) -> list[tuple[int, int, int]]:
    """(bus, parent, branch) in breadth-first order; a root has parent and branch −1."""
    neighbours = Connections(grid).neighbours(in_service)
    seen = [False] * grid.n_buses
    forest = []
    for root in range(grid.n_buses):
        if seen[root]:
            continue
        seen[root] = True
        tree = [(root, -1, -1)]
        for bus, _, _ in tree:
            for far, branch in neighbours[bus]:
                if not seen[far]:
                    seen[far] = True
                    tree.append((far, bus, branch))
        forest += tree
    return forest


def cut_signatures(grid: Grid, in_service: BoolArray) -> list[int]:
    """A bit pattern per branch, such that a set of branches is a cut just when they XOR to 0.

    Each loop has a bit, and a branch carries the bits of the loops through it: a cut crosses every
    loop an even number of times. So a bridge is 0, and two equal patterns split the grid together.
    With more loops than bits each loop gets a random pattern; 256 outages then mimic a cut with
    probability 2⁻¹²⁸.
    """
    forest = _spanning_forest(grid, in_service)
    closing = in_service.copy()
    closing[[branch for _, _, branch in forest if branch >= 0]] = False
    loops = np.flatnonzero(closing).tolist()
    bits = random.Random(0)
    signature = [0] * grid.n_branches
    at_bus = [0] * grid.n_buses
    for loop, branch in enumerate(loops):
        pattern = 1 << loop if len(loops) <= SIGNATURE_BITS else bits.getrandbits(SIGNATURE_BITS)
        signature[branch] = pattern
        at_bus[grid.from_bus[branch]] ^= pattern
        at_bus[grid.to_bus[branch]] ^= pattern
    for bus, parent, branch in reversed(forest):
        if parent >= 0:
            signature[branch] = at_bus[bus]
            at_bus[parent] ^= at_bus[bus]
    return signature


def loop_matrix(grid: Grid, in_service: BoolArray) -> sparse.csr_array:
    """Independent loops by branches: +1 along a branch, −1 against it.

    The grid is rebuilt branch by branch, and each that closes a loop does so by the shortest way
    back, which keeps the matrix sparse. Ties come first, so that the loops among them have rows of
    their own.
    """
    rank = np.argsort([bus for bus, _, _ in _spanning_forest(grid, in_service)])
    ends = rank[grid.from_bus], rank[grid.to_bus]
    ordinary = abs(grid.series_reactance_pu) >= TIE_PU
    order = np.lexsort((-np.minimum(*ends), np.maximum(*ends), ordinary))
    built: list[list[tuple[int, int, int]]] = [[] for _ in range(grid.n_buses)]
    entries: list[tuple[int, int, int]] = []
    loops = 0
    for branch in order[in_service[order]].tolist():
        start = int(grid.from_bus[branch])
        end = int(grid.to_bus[branch])
        came_by = {end: (end, branch, 1)}
        queue = [end] if built[start] else []
        for bus in queue:
            if start in came_by:
                break
            for far, step, sign in built[bus]:
                if far not in came_by:
                    came_by[far] = (bus, step, sign)
                    queue.append(far)
        if start in came_by:
            entries.append((loops, branch, 1))
            bus = start
            while bus != end:
                bus, step, sign = came_by[bus]
                entries.append((loops, step, sign))
            loops += 1
        built[start].append((end, branch, 1))
        built[end].append((start, branch, -1))
    rows, columns, signs = np.array(entries, dtype=np.int64).reshape(-1, 3).T
    return sparse.csr_array((signs.astype(float), (rows, columns)), shape=(loops, grid.n_branches))


def connected_regions(grid: Grid, count: int) -> IntArray:
    """The region of each bus: `count` connected regions, or one per island if there are more.

    Seeds lie as far apart as can be, and the smallest region takes the next bus.
    """
    connections = Connections(grid)
    adjacency = connections.matrix(grid.in_service)
    distance = csgraph.dijkstra(adjacency, indices=0, unweighted=True)
    seeds: list[int] = []
    while len(seeds) < count or np.isinf(distance).any():
        seeds.append(int(np.argmax(distance)))
        distance = csgraph.dijkstra(adjacency, indices=seeds, unweighted=True, min_only=True)
    neighbours = connections.neighbours(grid.in_service)
    region = np.full(grid.n_buses, -1)
    frontier = [[seed] for seed in seeds]
    smallest = [(0, index) for index in range(len(seeds))]
    while smallest:
        size, index = heapq.heappop(smallest)
        while frontier[index]:
            if region[bus := frontier[index].pop(0)] < 0:
                region[bus] = index
                frontier[index] += [far for far, _ in neighbours[bus]]
                heapq.heappush(smallest, (size + 1, index))
                break
    return region


def membership(rows: list[tuple[int, ...]], width: int) -> sparse.csr_array:
    """A matrix with 1 in the columns that each row lists."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], dtype=np.int64)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), width))
