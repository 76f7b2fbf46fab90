"""Learning where the large blackouts are from a pilot run, by the cross-entropy method.

With T(s) = P(shed ≥ s), the proposal p(x) / T(shed(x)) gives each decade of the tail the same
number of samples. Each round samples with the odds so far, estimates T from all rounds, and fits
new odds to that target. So the rounds reach further and further into the tail, with no level to
choose.

The pilot's own cascades enter no estimate. Its seed is fixed, so all seeds of a run share its odds.
"""

from dataclasses import replace

import numpy as np

from gridcascade.arrays import FloatArray, tail_sums
from gridcascade.chance import streams
from gridcascade.chance.choices import Choice
from gridcascade.chance.chooser import RandomChooser
from gridcascade.chance.odds import Odds
from gridcascade.engine.importance import (
    SMALL_GRID_BRANCHES,
    Guide,
    Tilt,
    can_enumerate,
    without_enumeration,
)
from gridcascade.engine.scouting import Lead, leads
from gridcascade.engine.setup import Setup
from gridcascade.engine.simulator import Simulator
from gridcascade.records import Cascade
from gridcascade.stats.intervals import effective_size
from gridcascade.stats.odds_fit import Made, fit_odds

ROUNDS = 8
DECADES = 7
"""Counted from the probability of any blackout. The last takes in all that is rarer."""
_SEED = 2**63 + 1
"""One that no run can have."""
_ELITE = 80
_MOST_WORTH = 40
"""These two are for one decade: how many cascades are fitted, and what they count as at most."""
_FEWEST_STAGES = 600
_BASE_AS_STAGES = 2
"""What a cascade's own base dispatch costs."""
_ONE_IN = 8
"""Of a year's cascades, so few get a base of their own."""
_POOLED_HOURS = 64
_SCOUTING = 0.3
"""The most that a year's leads add to the pilot."""
_LEAST_BEYOND = 4
"""T is not taken from fewer of the pilot's cascades."""


def with_odds(setup: Setup) -> Setup:
    """Unchanged if an enumeration will guide it, or if the grid is too large for a pilot."""
    simulator = setup.simulator()
    branches = simulator.grid.n_branches
    size = min(max(branches / 100, 0.1), 1.0) * min(1.0, SMALL_GRID_BRANCHES / branches) ** 1.5
    stages = simulator.model.pilot_stages * size
    if can_enumerate(simulator) or stages < _FEWEST_STAGES:
        return setup
    pilot = _Pilot(simulator)
    pilot.scout(stages * _SCOUTING, worth=stages / ROUNDS / 3)
    odds = pilot.fitted()
    for _ in range(ROUNDS):
        pilot.sample(without_enumeration(simulator, odds), stages / ROUNDS)
        odds = pilot.fitted()
    return replace(setup, odds=odds)


