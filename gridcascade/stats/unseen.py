"""What a sample that holds no event of some kind says about such events.

It does not say that they are impossible, so no estimate may read "0 (0 to 0)". The rule is:

    upper end = (95% bound on the probability of the unseen events) × (the most that one is worth)

For a difference between two variants, neither of which has shown such an event, the interval is
that much on both sides of 0. The bound on the probability depends on how the sample was drawn.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridcascade.stats.intervals import ENOUGH_EVENTS, Estimate, wilson_interval

LADDER_MW = 2 ** np.arange(0, 18, 0.5)
"""Blackout sizes whose frequencies bound those of larger blackouts."""
_POISSON_BOUND = 3.69
"""The mean at which a Poisson count is 0 one time in forty."""


def equivalent_trials(cascades: int, heaviest: float) -> float:
    """Return how many unweighted cascades a sample is worth against events that it has not met."""
    return cascades / max(heaviest, 1.0)


def bound_in_cascades(cascades: int, heaviest: float) -> float:
    """Return the bound from independent cascades, the heaviest of which has this weight."""
    return wilson_interval(0.0, equivalent_trials(cascades, heaviest))[1]


def bound_in_rounds(
    rounds: float, heaviest: float, smaller: Iterable[tuple[Estimate, float]], seen: float = 0.0
) -> float:
    """Return the bound on the frequency of a rare blackout size, from independent rounds.

    Blackouts of that size may have gone unsampled, in cascades as heavy as those of the next
    smaller size that is well sampled. They also cannot be more frequent than that size.

    Args:
        rounds: How many rounds were sampled.
        heaviest: The most that one cascade of any size added to its round.
        smaller: From the largest smaller size down, each size's estimate and its `heaviest`.
        seen: The upper end that the few blackouts of the rare size give, if there were any.
    """
    for estimate, heaviest_there in smaller:
        if estimate.effective_events >= ENOUGH_EVENTS:
            return max(min(estimate.high, seen + _POISSON_BOUND * heaviest_there / rounds), seen)
    return seen + _POISSON_BOUND * heaviest / rounds


def with_unseen(zero: Estimate, bound: float, *, is_difference: bool = False) -> Estimate:
    """Return the estimate of a figure that no sample has shown, with its interval by the rule."""
    return replace(zero, low=-bound if is_difference else 0.0, high=max(bound, zero.value))
