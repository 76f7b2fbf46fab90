"""The fast path for small grids: a few compiled pivots, with HiGHS behind them."""

import numpy as np

from gridcascade.arrays import frozen
from gridcascade.network.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.redispatch.loop_lp import LoopLP
from gridcascade.redispatch.problem import Problem, Solution, Variables, WarmStart


class DenseLP(LoopLP):
    """HiGHS solves the base, every infeasible LP, and every one whose optimum is not proven."""

    def __init__(self, grid: Grid, variables: Variables) -> None:
        super().__init__(grid, variables)
        self._fast: _Pivots | None = None

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        if start is None:  # A lone LP is not worth loading the compiler for.
            return super().solve(problem)
        circuit = problem.topology.circuit
        if self._fast is None or self._fast.circuit is not circuit:
            self._fast = _Pivots(circuit, self._variables)
        return self._fast.solve(problem) or super().solve(problem, start)


class _Pivots:
    """The compiled code, with the dense factors of one circuit."""

    def __init__(self, circuit: Circuit, variables: Variables) -> None:
        from gridcascade.redispatch import pivots

        grid = circuit.grid
        responses = circuit.responses(np.arange(grid.n_branches))
        ptdf = variables.effect(responses)
        self.circuit = circuit
        self._pivots = pivots
        # Copies, all writable and in C order, since numba compiles anew for each kind of array.
        self._intact = pivots.Intact(
            buses=grid.n_buses,
            from_bus=grid.from_bus.copy(),
            to_bus=grid.to_bus.copy(),
            bus=np.concatenate([variables.bus, variables.sending_bus]),
            gain=np.concatenate([variables.sign, -variables.sent_per_mw]),
            cost=variables.cost.copy(),
            ptdf=ptdf.copy(),
            ptdf_by_variable=ptdf.T.copy(),
            idle_flow=circuit.flow_mw(np.zeros(grid.n_buses)),
            shift_flows=(circuit.read(responses) - np.diag(circuit.susceptance)).copy(),
        )

    def solve(self, problem: Problem) -> Solution | None:
        """The optimum, if it is proven."""
        topology, lower, upper, limit = problem
        stage = self._pivots.Stage(
            topology.in_service, topology.opened, lower, upper, frozen(limit)
        )
        z = np.empty(len(lower))
        flow = np.empty(len(limit))
        return Solution(z, flow) if self._pivots.optimum(self._intact, stage, z, flow) else None
