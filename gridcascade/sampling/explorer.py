"""The tree of a model's choices, expanded likeliest first."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from gridcascade.engine.records import Cascade
from gridcascade.engine.simulator import Simulator
from gridcascade.randomness.choices import Choice, Outcomes
from gridcascade.support.arrays import FloatArray, IntArray


class Fork(NamedTuple):
    path: Outcomes
    probability: float
    """Of reaching it."""
    chances: FloatArray
    order: IntArray
    """Its possible outcomes, likeliest first."""
    usual_shed_mw: float
    """The shed if every choice from here on takes its likeliest outcome."""


class Leaf(NamedTuple):
    path: Outcomes
    probability: float
    cascade: Cascade


class TreeExplorer:
    """Each step takes the likeliest outcome not yet tried, and follows it to a cascade's end."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._serial = count()
        root = Fork((), 1.0, np.ones(1), np.zeros(1, dtype=np.int64), 0.0)
        self._waiting = [(-1.0, next(self._serial), root, 0)]
        self.bytes = _size(root)
        """About how much the waiting forks take."""
        self.new_forks: list[Fork] = []
        """Those that the last step met for the first time."""

    def __len__(self) -> int:
        """How many forks have outcomes left to try."""
        return len(self._waiting)

    def unexplored(self) -> float:
        return math.fsum(
            fork.probability * fork.chances[fork.order[rank:]].sum()
            for _, _, fork, rank in self._waiting
        )

    def step(self) -> Leaf:
        _, _, fork, rank = heapq.heappop(self._waiting)
        self._wait(fork, rank + 1)
        path = [*fork.path, int(fork.order[rank])]
        probability = fork.probability * float(fork.chances[path[-1]])
        forced = iter(path[1:])  # Every path begins with the root's one outcome.
        met = []

        def choose(choice: Choice, stage: int) -> int:
            """As the path says, and the likeliest beyond its end."""
            nonlocal probability
            outcome = next(forced, None)
            if outcome is None:
                chances = choice.probability
                order = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
                met.append((tuple(path), probability, chances, order))
                outcome = int(order[0])
                path.append(outcome)
                probability *= float(chances[outcome])
            return outcome

        cascade = self._simulator.cascade(choose)
        self.new_forks = [Fork(*found, usual_shed_mw=cascade.shed_mw) for found in met]
        for new in self.new_forks:
            self.bytes += _size(new)
            self._wait(new, 1)
        return Leaf(tuple(path), probability, cascade)

    def _wait(self, fork: Fork, rank: int) -> None:
        if rank < len(fork.order):
            probability = fork.probability * float(fork.chances[fork.order[rank]])
            heapq.heappush(self._waiting, (-probability, next(self._serial), fork, rank))
        else:
            self.bytes -= _size(fork)


def _size(fork: Fork) -> int:
    return 900 + 8 * len(fork.path) + 16 * len(fork.chances)
