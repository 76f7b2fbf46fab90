"""The redispatch LP as it is written on paper, in cvxpy: slow, and the measure of the others."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridcascade.arrays import FloatArray
from gridcascade.network.circuit import incidence_matrix
from gridcascade.network.grid import Grid
from gridcascade.redispatch.problem import Problem, Solution, Variables, WarmStart


class ReferenceLP:
    """Built anew and solved cold for every problem, on bus angles."""

    def __init__(self, grid: Grid, variables: Variables) -> None:
        self._grid = grid
        self._cost = variables.cost
        places = variables.bus, np.arange(len(variables.bus))
        self._feeds = sparse.csr_array((variables.sign, places), (grid.n_buses, len(places[1])))

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        z = cp.Variable(len(self._cost), bounds=[problem.lower, problem.upper])
        return self._minimise(self._cost @ z, problem, z, np.zeros(self._grid.n_branches))

    def least_overload(self, problem: Problem, price: FloatArray) -> Solution:
        z = cp.Variable(len(self._cost), bounds=[problem.lower, problem.upper])
        overload = cp.Variable(self._grid.n_branches, nonneg=True)
        if (solution := self._minimise(price @ overload, problem, z, overload)) is None:
            raise problem.topology.circuit.singular()
        return solution

    def _minimise(self, cost: Any, problem: Problem, z: Any, overload: Any) -> Solution | None:
        grid = self._grid
        on = problem.topology.in_service
        incidence = incidence_matrix(grid)
        flow = cp.Variable(grid.n_branches)
        angle = cp.Variable(grid.n_buses)
        across = incidence @ angle - grid.shift_rad * grid.base_mva
        one_bus_per_island = np.unique(problem.topology.island, return_index=True)[1]
        rated = np.flatnonzero(np.isfinite(problem.limit_mw))
        limit = problem.limit_mw[rated] + overload[rated]
        constraints = [
            self._feeds @ z == incidence.T @ flow,
            cp.multiply(np.where(on, grid.series_reactance_pu, 1), flow) == cp.multiply(on, across),
            angle[one_bus_per_island] == 0,
            *([-limit <= flow[rated], flow[rated] <= limit] if len(rated) else []),
        ]
        program = cp.Problem(cp.Minimize(cost), constraints)
        for options in ({}, {"presolve": "off"}, {"solver": "ipm"}):
            try:
                program.solve(cp.HIGHS, highs_options=options | {"small_matrix_value": 1e-12})
            except (cp.SolverError, ValueError):  # HiGHS gave up; the next options may succeed.
                continue
            if program.status == cp.OPTIMAL:
                return Solution(np.clip(z.value, problem.lower, problem.upper), flow.value * on)
            if program.status == cp.INFEASIBLE and options:
                break
        return None
