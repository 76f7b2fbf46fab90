"""An operating point: a topology, and who gives and takes power on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridcascade.network.events import Event
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.network.links import Transfers, link_injection_mw
from gridcascade.redispatch.problem import Variables, WarmStart
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, frozen

TOLERANCE_MW = 1e-5
"""Flows are compared with limits under this tolerance, since the LP puts them exactly there."""
NEGLIGIBLE_MW = 1e-6
"""Less power than this is round-off."""


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    topology: Topology
    rating_mw: FloatArray
    demand_mw: FloatArray
    served_mw: FloatArray
    """Per bus; between 0 and its demand."""
    generation_mw: FloatArray
    ceiling_mw: FloatArray
    """Per unit; 0 once it is lost."""
    links: Transfers
    start: WarmStart | None = None
    """From the last LP on the way here, to warm the next."""

    @property
    def grid(self) -> Grid:
        return self.topology.circuit.grid

    @property
    def injection_mw(self) -> FloatArray:
        """Net power into each bus."""
        grid = self.grid
        injection = grid.injection_mw(self.generation_mw, self.served_mw)
        if grid.n_links:
            injection += link_injection_mw(grid, self.links.delivered_mw)
        return injection

    @cached_property
    def flow_mw(self) -> FloatArray:
        """Flows of this dispatch, which must balance in every island."""
        return self._in_live_islands(self.topology.flow_mw(self.injection_mw))

    def knowing(self, flow_mw: FloatArray) -> OperatingPoint:
        """This point, with flows that a solver has found already."""
        vars(self)["flow_mw"] = self._in_live_islands(flow_mw)
        return self

    def _in_live_islands(self, flow_mw: FloatArray) -> FloatArray:
        # Only a phase shifter can drive a flow where nothing is served.
        return frozen(flow_mw * self.live if self.grid.has_phase_shifters else flow_mw)

    @cached_property
    def branch_island(self) -> IntArray:
        return frozen(self.topology.island[self.grid.from_bus])

    @cached_property
    def live(self) -> BoolArray:
        """Branches in service in an island that serves load, or feeds a link."""
        serving = self.topology.by_island(np.maximum(self.served_mw, 0)) > NEGLIGIBLE_MW
        if self.grid.n_links:
            sending = self.grid.link_from_bus[self.links.delivered_mw > NEGLIGIBLE_MW]
            serving[self.topology.island[sending]] = True
        return frozen(self.topology.in_service & serving[self.branch_island])

    @cached_property
    def excess_mw(self) -> FloatArray:
        """|flow| − rating."""
        return frozen(abs(self.flow_mw) - self.rating_mw)

    @property
    def headroom_mw(self) -> FloatArray:
        """How far each generator is below its ceiling."""
        return np.asarray(np.maximum(self.ceiling_mw - self.generation_mw, 0))

    @property
    def is_overloaded(self) -> bool:
        return bool(self.excess_mw.max() > TOLERANCE_MW)

    @property
    def shed_mw(self) -> float:
        """Demand not served. A negative demand that is cut does not count."""
        return float(np.maximum(self.demand_mw - self.served_mw, 0).sum())

    @property
    def n_islands(self) -> int:
        return self.topology.n_islands - self.grid.n_idle_buses

    def without(self, branches: Sequence[int]) -> OperatingPoint:
        """The same dispatch after these branches open."""
        return OperatingPoint(
            topology=self.topology.without(branches),
            rating_mw=self.rating_mw,
            demand_mw=self.demand_mw,
            served_mw=self.served_mw,
            generation_mw=self.generation_mw,
            ceiling_mw=self.ceiling_mw,
            links=self.links,
            start=self.start,
        )

    def after(self, event: Event) -> OperatingPoint:
        """The same dispatch after its branches open, units and links trip, and buses go dark."""
        point = self.without(event.branches)
        if not event.unbalances:
            return point
        served = self.served_mw.copy()
        generation = self.generation_mw.copy()
        ceiling = self.ceiling_mw.copy()
        served[list(event.buses)] = 0.0
        generation[list(event.units)] = 0.0
        ceiling[list(event.units)] = 0.0
        links = self.links.only(~np.isin(np.arange(self.grid.n_links), event.links))
        return replace(
            point, served_mw=served, generation_mw=generation, ceiling_mw=ceiling, links=links
        )

    def outputs_mw(self, movers: Variables) -> FloatArray:
        """What the links among `movers` deliver, then what the units give."""
        return np.append(self.links.delivered_mw[: len(movers.sending_bus)], self.generation_mw)

    def with_outputs(self, output_mw: FloatArray) -> OperatingPoint:
        """The inverse of `outputs_mw`."""
        delivered_mw, generation_mw = np.split(output_mw, [-self.grid.n_units])
        links = self.links._replace(delivered_mw=delivered_mw) if len(delivered_mw) else self.links
        return replace(self, generation_mw=generation_mw, links=links)

    def unbalanced_since(self, before: OperatingPoint) -> bool:
        """Whether the grid has split, or lost a unit, a link or a bus, since `before`."""
        split = self.topology.n_islands > before.topology.n_islands
        return split or self.ceiling_mw is not before.ceiling_mw

    def with_demand(self, demand_mw: FloatArray) -> OperatingPoint:
        """New demand, all of it wanted, and units scaled in proportion within their ceilings."""
        topology = self.topology
        unit_bus = self.grid.unit_bus
        island = topology.island[unit_bus]
        net_mw = demand_mw
        if self.grid.n_links:
            net_mw = demand_mw - link_injection_mw(self.grid, self.links.delivered_mw)
        wanted = np.maximum(topology.by_island(net_mw), 0)
        given = np.bincount(island, self.generation_mw, topology.n_islands)
        scaled = self.generation_mw * (wanted / np.maximum(given, NEGLIGIBLE_MW))[island]
        generation = np.minimum(scaled, self.ceiling_mw)
        return replace(self, demand_mw=demand_mw, served_mw=demand_mw, generation_mw=generation)
