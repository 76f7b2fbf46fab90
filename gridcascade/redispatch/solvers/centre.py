"""`tie_break=centre`: of all optimal dispatches, the one furthest inside its bounds and limits."""

import numpy as np
from scipy import sparse

from gridcascade.network.flow.elimination import elimination
from gridcascade.network.grid import Grid
from gridcascade.redispatch.problem import Problem, Solution, Variables, WarmStart
from gridcascade.redispatch.solvers.whole_lp import GAP_BOUND_MW, WholeLP
from gridcascade.support.arrays import BoolArray, FloatArray


class CentreLP(WholeLP):
    """`WholeLP`'s rows, with a column for each load, solved by the barrier method."""

    def __init__(
        self,
        grid: Grid,
        variables: Variables,
        curvature: FloatArray,
        in_service: BoolArray | None = None,
    ) -> None:
        super().__init__(grid, variables, in_service)
        self._curvature = curvature
        rows = self._matrix.shape[0]
        count = len(self._load_bus)
        loads = sparse.csc_array((np.ones(count), (self._load_bus, range(count))), (rows, count))

        # Each entry holds its own place from 1, so that any order of them can be read back.
        places = sparse.hstack([self._matrix, loads], format="csc")
        places.data = 1.0 + np.arange(places.nnz)
        self._order, self._factor = elimination(places)
        self._by_row = sparse.csr_array(places)[self._order].sorted_indices()
        self._by_column = sparse.csr_array(self._by_row.T).sorted_indices()

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        from gridcascade.redispatch.solvers import centre_barrier as barrier

        model = self._model(problem)
        n = self._n
        entries = np.concatenate([[0.0], model.matrix.data, -np.ones(len(self._load_bus))])

        def filled(places: sparse.csr_array) -> barrier.Sparse:
            values = entries[places.data.astype(np.int64)]
            return barrier.Sparse(places.indptr, places.indices, values)

        def by_column(by_variable: FloatArray, by_branch: FloatArray) -> FloatArray:
            return np.concatenate([by_variable[:n], by_branch, by_variable[n:]])

        limit = model.bounds[1][n:]
        limit = np.where(limit < GAP_BOUND_MW, limit, np.inf)
        upper = self._without_idle(problem)
        none = np.zeros(len(limit))
        program = barrier.Program(
            rows=filled(self._by_row),
            columns=filled(self._by_column),
            factor=barrier.Sparse(self._factor.indptr, self._factor.indices, self._factor.data),
            right=self._right[self._order],
            cost=by_column(self._variables.cost, none),
            curvature=by_column(self._curvature, none),
            lower=by_column(problem.lower, -limit),
            upper=by_column(upper, limit),
            reach=max(float(upper[n:].sum()), 1.0),
        )
        x = np.empty(len(program.cost))
        if not barrier.centre(program, x):
            return None
        flows = slice(n, n + len(limit))
        z = np.delete(x, flows).clip(problem.lower, upper)
        return Solution(z, x[flows] * problem.topology.in_service)

    def _without_idle(self, problem: Problem) -> FloatArray:
        """The upper bounds, with 0 in islands that lack a source or a load: they have no inside."""
        if self._grid.n_links or problem.lower.min() < 0:
            return problem.upper
        island = problem.topology.island[self._variables.bus]
        count = problem.topology.n_islands
        supply = np.bincount(island[: self._n], problem.upper[: self._n], count)
        demand = np.bincount(island[self._n :], problem.upper[self._n :], count)
        return np.asarray(problem.upper * (np.minimum(supply, demand) > 0)[island])

    def solve_cold(self, problem: Problem) -> Solution | None:
        """On the loops that are left, which need no gaps; and failing that, by Clarabel."""
        parts = self._grid, self._variables, self._curvature
        if solution := CentreLP(*parts, problem.topology.in_service).solve(problem):
            return solution
        from gridcascade.redispatch.solvers.reference import ReferenceCentre

        return ReferenceCentre(*parts).solve(problem)
