"""The bases of a round, and how often a year each event is taken to meet each.

There are four ways to draw one, and each serves some of the events:

    plain:    an hour from each band of demand, and outages as the rates say; all events;
    overlap:  the same with one entry forced out, and at times a second beside it; those near it;
    scarce:   an hour and outages in which capacity runs short; those that lose capacity;
    stormy:   a time in a storm, with the lines that it has put out; that storm's.

The first three are joined by the balance heuristic (Veach and Guibas, 1995). An event of rate λ
meets a base λ / Σ n · q / p times a year, summed over the ways that serve it, where n is the way's
number of bases, q its chance of drawing this one, and p the true chance.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.models.on_grid import OnGrid
from gridcascade.models.reliability.storms import TIME_SHARES, TIMES
from gridcascade.randomness import streams
from gridcascade.sampling.proposals.scarcity import scarcity_of
from gridcascade.sampling.stratified.design import IN_STORM, MONTE_CARLO, OVERLAP, SCARCE, Design
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.support.arrays import FloatArray, IntArray

BANDS = np.array([0, 0.22, 0.42, 0.6, 0.75, 0.86, 0.94, 0.985, 1])
"""Quantiles of the demand. Each band gets as many bases."""
_SECOND_OUT = 0.25
_GOLDEN = (5**0.5 - 1) / 2
_HOUR, _WHICH, _SECOND, PICKS, _OUT = range(5)
"""Streams of a base's key. Each entry has one from `_OUT` on."""
_CALM = 0.02
"""A storm's start matters about as much as a time at which this share of its lines is out."""


class BaseCase(NamedTuple):
    strategy: int
    key: int
    hour: int
    out: tuple[int, ...]
    per_year: FloatArray
    """By entry."""


class Slot(NamedTuple):
    strategy: int
    place: int
    """Among the bases of its way."""


class CommonNumbers(NamedTuple):
    """By entry: what ties its draws to those of the same entry in a study of another grid."""

    numbers: IntArray
    forced_from: FloatArray
    """It is forced out if a uniform number lies from here to `Design.forced` further."""

    @classmethod
    def own(cls, forced: FloatArray) -> "CommonNumbers":
        return cls(np.arange(len(forced)), forced.cumsum() - forced)

    def forced_by(self, forced: FloatArray, uniform: float) -> int:
        """The entry; -1 if the number falls to one that only the other grid has."""
        hits = np.flatnonzero((self.forced_from <= uniform) & (uniform < self.forced_from + forced))
        return int(hits[0]) if len(hits) else -1


