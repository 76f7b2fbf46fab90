"""The base cases of a round, and how often a year each contingency is taken to meet each.

A base case is a system state: an hour, and the outage modes that are out already. Four sampling
strategies draw them, and each serves some of the contingencies.

    Monte Carlo:  one hour from each band of demand, with the true outages. It serves all.
    Overlap:      likewise, with one or two modes forced out. It serves the modes near the first.
    Scarce:       an hour and outages that leave little capacity. It serves losses of generation.
    In a storm:   a time in a storm, with the lines felled by then. It serves that storm's modes.

The first three form a mixture (see `sampling/system_states.py`). A mode e with the failure rate λ_e
that is in service in the base case (h, x) meets it

    λ_e / Σ_c n_c · q_c(h, x) / p(h, x)

times a year. The sum is over the strategies that serve e, and n_c is the number of base cases that
strategy c draws in a round. A storm's modes are served by the last strategy alone.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.records import Situation
from gridcascade.models.on_grid import OnGrid
from gridcascade.models.reliability.storms import StormOnGrid
from gridcascade.randomness import streams
from gridcascade.sampling.proposals.scarcity import scarcity_of
from gridcascade.sampling.stratified.design import IN_STORM, MONTE_CARLO, OVERLAP, SCARCE, Design
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.sampling.system_states import (
    CommonNumbers,
    ForcedOutages,
    IndependentOutages,
    StateSpace,
    inverse_cdf,
    mixture_weight,
)
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

BANDS = np.array([0, 0.22, 0.42, 0.6, 0.75, 0.86, 0.94, 0.985, 1])
"""The quantiles of demand between which the bands lie. Each band gets equally many base cases."""
_SECOND_OUT = 0.25
"""The probability that the overlap strategy forces a second mode out."""
_MOST_OUT = 0.9
"""No mode is drawn out more often than this, since it can fail only while it is in service."""
_GOLDEN = (5**0.5 - 1) / 2
_HOUR, _WHICH, _SECOND, SAMPLE_STREAM, _OUT = range(5)
"""The random streams of a base case. Each outage mode has its own, from `_OUT` on."""
_CALM = 0.02
"""A storm's start is sampled about as often as a time at which this share of its lines is out."""
_RARE_SURVIVAL = np.exp(-8)


class BaseCase(NamedTuple):
    strategy: int
    key: int
    """The key of its random streams."""
    hour: int
    """The row of the profile, or -1 without a profile."""
    out: tuple[int, ...]
    """The outage modes that are out already."""
    per_year: FloatArray
    """By mode, the failures a year that this base case stands for."""
    storm_left_h: float = 0.0
    """In a storm, the hours until it ends."""

    @property
    def situation(self) -> Situation:
        return Situation(self.hour, self.out, self.storm_left_h)


class Slot(NamedTuple):
    """A base case's position in a round."""

    strategy: int
    place: int
    """The base case's index among those that its strategy draws in a round."""


