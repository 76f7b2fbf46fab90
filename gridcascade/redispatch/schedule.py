"""The dispatch before anything fails: which units run, at what output, and how securely."""

from dataclasses import dataclass, replace

import numpy as np

from gridcascade.network.costs import costs_of
from gridcascade.network.links import link_injection_mw
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.redispatch.security.secure import Security


@dataclass(frozen=True)
class Scheduler:
    dispatcher: Dispatcher
    security: Security | None

    def optimal(self, point: OperatingPoint) -> OperatingPoint:
        """Within the normal ratings."""
        if self.dispatcher.policy.holds_minimum:
            point = _without_surplus_units(point)
        return self.dispatcher.redispatch(point)

    def secured(self, point: OperatingPoint) -> OperatingPoint:
        return self.security.secured(point) if self.security else point


def _without_surplus_units(point: OperatingPoint) -> OperatingPoint:
    """Where the units' Pmin add up to more than an island's demand, the dearest stop.

    A unit that the island cannot do without keeps running, and the LP takes it below its Pmin.
    """
    grid = point.grid
    costs = costs_of(grid)
    topology = point.topology
    island = topology.island[grid.unit_bus]
    net_mw = point.served_mw - link_injection_mw(grid, point.links.delivered_mw)
    demand_mw = topology.by_island(net_mw)
    minimum_mw = np.minimum(costs.minimum_mw, point.ceiling_mw)
    surplus_mw = np.bincount(island, minimum_mw, topology.n_islands) - demand_mw
    if surplus_mw.max() <= NEGLIGIBLE_MW:
        return point
    spare_mw = np.bincount(island, point.ceiling_mw, topology.n_islands) - demand_mw
    price_at_capacity = costs.by_unit(grid.available_mw) / np.maximum(grid.available_mw, 1e-9)
    ceiling_mw = point.ceiling_mw.copy()
    for unit in np.argsort(-price_at_capacity, kind="stable").tolist():
        here = island[unit]
        helps = surplus_mw[here] > NEGLIGIBLE_MW and minimum_mw[unit] > 0
        if helps and ceiling_mw[unit] <= spare_mw[here]:
            surplus_mw[here] -= minimum_mw[unit]
            spare_mw[here] -= ceiling_mw[unit]
            ceiling_mw[unit] = 0.0
    return replace(point, ceiling_mw=ceiling_mw)
