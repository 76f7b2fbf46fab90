"""A grid with some branches open, as a low-rank update of one factorised circuit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, frozen

MAX_RANK = 256
"""Beyond this many outages a fresh factorisation is cheaper than the update."""
_COMPILED_RANK = 5
_COMPILED_SIZE = 3000
"""From so many outages, and so many outages × buses, compiled code beats the update."""


def _uncancelled(signature: int, cuts: dict[int, int]) -> int:
    """Elimination over GF(2): a signature that the earlier ones cancel completes a cut."""
    while pivot := cuts.get(signature.bit_length()):
        signature ^= pivot
    return signature


class Topology:
    """Which branches are in service, the islands that they make, and the flows that follow.

    An open branch acts like a closed one with just the phase shift that stops its flow, so k
    outages cost a k × k solve. Only outages that break a loop need such a shift. One that splits
    an island is left closed in the equations: both sides balance, so it carries nothing anyway.
    """

    def __init__(
        self,
        circuit: Circuit,
        in_service: BoolArray,
        n_islands: int,
        opened: Sequence[int] = (),
        cuts: dict[int, int] | None = None,
        island: IntArray | None = None,
    ) -> None:
        self.circuit = circuit
        self.in_service = frozen(in_service)
        self.n_islands = n_islands
        self.opened = np.array(opened, dtype=np.int64)
        """The outages since the factorisation that broke a loop."""
        self._cuts = cuts or {}
        self._island = island

    @classmethod
    def of(cls, grid: Grid, in_service: BoolArray | None = None) -> Topology:
        """A topology with a factorisation of its own."""
        return cls.on(Circuit(grid, grid.in_service if in_service is None else in_service))

    @classmethod
    def on(cls, circuit: Circuit) -> Topology:
        """That of the circuit itself."""
        island = frozen(circuit.island)
        return cls(circuit, circuit.in_service, int(island.max()) + 1, island=island)

    def without(self, branches: Sequence[int]) -> Topology:
        """This topology after `branches` open."""
        in_service = self.in_service.copy()
        if len(self.opened) + len(branches) > MAX_RANK or self._opens_second_tie(branches):
            in_service[list(branches)] = False
            return Topology.of(self.circuit.grid, in_service)
        opened = self.opened.tolist()
        cuts = dict(self._cuts)
        n_islands = self.n_islands
        for branch in branches:
            if not in_service[branch]:
                continue
            in_service[branch] = False
            if signature := _uncancelled(self.circuit.signatures[branch], cuts):
                cuts[signature.bit_length()] = signature
                opened.append(branch)
            else:
                n_islands += 1
        island = self._island if n_islands == self.n_islands else None
        return Topology(self.circuit, in_service, n_islands, opened, cuts, island)

    def would_split(self, branch: int) -> bool:
        return not _uncancelled(self.circuit.signatures[branch], self._cuts)

    def _opens_second_tie(self, branches: Sequence[int]) -> bool:
        """If two ties shared a loop, the update would be the small difference of huge numbers."""
        ties = self.circuit.ties
        if ties.isdisjoint(branches):
            return False
        return len(ties.intersection([*branches, *self.opened.tolist()])) > 1

    @property
    def island(self) -> IntArray:
        """The island of each bus, from 0."""
        if self._island is None and self._is_worth_compiling:
            from gridcascade.network.flow import union_find

            self._island = frozen(union_find.islands(self.circuit.grid, self.in_service))
        if self._island is None:
            self._island = frozen(self.circuit.connections.islands(self.in_service))
        return self._island

    def by_island(self, per_bus: FloatArray) -> FloatArray:
        """Sum a quantity over each island's buses."""
        return np.asarray(np.bincount(self.island, per_bus, self.n_islands), dtype=float)

    def flow_mw(self, injection_mw: FloatArray) -> FloatArray:
        """Flows, positive from `from_bus` to `to_bus`, for injections that balance by island."""
        if self._is_worth_compiling and not self.circuit.has_stiff:
            from gridcascade.network.flow import star_mesh

            flow_mw = star_mesh.flow_mw(self.circuit.grid, self.in_service, injection_mw)
            if flow_mw is not None:
                return flow_mw
        return Equations(self).flow_mw(injection_mw)

    @property
    def _is_worth_compiling(self) -> bool:
        rank = len(self.opened)
        return rank >= _COMPILED_RANK and rank * self.circuit.size >= _COMPILED_SIZE


class Equations:
    """A topology's rank-k update, kept apart because it is too large to store with every state."""

    def __init__(self, topology: Topology) -> None:
        self._circuit = circuit = topology.circuit
        self._opened = topology.opened
        self.in_service = topology.in_service
        self.susceptance = circuit.susceptance
        self._out = ~topology.in_service
        if not len(self._opened):
            return
        self._responses = circuit.responses(self._opened)
        coupling = circuit.read(self._responses, self._opened)
        coupling.flat[:: len(coupling) + 1] -= circuit.susceptance[self._opened]
        *self._factors, failed = lapack.dgetrf(coupling)
        if failed:
            raise circuit.singular()

    def _shifts(self, flow_mw: FloatArray) -> FloatArray:
        """The phase shifts in the opened branches that cancel `flow_mw` in them."""
        return np.asarray(lapack.dgetrs(*self._factors, -flow_mw)[0])

    def flow_mw(self, injection_mw: FloatArray) -> FloatArray:
        flow = self._circuit.flow_mw(injection_mw)
        if len(self._opened):
            flow += self._circuit.read(self._shifts(flow[self._opened]) @ self._responses)
        flow[self._out] = 0.0
        return flow

    def change_of_responses(self) -> tuple[FloatArray, FloatArray]:
        """U and V: the outages add (Uᵀ V)_lk to the flow in l under a unit phase shift in k."""
        if not len(self._opened):
            none = np.empty((0, len(self._out)))
            return none, none
        flows = self._circuit.read(self._responses)
        return flows, self._shifts(flows)

    def ptdf(self, branches: IntArray) -> FloatArray:
        """Flow in each of `branches` per MW injected at each bus, for balanced injections."""
        return self.responses(branches)[:, : self._circuit.grid.n_buses]

    def responses(self, branches: IntArray) -> FloatArray:
        """These three are as a `Circuit` of this topology would give them, with no new factors."""
        rows = self._circuit.responses(branches)
        if len(self._opened) and len(branches):
            rows += self._shifts(self._circuit.read(self._responses, branches)).T @ self._responses
        return rows

    many_responses = responses

    def read(self, unknowns: FloatArray) -> FloatArray:
        return self._circuit.read(unknowns) * self.in_service
