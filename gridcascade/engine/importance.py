"""Importance sampling that needs no tuning.

Cascades are drawn from a mixture of ways to make their choices: as the model says; with trips made
likelier, mildly or strongly; and by a guide that a short enumeration has taught where the large
blackouts and the unknown parts of the tree lie. A cascade's weight is its true probability over its
probability in the whole mixture, so it never exceeds 1 / SHARES[0].
"""

from typing import NamedTuple

import numpy as np

from gridcascade.arrays import FloatArray, tail_sums
from gridcascade.engine.draws import Choice
from gridcascade.engine.explorer import Explorer, Fork, Leaf, Outcomes
from gridcascade.engine.simulator import Simulator

SHARES = (0.15, 0.1, 0.05, 0.7)
"""Of the model itself, the mild tilt, the strong tilt and the guide, at most."""
TILTS = (0.0, 0.3, 0.6, 0.3)
"""The least probability that each gives to something tripping, where the guide knows nothing."""
SMALL_GRID_BRANCHES = 300
"""Beyond this the enumeration is shortened, so that it takes about the same time."""
KNOWN_SHARE = 0.4
"""How much of the guide's attention goes to cascades that the enumeration has seen."""
RARITY = 0.75
"""An unexplored outcome draws attention as P(shed ≥ its fork's usual shed) to minus this power."""


class Guide(NamedTuple):
    chances: dict[Outcomes, FloatArray]
    """The probability with which to take each outcome, at the forks that the enumeration met."""
    shares: FloatArray


_TILTS = np.array(TILTS)[:, None]


class Tilt:
    """One cascade's way through the mixture. Each choice shifts belief between the components."""

    def __init__(self, guide: Guide) -> None:
        self._guide = guide.chances
        self._path: Outcomes = (0,)
        self._belief = guide.shares
        self.weight = 1.0

    def propose(self, choice: Choice) -> Choice:
        self._true = true = choice.probability
        something = true[:-1].sum()
        # Mix in "something surely trips" just enough to reach each component's least probability.
        boost = np.maximum(_TILTS - something, 0) / max(1 - something, 1e-300) * (something > 0)
        self._components = true * (1 - boost)
        self._components[:, :-1] += boost * (true[:-1] / max(something, 1e-300))
        if (guided := self._guide.get(self._path)) is not None:
            self._components[-1] = guided
        self._mixed = self._belief @ self._components
        return Choice.of(self._mixed)

    def accept(self, outcome: int) -> None:
        mixed = self._mixed[outcome]
        self.weight *= float(self._true[outcome] / mixed)
        self._belief = self._belief * self._components[:, outcome] / mixed
        self._path += (outcome,)


def learn(simulator: Simulator) -> Guide:
    """Give each decade of the shed's tail equal attention, and the rest to what is unexplored."""
    if not simulator.shares_states:
        return Guide({}, np.array(SHARES))
    explorer = Explorer(simulator)
    budget = (
        simulator.model.pilot_stages
        * min(1.0, SMALL_GRID_BRANCHES / simulator.grid.n_branches) ** 1.5
    )
    leaves: list[Leaf] = []
    forks: list[Fork] = []
    while len(explorer) and budget > 0:
        leaves.append(explorer.step())
        forks += explorer.new_forks
        budget -= len(leaves[-1].cascade.stages)

    shed = np.array([leaf.cascade.shed_mw for leaf in leaves]).round(4)
    probability = np.array([leaf.probability for leaf in leaves])
    sizes, size_of = np.unique(shed, return_inverse=True)
    tail = np.maximum(tail_sums(np.bincount(size_of, probability)), 1e-300)
    known = probability / tail[size_of]

    tried = {fork.path for fork in forks} | {leaf.path for leaf in leaves}
    guide = {}
    for fork in forks:
        rarity = tail[np.searchsorted(sizes, np.round(fork.usual_shed_mw, 4))] ** -RARITY
        guide[fork.path] = attention = fork.probability * fork.chances * rarity
        for outcome in fork.order.tolist():
            if (*fork.path, outcome) not in tried:
                break
            attention[outcome] = 0.0
    unknown = sum(attention.sum() for attention in guide.values())
    known *= KNOWN_SHARE / (1 - KNOWN_SHARE) * (unknown or 1.0) / known.sum()

    for leaf, attention in zip(leaves, known, strict=True):
        if parent := leaf.path[:-1]:
            guide[parent][leaf.path[-1]] = attention
    for fork in reversed(forks):
        total = guide[fork.path].sum()
        if parent := fork.path[:-1]:
            guide[parent][fork.path[-1]] = total
        guide[fork.path] = guide[fork.path] / total if total else fork.chances
    # A guide that has seen little of the tree hands part of its share back to the model.
    unearned = SHARES[-1] * min(1 - probability.sum(), 0.8)
    return Guide(guide, np.array(SHARES) + unearned * np.array([1, 0, 0, -1]))
