"""The search for the best keys and their intervals, with few simulations.

Positions run from 0 to 1 along each key's range. Short trials first cover all of that box. The
statistics are then interpolated between the trials, and each round simulates in full where the
interpolation puts the best fit, the ends of the intervals, and the least explored plausible values.
The last rounds polish the best fit, since a grid's limits make the statistics locally rough.
A position is plausible if its misfit is within the targets' tolerance of the least, and a key's
interval is the extent of the plausible positions: a profile-likelihood interval in all but name.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import interpolate, spatial, stats

from gridcascade.estimators.calibration.ranges import KeyRange
from gridcascade.estimators.calibration.targets import Targets
from gridcascade.support.arrays import FloatArray

_STEPS = (None, None, None, None, 1 / 8, 1 / 8, 1 / 20)
"""The rounds of full trials. The first explore; the others step from the best trial along each key,
by this share of its interval."""
_SHORT_TRIALS_PER_KEY = 8
_LATTICE = 2**13
_CLOUD_WIDTHS = (0.1, 0.03, 0.01)
_CLOUD_SIZE = 60
_NEAR = 0.1
"""A position within this share of the plausible extent from a trial needs no trial of its own."""
_WORTH_A_LOOK = 3.0
"""Positions within so many tolerances of the best fit are explored."""
_CONFOUNDED = 0.8
"""Two keys are confounded if their plausible values have a rank correlation this strong."""

Values = tuple[float, ...]


class Trial(NamedTuple):
    """One simulation."""

    values: Values
    is_full: bool
    cascades: int
    """How many of its cascades have a line outage."""
    scores: FloatArray

    @property
    def misfit(self) -> float:
        return float(self.scores @ self.scores)


class Search:
    """The trials so far, and what follows from them."""

    def __init__(self, ranges: Sequence[KeyRange], targets: Targets) -> None:
        self.ranges = ranges
        self._targets = targets
        self.trials: dict[Values, Trial] = {}
        self._lattice = stats.qmc.Sobol(len(ranges), seed=0).random(_LATTICE)

    def run(self, simulate: Callable[[list[Values], bool], Iterable[Trial]]) -> bool:
        """Search with `simulate(values, is_full)`. Return False if that ran out of time."""
        corners = list(product((0.0, 1.0), repeat=len(self.ranges)))
        spread = self._lattice[: _SHORT_TRIALS_PER_KEY * len(self.ranges)]
        first = list(dict.fromkeys(map(self._values, [*spread, *np.array(corners)])))

        def try_all(wanted: list[Values], is_full: bool) -> bool:
            done = {trial.values: trial for trial in simulate(wanted, is_full)}
            self.trials |= done
            return len(done) == len(wanted)

        return try_all(first, False) and all(
            try_all(self._proposals(step), True) for step in _STEPS
        )

    @property
    def best(self) -> Trial:
        """The full trial with the least misfit; a short one if there is no other."""
        return min(self.trials.values(), key=lambda trial: (not trial.is_full, trial.misfit))

    def intervals(self) -> list[tuple[float, float]]:
        """Return each key's 95% interval."""
        plausible = self._plausible()
        lows, highs = self._values(plausible.min(axis=0)), self._values(plausible.max(axis=0))
        return list(zip(lows, highs, strict=True))

    def confounded(self) -> list[tuple[str, str, float]]:
        """Return the pairs of keys that make up for each other, with their rank correlation."""
        plausible = self._plausible()
        found = []
        for pair in combinations(range(len(self.ranges)), 2):
            if np.ptp(plausible[:, pair], axis=0).all():
                correlation = float(stats.spearmanr(*plausible[:, pair].T).statistic)
                if abs(correlation) >= _CONFOUNDED:
                    found.append((self.ranges[pair[0]].key, self.ranges[pair[1]].key, correlation))
        return found

    def _values(self, position: FloatArray) -> Values:
        return tuple(key.value(at) for key, at in zip(self.ranges, position, strict=True))

    def _positions(self, trials: Iterable[Trial]) -> FloatArray:
        rows = [list(map(KeyRange.position, self.ranges, trial.values)) for trial in trials]
        return np.array(rows, dtype=float).reshape(-1, len(self.ranges))

    def _plausible(self) -> FloatArray:
        positions, excess = self._surface()
        return positions[excess <= 1]

    def _surface(self) -> tuple[FloatArray, FloatArray]:
        """Return many positions, and by how many tolerances each one's misfit exceeds the best."""
        trials = list(self.trials.values())
        tried = self._positions(trials)
        known = [trial.scores for trial in trials]
        # A linear kernel does not overshoot at a jump, as where a line reaches its limit.
        scores = interpolate.RBFInterpolator(tried, known, kernel="linear", degree=1)
        centres = self._positions(trial for trial in trials if trial.is_full)
        offsets = np.random.default_rng(0).normal(
            size=(len(centres), _CLOUD_SIZE, len(self.ranges))
        )
        clouds = [np.clip(centres[:, None] + width * offsets, 0, 1) for width in _CLOUD_WIDTHS]
        others = np.vstack([self._lattice, np.reshape(clouds, (-1, len(self.ranges)))])
        for axis, key in enumerate(self.ranges):
            if key.is_whole:
                others[:, axis] = np.round(others[:, axis] * (key.high - key.low)) / (
                    key.high - key.low
                )
        misfit = np.append([trial.misfit for trial in trials], (scores(others) ** 2).sum(axis=1))
        best = self.best
        excess = (misfit - best.misfit) / self._targets.tolerance(best.cascades)
        return np.vstack([tried, others]), excess

    def _proposals(self, step: float | None) -> list[Values]:
        """Choose the next round's full trials. With a `step`, they are around the best one."""
        positions, excess = self._surface()
        plausible = positions[excess <= 1]
        promising = positions[excess <= _WORTH_A_LOOK]
        scale = np.maximum(np.ptp(plausible, axis=0), 0.02)
        full = [trial for trial in self.trials.values() if trial.is_full]
        taken = list(self._positions(full))
        chosen = []

        def gaps(candidates: FloatArray) -> FloatArray:
            return np.asarray(spatial.KDTree(np.array(taken) / scale).query(candidates / scale)[0])

        def propose(position: FloatArray, least_gap: float) -> None:
            if not taken or gaps(position) > least_gap:
                taken.append(position)
                chosen.append(self._values(position))

        propose(positions[excess.argmin()], _NEAR / 4)
        if step:
            for move in (*np.diag(step * scale), *np.diag(-step * scale)):
                propose(np.clip(self._positions([self.best])[0] + move, 0, 1), step / 2)
        else:
            for end in (*plausible.argmin(axis=0), *plausible.argmax(axis=0)):
                propose(plausible[end], _NEAR / 2)
            for _ in range(2 * len(self.ranges)):
                propose(promising[gaps(promising).argmax()], 2 * _NEAR)
        done = {trial.values for trial in full}
        return [values for values in dict.fromkeys(chosen) if values not in done]
