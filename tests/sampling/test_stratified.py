"""The weights of `assess` sum to the true rates exactly, at each of its three stages of sampling.

What a sampler returns is a step function of its uniform random numbers. These tests find the steps
by bisection and add them up, so the means carry no sampling error.
"""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from enumeration import outage_states, outcomes, yearly_contingencies
from helpers import radial_grid, tables

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.randomness import streams
from gridcascade.sampling.stratified.base_cases import BaseCaseSampler, Uniforms
from gridcascade.sampling.stratified.candidates import CandidateScreener
from gridcascade.sampling.stratified.design import (
    IN_STORM,
    MONTE_CARLO,
    OVERLAP,
    SCARCE,
    systematic_sample,
)
from gridcascade.sampling.stratified.pilot import design_for
from gridcascade.sampling.stratified.sampler import StratifiedSampler, candidates_at

LAST = 1 - 2.0**-53
GRID = tables(
    [0, 100, 40],
    [(1, 100, 150), (2, 40, 80)],
    [(1, 2, 0.1, 70), (1, 2, 0.1, 70), (2, 3, 0.1, 500)],
)
PROFILE = {"datetime": ["2021-06-30 22:00", "2021-06-30 23:00", "2021-07-01 00:00"]}
PROFILE["load"] = [0.5, 1.0, 0.9]
RATES = {1: (2, 400), 2: (3, 100), 3: (500, 9000), "generator 2": (6, 200)}


def steps(function, low=0.0, high=LAST, ends=None):
    """Return the middle and the length of each interval on which `function` is constant."""
    first, last = ends or (function(low), function(high))
    if first == last or high - low < 1e-13:
        found = [(low, high - low, first)]
    else:
        middle = (low + high) / 2
        value = function(middle)
        found = steps(function, low, middle, (first, value))
        for start, length, result in steps(function, middle, high, (value, last)):
            if result == found[-1][2]:
                found[-1] = found[-1][0], found[-1][1] + length, result
            else:
                found.append((start, length, result))
    return found if ends else [(start + length / 2, length) for start, length, _ in found]


def mean_weights(sampler, strategy, n_modes):
    """Return the mean failures a year that one base case gives each (mode, hour, modes out)."""

    def base(hour=0.5, which=0.5, second=LAST, out=LAST):
        return sampler.base_case(strategy, Uniforms(hour, which, second, np.zeros(n_modes) + out))

    def seen(**uniforms):
        found = base(**uniforms)
        return found.hour, found.out, found.per_year.tolist()

    def out_below(hour, which):
        low, high = np.zeros(n_modes), np.ones(n_modes)
        for _ in range(44):
            middle = (low + high) / 2
            is_out = np.isin(range(n_modes), base(hour, which, out=middle).out)
            low, high = np.where(is_out, middle, low), np.where(is_out, high, middle)
        return {mode: p for mode, p in enumerate(low) if p}

    total = Counter()
    hours = steps(lambda u: seen(hour=u))
    for which, p_which in steps(lambda u: seen(which=u)):
        seconds = steps(lambda u, which=which: seen(which=which, second=u))
        for hour, p_hour in hours:
            for out, p_out in outage_states(out_below(hour, which)):
                uniforms = np.where(np.isin(range(n_modes), out), 0.0, LAST)
                for second, p_second in seconds:
                    found = base(hour, which, second, uniforms)
                    for mode in np.flatnonzero(found.per_year).tolist():
                        p = p_which * p_hour * p_out * p_second
                        total[mode, found.hour, found.out] += p * found.per_year[mode]
    return total


@cache
def study(storm_factor=None):
    keys = {"rates": RATES, "profile": PROFILE}
    if storm_factor:
        storm = {"name": "gale", "per_year": 2, "duration_h": 10, "area": 1, "months": "6"}
        keys |= {"rates": {1: (2, 400), 2: (3, 0)}, "storms": [storm | {"factor": storm_factor}]}
    simulator = set_up(gc.load_grid(GRID), gc.Planning(**keys)).simulator()
    return simulator, CandidateScreener(simulator).strata, design_for(simulator, 1)


def assert_same_rates(found, exact):
    for start in found.keys() | exact.keys():
        assert found[start] == pytest.approx(exact[start], rel=1e-8, abs=1e-11), start


@pytest.mark.parametrize(
    ("strategies", "storm_factor"),
    [
        pytest.param([MONTE_CARLO], None, id="Monte Carlo"),
        pytest.param([MONTE_CARLO, OVERLAP], None, id="overlap"),
        pytest.param([MONTE_CARLO, SCARCE], None, id="scarce"),
        pytest.param([MONTE_CARLO, OVERLAP, SCARCE], None, id="fair weather"),
        pytest.param([MONTE_CARLO, IN_STORM], 500, id="a storm"),
        pytest.param([MONTE_CARLO, IN_STORM], 1e7, id="a storm that is sure to fell both lines"),
    ],
)
def test_the_weights_of_base_cases_sum_to_the_true_rates(strategies, storm_factor):
    simulator, strata, design = study(storm_factor)
    design = design._replace(base_cases=design.base_cases * np.isin(range(4), strategies))
    sampler = BaseCaseSampler(simulator.settled, 1.0, strata, design)
    exact, found = yearly_contingencies(simulator.settled), Counter()
    for strategy in strategies:
        weights = mean_weights(sampler, strategy, len(strata.starts))
        part = {start: design.base_cases[strategy] * rate for start, rate in weights.items()}
        assert sum(part.values()) > 0.01 * sum(exact.values())
        found.update(part)
    assert_same_rates(found, exact)


