"""The LP of a secure dispatch, with the limits that have entered so far, in three forms.

All have the same optimum. In HiGHS, a limit knows the flows from distribution factors, which is
quick for a few limits, or from columns of their own, which stays small for many. The third form is
the first, solved by compiled pivots.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.errors import RunStopped
from gridcascade.network.flow.circuit import Circuit, incidence_matrix
from gridcascade.network.flow.topology import Equations
from gridcascade.network.graph import loop_matrix
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.redispatch.problem import Segments, clearing_price
from gridcascade.redispatch.solvers import highs
from gridcascade.support.arrays import FloatArray, IntArray

VIOLATION_PRICE = 1e5
"""Ten thousand times the typical price of a MW."""
_NEGLIGIBLE_FACTOR = 1e-9
_MOST_ROUND_OFF_MW = 1e-3


class Limits(NamedTuple):
    """|f_branch + factor · f_outage| ≤ limit."""

    branch: IntArray
    outage: IntArray
    factor: FloatArray
    limit_mw: FloatArray
    can_break: bool
    """At VIOLATION_PRICE."""


class Cuts(NamedTuple):
    """constant + per_mover · P ≤ 0 for the movers' outputs P. They can break at VIOLATION_PRICE."""

    per_mover: FloatArray
    constant_mw: FloatArray


class SecurityLP(ABC):
    """Its first columns are the segments that can move from `point`."""

    def __init__(
        self, circuit: Circuit | Equations, point: OperatingPoint, segments: Segments
    ) -> None:
        self._circuit = circuit
        self._first = point
        free = segments.upper > segments.lower
        self._movers = segments.movers
        count = len(segments.movers.bus)
        self._fixed_mw = np.bincount(segments.mover, segments.lower * ~free, count).astype(float)
        self._mover = segments.mover[free]
        self._bounds = segments.lower[free], segments.upper[free]
        self._movable_mw = point.outputs_mw(self._movers) - self._fixed_mw
        self._begin(segments.cost[free])

    def _begin(self, cost: FloatArray) -> None:
        self._model = highs.new_highs(warm=True)
        highs.add_columns(self._model, cost, *self._bounds)
        self._add_balance()

    @property
    def n_segments(self) -> int:
        return len(self._mover)

    @abstractmethod
    def _add_balance(self) -> None: ...

    @abstractmethod
    def _add_rows(self, limits: Limits) -> None: ...

    def _first_mw(self, limits: Limits) -> FloatArray:
        """What each limits, at the first point."""
        flow_mw = self._first.flow_mw
        return flow_mw[limits.branch] + limits.factor * flow_mw[limits.outage]

    def add(self, limits: Limits) -> None:
        first_row = self._model.getNumRow()
        self._add_rows(limits)
        if limits.can_break:
            rows = first_row + np.arange(len(limits.branch))
            highs.add_slacks(self._model, rows, VIOLATION_PRICE)

    def add_cuts(self, cuts: Cuts) -> None:
        rows = self._model.getNumRow() + np.arange(len(cuts.constant_mw))
        high = -cuts.constant_mw - cuts.per_mover @ self._fixed_mw
        highs.add_rows(
            self._model, np.full(len(rows), -np.inf), high, cuts.per_mover[:, self._mover]
        )
        highs.add_slacks(self._model, rows, VIOLATION_PRICE)

    def _solution(self) -> FloatArray | None:
        if not (highs.run_to_optimum(self._model) or self._solve_afresh()):
            raise RunStopped(
                f"{self._first.grid.name}: HiGHS found no secure dispatch, nor a least violation; "
                "check the grid for extreme reactances, or try another tie_break_seed"
            )
        return highs.values(self._model)

    def _solve_afresh(self) -> bool:
        """Solve in a copy, with the scaling and presolve that warm starts go without.

        The first point satisfies every row that cannot break, so only round-off can make the LP
        infeasible. The last attempt therefore widens the rows by that round-off.
        """
        if self._solve_copy(self._model.getLp()):
            return True
        widened = highs.widened(self._model, _MOST_ROUND_OFF_MW)
        return widened is not None and self._solve_copy(widened)

    def _solve_copy(self, lp: Any) -> bool:
        for method in ("simplex", "ipm"):
            self._model = highs.new_highs(warm=False)
            self._model.passModel(lp)
            self._model.setOptionValue("solver", method)
            self._model.run()
            if self._model.getModelStatus() == highs.OPTIMAL:
                return True
        return False

    def optimum(self) -> OperatingPoint | None:
        """None if the pivots have proven none."""
        if (z := self._solution()) is None:
            return None
        z = z[: self.n_segments].clip(*self._bounds)
        output_mw = self._fixed_mw + np.bincount(self._mover, z, len(self._fixed_mw))
        moved = self._first.with_outputs(output_mw)
        return moved.knowing(self._circuit.flow_mw(moved.injection_mw))


