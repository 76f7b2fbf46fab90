"""A fast path lists the keys and types that it serves, and must agree with the plain path.

Each comparison also checks which path ran, so that none compares the plain path with itself.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from helpers import random_grid, small_grid, small_tables, tables

import gridcascade as gc
from gridcascade.analyses.adequacy import indices, shortfall
from gridcascade.analyses.contingencies import pairs
from gridcascade.engine.compiled import served
from gridcascade.engine.compiled.stages import NEEDS_LP
from gridcascade.engine.compiled.timed import CompiledTimed
from gridcascade.engine.setup import set_up
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.states import StateCache
from gridcascade.formats.grids.coordinates import Coordinates
from gridcascade.mechanisms.overload import Overload
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.models.keys.parameters import PROBABILITY, declared, parameter
from gridcascade.models.presets import MODELS, preset
from gridcascade.models.settings import with_settings
from gridcascade.randomness import choices, streams
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.many_choices import ManyChoosers
from gridcascade.redispatch.control import AlwaysRedispatch
from gridcascade.sampling import lockstep
from gridcascade.sampling.sampler import Sampler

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
    "equipment": "detailed",
    "switching_h": 3.0,
    "restart_h": 9.0,
    "storms": [{"name": "gale", "per_year": 9, "duration_h": 90, "factor": 50, "area": 1}],
    "projects": [{"project": "tie", "change": "add branch", "element": "2-5", "like": "6"}],
    "unit_misoperation": 0.5,
    "schemes": [{"if_out": "1", "trip": "load 2", "fails": 0.5}],
}
"""For every key, a value that is not its default."""
PARALLEL = {"project": "twin", "change": "add branch", "element": "4-5", "like": "6"}
FAST_PATHS = (lockstep, pairs, shortfall, served)


def grid():
    """With costs, an idle unit, an injection and a link, for the keys that act on those."""
    case = small_tables()
    case["gen"] = np.vstack([case["gen"], [4, 0, 0, 0, 0, 0, 0, 0, 30, 0]])
    case["bus"][0, 2] = -6
    case["gen"][0, 1] -= 6
    case["dcline"] = [[1, 5, 1, *[0] * 6, -10, 10, *[0] * 6]]
    return gc.load_grid(case | {"gencost": [[2, 0, 0, 2, price, 0] for price in (20, 10, 30)]})


@pytest.fixture
def ran(monkeypatch):
    """Counts, by fast path, the work that it has finished without the plain path's help."""
    counts = Counter()

    def watch(name, owner, method, finished):
        original = getattr(owner, method)

        def watched(*arguments):
            result = original(*arguments)
            counts[name] += int(finished(result))
            return result

        monkeypatch.setattr(owner, method, watched)

    watch("lockstep", lockstep.Lockstep, "cascades", lambda found: found[1].sum())
    watch("compiled", CompiledTimed, "logged", lambda found: (found[0].ending < NEEDS_LP).sum())
    watch("tree", Sampler, "_grow", lambda _: 1)
    watch("shortfall", shortfall.Shortfall, "_without_lp", lambda mw: np.isfinite(mw).sum())
    watch("sieve", pairs, "_calm_mw", lambda limits: limits is not None)
    return counts


@pytest.fixture
def fast_and_plain(monkeypatch, ran):
    """Does some work with and without the fast paths. Also returns those that ran at first."""

    def both(work):
        ran.clear()
        fast, used = work(), set(+ran)
        ran.clear()
        with monkeypatch.context() as patch:
            for module in ("engine.fast_paths", "analyses.adequacy.shortfall"):
                patch.setattr(f"gridcascade.{module}.uses_only", lambda *_: False)
            patch.setattr(StateCache, "get", lambda _, step, solve: solve())
            patch.setattr(Simulator, "yearly_starts", 10**9)
            plain = work()
        assert not +ran
        return fast, plain, used

    return both


