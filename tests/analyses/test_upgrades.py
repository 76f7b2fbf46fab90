"""Lines and relays for a budget."""

from itertools import combinations

import pandas as pd
import pytest
from helpers import (
    as_matpower,
    saved,
    small_grid,
    small_tables,
    tables,
    to_verify,
)

import gridcascade as gc
from gridcascade.analyses.mitigation.costs import prices


def expected_shed(model, lines):
    bounds = gc.enumerate_risk(small_grid(), model(uprate=dict.fromkeys(lines, 1.5)), [])
    return bounds.expected_shed_mw[0]


@pytest.mark.parametrize("budget", [2, *to_verify(1, 3)])
@pytest.mark.parametrize("model", [gc.Timed, lambda **keys: gc.OPA(k=1, p1=0.5, **keys)])
def test_mitigate_finds_the_lines_that_brute_force_finds(model, budget):
    risks = {lines: expected_shed(model, lines) for lines in combinations(range(1, 8), budget)}
    run = gc.simulate(small_grid(), model(), cascades=20_000, workers=1)
    plan = gc.mitigate(run, budget, uprate=1.5, workers=1)
    best = min(risks.values())
    assert expected_shed(model, plan.branches) == pytest.approx(best)
    assert plan.gain.value == pytest.approx(expected_shed(model, []) - best, rel=0.1)
    assert plan.purchases.risk.iloc[-1] == pytest.approx(best, rel=0.1)
    effects = plan.effects
    alone = [expected_shed(model, []) - expected_shed(model, [line]) for line in effects.branch]
    assert (abs(effects.gain - alone) <= effects.high - effects.low + 1e-6).all()
    assert (effects.high - effects.low).max() < 0.1 * plan.risk.value


def test_the_race_finds_a_pair_in_series_that_no_line_alone_helps(monkeypatch):
    monkeypatch.setattr("gridcascade.analyses.mitigation.search._EXHAUSTIVE", 0)
    case = tables([0, 0, 90], [(1, 90, 200)], [(1, 3, 0.1, 200), (1, 2, 0.1, 70), (2, 3, 0.1, 70)])
    run = gc.simulate(case, gc.Timed(k=1), cascades=300, workers=1)
    plan = gc.mitigate(run, 2, uprate=1.5, workers=1)
    assert sorted(plan.branches) == [2, 3] and plan.gain.value == pytest.approx(plan.risk.value)


def test_lines_that_bind_every_base_do_not_crowd_out_the_one_that_trips(monkeypatch):
    """Two cheap units sit behind full lines. Losing branch 3 overloads 4; losing 5 cuts a load."""
    monkeypatch.setattr("gridcascade.analyses.mitigation.search._EXHAUSTIVE", 0)
    monkeypatch.setattr("gridcascade.analyses.mitigation.search.SHORTLIST", 2)
    lines = [(2, 1, 0.1, 20), (3, 1, 0.1, 20), (1, 4, 0.1, 200), (1, 4, 0.1, 60), (1, 5, 0.1, 99)]
    case = tables([0, 0, 0, 90, 10], [(1, 60, 200), (2, 20, 50), (3, 20, 50)], lines)
    case["gencost"] = [[2, 0, 0, 2, price, 0] for price in (50, 10, 11)]
    model = gc.Timed(rates={3: 1, 5: 1}, costs="file", emergency_ratings=1.2)
    run = gc.simulate(case, model, cascades=200, workers=1)
    assert gc.mitigate(run, 1, uprate=1.5, workers=1).branches == [4]


