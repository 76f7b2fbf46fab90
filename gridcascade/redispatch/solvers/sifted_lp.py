"""The LP of a large grid, of which HiGHS sees only the rows and columns that matter.

With H the PTDF, and S z the variables' injections at the buses, the LP is

    minimise c · z,   with  S z summing to 0 in each island,   |f₀ + H S z| ≤ limit.

H is dense, but few limits bind and few variables leave their bounds. So rows and columns are both
generated (sifting). HiGHS solves a part of the LP, with the other variables resting at a bound.
Its island prices λ and congestion prices μ give every bus its nodal price, and so every variable
its reduced cost:

    price = λ[island] + Hᵀ μ,     d = c − Sᵀ price.

A limit that the part's optimum breaks is added, and so is a variable whose d_j favours a move.
When there is neither, the optimum is feasible and dual feasible in the whole LP, so it is that
LP's optimum. If the part is infeasible, its Farkas ray is priced in the same way; if no variable
outside can undo it, the whole LP is infeasible too.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gridcascade.network.flow.topology import Equations
from gridcascade.redispatch.problem import Penalty, Prices, Problem, Solution, Variables, WarmStart
from gridcascade.redispatch.solvers import highs
from gridcascade.redispatch.solvers.whole_lp import ColdLP
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

BATCH = 50
"""The fewest rows or columns worth a round of their own."""
NEAREST = 5
"""So many of the variables with most hold on a broken limit enter with it."""
CLOSE = 0.97
"""From this share of its limit, a branch enters along with those that are over theirs."""
MAX_ROUNDS = 300
TOLERANCE = 1e-7
_NONE = np.empty(0, dtype=np.int64)


class SiftedLP:
    """Grows a `_Part` until nothing outside it objects. The whole LP, solved cold, is behind it."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables

    def solve_cold(self, problem: Problem) -> Solution | None:
        return ColdLP(problem, self._variables).optimum()

    def least_penalty(self, problem: Problem, penalty: Penalty) -> Solution | None:
        return ColdLP(problem, self._variables).with_overloads(penalty)

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        if not isinstance(start, Prices):
            start = Prices(_NONE, self._variables.cost)
        part = _Part(self._variables, problem, start)
        for _ in range(MAX_ROUNDS):
            part.model.run()
            status = part.model.getModelStatus()
            if status == highs.INFEASIBLE:
                _, found, ray = part.model.getDualRay()  # type: ignore[attr-defined]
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
        return self.solve_cold(problem)