def assert_same_cascades(run, other):
    for name in ("cascades", "stages", "outages"):
        pd.testing.assert_frame_equal(getattr(run, name), getattr(other, name), atol=1e-5)


def first_with(key, *models):
    return next((with_settings(m, {key: VALUES[key]}) for m in models if hasattr(m, key)), None)


def test_every_key_is_walked_and_every_served_key_exists():
    assert {key for model in MODELS.values() for key in declared(model)} == set(VALUES)
    for module in FAST_PATHS:
        assert set(VALUES) >= module.SERVED_KEYS


@pytest.mark.parametrize("gamma", [1, 1.2])
@pytest.mark.parametrize("key", VALUES)
def test_sampled_cascades_are_those_of_the_plain_loop(key, gamma, fast_and_plain):
    shared = {"gamma": gamma, "k": 2}
    model = first_with(
        key,
        gc.OPA(**shared, p1=0.5),
        gc.SASE(**shared, ratings="file"),
        gc.HiddenFailure(**shared, p=0.3),
        gc.Planning(gamma=gamma, p=0.3),
    )
    if model.gamma > 1 and key not in lockstep.SERVED_KEYS:
        assert not lockstep.lockstep_for(set_up(grid(), model).simulator())
        return
    fast, plain, used = fast_and_plain(lambda: gc.simulate(grid(), model, cascades=14, workers=1))
    assert_same_cascades(fast, plain)
    assert "lockstep" in used if model.gamma > 1 else used


YEARLY_KEYS = {
    *("gamma", "regions", "profile", "profile_columns", "rates"),
    *("stations", "stuck_breaker", "common_mode", "storms", "equipment"),
    *("switching_h", "restart_h"),
}
"""With these keys the base case varies, so only `assess` uses the compiled loop."""


@pytest.mark.parametrize("key", sorted(served.SERVED_KEYS - YEARLY_KEYS))
def test_compiled_cascades_are_those_of_the_plain_loop(key, monkeypatch, fast_and_plain):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    model = first_with(key, gc.Planning(p=0.3, rates=None, lose=None, k=2))
    case = small_grid() if key == "links" else grid()  # It serves no grid with a link in use.
    fast, plain, used = fast_and_plain(lambda: gc.simulate(case, model, cascades=14, workers=1))
    assert_same_cascades(fast, plain)
    assert "compiled" in used


def test_an_assessment_is_the_same_if_the_plain_loop_redoes_its_cascades(monkeypatch, ran):
    def assess():
        keys = {key: VALUES[key] for key in YEARLY_KEYS} | {"links": "schedule", "p": 0.2}
        return gc.assess(gc.with_projects(grid(), [PARALLEL]), cascades=1, workers=1, **keys)

    fast, logged = assess(), CompiledTimed.logged
    assert ran["compiled"] > fast.finished / 10

    def give_up(*arguments):
        outcomes, log = logged(*arguments)
        outcomes.ending[:] = NEEDS_LP
        return outcomes, log

    monkeypatch.setattr(CompiledTimed, "logged", give_up)
    assert_same_cascades(fast, assess())


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_loop_on_random_grids(seed, monkeypatch, fast_and_plain):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    random = random_grid(seed, 14)
    model = gc.Planning(p=0.1, lose="bus") if seed % 2 else gc.Timed(k=3)

    def work():
        run = gc.simulate(random, model, cascades=30, workers=1)
        return run, gc.screen(random, order=1, workers=1)

    fast, plain, used = fast_and_plain(work)
    assert_same_cascades(fast[0], plain[0])
    pd.testing.assert_frame_equal(fast[1], plain[1], atol=1e-5)
    assert "compiled" in used


def roomy_grid():
    return replace(grid(), rating_mw=1.6 * grid().rating_mw)


