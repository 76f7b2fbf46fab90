"""The part of adequacy's shortfall that the cascades of an assessment do not account for.

In a system state X, the least shed is S(X). The cascades account for C(X), the load that is cut
off and that one repair would bring back (see `engine/restoration/cut_off.py`). The shortage

    R(X) = S(X) − C(X)

is the rest: load that lacks generation or transmission capacity. A few of the states with R > 0
are followed further, to find which outages they are due to, where, and how often they begin.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.analyses.adequacy.states import SampledStates
from gridcascade.engine.restoration.cut_off import CutOff
from gridcascade.engine.simulator import Simulator
from gridcascade.sampling.stratified.design import systematic_sample
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.shortage import NOTHING_OUT, Shortage
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_ROUND_OFF_MW = 1e-4
_FOLLOWED = (24, 400)
"""The fewest and the most states that are followed."""
_FOLLOWING_WORK = 2_000_000
"""The budget for following states, in LPs times branches."""


class Shortages:
    def __init__(self, simulator: Simulator, shortfall: Shortfall) -> None:
        assert simulator.settled.failures
        self._simulator = simulator
        self._shortfall = shortfall
        self._failures = failures = simulator.settled.failures
        self._hours = simulator.settled.hours
        self._cut_off = CutOff(simulator.grid, failures)
        self._cut_off_buses = cache(self._find_cut_off)
        has_buses = np.array([bool(event.buses) for event in failures.events])
        self._may_split = failures.has_branches | has_buses | (simulator.base.n_islands > 1)
        self._load_mw = simulator.settled.total_demand_mw(simulator.loading)

    def _find_cut_off(self, hour: int, out: tuple[int, ...]) -> tuple[IntArray, float]:
        simulator = self._simulator
        demand_mw, ceiling_mw = simulator.settled.demand_and_ceiling_mw(simulator.loading, hour)
        buses = self._cut_off.awaiting_a_repair(out, demand_mw, ceiling_mw)
        return buses, float(demand_mw[buses].sum())

    def _cut_off_in(self, hour: int, out: BoolArray) -> tuple[IntArray, float]:
        alike = int(self._hours.first_alike[hour]) if self._hours else 0
        return self._cut_off_buses(alike, tuple(np.flatnonzero(out).tolist()))

    def short_mw(self, hour: IntArray, out: BoolArray, shed_mw: FloatArray) -> FloatArray:
        """Return R for each state, given its S."""
        short_mw = shed_mw.copy()
        is_dark = shed_mw >= self._load_mw[hour] - _ROUND_OFF_MW
        for state in np.flatnonzero((shed_mw > 0) & (out[:, self._may_split].any(1) | is_dark)):
            short_mw[state] -= self._cut_off_in(hour[state], out[state])[1]
        return np.where(short_mw > _ROUND_OFF_MW, short_mw, 0.0)

    def followed(self, states: SampledStates, short_mw: FloatArray, total: Estimate) -> Shortage:
        """Break the `total` MWh a year down, from the states in which R is `short_mw` > 0."""
        grid = self._simulator.grid
        size = states.weight * short_mw
        lps_each = 3 + (as_shares(size) @ states.out.sum(axis=1) if len(size) else 0)
        count = int(np.clip(_FOLLOWING_WORK / grid.n_branches / lps_each, *_FOLLOWED))
        rows: list[tuple[float, ...]] = []
        bus_mwh = np.zeros(grid.n_buses)
        if len(size):
            picks, inverse_probability = systematic_sample(size, count, 0.5)
            energy_mwh = total.value * as_shares(
                np.bincount(picks, size[picks] * inverse_probability).astype(float)
            )
            for state in np.flatnonzero(energy_mwh).tolist():
                hour, out = int(states.hour[state]), states.out[state]
                hours_a_year = energy_mwh[state] / short_mw[state]
                rows += [
                    (mode, hour, states.shed_mw[state], *hours_a_year * np.array(mw))
                    for mode, *mw in self._causes(hour, out)
                ]
                bus_mwh += hours_a_year * self._by_bus(hour, out, short_mw[state])
        mode, hour_of, *columns = np.array(rows).reshape(-1, 6).T
        return Shortage(
            np.array([total.value, total.low, total.high]),
            np.array([total.cascades, min(count, len(size))]),
            bus_mwh,
            mode.astype(int),
            hour_of.astype(int),
            *columns,
        )

    def _causes(self, hour: int, out: BoolArray) -> Iterator[tuple[int, float, float, float]]:
        """Yield each cause's mode, its MW of the shortage, and the MW an hour that begin.

        Outage i begins such a state as often as its repair ends one: μ_i times for each hour spent
        in it. Each time it adds Δ_i = R(X) − R(X without i). So the outages share the shortage in
        proportion to μ_i Δ_i, apart from what would be short with nothing out.
        """
        modes = np.flatnonzero(out)
        variants = np.tile(out, (3 + len(modes), 1))
        variants[2], variants[3 + np.arange(len(modes)), modes] = False, False
        hours = np.full(len(variants), hour)
        hours[1] = (hour - 1) % len(self._load_mw)
        shed_mw = self._shortfall.shed_mw(hours, variants)
        short_mw = self.short_mw(hours, variants, shed_mw)
        added_mw = np.minimum(short_mw[0] - short_mw, shed_mw[0] - shed_mw).clip(0)
        repair_rate = 1 / self._failures.repair_h[modes]
        onset_mw = repair_rate * added_mw[3:]
        of_outages = max(short_mw[0] - short_mw[2], 0.0)
        parts_mw = of_outages * as_shares(onset_mw if onset_mw.any() else repair_rate)
        rise = added_mw[1] / max(short_mw[0], _ROUND_OFF_MW)
        for mode, mw, begins_mw in zip(modes.tolist(), parts_mw, onset_mw, strict=True):
            if mw > 0:
                yield mode, mw, begins_mw, rise * mw
        if (mw := short_mw[0] - of_outages) > 0:
            yield NOTHING_OUT, mw, 0.0, rise * mw

    def _by_bus(self, hour: int, out: BoolArray, short_mw: float) -> FloatArray:
        """Share a shortage among the buses: by demand if generation lacks, else as the LP does."""
        simulator = self._simulator
        wanted = simulator.bases.undispatched(hour, tuple(np.flatnonzero(out).tolist()))
        is_connected = np.ones(simulator.grid.n_buses, dtype=bool)
        is_connected[self._cut_off_in(hour, out)[0]] = False
        demand_mw = wanted.demand_mw * is_connected
        lacking_mw = float(np.clip(demand_mw.sum() - wanted.ceiling_mw.sum(), 0, short_mw))
        by_bus = lacking_mw * as_shares(demand_mw.clip(0))
        if short_mw - lacking_mw > _ROUND_OFF_MW:
            lost_mw = wanted.demand_mw - simulator.dispatcher.redispatch(wanted).served_mw
            by_bus += (short_mw - lacking_mw) * as_shares(lost_mw.clip(0) * is_connected)
        return np.asarray(by_bus)
