"""A year's totals alone, round by round, for comparing grids. No cascade is recorded.

All that the compiled loop foresees is summed. Then a few of the candidates that it may have wrong
are simulated in full, and each adds its error over its chance of being picked.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.randomness import streams
from gridcascade.sampling.survey.bases import BaseDraws, DrawnBase
from gridcascade.sampling.survey.design import capped
from gridcascade.sampling.survey.follower import Follower
from gridcascade.sampling.survey.pairing import Pairing, sort_codes
from gridcascade.sampling.survey.sampler import candidates_at, keeping_sizes
from gridcascade.stats.risk import SAME_MW
from gridcascade.support.arrays import FloatArray, IntArray

_CHECKED = (1 << 61) + 1
"""The stream of a candidate's key that says whether it is simulated in full."""
_CHECKS_PER_KEPT = 1 / 24


class Year(NamedTuple):
    """Each is a year's, by round."""

    small_mw: FloatArray
    large_mw: FloatArray
    small_blackouts: FloatArray
    large_blackouts: FloatArray

    @property
    def shed_mw(self) -> FloatArray:
        return self.small_mw + self.large_mw


class Totals:
    def __init__(self, simulator: Simulator, pairing: Pairing, large_mw: float) -> None:
        self._follower = follower = Follower(simulator)
        self._design, shared = pairing.design_for(follower)
        self._draws = BaseDraws(
            simulator.settled, simulator.loading, follower.sorts, self._design, shared
        )
        self._codes = sort_codes(follower.sorts, shared.numbers)
        self._cell = shared.numbers.clip(max=pairing.numbering.count)[follower.sorts.entry]
        self._large_mw = large_mw
        self.by_entry = np.zeros((len(Year._fields), pairing.numbering.count + 1))
        """Over all rounds so far, by the first grid's entries; the last cell is for any others."""

    def of_round(self, seed: int, number: int) -> FloatArray:
        """The fields of `Year`."""
        total = np.zeros(len(Year._fields))
        for slot in range(len(self._draws.slots)):
            base = self._draws.draw(seed, number, slot)
            if base.per_year.any():
                sort, parts = self._at(base)
                np.add.at(self.by_entry.T, self._cell[sort], parts.T)
                total += parts.sum(axis=1)
        return total

    def _at(self, base: DrawnBase) -> tuple[IntArray, FloatArray]:
        """The candidates' sorts, and each one's part of the totals."""
        follower, design = self._follower, self._design
        candidates, per_year = candidates_at(follower.sorts, design, base, self._codes)
        foreseen = follower.foreseen(follower.compiled_at(base), candidates)
        values = foreseen.chance * self._values(foreseen.shed_mw)
        count = design.kept[base.way]
        if follower.is_exact:
            size = per_year * foreseen.chance * foreseen.doubt_mw
            count = max(round(count * _CHECKS_PER_KEPT), 2)
        else:
            stake = per_year * foreseen.chance * foreseen.shed_mw
            size = keeping_sizes(stake, per_year, foreseen.chance, is_exact=False)
        checked = capped(size, count)
        for at in np.flatnonzero(streams.uniform(candidates.key, _CHECKED) < checked).tolist():
            cascade, chance = follower.plain(
                base, int(candidates.sort[at]), int(candidates.key[at])
            )
            in_full = chance * self._values(np.array(cascade.shed_mw))
            values[:, at] += (in_full - values[:, at]) / checked[at]
        return candidates.sort, per_year * values

    def _values(self, shed_mw: FloatArray) -> FloatArray:
        is_large = shed_mw >= self._large_mw - SAME_MW
        is_small = (shed_mw > SAME_MW) & ~is_large
        return np.array([shed_mw * is_small, shed_mw * is_large, is_small, is_large], dtype=float)
