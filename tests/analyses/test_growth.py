import warnings

import numpy as np
import pytest
from helpers import small_grid, tables

import gridcascade as gc
from gridcascade.engine.setup import set_up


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


MODEL = gc.OPA(gamma=1.3, p0=0.05, p1=0.5)


def test_a_policy_that_restates_the_default_gives_the_same_run():
    def policy(day):
        return np.where(day.tripped, 1.1, 1) if day.shed_mw else None

    own, default = (
        gc.evolve(small_grid(), MODEL, days=100, growth=1.01, upgrade=upgrade)
        for upgrade in (policy, 1.1)
    )
    assert own.days.equals(default.days) and own.days.upgrades.sum() > 10
    assert (own.grid.rating_mw == default.grid.rating_mw).all()


def test_each_lines_history_adds_up_to_its_final_rating():
    grid = small_grid()
    found = gc.evolve(grid, MODEL, days=100, growth=1.01, upgrade=1.1)
    added_mw = 0
    for number, row in found.branches.iterrows():
        history = found.history(row["name"])
        assert history.equals(found.history(number))
        upgraded = history.tripped & (found.days.shed_mw > 0)
        assert (row.trips, row.upgrades) == (history.tripped.sum(), upgraded.sum())
        after_mw = grid.rating_mw[number - 1] * (np.where(upgraded, 1.1, 1) / 1.01).cumprod()
        assert [*history.rating_mw[1:], row.last_rating_mw] == pytest.approx(after_mw)
        added_mw += 0.1 * history.rating_mw * upgraded
    assert found.days.added_mw.to_numpy() == pytest.approx(added_mw.to_numpy())


def test_a_days_trips_and_flows_are_those_of_the_same_cascade_in_a_plain_run():
    found = gc.evolve(small_grid(), MODEL, days=60, growth=1, upgrade=1, seed=4)
    run = gc.simulate(small_grid(), MODEL, cascades=60, seed=4, workers=1)
    assert found.days.shed_mw.tolist() == pytest.approx(run.cascades.shed_mw.tolist(), abs=1e-5)
    later = run.outages.query("stage > 0")
    base_mw = gc.least_shed(small_grid()).flow_mw
    for number in range(1, 8):
        history = found.history(number)
        assert (
            history.index[history.tripped].tolist()
            == later.cascade[later.branch == number].tolist()
        )
        assert history.flow_mw.to_numpy() == pytest.approx(base_mw[number - 1], abs=1e-5)
    assert len(later) and found.settled


@pytest.mark.parametrize(("pace", "drift"), [(0, 1), (0.9, 0.1), (0.97, 0.03), (1, 0), (1.5, 0.5)])
def test_a_run_has_settled_when_upgrades_keep_pace_with_growth(pace, drift):
    with warnings.catch_warnings(record=True, action="always", category=gc.Note) as told:
        found = gc.evolve(small_grid(), MODEL, days=21, growth=1.01, upgrade=lambda day: 1.01**pace)
    assert found.drift == pytest.approx(drift, abs=1e-9) and found.settled == (drift < 0.05)
    assert any("has not settled in 21 days" in str(note.message) for note in told) != found.settled


def test_a_branch_without_flow_or_rating_does_not_keep_a_run_from_settling():
    lines = [(1, 2, 0.1, 150), (1, 2, 0.1, 0), (2, 3, 0.1, 10)]
    grid = tables([0, 100, 0], [(1, 100, 200)], lines)
    found = gc.evolve(grid, MODEL, days=8, growth=1.01, upgrade=lambda day: [1.01, 2, 1])
    assert found.settled and found.branches.upgrades.tolist() == [8, 0, 0]


@pytest.mark.parametrize("answer", [[1.0, 2.0], np.ones(7, bool), 0, np.nan, np.inf, "a", {1: 2}])
def test_a_policy_must_return_positive_factors(answer):
    with pytest.raises(gc.InputError, match="on day 0 the upgrade policy returned"):
        gc.grow_ratings(small_grid(), MODEL, days=1, upgrade=lambda day: answer)


@pytest.mark.verification
def test_the_default_number_of_days_is_too_few_for_ieee118():
    with pytest.warns(gc.Note, match="has not settled in 3,000 days"):
        gc.grow_ratings("ieee118", gc.OPA(gamma=1.3, p0=0.001, p1=0.5))
