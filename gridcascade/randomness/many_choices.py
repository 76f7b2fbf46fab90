"""The choices of `choices.py` for many cascades at once, from the same streams.

A `Choice` here has a row to each cascade. Rows are padded with outcomes of probability 0.
"""

from typing import Protocol

import numpy as np

from gridcascade.randomness import streams
from gridcascade.randomness.choices import Choice, Subject, first_of_each_row
from gridcascade.support.arrays import FloatArray, IntArray, row_sums


class ManyReweighters(Protocol):
    def propose(self, cascades: IntArray, choice: Choice, stage: int) -> Choice:
        """The probabilities to draw with, in place of the true ones."""

    def accept(self, outcome: IntArray) -> None: ...


class ManyChoosers:
    """For one stage of a batch. Cascades are named by their place in `keys`."""

    def __init__(
        self, keys: streams.Keys, stage: int, ratios: ManyReweighters | None = None
    ) -> None:
        self.everyone = np.arange(len(keys))
        self._keys = keys
        self._stage = stage
        self._ratios = ratios
        self._stream = np.full(len(keys), streams.stream(stage, 0), dtype=np.uint64)

    def draw(
        self, rule: str, cascades: IntArray, probability: FloatArray
    ) -> tuple[IntArray, IntArray]:
        """As `Hazard.draw`, from probabilities by row and branch. Gives the trips, as such."""
        if rule == "each" and not self._ratios:
            return self._draw_plainly(cascades, probability)
        row, branch = (probability > 0).nonzero()
        counts = np.bincount(row, minlength=len(cascades))
        # Each row's branches at risk, packed to the left.
        packed = np.arange(counts.max(initial=0)) < counts[:, None]
        at_risk = np.zeros(packed.shape)
        at_risk[packed] = probability[row, branch]
        branches = np.zeros(packed.shape, dtype=np.int64)
        branches[packed] = branch

        trips = np.zeros(packed.shape, dtype=bool)
        in_turn = rule == "each"
        chances = first_of_each_row if in_turn else _at_most_one
        asking = np.flatnonzero(counts)
        is_first = True
        while len(asking):
            subject = Subject("branch", branches[asking], in_turn, is_first)
            outcome = self._pick(cascades[asking], chances(at_risk[asking]), subject)
            fired = outcome < packed.shape[1]
            asking, outcome = asking[fired], outcome[fired]
            trips[asking, outcome] = True
            at_risk[asking] *= np.arange(packed.shape[1]) > outcome[:, None]
            asking = asking[(outcome + 1 < counts[asking]) & in_turn]
            is_first = False
        return trips.nonzero()[0], branches[trips]

    def _draw_plainly(
        self, cascades: IntArray, probability: FloatArray
    ) -> tuple[IntArray, IntArray]:
        from gridcascade.randomness.compiled import draw_each

        trips = np.empty((2, probability.size), dtype=np.int64)
        count = draw_each(self._keys, self._stream.view(np.int64), cascades, probability, trips)
        return trips[0, :count], trips[1, :count]

    def subsets(
        self, count: int, size: IntArray, branches: IntArray | None = None
    ) -> tuple[IntArray, IntArray]:
        """As `pick_subset`, with a size to each cascade. Gives cascades and places, sorted."""
        if not self._ratios:
            from gridcascade.randomness.compiled import draw_subsets

            found = np.empty(size.sum(), dtype=np.int64)
            draw_subsets(self._keys, self._stream.view(np.int64), size, count, found)
            return self.everyone.repeat(size), found
        places = np.arange(count)
        start = np.zeros(len(size), dtype=np.int64)
        chosen = np.zeros((len(size), count), dtype=bool)
        subject = None if branches is None else Subject("branch", branches[None], in_turn=True)
        for wanted in range(size.max(initial=0), 0, -1):
            asking = np.flatnonzero(size >= wanted)
            share = np.minimum(wanted / (count - places), 1.0)
            chances = first_of_each_row(share * (places >= start[asking, None]))
            outcome = self._pick(asking, chances, subject)
            chosen[asking, outcome] = True
            start[asking] = outcome + 1
        cascade, place = chosen.nonzero()
        return cascade, place

    def _pick(self, cascades: IntArray, chances: FloatArray, subject: Subject | None) -> IntArray:
        """A certain outcome uses up no stream."""
        uniform = streams.uniform(self._keys[cascades], self._stream[cascades])
        self._stream[cascades] += np.count_nonzero(chances, axis=1) > 1
        choice = Choice.of(chances)._replace(subject=subject)
        if self._ratios:
            choice = self._ratios.propose(cascades, choice, self._stage)
        outcome: IntArray = (choice.cumulative > uniform[:, None]).argmax(axis=1)
        if self._ratios:
            self._ratios.accept(outcome)
        return outcome


def _at_most_one(probability: FloatArray) -> FloatArray:
    rest = 1 - row_sums(probability)
    return np.hstack([probability, np.where(rest > 1e-12, rest, 0.0)])
