"""Which misoperations could start a cascade in a year, by outage distribution factors.

On a secure grid a large blackout mostly begins with two outages: an event, and the relay beside it.
There are hundreds of such pairs, few of them do harm, and those only at some hours. A pilot that
merely samples can miss the worst. So all pairs are screened here, at hours across the year:

    f' = f + L_e f_e,     f'' = f' + f'_j (L_j + L_je L_e) / (1 − L_je L_ej),

where e and then j open, and L_k is the change in all flows per MW that k carried.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.events import Event
from gridcascade.network.flow.dc import outage_factors
from gridcascade.support.arrays import FloatArray, IntArray

_HOURS = 96
_HOURS_PER_PAIR = 5


class Suspect(NamedTuple):
    hour: int
    mode: int
    """Of the rates."""
    branch: int
    """The one whose relay misoperates."""
    share: float
    """Of the year's hours, for which this one stands."""


def suspects(simulator: Simulator) -> list[Suspect]:
    """Those that overload a branch or split the grid, the worst overloads first."""
    settled = OnGrid(simulator.grid, simulator.model)
    has_relays = any(isinstance(mechanism, ExposedRelay) for mechanism in simulator.mechanisms)
    if not (settled.failures and has_relays):
        return []
    hours = np.array([-1])
    if settled.hours:
        count = min(_HOURS, settled.hours.count)
        hours = np.random.default_rng(0).choice(settled.hours.count, count, replace=False)
    flow_mw = np.array([simulator.bases.at(Event((), hour=h), 0).flow_mw for h in hours.tolist()])

    found = []
    for mode, event in enumerate(settled.failures.events):
        for branch, loading in _loadings_after(simulator, event.branches, flow_mw):
            over = np.argsort(-loading, kind="stable")[: np.count_nonzero(loading > 1 + 1e-7)]
            chosen = over[:: len(over) // _HOURS_PER_PAIR + 1]
            for place in chosen.tolist():
                share = len(over) / len(chosen) / len(hours)
                found.append((loading[place], Suspect(int(hours[place]), mode, branch, share)))
    return [suspect for _, suspect in sorted(found, reverse=True)]


def _loadings_after(
    simulator: Simulator, first: tuple[int, ...], flow_mw: FloatArray
) -> Iterator[tuple[int, FloatArray]]:
    """For each neighbour that may follow: the worst |flow| / rating by hour; 2 if it is unknown."""
    if not first:
        return
    base = simulator.base
    beside = _neighbours(simulator, first)
    with np.errstate(all="ignore"):
        of_first, *of_second = outage_factors(base.topology.circuit, np.append(first[0], beside))
    for j, factors in zip(beside.tolist(), of_second, strict=True):
        splits = base.topology.without([*first, j]).n_islands > base.topology.n_islands
        if splits or len(first) > 1:
            yield j, np.full(len(flow_mw), 2.0)
            continue
        e = first[0]
        after_mw = flow_mw + np.outer(flow_mw[:, e], of_first)
        factors = (factors + factors[e] * of_first) / (1 - factors[e] * of_first[j])
        after_mw += np.outer(after_mw[:, j], factors)
        yield j, (abs(after_mw) / base.rating_mw).max(axis=1)


def _neighbours(simulator: Simulator, branches: tuple[int, ...]) -> IntArray:
    grid = simulator.grid
    buses = np.concatenate([grid.from_bus[list(branches)], grid.to_bus[list(branches)]])
    touching = np.isin(grid.from_bus, buses) | np.isin(grid.to_bus, buses)
    return np.setdiff1d(np.flatnonzero(touching & grid.in_service), branches)
