"""The least load shed in many states at once, nearly always without an LP.

No dispatch sheds less than demand minus capacity. So any dispatch within all limits that sheds
just that much is optimal. One is sought for all states together: generators share the demand in
proportion, and then power is shifted off the worst branch, a few times, along that branch's PTDF.
The few states in which that fails, or in which the grid splits, go to the LP.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.engine.simulator import Simulator
from gridcascade.models.keys.parameters import uses_only
from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.hours import Hours
from gridcascade.network.graph import membership
from gridcascade.redispatch.many_points import ManyPoints
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.redispatch.solvers.whole_compiled import Pivots
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

SERVED_KEYS = frozenset(
    {
        *("rates", "profile", "loading", "demand_ratio", "commitment", "negative_demand"),
        "profile_columns",
        *("ratings", "margin", "line_loading", "uprate", "emergency_ratings", "tie_break_seed"),
        *("switching_h", "restart_h"),
        *("stations", "stuck_breaker", "common_mode", "storms", "projects", "coordinates"),
        "equipment",
    }
)
_MOST_OUT = 4
"""The most branch outages that the batched update of the flows handles in one state."""
_MOST_FACTORS = 30_000_000
_CACHED_STATES = 20_000
_SHIFTS = 3
_BEYOND = 1.02
"""A shift treats the flow as this much larger, so that it does not end exactly on the limit."""


class _Dispatches(NamedTuple):
    """A trial dispatch for each of some states. Every field has one row for each state."""

    state: IntArray
    injection: FloatArray
    low: FloatArray
    high: FloatArray
    """By bus, the net injection in MW lies between `low` and `high`."""
    lost: IntArray
    """The branches that are out, padded with the index after the last branch."""
    cancelling: FloatArray
    """(I − T[lost, lost])⁻¹, which maps their intact flows to the transfers that cancel them."""

    def only(self, chosen: BoolArray) -> "_Dispatches":
        columns: list[Any] = [column[chosen] for column in self]
        return _Dispatches(*columns)


class Shortfall:
    def __init__(
        self, simulator: Simulator, failures: Failures, hours: Hours | None, loading: float
    ) -> None:
        self._simulator = simulator
        self._by_lp = lru_cache(_CACHED_STATES)(self._solve)
        self._hours = hours
        self._loading = loading
        self._grid = grid = simulator.grid
        self._base = base = replace(simulator.base, rating_mw=simulator.normal_mw)
        self._branches = membership([e.branches for e in failures.events], grid.n_branches)
        self._units = membership([e.units for e in failures.events], grid.n_units)
        self._has_bus_or_link = np.array([bool(e.buses or e.links) for e in failures.events])
        self._at_bus = membership([(bus,) for bus in grid.unit_bus.tolist()], grid.n_buses)
        is_served = uses_only(simulator.model, SERVED_KEYS)
        is_plain = is_served and base.n_islands == 1 and not grid.n_links
        is_small = grid.n_branches * (grid.n_buses + grid.n_branches) <= _MOST_FACTORS
        self._is_batched = is_plain and is_small
        self._pivots = simulator.dispatcher.batched(base.topology.circuit) if is_served else None
        if self._is_batched:
            circuit = base.topology.circuit
            ptdf = circuit.many_responses(np.arange(grid.n_branches))[:, : grid.n_buses]
            # The row of zeros belongs to the index that pads the lists of outages.
            self._ptdf = np.pad(ptdf, ((0, 1), (0, 0)))
            transfer = self._ptdf[:, grid.from_bus] - self._ptdf[:, grid.to_bus]
            self._transfer = np.pad(transfer.T, ((0, 1), (0, 0)))
            """T[k, l] is the flow in branch l per MW sent between the ends of branch k."""
            self._idle_mw = np.append(circuit.flow_mw(np.zeros(grid.n_buses)), 0.0)
            self._limit_mw = np.append(base.rating_mw, np.inf)

    def shed_mw(self, hour: IntArray, out: BoolArray) -> FloatArray:
        """Return the least shed in each state. `out` is by state and outage mode."""
        shed_mw = self._without_lp(hour, out) if self._is_batched else np.full(len(hour), np.nan)
        if self._pivots:
            left = np.flatnonzero(np.isnan(shed_mw) & ~out[:, self._has_bus_or_link].any(axis=1))
            shed_mw[left] = self._by_pivots(self._pivots, hour[left], out[left])
        for state in np.flatnonzero(np.isnan(shed_mw)):
            alike = int(self._hours.first_alike[hour[state]]) if self._hours else 0
            shed_mw[state] = self._by_lp(alike, tuple(np.flatnonzero(out[state]).tolist()))
        return np.where(shed_mw > NEGLIGIBLE_MW, shed_mw, 0.0)

    def _solve(self, hour: int, out: tuple[int, ...]) -> float:
        wanted = self._simulator.bases.undispatched(hour, out)
        return self._simulator.dispatcher.redispatch(wanted).shed_mw

    def _by_pivots(self, pivots: Pivots, hour: IntArray, out: BoolArray) -> FloatArray:
        """Return the shed by the compiled simplex, or NaN where it proved no optimum."""
        simulator = self._simulator
        failed = sparse.csr_array(out)
        points = ManyPoints(self._base, len(hour), simulator.dispatcher, pivots)
        demand_mw, points.ceiling_mw = self._demand_and_ceiling(hour, failed)
        points.want(demand_mw)
        points.topologies.open_all(*(failed @ self._branches).nonzero())
        everyone = np.arange(len(hour))
        points.redispatch(everyone)
        return np.where(points.proven, points.shed_mw(everyone), np.nan)

    def _demand_and_ceiling(
        self, hour: IntArray, failed: sparse.csr_array
    ) -> tuple[FloatArray, FloatArray]:
        grid, hours = self._grid, self._hours
        demand = self._loading * (
            hours.demand_mw(hour) if hours else np.tile(grid.demand_mw, (len(hour), 1))
        )
        ceiling = hours.ceiling_mw(hour) if hours else np.tile(grid.available_mw, (len(hour), 1))
        ceiling[(failed @ self._units).nonzero()] = 0.0
        return demand, ceiling

    def _without_lp(self, hour: IntArray, out: BoolArray) -> FloatArray:
        """Return demand minus capacity where a dispatch within all limits is found, else NaN."""
        failed = sparse.csr_array(out)
        demand, ceiling = self._demand_and_ceiling(hour, failed)
        load = np.maximum(demand, 0)
        supply = ceiling @ self._at_bus + (load - demand)
        total_load = load.sum(axis=1, keepdims=True)
        total_supply = supply.sum(axis=1, keepdims=True)
        served = np.minimum(total_load, total_supply)
        injection = supply * (served / np.maximum(total_supply, 1e-300))
        injection -= load * (served / np.maximum(total_load, 1e-300))

        # In a shortage all generators run at full output and the shed moves. Otherwise they move.
        is_short = total_load > total_supply
        low = supply * is_short - load
        high = supply - load * ~is_short
        lost, cancelling, is_whole = self._outages(failed @ self._branches)
        is_whole &= ~out[:, self._has_bus_or_link].any(axis=1)
        dispatches = _Dispatches(np.arange(len(hour)), injection, low, high, lost, cancelling)
        proven = self._within_limits(dispatches.only(is_whole))
        shed_mw = np.full(len(hour), np.nan)
        shed_mw[proven] = (total_load - served)[proven, 0]
        return shed_mw

    def _outages(self, lost: sparse.csr_array) -> tuple[IntArray, FloatArray, BoolArray]:
        """Return `lost` and `cancelling`, and whether the outages are few and form no island."""
        state, branch = lost.nonzero()
        place = np.arange(len(state)) - state.searchsorted(state)
        listed = np.full((lost.shape[0], _MOST_OUT), self._grid.n_branches)
        listed[state[place < _MOST_OUT], place[place < _MOST_OUT]] = branch[place < _MOST_OUT]
        is_whole = np.bincount(state, minlength=len(listed)) <= _MOST_OUT
        cancelling = np.zeros((len(listed), _MOST_OUT, _MOST_OUT))
        some = np.unique(state)
        coupling = np.eye(_MOST_OUT) - self._transfer[listed[some, None, :], listed[some, :, None]]
        regular = abs(np.linalg.det(coupling)) > 1e-7
        is_whole[some[~regular]] = False
        cancelling[some[regular]] = np.linalg.inv(coupling[regular])
        return listed, cancelling, is_whole

    def _within_limits(self, now: _Dispatches) -> IntArray:
        """Return the states for which a few shifts bring every flow within its limit."""
        found = []
        for _ in range(_SHIFTS):
            flow = self._flows(now)
            excess = abs(flow) - self._limit_mw
            worst = excess.argmax(axis=1)
            everyone = np.arange(len(worst))
            is_over = excess[everyone, worst] > 0
            found.append(now.state[~is_over])
            relief = (_BEYOND * abs(flow[everyone, worst]) - self._limit_mw[worst])[is_over]
            direction = np.sign(flow[everyone, worst])[is_over]
            now = now.only(is_over)
            self._shift(now, direction[:, None] * self._rows(now, worst[is_over]), relief)
        return np.concatenate(found)

    def _flows(self, now: _Dispatches) -> FloatArray:
        flow: FloatArray = now.injection @ self._ptdf.T + self._idle_mw
        some = np.flatnonzero(now.lost[:, 0] < self._grid.n_branches)
        lost = now.lost[some]
        sent = np.einsum("sij,sj->si", now.cancelling[some], flow[some[:, None], lost])
        flow[some] += np.einsum("si,sil->sl", sent, self._transfer[lost])
        flow[some[:, None], lost] = 0.0
        return flow

    def _rows(self, now: _Dispatches, branch: IntArray) -> FloatArray:
        """Return, for each state, its branch's row of the PTDF with that state's outages."""
        reach = np.einsum("si,sij->sj", self._transfer[now.lost, branch[:, None]], now.cancelling)
        return np.asarray(self._ptdf[branch] + np.einsum("sj,sjb->sb", reach, self._ptdf[now.lost]))

    @staticmethod
    def _shift(now: _Dispatches, ptdf: FloatArray, relief: FloatArray) -> None:
        """Cut a flow by up to `relief` MW, moving injection from buses of high PTDF to low."""
        room = now.high - now.low
        mean = (ptdf * room).sum(axis=1, keepdims=True) / np.maximum(
            room.sum(axis=1, keepdims=True), 1e-300
        )
        lever = ptdf - mean
        lever /= np.maximum(abs(lever * (room > 0)).max(axis=1, keepdims=True), 1e-300)
        down = lever.clip(0, 1) * (now.injection - now.low)
        up = (-lever).clip(0, 1) * (now.high - now.injection)
        down_mw = np.maximum(down.sum(axis=1, keepdims=True), 1e-300)
        up_mw = np.maximum(up.sum(axis=1, keepdims=True), 1e-300)
        move = (up / up_mw - down / down_mw) * np.minimum(up_mw, down_mw)
        gain = np.maximum(-(move * ptdf).sum(axis=1), 1e-300)
        now.injection[:] += move * (np.minimum(relief, gain) / gain)[:, None]
