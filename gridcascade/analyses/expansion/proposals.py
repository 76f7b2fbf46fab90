"""Projects proposed from where a year's risk is. A stake is the MW a year that one may save."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridcascade.formats.planning.projects import Change
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.geography import branches_by_bus, bus_kv, distance_km, is_transformer
from gridcascade.network.graph import cut_signatures
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, bus_label
from gridcascade.runs.groups import Blackouts
from gridcascade.sampling.floor import usual_demands_mw
from gridcascade.support.arrays import BoolArray, FloatArray

UPRATE = 1.5
_DOUBLE_SAVES, _UPRATE_SAVES, _TWIN_SAVES = 0.8, 0.6, 0.9
"""Rough shares of a stake, which only order the candidates."""
_MOST_NEIGHBOURS = 2


class _Proposal(NamedTuple):
    stake: float
    change: Change


def proposals(
    settled: OnGrid, loading: float, blackouts: Blackouts, rating_mw: FloatArray, count: int
) -> list[Change]:
    failures = settled.failures
    assert failures
    by_mode = np.zeros(len(failures.modes))
    np.add.at(by_mode, blackouts.modes, blackouts.shed_mw_per_year)
    found = [
        *_double_buses(settled, by_mode, count),
        *_second_circuits(settled, by_mode, count),
        *_ties(settled, loading, blackouts, count),
        *_uprates(settled.grid, blackouts.blame("overload") * np.isfinite(rating_mw), count),
    ]
    by_name = {p.change.project: p for p in sorted(found, key=lambda p: p.stake)}
    return [p.change for p in sorted(by_name.values(), key=lambda p: -p.stake)[:count]]


def _largest(stake: FloatArray, count: int) -> list[int]:
    order = np.argsort(-stake, kind="stable")[:count]
    return list(order[stake[order] > 0].tolist())


def _about(mw: float) -> str:
    return f"about {float(f'{mw:.2g}'):,g} MW a year"


def _ends(grid: Grid, start: int, end: int) -> str:
    return f"{grid.bus_id[start]}-{grid.bus_id[end]}"


def _double_buses(settled: OnGrid, by_mode: FloatArray, count: int) -> Iterator[_Proposal]:
    grid, failures = settled.grid, settled.failures
    assert failures
    stake = np.zeros(grid.n_buses)
    for event, mw in zip(failures.events, by_mode.tolist(), strict=True):
        stake[list(event.buses)] += mw * (len(event.buses) == 1)
    for bus in _largest(stake, count):
        reason = f"The loss of {bus_label(grid, bus)} costs {_about(stake[bus])}."
        element = f"bus {grid.bus_id[bus]}"
        change = Change(f"double {element}", "double bus", element, reason=reason)
        yield _Proposal(_DOUBLE_SAVES * stake[bus], change)


def _is_bridge(grid: Grid) -> BoolArray:
    is_alone = np.array([not mark for mark in cut_signatures(grid, grid.in_service)])
    return np.asarray(is_alone & grid.in_service)


def _second_circuits(settled: OnGrid, by_mode: FloatArray, count: int) -> Iterator[_Proposal]:
    grid, failures = settled.grid, settled.failures
    assert failures
    stake = np.zeros(grid.n_branches)
    for event, mw in zip(failures.events, by_mode.tolist(), strict=True):
        stake[list(event.branches)] += mw * (len(event.branches) == 1 and not event.buses)
    is_bridge = _is_bridge(grid)
    stake_saved = stake * np.where(is_bridge, _TWIN_SAVES, _UPRATE_SAVES)
    for branch in _largest(stake_saved, count):
        only = ", an only feed," * bool(is_bridge[branch])
        reason = f"The loss of {branch_label(grid, branch)}{only} costs {_about(stake[branch])}."
        ends = _ends(grid, grid.from_bus[branch], grid.to_bus[branch])
        change = Change(
            f"second circuit {ends}", "add branch", ends, str(branch + 1), reason=reason
        )
        yield _Proposal(stake_saved[branch], change)


def _ties(settled: OnGrid, loading: float, blackouts: Blackouts, count: int) -> Iterator[_Proposal]:
    """From a bus with few neighbours, or behind an only feed, to the nearest of the meshed grid."""
    grid, failures = settled.grid, settled.failures
    assert failures
    demand_mw = usual_demands_mw(settled, loading).mean(axis=0).clip(0)
    stake = blackouts.by("bus").shed_mw_per_year.to_numpy().copy()
    for event, per_year in zip(failures.events, failures.frequency.tolist(), strict=True):
        stake[list(event.buses)] -= per_year * demand_mw[list(event.buses)]  # No tie saves that.
    graph = _graph(grid, grid.in_service)
    piece = csgraph.connected_components(_graph(grid, grid.in_service & ~_is_bridge(grid)))[1]
    is_meshed = piece == np.bincount(piece).argmax()
    stake *= ~is_meshed | (np.diff(graph.indptr) <= _MOST_NEIGHBOURS)
    kv, at_bus, is_line = bus_kv(grid), branches_by_bus(grid), ~is_transformer(grid)
    lines = np.flatnonzero(is_line & grid.in_service)
    for bus in _largest(stake, count):
        hops = csgraph.dijkstra(graph, indices=bus, unweighted=True)
        away = hops
        if len(grid.latitude) and np.isfinite(grid.latitude[bus]):
            away = distance_km(grid, grid.latitude[bus], grid.longitude[bus], np.arange(len(kv)))
        away = np.where(is_meshed & (hops > 1) & (kv == kv[bus]) & ~np.isnan(away), away, np.inf)
        alike = lines[kv[grid.from_bus[lines]] == kv[bus]]
        if np.isfinite(away).any() and len(alike):
            own = [branch for branch in at_bus[bus] if is_line[branch]]
            like = own[0] if own else alike[hops[grid.from_bus[alike]].argmin()]
            other = int(away.argmin())
            reason = (
                f"When its feeds fail, {bus_label(grid, bus)} loses {_about(stake[bus])}; "
                f"{bus_label(grid, other)} is the nearest other source."
            )
            ends = _ends(grid, bus, other)
            change = Change(f"tie {ends}", "add branch", ends, str(like + 1), reason=reason)
            yield _Proposal(stake[bus], change)


def _graph(grid: Grid, closed: BoolArray) -> sparse.csr_array:
    ends = grid.from_bus[closed], grid.to_bus[closed]
    one_way = sparse.csr_array((np.ones(closed.sum()), ends), (grid.n_buses, grid.n_buses))
    return sparse.csr_array(one_way + one_way.T)


def _uprates(grid: Grid, stake: FloatArray, count: int) -> Iterator[_Proposal]:
    for branch in _largest(stake, count):
        reason = (
            f"In blackouts of {_about(stake[branch])}, the first to trip on overload is "
            f"{branch_label(grid, branch)}."
        )
        yield _Proposal(_UPRATE_SAVES * stake[branch], uprating(grid, branch, UPRATE, reason))


def uprating(grid: Grid, branch: int, factor: float, reason: str = "") -> Change:
    name = f"uprate {branch + 1} ({grid.branch_name[branch]})"
    return Change(name, "uprate", str(branch + 1), factor=factor, reason=reason)
