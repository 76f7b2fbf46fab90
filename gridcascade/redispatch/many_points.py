"""Many operating points as arrays, with a row to each. `OperatingPoint` is the plain form."""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.many_topologies import ManyTopologies
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.redispatch.solvers.whole_compiled import Pivots
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class _Rows(NamedTuple):
    demand_mw: FloatArray
    served_mw: FloatArray
    generation_mw: FloatArray
    ceiling_mw: FloatArray


class ManyPoints:
    """At first, so many copies of one point. They change in place."""

    def __init__(
        self, point: OperatingPoint, count: int, dispatcher: Dispatcher, pivots: Pivots
    ) -> None:
        self._grid = point.grid
        self._dispatcher = dispatcher
        self._pivots = pivots
        self.rating_mw = point.rating_mw
        self.topologies = ManyTopologies(pivots.circuit, count)
        self.demand_mw = np.tile(point.demand_mw, (count, 1))
        self.served_mw = np.tile(point.served_mw, (count, 1))
        self.generation_mw = np.tile(point.generation_mw, (count, 1))
        self.ceiling_mw = np.tile(point.ceiling_mw, (count, 1))
        self.flow_mw = np.tile(point.flow_mw, (count, 1))
        self.live = np.tile(point.live, (count, 1))
        self.proven: BoolArray = np.ones(count, dtype=bool)
        """False once an LP has had no proven optimum. The rest of that row then means nothing."""

    def want(self, demand_mw: FloatArray) -> None:
        """As `OperatingPoint.with_demand`, for a grid in one island."""
        given_mw = np.maximum(self.generation_mw.sum(axis=1), NEGLIGIBLE_MW)
        scale = np.maximum(demand_mw.sum(axis=1), 0) / given_mw
        self.generation_mw = np.minimum(self.generation_mw * scale[:, None], self.ceiling_mw)
        self.demand_mw = demand_mw
        self.served_mw = demand_mw.copy()

    def shed_mw(self, rows: IntArray) -> FloatArray:
        shed_mw = np.maximum(self.demand_mw[rows] - self.served_mw[rows], 0).sum(axis=1)
        return np.where(shed_mw > NEGLIGIBLE_MW, shed_mw, 0.0)

    def redispatch(self, rows: IntArray) -> None:
        power = _Rows(
            self.demand_mw[rows],
            self.served_mw[rows],
            self.generation_mw[rows],
            self.ceiling_mw[rows],
        )
        upper = self._dispatcher.upper_bounds(power)
        in_service = self.topologies.in_service[rows]
        opened = self.topologies.opened[rows]
        found = self._pivots.solve_many(
            in_service, opened, np.zeros(upper.shape), upper, self.rating_mw
        )
        # The graph's own count of islands is a check on the short signatures.
        buses = self._grid.n_buses
        islands = (found.island == np.arange(buses)).sum(axis=1)
        self.proven[rows] &= found.proven & (islands == self.topologies.n_islands[rows])
        found.z[~found.proven] = found.flow[~found.proven] = 0.0
        self.generation_mw[rows], served_mw = self._dispatcher.read(found.z, upper)
        self.served_mw[rows] = served_mw

        live = self.live[rows] = in_service & self._in_serving_island(found.island, served_mw)
        self.flow_mw[rows] = found.flow * live if self._grid.has_phase_shifters else found.flow

    def _in_serving_island(self, island: IntArray, served_mw: FloatArray) -> BoolArray:
        island = island + island.shape[1] * np.arange(len(island))[:, None]
        serving = (
            np.bincount(island.ravel(), np.maximum(served_mw, 0).ravel(), island.size)
            > NEGLIGIBLE_MW
        )
        return np.asarray(serving[island].take(self._grid.from_bus, 1))
