from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BUNDLED, assert_same_outages, assert_same_tables, random_grid, small_grid

import gridcascade as gc
from gridcascade.engine import states
from gridcascade.engine.setup import set_up
from gridcascade.randomness import streams
from gridcascade.runs.run import reader_of
from gridcascade.sampling import sampler as samplers
from gridcascade.sampling.sampler import Sampler, Sampling


@dataclass(frozen=True)
class Sag:
    slope: float = 0.02

    def trip_probability(self, state):
        return self.slope * np.minimum(abs(state.flow_mw) / state.rating_mw, 1) ** 4


MODELS = {
    "opa": gc.OPA(gamma=1.3, p1=0.5),
    "hidden": gc.HiddenFailure(p=0.1),
    "sase": gc.SASE(),
    "timed": gc.Timed(),
    "composed": gc.OPA(also=[gc.HiddenFailure(p=0.05)]),
    "own": gc.HiddenFailure(also=[Sag()]),
}


@pytest.mark.parametrize("seed", range(84))
def test_invariants_on_random_grids(seed):
    models = [*MODELS.values(), gc.SASE(theta=0.7, ratings="file", k=1)]
    grid, model = random_grid(seed), models[seed % len(models)]
    model = replace(model, p0=0.2, k=None) if model.name != "timed" else replace(model, k=1)
    run = gc.simulate(grid, model, cascades=12, seed=seed, workers=1)
    cascades, totals = run.cascades.set_index("cascade"), run.stages.groupby("cascade").sum()
    assert cascades.index.tolist() == list(range(12))
    assert totals.shed_mw.to_numpy() == pytest.approx(cascades.shed_mw.to_numpy(), abs=1e-9)
    assert totals.lines_out.tolist() == cascades.lines_out.tolist()
    assert run.stages.groupby("cascade").size().tolist() == cascades.stages.tolist()
    assert (run.stages.shed_mw >= 0).all() and (cascades.shed_mw <= cascades.demand_mw + 1e-6).all()
    assert len(run.outages.drop_duplicates(["cascade", "branch"])) == cascades.lines_out.sum()
    assert grid.in_service[run.outages.branch - 1].all()

    reader = reader_of(run)
    sampler = Sampling(reader.setup(reader.point(0)), seed).sampler()
    for number, key in enumerate(streams.cascade_keys(seed, np.arange(4)).tolist()):
        cascade = sampler.one(number).cascade
        state = sampler.simulator.begin(cascade.event, key)
        for stage in cascade.stages[1:]:
            assert state.point.live[[trip.branch for trip in stage.trips]].all()
            point = (state := sampler.simulator.advance(state, stage.trips)).point
            injection = grid.injection_mw(point.generation_mw, point.served_mw)
            assert point.topology.by_island(injection) == pytest.approx(0, abs=1e-5)
            if model.name == "opa" and not grid.has_phase_shifters:
                assert not point.is_overloaded


@pytest.mark.parametrize("case", BUNDLED)
def test_a_seed_gives_the_same_cascades_everywhere(case, monkeypatch):
    from loky import get_reusable_executor

    class Kept:
        """One pool for all models, since starting processes is what takes the time."""

        submit = staticmethod(get_reusable_executor(2).submit)
        shutdown = staticmethod(lambda **_: None)

    monkeypatch.setattr("gridcascade.execution.processes._process_pool", lambda workers: Kept)
    for model in MODELS.values():
        run = gc.simulate(case, model, cascades=40, seed=5, workers=1)
        assert_same_tables(run, gc.simulate(case, model, cascades=40, seed=5, workers=2))
        longest = int(run.cascades.lines_out.idxmax())
        told = run.replay(longest)
        assert told.matches_log and len(told.outages) > 1
        assert told.shed_mw == run.cascades.shed_mw[longest]


@pytest.mark.parametrize("case", BUNDLED)
@pytest.mark.parametrize("name", ["opa", "hidden", "sase"])
def test_all_solvers_give_the_same_outages(case, name):
    model = replace(MODELS[name], max_stages=6)
    for solver, cascades in (("highs", 40), ("reference", 5)):
        runs = (
            gc.simulate(case, each, cascades=cascades, seed=2, workers=1)
            for each in (model, replace(model, solver=solver))
        )
        assert_same_outages(*runs)


