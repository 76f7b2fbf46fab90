"""The cascades of a round. Each can be simulated again from the seed and its number alone."""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.compiled.timed import CompiledTimed
from gridcascade.engine.restoration.timeline import Timeline
from gridcascade.engine.simulator import Simulator
from gridcascade.network.events import Event
from gridcascade.randomness import streams
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.sampling.columns import CascadeEnergy, Drawn, Sample, joined
from gridcascade.sampling.stratified.base_cases import SAMPLE_STREAM, BaseCase, BaseCaseSampler
from gridcascade.sampling.stratified.candidates import Candidates, CandidateScreener
from gridcascade.sampling.stratified.design import (
    MONTE_CARLO,
    Design,
    inclusion_probabilities,
    systematic_sample,
)
from gridcascade.sampling.stratified.energy import energy_of
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray, IntArray, as_shares

_BLIND, _BLIND_IF_INEXACT = 0.04, 0.4
"""The share of the sampling effort that ignores the screened shed, in case that is wrong.

The second applies when the model has rules that the compiled loop does not follow.
"""
_CANDIDATE = 1 << 61
"""The random stream that decides whether a stratum is a candidate."""


class Sampled(NamedTuple):
    """The candidates at one base case that are to be simulated in full."""

    base: BaseCase
    compiled: CompiledTimed
    candidates: Candidates
    per_year: FloatArray
    """Each one's weight in events a year, before its stratum's probability is applied."""


def candidates_at(
    strata: Strata, design: Design, base: BaseCase, ids: IntArray | None = None
) -> tuple[Candidates, FloatArray]:
    """Choose the candidates at a base case, each stratum independently (Poisson sampling).

    Return them with their weights in events a year, before the stratum's probability is applied. A
    candidate's random numbers follow from its entry in `ids`, or else from its stratum's index.
    """
    probabilities = _candidate_probabilities(strata, design, base)
    stratum = strata.by_bus  # A systematic sample in this order spreads over the grid.
    stratum = stratum[probabilities[stratum] > 0]
    keys = streams.cascade_keys(base.key, stratum if ids is None else ids[stratum])
    candidates = Candidates(stratum, keys).only(
        streams.uniform(keys, _CANDIDATE) < probabilities[stratum]
    )
    return candidates, base.per_year[strata.mode[candidates.stratum]] / probabilities[
        candidates.stratum
    ]


def _candidate_probabilities(strata: Strata, design: Design, base: BaseCase) -> FloatArray:
    """Return the design's probability by stratum, raised for the modes near what is out."""
    probabilities = design.candidate_probability * (base.per_year > 0)[strata.mode].astype(float)
    modes = np.flatnonzero(base.per_year)
    if base.strategy == MONTE_CARLO:
        modes = np.unique(np.concatenate([modes[:0], *map(strata.near, base.out)]))
    members = strata.of_modes(modes)
    size = np.sqrt(base.per_year[strata.mode[members]] * strata.rough_probability[members])
    probabilities[members] += inclusion_probabilities(size, design.extra_candidates[base.strategy])
    return np.asarray(probabilities.clip(max=1))


def sampling_sizes(
    stake: FloatArray, per_year: FloatArray, probability: FloatArray, *, is_exact: bool
) -> FloatArray:
    """Return the sizes in proportion to which candidates are sampled.

    `stake` is each candidate's screened contribution to the results. If the screening is not exact,
    more of the effort ignores it, and rare strata get more than their share of that.
    """
    blind = (
        per_year * probability if is_exact else np.sqrt(per_year * np.maximum(probability, 1e-4))
    )
    share = _BLIND if is_exact else _BLIND_IF_INEXACT
    return (1 - share) * as_shares(stake) + share * as_shares(blind)