class Uniforms(NamedTuple):
    """The independent uniform random numbers that decide a base case."""

    hour: float
    which: float
    """Chooses the first mode that is forced out, or the storm and the time in it."""
    second: float
    """Chooses the second mode that is forced out, if any."""
    out: FloatArray
    """By mode. A mode is out if its number is below the probability that the strategy gives it."""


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
        self._counts = design.base_cases
        self.slots = [
            Slot(strategy, place) for strategy, n in enumerate(self._counts) for place in range(n)
        ]
        common = common or CommonNumbers.own(design.forced_probability)
        self._streams = (_OUT + common.numbers).astype(np.uint64)
        self._space = space = StateSpace(settled, loading)
        drawn = space.unavailability.clip(max=_MOST_OUT)
        self._independent = IndependentOutages(space, space.hour_probability, drawn)
        self._forced = ForcedOutages(drawn, design.forced_probability, self._second_outages, common)
        self._scarce = None
        if self._counts[SCARCE]:
            self._scarce = IndependentOutages.scarce(space, scarcity_of(settled, loading))
        self._fair_weather_per_year = failures.per_year.copy()
        for storm in failures.storms:
            self._fair_weather_per_year[storm.modes] = 0.0

    def draw(self, seed: int, number: int, slot: int) -> BaseCase:
        """Draw the base case in one slot of round `number`.

        The base cases of a strategy share the round's random shifts, which spreads them evenly.
        """
        strategy, place = self.slots[slot]
        round_key = int(streams.cascade_keys(seed, np.array([number]))[0])
        key = int(streams.cascade_keys(round_key, np.array([strategy << 16 | place]))[0])
        count = self._counts[strategy]
        if strategy == MONTE_CARLO:
            hour = (place + streams.uniform(key, _HOUR)) / count
        else:
            hour = (place * _GOLDEN + streams.uniform(round_key, _HOUR)) % 1
        which = (place + streams.uniform(round_key, _WHICH)) / count
        second, out = streams.uniform(key, _SECOND), streams.uniform(key, self._streams)
        return self.base_case(strategy, Uniforms(hour, which, second, out), key)

    def base_case(self, strategy: int, uniforms: Uniforms, key: int = 0) -> BaseCase:
        """Return the base case that a strategy makes of these random numbers."""
        left_h = 0.0
        if strategy == IN_STORM:
            hour, is_out, per_year, left_h = self._in_a_storm(uniforms)
        else:
            hour, is_out, per_year = self._in_fair_weather(strategy, uniforms)
        out = tuple(np.flatnonzero(is_out).tolist())
        return BaseCase(strategy, key, hour if self._hours else -1, out, per_year * ~is_out, left_h)

    def _in_fair_weather(
        self, strategy: int, uniforms: Uniforms
    ) -> tuple[int, BoolArray, FloatArray]:
        """Return the hour, which modes are out, and the failures a year of each mode."""
        space = self._space
        if strategy == SCARCE:
            assert self._scarce
            hour, quantile = self._scarce_hour(self._scarce.hour_probability, uniforms.hour)
            is_out = uniforms.out < self._scarce.unavailability_at(hour)
            is_served = self._failures.capacity_mw > 0
        else:
            quantile = float(np.interp(uniforms.hour, np.linspace(0, 1, len(BANDS)), BANDS))
            hour = int(space.hour_at(quantile))
            is_out = uniforms.out < self._independent.unavailability_at(hour)
            is_served = np.full(len(is_out), strategy == MONTE_CARLO)
        if strategy == OVERLAP and (forced := self._forced.draw(uniforms.which, uniforms.second)):
            is_out[forced] = True
            is_served[self._strata.near(forced[0])] = True
        weight = mixture_weight(self._counts[:IN_STORM], self._ratios(quantile, hour, is_out))
        return hour, is_out, self._fair_weather_per_year * weight * is_served

    def _scarce_hour(self, probability: FloatArray, uniform: float) -> tuple[int, float]:
        """Draw an hour, and a quantile of demand uniformly among those that the hour covers.

        The quantile is needed because an hour can straddle two bands.
        """
        order = self._space.hours_by_demand
        drawn, true = probability[order], self._space.hour_probability[order]
        place = inverse_cdf(drawn, uniform)
        within = np.clip((uniform - drawn[:place].sum()) / drawn[place], 0, 1)
        return int(order[place]), float(true[:place].sum() + within * true[place])

    def _second_outages(self, first: int) -> tuple[IntArray, FloatArray]:
        """Return the branch outages near `first`, and the probability of forcing each out too."""
        near = self._strata.near(first)
        size = np.sqrt(self._failures.unavailability[near]) * self._failures.has_branches[near]
        return near[size > 0], _SECOND_OUT * as_shares(size[size > 0])

    def _ratios(self, quantile: float, hour: int, is_out: BoolArray) -> list[FloatArray]:
        """Return q / p of each fair-weather strategy, by mode; 0 for a mode it does not serve."""
        band = min(int(BANDS.searchsorted(quantile, "right")), len(BANDS) - 1)
        of_band = 1 / ((len(BANDS) - 1) * (BANDS[band] - BANDS[band - 1]))
        state = np.array([hour]), is_out[None]
        monte_carlo = of_band * self._independent.ratio(*state).item()
        overlap, scarce = np.zeros((2, len(is_out)))
        _, firsts, terms = self._forced.ratio_terms(is_out[None])
        for first, term in zip(firsts.tolist(), terms.tolist(), strict=True):
            overlap[self._strata.near(first)] += monte_carlo * term
        if self._scarce:
            scarce[self._failures.capacity_mw > 0] = self._scarce.ratio(*state)
        return [np.full(len(is_out), monte_carlo), overlap, scarce]

    def _in_a_storm(self, uniforms: Uniforms) -> tuple[int, BoolArray, FloatArray, float]:
        """Return what `_in_fair_weather` does, and the hours until the storm ends."""
        storms = self._failures.storms
        times = [(storm, time) for storm in storms for time in range(len(storm.per_year))]
        probability = as_shares(np.concatenate(list(map(_time_sizes, storms))))
        drawn = inverse_cdf(probability, uniforms.which)
        storm, time = times[drawn]
        unavailability = self._space.unavailability.copy()
        unavailability[storm.modes] = storm.unavailability[time]
        per_year = np.zeros(len(unavailability))
        per_year[storm.modes] = storm.per_year[time] / (self._counts[IN_STORM] * probability[drawn])
        hour = -1
        if self._hours:
            hour = int(self._space.hour_at(uniforms.hour, storm.hour_probability(self._hours)))
        return hour, uniforms.out < unavailability, per_year, float(storm.left_h[time])


def _time_sizes(storm: StormOnGrid) -> FloatArray:
    """Return the sizes in proportion to which the times of a storm are drawn.

    A time counts by how often lines fail then, and for more if many are out. A line that seldom
    survives so long counts by the square root of its survival, which bounds the weights' variance.
    """
    survival = 1 - storm.unavailability
    survival = np.sqrt(survival * survival.clip(min=_RARE_SURVIVAL))
    return np.asarray((storm.per_year * survival * (_CALM + storm.unavailability)).sum(axis=1))