@pytest.mark.parametrize("importance", [False, True])
@pytest.mark.parametrize("cramped", [False, True])
def test_batches_and_caches_equal_the_plain_path(importance, cramped, monkeypatch):
    setup = set_up(
        gc.load_grid("ieee118"), gc.HiddenFailure(p=0.05, line_loading=0.79, pilot_stages=300)
    )
    mixture = Sampling(setup, 3, importance).sampler()._mixture
    fast = Sampler(setup.simulator(1 if cramped else states.CACHE_BYTES), 3, mixture)
    if cramped:
        monkeypatch.setattr(fast, "_room", 50)
    samples, which = fast.many(100, 3100)
    plain = Sampler(setup.simulator(0), 3, mixture)
    assert len(samples) < 2000
    for number in range(0, 3000, 15):
        assert repr(samples[which[number]]) == repr(plain.one(100 + number))
    assert fast._forks <= (50 if cramped else samplers.MAX_FORKS)
    assert not cramped or len(fast.simulator._states._states._values) <= 32


def test_streams_are_uniform_independent_and_the_same_alone():
    assert streams._output(0, 0) == 0xE220A8397B1DCDAF  # SplitMix64's first output from 0.
    keys = streams.cascade_keys(7, np.arange(50_000))
    draws = np.array([streams.uniform(keys, streams.stream(s, d)) for s in (0, 1) for d in (0, 1)])
    other_seed = streams.uniform(streams.cascade_keys(8, np.arange(50_000)), 0)
    rows = np.vstack([draws, other_seed, np.roll(draws[0], 1)])
    assert all(stats.kstest(row, "uniform").pvalue > 1e-3 for row in rows)
    assert abs(np.corrcoef(rows) - np.eye(6)).max() < 0.02
    assert streams.uniform(int(keys[812]), streams.stream(1, 1)) == draws[3, 812]


def test_opa_draws_loads_and_outages_as_stated():
    model = gc.OPA(gamma=1.4, regions=1, p0=0.01, p1=0.3, max_stages=2)
    run = gc.simulate("ieee118", model, cascades=1500, sweep={"loading": [0.9, 1.0]}, workers=1)
    low, high = (run.cascades[run.cascades.point == point] for point in (0, 1))
    assert stats.kstest(high.demand_mw / 4242, "uniform", (0.6, 0.8)).pvalue > 0.01
    np.testing.assert_allclose(low.demand_mw, 0.9 * high.demand_mw)
    first = run.outages.query("stage == 0")
    assert first[first.point == 0].branch.tolist() == first[first.point == 1].branch.tolist()
    assert stats.binomtest(len(first) // 2, 1500 * 186, 0.01).pvalue > 0.01
    later = run.outages.query("stage == 1")
    assert (abs(later.flow_mw) / later.rating_mw).between(0.99 - 1e-6, 1 + 1e-6).all()
    assert ((run.cascades.ended == "stage_limit") == (run.cascades.stages == 2)).all()


def test_stage_0_sheds_what_redispatch_does():
    run = gc.simulate("ieee118", gc.OPA(outage=[7, 8], loading=1.4, p1=0), cascades=1)
    assert run.cascades.shed_mw[0] == pytest.approx(
        gc.least_shed("ieee118", [7, 8], loading=1.4).shed_mw
    )


@pytest.mark.parametrize("kind", [gc.OPA, gc.HiddenFailure, gc.SASE, gc.Timed])
def test_every_model_takes_every_initiating_event(kind):
    def start(**keys):
        run = gc.simulate(
            small_grid(), kind(ratings="file", **keys), cascades=2000, seed=1, workers=1
        )
        first = run.outages.query("stage == 0").groupby("cascade").branch.agg(tuple)
        return run.cascades.assign(first=[first.get(number, ()) for number in range(2000)])

    triples = start(k=3)["first"].value_counts()
    assert len(triples) == 35 and stats.chisquare(triples).pvalue > 0.01
    listed = start(contingencies=[([1, 2], 0.2, "tower"), ([6], 0.5)])
    assert pd.Series(map(len, listed["first"])).value_counts(
        normalize=True
    ).to_dict() == pytest.approx({2: 0.2, 1: 0.5, 0: 0.3}, abs=0.035)
    assert (listed.event == "tower").tolist() == [first == (1, 2) for first in listed["first"]]
    assert set(start(p0={3: 1.0, 4: 0.5})["first"]) == {(3,), (3, 4)}
    units = start(lose="generator")
    assert set(units.event) == {"generator 1", "generator 2"}
    assert units.query("event == 'generator 1'").shed_mw.min() >= 70 - 1e-6
    bus = start(lose="bus").query("event == 'bus 4'")
    assert set(bus["first"]) == {(4, 5, 6, 7)} and bus.shed_mw.min() >= 50 - 1e-6


def test_a_composed_model_logs_both_causes_and_refuses_idle_keys():
    run = gc.simulate("ieee118", MODELS["composed"], cascades=200, workers=1)
    assert set(run.outages.cause) == {"initiating", "overload", "hidden"}
    with pytest.raises(gc.InputError, match="reserve has no effect"):
        gc.OPA(also=[gc.HiddenFailure(reserve=0.2)])


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda state: 0.1, "one value for every branch"),
        (lambda state: state.flow_mw * np.nan, "NaN or outside"),
        (lambda state: abs(state.flow_mw), "NaN or outside"),
        (lambda state: state.flow_mw.fill(0), "read-only"),
    ],
)
def test_a_faulty_mechanism_is_stopped(answer, message):
    mechanism = type("Mine", (), {"trip_probability": staticmethod(answer)})()
    with pytest.raises(ValueError, match=message):
        gc.simulate(small_grid(), gc.OPA(also=[mechanism]), cascades=3, workers=1)


