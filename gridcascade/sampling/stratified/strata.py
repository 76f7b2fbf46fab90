"""The strata of the cascades from a base case, and which outage modes are near each other.

A stratum is an outage mode together with what the exposed relays do first (see
`randomness/forcing.py`). A mode that exposes the relays of m branches has 1 + 2 m strata: no relay
misoperates; or one of the m is the first to do so, and the next draw trips nothing, or something.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridcascade.models.reliability.failures import Failures
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.graph import cut_signatures, membership
from gridcascade.network.grid import Grid
from gridcascade.randomness.forcing import HOLDS
from gridcascade.support.arrays import FloatArray, IntArray

_LEAST_PROBABILITY = 0.01
_LARGE_UNIT, _MOST_LARGE_UNITS = 0.3, 30
"""A generator is large from this share of the largest, and at most so many count as large."""


class Strata:
    """All strata, ordered by mode. `p` is the probability of misoperation, by branch."""

    def __init__(self, grid: Grid, failures: Failures, p: FloatArray) -> None:
        self._grid = grid
        self._failures = failures
        self._ends = abs(incidence_matrix(grid))
        self.lost = membership([event.branches for event in failures.events], grid.n_branches)
        """By mode and branch, whether the mode takes the branch out."""
        can_fire = sparse.diags_array((grid.in_service & (p > 0)).astype(float))
        beside = (self.lost @ self._ends @ self._ends.T @ can_fire) > 0
        self.exposed = sparse.csr_array(beside > (self.lost > 0)).sorted_indices()
        """By mode and branch, whether the mode exposes the branch's relays."""

        counts = 1 + 2 * np.diff(self.exposed.indptr).astype(np.int64)
        self.starts: IntArray = counts.cumsum() - counts
        """By mode, its first stratum, in which no relay misoperates."""
        self.mode: IntArray = np.arange(len(counts)).repeat(counts)
        """By stratum, its outage mode."""
        place = np.arange(len(self.mode)) - self.starts[self.mode]
        self.first: IntArray = np.full(len(place), HOLDS)
        """By stratum, the branch whose relay is the first to misoperate, or `HOLDS`."""
        self.first[place > 0] = self.exposed.indices.repeat(2)
        self.goes_on = (place > 0) & (place % 2 == 0)
        """By stratum, whether the draw after that misoperation trips something too."""

        holds = np.maximum(1 - self.exposed @ p, _LEAST_PROBABILITY)[self.mode]
        next_fires = (self._ends @ (self._ends.T @ p) / 2).clip(_LEAST_PROBABILITY, 1)[self.first]
        fires = p[self.first] * np.where(self.goes_on, next_fires, 1.0)
        self.rough_probability: FloatArray = np.where(place > 0, fires, holds)
        """By stratum, a guess at its probability given its mode's failure. It is never 0."""
        sizes = failures.capacity_mw * ~failures.has_branches
        largest = np.argsort(-sizes, kind="stable")[:_MOST_LARGE_UNITS]
        self.large_units: IntArray = largest[sizes[largest] > _LARGE_UNIT * sizes.max()]
        """The modes of the large generators, whose loss changes flows all over the grid."""
        self._near: dict[int, IntArray] = {}

    def exposed_by(self, mode: int) -> list[int]:
        start, stop = self.exposed.indptr[mode : mode + 2]
        return list(self.exposed.indices[start:stop].tolist())

    def of_modes(self, modes: IntArray) -> IntArray:
        """Return all the strata of these modes."""
        counts = np.append(self.starts[1:], len(self.mode))[modes] - self.starts[modes]
        offsets = self.starts[modes] - (counts.cumsum() - counts)
        return np.asarray(np.arange(counts.sum()) + offsets.repeat(counts))

    def near(self, mode: int) -> IntArray:
        """Return the other modes whose failure is more dangerous while `mode` is out.

        They are the modes within one branch of its branches, those that form a cut set with one of
        its branches, and the large generators. A mode without branches has none.
        """
        if mode not in self._near:
            self._near[mode] = self._near_branches(self._failures.events[mode].branches, mode)
        return self._near[mode]

    def _near_branches(self, branches: tuple[int, ...], but: int) -> IntArray:
        reach = self._modes_by_branch
        rows = [reach.indices[reach.indptr[b] : reach.indptr[b + 1]] for b in branches]
        found = np.unique(np.concatenate([self.large_units, *rows])) if rows else np.empty(0, int)
        return np.asarray(found[found != but])

    @cached_property
    def by_bus(self) -> IntArray:
        """The strata, ordered by the bus at which each is likeliest to lose load."""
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
        """By mode and bus, whether the mode takes out a branch or a generator at the bus."""
        grid = self._grid
        at_units = [tuple(grid.unit_bus[list(e.units)].tolist()) for e in self._failures.events]
        return sparse.csr_array(self.lost @ self._ends + membership(at_units, grid.n_buses))

    @cached_property
    def in_series(self) -> sparse.csr_array:
        """By branch and branch, whether the two form a cut set or are the same branch."""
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
