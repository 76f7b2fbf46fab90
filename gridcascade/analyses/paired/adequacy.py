"""How far a change to a grid lowers the EENS of adequacy, on system states that both share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.adequacy.indices import brief_batch_size
from gridcascade.analyses.adequacy.states import SharedStates, forced_probabilities
from gridcascade.engine.setup import Setup
from gridcascade.models.adequacy_keys import for_adequacy
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.round_risk import signed_mean
from gridcascade.support.arrays import FloatArray, IntArray, as_shares

_FEWEST_BATCHES, _MOST_BATCHES = 6, 40
_WORK = 6000
"""The most batches times branches, so that a large grid gets fewer batches."""
_PRECISION = 0.04
_NEAR_SHARE = 0.7


class StateGains(NamedTuple):
    """How far a change lowers two sums over the year's system states, in MWh a year."""

    adequacy: Estimate
    """All the load that the least-shed LP cannot serve."""
    shortage: Estimate
    """The part of that which the energy of the cascades leaves out."""


def state_gains(before: Setup, after: Setup, buses: IntArray, seed: int) -> StateGains:
    """Return the gains. Most of the forced outages are at `buses`, where the two grids differ."""
    from gridcascade.analyses.adequacy.shortage import Shortages
    from gridcascade.sampling.stratified.common_numbers import (  # It loads the compiler.
        Numbering,
        modes_at,
    )

    if _are_alike(before, after):
        none = signed_mean(np.zeros(2), 0)
        return StateGains(none, none)
    simulators = [replace(s, model=for_adequacy(s.model)).simulator(0) for s in (before, after)]
    settled = simulators[0].settled
    grid, failures = settled.grid, settled.failures
    assert failures
    usual = forced_probabilities(settled, before.loading)
    is_near = modes_at(Strata(grid, failures, np.zeros(grid.n_branches)), buses)
    near = as_shares(is_near * usual) + as_shares(is_near * np.sqrt(failures.unavailability)) / 2
    forced = as_shares(_NEAR_SHARE * as_shares(near) + (1 - _NEAR_SHARE) * usual)
    numbering = Numbering(failures)
    sides = [
        SharedStates(each, *numbering.forcing(each.settled.failures or failures, forced))
        for each in simulators
    ]
    shortages = [Shortages(each, s.shortfall) for each, s in zip(simulators, sides, strict=True)]

    def sums(side: int, number: int) -> FloatArray:
        weight, shed_mw, hour, out = sides[side].batch(seed, number, brief_batch_size(grid))
        return weight * np.array([shed_mw, shortages[side].short_mw(hour, out, shed_mw)])

    saved = np.empty((2, 0))
    for number in range(int(np.clip(_WORK // grid.n_branches, _FEWEST_BATCHES, _MOST_BATCHES))):
        # One state from each of the three distributions makes one draw from their mixture.
        draws = (sums(0, number) - sums(1, number)).reshape(2, 3, -1).mean(axis=1)
        saved = np.hstack([saved, settled.hours_per_year * draws.round(9)])
        gains = StateGains(*(signed_mean(row, 3 * len(row)) for row in saved))
        gain = gains.adequacy
        if number >= _FEWEST_BATCHES and gain.high - gain.low < 2 * _PRECISION * abs(gain.value):
            break
    return gains


def _are_alike(one: Setup, other: Setup) -> bool:
    """Return whether two variants differ only in how they cascade."""
    has_same_grid = one.grid is other.grid and np.array_equal(one.rating_mw, other.rating_mw)
    return has_same_grid and for_adequacy(one.model) == for_adequacy(other.model)
