"""The redispatch LP as it is written on paper, in cvxpy: slow, and the measure of the others."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridcascade.network.circuit import incidence_matrix
from gridcascade.network.graph import TIE_PU, loop_matrix
from gridcascade.network.grid import Grid
from gridcascade.redispatch import highs
from gridcascade.redispatch.problem import Penalty, Problem, Solution, Variables, WarmStart


class ReferenceLP:
    """Built anew and solved cold for every problem, on bus angles."""

    def __init__(self, grid: Grid, variables: Variables) -> None:
        self._grid = grid
        self._cost = variables.cost
        self._feeds = variables.feeds(grid.n_buses)

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        z = cp.Variable(len(self._cost), bounds=[problem.lower, problem.upper])
        return self._minimise(self._cost @ z, problem, z, np.zeros(self._grid.n_branches))

    def solve_cold(self, problem: Problem) -> Solution | None:
        return self.solve(problem)

    def least_penalty(self, problem: Problem, penalty: Penalty) -> Solution | None:
        z = cp.Variable(len(self._cost), bounds=[problem.lower, problem.upper])
        overload = cp.Variable(self._grid.n_branches, nonneg=True)
        return self._minimise(penalty.cost @ z + penalty.price @ overload, problem, z, overload)

    def _minimise(self, cost: Any, problem: Problem, z: Any, overload: Any) -> Solution | None:
        grid = self._grid
        on = problem.topology.in_service
        incidence = incidence_matrix(grid)
        flow = cp.Variable(grid.n_branches)
        angle = cp.Variable(grid.n_buses)
        shift = grid.shift_rad * grid.base_mva
        x = grid.series_reactance_pu
        one_bus_per_island = np.unique(problem.topology.island, return_index=True)[1]
        constraints = [
            self._feeds @ z == incidence.T @ flow,
            cp.multiply(np.where(on, x, 1), flow) == cp.multiply(on, incidence @ angle - shift),
            angle[one_bus_per_island] == 0,
        ]
        rated = np.flatnonzero(np.isfinite(problem.limit_mw))
        if len(rated):
            limit = problem.limit_mw[rated] + overload[rated]
            constraints += [-limit <= flow[rated], flow[rated] <= limit]
        # The angles across stiff ties are below the solver's tolerance, so they cannot say how such
        # ties share their flow. The voltage law is stated again for them, in their own scale.
        loops = loop_matrix(grid, on & (abs(x) < TIE_PU))
        if loops.shape[0]:
            loops = sparse.diags_array(1 / (abs(loops) @ abs(x))) @ loops
            constraints.append(loops @ (cp.multiply(x, flow) + shift) == 0)

        program = cp.Problem(cp.Minimize(cost), constraints)
        for options in ({}, {"presolve": "off"}, {"solver": "ipm"}):
            try:
                common = {"small_matrix_value": 1e-12, "threads": highs.threads()}
                program.solve(cp.HIGHS, highs_options=options | common)
            except (cp.SolverError, ValueError):  # HiGHS gave up; the next options may succeed.
                continue
            if program.status == cp.OPTIMAL:
                return Solution(np.clip(z.value, problem.lower, problem.upper), flow.value * on)
            if program.status == cp.INFEASIBLE and options:
                break
        return None
