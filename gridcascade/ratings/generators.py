"""The flows that generators add to N-1 sizing: when one is lost, and when one runs at Pmax."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridcascade.network.events import Event
from gridcascade.network.flow.dc import bridges
from gridcascade.network.links import link_injection_mw
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray, IntArray


def worst_rebalanced_flow(base: OperatingPoint, dispatcher: Dispatcher) -> FloatArray:
    """Return each branch's largest |flow| in MW over the outages that upset the power balance.

    These are the loss of a bridge (a branch whose outage splits the grid), of a running generator
    and of a DC link.
    """
    events = [Event((branch,)) for branch in bridges(base.topology.circuit).tolist()]
    events += [Event((), units=(unit,)) for unit in np.flatnonzero(base.generation_mw).tolist()]
    events += [Event((), links=(link,)) for link in range(base.grid.n_links)]
    worst_mw = abs(base.flow_mw)
    for event in events:
        worst_mw = np.maximum(worst_mw, abs(_rebalanced(base.after(event), dispatcher).flow_mw))
    return worst_mw


def _rebalanced(point: OperatingPoint, dispatcher: Dispatcher) -> OperatingPoint:
    """Balance each island by moving its generators in proportion to their output.

    Where the generators cannot do that, DC links are curtailed as the least-shed LP would curtail
    them. Any remaining deficit is shared among the loads, and any surplus among the injections.
    """
    grid, topology = point.grid, point.topology
    unit_island = topology.island[grid.unit_bus]
    capacity_mw = np.bincount(unit_island, point.ceiling_mw, topology.n_islands)

    def net_demand_mw(point: OperatingPoint) -> FloatArray:
        from_links_mw = link_injection_mw(grid, point.links.delivered_mw)
        return topology.by_island(point.served_mw - from_links_mw)

    needed_mw = net_demand_mw(point)
    linked = topology.island[np.append(grid.link_from_bus, grid.link_to_bus)]
    if (abs(needed_mw - needed_mw.clip(0, capacity_mw))[linked] > NEGLIGIBLE_MW).any():
        point = replace(point, links=dispatcher.redispatch(point).links)
        needed_mw = net_demand_mw(point)

    total_mw = needed_mw.clip(0, capacity_mw)
    load_mw, injection_mw = point.served_mw.clip(min=0), (-point.served_mw).clip(min=0)
    shed_mw = _shared(needed_mw - total_mw, load_mw, load_mw, topology.island)
    cut_mw = _shared(total_mw - needed_mw, injection_mw, injection_mw, topology.island)
    generation_mw = _shared(total_mw, point.generation_mw, point.ceiling_mw, unit_island)
    # Idle generators start only when all running ones are at Pmax.
    lacking_mw = total_mw - np.bincount(unit_island, generation_mw, topology.n_islands)
    headroom_mw = point.ceiling_mw - generation_mw
    generation_mw += _shared(lacking_mw, headroom_mw, headroom_mw, unit_island)
    return replace(point, generation_mw=generation_mw, served_mw=point.served_mw - shed_mw + cut_mw)


def _shared(
    total_mw: FloatArray, weight: FloatArray, limit_mw: FloatArray, island: IntArray
) -> FloatArray:
    """Share each island's total among its members: min(c · weight, limit), one c per island."""
    share_mw = np.zeros(len(weight))
    free = weight > NEGLIGIBLE_MW
    while True:
        left_mw = (total_mw - np.bincount(island, share_mw, len(total_mw))).clip(min=0)
        free_weight = np.bincount(island, weight * free, len(total_mw))
        asked_mw = weight * free * (left_mw / free_weight.clip(min=NEGLIGIBLE_MW))[island]
        full = free & (asked_mw > limit_mw)
        if not full.any():
            return np.asarray(share_mw + asked_mw)
        share_mw[full] = limit_mw[full]
        free &= ~full


def full_output_flow(base: OperatingPoint) -> FloatArray:
    """Return the |flow| in MW on each radial feed when it exports all that stands behind it.

    A radial feed is a bridge, or a set of parallel circuits that together form one. The side with
    less demand is behind it. That demand is not deducted, because it shrinks with the loading and
    can be shed. Branches in the mesh get 0.
    """
    grid = base.grid
    source_mw = (
        np.bincount(grid.unit_bus, base.ceiling_mw, grid.n_buses)
        + np.bincount(grid.link_to_bus, base.links.ceiling_mw, grid.n_buses)
        - grid.demand_mw.clip(max=0)
    )
    flow_mw = np.zeros(grid.n_branches)
    for circuits in _corridors(base):
        split = base.topology.without(circuits)
        if split.n_islands == base.topology.n_islands:
            continue
        demand_mw = split.by_island(grid.demand_mw.clip(min=0))
        starts = split.island[grid.from_bus[circuits]]
        sides = starts[0], split.island[grid.to_bus[circuits[0]]]
        susceptance = 1 / grid.series_reactance_pu[circuits]
        for behind, ahead in (sides, sides[::-1]):
            if demand_mw[behind] <= demand_mw[ahead]:
                export_mw = np.where(starts == behind, 1, -1) * base.flow_mw[circuits]
                rise_mw = split.by_island(source_mw)[behind] - export_mw.sum()
                export_mw += rise_mw * susceptance / susceptance.sum()
                flow_mw[circuits] = np.maximum(flow_mw[circuits], abs(export_mw))
    return flow_mw


def _corridors(base: OperatingPoint) -> Iterator[list[int]]:
    """Yield the branches in service, grouped by the pair of buses that they join."""
    grid = base.grid
    by_ends = defaultdict(list)
    for branch in np.flatnonzero(base.topology.in_service).tolist():
        by_ends[frozenset((grid.from_bus[branch], grid.to_bus[branch]))].append(branch)
    yield from by_ends.values()
