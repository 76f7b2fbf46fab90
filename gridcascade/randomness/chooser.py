"""Choices made at random."""

from typing import NamedTuple, Protocol

from gridcascade.randomness import streams
from gridcascade.randomness.choices import Choice


class Reweighter(Protocol):
    def propose(self, choice: Choice, stage: int) -> Choice:
        """The probabilities to draw with, in place of the true ones."""

    def accept(self, outcome: int) -> None: ...


class Draw(NamedTuple):
    stream: int
    choice: Choice
    outcome: int


class RandomChooser:
    """Makes one cascade's choices from its streams, and keeps the trail of them."""

    def __init__(self, key: int, ratio: Reweighter | None = None) -> None:
        self._key, self._ratio = key, ratio
        self._stage = self._draw = -1
        self.trail: list[Draw] = []

    def __call__(self, choice: Choice, stage: int) -> int:
        self._draw = self._draw + 1 if stage == self._stage else 0
        self._stage = stage
        stream = streams.stream(stage, self._draw)
        proposal = self._ratio.propose(choice, stage) if self._ratio else choice
        outcome = proposal.outcome(streams.uniform(self._key, stream))
        if self._ratio:
            self._ratio.accept(outcome)
        self.trail.append(Draw(stream, proposal, outcome))
        return outcome
