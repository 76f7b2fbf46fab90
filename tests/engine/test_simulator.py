from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from helpers import BUNDLED, assert_same_outages, assert_same_tables, random_grid, small_grid
from scipy import stats

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.randomness import streams
from gridcascade.runs.run import reader_of
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.sampler import Sampler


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
