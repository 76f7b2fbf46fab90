"""Cascades sorted by their first misoperations, and how to draw one of a given sort.

Some branches are listed for an event, and each counts at the first choice of stage 1 that offers
it. A cascade is then of exactly one sort:

    none of them fires there; or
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
        offered = self._listed.intersection(branches.tolist())
        self._listed -= offered
        if forcing not in offered:
            return np.append([branch not in offered for branch in branches.tolist()], True)
        self._forcing = NEXT_FIRES if self._goes_on else NEXT_HOLDS
        return np.append(branches == forcing, False)

    def accept(self, outcome: int) -> None:
        """The chance does not depend on it."""
