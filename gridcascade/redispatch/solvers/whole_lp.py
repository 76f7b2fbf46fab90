"""The whole network as one warm HiGHS model, for grids of some hundred buses."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from highspy import Highs, HighsBasis
from scipy import sparse

from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.graph import loop_matrix
from gridcascade.network.grid import Grid
from gridcascade.redispatch.problem import Penalty, Problem, Solution, Variables, WarmStart
from gridcascade.redispatch.solvers import highs
from gridcascade.support.arrays import BoolArray, FloatArray

GAP_BOUND_MW = 1e6
"""Dual simplex needs no first phase when all is bounded. A gap that needs more is solved cold."""


class _Model(NamedTuple):
    cost: FloatArray
    bounds: tuple[FloatArray, FloatArray]
    matrix: sparse.csc_array
    row_bounds: tuple[FloatArray, FloatArray]


class WholeLP:
    """Kirchhoff's two laws as rows, on the sources g and the flows f:

        at each bus:      Σ g − Σ f out + Σ f in = the load served there
        round each loop:  Σ ± (x · f + shift) = 0

    HiGHS's time grows with every row and column, so there are no angles, and a load is no column
    but the value of its bus's row. When a branch opens, its column leaves the bus rows and stays
    in the loop rows, as the angle across the open breaker: the gap.
    """

    def __init__(
        self, grid: Grid, variables: Variables, in_service: BoolArray | None = None
    ) -> None:
        """Its loops are those of the branches `in_service`; by default, of the intact grid."""
        self._grid = grid
        self._variables = variables
        self._n = n = int((variables.sign > 0).sum())
        self._load_bus = variables.bus[n:]
        loops = loop_matrix(grid, grid.in_service if in_service is None else in_service)
        self._in_loops = abs(loops).sum(axis=0) > 0
        drops = loops @ sparse.diags_array(grid.series_reactance_pu)
        scale = 1 / abs(drops).max(axis=1).toarray().ravel()
        feeds = variables.feeds(grid.n_buses)[:, :n]
        self._matrix = matrix = sparse.block_array(
            [[feeds, -incidence_matrix(grid).T], [None, sparse.diags_array(scale) @ drops]],
            format="csc",
        )
        shifts = scale * (loops @ grid.shift_rad) * grid.base_mva
        self._right = np.concatenate([np.zeros(grid.n_buses), -shifts])

        self._column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        self._flow_entries = matrix.data
        gaps = matrix.data * (matrix.indices >= grid.n_buses)
        gap_size = np.maximum(np.bincount(self._column, abs(gaps)), 1e-300)
        self._gap_entries = gaps / gap_size[self._column]
        self._cost = self._column_cost(variables.cost)

    def _column_cost(self, cost: FloatArray) -> FloatArray:
        """The variables' costs, with each load's moved onto the columns of its bus's row."""
        n = self._n
        # Rows fixed at 0 may have any price; the loads' mean keeps 1e6 out of the flows' costs.
        row_cost = np.zeros(len(self._right))
        row_cost[: self._grid.n_buses] = cost[n:].mean()
        row_cost[self._load_bus] = cost[n:]
        column_cost: FloatArray = row_cost @ self._matrix
        column_cost[:n] += cost[:n]
        return column_cost

    @cached_property
    def _highs(self) -> Highs:
        return highs.new_highs(warm=True)

    def _model(self, problem: Problem) -> _Model:
        topology = problem.topology
        n = self._n
        gap = np.zeros(len(self._cost), dtype=bool)
        gap[n:] = ~topology.circuit.in_service
        gap[n + topology.opened] = True
        gap[n:] &= self._in_loops
        self._matrix.data = np.where(gap[self._column], self._gap_entries, self._flow_entries)
        limit = np.where(topology.in_service, problem.limit_mw, 0)
        upper = np.concatenate([problem.upper[:n], limit])
        upper[gap] = GAP_BOUND_MW
        lower = -upper
        lower[:n] = problem.lower[:n]
        row_lower = self._right.copy()
        row_upper = self._right.copy()
        row_lower[self._load_bus] = problem.lower[n:]
        row_upper[self._load_bus] = problem.upper[n:]
        cost = np.where(gap, 0.0, self._cost)
        return _Model(cost, (lower, upper), self._matrix, (row_lower, row_upper))

    def _solution(
        self, problem: Problem, x: FloatArray, rows: FloatArray, start: WarmStart | None = None
    ) -> Solution:
        z = np.concatenate([x[: self._n], rows[self._load_bus]])
        return Solution(z, x[self._n :] * problem.topology.in_service, start)

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        model = self._model(problem)
        solver = self._highs
        highs.load(solver, *model)
        if isinstance(start, HighsBasis):
            solver.setBasis(start)
        solver.run()
        status = solver.getModelStatus()
        if status == highs.INFEASIBLE:
            return None
        if status == highs.OPTIMAL:
            x = _within(highs.values(solver), model.bounds)
            rows = model.matrix @ x
            allowed = _within(rows, model.row_bounds)
            if abs(rows - allowed).max() <= highs.RESIDUAL_MW and abs(x).max() < GAP_BOUND_MW:
                return self._solution(problem, x, allowed, solver.getBasis())
        return self.solve_cold(problem)

    def solve_cold(self, problem: Problem) -> Solution | None:
        return ColdLP(problem, self._variables).optimum()

    def least_penalty(self, problem: Problem, penalty: Penalty) -> Solution | None:
        return ColdLP(problem, self._variables).with_overloads(penalty)


