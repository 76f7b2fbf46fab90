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
from gridcascade.engine.setup import Setup
from gridcascade.engine.simulator import Simulator
from gridcascade.stats.intervals import effective_size
from gridcascade.stats.odds_fit import Made, fit_odds

ROUNDS = 8
RAREST = 1e-7
"""T counts as no less than this share of the probability of any blackout."""
_SEED = 2**63 + 1
"""One that no run can have."""
_ELITE = 400
_FEWEST_STAGES = 600
_BASE_AS_STAGES = 2
"""What a cascade's own base dispatch costs."""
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
    odds = None
    for _ in range(ROUNDS):
        pilot.sample(without_enumeration(simulator, odds), stages / ROUNDS)
        odds = pilot.fitted()
    return replace(setup, odds=odds)


class _Pilot:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._random = np.random.default_rng(0)
        self._cascades = 0
        # These three are of the cascades that shed load.
        self._trails: list[list[Made]] = []
        self._shed_mw: list[float] = []
        self._weight: list[float] = []

    def sample(self, guide: Guide, stages: float) -> None:
        while stages > 0:
            key = int(streams.cascade_keys(_SEED, np.array([self._cascades]))[0])
            self._cascades += 1
            stages -= self._follow(key, Tilt(guide)) + _BASE_AS_STAGES

    def _follow(self, key: int, tilt: Tilt) -> int:
        """Gives its number of stages."""
        chooser = RandomChooser(key, tilt)
        trail = []

        def choose(choice: Choice, stage: int) -> int:
            trail.append(Made(choice._replace(leanings=None), stage, chooser(choice, stage)))
            return trail[-1].outcome

        cascade = self._simulator.cascade(choose, key)
        if cascade.shed_mw:
            self._trails.append(trail)
            self._shed_mw.append(round(cascade.shed_mw, 4))
            self._weight.append(tilt.weight)
        return len(cascade.stages)

    def fitted(self) -> Odds | None:
        if len(self._trails) < _LEAST_BEYOND:
            return None
        target = np.array(self._weight) / self._tail()
        elite = np.argsort(-target, kind="stable")[:_ELITE]
        # The root tempers the weights, so that no few cascades decide, and fits the far tail well.
        weight = np.sqrt(target[elite])
        weight *= effective_size(weight.sum(), (weight**2).sum()) / weight.sum()
        return fit_odds([self._trails[index] for index in elite], weight, self._random)

    def _tail(self) -> FloatArray:
        """T at each cascade's shed, but for a constant factor."""
        shed_mw = np.array(self._shed_mw)
        sizes, size_of = np.unique(
            np.minimum(shed_mw, np.sort(shed_mw)[-_LEAST_BEYOND]), return_inverse=True
        )
        tail = tail_sums(np.bincount(size_of, self._weight, len(sizes)))
        return np.asarray(np.maximum(tail, max(RAREST * tail[0], 1e-300))[size_of])
