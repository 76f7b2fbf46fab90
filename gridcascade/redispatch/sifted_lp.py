"""The LP of a large grid, of which HiGHS sees only the rows and columns that matter."""

from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Equations
from gridcascade.redispatch import highs
from gridcascade.redispatch.loop_lp import LoopLP
from gridcascade.redispatch.problem import Problem, Solution, Variables

BATCH = 50
"""The fewest rows or columns worth a round of their own."""
NEAREST = 5
CLOSE = 0.97
MAX_ROUNDS = 300
TOLERANCE = 1e-7
_NONE = np.empty(0, dtype=np.int64)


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
        self._grid = grid
        self._variables = variables
        self._highs = highs.new_highs(warm=True)

    @cached_property
    def _whole(self) -> LoopLP:
        return LoopLP(self._grid, self._variables)

    def least_overload(self, problem: Problem, price: FloatArray) -> Solution:
        return self._whole.least_overload(problem, price)

    def solve(self, problem: Problem, start: Any = None) -> Solution | None:
        start = start or Start(_NONE, self._variables.cost)
        part = _Part(self._highs, self._variables, problem, start)
        for _ in range(MAX_ROUNDS):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highs.INFEASIBLE:
                _, found, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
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
        self.model = model
        self.variables = variables
        self.problem = problem
        self.topology = topology = problem.topology
        self.equations = Equations(topology)
        self.island = topology.island[variables.bus]
        self.reduced = start.reduced_cost
        # The model holds each variable's move from its place of rest.
        self.rest = np.where(self.reduced > 0, problem.lower, problem.upper)
        self.z = self.rest
        self.outside = problem.upper > problem.lower
        self.columns = self.branches = _NONE
        self.ptdf: list[FloatArray] = []
        """By bus, in the blocks in which the limits were added."""
        self.flow = self.flow_at_rest = self._flow()

        model.clearModel()
        mismatch = self._mismatch()
        none = np.empty(0, dtype=np.int32)
        model.addRows(len(mismatch), -mismatch, -mismatch, 0, none, none, np.empty(0))
        small = np.bincount(self.island)[self.island] <= BATCH
        marginal = self._first(self.outside, abs(self.reduced), 2)
        binding = start.branches[topology.in_service[start.branches]]
        self._add(np.union1d(binding, self._over()), np.append(marginal, small.nonzero()[0]))

    def _flow(self) -> FloatArray:
        n_buses = len(self.topology.island)
        return self.equations.flow_mw(self.variables.injection_mw(self.z, n_buses))

    def _mismatch(self) -> FloatArray:
        power = self.variables.sign * self.z
        return np.asarray(np.bincount(self.island, power, self.topology.n_islands), dtype=float)

    def _first(self, wanted: BoolArray, rank: FloatArray, batches: int = 1) -> IntArray:
        """The best of the wanted, as many as suit the model's present size."""
        indices = wanted.nonzero()[0]
        count = batches * max(BATCH, len(self.branches))
        return (
            indices[rank[indices].argpartition(count)[:count]] if len(indices) > count else indices
        )

    def _over(self) -> IntArray:
        """The broken limits; and if there are any, those close to breaking, to save rounds."""
        size = abs(self.flow)
        limit = self.problem.limit_mw
        size[self.branches] = 0.0
        if (size - limit).max() <= TOLERANCE:
            return _NONE
        return self._first(size > CLOSE * limit, -size / limit)

    def _add(self, branches: IntArray, columns: IntArray) -> None:
        (bus, sign, cost) = self.variables
        problem = self.problem
        wanted = np.zeros(len(bus), dtype=bool)
        wanted[columns] = True
        if len(branches):
            rows = self.equations.ptdf(branches)
            limit = problem.limit_mw[branches]
            flow = self.flow_at_rest[branches]
            entries = _entries(rows.take(bus[self.columns], 1) * sign[self.columns])
            self.model.addRows(len(branches), -limit - flow, limit - flow, *entries)
            self.branches = np.append(self.branches, branches)
            self.ptdf = [*self.ptdf, rows]
            # The variables with most hold on a broken limit join it, or the model is infeasible.
            broken = (abs(self.flow[branches]) > limit).nonzero()[0]
            relief = (rows[broken] * np.sign(self.flow[branches[broken], None])).take(bus, 1)
            relief *= sign * self._way * self.outside
            wanted[relief.argpartition(min(NEAREST, len(bus) - 1))[:, :NEAREST]] = True
        if len(columns := (wanted & self.outside).nonzero()[0]):
            balance = self.island[columns] == np.arange(self.topology.n_islands)[:, None]
            dense = np.vstack([balance, *(rows.take(bus[columns], 1) for rows in self.ptdf)])
            rest = self.rest[columns]
            low = problem.lower[columns] - rest
            high = problem.upper[columns] - rest
            self.model.addCols(
                len(columns), cost[columns], low, high, *_entries((dense * sign[columns]).T)
            )
            self.columns = np.append(self.columns, columns)
            self.outside[columns] = False

    def _priced(self, duals: FloatArray) -> FloatArray:
        """What each variable is worth under these prices of the rows."""
        price = duals[self.topology.island]
        start = self.topology.n_islands
        for rows in self.ptdf:
            price += duals[start : (start := start + len(rows))] @ rows
        return np.asarray(price[self.variables.bus] * self.variables.sign)

    @cached_property
    def _way(self) -> FloatArray:
        """+1 for a variable that can rise from its rest, −1 for one that can fall."""
        return np.where(self.rest < self.problem.upper, 1.0, -1.0)

    def admit_relief(self, ray: FloatArray) -> bool:
        """Add the cheapest variables that undo a proof of infeasibility, if there are any."""
        help_ = self._priced(ray / abs(ray).max()) * self._way
        helpful = self.outside & (help_ > 1e-9)
        self._add(_NONE, self._first(helpful, abs(self.reduced) / np.maximum(help_, 1e-9)))
        return bool(helpful.any())

    def widen(self) -> bool:
        """Start afresh with more variables: a barely feasible model has duals too large to use."""
        hold = np.zeros(len(self.topology.island))
        for rows in self.ptdf:
            hold = np.maximum(hold, abs(rows - np.median(rows, axis=1, keepdims=True)).max(axis=0))
        self._add(_NONE, columns := self._first(self.outside, -hold[self.variables.bus], 2))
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
        columns = self._first(self.outside & (gain < -TOLERANCE), gain)
        branches = self._over()
        self._add(branches, columns)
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


def _entries(dense: FloatArray) -> tuple[int, Any, Any, Any]:
    """A dense matrix, row by row, as HiGHS takes it: count, starts, indices, values."""
    rows, width = dense.shape
    starts = np.arange(rows, dtype=np.int32) * width
    return dense.size, starts, np.tile(np.arange(width, dtype=np.int32), rows), dense.ravel()
