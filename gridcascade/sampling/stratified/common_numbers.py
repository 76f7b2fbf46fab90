"""Common random numbers for variants of a grid whose elements differ.

Each variant gets an unbiased estimate of its own. Pairing only makes their errors alike: an outage
mode that two variants have meets the same random numbers in both, and its strata are candidates
with the same probability. The reference grid is the one without any change.
"""

import zlib
from typing import NamedTuple

import numpy as np

from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.outage_modes import OutageMode
from gridcascade.sampling.stratified.candidates import CandidateScreener
from gridcascade.sampling.stratified.design import Design, inclusion_probabilities
from gridcascade.sampling.stratified.pilot import layout_for
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.sampling.system_states import CommonNumbers
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_FOR_NEW = 0.08
"""The share of the forced outages that is reserved for modes which the reference grid lacks."""
_NEAR_SHARE = 0.4
"""The share of the forced outages that goes to modes at the buses where the variants differ."""
_NEAR_STRATA, _NEW_STRATA = 500, 400
"""The expected number of further candidates at those buses, and among the new strata."""
_FAR_STRATA = 1200
"""The most candidates elsewhere: fewer than in an assessment, since most cancel between grids."""
_NEW_NUMBERS = 1 << 22


def _identity(mode: OutageMode) -> str:
    """Return a name that stays when a variant adds a branch to the bus that the mode takes out."""
    return f"{mode.kind} {mode.event.name or mode.event.branches}"


class Numbering:
    """Numbers for modes. The reference grid's keep their indices; others get a hash above those."""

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

    def forcing(
        self, failures: Failures, reference: FloatArray
    ) -> tuple[FloatArray, CommonNumbers]:
        """Return a variant's probabilities of forcing each mode out, and its common numbers."""
        numbers = self.of(failures)
        is_new = numbers >= self.count
        old = numbers.clip(max=self.count - 1)
        reference = (1 - _FOR_NEW) * reference
        new = _FOR_NEW * as_shares(is_new * np.sqrt(failures.unavailability))
        forced = np.where(is_new, new, reference[old]) * (failures.unavailability > 0)
        start = np.where(is_new, 1 - new.cumsum(), (reference.cumsum() - reference)[old])
        return forced, CommonNumbers(numbers, start)


def modes_at(strata: Strata, buses: IntArray) -> BoolArray:
    """Return, by mode, whether it takes out an element at one of these buses."""
    return np.asarray(strata.touched[:, buses].sum(axis=1) > 0)


def stratum_ids(strata: Strata, numbers: IntArray) -> IntArray:
    """Return stratum ids that are equal across variants of a grid, so that their draws pair up."""
    return np.asarray(numbers[strata.mode] << 32 | (strata.first + 1) << 1 | strata.goes_on)


class Pairing(NamedTuple):
    """The reference grid's design, from which the design of each variant follows."""

    numbering: Numbering
    design: Design
    ids: IntArray
    """The ids of the reference grid's strata, which are in rising order."""

    @classmethod
    def of(cls, strata: Strata, failures: Failures, design: Design, buses: IntArray) -> "Pairing":
        """Shift a design's effort towards the `buses`, where the variants differ."""
        near = modes_at(strata, buses)
        size = np.sqrt((near * failures.frequency)[strata.mode] * strata.rough_probability)
        thinning = min(_FAR_STRATA / design.candidate_probability.sum(), 1.0)
        further = inclusion_probabilities(size, _NEAR_STRATA)
        probability = (thinning * design.candidate_probability + further).clip(max=1)
        out = as_shares(near * failures.has_branches * np.sqrt(failures.unavailability))
        forced = as_shares((1 - _NEAR_SHARE) * design.forced_probability + _NEAR_SHARE * out)
        ids = stratum_ids(strata, np.arange(len(failures.modes)))
        design = design._replace(
            candidate_probability=probability.astype(np.float32), forced_probability=forced
        )
        return cls(Numbering(failures), design, ids)

    def design_for(self, screener: CandidateScreener) -> tuple[Design, CommonNumbers]:
        strata, failures = screener.strata, screener.failures
        forced, common = self.numbering.forcing(failures, self.design.forced_probability)
        ids = stratum_ids(strata, common.numbers)
        place = self.ids.searchsorted(ids).clip(max=len(self.ids) - 1)
        is_new = self.ids[place] != ids
        new = inclusion_probabilities(
            is_new * np.sqrt(failures.frequency[strata.mode] * strata.rough_probability),
            _NEW_STRATA,
        )
        probability = np.where(is_new, new, self.design.candidate_probability[place]).astype(
            np.float32
        )
        own = layout_for(screener)._replace(
            candidate_probability=probability, forced_probability=forced
        )
        return own._replace(importance=self.design.importance, sampled=self.design.sampled), common
