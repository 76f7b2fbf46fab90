"""A year's states by address, so that studies of two grids can share them.

Each batch has as many from each of three ways: as the rates say; with capacity scarce; and with one
entry forced out, and at times a second that makes a cut with it. A state weighs its true
probability over its probability in the mixture.
"""

import numpy as np
from scipy import sparse

from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.engine.simulator import Simulator
from gridcascade.models.on_grid import OnGrid
from gridcascade.randomness import streams
from gridcascade.sampling.floor import cut_off_mw
from gridcascade.sampling.proposals.scarcity import Scarcity
from gridcascade.sampling.stratified.base_cases import CommonNumbers
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray, as_shares

_PLAIN, _SCARCE, _FORCED = range(3)
_HOUR, _WHICH, _SECOND, _OUT = range(4)
_SECOND_OUT = 0.6
_CUTTING_SHARE = 0.6
_SUPPLY_SHARE = 0.1
"""A piece that has units of its own is short of power when those fail."""


def forced_chances(settled: OnGrid, loading: float) -> FloatArray:
    """By entry. Most go to those that cut load off by themselves."""
    assert settled.failures
    true = settled.failures.unavailability
    cutting = true * cut_off_mw(settled, loading, _SUPPLY_SHARE)
    others = np.sqrt(true) * settled.failures.has_branches
    return as_shares(_CUTTING_SHARE * as_shares(cutting) + (1 - _CUTTING_SHARE) * as_shares(others))


def _second_chances(settled: OnGrid) -> sparse.csr_array:
    """By the entry that is forced out: the chance that each other one is too."""
    grid, failures = settled.grid, settled.failures
    assert failures
    strata = Strata(grid, failures, np.zeros(grid.n_branches))
    cuts = ((strata.lost @ strata.in_series) > 0) > (strata.lost > 0)
    size = sparse.csr_array(((cuts @ strata.lost.T) > 0).multiply(failures.unavailability))
    size.eliminate_zeros()
    scale = _SECOND_OUT / size.sum(axis=1).clip(1e-300)
    return sparse.csr_array(size.multiply(scale[:, None]))


class SharedStates:
    def __init__(
        self, simulator: Simulator, forced: FloatArray, common: CommonNumbers | None = None
    ) -> None:
        settled, loading = simulator.settled, simulator.loading
        assert settled.failures
        self._true = true = settled.failures.unavailability
        self._shortfall = Shortfall(simulator, settled.failures, settled.hours, loading)
        self._forced = forced
        self._second = _second_chances(settled)
        self._common = common or CommonNumbers.own(forced)
        self._shares = settled.hour_shares
        self._by_demand = np.argsort(settled.total_demand_mw(loading), kind="stable")
        size_mw, margin_mw = settled.failures.capacity_mw, settled.margin_mw(loading)
        self._scarcity = Scarcity(size_mw, true, margin_mw, self._shares)

    def _forced_out(self, which: float, second: float) -> list[int]:
        mode = self._common.forced_by(self._forced, which)
        if mode < 0:
            return []
        row = slice(*self._second.indptr[mode : mode + 2])
        place = self._second.data[row].cumsum().searchsorted(second, "right")
        return [mode, *self._second.indices[row][place : place + 1].tolist()]

    def batch(self, seed: int, number: int, each: int) -> tuple[FloatArray, FloatArray]:
        """The weight and the shed of so many states from each way."""
        true, scarcity = self._true, self._scarcity
        keys = streams.cascade_keys(seed, (number << 20) + np.arange(3 * each))
        strategy, place = np.divmod(np.arange(3 * each), each)
        when = streams.uniform(keys, _HOUR)
        ends = [p[self._by_demand].cumsum() for p in (self._shares, scarcity.hour_chances)]
        usual, scarce = (each_end[:-1].searchsorted(when, "right") for each_end in ends)
        hour = self._by_demand[np.where(strategy == _SCARCE, scarce, usual)]

        tilted = scarcity.tilted[scarcity.step[hour]]
        uniform = streams.uniform(keys[:, None], (_OUT + self._common.numbers).astype(np.uint64))
        out = uniform < np.where((strategy == _SCARCE)[:, None], tilted, true)
        which = (place + streams.uniform(keys, _WHICH)) / each
        is_drawn = np.ones(len(strategy), dtype=bool)
        second = streams.uniform(keys, _SECOND)
        for state in np.flatnonzero(strategy == _FORCED).tolist():
            modes = self._forced_out(which[state], second[state])
            is_drawn[state] = bool(modes)
            out[state, modes] = True

        ratio = np.where(out, tilted / true.clip(1e-300), (1 - tilted) / (1 - true))
        by_scarcity = np.exp(np.log(ratio).sum(axis=1).clip(max=600))
        by_scarcity *= scarcity.hour_chances[hour] / self._shares[hour]
        over_true = sparse.csr_array(out / true.clip(1e-300))
        alone = over_true @ (self._forced * (1 - self._second.sum(axis=1)))
        by_force = alone + over_true.multiply(over_true @ self._second.T) @ self._forced
        weight = 3 * is_drawn / (1 + by_scarcity + by_force)
        shed_mw = np.zeros(len(strategy))
        matters = weight > 0
        shed_mw[matters] = self._shortfall.shed_mw(hour[matters], out[matters])
        return weight, shed_mw