class _Pilot:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._random = np.random.default_rng(0)
        self._cascades = 0
        self._in_a_year = bool(simulator.model.rates or simulator.model.profile)
        # These three are of the cascades that have any size.
        self._trails: list[list[Made]] = []
        self._sizes: list[tuple[float, float]] = []
        self._weight: list[float] = []

    def scout(self, stages: float, worth: float) -> None:
        """Follow the screen's leads. Together they count as a sample of `worth` cascades."""
        guide = without_enumeration(self._simulator, None)
        for lead in leads(self._simulator):
            if stages > 0:
                stages -= self._follow_lead(lead, Tilt(guide), worth)

    def _follow_lead(self, lead: Lead, tilt: Tilt, worth: float) -> int:
        key = self._next_key()
        chooser = RandomChooser(key, tilt)
        given = {"hour": lead.hour, "event": lead.entry}
        trail = []
        weight = worth * lead.share

        def choose(choice: Choice, stage: int) -> int:
            nonlocal weight
            kind = choice.subject.kind if choice.subject else ""
            if kind == "out":
                return len(choice.probability) - 1
            outcome = given.get(kind)
            if choice.subject and stage == 1 and lead.branch in choice.subject.items:
                outcome = choice.subject.items.tolist().index(lead.branch)
            if outcome is None:
                outcome = chooser(choice, stage)
            elif kind != "hour":
                weight *= choice.probability[outcome]
            trail.append(Made(choice._replace(leanings=None), stage, outcome))
            return outcome

        cascade = self._simulator.cascade(choose, key)
        self._keep(cascade, trail, weight * tilt.weight)
        return len(cascade.stages)

    def _next_key(self) -> int:
        self._cascades += 1
        return int(streams.cascade_keys(_SEED, np.array([self._cascades - 1]))[0])

    def sample(self, guide: Guide, stages: float) -> None:
        hour_keys = streams.cascade_keys(_SEED + 1 + self._cascades, np.arange(_POOLED_HOURS))
        while stages > 0:
            key = self._next_key()
            if self._in_a_year and self._cascades % _ONE_IN:
                stages -= self._follow(key, Tilt(guide), int(self._random.choice(hour_keys)))
            else:
                stages -= self._follow(key, Tilt(guide))
                stages -= _BASE_AS_STAGES * (3 if self._in_a_year else 1)

    def _follow(self, key: int, tilt: Tilt, hour_key: int | None = None) -> int:
        """Gives its number of stages.

        A year's bases take most of the time. So with an `hour_key`, the hour is one of a few and
        nothing is out, which teaches nothing about outages but finds the base in the cache.
        """
        chooser = RandomChooser(key, tilt)
        trail = []

        def choose(choice: Choice, stage: int) -> int:
            kind = choice.subject and choice.subject.kind
            if hour_key is not None and kind == "out":
                return len(choice.probability) - 1
            deciding = (
                RandomChooser(hour_key, tilt)
                if hour_key is not None and kind == "hour"
                else chooser
            )
            trail.append(Made(choice._replace(leanings=None), stage, deciding(choice, stage)))
            return trail[-1].outcome

        cascade = self._simulator.cascade(choose, key)
        self._keep(cascade, trail, tilt.weight)
        return len(cascade.stages)

    def _keep(self, cascade: Cascade, trail: list[Made], weight: float) -> None:
        # On a secure grid, shed is no guide to the large blackouts: a shortage or a lost feeder
        # sheds much, and leads nowhere. The flow that overloads interrupt is a second size.
        overloads = [trip for trip in cascade.later_trips if trip.cause != "hidden"]
        interrupted_mw = sum(abs(trip.flow_mw) for trip in overloads) * self._in_a_year
        if cascade.shed_mw or interrupted_mw:
            self._trails.append(trail)
            self._sizes.append((round(cascade.shed_mw, 4), round(interrupted_mw, 4)))
            self._weight.append(weight)

    def fitted(self) -> Odds | None:
        if len(self._trails) < _LEAST_BEYOND:
            return None
        target = sum(_by_decade(size, np.array(self._weight)) for size in np.array(self._sizes).T)
        elite = np.flatnonzero(target)
        return fit_odds(
            [self._trails[index] for index in elite], np.take(target, elite), self._random
        )


def _by_decade(size: FloatArray, weight: FloatArray) -> FloatArray:
    """Weights for the fit: the likeliest cascades of each decade of T, and alike in total."""
    target = np.zeros(len(size))
    seen = np.flatnonzero(size)
    if not len(seen):
        return target
    capped = np.minimum(size[seen], np.sort(size[seen])[-_LEAST_BEYOND:][0])
    _, size_of = np.unique(capped, return_inverse=True)
    tail = np.maximum(tail_sums(np.bincount(size_of, weight[seen])), 1e-300)[size_of]
    decade = np.minimum(np.log10(tail.max() / tail).astype(int), DECADES - 1)
    for number in np.unique(decade):
        members = seen[decade == number]
        members = members[np.argsort(-weight[members], kind="stable")[:_ELITE]]
        tempered = np.sqrt(weight[members] + 1e-300)  # So that no few cascades decide.
        worth = min(effective_size(tempered.sum(), (tempered**2).sum()), _MOST_WORTH)
        target[members] = max(worth, _LEAST_BEYOND) * tempered / tempered.sum()
    return target
