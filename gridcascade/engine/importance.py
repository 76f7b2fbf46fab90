"""Importance sampling that needs no tuning.

Cascades are drawn from a mixture of ways q_c to make their choices: as the model p says; with trips
made likelier, mildly or strongly; and by a guide that a short enumeration has taught where the
large blackouts and the unknown parts of the tree lie. Where the tree is too wide for that, as with
random loads or a year, the odds that `pilot.py` learns take the guide's place.
A cascade x gets the weight

    w(x) = p(x) / Σ_c α_c q_c(x),   with the shares α = SHARES,

so the mean of w · f is an unbiased estimate of E f. As q_0 = p, no weight exceeds 1 / α_0: the
mixture is defensive (Hesterberg, 1995), and a poor guide costs little.
"""

import numpy as np

from gridcascade.engine.explorer import Explorer, Fork, Leaf, Outcomes
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.tilts import Guide
from gridcascade.engine.year import YEAR_SHARES
from gridcascade.randomness.odds import Odds
from gridcascade.support.arrays import FloatArray, tail_sums

SHARES = (0.15, 0.1, 0.05, 0.7)
"""Of the model itself, the mild tilt, the strong tilt and the guide, at most."""
LEARNT_SHARE = 0.78
LEARNT_SHARE_OF_A_YEAR = 0.6
"""A year's own leanings deserve more than the tilts do."""
SMALL_GRID_BRANCHES = 300
"""Beyond this the enumeration is shortened, so that it takes about the same time."""
KNOWN_SHARE = 0.4
"""How much of the guide's mass goes to cascades that the enumeration has seen."""
RARITY = 0.75
"""Below 1, since a fork's usual shed is only a guess at that of its other outcomes."""


def can_enumerate(simulator: Simulator) -> bool:
    """Whether a short enumeration sees enough of the tree to guide by."""
    return simulator.shares_states and not simulator.in_a_year


def without_enumeration(simulator: Simulator, odds: Odds | None) -> Guide:
    """The tilts, and the `odds` that a pilot run has learnt. It serves any ratings."""
    shares = np.array(YEAR_SHARES if simulator.in_a_year else SHARES)
    if odds is None:
        return Guide({}, shares)
    learnt = LEARNT_SHARE_OF_A_YEAR if simulator.in_a_year else LEARNT_SHARE
    tilts = (1 - learnt - shares[0]) * shares[1:] / shares[1:].sum()
    return Guide({}, np.concatenate([shares[:1], tilts, learnt * odds.shares]), odds)


def learn(simulator: Simulator) -> Guide:
    """The guide, from a short enumeration.

    With T(s) = P(shed ≥ s), the proposal p(x) / T(shed(x)) gives each decade of the tail the same
    number of samples, and so all large blackouts a like relative error. The guide gives each
    part of the tree a mass of that form:

        a cascade that was enumerated:  p(x) / T(shed(x)),             KNOWN_SHARE in all;
        an outcome that was not tried:  p(outcome) / T(usual)^RARITY,  the rest,

    where `usual` is the shed of the likeliest cascade through its fork. At each fork an outcome is
    then proposed in proportion to the mass beneath it.
    """
    leaves, forks = _pilot(simulator)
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

    # A guide that has seen little of the tree hands part of its share back to the model.
    unexplored = 1 - probability.sum()
    handed_back = SHARES[-1] * min(unexplored, 0.8)
    return Guide(chances, np.array(SHARES) + handed_back * np.array([1, 0, 0, -1]))


def _pilot(simulator: Simulator) -> tuple[list[Leaf], list[Fork]]:
    """The likeliest cascades, and the forks on their way."""
    shortening = min(1.0, SMALL_GRID_BRANCHES / simulator.grid.n_branches) ** 1.5
    stages_left = simulator.model.pilot_stages * shortening
    explorer = Explorer(simulator)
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
