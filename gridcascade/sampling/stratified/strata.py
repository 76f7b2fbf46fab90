"""Every event with its first misoperations, as `Forcing` sorts cascades; and what is near what."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridcascade.models.reliability.failures import Failures
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.graph import cut_signatures, membership
from gridcascade.network.grid import Grid
from gridcascade.randomness.forcing import HOLDS
from gridcascade.support.arrays import FloatArray, IntArray

_LEAST_CHANCE = 0.01
_LARGE_UNIT, _MOST_LARGE_UNITS = 0.3, 30


class Strata:
    """They go by entry: no misoperation; then each neighbour's, alone and with another after it."""

    def __init__(self, grid: Grid, failures: Failures, p: FloatArray) -> None:
        self._grid = grid
        self._failures = failures
        self._ends = abs(incidence_matrix(grid))
        self.lost = membership([event.branches for event in failures.events], grid.n_branches)
        """Entries by their branches."""
        can_fire = sparse.diags_array((grid.in_service & (p > 0)).astype(float))
        beside = (self.lost @ self._ends @ self._ends.T @ can_fire) > 0
        self.listed = sparse.csr_array(beside > (self.lost > 0)).sorted_indices()
        """Entries by the branches whose relays they expose."""

        counts = 1 + 2 * np.diff(self.listed.indptr).astype(np.int64)
        self.starts: IntArray = counts.cumsum() - counts
        """Each entry's first sort."""
        self.mode: IntArray = np.arange(len(counts)).repeat(counts)
        place = np.arange(len(self.mode)) - self.starts[self.mode]
        self.first: IntArray = np.full(len(place), HOLDS)
        self.first[place > 0] = self.listed.indices.repeat(2)
        self.goes_on = (place > 0) & (place % 2 == 0)

        holds = np.maximum(1 - self.listed @ p, _LEAST_CHANCE)[self.mode]
        next_fires = (self._ends @ (self._ends.T @ p) / 2).clip(_LEAST_CHANCE, 1)[self.first]
        fires = p[self.first] * np.where(self.goes_on, next_fires, 1.0)
        self.chance: FloatArray = np.where(place > 0, fires, holds)
        """Roughly, of each sort, given its entry's failure. It is never 0."""
        sizes = failures.capacity_mw * ~failures.has_branches
        largest = np.argsort(-sizes, kind="stable")[:_MOST_LARGE_UNITS]
        self.large_units: IntArray = largest[sizes[largest] > _LARGE_UNIT * sizes.max()]
        """The entries whose loss is felt all over the grid."""
        self._near: dict[int, IntArray] = {}

    def listed_for(self, mode: int) -> list[int]:
        start, stop = self.listed.indptr[mode : mode + 2]
        return list(self.listed.indices[start:stop].tolist())

    def of_modes(self, modes: IntArray) -> IntArray:
        counts = np.append(self.starts[1:], len(self.mode))[modes] - self.starts[modes]
        offsets = self.starts[modes] - (counts.cumsum() - counts)
        return np.asarray(np.arange(counts.sum()) + offsets.repeat(counts))

    def near(self, mode: int) -> IntArray:
        """The others within a branch of its own, those that make a cut with it, and large units."""
        if mode not in self._near:
            self._near[mode] = self.near_branches(self._failures.events[mode].branches, mode)
        return self._near[mode]

    def near_branches(self, branches: tuple[int, ...], but: int = -1) -> IntArray:
        reach = self._modes_by_branch
        rows = [reach.indices[reach.indptr[b] : reach.indptr[b + 1]] for b in branches]
        found = np.unique(np.concatenate([self.large_units, *rows])) if rows else np.empty(0, int)
        return np.asarray(found[found != but])

    @cached_property
    def by_place(self) -> IntArray:
        """The sorts, in the order of the bus at which each is likeliest to lose load."""
        grid = self._grid
        ends = np.column_stack([grid.from_bus, grid.to_bus])
        degree = np.bincount(ends[grid.in_service].ravel(), minlength=grid.n_buses)
        lost = self.lost @ self._ends
        left = sparse.csr_array(lost.multiply(1 / degree.clip(1)))
        place = np.asarray(left.argmax(axis=1))[self.mode]
        is_bus = np.array([bool(event.buses) for event in self._failures.events])
        paired = np.flatnonzero((self.first != HOLDS) & ~is_bus[self.mode])
        start, end = ends[self.first[paired]].T
        if len(paired):
            place[paired] = np.where(lost[self.mode[paired], start] > 0, start, end)
        return np.argsort(place, kind="stable")

    @cached_property
    def touched(self) -> sparse.csr_array:
        """Entries by the buses at which they take something away."""
        grid = self._grid
        at_units = [tuple(grid.unit_bus[list(e.units)].tolist()) for e in self._failures.events]
        return sparse.csr_array(self.lost @ self._ends + membership(at_units, grid.n_buses))

    @cached_property
    def in_series(self) -> sparse.csr_array:
        """Branches by the branches with which they make a cut, themselves included."""
        grid = self._grid
        groups: dict[int, int] = {}
        rows: list[tuple[int, ...]] = [
            (groups.setdefault(signature, len(groups)),) if signature else ()
            for signature in cut_signatures(grid, grid.in_service)
        ]
        members = membership(rows, len(groups) + 1)
        return sparse.csr_array(members @ members.T)

    @cached_property
    def _modes_by_branch(self) -> sparse.csr_array:
        within_a_branch = self._ends @ (self._ends.T @ self._ends)
        return sparse.csr_array(within_a_branch @ self.touched.T + self.in_series @ self.lost.T)
