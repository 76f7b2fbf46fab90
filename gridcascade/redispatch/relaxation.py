"""What the LP means when no dispatch keeps within the limits.

That happens when load may not be shed (`theta`), or when a phase shifter alone overloads a loop.
The least total overload would be ill-conditioned: to take a last watt off a branch it sheds any
amount of load far away, so a solver's tolerance would decide the blackout. Overload therefore has
a finite price. The limits are raised to the flows of the dispatch that minimises

    load shed + Σ_k price_k · overload_k,     price_k = OVERLOAD_PRICE + U(0, 1),

and the usual LP is solved within them. A further MW on a limit then saves about OVERLOAD_PRICE MW
of shed at most, so an error of 10⁻⁶ MW in a limit stays out of sight.
"""

import numpy as np

from gridcascade.errors import RunStopped
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.redispatch.problem import Penalty, Problem, Solution, Solver, WarmStart
from gridcascade.support.arrays import FloatArray

OVERLOAD_PRICE = 100.0
"""In MW of shed per MW of overload."""
_SLACKS_MW = (0.0, 1e-7, 1e-6, 5e-6)
"""Tried in turn on limits that only just hold. All are within the tolerance of an overload."""


def solve_hard_case(
    solver: Solver, problem: Problem, penalty: Penalty, start: WarmStart | None
) -> Solution:
    """The optimum of a problem for which `solver.solve` has found none."""
    # Solvers have called feasible problems infeasible. This LP is well scaled and has a solution.
    overload_alone = Penalty(np.zeros_like(penalty.cost), np.ones_like(penalty.price))
    flow_mw = _flow_mw(solver, problem, overload_alone)
    limits_can_hold = (abs(flow_mw) - problem.limit_mw).max() <= NEGLIGIBLE_MW
    if not limits_can_hold:
        flow_mw = _flow_mw(solver, problem, penalty)
    limit_mw = np.maximum(problem.limit_mw, abs(flow_mw))
    for slack_mw in _SLACKS_MW:
        relaxed = problem._replace(limit_mw=limit_mw + slack_mw)
        if solution := solver.solve(relaxed, start) or solver.solve_cold(relaxed):
            return solution
    grid = problem.topology.circuit.grid
    lost = np.flatnonzero(grid.in_service & ~problem.topology.in_service) + 1
    raise RunStopped(
        f"{grid.name}: HiGHS found no optimum with the branches {lost.tolist()} out, though there "
        "is one; check the grid for extreme reactances, or try another solver or tie_break_seed"
    )


def _flow_mw(solver: Solver, problem: Problem, penalty: Penalty) -> FloatArray:
    solution = solver.least_penalty(problem, penalty)
    if solution is None:
        raise problem.topology.circuit.singular()
    return solution.flow_mw
