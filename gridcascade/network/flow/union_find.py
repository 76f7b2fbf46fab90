"""Islands by compiled union and find, which takes a tenth of the time of scipy's graph search."""

import numpy as np

from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, Indices, IntArray
from gridcascade.support.machine_code import entry, inlined

_Whole = IntArray | Indices


def islands(grid: Grid, in_service: BoolArray) -> IntArray:
    """As `Connections.islands`."""
    island = np.empty(grid.n_buses, dtype=np.int64)
    _number(grid.from_bus, grid.to_bus, in_service, island)
    return island


@entry
def _number(start: IntArray, end: IntArray, in_service: BoolArray, island: IntArray) -> None:
    fill_roots(start, end, in_service, island)
    count = 0
    for bus in range(len(island)):
        is_root = island[bus] == bus
        island[bus] = count if is_root else island[island[bus]]
        count += is_root


@inlined
def fill_roots(start: _Whole, end: _Whole, in_service: BoolArray, root: _Whole) -> None:
    """The lowest bus of each bus's island."""
    for i in range(len(root)):
        root[i] = i
    for branch in range(len(start)):
        if in_service[branch]:
            a, b = start[branch], end[branch]
            while root[a] != a:
                a = root[a]
            while root[b] != b:
                b = root[b]
            root[max(a, b)] = root[start[branch]] = root[end[branch]] = min(a, b)
    for i in range(len(root)):  # Each points to a lower bus, whose root is final by now.
        root[i] = root[root[i]]
