"""The LP of a large grid, of which HiGHS sees only the rows and columns that matter."""

from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Equations
from gridcascade.redispatch import highs
from gridcascade.redispatch.loop_lp import LoopLP
from gridcascade.redispatch.problem import Problem, Solution, Variables

BATCH = 60
"""The fewest rows or columns worth a round of their own."""
NEAREST = 5
MAX_ROUNDS = 300
TOLERANCE = 1e-7


class Start(NamedTuple):
    branches: IntArray
    """Those whose limits bound."""
    reduced_cost: FloatArray


class SiftedLP:
    """Few limits bind and few variables move, so the LP is grown until nothing outside it objects.

    A limit enters as a PTDF row once a flow breaks it. A variable rests at a bound until its
    reduced cost, or a proof of infeasibility, asks for it. What remains is the whole LP's optimum.
    """

    def __init__(self, grid: Grid, variables: Variables) -> None:
        self._grid, self._variables = grid, variables
        self._highs = highs.new_highs(warm=True)

    @cached_property
    def _whole(self) -> LoopLP:
        return LoopLP(self._grid, self._variables)

    def least_overload(self, problem: Problem, price: FloatArray) -> Solution:
        return self._whole.least_overload(problem, price)

    def solve(self, problem: Problem, start: Any = None) -> Solution | None:
        start = start or Start(np.empty(0, dtype=np.int64), self._variables.cost)
        part = _Part(self._highs, self._variables, problem, start)
        for _ in range(MAX_ROUNDS):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highs.INFEASIBLE:
                _, found, ray = self._highs.getDualRay()
                if not found:
                    break
                if not part.admit_relief(ray):
                    return None
            elif status != highs.OPTIMAL:
                if not part.widen():
                    break
            elif not part.admit_objections():
                if part.is_sound():
                    return part.solution()
                break
        return self._whole.solve_cold(problem)


