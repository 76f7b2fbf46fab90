"""DC flow on a large grid by compiled star-mesh elimination, afresh for each topology.

Taking bus k out of the network joins each two of its neighbours i and j by the susceptance

    w_ki · w_kj / W_k,     W_k = Σ_i w_ki,

and hands each neighbour the share w_ki / W_k of k's injection. That is the L D Lᵀ factorisation of
the B matrix, with no subtraction in it. A bus that has no neighbour left is the last of its island,
and its angle is 0. In a good order a power grid gains few new branches, so all this takes about as
long as three solves.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.flow.elimination import elimination
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, Indices, IntArray
from gridcascade.support.machine_code import compiled, entry, merged

_BALANCED_MW = 1e-6


class Mesh(NamedTuple):
    """Buses are numbered in the order of elimination. An edge is a branch, or one that arises."""

    starts: Indices
    """Where each bus's edges to later buses begin."""
    later: Indices
    back: Indices
    back_from: Indices
    back_to: Indices
    """The edges from the last bus down, and their ends. No step then waits for the one before."""
    edge_of_branch: Indices
    from_bus: Indices
    to_bus: Indices
    susceptance: FloatArray
    shift: FloatArray


class Reduced(NamedTuple):
    share: FloatArray
    back_share: FloatArray
    """By edge, in both orders."""
    reactance: FloatArray
    """1 / W by bus; 0 for the last of an island."""
    island: IntArray
    n_islands: int


@lru_cache(2)
def mesh_of(grid: Grid) -> tuple[Mesh, IntArray]:
    """And each of the grid's buses' place in it."""
    order, factor = elimination(sparse.csc_array(abs(incidence_matrix(grid)).T))
    place = np.argsort(order)
    edges = sparse.csr_array(factor.T).sorted_indices()
    earlier = np.repeat(np.arange(grid.n_buses), np.diff(edges.indptr))
    start, end = place[grid.from_bus], place[grid.to_bus]
    wanted = np.minimum(start, end) * grid.n_buses + np.maximum(start, end)
    edge = np.searchsorted(earlier * grid.n_buses + edges.indices, wanted)
    edge[start == end] = edges.nnz  # A spare one, which leads nowhere.
    back = np.argsort(-edges.indices, kind="stable")
    mesh = Mesh(
        starts=edges.indptr.astype(np.uint32),
        later=edges.indices.astype(np.uint32),
        back=back.astype(np.uint32),
        back_from=edges.indices[back].astype(np.uint32),
        back_to=earlier[back].astype(np.uint32),
        edge_of_branch=edge.astype(np.uint32),
        from_bus=start.astype(np.uint32),
        to_bus=end.astype(np.uint32),
        susceptance=1 / grid.series_reactance_pu,
        shift=grid.shift_rad * grid.base_mva,
    )
    return mesh, place


def flow_mw(grid: Grid, in_service: BoolArray, injection_mw: FloatArray) -> FloatArray | None:
    """None if the flows do not balance at every bus, as when reactances nearly cancel."""
    mesh, place = mesh_of(grid)
    flow = np.zeros(grid.n_branches)
    return flow if _balanced_flows(mesh, place, in_service, injection_mw, flow) else None


@entry
def _balanced_flows(
    mesh: Mesh, place: IntArray, in_service: BoolArray, injection: FloatArray, flow: FloatArray
) -> bool:
    angle = np.zeros(len(place))
    left = np.zeros(len(place))
    fill_flows(mesh, in_service, angle, flow)
    take_flows(mesh, flow, angle)  # Phase shifters act like these injections.
    for bus in range(len(place)):
        angle[place[bus]] += injection[bus]
        left[place[bus]] = injection[bus]
    solve(mesh, reduce(mesh, in_service), angle)
    fill_flows(mesh, in_service, angle, flow)
    take_flows(mesh, flow, left)
    return is_balanced(left)


@merged
def is_balanced(left_mw: FloatArray) -> bool:
    balanced = 0
    for bus in range(len(left_mw)):
        balanced += abs(left_mw[bus]) < _BALANCED_MW
    return balanced == len(left_mw)


@compiled
def reduce(mesh: Mesh, in_service: BoolArray) -> Reduced:
    starts, later = mesh.starts, mesh.later
    buses = len(starts) - 1
    w = np.zeros(len(later) + 1)
    for branch in range(len(in_service)):
        w[mesh.edge_of_branch[branch]] += mesh.susceptance[branch] * in_service[branch]
    reactance = np.zeros(buses)
    island = np.zeros(buses, np.int64)
    for k in range(buses):
        total = 0.0
        for edge in range(starts[k], starts[k + 1]):
            total += w[edge]
            if w[edge] != 0:
                island[k] = later[edge]  # For now, a neighbour.
        if total == 0:
            continue
        reactance[k] = 1 / total
        for edge in range(starts[k], starts[k + 1]):
            w[edge] /= total
            joining = starts[later[edge]]
            for other in range(edge + np.uint32(1), starts[k + 1]):
                while later[joining] != later[other]:
                    joining += np.uint32(1)
                w[joining] += w[edge] * w[other]
    count = 0
    for k in range(buses - 1, -1, -1):
        is_last = reactance[k] == 0
        island[k] = count if is_last else island[island[k]]
        count += is_last
    back_share = np.zeros(len(later))
    for step in range(len(later)):
        back_share[step] = w[mesh.back[step]]
    return Reduced(w, back_share, reactance, island, count)


@merged
def solve(mesh: Mesh, reduced: Reduced, y: FloatArray) -> None:
    """From injections to angles: hand them on as the buses go, then put the buses back."""
    starts, later, share = mesh.starts, mesh.later, reduced.share
    for k in range(len(y)):
        if y[k] != 0:
            for edge in range(starts[k], starts[k + 1]):
                y[later[edge]] += share[edge] * y[k]
            y[k] *= reduced.reactance[k]
    for step in range(len(later)):
        y[mesh.back_to[step]] += reduced.back_share[step] * y[mesh.back_from[step]]


@merged
def fill_flows(mesh: Mesh, in_service: BoolArray, angle: FloatArray, flow: FloatArray) -> None:
    for branch in range(len(flow)):
        across = angle[mesh.from_bus[branch]] - angle[mesh.to_bus[branch]] - mesh.shift[branch]
        flow[branch] = mesh.susceptance[branch] * in_service[branch] * across


@merged
def take_flows(mesh: Mesh, flow: FloatArray, injection: FloatArray) -> None:
    """Leave at each bus what these flows do not carry away."""
    for branch in range(len(flow)):
        injection[mesh.from_bus[branch]] -= flow[branch]
        injection[mesh.to_bus[branch]] += flow[branch]
