"""Opening branches one at a time in a reduced mesh, and closing them all again. Compiled.

A branch that parts two islands is left closed in the equations: both sides balance, so it carries
nothing anyway. Any other is taken out of the factors by a rank-one update (Gill, Golub, Murray and
Saunders, 1974, method C1), which touches only the buses that are eliminated after its ends and
depend on them: a few dozen of thousands.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridcascade.network.flow.star_mesh import (
    Mesh,
    Reduced,
    fill_flows,
    is_balanced,
    mesh_of,
    reduce,
    solve,
    take_flows,
)
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, Indices, IntArray
from gridcascade.support.machine_code import entry, in_place, merged

_signed: Any = np.int64
_MOST_SUSCEPTANCE = 1e6
"""A stiffer branch would take all precision with it when it opens."""


class Wiring(NamedTuple):
    """What no outage changes. Buses are numbered as in the mesh."""

    mesh: Mesh
    step_of_edge: Indices
    """Where each edge stands in `mesh.back`."""
    starts: Indices
    branch: Indices
    other_end: Indices
    """The branches at bus k are those from starts[k] to starts[k + 1]."""
    place: IntArray
    """Of each of the grid's buses in the mesh."""


class Network(NamedTuple):
    in_service: BoolArray
    factors: Reduced
    """Its `island` is kept up to date; its count of them is not."""
    push_mw: FloatArray
    """The injections that act like the phase shifters."""


class Scratch(NamedTuple):
    vector: FloatArray
    """All 0 between updates."""
    reached: IntArray
    queues: IntArray
    searches: IntArray
    """One number, which counts them, so that `reached` need not be cleared."""

    @classmethod
    def of(cls, buses: int) -> "Scratch":
        reached, queues = np.zeros(buses, np.int64), np.zeros((2, buses), np.int64)
        return cls(np.zeros(buses), reached, queues, np.zeros(1, np.int64))


@lru_cache(2)
def wiring_of(grid: Grid) -> Wiring:
    mesh, place = mesh_of(grid)
    mesh = mesh._replace(susceptance=mesh.susceptance.clip(-_MOST_SUSCEPTANCE, _MOST_SUSCEPTANCE))
    ends = np.concatenate([mesh.from_bus, mesh.to_bus])
    order = np.argsort(ends, kind="stable")
    return Wiring(
        mesh=mesh,
        step_of_edge=np.argsort(mesh.back).astype(np.uint32),
        starts=ends[order].searchsorted(np.arange(grid.n_buses + 1)).astype(np.uint32),
        branch=(order % grid.n_branches).astype(np.uint32),
        other_end=np.concatenate([mesh.to_bus, mesh.from_bus])[order],
        place=place,
    )


def network_of(topology: Topology) -> Network:
    wiring = wiring_of(topology.circuit.grid)
    in_service = topology.in_service.copy()
    push_mw = np.zeros(len(wiring.place))
    factors = _factorised(wiring.mesh, in_service, push_mw)
    factors.island[wiring.place] = topology.island
    return Network(in_service, factors._replace(n_islands=topology.n_islands), push_mw)


@entry
def _factorised(mesh: Mesh, in_service: BoolArray, push_mw: FloatArray) -> Reduced:
    flow_mw = np.zeros(len(in_service))
    fill_flows(mesh, in_service, push_mw, flow_mw)
    take_flows(mesh, flow_mw, push_mw)
    return reduce(mesh, in_service)


def copied(network: Network) -> Network:
    share, back_share, reactance, island, count = network.factors
    factors = Reduced(share.copy(), back_share.copy(), reactance.copy(), island.copy(), count)
    return Network(network.in_service.copy(), factors, network.push_mw.copy())


@in_place
def open_branch(
    wiring: Wiring, network: Network, scratch: Scratch, branch: int, n_islands: int
) -> int:
    """Returns the number of islands, which it is given as it was."""
    mesh = wiring.mesh
    start, end = _signed(mesh.from_bus[branch]), _signed(mesh.to_bus[branch])
    was_closed = network.in_service[branch]
    network.in_service[branch] = False
    if not was_closed or start == end:
        return n_islands
    if _parts(wiring, network, scratch, start, end, n_islands):
        return n_islands + 1
    susceptance = mesh.susceptance[branch]
    network.push_mw[start] -= susceptance * mesh.shift[branch]
    network.push_mw[end] += susceptance * mesh.shift[branch]
    scratch.vector[start] = 1.0
    scratch.vector[end] = -1.0
    _update(wiring, network.factors, scratch.vector, min(start, end), -susceptance)
    return n_islands