class StratifiedSampler:
    def __init__(self, simulator: Simulator, seed: int, design: Design) -> None:
        self.simulator = simulator
        self._seed = seed
        self._design = design
        self._screener = CandidateScreener(simulator)
        self._base_cases = BaseCaseSampler(
            simulator.settled, simulator.loading, self._screener.strata, design
        )
        self._ends = design.sampled.repeat(design.base_cases).cumsum()
        self._per_weight = self._screener.failures.frequency.sum() / design.round_size
        self._last: tuple[tuple[int, int], Sampled] | None = None

    def drawn(self, start: int, stop: int) -> Drawn:
        """Return the cascades from `start` to `stop`, which must span whole rounds."""
        size = self._design.round_size
        assert start % size == stop % size == 0
        parts, which, energies = [], [], []
        events: list[Event] = []
        for number in range(start // size, stop // size):
            for slot in range(len(self._ends)):
                part = self._in_full(self._sampled(number, slot))
                which.append(len(events) + part.which)
                parts.append(part.arrays)
                energies += [part.energy] * bool(part.energy)
                events += part.events
        columns = [np.concatenate(column) for column in zip(*energies, strict=True)]
        energy = CascadeEnergy(*columns) if columns else None
        return Drawn(joined(parts), np.concatenate(which), events, energy)

    def _in_full(self, sampled: Sampled) -> Drawn:
        base, screener = sampled.base, self._screener
        _, first, alike = np.unique(
            sampled.candidates.stratum, return_index=True, return_inverse=True
        )
        distinct = sampled.candidates.only(first)
        arrays, rows = screener.in_full(base, sampled.compiled, distinct)
        arrays.weight[rows] *= sampled.per_year[first] / self._per_weight
        when = Event(hour=base.hour, already_out=base.out)
        energy = None
        if screener.restoration:
            # A row that the plain loop has replaced is no candidate's, and is left without weight.
            candidate, weight = np.zeros(len(arrays.weight), int), np.zeros(len(arrays.weight))
            candidate[rows], weight[rows] = np.arange(len(rows)), arrays.weight[rows]
            weight[rows] *= np.bincount(alike)
            count = int(self._design.sampled[base.strategy])
            energy = energy_of(
                screener, base, distinct.only(candidate), arrays._replace(weight=weight), count
            )
        return Drawn(arrays, rows[alike], [when] * len(arrays.weight), energy)

    def _sampled(self, number: int, slot: int) -> Sampled:
        screener, design = self._screener, self._design
        base = self._base_cases.draw(self._seed, number, slot)
        compiled = screener.compiled_at(base)
        candidates, per_year = candidates_at(screener.strata, design, base)
        probability, shed_mw, *_ = screener.screened(compiled, candidates)
        stake = per_year * probability * design.importance_of(shed_mw)
        size = sampling_sizes(stake, per_year, probability, is_exact=screener.is_exact)
        count = design.sampled[base.strategy]
        if not size.any():  # Nothing is left to fail, but a round has a fixed size.
            nothing = np.zeros(count, np.int64)
            idle = Candidates(nothing, streams.cascade_keys(base.key, nothing))
            return Sampled(base, compiled, idle, np.zeros(count))
        sample, inverse_probability = systematic_sample(
            size, count, streams.uniform(base.key, SAMPLE_STREAM)
        )
        return Sampled(
            base, compiled, candidates.only(sample), per_year[sample] * inverse_probability
        )

    def _address(self, cascade: int) -> tuple[int, int, int]:
        """Return a cascade's round, the slot of its base case, and its index at that base case."""
        number, place = divmod(cascade, self._design.round_size)
        slot = int(self._ends.searchsorted(place, "right"))
        return number, slot, place - (int(self._ends[slot - 1]) if slot else 0)

    def _at(self, cascade: int) -> Sampled:
        """Return what was sampled at a cascade's base case."""
        number, slot, _ = self._address(cascade)
        if self._last is None or self._last[0] != (number, slot):
            self._last = (number, slot), self._sampled(number, slot)
        return self._last[1]

    def one(self, cascade: int) -> Sample:
        """Simulate one cascade by the plain stage loop."""
        base, _, (stratum, key), per_year = self._at(cascade)
        place = self._address(cascade)[2]
        found, probability = self._screener.plain(base, int(stratum[place]), int(key[place]))
        return Sample(found, float(probability * per_year[place] / self._per_weight))

    def retrace(self, sample: Sample, cascade: int) -> list[OperatingPoint]:
        base = self._base_cases.draw(self._seed, *self._address(cascade)[:2])
        return self.simulator.retrace(sample.cascade, base.key)

    def timeline(self, cascade: int) -> Timeline | None:
        """Return how one cascade's load comes back, if the model has restoration."""
        if not self._screener.restoration:
            return None
        base, _, candidates, _ = self._at(cascade)
        place = self._address(cascade)[2]
        return self._screener.timeline(
            base, int(candidates.stratum[place]), int(candidates.key[place])
        )