@pytest.mark.parametrize("storm_factor", [None, 500, 1e7])
def test_the_plain_definition_has_the_true_rates(storm_factor):
    simulator = study(storm_factor)[0]
    failures, found, exact = simulator.settled.failures, Counter(), Counter()
    for probability, event in outcomes(simulator.initiate):
        found[event] += probability * simulator.settled.events_per_year
    for start, per_year in yearly_contingencies(simulator.settled).items():
        exact[failures.event(*start)] += per_year
    assert_same_rates(found, exact)


def test_the_slots_of_a_round_together_have_uniform_numbers(monkeypatch):
    simulator, strata, design = study()
    sampler = BaseCaseSampler(simulator.settled, 1.0, strata, design)
    monkeypatch.setattr(sampler, "base_case", lambda strategy, uniforms, key: uniforms)
    for slot, (strategy, place) in enumerate(sampler.slots):
        count = design.base_cases[strategy]
        hour, which, second, _ = zip(*(sampler.draw(0, n, slot) for n in range(100)), strict=True)
        hour, which = np.array(hour), count * np.array(which) - place
        hour = count * hour - place if strategy == MONTE_CARLO else hour
        for numbers in (hour, which, second):
            assert 0 <= min(numbers) < 0.1 and 0.9 < max(numbers) < 1
        assert abs(np.corrcoef([hour, which, second]) - np.eye(3)).max() < 0.4


@pytest.mark.parametrize("slot", [0, 8, 16], ids=["Monte Carlo", "overlap", "scarce"])
def test_the_weights_of_candidates_sum_to_those_of_their_base_case(slot, monkeypatch):
    simulator, strata, design = study()
    sampler = BaseCaseSampler(simulator.settled, 1.0, strata, design)
    base = next(b for n in range(99) if (b := sampler.draw(1, n, slot)).per_year.any())
    probability = np.linspace(0.9, 0.05, len(strata.mode), dtype=np.float32)
    design = design._replace(candidate_probability=probability, extra_candidates=np.full(4, 0.5))

    def weights(uniform):
        monkeypatch.setattr(streams, "uniform", lambda keys, _: np.full(len(keys), uniform))
        candidates, per_year = candidates_at(strata, design, base)
        return np.bincount(candidates.stratum, per_year, len(strata.mode))

    cells = steps(lambda u: weights(u).tolist())
    assert len(cells) > 1
    assert sum(p * weights(u) for u, p in cells) == pytest.approx(base.per_year[strata.mode])


@pytest.mark.parametrize("count", [1, 3, 5, 6, 13])
def test_the_weights_of_a_systematic_sample_sum_to_one_for_every_candidate(count):
    size = np.array([3, 0.01, 0, 40, 1, 1, 0.2])

    def weights(uniform):
        return np.bincount(*systematic_sample(size, count, uniform), len(size))

    mean = sum(p * weights(u) for u, p in steps(lambda u: weights(u).tolist()))
    assert mean == pytest.approx(1.0 * (size > 0), rel=1e-8)


@pytest.mark.parametrize("keys", [{}, {"solver": "highs", "unit_misoperation": 1}])
def test_the_stored_weights_divide_a_base_case_among_its_cascades_exactly(keys):
    """With three branches a stratum holds one cascade, and a round has room for all strata."""
    rates = dict.fromkeys((1, 2, 3), (2, 400))
    simulator = set_up(radial_grid(), gc.Planning(rates=rates, p=0.2, **keys)).simulator()
    failures, design = simulator.settled.failures, design_for(simulator, 1)
    sampler = BaseCaseSampler(simulator.settled, 1.0, CandidateScreener(simulator).strata, design)
    exact, found = Counter(), Counter()
    for slot in range(len(sampler.slots)):
        base = sampler.draw(3, 0, slot)
        for mode in np.flatnonzero(base.per_year).tolist():
            event = failures.event(mode, base.hour, base.out)
            for p, cascade in outcomes(lambda c, event=event: simulator.cascade(c, 0, event)):
                trips = sum(len(stage.trips) for stage in cascade.stages)
                exact[base.out, trips, round(cascade.shed_mw)] += base.per_year[mode] * p
    arrays, which, events, _ = StratifiedSampler(simulator, 3, design).drawn(0, design.round_size)
    for row in which[arrays.weight[which] > 0].tolist():
        course = events[row].already_out, arrays.lines_out[row], round(arrays.shed_mw[row])
        found[course] += arrays.weight[row] * math.fsum(failures.frequency) / design.round_size
    assert len(exact) > 5
    assert_same_rates(found, exact)