def test_sase_grows_with_error_and_demand():
    def sizes(**sweep):
        model = gc.SASE(demand_ratio=0.7)
        return (
            gc.simulate("ieee118", model, cascades=200, sweep=sweep, workers=1)
            .summary()
            .mean_outages
        )

    assert sizes(e=[0.1, 0.25, 0.35, 0.45]).diff().min() > 0
    assert sizes(demand_ratio=[0.5, 0.7, 0.9]).diff().min() > 0


@pytest.mark.parametrize("case", BUNDLED)
def test_sase_loses_no_cascade_at_any_theta(case):
    run = gc.simulate(
        case, gc.SASE(e=0.4), cascades=6, sweep={"theta": [0, 0.3, 0.8, 1]}, workers=1
    )
    assert len(run.cascades) == 24 and set(run.cascades.ended) == {"stable"}
    assert run.cascades.shed_mw.between(0, run.cascades.demand_mw + 1e-6).all()


def test_sase_trips_in_proportion_to_overload_and_misoperates_next_door():
    grid, keys = small_grid(), {"ratings": "file", "dispatch": "min-change"}
    after = gc.least_shed(grid, [3], **keys)
    overload = np.maximum(abs(after.flow_mw) - 0.4 * after.rating_mw, 0)
    model = gc.SASE(outage=[3], e=0.6, misoperation=0.25, max_stages=2, **keys)
    outages = gc.simulate(grid, model, cascades=20_000, workers=1).outages
    tripped, wrong = (
        outages[outages.cause == c].set_index("cascade") for c in ("capacity_error", "misoperation")
    )
    assert np.bincount(tripped.branch - 1, minlength=7) / 20_000 == pytest.approx(
        overload / overload.sum(), abs=0.01
    )
    assert len(wrong) / 20_000 == pytest.approx(0.25, abs=0.01)
    ends = [table.loc[wrong.index, ["from_bus", "to_bus"]].to_numpy() for table in (tripped, wrong)]
    assert (ends[0][:, :, None] == ends[1][:, None, :]).any(axis=(1, 2)).all()


