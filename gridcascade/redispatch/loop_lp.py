"""The whole network as one warm HiGHS model: the fastest form for grids of some hundred buses."""

from typing import NamedTuple

import numpy as np
from highspy import HighsBasis
from scipy import sparse

from gridcascade.arrays import FloatArray
from gridcascade.network.circuit import incidence_matrix
from gridcascade.network.graph import loop_matrix
from gridcascade.network.grid import Grid
from gridcascade.redispatch import highs
from gridcascade.redispatch.problem import Problem, Solution, Variables, WarmStart

GAP_BOUND_MW = 1e6
"""Dual simplex needs no first phase when all is bounded. A gap that reaches this is set free."""


class _Model(NamedTuple):
    cost: FloatArray
    bounds: tuple[FloatArray, FloatArray]
    matrix: sparse.csc_array
    row_bounds: tuple[FloatArray, FloatArray]


class LoopLP:
    """Kirchhoff's two laws as rows, on the sources g and the flows f:

        at each bus:      Σ g − Σ f out + Σ f in = the load served there
        round each loop:  Σ ± (x · f + shift) = 0

    HiGHS's time grows with every row and column, so there are no angles, and a load is no column
    but the value of its bus's row. When a branch opens, its column leaves the bus rows and stays
    in the loop rows, as the angle across the open breaker: the gap.
    """

    def __init__(self, grid: Grid, variables: Variables) -> None:
        self._n = n = int((variables.sign > 0).sum())
        self._load_bus = variables.bus[n:]
        loops = loop_matrix(grid, grid.in_service)
        self._in_loops = abs(loops).sum(axis=0) > 0
        drops = loops @ sparse.diags_array(grid.series_reactance_pu)
        scale = 1 / abs(drops).max(axis=1).toarray().ravel()
        feeds = sparse.csr_array(
            (np.ones(n), (variables.bus[:n], np.arange(n))), shape=(grid.n_buses, n)
        )
        self._matrix = matrix = sparse.block_array(
            [[feeds, -incidence_matrix(grid).T], [None, sparse.diags_array(scale) @ drops]],
            format="csc",
        )
        shifts = scale * (loops @ grid.shift_rad) * grid.base_mva
        self._right = np.concatenate([np.zeros(grid.n_buses), -shifts])

        # Rows fixed at 0 may have any price; the loads' mean keeps 1e6 out of the flows' costs.
        row_cost = np.zeros(len(self._right))
        row_cost[: grid.n_buses] = variables.cost[n:].mean()
        row_cost[self._load_bus] = variables.cost[n:]
        self._cost = row_cost @ matrix
        self._cost[:n] += variables.cost[:n]

        self._column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        self._flow_entries = matrix.data
        gaps = matrix.data * (matrix.indices >= grid.n_buses)
        self._gap_entries = (
            gaps / np.maximum(np.bincount(self._column, abs(gaps)), 1e-300)[self._column]
        )
        self._highs = highs.new_highs(warm=True)

    def _model(self, problem: Problem, gap_bound: float) -> _Model:
        topology, n = problem.topology, self._n
        gap = np.zeros(len(self._cost), dtype=bool)
        gap[n:] = self._in_loops & ~topology.circuit.in_service
        gap[n + topology.opened] = True
        self._matrix.data = np.where(gap[self._column], self._gap_entries, self._flow_entries)
        upper = np.concatenate(
            [problem.upper[:n], np.where(topology.in_service, problem.limit_mw, 0)]
        )
        upper[gap] = gap_bound
        lower = -upper
        lower[:n] = problem.lower[:n]
        row_lower = self._right.copy()
        row_upper = self._right.copy()
        row_lower[self._load_bus] = problem.lower[n:]
        row_upper[self._load_bus] = problem.upper[n:]
        cost = np.where(gap, 0.0, self._cost)
        return _Model(cost, (lower, upper), self._matrix, (row_lower, row_upper))

    def _solution(
        self, problem: Problem, x: FloatArray, rows: FloatArray, start: WarmStart | None
    ) -> Solution:
        z = np.concatenate([x[: self._n], rows[self._load_bus]])
        return Solution(z, x[self._n :] * problem.topology.in_service, start)

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        model = self._model(problem, GAP_BOUND_MW)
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
        """The same LP in a new HiGHS with its defaults, for when a warm start goes wrong."""
        model = self._model(problem, np.inf)
        if (x := _cold(model)) is None:
            return None
        return self._solution(problem, x, _within(model.matrix @ x, model.row_bounds), None)

    def least_overload(self, problem: Problem, price: FloatArray) -> Solution:
        model = self._model(problem, np.inf)
        n = self._n
        flows = model.matrix[:, n:]
        room = np.tile(np.where(problem.topology.in_service, np.inf, 0.0), 2)
        relaxed = _Model(
            np.concatenate([np.zeros_like(model.cost), price, price]),
            (np.append(model.bounds[0], np.zeros_like(room)), np.append(model.bounds[1], room)),
            sparse.hstack([model.matrix, flows, -flows], format="csc"),
            model.row_bounds,
        )
        if (x := _cold(relaxed)) is None:
            raise problem.topology.circuit.singular()
        above, below = x[len(model.cost) :].reshape(2, -1)
        x = x[: len(model.cost)]
        x[n:] += above - below
        return self._solution(problem, x, _within(model.matrix @ x, model.row_bounds), None)


def _within(values: FloatArray, bounds: tuple[FloatArray, FloatArray]) -> FloatArray:
    return np.minimum(np.maximum(values, bounds[0]), bounds[1])


def _cold(model: _Model) -> FloatArray | None:
    for option, value in (("presolve", "on"), ("presolve", "off"), ("solver", "ipm")):
        solver = highs.new_highs(warm=False)
        solver.setOptionValue(option, value)
        highs.load(solver, *model)
        solver.run()
        if solver.getModelStatus() == highs.OPTIMAL:
            return _within(highs.values(solver), model.bounds)
        if solver.getModelStatus() == highs.INFEASIBLE and value != "on":
            break
    return None
