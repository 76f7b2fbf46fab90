"""Which proposals importance sampling mixes. None needs tuning.

    fixed loads, no year:    `Enumerated`, which a short enumeration teaches;
    random loads:            `Boosted`, and the `Odds` that a pilot run has learnt;
    a profile or rates:      `Stressed`, and the same.

A grid that is too large for a pilot run goes without `Odds`.
"""

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.engine.states import LARGE_CACHE_BYTES
from gridcascade.sampling.mixture import Mixture
from gridcascade.sampling.proposals import boosted, year
from gridcascade.sampling.proposals.enumerated import by_enumeration
from gridcascade.sampling.proposals.odds import LOADS, Odds

_LEARNT_SHARE = 0.78
_LEARNT_SHARE_OF_A_YEAR = 0.6
"""`Stressed` deserves more than `Boosted` does."""


def can_enumerate(simulator: Simulator) -> bool:
    """Whether a short enumeration sees enough of the tree to learn from."""
    return simulator.shares_states and not simulator.in_a_year


def mixture_for(simulator: Simulator, odds: Odds | None) -> Mixture:
    if not can_enumerate(simulator):
        return without_enumeration(simulator, odds)
    simulator.keep_states(LARGE_CACHE_BYTES)
    proposal = by_enumeration(simulator)
    return Mixture((proposal,), proposal.shares, needs_path=True)


def without_enumeration(simulator: Simulator, odds: Odds | None) -> Mixture:
    """This mixture serves any ratings."""
    first, shares, learnt = boosted.Boosted(), boosted.SHARES, _LEARNT_SHARE
    if simulator.in_a_year:
        first = year.Stressed(simulator.settled, simulator.loading)
        shares, learnt = year.SHARES, _LEARNT_SHARE_OF_A_YEAR
    if odds is None:
        return Mixture((first,), shares)
    others = (1 - learnt - shares[0]) * shares[1:] / shares[1:].sum()
    slopes = odds.factors.get(LOADS)
    return Mixture(
        proposals=(first, odds),
        shares=np.concatenate([shares[:1], others, learnt * odds.shares]),
        load_slopes=None if slopes is None else np.pad(slopes, ((len(shares), 0), (0, 0))),
    )