@merged
def _parts(
    wiring: Wiring, network: Network, scratch: Scratch, start: int, end: int, new_island: int
) -> bool:
    """Search from both buses in turn. If one side runs out first, it is the new island."""
    reached, queues = scratch.reached, scratch.queues
    scratch.searches[0] += 2
    mark = scratch.searches[0]
    queues[0, 0], queues[1, 0] = start, end
    reached[start], reached[end] = mark, mark + 1
    side, done, found, other_done, other_found = 0, 0, 1, 0, 1
    while done < found:
        bus = queues[side, done]
        for at in range(wiring.starts[bus], wiring.starts[bus + 1]):
            neighbour = wiring.other_end[at]
            if not network.in_service[wiring.branch[at]] or reached[neighbour] == mark + side:
                continue
            if reached[neighbour] >= mark:
                return False
            reached[neighbour] = mark + side
            queues[side, found] = neighbour
            found += 1
        side, done, found, other_done, other_found = (
            1 - side,
            other_done,
            other_found,
            done + 1,
            found,
        )
    for at in range(found):
        network.factors.island[queues[side, at]] = new_island
    return True


@merged
def _update(wiring: Wiring, factors: Reduced, w: FloatArray, bus: int, alpha: float) -> None:
    """L D Lᵀ += α w wᵀ, where L holds the negatives of the shares and D is 1 / reactance."""
    starts, later = wiring.mesh.starts, wiring.mesh.later
    while True:
        p = w[bus]
        w[bus] = 0.0
        if p != 0 and factors.reactance[bus] != 0:
            before = 1 / factors.reactance[bus]
            factors.reactance[bus] = 1 / (before + alpha * p * p)
            beta = alpha * p * factors.reactance[bus]
            alpha *= before * factors.reactance[bus]
            for edge in range(starts[bus], starts[bus + 1]):
                w[later[edge]] += p * factors.share[edge]
                factors.share[edge] -= beta * w[later[edge]]
                factors.back_share[wiring.step_of_edge[edge]] = factors.share[edge]
        if starts[bus] == starts[bus + 1]:
            return
        bus = _signed(later[starts[bus]])


@in_place
def close_again(wiring: Wiring, network: Network, intact: Network, branch: int) -> None:
    """Undo all that opening it may have changed, but for the islands."""
    mesh = wiring.mesh
    factors, were = network.factors, intact.factors
    start, end = mesh.from_bus[branch], mesh.to_bus[branch]
    network.in_service[branch] = intact.in_service[branch]
    network.push_mw[start] = intact.push_mw[start]
    network.push_mw[end] = intact.push_mw[end]
    bus = _signed(min(start, end))
    while True:
        factors.reactance[bus] = were.reactance[bus]
        for edge in range(mesh.starts[bus], mesh.starts[bus + 1]):
            factors.share[edge] = were.share[edge]
            factors.back_share[wiring.step_of_edge[edge]] = were.share[edge]
        if mesh.starts[bus] == mesh.starts[bus + 1]:
            return
        bus = _signed(mesh.later[mesh.starts[bus]])


@in_place
def find_flows(
    wiring: Wiring, network: Network, injection_mw: FloatArray, angle: FloatArray, flow: FloatArray
) -> None:
    for bus in range(len(angle)):
        angle[bus] = injection_mw[bus] + network.push_mw[bus]
    solve(wiring.mesh, network.factors, angle)
    fill_flows(wiring.mesh, network.in_service, angle, flow)


@in_place
def flows_balance(
    wiring: Wiring, injection_mw: FloatArray, flow: FloatArray, left_mw: FloatArray
) -> bool:
    """They do not if the updates have lost their precision."""
    for bus in range(len(left_mw)):
        left_mw[bus] = injection_mw[bus]
    take_flows(wiring.mesh, flow, left_mw)
    return is_balanced(left_mw)
