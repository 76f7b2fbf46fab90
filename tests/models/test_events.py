"""Stations, stuck breakers, towers, storms and classes, against closed forms."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from helpers import NO_EVENTS, as_matpower, assert_holds, assessed, radial_grid, saved, tables

import gridcascade as gc
from gridcascade.models.on_grid import on_grid

LINES = {1: (1, 0), 2: (1, 0)}


def station(bus, layout, per_year):
    return {"bus": bus, "layout": layout, "per_year": per_year, "repair_h": 0}


STORM = {"name": "gale", "per_year": 2, "duration_h": 10, "factor": 200, "area": 1}
BOTH_FAIL = 2 * (1 - math.exp(-200 * 10 / 8760)) ** 2
CASES = {
    "bus fault": (
        {"rates": LINES, "stations": [station(2, "single", 0.2), station(3, "single", 0.5)]},
        0.2 * 140 + 0.5 * 40,
    ),
    "stuck breaker, single": (
        {"rates": LINES, "stations": [station(2, "single", 0)], "stuck_breaker": 0.1},
        3 * 0.1 * 140,
    ),
    "stuck breaker, double": (
        {"rates": LINES, "stations": [station(2, "double", 9)], "stuck_breaker": 0.2},
        0.2 * (140 + 40 + 40),
    ),
    "tower": ({"rates": LINES, "common_mode": 0.25}, 0.25 * 140),
    "storm": ({"rates": LINES, "storms": [STORM]}, BOTH_FAIL * 140),
    "together": (
        {"rates": LINES, "common_mode": 0.25, "storms": [STORM], "stuck_breaker": 0.2}
        | {"stations": [station(2, "double", 9), station(3, "single", 0.5)]},
        (0.25 + BOTH_FAIL) * 140 + 0.2 * 220 + (0.5 + 0.2) * 40,
    ),
}


@pytest.mark.parametrize("way", ["enumeration", "plain", "importance", "assess"])
@pytest.mark.parametrize("case", CASES)
def test_each_kind_of_event_matches_its_closed_form(case, way):
    keys, exact = CASES[case]
    keys = keys | {"p": 0, "pilot_stages": 50, "switching_h": None}  # So nothing is ever out.
    grid, model = radial_grid(), gc.Planning(**keys)
    if way == "enumeration":
        per_cascade = gc.enumerate_risk(grid, model).expected_shed_mw.low
        assert per_cascade * on_grid(grid, model).events_per_year == pytest.approx(exact)
    elif way == "assess":
        assert_holds(
            assessed(grid, rounds=36 if case == "storm" else 12, **keys).per_year().shed_mw,
            exact,
            0.3,
        )
    else:
        run = gc.simulate(grid, model, cascades=6000, importance=way != "plain", workers=1)
        assert_holds(run.per_year().shed_mw, exact, 0.2)


@pytest.mark.parametrize("factor", [1e-3, 3e3, 1e4, 1e5, 1e6, 1e7, 1e9])
def test_a_storm_of_any_strength_loses_the_load_once_if_it_fells_both_lines(factor):
    keys = {"rates": {1: (1, 0), 2: (40, 0)}, "p": 0, "storms": [STORM | {"factor": factor}]}
    exact = 2 * 140 * np.prod(-np.expm1(-factor * np.array([1, 40]) * 10 / 8760))
    grid, model = radial_grid(), gc.Planning(**keys)
    per_cascade = gc.enumerate_risk(grid, model, tolerance=1e-300).expected_shed_mw.low
    assert per_cascade * on_grid(grid, model).events_per_year == pytest.approx(exact, 1e-7, 0)


def test_assess_counts_a_storm_that_is_sure_to_fell_a_line():
    storm = STORM | {"per_year": 1, "duration_h": 24, "factor": 1e7}
    run = assessed(radial_grid(), 40, rates={3: (1, 0)}, p=0, storms=[storm])
    assert_holds(run.per_year().shed_mw, 40 + 40, 0.2)


@pytest.mark.parametrize("profile", [None, {"load": [0.5, 1]}, {"load": [1] * 8760}])
def test_a_note_says_when_a_storms_months_cannot_be_used(profile):
    model = gc.Planning(rates=LINES, storms=[STORM | {"months": "7"}], profile=profile)
    notes = gc.simulate(radial_grid(), model, cascades=1, workers=1).notes
    is_a_year = profile and len(profile["load"]) == 8760
    assert any("months of the storms are not used (gale)" in n for n in notes) != bool(is_a_year)


def test_a_note_counts_the_branches_without_a_rating():
    grid = replace(radial_grid(), rating_mw=[np.inf, np.inf, 50])
    notes = gc.simulate(grid, gc.Planning(rates=LINES), cascades=1, workers=1).notes
    assert any("no rating is given for 2 of the 3 branches" in text for text in notes)


@dataclass(frozen=True)
class Sag:
    def trip_probability(self, state):
        return 1.0 * (abs(state.flow_mw) > 100)


@pytest.mark.parametrize(
    ("keys", "course"),
    [
        ({"schemes": [{"if_out": "1", "trip": "2"}]}, "lost as a remedial action scheme opens"),
        ({"standing_misoperation": 1}, "cut off as relays misoperate"),
        ({"also": [Sag()]}, "lost as branches trip by sag"),
    ],
)
def test_only_an_overload_is_counted_as_one(keys, course):
    model = gc.Planning(outage=[1], p=0, ratings="unlimited", **keys)
    (found,) = gc.simulate(radial_grid(), model, cascades=4, workers=1).risk_by("course").index
    assert found.startswith(course)


def test_a_line_that_fails_while_its_tower_is_down_has_its_kind():
    rates = [([1, 2], 1, 8760, "tower"), ([1], 1, 0)]
    grid = gc.load_grid(tables([0, 100], [(1, 100, 500)], [(1, 2, 0.1, 500)] * 3))
    model = gc.Planning(rates=rates, p=0, standing_misoperation=1)
    run = gc.simulate(grid, model, cascades=200, workers=1)
    assert "no initiating outage" in run.risk_by("event").index
    assert run.risk_by("kind").cascades["line"] == (run.cascades.event != "tower").sum()


def test_kinds_split_the_risk_and_events_are_told_in_words(tmp_path, cli):
    run = assessed(radial_grid(), 12, out=tmp_path, p=0, switching_h=None, **CASES["together"][0])
    by_kind = run.risk_by("kind").shed_mw_per_year
    exact = {"tower": 35, "stuck breaker": 52, "bus fault": 20, "storm": 140 * BOTH_FAIL}
    assert by_kind.to_dict() == pytest.approx(exact, rel=0.15)
    words = {"tower of": "a tower fails with branch 1", "storm": "the storm gale takes out branch"}
    words |= {"stuck": "a stuck breaker", "bus": "a fault takes out bus 3"}
    for start, told in words.items():
        number = run.cascades.cascade[run.cascades.event.str.startswith(start)].iloc[0]
        assert told in cli("replay", tmp_path, number).out
    assert "stuck breaker" in cli("risk", tmp_path, "--by", "kind").out


def test_a_towers_lines_keep_their_total_rate():
    failures = on_grid(radial_grid(), gc.Planning(rates={1: 1, 2: 3}, common_mode=0.1)).failures
    total = [sum(e.per_year for e in failures.modes if b in e.event.branches) for b in (0, 1)]
    assert total == pytest.approx([1, 3])


def test_typical_rates_go_by_length_from_the_file_the_map_or_the_reactance():
    def line_rates(grid):
        return on_grid(grid, gc.Planning(rates="typical")).failures.per_year[:3]

    grid = radial_grid()
    by_reactance = 0.22 + 0.32 * (0.1 * 138**2 / 100 / 0.47) / 100
    assert line_rates(grid) == pytest.approx([by_reactance] * 3)
    placed = replace(grid, latitude=[0, 1, 1], longitude=[0, 0, 0])
    assert line_rates(placed) == pytest.approx([0.22 + 0.32 * 1.112] * 2 + [by_reactance], 1e-3)
    assert line_rates(replace(placed, branch_km=[50, np.nan, 200]))[[0, 2]] == pytest.approx(
        [0.38, 0.86]
    )


def test_an_element_beats_its_class_and_a_later_file_an_earlier_one(tmp_path):
    first = saved(tmp_path, "kind,element,per_year,repair_h\nline,,2,5\n,3,7,5\n", "a.csv")
    second = saved(tmp_path, "kind,kv,per_year,repair_h\nline,138,4,5\n", "b.csv")
    failures = on_grid(radial_grid(), gc.Planning(rates=f"{first},{second}")).failures
    assert {e.event.branches: e.per_year for e in failures.modes} == {(0,): 4, (1,): 4, (2,): 7}


def test_a_table_of_classes_names_the_columns_that_it_does_not_use(tmp_path):
    file = saved(tmp_path, "kind,per_year,owner,repair_h\nline,2,us,5\n")
    with pytest.warns(gc.Note, match="not used: owner$"):
        gc.Planning(rates=file)


def test_every_output_names_the_figures_that_are_ours(tmp_path, cli):
    case = saved(tmp_path, as_matpower(tables([0, 9], [(1, 9, 50)], [(1, 2, 0.1, 20)])), "a.m")
    out = tmp_path / "year"
    first = cli(
        "assess", case, "--out", out, "--cascades=1", "--no-assumptions", "--workers=1", "--report"
    )
    page = (out / "report.html").read_text("utf-8")
    for text in (first.err, cli("risk", out).err, cli("replay", out, 0).err, page):
        assert "assumptions of ours" in text and "stuck_breaker=0.003; switching_h=1" in text
    own = assessed(radial_grid(), 1, rates=LINES, switching_h=0.5, restart_h=3)
    assert not any("of ours" in note for note in own.notes)


@pytest.mark.parametrize(
    ("key", "text", "problem"),
    [
        ("stations", "bus,layout\n2,single\n9,single", "row 3.*no bus 9"),
        ("stations", "bus,layout\n2,triple", "row 2.*'triple' is not known"),
        ("stations", "bus,layout\n2,single\n2,double", "row 3.*has a row already"),
        ("storms", "name,per_year,duration_h,factor,area\na,1,1,9,7", "row 2.*no area 7"),
        ("storms", "name,per_year,duration_h,factor,area\na,1,1,9,2", "row 2.*touches no line"),
        (
            "storms",
            "name,per_year,duration_h,factor,latitude,longitude,radius_km\na,1,1,9,30,-97,50",
            "row 2.*no latitudes",
        ),
        ("schemes", "if_out,trip\n1,generator 7", "row 2.*no generator 7"),
        ("schemes", "if_out,trip,fails\n1,load 2,5", "row 2.*no probability"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, key, text, problem):
    grid = replace(radial_grid(), area=[1, 1, 2])
    with pytest.raises(gc.InputError, match=problem):
        gc.simulate(grid, gc.Planning(rates=LINES, **{key: saved(tmp_path, text)}), workers=1)


def test_adequacy_honours_stations_and_says_that_it_leaves_storms_out():
    stations = [{"bus": 3, "layout": "single", "per_year": 2, "repair_h": 50}]
    with pytest.warns(gc.Note, match="fair weather"):
        found = gc.adequacy(radial_grid(), rates=LINES, stations=stations, storms=[STORM])
    assert_holds(found.eens_mwh, 40 * 8760 * 50 / (8760 / 2 + 50), 0.05)


def test_screen_goes_through_stuck_breakers_and_towers():
    model = gc.Planning(stations=[station(2, "double", 1), station(3, "single", 1)])
    stuck = gc.screen(radial_grid(), model, outages="stuck-breakers", workers=1)
    assert stuck.shed_mw.round().tolist() == [140, 40, 40, 40]
    towers = gc.screen(radial_grid(), gc.Planning(**NO_EVENTS), outages="towers", workers=1)
    pd.testing.assert_series_equal(towers.shed_mw, pd.Series([140.0], name="shed_mw"))
