"""The system states that an assessment samples beside its cascades."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.adequacy.indices import Adequacy, brief_batch_size, indices_of
from gridcascade.analyses.adequacy.states import SampledStates, SharedStates, forced_probabilities
from gridcascade.engine.setup import Setup
from gridcascade.models.adequacy_keys import for_adequacy
from gridcascade.stats.risk import Risk
from gridcascade.stats.shortage import Shortage
from gridcascade.support import clock

_BATCHES = (12, 80)
"""The fewest and the most batches in the first sample."""
_WORK = 10_000
"""The size of the first sample, in batches times branches."""
_LONGEST = 6
"""While the shortage is not precise, the sample grows to at most this multiple of the first."""


class Beside(NamedTuple):
    adequacy: Adequacy | None
    """None if nothing is ever out."""
    shortage: Shortage | None
    """None if restoration is not modelled."""


def beside_cascades(setup: Setup, seed: int, precision: float, seconds: float) -> Beside:
    """Return an assessment's rough adequacy, and the shortage of supply that completes its EENS.

    It keeps the ratings of the cascades, which a rule may have sized on their model's dispatch.
    The number of states does not depend on the machine, as long as it keeps within `seconds`.
    """
    from gridcascade.analyses.adequacy.shortage import Shortages  # It loads the compiler.

    deadline = clock.now() + seconds
    grid, model = setup.grid, setup.model
    simulator = replace(setup, model=for_adequacy(model)).simulator(0)
    settled = simulator.settled
    assert settled.failures
    is_ever_out, is_restored = settled.failures.unavailability.any(), model.switching_h is not None
    if not (is_ever_out or is_restored):
        return Beside(None, None)
    sampler = SharedStates(simulator, forced_probabilities(settled, simulator.loading))
    shortages = Shortages(simulator, sampler.shortfall) if is_restored else None
    peak_mw = settled.total_demand_mw(simulator.loading).max()
    shed, short = Risk(), Risk()
    kept = []
    first = int(np.clip(_WORK // grid.n_branches, *_BATCHES))
    for batch in range(first * (_LONGEST if shortages else 1)):
        states = sampler.batch(seed, batch, brief_batch_size(grid))
        shed.add({"weight": states.weight, "shed_mw": states.shed_mw, "demand_mw": peak_mw})
        if shortages:
            short_mw = shortages.short_mw(states.hour, states.out, states.shed_mw)
            short.add({"weight": states.weight, "shed_mw": short_mw})
            kept.append([column[short_mw > 0] for column in (*states, short_mw)])
            found = short.expected_shed()
            if (
                batch + 1 >= first
                and found.high - found.low <= precision * shed.expected_shed().value
            ):
                break
        if clock.now() > deadline:
            break
    adequacy = indices_of(shed, settled, "time") if is_ever_out else None
    if not shortages:
        return Beside(adequacy, None)
    *columns, short_mw = map(np.concatenate, zip(*kept, strict=True))
    total = short.expected_shed().times(settled.hours_per_year)
    return Beside(adequacy, shortages.followed(SampledStates(*columns), short_mw, total))
