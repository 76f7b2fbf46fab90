"""What lets the years of several grids share their draws, though their elements differ.

Each grid gets an unbiased estimate of its own. Pairing only makes their errors alike: an entry that
two grids have meets the same random numbers in both, and is followed with the same chance.
"""

import zlib
from typing import NamedTuple

import numpy as np

from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.outage_modes import OutageMode
from gridcascade.sampling.stratified.base_cases import CommonNumbers
from gridcascade.sampling.stratified.candidates import CandidateScreener
from gridcascade.sampling.stratified.design import Design, inclusion_probabilities
from gridcascade.sampling.stratified.pilot import layout_for
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_FOR_NEW = 0.08
"""The share of the forced outages that is kept for entries which the first grid lacks."""
_NEAR_SHARE = 0.4
_NEAR_STRATA, _NEW_STRATA = 500, 400
_FAR_STRATA = 1200
"""Fewer than an assessment follows, since most are alike on both grids."""
_NEW_NUMBERS = 1 << 22


def _identity(mode: OutageMode) -> str:
    """A bus's fault is the same entry with a further branch at the bus."""
    return f"{mode.kind} {mode.event.name or mode.event.branches}"


class Numbering:
    """The first grid's entries keep their numbers. Any other gets a later one, from its name."""

    def __init__(self, failures: Failures) -> None:
        self.count = len(failures.modes)
        self._numbers = {_identity(mode): at for at, mode in enumerate(failures.modes)}

    def of(self, failures: Failures) -> IntArray:
        numbers: dict[int, None] = {}
        for identity in map(_identity, failures.modes):
            number = self._numbers.get(identity)
            if number is None or number in numbers:
                number = self.count + zlib.crc32(identity.encode()) % _NEW_NUMBERS
            while number in numbers:
                number += 1
            numbers[number] = None
        return np.array(list(numbers))

    def forcing(self, failures: Failures, first: FloatArray) -> tuple[FloatArray, CommonNumbers]:
        """Another grid's chances of being forced out, from those of the `first`."""
        numbers = self.of(failures)
        is_new = numbers >= self.count
        old = numbers.clip(max=self.count - 1)
        first = (1 - _FOR_NEW) * first
        new = _FOR_NEW * as_shares(is_new * np.sqrt(failures.unavailability))
        forced = np.where(is_new, new, first[old]) * (failures.unavailability > 0)
        start = np.where(is_new, 1 - new.cumsum(), (first.cumsum() - first)[old])
        return forced, CommonNumbers(numbers, start)


def modes_at(strata: Strata, buses: IntArray) -> BoolArray:
    return np.asarray(strata.touched[:, buses].sum(axis=1) > 0)


def stratum_ids(strata: Strata, numbers: IntArray) -> IntArray:
    """The same for the same sort on any of the grids."""
    return np.asarray(numbers[strata.mode] << 32 | (strata.first + 1) << 1 | strata.goes_on)


class Pairing(NamedTuple):
    numbering: Numbering
    design: Design
    ids: IntArray
    """Of the first grid's sorts, which are in rising order."""

    @classmethod
    def of(cls, strata: Strata, failures: Failures, design: Design, buses: IntArray) -> "Pairing":
        """With more attention to what is at the `buses`, where the grids differ."""
        near = modes_at(strata, buses)
        size = np.sqrt((near * failures.frequency)[strata.mode] * strata.chance)
        thinning = min(_FAR_STRATA / design.followed.sum(), 1.0)
        followed = (thinning * design.followed + inclusion_probabilities(size, _NEAR_STRATA)).clip(
            max=1
        )
        out = as_shares(near * failures.has_branches * np.sqrt(failures.unavailability))
        forced = as_shares((1 - _NEAR_SHARE) * design.forced + _NEAR_SHARE * out)
        ids = stratum_ids(strata, np.arange(len(failures.modes)))
        design = design._replace(followed=followed.astype(np.float32), forced=forced)
        return cls(Numbering(failures), design, ids)

    def design_for(self, screener: CandidateScreener) -> tuple[Design, CommonNumbers]:
        strata, failures = screener.strata, screener.failures
        forced, common = self.numbering.forcing(failures, self.design.forced)
        ids = stratum_ids(strata, common.numbers)
        place = self.ids.searchsorted(ids).clip(max=len(self.ids) - 1)
        is_new = self.ids[place] != ids
        new = inclusion_probabilities(
            is_new * np.sqrt(failures.frequency[strata.mode] * strata.chance), _NEW_STRATA
        )
        followed = np.where(is_new, new, self.design.followed[place]).astype(np.float32)
        own = layout_for(screener)._replace(followed=followed, forced=forced)
        return own._replace(worth=self.design.worth, kept=self.design.kept), common