class ColdLP(WholeLP):
    """One problem, on the loops that are left, in a new HiGHS with its defaults.

    So there are no gaps. That matters where stiff ties have opened: the loops among them are scaled
    for angles a billion times smaller than the gap.
    """

    def __init__(self, problem: Problem, variables: Variables) -> None:
        topology = problem.topology
        super().__init__(topology.circuit.grid, variables, topology.in_service)
        self._problem = problem

    def optimum(self) -> Solution | None:
        model = self._model(self._problem)
        x = _solve_cold(model)
        return None if x is None else self._at(x, model)

    def with_overloads(self, penalty: Penalty) -> Solution | None:
        """Each branch gets two more columns, for its flow above and below its limits."""
        model = self._model(self._problem)
        lower, upper = model.bounds
        flows = model.matrix[:, self._n :]
        room = np.tile(np.where(self._problem.topology.in_service, np.inf, 0.0), 2)
        cost = self._column_cost(penalty.cost)
        flow_cost = cost[self._n :]
        elastic = _Model(
            cost=np.concatenate([cost, penalty.price + flow_cost, penalty.price - flow_cost]),
            bounds=(np.append(lower, np.zeros_like(room)), np.append(upper, room)),
            matrix=sparse.hstack([model.matrix, flows, -flows], format="csc"),
            row_bounds=model.row_bounds,
        )
        found = _solve_cold(elastic)
        if found is None:
            return None
        above, below = found[len(cost) :].reshape(2, -1)
        x = found[: len(cost)]
        x[self._n :] += above - below
        return self._at(x, model)

    def _at(self, x: FloatArray, model: _Model) -> Solution:
        return self._solution(self._problem, x, _within(model.matrix @ x, model.row_bounds))


def _within(values: FloatArray, bounds: tuple[FloatArray, FloatArray]) -> FloatArray:
    return np.minimum(np.maximum(values, bounds[0]), bounds[1])


def _solve_cold(model: _Model) -> FloatArray | None:
    """Presolve has been seen to call a feasible LP infeasible, so that is tried again without."""
    for option, value in (("presolve", "on"), ("presolve", "off"), ("solver", "ipm")):
        solver = highs.new_highs(warm=False)
        solver.setOptionValue(option, value)
        highs.load(solver, *model)
        solver.run()
        if solver.getModelStatus() == highs.OPTIMAL:
            x = _within(highs.values(solver), model.bounds)
            rows = model.matrix @ x
            if abs(rows - _within(rows, model.row_bounds)).max() <= highs.RESIDUAL_MW:
                return x
        if solver.getModelStatus() == highs.INFEASIBLE and value != "on":
            break
    return None
