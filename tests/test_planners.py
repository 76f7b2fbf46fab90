"""Where load is lost, screens for planners, and upgrades for a budget."""

from itertools import combinations

import pandas as pd
import pytest
from support import (
    ROOT,
    as_matpower,
    package_file,
    random_grid,
    saved,
    small_grid,
    small_tables,
    tables,
)

import gridcascade as gc
from gridcascade.analyses.mitigation.prices import prices

MODELS = [
    gc.OPA(p0=0.2, p1=0.5, gamma=1.3),
    gc.HiddenFailure(p=0.3),
    gc.SASE(ratings="file"),
    gc.SASELab(costs="random", load_value=None),
    gc.Timed(lose="bus"),
    gc.Planning(p=0.3),
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_shed_by_bus_sums_to_the_shed(model, seed):
    run = gc.simulate(random_grid(seed, 9), model, cascades=30, seed=seed, workers=1)
    by_bus = pd.Series(0.0, run.grid.bus_id)
    for cascade in run.cascades.itertuples():
        buses = run.replay(cascade.cascade).buses.set_index("bus").shed_mw
        assert buses.sum() == pytest.approx(cascade.shed_mw, abs=1e-6) and (buses >= 0).all()
        by_bus = by_bus.add(buses / 30, fill_value=0)
    assert run.shed_by_bus().expected_shed_mw.to_numpy() == pytest.approx(by_bus, abs=1e-6)
    assert run.shed_by_area().expected_shed_mw.sum() == pytest.approx(run.expected_shed().value)


def test_a_released_run_gives_its_shed_by_bus_too():
    folder = next((ROOT / "tests" / "released").glob("*/runs/timed"))
    run = gc.open_run(folder)
    assert run.shed_by_bus(0).expected_shed_mw.sum() == pytest.approx(run.expected_shed(0).value)


def test_replay_and_export_name_buses_and_units(tmp_path, cli):
    gc.simulate(
        "rts-gmlc", gc.Planning(outage="bus Abel", p=0), cascades=1, out=tmp_path, workers=1
    )
    told = cli("replay", tmp_path, 0).out
    assert "Bus 101 (Abel) loses 108.0 MW" in told and "generator 3 (101_STEAM_3) trips" in told
    assert "(101-102, Abel to Adams)" in told
    cli("export", tmp_path, "--csv", tmp_path / "csv")
    buses = pd.read_csv(tmp_path / "csv" / "buses.csv", index_col="name")
    assert buses.expected_shed_mw["Abel"] == pytest.approx(108)
    assert pd.read_csv(tmp_path / "csv" / "areas.csv").expected_shed_mw.tolist() == pytest.approx(
        [108, 0, 0]
    )


def test_screen_lists_the_outages_that_check_names(cli):
    texas = package_file("matpower", "data", "case_ACTIVSg2000.m")
    checked = cli("check", texas, "--json").json
    table = package_file("matpower", "data", "contab_ACTIVSg2000.m")
    found = cli("screen", texas, "--outages", table, "--top=4000", "--workers=1", "--json").json
    overloading = [row for row in found["ranked"] if row["overloaded"] and row["islands"] == 1]
    branches = {
        int(row["name"].split()[1]) for row in overloading if row["name"].startswith("branch")
    }
    assert found["outages"] == 3734 and branches >= set(checked["n_1_violations"])
    assert any(row["standing"] for row in overloading) and len(checked["not_securable"]) == 3


def test_a_row_tells_the_first_overload_and_whether_it_passes():
    ranked = gc.screen(small_grid(), order=1, max_shed_mw=20, max_stages=1, workers=1).set_index(
        "branch_a"
    )
    flow_mw = abs(gc.dc_flow(small_grid(), [1]))
    worst = (flow_mw / small_grid().rating_mw).argmax()
    row = ranked.loc[1]
    assert (row.overloaded, row.overloaded_name) == (worst + 1, small_grid().branch_name[worst])
    assert row.overload_mw == pytest.approx(flow_mw[worst] - small_grid().rating_mw[worst])
    assert row.stages > 1 and not row.passes and not ranked.passes[ranked.shed_mw > 20].any()
    assert gc.screen(small_grid(), order=1, max_shed_mw=140, workers=1).passes.all()


def test_a_redispatch_in_between_saves_what_two_outages_at_once_lose():
    case = tables([0, 100], [(1, 100, 200), (2, 0, 100)], [(1, 2, 0.1, 60)] * 3)
    model = gc.Timed(security="n-1", min_ramp_mw=1, ramp=0)
    at_once = gc.screen(case, model, workers=1)
    assert at_once.shed_mw.tolist() == pytest.approx([99] * 3)
    in_turn = gc.screen(case, model, redispatch_between=True, workers=1)
    assert in_turn.empty and in_turn.attrs["outages"] == 6
    assert len(gc.screen(case, gc.Timed(ramp=0), redispatch_between=True, workers=1)) == 6


def expected_shed(model, lines):
    bounds = gc.enumerate_risk(small_grid(), model(uprate=dict.fromkeys(lines, 1.5)), [])
    return bounds.expected_shed_mw[0]


@pytest.mark.parametrize("budget", [1, 2, 3])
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
    assert "these upgrades gain 49 " in told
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
    assert not plan.branches and "cheapest upgrade costs 800" in plan.warning


def test_compare_starts_from_a_run_and_says_when_its_model_is_another(tmp_path, cli):
    gc.simulate(small_grid(), gc.Timed(loading=1.1), cascades=200, out=tmp_path, workers=1)
    flags = ["--measure=loading=1", "--workers=1", "--report", tmp_path]
    result = cli("compare", tmp_path, *flags, "--json")
    expected = gc.open_run(tmp_path).expected_shed().value
    assert result.json["base"]["expected_shed_mw"]["value"] == pytest.approx(expected)
    assert "The model is timed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "this is under hidden" in cli("compare", "--cascades=5", *flags).err
