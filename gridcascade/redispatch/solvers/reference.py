"""The redispatch LP as it is written on paper, in cvxpy: slow, and the measure of the others."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.flow.topology import Topology
from gridcascade.network.graph import TIE_PU, loop_matrix
from gridcascade.network.grid import Grid
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.redispatch.problem import Penalty, Problem, Solution, Variables, WarmStart
from gridcascade.redispatch.solvers import highs
from gridcascade.support.arrays import FloatArray


def kirchhoff(topology: Topology, injection: Any, flow: Any, shift: FloatArray) -> list[Any]:
    """Both laws, with these phase shifts."""
    grid = topology.circuit.grid
    on = topology.in_service
    incidence = incidence_matrix(grid)
    angle = cp.Variable(grid.n_buses)
    x = grid.series_reactance_pu
    one_bus_per_island = np.unique(topology.island, return_index=True)[1]
    constraints = [
        injection == incidence.T @ flow,
        cp.multiply(np.where(on, x, 1), flow) == cp.multiply(on, incidence @ angle - shift),
        angle[one_bus_per_island] == 0,
    ]
    # The angles across stiff ties are below the solver's tolerance, so they cannot say how such
    # ties share their flow. The voltage law is stated again for them, in their own scale.
    loops = loop_matrix(grid, on & (abs(x) < TIE_PU))
    if loops.shape[0]:
        loops = sparse.diags_array(1 / (abs(loops) @ abs(x))) @ loops
        constraints.append(loops @ (cp.multiply(x, flow) + shift) == 0)
    return constraints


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

    def _network(self, problem: Problem, z: Any, flow: Any, overload: Any) -> list[Any]:
        shift = self._grid.shift_rad * self._grid.base_mva
        constraints = kirchhoff(problem.topology, self._feeds @ z, flow, shift)
        rated = np.flatnonzero(np.isfinite(problem.limit_mw))
        if len(rated):
            limit = problem.limit_mw[rated] + overload[rated]
            constraints += [-limit <= flow[rated], flow[rated] <= limit]
        return constraints

    def _minimise(self, cost: Any, problem: Problem, z: Any, overload: Any) -> Solution | None:
        on = problem.topology.in_service
        flow = cp.Variable(self._grid.n_branches)
        constraints = self._network(problem, z, flow, overload)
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


class ReferenceCentre(ReferenceLP):
    """The centre by its definition, in two solves: an optimum, then the largest Σ log(slack).

    Clarabel's optimum lies inside the optimal face, so the slacks that are 0 there are 0 on all of
    it. A variable whose cost is curved has but one optimal value.
    """

    _AT_BOUND_MW = 1e-4

    def __init__(self, grid: Grid, variables: Variables, curvature: FloatArray) -> None:
        super().__init__(grid, variables)
        self._curvature = curvature

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        found = self.any_optimum(problem)
        return found and self._centred(problem, found)

    def any_optimum(self, problem: Problem) -> Solution | None:
        z = cp.Variable(len(self._cost), bounds=[problem.lower, problem.upper])
        flow = cp.Variable(self._grid.n_branches)
        cost = self._cost @ z + cp.sum_squares(cp.multiply(np.sqrt(self._curvature / 2), z))
        constraints = self._network(problem, z, flow, np.zeros(self._grid.n_branches))
        if not _by_clarabel(cp.Problem(cp.Minimize(cost), constraints), 1e-12):
            return None
        return Solution(z.value.clip(problem.lower, problem.upper), flow.value)

    def _centred(self, problem: Problem, found: Solution) -> Solution:
        on = problem.topology.in_service
        count = len(found.z)
        x = np.concatenate([found.z, found.flow_mw])
        above = x - np.concatenate([problem.lower, -problem.limit_mw])
        below = np.concatenate([problem.upper, problem.limit_mw]) - x
        at_bound = np.minimum(above, below) < self._AT_BOUND_MW
        held = at_bound | np.concatenate([self._curvature > 0, ~on])
        inside = np.flatnonzero(~held & np.isfinite(above))

        move = cp.Variable(len(x))
        no_shift = np.zeros(len(on))
        constraints = kirchhoff(
            problem.topology, self._feeds @ move[:count], move[count:], no_shift
        )
        if held.any():
            constraints.append(move[np.flatnonzero(held)] == 0)
        if len(inside):
            slacks = cp.hstack([above[inside] + move[inside], below[inside] - move[inside]])
            shares = cp.multiply(1 / np.tile((above + below)[inside], 2), slacks)
            if _by_clarabel(cp.Problem(cp.Maximize(cp.sum(cp.log(shares))), constraints), 1e-10):
                x = x + move.value
        z = x[:count].clip(problem.lower, problem.upper)
        z = np.where(problem.upper - z < TOLERANCE_MW, problem.upper, z)
        return Solution(
            np.where(z - problem.lower < TOLERANCE_MW, problem.lower, z), x[count:] * on
        )


def _by_clarabel(program: Any, tolerance: float) -> bool:
    """Whether it found the optimum. Just short of so fine a tolerance is close enough."""
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=1e-10)
    except cp.SolverError:
        return False
    return program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
