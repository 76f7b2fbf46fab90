"""The fast path for small grids: a few compiled pivots, with HiGHS behind them."""

from typing import TYPE_CHECKING

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.redispatch.problem import Pivoted, Problem, Solution, Variables, WarmStart
from gridcascade.redispatch.solvers.whole_lp import WholeLP
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, aligned, frozen

if TYPE_CHECKING:
    from gridcascade.redispatch.solvers.whole_pivots import Answers


class CompiledWholeLP(WholeLP):
    """HiGHS solves the base, every infeasible LP, and every one whose optimum is not proven."""

    def __init__(self, grid: Grid, variables: Variables) -> None:
        super().__init__(grid, variables)
        self._fast: Pivots | None = None

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        if start is None:  # A lone LP is not worth loading the compiler for.
            return super().solve(problem)
        circuit = problem.topology.circuit
        if self._fast is None or self._fast.circuit is not circuit:
            self._fast = Pivots(circuit, self._variables)
        return self._fast.solve(problem, start) or super().solve(problem, _for_highs(start))


def _for_highs(start: WarmStart) -> WarmStart:
    return start.earlier if isinstance(start, Pivoted) else start


class Pivots:
    """The compiled code, with the dense factors of one circuit."""

    def __init__(self, circuit: Circuit, variables: Variables) -> None:
        from gridcascade.redispatch.solvers import whole_pivots as pivots

        grid = circuit.grid
        responses = circuit.responses(np.arange(grid.n_branches))
        ptdf = variables.effect(responses)
        self.circuit = circuit
        self._variables = variables
        self._pivots = pivots
        # Copies, all writable and in C order, since numba compiles anew for each kind of array.
        self._intact = pivots.Intact(
            from_bus=grid.from_bus.astype(np.uint32),
            to_bus=grid.to_bus.astype(np.uint32),
            bus=np.concatenate([variables.bus, variables.sending_bus]).astype(np.uint32),
            gain=np.concatenate([variables.sign, -variables.sent_per_mw]),
            cost=variables.cost.copy(),
            ptdf=aligned(ptdf),
            ptdf_by_variable=aligned(ptdf.T),
            shift_flows=aligned(circuit.read(responses) - np.diag(circuit.susceptance)),
        )
        self._idle_flow = circuit.flow_mw(np.zeros(grid.n_buses))
        """What phase shifters alone drive."""
        self._room = pivots.room_for(self._intact, grid.n_buses)

    def solve(self, problem: Problem, start: WarmStart) -> Solution | None:
        """The optimum, if it is proven."""
        topology, lower, upper, limit = problem
        found = self.unsolved(1, start)
        stage = topology.in_service[None].copy(), topology.opened[None], lower[None], upper[None]
        self.solve_many(np.zeros(1, np.int64), *stage, limit, found)
        z, intact_flow = found.z[0], found.intact_flow[0]
        kept = Pivoted(z, intact_flow, self.circuit, self._variables, _for_highs(start))
        return Solution(z, found.flow[0], kept) if found.proven[0] else None

    def unsolved(self, count: int, start: WarmStart | None) -> "Answers":
        """For so many cascades that have this start, before their next LPs."""
        z, flow = np.empty((count, len(self._intact.cost))), np.empty((count, len(self._idle_flow)))
        z[:], flow[:] = 0.0, self._idle_flow
        if (
            isinstance(start, Pivoted)
            and start.circuit is self.circuit
            and start.variables is self._variables
        ):
            z[:], flow[:] = start.z, start.intact_flow
        return self._pivots.Answers(
            z=z,
            intact_flow=flow,
            flow=np.empty(flow.shape),
            live=np.empty(flow.shape, dtype=bool),
            islands=np.empty(count, dtype=np.int64),
            proven=np.ones(count, dtype=bool),
        )

    def solve_many(
        self,
        cascades: IntArray,
        in_service: BoolArray,
        opened: IntArray,
        lower: FloatArray,
        upper: FloatArray,
        limit_mw: FloatArray,
        answers: "Answers",
    ) -> None:
        """As `whole_pivots.optima`."""
        stages = self._pivots.Stage(in_service, opened, lower, upper, frozen(limit_mw))
        self._pivots.optima(self._intact, cascades, stages, answers, self._room)
