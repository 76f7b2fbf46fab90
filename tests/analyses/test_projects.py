"""Projects: the changes, their gains against closed forms, and the choice among them."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import NASTY, NO_EVENTS, assert_holds, assessed, radial_grid, saved, tables, to_verify

import gridcascade as gc
from gridcascade.analyses.expansion import search
from gridcascade.models.on_grid import on_grid

HEADER = "project,change,element,like,mw,factor,cost\n"
TABLE = HEADER + (
    "second feed,add branch,2-3,2-3,,,40\n"
    "data centre,add load,bus 3,,60,,\n"
    "peaker,add unit,bus 3,,50,,10\n"
    "retire,remove,2,,,,\n"
    "rebuild,double bus,bus 2,,,,60\n"
    "reconductor,uprate,1,,,1.5,20\n"
)
KEYS = {
    "rates": {1: (1, 100), 2: (1, 100), 3: (2, 100)},
    "stations": [{"bus": 2, "layout": "single", "per_year": 0.1, "repair_h": 50}],
    "p": 0.02,
    "governor_reserve": None,
}


def exact_mw(grid, keys):
    model = gc.Planning(**keys)
    per_cascade = gc.enumerate_risk(grid, model, tolerance=1e-7).expected_shed_mw.low
    return per_cascade * on_grid(grid, model).events_per_year


def test_old_elements_keep_their_numbers_and_new_ones_take_their_likes_rates(tmp_path):
    file = saved(tmp_path, TABLE)
    grid = gc.with_projects(radial_grid(), file)
    assert grid.branch_name.tolist() == ["1-2", "1-2#2", "2-3", "2-3#2"]
    assert grid.in_service.tolist() == [True, False, True, True]
    assert grid.rating_mw.tolist() == [750, 500, 500, 500]
    assert grid.demand_mw.tolist() == [0, 100, 100] and grid.capacity_mw.tolist() == [500, 50]
    settled = on_grid(radial_grid(), gc.Planning(**KEYS, projects=file, profile={"load": [0.5]}))
    rates = {e.event.branches or e.event.units: e.per_year for e in settled.failures.modes}
    assert rates == {(0,): 1, (2,): 2, (3,): 2, (1,): pytest.approx(8760 / 1980)}
    assert settled.hours.demand_mw(0).tolist() == [0, 50, 20 + 60]


@pytest.mark.parametrize(
    "words",
    ["redispatch --outage=121", "screen --order=1 --workers=1", "check", "adequacy --seconds=0.1"],
)
def test_every_command_that_takes_keys_takes_projects(tmp_path, cli, words):
    file = saved(tmp_path, HEADER + "feed,add branch,207-208,207-208,,,\n")
    command, *flags = words.split()
    result = cli(command, "rts-gmlc", *flags, f"--set=projects={file}", "--json").json
    assert command != "redispatch" or result["name"][-1] == "207-208#2"
    assert command != "screen" or result["outages"] == 121


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("a,add branch,2-9,1,,,", "row 2.*no bus 9"),
        ("a,add branch,2-3,,,,", "row 2.*without like or x_pu"),
        ("a,demolish,1,,,,", "row 2.*not known"),
        ("a,uprate,1,,5,2,", "row 2.*means nothing to uprate"),
        ("a,remove,bus 2,,,,", "row 2.*only a branch or a generator"),
    ],
)
def test_a_bad_project_is_refused_with_its_row(tmp_path, row, problem):
    with pytest.raises(gc.InputError, match=problem):
        gc.with_projects(radial_grid(), saved(tmp_path, HEADER + row))


def test_gains_are_those_of_enumeration_and_of_closed_forms(tmp_path, cli):
    grid, file = radial_grid(rating_mw=130), saved(tmp_path, TABLE)
    assessed(grid, 1, out=tmp_path / "year", **KEYS)
    flags = "--seconds=1e-9 --workers=1 --value-of-lost-load=5 --json --report"
    found = cli("compare", tmp_path / "year", "--projects", file, *flags.split(), tmp_path / "year")
    found = {row["name"]: row for row in found.json["projects"]}
    table, as_it_is = pd.read_csv(file, dtype=str), exact_mw(grid, KEYS)
    for name, rows in table.groupby("project"):
        gain = gc.Estimate(**found[name]["gain_mw_per_year"])
        exact = as_it_is - exact_mw(gc.with_projects(grid, rows), KEYS)
        assert_holds(gain, exact, 0.1 * as_it_is / abs(exact) + 0.1)
    assert found["data centre"]["gain_mw_per_year"]["high"] < 0

    line, feed, bus = (h / (8760 / n + h) for n, h in ((1, 100), (2, 100), (0.1, 50)))
    is_fed = (1 - bus) * (1 - line**2)
    # With one of the two lines out, 10 MW of the 140 are short anyway.
    saved_mw = is_fed * feed * (1 - feed) * (40 - 10 * 2 * line / (1 + line))
    second = found["second feed"]
    assert_holds(gc.Estimate(**second["gain_eens_mwh"]), 8760 * saved_mw, 0.1)
    money = 5 * second["gain_total_eens_mwh"]["value"]
    assert second["payback_years"] == pytest.approx(40 / money)
    assert '"projects":[["second feed",[[1,2]]]' in (tmp_path / "year/report.html").read_text(
        "utf-8"
    )


def test_a_measure_on_an_assessment_is_paired_too(tmp_path, cli):
    assessed(radial_grid(), 1, out=tmp_path, **KEYS)
    flags = ["--measure=p=0.1", "--seconds=1e-9", "--workers=1", "--json"]
    (row,) = cli("compare", tmp_path, *flags).json["differences"]
    exact = exact_mw(radial_grid(), KEYS | {"p": 0.1}) - exact_mw(radial_grid(), KEYS)
    assert_holds(gc.Estimate(**row["shed_mw_per_year"]), exact, 0.1)


def star_grid():
    """Three loads, each behind one line that fails once a year."""
    lines = [(1, bus, 0.1, 500) for bus in (2, 3, 4)]
    return gc.load_grid(tables([0, 60, 45, 45], [(1, 150, 500)], lines))


STAR = {"rates": dict.fromkeys((1, 2, 3), 1), "p": 0}
FEEDS = {"a": ("1-2", 6), "a again": ("1-2", 6.5), "b": ("1-3", 5), "c": ("1-4", 5)}


@pytest.mark.parametrize("tries_all", [*to_verify(True), False])
@pytest.mark.parametrize("budget", [10, *to_verify(12.5)])
def test_the_chosen_set_is_the_best_of_all(budget, tries_all, monkeypatch):
    """The best ratio first is wrong at 10, and two feeds to one bus are not worth twice one."""
    monkeypatch.setattr(search, "_MOST_SETS", 300 * tries_all)
    rows = {
        name: {"project": name, "change": "add branch", "element": ends, "like": ends, "cost": cost}
        for name, (ends, cost) in FEEDS.items()
    }
    left_mw = {
        names: exact_mw(gc.with_projects(star_grid(), [rows[name] for name in names]), STAR)
        for size in (1, 2)
        for names in itertools.combinations(rows, size)
        if sum(rows[name]["cost"] for name in names) <= budget
    }
    run = assessed(star_grid(), 1, **STAR)
    plan = gc.mitigate(run, budget, projects=list(rows.values()), workers=1)
    assert left_mw[tuple(sorted(plan.projects))] == pytest.approx(min(left_mw.values()))
    assert plan.gain.value == pytest.approx(150 - min(left_mw.values())) and plan.cost <= budget


def test_projects_lines_and_relays_compete_for_one_budget():
    keys = {"rates": {1: 1, 3: 1}, "p": {2: 0.3, "default": 0}, "emergency_ratings": None}
    run = assessed(radial_grid(rating_mw=100), 1, **keys)
    feed = {"project": "feed", "change": "add branch", "element": "1-3", "like": "3", "cost": 50}
    costs = {"line": {2: 1}, "relay": {2: 1}}
    plan = gc.mitigate(run, 2, projects=[feed], uprate=2, costs=costs, workers=1)
    assert plan.branches == plan.relays == [2] and plan.gain.value == pytest.approx(140)


@pytest.mark.verification
def test_proposals_come_with_reasons_and_can_be_saved_priced_and_given_back(tmp_path, cli):
    assessed(radial_grid(), 2, out=tmp_path / "year", **KEYS)
    file, flags = tmp_path / "ideas.csv", ["--workers=1", "--json"]
    plan = cli(
        "mitigate", tmp_path / "year", "--propose", "--budget=1", "--save", file, *flags
    ).json
    assert plan["projects"] == ["tie 3-1"] and plan["gain"]["low"] > 0
    ideas = pd.read_csv(file)
    assert {"double bus 2", "second circuit 2-3"} < set(ideas.project)
    assert ideas.reason.str.contains("MW a year").all()
    ideas["cost"] = np.where(ideas.project == "double bus 2", 5, 50)
    ideas.replace("double bus 2", NASTY).to_csv(file, index=False)
    flags += ["--projects", file, "--budget=9", "--report", tmp_path / "year"]
    assert cli("mitigate", tmp_path / "year", *flags).json["projects"] == [NASTY]
    page = (tmp_path / "year" / "report.html").read_text("utf-8")
    assert "Risk against budget" in page and "<script>document.title" not in page
    assert json.loads(page.split('type="application/json">')[1].split("</script>")[0])["projects"]


@pytest.mark.verification
def test_on_rts_gmlc_gains_agree_with_separate_studies():
    year = gc.assess("rts-gmlc", assumptions=False, cascades=60_000, workers=1, **NO_EVENTS)
    for change, element, more in (
        ("add branch", "207-209", {"like": "207-208"}),
        ("add load", "bus 318", {"mw": 300}),
    ):
        row = {"project": "it", "change": change, "element": element} | more
        gain = gc.compare_projects(year, [row], seconds=20, workers=1).gain_mw_per_year["it"]
        apart = gc.assess(
            "rts-gmlc",
            projects=[row],
            assumptions=False,
            cascades=60_000,
            seed=1,
            workers=1,
            **NO_EVENTS,
        )
        before, after = year.per_year().shed_mw, apart.per_year().shed_mw
        print(gain, before, after)
        assert before.low - after.high < gain.high and gain.low < before.high - after.low


REBUILT = "project,change,element,like,per_year,cost\n" + "".join(
    f"{name},add branch,2-3,3,{per_year},1\n{name},remove,3,,,\n"
    for name, per_year in (("overhead", 1), ("cable", 0.2))
)


@pytest.mark.parametrize(
    ("change", "element", "like"),
    [("add branch", "2-3", "3"), ("add unit", "bus 1", "generator 1")],
)
def test_what_replaces_an_element_takes_its_rates(change, element, like):
    rows = [
        {"project": "new", "change": change, "element": element, "like": like},
        {"project": "new", "change": "remove", "element": like},
    ]
    model = gc.Planning(rates={3: (2, 100), "generator 1": (5, 30)}, projects=rows)
    modes = on_grid(radial_grid(), model).failures.modes
    assert sorted((mode.per_year, mode.repair_h) for mode in modes) == [(2, 100), (5, 30)]


@pytest.mark.parametrize("tries_all", [True, False])
@pytest.mark.verification
def test_of_two_ways_to_rebuild_one_is_bought_and_no_load_is_given_up(
    tmp_path, cli, monkeypatch, tries_all
):
    monkeypatch.setattr(search, "_MOST_SETS", 300 * tries_all)
    file = saved(tmp_path, REBUILT + "retire,remove,3,,,1\n")
    run = assessed(radial_grid(), 1, out=tmp_path / "year", rates=KEYS["rates"], p=0)
    with pytest.warns(gc.Note, match="retire leaves more energy unserved"):
        plan = gc.mitigate(run, 3, projects=file, workers=1)
    assert plan.projects == ["cable"]
    if tries_all:
        told = cli("compare", tmp_path / "year", "--projects", file, "--seconds=1", "--workers=1")
        assert "The most is saved by cable." in told.out and "With retire, black" in told.out


def test_a_factor_below_one_is_not_taken_in_silence(tmp_path):
    with pytest.raises(gc.InputError, match=r"row 2.*write 1\.5"):
        gc.with_projects(radial_grid(), saved(tmp_path, HEADER + "up,uprate,1,,,+50%,\n"))
    with pytest.warns(gc.Note, match="lowers the rating"):
        gc.with_projects(radial_grid(), saved(tmp_path, HEADER + "down,uprate,1,,,0.5,\n"))


def test_a_size_that_was_never_seen_gets_a_bound_and_not_zero():
    """All three loads are lost only if two feeds are under repair when the third fails."""
    rates = dict.fromkeys((1, 2, 3), (1, 0.01))
    run = assessed(star_grid(), 1, rates=rates, p=0)
    table = gc.compare_measures(run, {"less": {"loading": 0.9}}, large_mw=140, workers=1)
    for column in ("large_per_year", "large_probability", "large_shed_mw"):
        level = table[column].iloc[0]
        assert level.low == level.value == 0 < level.high
    feed = {"project": "a", "change": "add branch", "element": "1-2", "like": "1"}
    plan = gc.mitigate(run, 1, projects=[feed], at_mw=140, workers=1)
    assert plan.risk.value == 0 < plan.risk.high <= 3
    assert plan.gain.low < 0 < plan.gain.high


@pytest.mark.parametrize(
    ("flag", "problem"),
    [
        ("--measure=projects=none", "cannot be taken out"),
        ("--set=projects=none", "cannot be taken out"),
        ("--restore-h=-2", "restore_h"),
        ("--large=0", "large_mw"),
        ("--precision=0", "precision"),
        ("--measure=rates=none", "leaves no outage rates"),
    ],
)
def test_a_comparison_that_would_mislead_is_refused(tmp_path, cli, flag, problem):
    feed = {"project": "a", "change": "add branch", "element": "1-2", "like": "1"}
    assessed(star_grid(), 1, out=tmp_path, projects=[feed], **STAR)
    told = cli("compare", tmp_path, "--measure=p=0.1", flag, "--workers=1")
    assert told.code == 2 and problem in told.err