class _Part:
    """The part of one problem that is in the HiGHS model. Rows are islands, then limits."""

    def __init__(self, variables: Variables, problem: Problem, start: Prices) -> None:
        self.model = model = highs.new_highs(warm=True)
        self.variables = variables
        self.problem = problem
        self.topology = topology = problem.topology
        self.equations = Equations(topology)
        self.island = topology.island[variables.bus]
        self._in_island = topology.island == np.arange(topology.n_islands)[:, None]
        self.reduced = start.reduced_cost
        # The model holds each variable's move from its place of rest.
        self.rest = np.where(self.reduced > 0, problem.lower, problem.upper)
        self.z = self.rest
        self.outside = problem.upper > problem.lower
        self.columns = self.branches = _NONE
        self.ptdf: list[FloatArray] = []
        """By bus, in the blocks in which the limits were added."""
        self.flow = self.flow_at_rest = self._flow()

        mismatch = self._mismatch()
        none = np.empty(0, dtype=np.int32)
        model.addRows(len(mismatch), -mismatch, -mismatch, 0, none, none, np.empty(0))
        small = np.bincount(self.island)[self.island] <= BATCH
        small[: len(variables.sending_bus)] = (
            True  # Links are few, and can be an island's only way.
        )
        marginal = self._first(self.outside, abs(self.reduced), 2)
        binding = start.binding[topology.in_service[start.binding]]
        self._add(np.union1d(binding, self._over()), np.append(marginal, small.nonzero()[0]))

    def _flow(self) -> FloatArray:
        self.injection = self.variables.injection_mw(self.z, len(self.topology.island))
        return self.equations.flow_mw(self.injection)

    def _mismatch(self) -> FloatArray:
        return self.topology.by_island(self.injection)

    def _first(self, wanted: BoolArray, rank: FloatArray, batches: int = 1) -> IntArray:
        """The wanted of lowest rank, as many as suit the model's present size."""
        indices = wanted.nonzero()[0]
        count = batches * max(BATCH, len(self.branches))
        if len(indices) <= count:
            return indices
        return indices[rank[indices].argpartition(count)[:count]]

    def _over(self) -> IntArray:
        """The broken limits; and if there are any, those close to breaking, to save rounds."""
        size = abs(self.flow)
        limit = self.problem.limit_mw
        size[self.branches] = 0.0
        if (size - limit).max() <= TOLERANCE:
            return _NONE
        return self._first(size > CLOSE * limit, -size / limit)

    def _add(self, branches: IntArray, columns: IntArray) -> None:
        wanted = np.zeros(len(self.outside), dtype=bool)
        wanted[columns] = True
        if len(branches):
            rows = self._add_limits(branches)
            wanted[self._best_relief(branches, rows)] = True  # Or the model would be infeasible.
        columns = (wanted & self.outside).nonzero()[0]
        if len(columns):
            self._add_variables(columns)

    def _add_limits(self, branches: IntArray) -> FloatArray:
        """Returns their PTDF rows."""
        rows = self.equations.ptdf(branches)
        limit = self.problem.limit_mw[branches]
        flow = self.flow_at_rest[branches]
        entries = _entries(self.variables.effect(rows, self.columns))
        self.model.addRows(len(branches), -limit - flow, limit - flow, *entries)
        self.branches = np.append(self.branches, branches)
        self.ptdf.append(rows)
        return rows

    def _best_relief(self, branches: IntArray, rows: FloatArray) -> IntArray:
        """For each that is over its limit, the variables outside whose move lowers it most."""
        flow = self.flow[branches]
        broken = (abs(flow) > self.problem.limit_mw[branches]).nonzero()[0]
        rise = self.variables.effect(rows[broken] * np.sign(flow[broken, None]))
        rise *= self._way * self.outside
        return rise.argpartition(min(NEAREST, len(self.z) - 1))[:, :NEAREST]

    def _add_variables(self, columns: IntArray) -> None:
        by_bus = [self._in_island, *self.ptdf]
        dense = np.vstack([self.variables.effect(rows, columns) for rows in by_bus])
        low = self.problem.lower[columns] - self.rest[columns]
        high = self.problem.upper[columns] - self.rest[columns]
        entries = _entries(dense.T)
        self.model.addCols(len(columns), self.variables.cost[columns], low, high, *entries)
        self.columns = np.append(self.columns, columns)
        self.outside[columns] = False

    def _priced(self, duals: FloatArray) -> FloatArray:
        """Sᵀ price: what each variable is worth under these prices of the rows."""
        price = duals[self.topology.island]
        start = self.topology.n_islands
        for rows in self.ptdf:
            stop = start + len(rows)
            price += duals[start:stop] @ rows
            start = stop
        return self.variables.effect(price)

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
        columns = self._first(self.outside, -hold[self.variables.bus], 2)
        self._add(_NONE, columns)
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
        return Solution(
            self.z, self.flow, resting_prices(self.problem, self.z, binding, self.reduced)
        )


def resting_prices(
    problem: Problem, z: FloatArray, binding: IntArray, reduced_cost: FloatArray
) -> Prices:
    """For the next LP, in which a variable that is between its bounds rests at the nearer one."""
    between = (abs(reduced_cost) < 10 * TOLERANCE).nonzero()[0]
    middle = (problem.lower[between] + problem.upper[between]) / 2
    reduced_cost[between] = np.copysign(TOLERANCE, middle - z[between])
    return Prices(binding, reduced_cost, float(problem.upper.sum()))


def _entries(dense: FloatArray) -> tuple[int, Any, Any, Any]:
    """A dense matrix, row by row, as HiGHS takes it: count, starts, indices, values."""
    rows, width = dense.shape
    starts = np.arange(rows, dtype=np.int32) * width
    return dense.size, starts, np.tile(np.arange(width, dtype=np.int32), rows), dense.ravel()
