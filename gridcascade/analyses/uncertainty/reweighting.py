"""An assessment's cascades under other outage rates, without simulating them again.

Multiply each outage mode's rate by r_j, and its odds of being out rise by the same factor. So a
cascade that mode e begins, while the modes in O are out, comes

    r_e · Π over O of r_j · Π over all j of (1 − U′_j) / (1 − U_j)

times as often. The second product spreads too widely if many changed modes are out at once.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from gridcascade.network.graph import membership
from gridcascade.runs.groups import Blackouts
from gridcascade.runs.reader import Reader
from gridcascade.sampling.stratified.base_cases import BaseCaseSampler
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray

_MOST_OUT = 2.0
"""Reweighting is not trusted if more of the changed modes than this are out on average."""


class Reweighting:
    def __init__(self, reader: Reader, blackouts: Blackouts) -> None:
        self._reader = reader
        self._blackouts = blackouts
        self._settled = reader.settled(reader.point(0))
        assert self._settled.failures
        self._failures = self._settled.failures

    def serves(self, rate_ratio: FloatArray) -> bool:
        return bool(self._failures.unavailability @ (rate_ratio - 1) ** 2 <= _MOST_OUT)

    def factors(self, rate_ratio: FloatArray) -> FloatArray:
        """Return how many times as often each blackout comes, with these factors on the rates."""
        log_ratio = np.log(rate_ratio.clip(1e-300))
        log_factor = log_ratio[self._blackouts.modes] + self._already_out @ log_ratio
        # 1 − U′ = (1 − U) / (1 + U (r − 1))
        log_factor -= np.log1p(self._failures.unavailability * (rate_ratio - 1)).sum()
        return np.asarray(np.exp(log_factor))

    @cached_property
    def _already_out(self) -> sparse.csr_array:
        """By blackout and mode, what was out. Base cases are drawn again, but not dispatched."""
        reader, settled, design = self._reader, self._settled, self._reader.design
        assert design
        strata = Strata(settled.grid, self._failures, np.zeros(settled.grid.n_branches))
        draws = BaseCaseSampler(settled, reader.point(0).loading, strata, design)
        cascades = self._blackouts.table.cascade.to_numpy()
        bases, base_of = np.unique(design.base_of(cascades), return_inverse=True)
        seed = reader.record.scenario.seed
        out = [draws.draw(seed, *divmod(base, len(draws.slots))).out for base in bases.tolist()]
        return sparse.csr_array(membership(out, len(self._failures.events))[base_of])
