"""A fast path lists the keys that it serves. Under each key, it must agree with the plain path."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from helpers import random_grid, small_tables, tables

import gridcascade as gc
from gridcascade.analyses.adequacy import indices, shortfall
from gridcascade.analyses.contingencies import pairs
from gridcascade.engine.compiled import served
from gridcascade.engine.setup import set_up
from gridcascade.formats.grids.coordinates import Coordinates
from gridcascade.models.keys.parameters import PROBABILITY, declared, parameter
from gridcascade.models.presets import MODELS
from gridcascade.models.settings import with_settings
from gridcascade.randomness import choices, streams
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.many_choices import ManyChoosers
from gridcascade.sampling import lockstep

VALUES = {
    "loading": 1.2,
    "demand_ratio": 0.7,
    "gamma": 1.3,
    "regions": 2,
    "profile": {"load": [0.7, 1.1]},
    "negative_demand": "load",
    "ratings": "margin",
    "margin": 0.5,
    "line_loading": 0.6,
    "uprate": {1: 0.8},
    "emergency_ratings": 1.3,
    "dispatch": "min-change",
    "reserve": 0.1,
    "theta": 0.6,
    "tie_break_seed": 5,
    "solver": "highs",
    "costs": "file",
    "commitment": "all",
    "security": "n-1",
    "load_value": 1.5,
    "load_returns": True,
    "tie_break": "centre",
    "links": "dispatch",
    "outage": [1, 2],
    "contingencies": [[1, 3], ["generator 2"], [2, 7]],
    "rates": {1: (5, 300), 2: (5, 300), 7: (5, 300), "generator 2": (5, 300)},
    "lose": "bus",
    "k": 2,
    "p0": 0.3,
    "among": "weakest",
    "standing_misoperation": 1.0,
    "coordinates": Coordinates("x", False, ("1", "2"), (0, 1), (0, 1)),
    "max_stages": 2,
    "pilot_stages": 5,
    "p1": 1.0,
    "threshold": 0.7,
    "p": 0.0,
    "sure_trip": 1.1,
    "redispatch_every": 1,
    "e": 0.2,
    "misoperation": 0.5,
    "delay_s": 500.0,
    "time_limit_s": 20.0,
    "ramp": 0.3,
    "min_ramp_mw": 9.0,
    "redispatch_interval_s": 10.0,
    "governor_reserve": 0.2,
    "profile_columns": "load=load",
    "stations": "typical",
    "stuck_breaker": 0.5,
    "common_mode": 0.5,
    "storms": [{"name": "gale", "per_year": 9, "duration_h": 90, "factor": 50, "area": 1}],
    "projects": [{"project": "tie", "change": "add branch", "element": "2-5", "like": "6"}],
    "unit_misoperation": 0.5,
    "schemes": [{"if_out": "1", "trip": "load 2", "fails": 0.5}],
}
"""For every key, a value that is not its default."""
FAST_PATHS = (lockstep, pairs, shortfall, served)


def grid():
    """With costs, an idle unit, an injection and a link, for the keys that act on those."""
    case = small_tables()
    case["gen"] = np.vstack([case["gen"], [4, 0, 0, 0, 0, 0, 0, 0, 30, 0]])
    case["bus"][0, 2] = -6
    case["gen"][0, 1] -= 6
    case["dcline"] = [[1, 5, 1, *[0] * 6, -10, 10, *[0] * 6]]
    return gc.load_grid(case | {"gencost": [[2, 0, 0, 2, price, 0] for price in (20, 10, 30)]})


def fast_and_plain(work, monkeypatch):
    fast = work()
    for module in FAST_PATHS:
        monkeypatch.setattr(module, "uses_only", lambda *_: False)
    monkeypatch.setattr("gridcascade.engine.states.StateCache.get", lambda _, step, solve: solve())
    monkeypatch.setattr("gridcascade.engine.simulator.Simulator.yearly_starts", 10**9)
    return fast, work()


def first_with(key, *models):
    return next((with_settings(m, {key: VALUES[key]}) for m in models if hasattr(m, key)), None)


def test_every_key_is_walked_and_every_served_key_exists():
    assert {key for model in MODELS.values() for key in declared(model)} == set(VALUES)
    for module in FAST_PATHS:
        assert set(VALUES) >= module.SERVED_KEYS


@pytest.mark.parametrize("gamma", [1, 1.2])
@pytest.mark.parametrize("key", VALUES)
def test_sampled_cascades_are_those_of_the_plain_loop(key, gamma, monkeypatch):
    shared = {"gamma": gamma, "k": 2}
    model = first_with(
        key,
        gc.OPA(**shared, p1=0.5),
        gc.SASE(**shared, ratings="file"),
        gc.HiddenFailure(**shared, p=0.3),
        gc.Planning(gamma=gamma, p=0.3),
    )
    fast, plain = fast_and_plain(
        lambda: gc.simulate(grid(), model, cascades=14, workers=1), monkeypatch
    )
    for name in ("cascades", "stages", "outages"):
        pd.testing.assert_frame_equal(getattr(fast, name), getattr(plain, name), atol=1e-5)


@pytest.mark.parametrize("key", sorted(served.SERVED_KEYS))
def test_compiled_cascades_are_those_of_the_plain_loop(key, monkeypatch):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    model = first_with(key, gc.Planning(p=0.3, rates=None, lose=None, k=2, links="schedule"))
    fast, plain = fast_and_plain(
        lambda: gc.simulate(grid(), model, cascades=14, workers=1), monkeypatch
    )
    for name in ("cascades", "stages", "outages"):
        pd.testing.assert_frame_equal(getattr(fast, name), getattr(plain, name), atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_loop_on_random_grids(seed, monkeypatch):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    random = random_grid(seed, 14)
    model = gc.Planning(p=0.1, lose="bus") if seed % 2 else gc.Timed(k=3)
    assert served.pays(set_up(random, model).simulator())

    def work():
        run = gc.simulate(random, model, cascades=30, workers=1)
        return run.cascades, run.stages, run.outages, gc.screen(random, order=1, workers=1)

    for fast, plain in zip(*fast_and_plain(work, monkeypatch), strict=True):
        pd.testing.assert_frame_equal(fast, plain, atol=1e-5)


@pytest.mark.parametrize("key", sorted(pairs.SERVED_KEYS))
def test_screened_pairs_are_those_of_brute_force(key, monkeypatch):
    roomy = replace(grid(), rating_mw=1.6 * grid().rating_mw)
    for plain_model in (gc.OPA(p1=1), gc.Planning(security=None, costs="random")):
        if model := first_with(key, plain_model):
            with monkeypatch.context() as patch:
                fast, plain = fast_and_plain(lambda m=model: gc.screen(roomy, m, workers=1), patch)
            pd.testing.assert_frame_equal(fast, plain, atol=1e-5)


@pytest.mark.parametrize("key", sorted(set(indices.KEYS) - {"contingencies"}))
def test_batched_shortfalls_are_those_of_the_lp(key, monkeypatch):
    monkeypatch.setattr(indices, "_BATCH_NUMBERS", 7 * 40)
    keys = {"rates": VALUES["rates"], key: VALUES[key]}
    fast, plain = fast_and_plain(lambda: gc.adequacy(grid(), seconds=1e-9, **keys), monkeypatch)
    assert fast.eens_mwh.value == pytest.approx(plain.eens_mwh.value) != 0


def test_a_new_key_takes_the_plain_path_until_a_fast_one_lists_it():
    @dataclass(frozen=True, kw_only=True)
    class Later(gc.OPA):
        sag: float = parameter(0.0, PROBABILITY, "A key that no fast path knows")

    for sag in (0.0, 0.1):
        model = Later(k=2, dispatch="min-change", sag=sag)
        assert bool(lockstep.lockstep_for(set_up(grid(), model).simulator())) == (not sag)
        sifted = pairs.sift(set_up(grid(), model.started_by(None)).simulator())
        assert any(found.known for found in sifted) == (not sag)


@pytest.mark.parametrize("start", [{"p0": 0.01}, {"p0": 0.7}, {"k": 3}, {"k": [1, 599]}])
def test_events_that_are_drawn_together_are_those_drawn_alone(start, monkeypatch):
    wide = gc.load_grid(tables([0, 10], [(1, 10, 20)], [(1, 2, 0.1, 50)] * 600))
    initiate = set_up(wide, gc.OPA(**start)).simulator().initiate
    keys = streams.cascade_keys(3, np.arange(20))
    cascade, branch = initiate.many(ManyChoosers(keys, 0))
    together = [tuple(branch[cascade == at]) for at in range(len(keys))]
    assert together == [initiate(RandomChooser(key)).branches for key in keys.tolist()]
    monkeypatch.setattr(choices, "_MANY", 10**6)
    plainly = set_up(wide, gc.OPA(**start)).simulator().initiate
    assert together == [plainly(RandomChooser(key)).branches for key in keys.tolist()]
