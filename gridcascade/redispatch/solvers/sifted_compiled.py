"""The fast path for large grids: compiled, sifted pivots, with HiGHS behind them."""

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.redispatch.problem import (
    Prices,
    Problem,
    Solution,
    Variables,
    WarmStart,
    clearing_price,
)
from gridcascade.redispatch.solvers.sifted_lp import SiftedLP, resting_prices
from gridcascade.support.arrays import FloatArray, frozen

_PTDF_BYTES = 256 << 20
_MOST_LIMITS = 1024
_FEWEST_SLOTS = 384
_SLOTS_PER_LIMIT = 24
_TRIES = 3
_OTHER_HOUR = 0.03
"""A change by this share in the sum of the upper bounds."""


class CompiledSiftedLP(SiftedLP):
    """HiGHS solves the base, every infeasible LP, and every one whose optimum is not proven."""

    def __init__(self, variables: Variables) -> None:
        super().__init__(variables)
        self._fast: _Pivots | None = None

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        circuit = problem.topology.circuit
        # A lone LP is not worth loading the compiler for, and a stiff branch's flow needs care.
        if not isinstance(start, Prices) or circuit.has_stiff:
            return super().solve(problem, start)
        if self._fast is None or self._fast.grid is not circuit.grid:
            self._fast = _Pivots(circuit, self._variables)
        return self._fast.solve(problem, start) or super().solve(problem, start)


class _Pivots:
    def __init__(self, circuit: Circuit, variables: Variables) -> None:
        from gridcascade.network.flow.star_mesh import mesh_of
        from gridcascade.redispatch.solvers import sifted_pivots

        self.grid = grid = circuit.grid
        self._pivots = sifted_pivots
        self._mesh, self._place = mesh_of(grid)
        place = self._place.astype(np.uint32)
        self._market = sifted_pivots.Market(
            bus=place[variables.bus],
            gain=variables.sign.copy(),
            far_bus=place[variables.sending_bus],
            far_gain=-variables.sent_per_mw,
            cost=variables.cost.copy(),
        )
        limits = min(_MOST_LIMITS, _PTDF_BYTES // (8 * grid.n_buses))
        self._ptdf = np.empty((limits, grid.n_buses))

    def solve(self, problem: Problem, start: Prices) -> Solution | None:
        """The optimum, if it is proven."""
        pivots = self._pivots
        topology, lower, upper, limit = problem
        stage = pivots.Stage(topology.in_service, lower, upper, frozen(limit))
        if abs(upper.sum() - start.upper_mw) > _OTHER_HOUR * start.upper_mw:
            reduced_cost = _at_balance(start.reduced_cost, self._market.gain, lower, upper)
        else:
            reduced_cost = start.reduced_cost.copy()
        answer = pivots.Answer(
            z=np.empty(len(lower)),
            flow=np.empty(len(limit)),
            island=np.empty(self.grid.n_buses, dtype=np.int64),
            reduced_cost=reduced_cost,
            binding=np.zeros(len(limit), dtype=bool),
        )
        slots = _FEWEST_SLOTS + _SLOTS_PER_LIMIT * len(start.binding)
        for doubling in range(_TRIES):
            answer.binding[start.binding] = True
            status = pivots.optimum(
                self._mesh, self._market, stage, answer, slots << doubling, self._ptdf
            )
            if status != pivots.FULL:
                break
        if status != pivots.PROVEN:
            return None
        prices = resting_prices(problem, answer.z, answer.binding.nonzero()[0], answer.reduced_cost)
        return Solution(answer.z, answer.flow, prices)


def _at_balance(
    reduced_cost: FloatArray, gain: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """With all prices moved alike, to where the merit order meets the demand, as in another hour.

    Prices that are δ higher make d_j into d_j − gain_j δ, so j changes bounds at δ = d_j / gain_j.
    """
    short_mw = float(-gain @ np.where(gain > 0, lower, upper))
    return reduced_cost - gain * clearing_price(reduced_cost / gain, upper - lower, short_mw)
