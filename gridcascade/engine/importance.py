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

from typing import NamedTuple

import numpy as np

from gridcascade.arrays import FloatArray, tail_sums
from gridcascade.chance.choices import Choice
from gridcascade.chance.odds import Odds
from gridcascade.engine.explorer import Explorer, Fork, Leaf, Outcomes
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.year import YEAR_SHARES

SHARES = (0.15, 0.1, 0.05, 0.7)
"""Of the model itself, the mild tilt, the strong tilt and the guide, at most."""
TILTS = (0.0, 0.3, 0.6, 0.3)
"""The least probability that each gives to something tripping, where the guide knows nothing."""
LEARNT_SHARE = 0.6
SMALL_GRID_BRANCHES = 300
"""Beyond this the enumeration is shortened, so that it takes about the same time."""
KNOWN_SHARE = 0.4
"""How much of the guide's mass goes to cascades that the enumeration has seen."""
RARITY = 0.75
"""Below 1, since a fork's usual shed is only a guess at that of its other outcomes."""


class Guide(NamedTuple):
    chances: dict[Outcomes, FloatArray]
    """The probability with which to take each outcome, at the forks that the enumeration met."""
    shares: FloatArray
    odds: Odds | None = None
    """Further components, whose shares come last."""


_TILTS = np.array(TILTS)[:, None]


class Tilt:
    """One cascade's way through the mixture.

    No component is drawn. Each choice is made with Σ_c b_c q_c(outcome), where the belief b_c is
    the posterior of component c given the outcomes so far. The product over choices is then the
    mixture's probability, and cascades with the same outcomes have the same weight.
    """

    def __init__(self, guide: Guide) -> None:
        self._guide = guide.chances
        self._odds = guide.odds
        self._path: Outcomes = (0,)
        self._belief = guide.shares
        self.weight = 1.0

    def propose(self, choice: Choice, stage: int) -> Choice:
        true = self._true = choice.probability
        self._components = choice.leanings() if choice.leanings else self._tilted(true)
        if self._odds:
            self._components = np.concatenate([self._components, self._odds.chances(choice, stage)])
        self._mixed = self._belief @ self._components
        return Choice.of(self._mixed)

    def _tilted(self, true: FloatArray) -> FloatArray:
        something = true[:-1].sum()
        # q_c = (1 − boost_c) · p + boost_c · p(· | something trips), with just the boost that
        # lifts the chance of a trip to the component's least.
        components = np.tile(true, (len(TILTS), 1))
        if 0 < something < 1:
            boost = np.maximum(_TILTS - something, 0) / (1 - something)
            components *= 1 - boost
            components[:, :-1] += boost * (true[:-1] / something)
        guided = self._guide.get(self._path)
        if guided is not None:
            components[-1] = guided
        return components

    def accept(self, outcome: int) -> None:
        mixed = self._mixed[outcome]
        self.weight *= float(self._true[outcome] / mixed)
        self._belief = self._belief * self._components[:, outcome] / mixed
        self._path += (outcome,)


def can_enumerate(simulator: Simulator) -> bool:
    """Whether a short enumeration sees enough of the tree to guide by."""
    return simulator.shares_states and not (simulator.model.rates or simulator.model.profile)


def without_enumeration(simulator: Simulator, odds: Odds | None) -> Guide:
    """The tilts, and the `odds` that a pilot run has learnt. It serves any ratings."""
    in_a_year = simulator.model.rates or simulator.model.profile
    shares = np.array(YEAR_SHARES if in_a_year else SHARES)
    if odds is None:
        return Guide({}, shares)
    tilts = (1 - LEARNT_SHARE - shares[0]) * shares[1:] / shares[1:].sum()
    return Guide({}, np.concatenate([shares[:1], tilts, LEARNT_SHARE * odds.shares]), odds)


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