def test_growth_wears_down_normal_and_emergency_ratings_alike():
    grid, model = gc.load_grid("rts79"), gc.Planning(p=0, outage=[1], rates=None, profile=None)
    grown, history = gc.grow_ratings(grid, model, days=2, growth=1.25, upgrade=1)
    assert grown.rating_mw == pytest.approx(grid.rating_mw / 1.25**2)
    assert grown.rating_b_mw == pytest.approx(grid.rating_b_mw / 1.25**2)

    simulator = set_up(grid, model).simulator()
    first_mw = simulator.base.flow_mw
    assert history.line_loading[0] == pytest.approx((abs(first_mw) / grid.rating_mw).mean())
    simulator.rerate(grown.rating_mw)
    afresh = set_up(grown, model).simulator().base
    assert simulator.base.flow_mw == pytest.approx(afresh.flow_mw, abs=1e-4)
    assert simulator.base.rating_mw == pytest.approx(afresh.rating_mw)
    assert abs(afresh.flow_mw - first_mw).max() > 10


def test_growth_wears_down_margins_until_upgrades_hold_them():
    model = gc.OPA(gamma=1.3, p0=0.01, p1=0.5, ratings="margin", margin=2)
    grown, history = gc.grow_ratings(small_grid(), model, days=3000, growth=1.002, upgrade=1.05)
    loading = history.line_loading
    assert (
        loading[0]
        < 0.35
        < loading[2000:].mean()
        == pytest.approx(loading[1000:2000].mean(), abs=0.1)
    )
    assert grown.rating_mw.max() > 30 and (history.shed_mw[2000:] > 0).mean() < 0.5
    assert (gc.least_shed(small_grid(), ratings="grown").rating_mw != small_grid().rating_mw).all()


class Heat:
    def trip_probability(self, state):
        return np.zeros(7) + (
            0.3 if state.memory is None else np.minimum(state.memory["sum"] / 200, 1)
        )

    def remember(self, state):
        memory = state.memory or {"sum": np.zeros(7)}
        memory["sum"] += abs(state.flow_mw)
        return memory


def test_memory_that_is_changed_in_place_stays_with_its_cascade():
    setup = set_up(small_grid(), gc.HiddenFailure(p=0, also=[Heat()]))
    samples, which = Sampler(setup.simulator(), 0).many(0, 200)
    plain = Sampler(setup.simulator(0), 0)
    assert [repr(samples[index]) for index in which] == [repr(plain.one(n)) for n in range(200)]


def test_trips_that_are_added_to_the_timed_model_take_no_time():
    model = gc.Timed(also=[gc.HiddenFailure(p=0.3, sure_trip=99)])
    outages = gc.simulate(small_grid(), model, cascades=300, workers=1).outages
    waited = outages.groupby("cascade").time_s.diff()
    assert (waited[outages.cause == "hidden"] == 0).all() and (outages.cause == "hidden").sum() > 50
    assert waited[outages.cause == "overload"].max() > 1


def test_a_swept_initiating_key_counts_even_at_its_default():
    with pytest.warns(gc.Note, match="k sets the initiating event, so p0 is not used"):
        run = gc.simulate(
            small_grid(), gc.HiddenFailure(p0=0.5), cascades=20, sweep={"k": [1, 2]}, workers=1
        )
    assert run.stages.query("stage == 0").lines_out.tolist() == [1] * 20 + [2] * 20


def test_a_sweep_that_moves_the_ratings_says_so():
    with pytest.warns(gc.Note, match="follow tie_break_seed"):
        gc.simulate("ieee118", gc.SASE(), cascades=1, sweep={"tie_break_seed": [0, 1]}, workers=1)


@pytest.mark.parametrize("tiny", [1e-300, 1e-160, 1e-120, 5e-324])
def test_probabilities_whose_squares_underflow_give_wide_intervals(tiny):
    for seed, cascades in product(range(4), (1, 5)):
        model = gc.OPA(p0=tiny, p1=0.5, pilot_stages=30, dispatch="min-change")
        run = gc.simulate(
            small_grid(), model, cascades=cascades, seed=seed, importance=True, workers=1
        )
        chance, shed = run.exceedance(5), run.expected_shed()
        assert chance.low <= chance.value <= chance.high and chance.value < 1e-100
        assert shed.low <= shed.value < shed.high and shed.warning
        assert len(run.summary()) == len(gc.estimate(run).points) == 1
