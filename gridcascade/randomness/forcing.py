"""Cascades sorted by their first misoperations, and how to draw one of a given sort.

The branches beside an event are listed. The choices of stage 1 that pick at most one of them, and
offer none that an earlier such choice did, are the relays'. A cascade is of exactly one sort:

    no relay fires there; or
    m is the first that does, and the choice after that, if there is one, trips nothing; or
    m is the first that does, and the choice after that trips something: it goes on.

That holds under any mechanism. A cascade of a sort is drawn by ruling out the other outcomes, and
its `chance` is the product of the probabilities of what was left.
"""

from collections.abc import Iterable

import numpy as np

from gridcascade.randomness.choices import Choice
from gridcascade.support.arrays import BoolArray

HOLDS = -1
"""In place of m."""
NEXT_HOLDS, NEXT_FIRES, FREE = -2, -3, -4
"""What is left to force once m has fired."""


class Forcing:
    """For `RandomChooser`."""

    def __init__(self, listed: Iterable[int], first: int, *, goes_on: bool) -> None:
        self._listed = set(listed)
        self._forcing = first
        self._goes_on = goes_on
        self._chance = 1.0

    @property
    def chance(self) -> float:
        """0 if the cascade could not be of this sort."""
        return 0.0 if self._forcing >= 0 or self._forcing == NEXT_FIRES else self._chance

    def propose(self, choice: Choice, stage: int) -> Choice:
        if self._forcing == FREE or (self._forcing >= HOLDS and stage != 1):
            return choice
        left = choice.probability * self._allowed(choice)
        self._chance *= float(left.sum())
        return Choice.of(left) if left.any() else choice

    def _allowed(self, choice: Choice) -> BoolArray:
        assert choice.subject
        branches = choice.subject.items
        fires = np.arange(len(choice.probability)) < len(branches)
        forcing = self._forcing
        if forcing < HOLDS:
            self._forcing = FREE
            return fires if forcing == NEXT_FIRES else ~fires
        is_of_one_branch = choice.subject.kind == "branch" and not choice.subject.in_turn
        if not (is_of_one_branch and self._listed.issuperset(branches.tolist())):
            return np.ones(len(fires), dtype=bool)
        self._listed.difference_update(branches.tolist())
        if forcing not in branches:
            return ~fires
        self._forcing = NEXT_FIRES if self._goes_on else NEXT_HOLDS
        return np.append(branches == forcing, False)

    def accept(self, outcome: int) -> None:
        """The chance does not depend on it."""