class BaseCaseSampler:
    def __init__(
        self,
        settled: OnGrid,
        loading: float,
        strata: Strata,
        design: Design,
        common: CommonNumbers | None = None,
    ) -> None:
        assert settled.failures
        self._failures = failures = settled.failures
        self._hours = settled.hours
        self._strata = strata
        self._design = design
        self.slots = [
            Slot(strategy, at) for strategy, n in enumerate(design.bases) for at in range(n)
        ]
        self._common = common or CommonNumbers.own(design.forced)
        self._streams = (_OUT + self._common.numbers).astype(np.uint64)
        self._by_demand = np.argsort(settled.total_demand_mw(loading), kind="stable")
        self._shares = settled.hour_shares
        self._scarcity = scarcity_of(settled, loading) if design.bases[SCARCE] else None
        self._fair_per_year = failures.per_year.copy()
        for storm in failures.storms:
            self._fair_per_year[storm.modes] = 0.0

    def draw(self, seed: int, number: int, slot: int) -> BaseCase:
        """A way's bases in one round are spread evenly, from numbers that they share."""
        strategy, place = self.slots[slot]
        round_key = int(streams.cascade_keys(seed, np.array([number]))[0])
        key = int(streams.cascade_keys(round_key, np.array([strategy << 16 | place]))[0])
        count = self._design.bases[strategy]
        which = (place + streams.uniform(round_key, _WHICH)) / count
        when = (place * _GOLDEN + streams.uniform(round_key, _HOUR)) % 1
        if strategy == IN_STORM:
            return self._in_a_storm(key, which, when)
        if strategy == MONTE_CARLO:
            when = (place + streams.uniform(key, _HOUR)) / count
        chances = self._failures.unavailability
        if strategy == SCARCE:
            assert self._scarcity
            hour, within = _pick(self._scarcity.hour_chances[self._by_demand], when)
            shares = self._shares[self._by_demand]
            rank, hour = shares[:hour].sum() + within * shares[hour], int(self._by_demand[hour])
            chances = self._scarcity.unavailability(hour)
        else:
            rank = float(np.interp(when, np.linspace(0, 1, len(BANDS)), BANDS))
            hour = self._hour_at(rank, self._shares)
        is_out = streams.uniform(key, self._streams) < chances
        serves = (
            self._failures.capacity_mw > 0 if strategy == SCARCE else np.ones(len(is_out), bool)
        )
        if strategy == OVERLAP:
            serves = self._force(key, which, is_out)
        with np.errstate(divide="ignore", invalid="ignore"):
            per_year = self._fair_per_year / self._density(rank, hour, is_out)
        return self._drawn(strategy, key, hour, is_out, np.where(serves, per_year, 0.0))

    def _drawn(
        self, strategy: int, key: int, hour: int, is_out: np.ndarray, per_year: FloatArray
    ) -> BaseCase:
        out = tuple(np.flatnonzero(is_out).tolist())
        return BaseCase(strategy, key, hour if self._hours else -1, out, per_year * ~is_out)

    def _hour_at(self, rank: float, shares: FloatArray) -> int:
        return int(self._by_demand[_pick(shares[self._by_demand], rank)[0]])

    def _force(self, key: int, which: float, is_out: np.ndarray) -> np.ndarray:
        """Put one entry out, or two. Returns which entries the base serves."""
        serves = np.zeros(len(is_out), dtype=bool)
        forced = self._common.forced_by(self._design.forced, which)
        if forced < 0:
            return serves
        near = self._strata.near(forced)
        is_out[forced] = serves[near] = True
        second, chances = streams.uniform(key, _SECOND) / _SECOND_OUT, self._second_chances(near)
        if second < 1 and chances.any():
            is_out[near[_pick(chances, second)[0]]] = True
        return serves

    def _second_chances(self, near: IntArray) -> FloatArray:
        size = np.sqrt(self._failures.unavailability[near]) * self._failures.has_branches[near]
        return np.asarray(size / (size.sum() or 1.0))

    def _density(self, rank: float, hour: int, is_out: np.ndarray) -> FloatArray:
        """Σ n · q / p, by entry."""
        bases, true = self._design.bases, self._failures.unavailability
        band = min(int(BANDS.searchsorted(rank, "right")), len(BANDS) - 1)
        of_hour = 1 / ((len(BANDS) - 1) * (BANDS[band] - BANDS[band - 1]))
        density = np.full(len(true), bases[MONTE_CARLO] * of_hour)
        for forced in np.flatnonzero(is_out & (self._design.forced > 0)).tolist():
            near = self._strata.near(forced)
            chances, out = self._second_chances(near), is_out[near]
            second = (chances[out] / true[near][out]).sum() if chances.any() else 1.0
            of_out = self._design.forced[forced] / true[forced] * (1 + _SECOND_OUT * (second - 1))
            density[near] += bases[OVERLAP] * of_hour * of_out
        if self._scarcity:
            tilted = self._scarcity.unavailability(hour)
            log_ratio = np.log(tilted[is_out] / true[is_out]).sum()
            log_ratio += (np.log1p(-tilted[~is_out]) - np.log1p(-true[~is_out])).sum()
            ratio = np.exp(min(log_ratio, 600)) * self._scarcity.hour_chances[hour]
            density[self._failures.capacity_mw > 0] += bases[SCARCE] * ratio / self._shares[hour]
        return density

    def _in_a_storm(self, key: int, which: float, when: float) -> BaseCase:
        storms = self._failures.storms
        times = range(len(TIMES))
        out_by = [np.array([storm.out_by(time) for time in times]) for storm in storms]
        size = np.array(
            [
                storm.row.per_year * TIME_SHARES * ((1 - out) * (_CALM + out) @ storm.exposure)
                for storm, out in zip(storms, out_by, strict=True)
            ]
        )
        index, time = divmod(_pick(size.ravel(), which)[0], len(TIMES))
        storm = storms[index]
        chances = self._failures.unavailability.copy()
        chances[storm.modes] = out_by[index][time]
        per_year = np.zeros(len(chances))
        bases = self._design.bases[IN_STORM] * size[index, time] / size.sum()
        per_year[storm.modes] = storm.row.per_year * storm.exposure * TIME_SHARES[time] / bases
        hour = self._hour_at(when, storm.hour_chances(self._hours)) if self._hours else -1
        is_out = streams.uniform(key, self._streams) < chances
        return self._drawn(IN_STORM, key, hour, is_out, per_year)


def _pick(sizes: FloatArray, uniform: float) -> tuple[int, float]:
    """In proportion to size; and how far into that item the number falls."""
    ends = sizes.cumsum()
    at = min(uniform, 1 - 1e-15) * ends[-1]
    item = int(ends.searchsorted(at, "right"))
    return item, float(1 - (ends[item] - at) / sizes[item])
