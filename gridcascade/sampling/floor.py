"""What topology alone proves of a year: load that is cut off from enough capacity is lost.

It sums over each event, alone and with one further branch out: by a misoperation beside it, or for
repair. That leaves out rarer ways to be cut off, and everything that cascades.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.events import Event
from gridcascade.network.geography import branches_by_bus
from gridcascade.network.graph import Connections, cut_signatures
from gridcascade.network.grid import Grid
from gridcascade.stats.yearly_risk import Floor
from gridcascade.support.arrays import FloatArray

_HOURS = 48
"""So many, evenly spread by demand, stand for all."""
_MOST_BUSES = 60
"""A larger piece is taken to look after itself."""


class _Case(NamedTuple):
    event: Event
    opened: frozenset[int]
    per_year: float


def floor_of(settled: OnGrid, loading: float) -> Floor:
    demand_mw = usual_demands_mw(settled, loading)
    pieces = _Pieces(settled.grid, demand_mw.T.copy())
    found = [(pieces.lost_mw(case), case.per_year) for case in _cases(settled)]
    shed_mw = np.array([mw for mw, _ in found]).ravel()
    share = np.array([rate for _, rate in found]) / (settled.events_per_year or 1.0)
    return Floor(shed_mw, share.repeat(len(demand_mw)) / len(demand_mw))


def cut_off_mw(settled: OnGrid, loading: float, supply_share: float = 1.0) -> FloatArray:
    """By entry: the mean load that is cut off while it alone is out, if units give that share."""
    grid, failures = settled.grid, settled.failures
    assert failures
    pieces = _Pieces(grid, usual_demands_mw(settled, loading).T.copy(), supply_share)
    signatures = cut_signatures(grid, grid.in_service)

    def mean_mw(event: Event) -> float:
        parts = len(_basis([signatures[b] for b in event.branches])) < len(event.branches)
        case = _Case(event, frozenset(event.branches), 0.0)
        return float(pieces.lost_mw(case).mean()) if parts or event.buses else 0.0

    return np.array(list(map(mean_mw, failures.events)))


def usual_demands_mw(settled: OnGrid, loading: float) -> FloatArray:
    """By hour and bus, for a few hours that stand for all."""
    hours = settled.hours
    if not hours:
        return loading * settled.grid.demand_mw[None]
    order = np.argsort(hours.total_demand_mw, kind="stable")
    places = hours.probability[order].cumsum().searchsorted((np.arange(_HOURS) + 0.5) / _HOURS)
    return loading * hours.demand_mw(order[places.clip(max=hours.count - 1)])


def _cases(settled: OnGrid) -> Iterator[_Case]:
    """Those that may part the grid. They exclude each other, so their rates add."""
    grid, failures = settled.grid, settled.failures
    assert failures
    p = branch_array(getattr(settled.model, "p", 0.0), grid).tolist()
    signatures = cut_signatures(grid, grid.in_service)
    at_bus = branches_by_bus(grid)
    ends = np.column_stack([grid.from_bus, grid.to_bus]).tolist()
    out: dict[int, float] = {}
    in_series: dict[int, list[int]] = {}
    for event, chance in zip(failures.events, failures.unavailability.tolist(), strict=True):
        if len(event.branches) == 1 and not event.unbalances:
            out[event.branches[0]] = chance
            in_series.setdefault(signatures[event.branches[0]], []).append(event.branches[0])
    for event, per_year in zip(failures.events, failures.frequency.tolist(), strict=True):
        opened = frozenset(event.branches)
        beside = {b for branch in opened for bus in ends[branch] for b in at_bus[bus]} - opened
        none = float(np.prod([1 - p[branch] for branch in beside]))
        fires = (1 - none) / (sum(p[branch] for branch in beside) or 1.0)
        series = {
            b for own in opened if signatures[own] for b in in_series.get(signatures[own], ())
        }
        basis = _basis([signatures[branch] for branch in opened])
        left = 1.0
        for other in sorted((beside | series) - opened):
            if not _reduced(basis, signatures[other]):
                chance = out.get(other, 0.0)
                chance += (1 - chance) * fires * p[other] * (other in beside)
                chance = min(chance, left)
                left -= chance
                yield _Case(event, opened | {other}, per_year * chance)
        if len(basis) < len(opened) or event.buses:
            yield _Case(event, opened, per_year * left)


def _basis(signatures: list[int]) -> list[int]:
    """Over GF(2). A signature that the others cancel completes a cut."""
    basis: list[int] = []
    for signature in signatures:
        if left := _reduced(basis, signature):
            basis.append(left)
    return basis


def _reduced(basis: list[int], signature: int) -> int:
    for vector in basis:
        signature = min(signature, signature ^ vector)
    return signature


class _Pieces:
    def __init__(self, grid: Grid, demand_mw: FloatArray, supply_share: float = 1.0) -> None:
        """`demand_mw` is by bus and hour."""
        self._grid = grid
        self._demand_mw = demand_mw
        self._neighbours = Connections(grid).neighbours(grid.in_service)
        self._supply_mw = supply_share * np.bincount(grid.unit_bus, grid.available_mw, grid.n_buses)
        self._supply_mw += np.bincount(grid.link_to_bus, grid.link_delivered_mw, grid.n_buses)

    def lost_mw(self, case: _Case) -> FloatArray:
        """By hour."""
        grid = self._grid
        seen = set(case.event.buses)
        lost_mw = self._demand_mw[list(seen)].sum(axis=0)
        for branch in case.opened:
            for end in (int(grid.from_bus[branch]), int(grid.to_bus[branch])):
                piece = [] if end in seen else self._piece(end, case.opened)
                seen.update(piece)
                if 0 < len(piece) <= _MOST_BUSES:
                    lacking_mw = self._demand_mw[piece].sum(axis=0) - self._supply_mw[piece].sum()
                    lost_mw = lost_mw + lacking_mw.clip(0)
        return np.asarray(lost_mw.clip(0))

    def _piece(self, start: int, opened: frozenset[int]) -> list[int]:
        piece, reached = [start], {start}
        for bus in piece:
            for neighbour, branch in self._neighbours[bus]:
                if branch not in opened and neighbour not in reached:
                    reached.add(neighbour)
                    piece.append(neighbour)
            if len(piece) > _MOST_BUSES:
                break
        return piece
