"""How far a change to a grid lowers the EENS of adequacy, on system states that both share."""

from dataclasses import replace

import numpy as np

from gridcascade.analyses.adequacy.indices import brief_batch_size, for_adequacy
from gridcascade.analyses.adequacy.states import SharedStates, forced_probabilities
from gridcascade.engine.setup import Setup
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.round_risk import signed_mean
from gridcascade.support.arrays import IntArray, as_shares

_FEWEST_BATCHES, _MOST_BATCHES = 6, 40
_WORK = 6000
"""The most batches times branches, so that a large grid gets fewer batches."""
_PRECISION = 0.04
_NEAR_SHARE = 0.7


def eens_gain(before: Setup, after: Setup, buses: IntArray, seed: int) -> Estimate:
    """Return the gain in MWh a year. Most forced outages are at `buses`, where the grids differ."""
    from gridcascade.sampling.stratified.common_numbers import (  # It loads the compiler.
        Numbering,
        modes_at,
    )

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
    year_h = settled.hours.per_year if settled.hours else YEAR_H
    saved = np.empty(0)
    for number in range(int(np.clip(_WORK // grid.n_branches, _FEWEST_BATCHES, _MOST_BATCHES))):
        one, other = (np.prod(s.batch(seed, number, brief_batch_size(grid)), 0) for s in sides)
        # One state from each of the three distributions makes one draw from their mixture.
        saved = np.append(saved, year_h * (one - other).reshape(3, -1).mean(axis=0).round(9))
        gain = signed_mean(saved, 3 * len(saved))
        if number >= _FEWEST_BATCHES and gain.high - gain.low < 2 * _PRECISION * abs(gain.value):
            break
    return gain
