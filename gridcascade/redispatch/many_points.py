"""Many operating points as arrays, with a row to each. `OperatingPoint` is the plain form."""

import numpy as np

from gridcascade.network.flow.many_topologies import ManyTopologies
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.redispatch.solvers.whole_compiled import Pivots
from gridcascade.support.arrays import FloatArray, IntArray


class _Rows:
    """Some of the points, as `Power`. Only the arrays that are asked for are copied."""

    def __init__(self, points: "ManyPoints", rows: IntArray) -> None:
        self._points = points
        self._rows = rows

    def __getattr__(self, name: str) -> FloatArray:
        return np.asarray(getattr(self._points, name).take(self._rows, 0))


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
        self._answers = answers = pivots.unsolved(count, point.start)
        self.flow_mw, self.live = answers.flow, answers.live
        self.flow_mw[:], self.live[:] = point.flow_mw, point.live
        self.proven = answers.proven
        """False once an LP has had no proven optimum. The rest of that row then means nothing."""

    def want(self, demand_mw: FloatArray) -> None:
        """As `OperatingPoint.with_demand`, for a grid in one island."""
        given_mw = np.maximum(self.generation_mw.sum(axis=1), NEGLIGIBLE_MW)
        scale = np.maximum(demand_mw.sum(axis=1), 0) / given_mw
        self.generation_mw = np.minimum(self.generation_mw * scale[:, None], self.ceiling_mw)
        self.demand_mw = demand_mw
        self.served_mw = demand_mw.copy()

    def shed_mw(self, rows: IntArray) -> FloatArray:
        lost_mw = self.demand_mw.take(rows, 0)
        lost_mw -= self.served_mw.take(rows, 0)
        shed_mw = np.maximum(lost_mw, 0, out=lost_mw).sum(axis=1)
        return np.where(shed_mw > NEGLIGIBLE_MW, shed_mw, 0.0)

    def redispatch(self, rows: IntArray) -> None:
        topologies, answers = self.topologies, self._answers
        upper = self._dispatcher.upper_bounds(_Rows(self, rows))
        stage = topologies.in_service, topologies.opened, np.zeros(upper.shape), upper
        self._pivots.solve_many(rows, *stage, self.rating_mw, answers)
        # The graph's own count of islands is a check on the short signatures.
        self.proven[rows] &= answers.islands[rows] == topologies.n_islands[rows]
        unproven = rows[~self.proven[rows]]
        answers.z[unproven] = answers.flow[unproven] = 0.0
        self.generation_mw[rows], self.served_mw[rows] = self._dispatcher.read(
            answers.z[rows], upper
        )
        if self._grid.has_phase_shifters:
            self.flow_mw[rows] *= self.live[rows]
