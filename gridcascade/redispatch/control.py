"""What the system does between trips."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gridcascade.network.links import with_linked
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.support.arrays import BoolArray


class Ending(NamedTuple):
    point: OperatingPoint
    reason: str
    """The word in the column `ended`."""


class Control(Protocol):
    def start(self, intact: OperatingPoint) -> OperatingPoint:
        """The point from which losses are counted."""
        return intact

    def respond(self, before: OperatingPoint, after: OperatingPoint, stage: int) -> OperatingPoint:
        """The balanced point that follows an outage; `after` still has `before`'s dispatch."""

    def settle(self, point: OperatingPoint, time_s: float) -> Ending:
        """The final point, once nothing more trips."""

    def lost_mw(self, point: OperatingPoint) -> float:
        """The blackout's size so far."""
        return point.shed_mw


@dataclass(frozen=True)
class AlwaysRedispatch(Control):
    """The operator solves the LP after every stage (OPA, SASE)."""

    dispatcher: Dispatcher

    def respond(self, before: OperatingPoint, after: OperatingPoint, stage: int) -> OperatingPoint:
        if stage == 0 and before.shed_mw > NEGLIGIBLE_MW:
            # Stage 0 is one LP on the full demand, whatever the intact grid would have shed.
            return self.dispatcher.redispatch(replace(after, served_mw=after.demand_mw))
        return self.dispatcher.redispatch(after)

    def settle(self, point: OperatingPoint, time_s: float) -> Ending:
        return Ending(point, "stable")


@dataclass(frozen=True)
class IntervalRedispatch(Control):
    """Each island is redispatched when it forms and, if overloaded, at every `every`-th trip and
    when its own cascade stops (Chen, Thorp and Dobson, 2005)."""

    dispatcher: Dispatcher
    every: int

    def respond(self, before: OperatingPoint, after: OperatingPoint, stage: int) -> OperatingPoint:
        unbalanced = after.unbalanced_since(before)
        on_time = (stage + 1) % self.every == 0
        if before.topology.n_islands == 1:
            due = unbalanced or (on_time and after.is_overloaded)
            return self.dispatcher.redispatch(after) if due else after

        island = after.topology.island
        tripped = before.topology.in_service & ~after.topology.in_service
        formed = np.zeros(after.topology.n_islands, dtype=bool)
        steady = after
        if unbalanced:
            formed = with_linked(after.grid, island, _unbalanced_islands(before, after, tripped))
            steady = _only_at(
                after, ~formed[island]
            )  # The others have no flows until they balance.
        waiting = np.zeros_like(formed)
        waiting[island[after.grid.from_bus[tripped]]] = not on_time
        due_islands = formed | (_overloaded_islands(steady) & ~waiting)
        if not due_islands.any():
            return after
        return self._redispatch(after, due_islands)

    def _redispatch(self, point: OperatingPoint, islands: BoolArray) -> OperatingPoint:
        """A link's two ends move together, so islands that are linked to these go with them."""
        island = point.topology.island
        return self.dispatcher.redispatch(point, with_linked(point.grid, island, islands)[island])

    def settle(self, point: OperatingPoint, time_s: float) -> Ending:
        if point.is_overloaded:
            point = self._redispatch(point, _overloaded_islands(point))
        return Ending(point, "stable")


def _overloaded_islands(point: OperatingPoint) -> BoolArray:
    overloaded = np.zeros(point.topology.n_islands, dtype=bool)
    overloaded[point.branch_island[point.excess_mw > TOLERANCE_MW]] = True
    return overloaded


def _unbalanced_islands(
    before: OperatingPoint, after: OperatingPoint, tripped: BoolArray
) -> BoolArray:
    """Those that these trips have parted, or that have lost a unit, a load or a link."""
    grid = after.grid
    island = after.topology.island
    starts = island[grid.from_bus[tripped]]
    ends = island[grid.to_bus[tripped]]
    unbalanced = np.zeros(after.topology.n_islands, dtype=bool)
    unbalanced[starts[starts != ends]] = True
    unbalanced[ends[starts != ends]] = True
    unbalanced[island[grid.unit_bus[after.ceiling_mw != before.ceiling_mw]]] = True
    unbalanced[island[after.served_mw != before.served_mw]] = True
    lost_links = after.links.ceiling_mw != before.links.ceiling_mw
    unbalanced[island[grid.link_to_bus[lost_links]]] = True
    return unbalanced


def _only_at(point: OperatingPoint, buses: BoolArray) -> OperatingPoint:
    """The point with no power given or taken at any other bus."""
    generation = point.generation_mw * buses[point.grid.unit_bus]
    links = point.links.only(buses[point.grid.link_to_bus])
    return replace(point, generation_mw=generation, served_mw=point.served_mw * buses, links=links)