class _Part:
    """The part of one problem that is in the HiGHS model. Rows are islands, then limits."""

    def __init__(
        self, model: highspy.Highs, variables: Variables, problem: Problem, start: Start
    ) -> None:
        self.model, self.variables, self.problem = model, variables, problem
        self.topology = topology = problem.topology
        self.equations = Equations(topology)
        self.island = topology.island[variables.bus]
        self.reduced = start.reduced_cost
        # The model holds each variable's move from its place of rest.
        self.rest = np.where(self.reduced > 0, problem.lower, problem.upper)
        self.z = self.rest
        self.outside = problem.upper > problem.lower
        self.columns = self.branches = np.empty(0, dtype=np.int64)
        self.ptdf = np.empty((0, len(variables.bus)))
        self.flow = self.flow_at_rest = self._flow()

        model.clearModel()
        mismatch = self._mismatch()
        none = np.empty(0, dtype=np.int32)
        model.addRows(len(mismatch), -mismatch, -mismatch, 0, none, none, np.empty(0))
        self._add_rows(
            np.union1d(start.branches[topology.in_service[start.branches]], self._over())
        )
        small = np.bincount(self.island)[self.island] <= BATCH
        self._add_columns(np.flatnonzero(self.outside & small))
        self._add_columns(self._first(self.outside, abs(self.reduced), 2))

    def _flow(self) -> FloatArray:
        n_buses = len(self.topology.island)
        return self.equations.flow_mw(self.variables.injection_mw(self.z, n_buses))

    def _mismatch(self) -> FloatArray:
        return np.bincount(self.island, self.variables.sign * self.z, self.topology.n_islands)

    def _first(self, wanted: Any, rank: FloatArray, batches: int = 1) -> IntArray:
        """The best of the wanted, as many as suit the model's present size."""
        indices = np.flatnonzero(wanted)
        count = batches * max(BATCH, len(self.branches))
        return indices[np.argsort(rank[indices], kind="stable")[:count]]

    def _over(self) -> IntArray:
        size, limit = abs(self.flow), self.problem.limit_mw
        over = size > limit + TOLERANCE
        over[self.branches] = False
        return self._first(over, -size / limit)

    def _add_rows(self, branches: IntArray) -> None:
        if not len(branches):
            return
        rows = self.equations.ptdf(branches).take(self.variables.bus, 1) * self.variables.sign
        limit, flow = self.problem.limit_mw[branches], self.flow_at_rest[branches]
        entries = _entries(rows[:, self.columns])
        self.model.addRows(len(branches), -limit - flow, limit - flow, *entries)
        self.branches = np.append(self.branches, branches)
        self.ptdf = np.vstack([self.ptdf, rows])
        # The few variables with most hold on each limit join it, or the model is often infeasible.
        relief = rows * (self._way * self.outside) * np.sign(self.flow[branches])[:, None]
        nearest = np.argpartition(relief, min(NEAREST, relief.shape[1] - 1))[:, :NEAREST]
        self._add_columns(np.unique(nearest[self.outside[nearest]]))

    def _add_columns(self, columns: IntArray) -> None:
        if not len(columns):
            return
        balance = np.zeros((len(columns), self.topology.n_islands))
        balance[np.arange(len(columns)), self.island[columns]] = self.variables.sign[columns]
        entries = _entries(np.hstack([balance, self.ptdf[:, columns].T]))
        rest, problem = self.rest[columns], self.problem
        bounds = problem.lower[columns] - rest, problem.upper[columns] - rest
        self.model.addCols(len(columns), self.variables.cost[columns], *bounds, *entries)
        self.columns = np.append(self.columns, columns)
        self.outside[columns] = False

    def _priced(self, duals: FloatArray) -> FloatArray:
        islands = self.topology.n_islands
        return np.asarray(duals[self.island] * self.variables.sign + duals[islands:] @ self.ptdf)

    @cached_property
    def _way(self) -> FloatArray:
        """+1 for a variable that can rise from its rest, −1 for one that can fall."""
        return np.where(self.rest < self.problem.upper, 1.0, -1.0)

    def admit_relief(self, ray: FloatArray) -> bool:
        """Add the cheapest variables that undo a proof of infeasibility, if there are any."""
        help_ = self._priced(ray / abs(ray).max()) * self._way
        helpful = self.outside & (help_ > 1e-9)
        self._add_columns(self._first(helpful, abs(self.reduced) / np.maximum(help_, 1e-9)))
        return bool(helpful.any())

    def widen(self) -> bool:
        """Start afresh with more variables: a barely feasible model has duals too large to use."""
        hold = abs(self.ptdf - np.median(self.ptdf, axis=1, keepdims=True)).max(axis=0, initial=0)
        columns = self._first(self.outside, -hold, 2)
        self._add_columns(columns)
        self.model.clearSolver()
        return bool(len(columns))

    def admit_objections(self) -> bool:
        """Add the limits that the model's optimum breaks, and variables that would improve it."""
        solution = self.model.getSolution()
        self.duals = np.array(solution.row_dual)
        self.reduced = self.variables.cost - self._priced(self.duals)
        self.z = self.rest.copy()
        self.z[self.columns] += solution.col_value
        self.z.clip(self.problem.lower, self.problem.upper, out=self.z)
        self.flow = self._flow()
        gain = self.reduced * self._way
        columns, branches = self._first(self.outside & (gain < -TOLERANCE), gain), self._over()
        self._add_columns(columns)
        self._add_rows(branches)
        return bool(len(columns) or len(branches))

    def is_sound(self) -> bool:
        excess = (abs(self.flow) - self.problem.limit_mw).max()
        return bool(max(excess, abs(self._mismatch()).max()) <= highs.RESIDUAL_MW)

    def solution(self) -> Solution:
        binding = self.branches[self.duals[self.topology.n_islands :] != 0]
        # A variable between its bounds rests next time at the nearer one.
        middle = (self.problem.lower + self.problem.upper) / 2
        between = abs(self.reduced) < 10 * TOLERANCE
        reduced = np.where(between, np.copysign(TOLERANCE, middle - self.z), self.reduced)
        return Solution(self.z, self.flow, Start(binding, reduced))


def _entries(dense: FloatArray) -> tuple[int, Any, Any, FloatArray]:
    """A dense matrix, row by row, as HiGHS takes it: count, starts, indices, values."""
    kept = abs(dense) > 1e-12
    counts = kept.sum(axis=1)
    indices = np.broadcast_to(np.arange(dense.shape[1], dtype=np.int32), dense.shape)[kept]
    return len(indices), (counts.cumsum() - counts).astype(np.int32), indices, dense[kept]