def test_an_upgrade_that_lets_the_market_load_a_weak_corridor_is_named(tmp_path, cli):
    """Branch 1 holds cheap imports to 50 MW. Losing 2 overloads 3, and the imports are lost.

    The local unit makes up 1 MW of them, its `min_ramp_mw`.
    """
    lines = [(1, 2, 0.1, 50), (2, 3, 0.1, 40), (2, 3, 0.1, 40)]
    case = tables([0, 0, 100], [(1, 50, 200), (3, 50, 100)], lines)
    case["gencost"] = [[2, 0, 0, 2, price, 0] for price in (10, 50)]
    model = gc.Timed(rates={2: 1}, costs="file", ramp=0)
    gc.simulate(case, model, cascades=50, out=tmp_path / "run", workers=1)
    flags = ["--uprate=1.5", "--budget=1", "--cascades=50", "--workers=1"]
    told = cli("mitigate", tmp_path / "run", *flags).out
    assert "The gain from these upgrades is 49 " in told
    assert "1 candidate would raise the risk: uprating branch 1 (1-2), by 25." in told


def test_workers_share_the_search_and_choose_the_same(monkeypatch):
    monkeypatch.setattr("gridcascade.analyses.mitigation.search._EXHAUSTIVE", 0)
    monkeypatch.setattr("gridcascade.analyses.mitigation.search._ALONE_S", 0)
    run = gc.simulate(small_grid(), gc.OPA(k=1, p1=0.5), cascades=400, workers=1)
    alone, shared = (gc.mitigate(run, 2, uprate=1.5, cascades=4, workers=n) for n in (1, 2))
    assert len(alone.purchases) == 2
    pd.testing.assert_frame_equal(alone.purchases, shared.purchases)


def test_costs_take_a_branch_in_any_notation_and_name_the_row_of_an_unknown_one(tmp_path):
    costs = prices(small_grid(), saved(tmp_path, "branch,cost\n2E+00,5"), "line")
    assert costs["line"][1] == 5
    with pytest.raises(gc.InputError, match=r"row 3: .* no branch '99'"):
        prices(small_grid(), saved(tmp_path, "branch,cost\n2,5\n99,1"), "line")


def test_lines_and_relays_compete_for_one_budget(tmp_path, cli):
    case = saved(tmp_path, as_matpower(small_tables()), "small.m")
    gc.simulate(case, gc.HiddenFailure(p=0.2), cascades=5000, out=tmp_path / "run", workers=1)
    for line_cost, relay_cost, kind in ((1, 100, "line"), (100, 1, "relay")):
        rows = "".join(f"{branch},{line_cost},{relay_cost}\n" for branch in range(1, 8))
        costs = saved(tmp_path, "branch,line_cost,relay_cost\n" + rows)
        flags = ["--uprate=1.5", "--budget=2", "--costs", costs, "--workers=1", "--json"]
        plan = cli("mitigate", tmp_path / "run", *flags).json
        assert [row["kind"] for row in plan["purchases"]] == [kind] * 2 and plan["gain"]["low"] > 0
        predicted = sum(row["gain"] for row in plan["purchases"])
        assert predicted == pytest.approx(plan["gain"]["value"], rel=0.35)


def test_a_budget_below_every_price_and_lines_without_one_are_told():
    run = gc.simulate(small_grid(), gc.Timed(), cascades=50, workers=1)
    with pytest.warns(gc.Note, match="5 of the lines have no cost"):
        plan = gc.mitigate(run, 10, uprate=1.5, costs={1: 900, 2: 800}, cascades=5, workers=1)
    assert not plan.branches and "cheapest candidate costs 800" in plan.warning


@pytest.mark.parametrize("model", [gc.Timed(outage=[6]), gc.HiddenFailure(outage=[6], p=1e-9)])
def test_a_gain_that_no_cascade_shows_is_not_given_as_zero(tmp_path, cli, model):
    gc.simulate(small_grid(), model, cascades=20, out=tmp_path, workers=1)
    flags = ["--uprate=2"] * (model.name == "timed")
    text = cli("mitigate", tmp_path, "--budget=1", "--cascades=20", "--workers=1", *flags).out
    assert "the risk as it is comes to" in text and "(0 to 0)" not in text