@pytest.mark.parametrize("key", sorted(pairs.SERVED_KEYS))
def test_screened_pairs_are_those_of_brute_force(key, fast_and_plain):
    spared = 0
    for plain_model in (gc.OPA(p1=1), gc.Planning(security=None, costs="random")):
        if model := first_with(key, plain_model):
            fast, plain, _ = fast_and_plain(lambda m=model: gc.screen(roomy_grid(), m, workers=1))
            pd.testing.assert_frame_equal(fast, plain, atol=1e-5)
            spared += plain.attrs["simulated"] - fast.attrs["simulated"]
    assert spared


@pytest.mark.parametrize("key", sorted(set(indices.KEYS) - {"contingencies"}))
def test_batched_shortfalls_are_those_of_the_lp(key, monkeypatch, fast_and_plain):
    monkeypatch.setattr(indices, "_BATCH_NUMBERS", 7 * 40)
    keys = {"rates": VALUES["rates"], key: VALUES[key]}
    fast, plain, used = fast_and_plain(lambda: gc.adequacy(grid(), seconds=1e-9, **keys))
    assert fast.eens_mwh.value == pytest.approx(plain.eens_mwh.value) != 0
    assert ("shortfall" in used) == (key in shortfall.SERVED_KEYS)


class Sag:
    """A user's mechanism: a branch trips at 70% of its rating."""

    def trip_probability(self, state):
        return 1.0 * (abs(state.flow_mw) > 0.7 * state.rating_mw)


class BlindRelay(TimeDelay):
    def trip_probability(self, state):
        return super().trip_probability(state) * (np.arange(len(state.flow_mw)) % 2)


class LateOverload(Overload):
    def trip_probability(self, state):
        return Sag().trip_probability(state) * (state.stage < 2)


class Pessimist:
    """Mixed into a control, it counts each loss twice."""

    def lost_mw(self, point):
        return 2 * super().lost_mw(point)


def as_subclass(original, *mixed_in):
    kind = type("Own", (*mixed_in, type(original)), {})
    return kind(**vars(original))


@pytest.fixture
def overriding(monkeypatch):
    """Registers a user's model. Each method is given its base class's result, to change it."""
    monkeypatch.setitem(MODELS, "own", None)

    def subclass(base, **methods):
        def override(name, change):
            return lambda self, *arguments: change(getattr(base, name)(self, *arguments))

        members = {name: override(name, change) for name, change in methods.items()}
        return preset(type("Own", (base,), members | {"name": "own"}))

    return subclass


CHANGES = {
    "added": {"own_mechanisms": lambda own: [Sag(), *own]},
    "added later": {"mechanisms": lambda own: [Sag(), *own]},
    "replaced": {"own_mechanisms": lambda own: [Sag()]},
    "control": {"control": lambda control: as_subclass(control, Pessimist)},
    "also": {},
    "relay subclass": {"own_mechanisms": lambda own: [BlindRelay(**vars(own[0]))]},
    "time limit": {"own_mechanisms": lambda own: [replace(own[0], time_limit_s=5.0)]},
    "two relays": {"own_mechanisms": lambda own: [replace(own[0], delay_s=1.0), *own]},
    "operator": {"control": lambda control: AlwaysRedispatch(control.dispatcher)},
    "overload subclass": {"own_mechanisms": lambda own: [LateOverload(**vars(own[0]))]},
    "threshold": {"own_mechanisms": lambda own: [Overload(threshold=0.5, probability=1.0)]},
    "ramps": {"own_mechanisms": lambda own: [replace(own[0], ramps=True), own[1]]},
}
OF_ANY_MODEL = ("added", "added later", "replaced", "control", "also")
OWN_MODELS = [
    *((gc.Timed, change) for change in OF_ANY_MODEL),
    *((gc.Timed, change) for change in ("relay subclass", "time limit", "two relays", "operator")),
    *((gc.Planning, change) for change in ("added", "control", "ramps")),
    *((gc.OPA, change) for change in (*OF_ANY_MODEL, "overload subclass", "threshold")),
]


