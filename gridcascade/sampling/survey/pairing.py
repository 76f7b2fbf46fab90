"""What lets the years of several grids share their draws, though their elements differ.

Each grid gets an unbiased estimate of its own. Pairing only makes their errors alike: an entry that
two grids have meets the same random numbers in both, and is followed with the same chance.
"""

import zlib
from typing import NamedTuple

import numpy as np

from gridcascade.models.year.entries import Entry
from gridcascade.models.year.failures import Failures
from gridcascade.sampling.survey.bases import Shared
from gridcascade.sampling.survey.design import Design, capped
from gridcascade.sampling.survey.follower import Follower
from gridcascade.sampling.survey.pilot import layout_for
from gridcascade.sampling.survey.sorts import Sorts
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_FOR_NEW = 0.08
"""The share of the forced outages that is kept for entries which the first grid lacks."""
_NEAR_SHARE = 0.4
_NEAR_SORTS, _NEW_SORTS = 500, 400
_FAR_SORTS = 1200
"""Fewer than an assessment follows, since most are alike on both grids."""
_NEW_NUMBERS = 1 << 22


def _identity(entry: Entry) -> str:
    """A bus's fault is the same entry with a further branch at the bus."""
    return f"{entry.kind} {entry.event.name or entry.event.branches}"


class Numbering:
    """The first grid's entries keep their numbers. Any other gets a later one, from its name."""

    def __init__(self, failures: Failures) -> None:
        self.count = len(failures.entries)
        self._numbers = {_identity(entry): at for at, entry in enumerate(failures.entries)}

    def of(self, failures: Failures) -> IntArray:
        numbers: dict[int, None] = {}
        for identity in map(_identity, failures.entries):
            number = self._numbers.get(identity)
            if number is None or number in numbers:
                number = self.count + zlib.crc32(identity.encode()) % _NEW_NUMBERS
            while number in numbers:
                number += 1
            numbers[number] = None
        return np.array(list(numbers))

    def forcing(self, failures: Failures, first: FloatArray) -> tuple[FloatArray, Shared]:
        """Another grid's chances of being forced out, from those of the `first`."""
        numbers = self.of(failures)
        is_new = numbers >= self.count
        old = numbers.clip(max=self.count - 1)
        first = (1 - _FOR_NEW) * first
        new = _FOR_NEW * as_shares(is_new * np.sqrt(failures.unavailability))
        forced = np.where(is_new, new, first[old]) * (failures.unavailability > 0)
        start = np.where(is_new, 1 - new.cumsum(), (first.cumsum() - first)[old])
        return forced, Shared(numbers, start)


def entries_at(sorts: Sorts, buses: IntArray) -> BoolArray:
    return np.asarray(sorts.touched[:, buses].sum(axis=1) > 0)


def sort_codes(sorts: Sorts, numbers: IntArray) -> IntArray:
    """The same for the same sort on any of the grids."""
    return np.asarray(numbers[sorts.entry] << 32 | (sorts.first + 1) << 1 | sorts.goes_on)


class Pairing(NamedTuple):
    numbering: Numbering
    design: Design
    codes: IntArray
    """Of the first grid's sorts, which are in rising order."""

    @classmethod
    def of(cls, sorts: Sorts, failures: Failures, design: Design, buses: IntArray) -> "Pairing":
        """With more attention to what is at the `buses`, where the grids differ."""
        near = entries_at(sorts, buses)
        size = np.sqrt((near * failures.frequency)[sorts.entry] * sorts.chance)
        thinning = min(_FAR_SORTS / design.followed.sum(), 1.0)
        followed = (thinning * design.followed + capped(size, _NEAR_SORTS)).clip(max=1)
        out = as_shares(near * failures.has_branches * np.sqrt(failures.unavailability))
        forced = as_shares((1 - _NEAR_SHARE) * design.forced + _NEAR_SHARE * out)
        codes = sort_codes(sorts, np.arange(len(failures.entries)))
        design = design._replace(followed=followed.astype(np.float32), forced=forced)
        return cls(Numbering(failures), design, codes)

    def design_for(self, follower: Follower) -> tuple[Design, Shared]:
        sorts, failures = follower.sorts, follower.failures
        forced, shared = self.numbering.forcing(failures, self.design.forced)
        codes = sort_codes(sorts, shared.numbers)
        place = self.codes.searchsorted(codes).clip(max=len(self.codes) - 1)
        is_new = self.codes[place] != codes
        new = capped(is_new * np.sqrt(failures.frequency[sorts.entry] * sorts.chance), _NEW_SORTS)
        followed = np.where(is_new, new, self.design.followed[place]).astype(np.float32)
        own = layout_for(follower)._replace(followed=followed, forced=forced)
        return own._replace(worth=self.design.worth, kept=self.design.kept), shared
