"""The proposal that a short enumeration teaches where the large blackouts lie.

With T(s) = P(shed ≥ s), the proposal p(x) / T(shed(x)) gives each decade of the tail the same
number of samples, and so all large blackouts a like relative error. This gives each part of the
tree a mass of that form:

    a cascade that was enumerated:  p(x) / T(shed(x)),             KNOWN_SHARE in all;
    an outcome that was not tried:  p(outcome) / T(usual)^RARITY,  the rest,

where `usual` is the shed of the likeliest cascade through its fork. At each fork an outcome is then
proposed in proportion to the mass beneath it.
"""

from dataclasses import dataclass

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.randomness.choices import Choice, Outcomes
from gridcascade.sampling.explorer import Fork, Leaf, TreeExplorer
from gridcascade.sampling.proposals.boosted import SHARES, Boosted
from gridcascade.support.arrays import FloatArray, tail_sums

FULL_PILOT_BRANCHES = 300
"""Beyond this the enumeration is shortened, so that it takes about the same time."""
KNOWN_SHARE = 0.4
"""How much of the mass goes to cascades that the enumeration has seen."""
RARITY = 0.75
"""Below 1, since a fork's usual shed is only a guess at that of its other outcomes."""


@dataclass(frozen=True)
class Enumerated(Boosted):
    """It takes the place of the last boosted component, at the forks that the enumeration met."""

    at_forks: dict[Outcomes, FloatArray]
    shares: FloatArray

    def chances(self, choice: Choice, stage: int, path: Outcomes) -> FloatArray:
        components = super().chances(choice, stage, path)
        if (learnt := self.at_forks.get(path)) is not None:
            components[-1] = learnt
        return components


def by_enumeration(simulator: Simulator) -> Enumerated:
    leaves, forks = _likeliest(simulator)
    probability = np.array([leaf.probability for leaf in leaves])
    shed = np.array([leaf.cascade.shed_mw for leaf in leaves]).round(4)
    sizes, size_of = np.unique(shed, return_inverse=True)
    tail = np.maximum(tail_sums(np.bincount(size_of, probability)), 1e-300)

    tried = {fork.path for fork in forks} | {leaf.path for leaf in leaves}
    mass = {}
    for fork in forks:
        usual_tail = tail[np.searchsorted(sizes, np.round(fork.usual_shed_mw, 4))]
        mass[fork.path] = _untried_mass(fork, usual_tail, tried)
    untried_total = sum(by_outcome.sum() for by_outcome in mass.values())

    leaf_mass = probability / tail[size_of]
    leaf_mass *= KNOWN_SHARE / (1 - KNOWN_SHARE) * (untried_total or 1.0) / leaf_mass.sum()
    for leaf, own in zip(leaves, leaf_mass, strict=True):
        _hand_up(mass, leaf.path, own)
    chances = {}
    for fork in reversed(forks):  # A fork is met after its parent.
        total = mass[fork.path].sum()
        _hand_up(mass, fork.path, total)
        by_outcome = mass.pop(fork.path)
        chances[fork.path] = by_outcome / total if total else fork.chances

    # Where little of the tree was seen, part of its share goes back to the model.
    unexplored = 1 - probability.sum()
    handed_back = SHARES[-1] * min(unexplored, 0.8)
    return Enumerated(chances, SHARES + handed_back * np.array([1, 0, 0, -1]))


def _likeliest(simulator: Simulator) -> tuple[list[Leaf], list[Fork]]:
    """The likeliest cascades, and the forks on their way."""
    shortening = min(1.0, FULL_PILOT_BRANCHES / simulator.grid.n_branches) ** 1.5
    stages_left = simulator.model.pilot_stages * shortening
    explorer = TreeExplorer(simulator)
    leaves: list[Leaf] = []
    forks: list[Fork] = []
    while len(explorer) and stages_left > 0:
        leaves.append(explorer.step())
        forks += explorer.new_forks
        stages_left -= len(leaves[-1].cascade.stages)
    return leaves, forks


def _untried_mass(fork: Fork, usual_tail: float, tried: set[Outcomes]) -> FloatArray:
    """By outcome; 0 for those that were tried, which are the likeliest."""
    mass: FloatArray = fork.probability * fork.chances * usual_tail**-RARITY
    for outcome in fork.order.tolist():
        if (*fork.path, outcome) not in tried:
            break
        mass[outcome] = 0.0
    return mass


def _hand_up(mass: dict[Outcomes, FloatArray], path: Outcomes, total: float) -> None:
    """Enter all that lies beneath `path` at the fork that leads there."""
    parent, outcome = path[:-1], path[-1]
    if parent:
        mass[parent][outcome] = total