@pytest.mark.parametrize(("base", "change"), OWN_MODELS)
def test_a_users_model_is_the_same_with_and_without_fast_paths(
    base, change, overriding, monkeypatch, fast_and_plain
):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    keys = {gc.OPA: {"p1": 1}, gc.Planning: {"p": 0}}.get(base, {})
    also = [Sag()] if change == "also" else []
    model = overriding(base, **CHANGES[change])(k=2, dispatch="min-change", also=also, **keys)
    is_certain = change != "ramps"

    def work():
        run = gc.simulate(grid(), model, cascades=14, workers=1)
        return run, gc.screen(roomy_grid(), model, workers=1) if is_certain else pd.DataFrame()

    fast, plain, _ = fast_and_plain(work)
    assert_same_cascades(fast[0], plain[0])
    pd.testing.assert_frame_equal(fast[1], plain[1], atol=1e-5)


def test_a_subclass_that_changes_no_rule_keeps_the_compiled_loop(overriding):
    assert served.is_exact(set_up(grid(), overriding(gc.Timed)(k=2)).simulator())


BRIEF = {1: (2, 1e-3), 5: (1, 1e-3), 6: (1, 1e-3)}
"""Outages so short that they never overlap, so that a year is a sum over single outages."""


def exact_mw_per_year(case, model):
    runs = (
        gc.simulate(case, replace(model, rates=None, outage=[branch]), cascades=1, workers=1)
        for branch in BRIEF
    )
    return sum(run.cascades.shed_mw[0] * BRIEF[run.outages.branch[0]][0] for run in runs)


def test_an_assessment_with_a_users_mechanism_gives_the_exact_risk(ran):
    keys = {"rates": BRIEF, "p": 0, "security": None, "also": [Sag()]}
    year = gc.assess(
        small_grid(),
        assumptions=False,
        cascades=1,
        workers=1,
        stations=None,
        stuck_breaker=0,
        **keys,
    )
    exact = exact_mw_per_year(small_grid(), gc.Planning(**keys))
    assert exact > 2 * exact_mw_per_year(small_grid(), gc.Planning(**keys | {"also": ()}))
    assert year.per_year().shed_mw.value == pytest.approx(exact, rel=0.02)
    assert not ran["compiled"]


@pytest.mark.parametrize("change", ["replaced", "operator"])
def test_projects_are_compared_under_the_rules_of_a_users_subclass(change, overriding):
    model = overriding(gc.Timed, **CHANGES[change])(rates=BRIEF)
    run = gc.simulate(small_grid(), model, cascades=2, workers=1)
    worth = gc.compare_projects(run, [PARALLEL], seconds=1e-9, workers=1)
    exact = exact_mw_per_year(small_grid(), model)
    assert exact != pytest.approx(exact_mw_per_year(small_grid(), gc.Timed()), rel=0.1)
    assert worth.attrs["risk"].value == pytest.approx(exact, rel=0.02)


def test_a_new_key_takes_the_plain_path_until_a_fast_one_lists_it():
    @dataclass(frozen=True, kw_only=True)
    class Later(gc.OPA):
        sag: float = parameter(0.0, PROBABILITY, "A key that no fast path knows")

    for sag in (0.0, 0.1):
        model = Later(k=2, dispatch="min-change", sag=sag)
        assert bool(lockstep.lockstep_for(set_up(grid(), model).simulator())) == (not sag)
        sifted = pairs.sift(set_up(grid(), model.started_by(None)).simulator())
        assert any(found.known for found in sifted) == (not sag)


@pytest.mark.parametrize("sag", [0.0, 0.1])
def test_a_new_key_of_timed_takes_the_plain_loop(sag):
    @dataclass(frozen=True, kw_only=True)
    class Later(gc.Timed):
        sag: float = parameter(0.0, PROBABILITY, "A key that no fast path knows")

    assert served.is_exact(set_up(grid(), Later(sag=sag)).simulator()) == (not sag)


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
