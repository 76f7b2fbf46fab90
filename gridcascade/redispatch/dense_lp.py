"""The fast path for small grids: a few compiled pivots, with HiGHS behind them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridcascade.arrays import frozen
from gridcascade.network.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.redispatch.loop_lp import LoopLP
from gridcascade.redispatch.problem import Problem, Solution, Variables


class DenseLP(LoopLP):
    """HiGHS solves the base, every infeasible LP, and every one whose optimum is not proven."""

    def __init__(self, grid: Grid, variables: Variables) -> None:
        super().__init__(grid, variables)
        self._variables = variables
        self._circuit: Circuit | None = None

    def solve(self, problem: Problem, start: Any = None) -> Solution | None:
        if start is None:  # A lone LP is not worth loading the compiler for.
            return super().solve(problem)
        topology, lower, upper, limit = problem
        if topology.circuit is not self._circuit:
            self._prepare(topology.circuit)
        z = np.empty(len(lower))
        flow = np.empty(len(limit))
        if self._optimum(
            *self._intact,
            topology.in_service,
            topology.opened,
            lower,
            upper,
            frozen(limit),
            z,
            flow,
        ):
            return Solution(z, flow)
        return super().solve(problem, start)

    def _prepare(self, circuit: Circuit) -> None:
        from gridcascade.redispatch.pivots import optimum

        grid = circuit.grid
        (bus, sign, cost) = self._variables
        responses = circuit.responses(np.arange(grid.n_branches))
        ptdf = responses.take(bus, 1) * sign
        shift_flows = circuit.read(responses) - np.diag(circuit.susceptance)
        idle_flow = circuit.flow_mw(np.zeros(grid.n_buses))
        arrays = grid.from_bus, grid.to_bus, bus, sign, cost, ptdf, ptdf.T, idle_flow, shift_flows
        self._intact: tuple[Any, ...] = (
            grid.n_buses,
            *(np.array(array, order="C") for array in arrays),
        )
        self._optimum: Callable[..., bool] = optimum
        self._circuit = circuit
