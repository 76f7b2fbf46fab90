"""Rates, profiles, yearly risk and adequacy, against closed forms and published values."""

import re

import numpy as np
import pytest
from helpers import RATES, TWO_LINES, YEAR, as_matpower, assert_same_tables, saved

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.sampling.pilot.rounds import learnt_odds
from gridcascade.sampling.recipe import Sampling
from gridcascade.stats.yearly_risk import YearlyRisk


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
    flat, which, *_ = sampler.drawn(0, 200 * 1000)
    covered = np.zeros(2)
    for rows in which.reshape(200, -1):
        risk = YearlyRisk([60])
        risk.add({name: getattr(flat, name)[rows] for name in ("weight", "shed_mw", "demand_mw")})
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


def test_a_resume_leaves_no_stale_report(tmp_path, cli):
    run = gc.simulate(TWO_LINES, YEAR, cascades=20, workers=1, out=tmp_path)
    page = gc.report.write_report(run, restore_h=7)
    resume = ["run", "--resume", "--workers=1", "--out", tmp_path]
    assert cli(*resume).code == 0 and "restored in 7 h" in page.read_text("utf-8")
    assert "Report:" in cli(*resume, "--cascades=30").out
    assert "30 cascades" in page.read_text("utf-8")
    gc.simulate(TWO_LINES, YEAR, cascades=40, workers=1, out=tmp_path, resume=True)
    assert not page.exists()


def test_risk_by_has_headings_and_labels_in_words(tmp_path, cli):
    model = gc.Timed(rates={11: (1, 0)}, profile="case", ramp=1e-9, loading=0.6)
    gc.simulate("rts79", model, cascades=40, out=tmp_path, workers=1)
    for group, words in {"month": "January", "hour": "17:00", "event": "initiating event"}.items():
        text = cli("risk", tmp_path, "--by", group).out
        assert words in text and "share of the shed" in text and " low " not in text
    assert "_" not in cli("risk", tmp_path, "--by=bus").out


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
