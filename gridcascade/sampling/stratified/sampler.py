"""The cascades of a round. Each has its number, and can be had again from that alone."""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.compiled.timed import CompiledTimed
from gridcascade.engine.simulator import Simulator
from gridcascade.network.events import Event
from gridcascade.randomness import streams
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.sampling.columns import Drawn, Sample, joined
from gridcascade.sampling.stratified.base_cases import PICKS, BaseCase, BaseCaseSampler
from gridcascade.sampling.stratified.candidates import Candidates, CandidateScreener
from gridcascade.sampling.stratified.design import (
    MONTE_CARLO,
    Design,
    inclusion_probabilities,
    systematic_sample,
)
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray, IntArray, as_shares

_BLIND, _BLIND_IF_INEXACT = 0.04, 0.4
"""The share of the kept cascades that are picked without regard to what is foreseen."""
_CANDIDATE = 1 << 61
"""The stream of a candidate's key that says whether it is one."""


class Sampled(NamedTuple):
    base: BaseCase
    compiled: CompiledTimed
    candidates: Candidates
    per_year: FloatArray
    """What each stands for, but for the chance of its sort."""


def candidates_at(
    strata: Strata, design: Design, base: BaseCase, ids: IntArray | None = None
) -> tuple[Candidates, FloatArray]:
    """And how many times a year each stands for. A sort's key is from its code, or its number."""
    chances = _candidate_chances(strata, design, base)
    stratum = strata.by_place  # So that each place gets its due among systematic picks.
    stratum = stratum[chances[stratum] > 0]
    keys = streams.cascade_keys(base.key, stratum if ids is None else ids[stratum])
    candidates = Candidates(stratum, keys).only(
        streams.uniform(keys, _CANDIDATE) < chances[stratum]
    )
    return candidates, base.per_year[strata.mode[candidates.stratum]] / chances[candidates.stratum]


def _candidate_chances(strata: Strata, design: Design, base: BaseCase) -> FloatArray:
    """By sort: what the pilot found, and more for the events that this base makes dangerous."""
    chances = design.followed * (base.per_year > 0)[strata.mode].astype(float)
    modes = np.flatnonzero(base.per_year)
    if base.strategy == MONTE_CARLO:
        modes = np.unique(np.concatenate([modes[:0], *map(strata.near, base.out)]))
    members = strata.of_modes(modes)
    size = np.sqrt(base.per_year[strata.mode[members]] * strata.chance[members])
    chances[members] += inclusion_probabilities(size, design.further[base.strategy])
    return np.asarray(chances.clip(max=1))


def sampling_sizes(
    stake: FloatArray, per_year: FloatArray, chance: FloatArray, *, is_exact: bool
) -> FloatArray:
    """Mostly by what is at stake. Where that is only a guess, rare sorts get more."""
    blind = per_year * chance if is_exact else np.sqrt(per_year * np.maximum(chance, 1e-4))
    share = _BLIND if is_exact else _BLIND_IF_INEXACT
    return (1 - share) * as_shares(stake) + share * as_shares(blind)


class StratifiedSampler:
    def __init__(self, simulator: Simulator, seed: int, design: Design) -> None:
        self.simulator = simulator
        self._seed = seed
        self._design = design
        self._screener = CandidateScreener(simulator)
        self._draws = BaseCaseSampler(
            simulator.settled, simulator.loading, self._screener.strata, design
        )
        self._ends = design.kept.repeat(design.bases).cumsum()
        self._per_weight = self._screener.failures.frequency.sum() / design.round_size
        self._last: tuple[tuple[int, int], Sampled] | None = None

    def drawn(self, start: int, stop: int) -> Drawn:
        """The cascades of whole rounds."""
        size = self._design.round_size
        assert start % size == stop % size == 0
        parts, which = [], []
        events: list[Event] = []
        for number in range(start // size, stop // size):
            for slot in range(len(self._ends)):
                part = self._in_full(self._sampled(number, slot))
                which.append(len(events) + part.which)
                parts.append(part.arrays)
                events += part.events
        return Drawn(joined(parts), np.concatenate(which), events)

    def _in_full(self, kept: Sampled) -> Drawn:
        base = kept.base
        _, first, alike = np.unique(kept.candidates.stratum, return_index=True, return_inverse=True)
        distinct = kept.candidates.only(first)
        arrays, rows = self._screener.in_full(base, kept.compiled, distinct)
        arrays.weight[rows] *= kept.per_year[first] / self._per_weight
        when = Event(hour=base.hour, already_out=base.out)
        return Drawn(arrays, rows[alike], [when] * len(arrays.weight))

    def _sampled(self, number: int, slot: int) -> Sampled:
        screener, design = self._screener, self._design
        base = self._draws.draw(self._seed, number, slot)
        compiled = screener.compiled_at(base)
        candidates, per_year = candidates_at(screener.strata, design, base)
        chance, shed_mw, *_ = screener.screened(compiled, candidates)
        stake = per_year * chance * design.worth_of(shed_mw)
        size = sampling_sizes(stake, per_year, chance, is_exact=screener.is_exact)
        count = design.kept[base.strategy]
        if not size.any():  # Nothing is left to fail, but a round has a fixed size.
            nothing = np.zeros(count, np.int64)
            idle = Candidates(nothing, streams.cascade_keys(base.key, nothing))
            return Sampled(base, compiled, idle, np.zeros(count))
        picks, inverse_probability = systematic_sample(
            size, count, streams.uniform(base.key, PICKS)
        )
        return Sampled(
            base, compiled, candidates.only(picks), per_year[picks] * inverse_probability
        )

    def _address(self, cascade: int) -> tuple[int, int, int]:
        """Its round, its base in that, and its place there."""
        number, place = divmod(cascade, self._design.round_size)
        slot = int(self._ends.searchsorted(place, "right"))
        return number, slot, place - (int(self._ends[slot - 1]) if slot else 0)

    def one(self, cascade: int) -> Sample:
        """The plain path."""
        number, slot, place = self._address(cascade)
        if self._last is None or self._last[0] != (number, slot):
            self._last = (number, slot), self._sampled(number, slot)
        base, _, (stratum, key), per_year = self._last[1]
        found, chance = self._screener.plain(base, int(stratum[place]), int(key[place]))
        return Sample(found, float(chance * per_year[place] / self._per_weight))

    def retrace(self, sample: Sample, cascade: int) -> list[OperatingPoint]:
        base = self._draws.draw(self._seed, *self._address(cascade)[:2])
        return self.simulator.retrace(sample.cascade, base.key)
