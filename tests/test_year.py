"""Rates, profiles, yearly risk and adequacy, against closed forms and published values."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from baselines import Yardstick
from support import as_matpower, assert_same_tables, saved, tables

import gridcascade as gc
from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.engine.setup import set_up
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.sampling.pilot.rounds import learnt_odds
from gridcascade.sampling.pilot.screening import suspects
from gridcascade.sampling.sampler import Sampling
from gridcascade.stats.risk import Risk

TWO_LINES = tables([0, 100], [(1, 100, 200)], [(1, 2, 0.1, 70), (1, 2, 0.1, 70)])
RATES = {1: (2.0, 400.0), 2: (3.0, 100.0)}
YEAR = gc.Timed(rates=RATES, profile={"load": [0.5, 0.5, 0.5, 1.0]})


def closed_form():
    """Events, MW and blackouts of 60 MW or more a year.

    At half load a line's loss is harmless unless the other is out. At full load the other trips
    too; but if it was out, the base served only 70 MW.
    """
    out = {line: repair / (8760 / rate + repair) for line, (rate, repair) in RATES.items()}
    events = shed_mw = 0.0
    for line, other in ((1, 2), (2, 1)):
        frequency = RATES[line][0] * (1 - out[line])
        events += frequency
        shed_mw += frequency * (0.75 * 50 * out[other] + 0.25 * (100 - 30 * out[other]))
    return events, shed_mw, 0.25 * events


@pytest.mark.parametrize("importance", [False, True])
def test_yearly_risk_has_its_closed_form_and_honest_intervals(importance):
    events, shed_mw, large = closed_form()
    setup = set_up(gc.load_grid(TWO_LINES), YEAR)
    odds = learnt_odds(setup) if importance else None
    sampler = Sampling(setup, 0, importance, odds).sampler()
    flat, which, _ = sampler.drawn(0, 200 * 1000)
    covered = np.zeros(2)
    for rows in which.reshape(200, -1):
        risk = Risk([60], of_a_year=True)
        risk.add(flat.weight[rows], flat.shed_mw[rows], flat.lines_out[rows], flat.demand_mw[rows])
        found = risk.expected_shed().times(events), risk.exceedance()[0].times(events)
        covered += [
            e.low <= true <= e.high for e, true in zip(found, (shed_mw, large), strict=True)
        ]
    assert (covered >= 180).all() and (covered <= 198).all()


def test_the_commands_give_the_year(tmp_path, cli):
    events, shed_mw, large = closed_form()
    case = saved(tmp_path, as_matpower(TWO_LINES), "two.m")
    rates = saved(tmp_path, "element,per_year,repair_h\n1,2,400\n1-2#2,3,100\n", "rates.csv")
    profile = saved(tmp_path, "load_mw\n50\n50\n50\n100\n", "year.csv")
    keys = ["--case", case, "--model=timed", f"--set=rates={rates}", f"--set=profile={profile}"]
    out = tmp_path / "run"
    assert (
        "if load is restored in 2 h"
        in cli("run", *keys, "--cascades=500", "--workers=1", "--out", out).out
    )
    rates.unlink()
    profile.unlink()
    assert cli("run", "--resume", "--cascades=100000", "--workers=1", "--out", out).code == 0

    point = cli("risk", out, "--at=60", "--restore-h=3", "--by=hour", "--json").json["points"][0]
    year = {name: point["per_year"][name]["value"] for name in ("events", "shed_mw", "energy_mwh")}
    assert list(year.values()) == pytest.approx([events, shed_mw, 3 * shed_mw], rel=0.02)
    assert point["exceedance"][0]["per_year"]["value"] == pytest.approx(large, rel=0.02)
    assert point["by_hour"][3]["share"] > 0.9

    run = gc.open_run(out)
    assert run.risk_by("event").shed_mw_per_year.sum() == pytest.approx(year["shed_mw"])
    assert run.shed_by_bus().shed_mw_per_year.tolist() == pytest.approx([0, year["shed_mw"]])
    row = run.cascades.query("already_out == '1' and hour == 3").iloc[0]
    told = run.replay(row.cascade)
    assert told.matches_log and told.shed_mw == pytest.approx(70) and "1-2" in told.already_out


def test_a_year_is_the_same_on_workers_and_after_a_resume(tmp_path):
    model = gc.Planning(p=0.1, pilot_stages=2000)
    whole = gc.simulate("rts79", model, cascades=80, importance=True, workers=2)
    gc.simulate("rts79", model, cascades=30, importance=True, workers=1, out=tmp_path)
    assert (tmp_path / "odds.npz").exists()
    more = {"importance": True, "workers": 1, "out": tmp_path, "resume": True}
    assert_same_tables(whole, gc.simulate("rts79", model, cascades=80, **more))
    assert gc.open_run(tmp_path).replay(int(whole.cascades.lines_out.idxmax())).matches_log


def test_a_resume_says_when_it_leaves_the_report_behind(tmp_path, cli):
    gc.report.write_report(gc.simulate(TWO_LINES, YEAR, cascades=20, workers=1, out=tmp_path))
    resume = ["run", "--resume", "--workers=1", "--out", tmp_path]
    assert "report.html lacks" not in cli(*resume).err
    assert "report.html lacks" in cli(*resume, "--cascades=30").err
    assert "report.html lacks" not in cli(*resume, "--cascades=40", "--report").err


def test_a_replay_names_the_rating_that_it_means(tmp_path, cli):
    model = gc.Timed(outage=[1], emergency_ratings=1.25)
    gc.simulate(TWO_LINES, model, cascades=1, workers=1, out=tmp_path)
    assert "trips at 100.0 MW, 114% of its emergency rating" in cli("replay", tmp_path, 0).out


def test_compare_gives_yearly_differences():
    table = gc.compare(TWO_LINES, YEAR, {"stronger": {"uprate": 2}}, cascades=20_000, workers=1)
    base, change = table.shed_mw_per_year
    assert (
        base.value == pytest.approx(closed_form()[1], rel=0.05) and change.high < -0.8 * base.value
    )


def test_a_common_mode_event_keeps_its_risk_whatever_is_out_already(tmp_path):
    rates = saved(
        tmp_path,
        "name,branches,generators,per_year,repair_h\n"
        "A1,1,,2,2000\ntower,1 2,,1,0\nstuck,2,1,3,0\n,1 2,,4,0\n",
    )
    run = gc.simulate(TWO_LINES, gc.Timed(rates=rates, loading=0.5), cascades=20_000, workers=1)
    found = run.risk_by("event").blackouts_per_year.to_dict()
    assert found == pytest.approx({"tower": 1, "stuck": 3, "branch 1 + branch 2": 4}, rel=0.06)


@pytest.mark.parametrize("key", ["rates", "profile", "contingencies"])
def test_a_sweep_over_tables_names_their_files(key, tmp_path, cli):
    text = {
        "rates": "element,per_year\n1,{}",
        "profile": "load\n0.{}",
        "contingencies": "branch\n{}",
    }
    files = []
    for number in (1, 2):
        files.append(tmp_path / f"table{number}.csv")
        files[-1].write_text(text[key].format(number))
    out = tmp_path / "run"
    sweep = {key: files}
    gc.simulate(TWO_LINES, gc.Timed(), sweep=sweep, cascades=5, workers=1, out=out)
    for words in (["risk", out], ["run", "--resume", "--cascades=9", "--workers=1", "--out", out]):
        assert re.search(r"(?m)^table1.csv .*\ntable2.csv ", cli(*words).out)
    assert gc.open_run(out).points[f"{key}_file"].tolist() == ["table1.csv", "table2.csv"]


def test_a_tower_comes_from_a_contingency_list_with_rates(tmp_path):
    towers = saved(tmp_path, "name,branches,per_year,repair_h\ntower,1 2,0.5,0\n")
    model = gc.Timed(rates={1: 1.5}, contingencies=towers, loading=0.5)
    run = gc.simulate(TWO_LINES, model, cascades=20_000, workers=1)
    assert run.frequency(50).value == pytest.approx(0.5, rel=0.05)
    assert run.risk_by("event").index.tolist() == ["tower"]


@pytest.mark.parametrize(
    ("keys", "lolh", "eens_mwh"),
    [
        (["ratings=unlimited"], 9.39418, 1176.3),
        (["ratings=unlimited", "profile=none"], 8760 * 0.084578, 8760 * 14.694),
        (["profile=none"], 8760 * 0.08464, 8760 * 14.700),
    ],
)
def test_adequacy_of_rts79_has_the_published_values(cli, keys, lolh, eens_mwh):
    found = cli(
        "adequacy", "rts79", *(f"--set={key}" for key in keys), "--seconds=600", "--json"
    ).json
    for name, published in (("lolh", lolh), ("eens_mwh", eens_mwh)):
        assert 0.96 * published < found[name]["low"] < published < found[name]["high"]


def test_batched_shortfalls_are_those_of_a_plain_lp_on_a_derated_grid():
    grid = gc.load_grid("rts79")
    model = gc.OPA(rates="case", uprate=0.6)
    failures = on_grid(grid, model).failures
    setup = set_up(grid, model)
    out = np.random.default_rng(0).random((150, len(failures.events))) < 0.05
    ours = Shortfall(setup.simulator(), failures, None, 1.0).shed_mw(np.zeros(150, dtype=int), out)
    for shed_mw, state in zip(ours, out, strict=True):
        lost = failures.together(np.flatnonzero(state))
        running = ~np.isin(np.arange(grid.n_units), lost.units)
        plain = Yardstick(replace(grid, unit_in_service=running), setup.rating_mw)
        assert shed_mw == pytest.approx(plain.least_shed_mw(lost.branches), abs=1e-4)
    assert 20 < np.count_nonzero(ours) < 140


def test_adequacy_of_two_lines_by_enumeration():
    out = [repair / (8760 / rate + repair) for rate, repair in RATES.values()]
    eens_mwh = sum(
        8760
        * share
        * np.prod(np.where(lost, out, np.subtract(1, out)))
        * max(load - 70 * (2 - sum(lost)), 0)
        for lost in product([0, 1], repeat=2)
        for share, load in ((0.75, 50), (0.25, 100))
    )
    found = gc.adequacy(TWO_LINES, rates=RATES, profile=YEAR.profile, seconds=600)
    assert found.eens_mwh.value == pytest.approx(eens_mwh, rel=0.03)


def test_the_screen_of_misoperations_finds_the_pairs_that_plain_flows_overload():
    simulator = set_up(gc.load_grid("rts79"), gc.Planning(profile=None, uprate=0.6)).simulator()
    base, events = simulator.base, OnGrid(simulator.grid, simulator.model).failures.events
    grid, expected = simulator.grid, set()
    for entry, event in enumerate(events):
        for first in event.branches:
            ends = {grid.from_bus[first], grid.to_bus[first]}
            for second in set(range(grid.n_branches)) - {first}:
                after = base.without([first, second])
                is_beside = ends & {grid.from_bus[second], grid.to_bus[second]}
                if is_beside and (after.n_islands > 1 or after.excess_mw.max() > 1e-6):
                    expected.add((entry, second))
    found = {(suspect.entry, suspect.branch) for suspect in suspects(simulator)}
    assert found == expected and 20 < len(found) < 150
