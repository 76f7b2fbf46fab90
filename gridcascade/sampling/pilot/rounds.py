"""Learning where the large blackouts are from a pilot run, by the cross-entropy method.

With T(s) = P(shed ≥ s), the proposal p(x) / T(shed(x)) gives each decade of the tail the same
number of samples. Each round samples with the odds so far, estimates T from all rounds, and fits
new odds to that target. So the rounds reach further and further into the tail, with no level to
choose.

The pilot's own cascades enter no estimate. Its seed is fixed, so all seeds of a run share its odds.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.setup import Setup
from gridcascade.sampling.importance import can_enumerate, without_enumeration
from gridcascade.sampling.pilot.fit import fit_odds
from gridcascade.sampling.pilot.samples import PilotSamples
from gridcascade.sampling.proposals.enumerated import FULL_PILOT_BRANCHES
from gridcascade.sampling.proposals.odds import Odds
from gridcascade.support.arrays import FloatArray, IntArray, tail_sums

ROUNDS = 8
DECADES = 7
"""Counted from the probability of any blackout. The last takes in all that is rarer."""
_FEWEST_STAGES = 600
_SCREENED = 0.3
"""The most that a year's suspects add to the pilot."""
_LEAST_BEYOND = 4
"""T is not taken from fewer of the pilot's cascades."""


class _Fit(NamedTuple):
    components: int
    elite: int
    most_worth: int
    """For one decade: how many cascades are fitted, and what they count as at most."""
    power: float
    """Weights are raised to it, so that no few cascades decide."""
    hedge: float = 0.0
    """The share of the components' milder copies."""


_OF_A_YEAR = _Fit(components=32, elite=150, most_worth=80, power=0.5)
"""A secure grid fails by a few exact combinations, which want a component each."""
_OF_RANDOM_LOADS = _Fit(components=3, elite=1000, most_worth=150, power=0.65, hedge=0.3)
"""Long cascades take the same lines in any order. More components would only fit the noise."""


def learnt_odds(setup: Setup) -> Odds | None:
    """None if an enumeration will serve, or if the grid is too large for a pilot."""
    simulator = setup.simulator()
    branches = simulator.grid.n_branches
    size = min(max(branches / 100, 0.1), 1.0) * min(1.0, FULL_PILOT_BRANCHES / branches) ** 1.5
    stages = simulator.model.pilot_stages * size
    if can_enumerate(simulator) or stages < _FEWEST_STAGES:
        return None
    fit = _OF_A_YEAR if simulator.in_a_year else _OF_RANDOM_LOADS
    random = np.random.default_rng(0)
    samples = PilotSamples(simulator, random)
    samples.follow_suspects(
        without_enumeration(simulator, None), stages * _SCREENED, stages / ROUNDS / 3
    )
    odds = _fitted(samples, fit, random)
    for _ in range(ROUNDS):
        samples.sample(without_enumeration(simulator, odds), stages / ROUNDS)
        odds = _fitted(samples, fit, random)
    return odds


def _fitted(samples: PilotSamples, fit: _Fit, random: np.random.Generator) -> Odds | None:
    if len(samples.weight) < _LEAST_BEYOND:
        return None
    weight = np.array(samples.weight)
    rounds = np.array(samples.round)
    target = np.zeros(len(weight))
    for size in np.round(samples.sizes, 4).T:
        for members in _decades(size, weight):
            target[members] += _worth(weight[members], rounds[members], fit)
    elite = target > 0
    evidence = samples.evidence(elite)
    odds = fit_odds(evidence, samples.loads(elite), target[elite], fit.components, random)
    return odds.hedged(fit.hedge) if fit.hedge else odds


def _decades(size: FloatArray, weight: FloatArray) -> list[IntArray]:
    """The cascades in each decade of T."""
    seen = np.flatnonzero(size)
    if not len(seen):
        return []
    capped = np.minimum(size[seen], np.sort(size[seen])[-_LEAST_BEYOND:][0])
    _, size_of = np.unique(capped, return_inverse=True)
    tail = np.maximum(tail_sums(np.bincount(size_of, weight[seen])), 1e-300)[size_of]
    decade = np.minimum(np.log10(tail.max() / tail).astype(int), DECADES - 1)
    return [seen[decade == number] for number in np.unique(decade)]


def _worth(weight: FloatArray, rounds: IntArray, fit: _Fit) -> FloatArray:
    """How many cascades each of one decade's counts as in the fit; 0 for all but the likeliest.

    Each round counts as its effective size (Σt)² / Σt². So an early round's lucky hit, with its
    great weight, counts as one cascade.
    """
    t = (weight / max(weight.max(), 1e-300) + 1e-100) ** fit.power
    worth = t * np.bincount(rounds, t)[rounds] / np.bincount(rounds, t**2)[rounds]
    total = np.clip(worth.sum(), _LEAST_BEYOND, fit.most_worth)
    worth[np.argsort(-worth, kind="stable")[fit.elite :]] = 0.0
    return np.asarray(total * worth / worth.sum())