class ByFactors(SecurityLP):
    """A row to each island, and a dense one to each limit."""

    def _balance(self) -> tuple[FloatArray, FloatArray]:
        """By island: its mismatch per MW of each mover, and with all of them at 0."""
        island = self._first.topology.island
        ends = np.append(self._movers.bus[self._mover], self._movers.sending_bus)
        in_island = self._movers.effect(island == np.unique(island[ends])[:, None])
        return in_island, -in_island @ self._movable_mw

    def _flows(self, limits: Limits) -> tuple[FloatArray, FloatArray]:
        """The same for what each limits."""
        distinct, place = np.unique([limits.branch, limits.outage], return_inverse=True)
        per_bus = self._circuit.responses(distinct)
        of_branch, of_outage = self._movers.effect(per_bus)[place.reshape(2, -1)]
        per_mover = of_branch + limits.factor[:, None] * of_outage
        return per_mover, self._first_mw(limits) - per_mover @ self._movable_mw

    def _add_balance(self) -> None:
        in_island, without_mw = self._balance()
        highs.add_rows(self._model, -without_mw, -without_mw, in_island[:, self._mover])

    def _add_rows(self, limits: Limits) -> None:
        per_mover, without_mw = self._flows(limits)
        # The balance row may be added to any other. Taking out the usual value leaves many zeros.
        if self._first.topology.n_islands == 1:
            (mismatch,), (idle_mw,) = self._balance()
            at_units = per_mover[:, -self._first.grid.n_units :]
            usual = np.sort(at_units, axis=1)[:, at_units.shape[1] // 2]
            per_mover -= usual[:, None] * mismatch
            without_mw -= usual * idle_mw
        per_mover[abs(per_mover) < _NEGLIGIBLE_FACTOR] = 0.0
        low, high = -limits.limit_mw - without_mw, limits.limit_mw - without_mw
        highs.add_rows(self._model, low, high, per_mover[:, self._mover])


class ByPivots(ByFactors):
    def _begin(self, cost: FloatArray) -> None:
        from gridcascade.redispatch.security import pivots

        self._pivots = pivots
        in_island, without_mw = self._balance()
        lower, upper = self._bounds
        if len(cost):
            # Balance fixes the total output, so one price off all costs moves no optimum. It only
            # makes the pivots start from the merit order.
            gain = in_island.sum(axis=0)[self._mover]
            wanted_mw = -without_mw.sum() - gain @ lower
            cost = cost - gain * clearing_price(cost, (upper - lower) * gain.clip(0), wanted_mw)
        self._simplex = pivots.simplex_for(self._mover, cost, self._bounds, VIOLATION_PRICE)
        none = np.zeros(len(without_mw))
        self._pool = pivots.Pool(np.ascontiguousarray(in_island), without_mw, none, none > 0)

    def add(self, limits: Limits) -> None:
        self._add_to_pool(*self._flows(limits), limits.limit_mw, can_break=limits.can_break)

    def add_cuts(self, cuts: Cuts) -> None:
        # The pool's limits have two sides, so the lower one is put out of reach.
        limit_mw = np.full(len(cuts.constant_mw), abs(self._first.served_mw).sum() + 1.0)
        without_mw = limit_mw + cuts.constant_mw + cuts.per_mover @ self._fixed_mw
        self._add_to_pool(cuts.per_mover, without_mw, limit_mw, can_break=True)

    def _add_to_pool(
        self, per_mover: FloatArray, without_mw: FloatArray, limit_mw: FloatArray, can_break: bool
    ) -> None:
        more = per_mover, without_mw, limit_mw, np.full(len(limit_mw), can_break)
        pairs = zip(self._pool, more, strict=True)
        columns: list[Any] = [np.ascontiguousarray(np.concatenate(pair)) for pair in pairs]
        self._pool = self._pivots.Pool(*columns)

    def _solution(self) -> FloatArray | None:
        limits, movers = self._pool.per_mover.shape
        room = np.zeros(movers), np.zeros((2, limits))
        is_proven = self._pivots.optimum(self._simplex, self._pool, *room)
        return self._simplex.tableau.x if is_proven else None


class ByFlows(SecurityLP):
    """A column to each branch's change of flow Δf, so that a limit has two entries.

    At each bus, Δf carries away its units' change of output. Round each loop, Σ ± x · Δf = 0.
    """

    def _add_balance(self) -> None:
        grid = self._first.grid
        in_service = self._circuit.in_service
        room = np.where(in_service, np.inf, 0.0)
        highs.add_columns(self._model, np.zeros(grid.n_branches), -room, room)
        feeds = self._movers.feeds(grid.n_buses)[:, self._mover]
        drops = loop_matrix(grid, in_service) @ sparse.diags_array(grid.series_reactance_pu)
        drops = sparse.diags_array(1 / abs(drops).max(axis=1).toarray().ravel()) @ drops
        laws = sparse.block_array([[feeds, -incidence_matrix(grid).T], [None, drops]], format="csr")
        right = self._movers.injection_mw(self._movable_mw, laws.shape[0])
        highs.add_sparse_rows(self._model, right, right, laws)

    def _add_rows(self, limits: Limits) -> None:
        count, first_mw = len(limits.branch), self._first_mw(limits)
        rows = np.tile(np.arange(count), 2)
        columns = self.n_segments + np.concatenate([limits.branch, limits.outage])
        entries = np.concatenate([np.ones(count), limits.factor])
        low, high = -limits.limit_mw - first_mw, limits.limit_mw - first_mw
        highs.add_sparse_rows(self._model, low, high, sparse.csr_array((entries, (rows, columns))))
