"""A year's totals alone, round by round, for comparing grids. No cascade is recorded.

All that the compiled loop foresees is summed. Then a few of the candidates that it may have wrong
are simulated in full, and each adds its error over its chance of being picked.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.randomness import streams
from gridcascade.sampling.stratified.base_cases import BaseCase, BaseCaseSampler
from gridcascade.sampling.stratified.candidates import CandidateScreener
from gridcascade.sampling.stratified.common_numbers import Pairing, stratum_ids
from gridcascade.sampling.stratified.design import inclusion_probabilities
from gridcascade.sampling.stratified.sampler import candidates_at, sampling_sizes
from gridcascade.stats.metrics import SAME_MW
from gridcascade.support.arrays import FloatArray, IntArray

_CHECKED = (1 << 61) + 1
"""The stream of a candidate's key that says whether it is simulated in full."""
_CHECKS_PER_SAMPLED = 1 / 24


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
        self._screener = screener = CandidateScreener(simulator)
        self._design, common = pairing.design_for(screener)
        self._draws = BaseCaseSampler(
            simulator.settled, simulator.loading, screener.strata, self._design, common
        )
        self._ids = stratum_ids(screener.strata, common.numbers)
        self._cell = common.numbers.clip(max=pairing.numbering.count)[screener.strata.mode]
        self._large_mw = large_mw
        self.by_mode = np.zeros((len(Year._fields), pairing.numbering.count + 1))
        """Over all rounds so far, by the first grid's entries; the last cell is for any others."""

    def of_round(self, seed: int, number: int) -> FloatArray:
        """The fields of `Year`."""
        total = np.zeros(len(Year._fields))
        for slot in range(len(self._draws.slots)):
            base = self._draws.draw(seed, number, slot)
            if base.per_year.any():
                stratum, parts = self._at(base)
                np.add.at(self.by_mode.T, self._cell[stratum], parts.T)
                total += parts.sum(axis=1)
        return total

    def _at(self, base: BaseCase) -> tuple[IntArray, FloatArray]:
        """The candidates' sorts, and each one's part of the totals."""
        screener, design = self._screener, self._design
        candidates, per_year = candidates_at(screener.strata, design, base, self._ids)
        screened = screener.screened(screener.compiled_at(base), candidates)
        values = screened.probability * self._values(screened.shed_mw)
        count = design.sampled[base.strategy]
        if screener.is_exact:
            size = per_year * screened.probability * screened.unverified_mw
            count = max(round(count * _CHECKS_PER_SAMPLED), 2)
        else:
            stake = per_year * screened.probability * screened.shed_mw
            size = sampling_sizes(stake, per_year, screened.probability, is_exact=False)
        checked = inclusion_probabilities(size, count)
        for at in np.flatnonzero(streams.uniform(candidates.key, _CHECKED) < checked).tolist():
            cascade, chance = screener.plain(
                base, int(candidates.stratum[at]), int(candidates.key[at])
            )
            in_full = chance * self._values(np.array(cascade.shed_mw))
            values[:, at] += (in_full - values[:, at]) / checked[at]
        return candidates.stratum, per_year * values

    def _values(self, shed_mw: FloatArray) -> FloatArray:
        is_large = shed_mw >= self._large_mw - SAME_MW
        is_small = (shed_mw > SAME_MW) & ~is_large
        return np.array([shed_mw * is_small, shed_mw * is_large, is_small, is_large], dtype=float)
