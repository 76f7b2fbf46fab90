"""EENS and durations, against closed forms and a chronological simulation."""

import chronology
import numpy as np
import pandas as pd
import pytest
from helpers import assert_holds, assessed, tables

import gridcascade as gc


def unavailability(per_year, repair_h):
    return repair_h / (8760 / per_year + repair_h)


def feeds(count, load_mw=100, rating_mw=500, units=((1, 100, 500),)):
    """A load at bus 2, fed from bus 1 over so many parallel lines."""
    case = tables([0, load_mw], list(units), [(1, 2, 0.1, rating_mw)] * count)
    case["bus"][:, 9] = 138
    return gc.load_grid(case)


@pytest.mark.parametrize(
    ("repair_h", "switching_h", "restart_h", "hours"),
    [(10, 1, 4, 10), (0, 1, 4, 1), (0.5, 2, 0, 2), (3, 0, 4, 3), (4000, 1, 8760, 4000)],
)
def test_one_feed_is_out_until_its_repair_or_the_switching(repair_h, switching_h, restart_h, hours):
    keys = {"rates": {1: (1, repair_h)}, "switching_h": switching_h, "restart_h": restart_h}
    year = assessed(feeds(1, 60), **keys).per_year()
    exact = (1 - unavailability(1, repair_h)) * 60 * hours
    assert year.eens_mwh.value == pytest.approx(exact, rel=0.2 if repair_h > 100 else 0.005)
    assert year.duration_h.value == pytest.approx(hours)
    assert year.system_minutes.value == pytest.approx(year.eens_mwh.value)


def test_two_feeds_lose_energy_by_misoperation_and_by_overlapping_repairs():
    run = assessed(feeds(2), rates={1: (1, 10), 2: (1, 10)}, p=0.1)
    out = unavailability(1, 10)
    misoperations, overlaps = 2 * 0.1 * (1 - out) ** 2, 2 * out * (1 - out)
    exact = 100 * misoperations * 1 + 8760 * out**2 * 100
    assert exact == pytest.approx(21.1, abs=0.05)
    assert_holds(run.per_year().eens_mwh, exact, 0.02)
    assert_holds(run.per_year().duration_h, exact / 100 / (misoperations + overlaps), 0.02)
    by_course = run.risk_by("course").sort_values("eens_mwh")
    assert by_course.duration_h.tolist() == pytest.approx([5, 1])


def test_feeds_in_series_count_each_hour_once_however_long_the_repairs():
    grid = gc.load_grid(tables([0, 0, 50], [(1, 50, 500)], [(1, 2, 0.1, 500), (2, 3, 0.1, 500)]))
    year = assessed(grid, 30, rates={1: (2, 2000), 2: (1, 3000)}, p=0).per_year()
    exact = 8760 * 50 * (1 - (1 - unavailability(2, 2000)) * (1 - unavailability(1, 3000)))
    assert_holds(year.eens_mwh, exact, 0.16)


def test_load_that_lacks_capacity_stays_out_until_the_repair():
    """When one line of 60 MW fails, the other trips. After switching it serves 60 MW of the 100."""
    keys = {"p": 0, "security": "none", "rates": {1: (1, 10)}, "redispatch_interval_s": None}
    run = assessed(feeds(2, rating_mw=60), **keys)
    per_year = 1 - unavailability(1, 10)
    assert run.per_year().shed_mw.value == pytest.approx(100 * per_year, rel=0.005)
    assert_holds(run.per_year().eens_mwh, per_year * (100 * 1 + 40 * 9), 0.03)
    assert_holds(run.per_year().duration_h, 4.6, 0.03)
    (line,) = run.risk_by("kind").itertuples()
    assert (line.eens_mwh, line.duration_h) == pytest.approx((460, 4.6), rel=0.03)
    worst = run.cascades.query("shed_mw > 0").cascade.iloc[0]
    steps = run.replay(worst).restoration
    assert steps.to_numpy().tolist() == [
        [0, 1, pytest.approx(100), "switching"],
        [1, 10, pytest.approx(40), "repair"],
    ]


@pytest.mark.parametrize(("repair_h", "restart_h"), [(50, 4), (50, 0), (2, 4), (50, 80)])
def test_load_waits_for_a_generator_that_was_not_committed(repair_h, restart_h):
    """The dear generator at the load's own bus is off, so only its start can replace the feed."""
    case = tables([0, 100], [(1, 100, 500), (2, 0, 150)], [(1, 2, 0.1, 500)])
    case["gencost"] = np.array([[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 90, 0]])
    keys = {"rates": {1: (1, repair_h)}, "governor_reserve": 0.01, "restart_h": restart_h}
    run = assessed(gc.load_grid(case), security="none", **keys)
    hours = max(min(repair_h, restart_h), 1)
    exact = (1 - unavailability(1, repair_h)) * 100 * hours
    assert run.per_year().eens_mwh.value == pytest.approx(exact, rel=0.02)
    assert run.per_year().duration_h.value == pytest.approx(hours)


def test_a_bus_that_a_stuck_breaker_takes_out_is_back_after_switching():
    station = {"bus": 2, "layout": "single", "per_year": 0.1, "repair_h": 20}
    run = assessed(feeds(2), rates={1: (1e-9, 0)}, stations=[station], stuck_breaker=0.5, p=0)
    hours = run.risk_by("kind").duration_h
    assert hours["stuck breaker"] == pytest.approx(1, rel=0.01)
    assert hours["bus fault"] == pytest.approx(20, rel=0.01)


def test_a_line_that_a_storm_fells_is_repaired_after_the_storm():
    storm = {"name": "gale", "per_year": 2, "duration_h": 24, "factor": 365, "area": 1}
    run = assessed(feeds(1), 20, rates={1: (1, 10)}, storms=[storm])
    # The exposure is 1. Given that the line fails, it does so at the share 1 − 1 / (e − 1).
    hours = 24 / (np.e - 1) + 10
    exact = 2 * (1 - 1 / np.e) * (1 - unavailability(1, 10)) * 100 * hours
    row = run.risk_by("kind").loc["storm"]
    assert row.eens_low < exact < row.eens_high < 1.35 * exact
    assert row.duration_h == pytest.approx(hours, rel=0.03)


def test_a_shortage_at_the_daily_peak_lasts_as_long_as_the_peak():
    """Nothing that matters fails, and 20 MW cannot be served for 3 hours in 24."""
    profile = {"load": [1.0] * 21 + [1.4] * 3}
    grid = feeds(2, units=[(1, 100, 120)])
    year = assessed(grid, rates={1: (1e-6, 0)}, p=0, profile=profile).per_year()
    assert_holds(year.eens_mwh, 365 * 3 * 20, 0.03)
    assert year.duration_h.value == pytest.approx(3, rel=0.1)


@pytest.fixture(scope="module")
def rts79(tmp_path_factory):
    return gc.assess(
        "rts79", assumptions=False, cascades=4000, workers=1, out=tmp_path_factory.mktemp("year")
    )


@pytest.mark.parametrize("group", ["kind", "event", "course", "bus", "area", "month", "hour"])
def test_every_grouping_adds_up_to_the_one_figure(rts79, group):
    year, groups = rts79.per_year(), rts79.risk_by(group)
    assert groups.eens_mwh.sum() == pytest.approx(year.eens_mwh.value)
    assert groups.system_minutes.sum() == pytest.approx(year.system_minutes.value)
    interrupted_mw = groups.interrupted_mw_per_year.sum()
    assert year.eens_mwh.value / interrupted_mw == pytest.approx(year.duration_h.value)


def test_the_figure_is_stored_and_goes_by_size(rts79, cli):
    (point,) = cli("risk", rts79.folder, "--at=0,100,1000", "--json").json["points"]
    assert point["per_year"]["eens_mwh"]["value"] == pytest.approx(rts79.per_year().eens_mwh.value)
    by_size = [size["eens_mwh"]["value"] for size in point["exceedance"]]
    assert by_size[0] == point["per_year"]["eens_mwh"]["value"] > by_size[1] > by_size[2]
    told = cli("risk", rts79.folder, "--by=kind").out
    assert "EENS, MWh" in told and "if load is restored" not in told


def test_the_first_estimate_of_a_cascade_is_its_replay_unless_a_generator_is_missed(rts79):
    blackouts = rts79.cascades.query("shed_mw > 0").drop_duplicates("event").head(12)
    ratios = pd.Series([rts79.replay(n).energy_mwh for n in blackouts.cascade])
    ratios /= blackouts.energy_mwh.to_numpy()
    assert ratios.min() == pytest.approx(1) and np.isclose(ratios, 1).sum() >= 4


def test_without_switching_there_is_only_the_nominal_energy():
    run = assessed(feeds(1), rates={1: (1, 10)}, switching_h=None)
    assert run.per_year().eens_mwh is None and "energy_mwh" not in run.cascades
    assert run.record["format_version"] == 3


@pytest.mark.parametrize("switching_h", [1, None])
def test_a_second_feed_is_worth_each_hour_once(switching_h):
    run = assessed(feeds(1), rates={1: (1, 10)}, p=0, switching_h=switching_h)
    feed = {"project": "feed", "change": "add branch", "element": "1-2", "like": "1"}
    worth = gc.compare_projects(run, [feed], value_of_lost_load=1, workers=1)
    out = unavailability(1, 10)
    exact = 8760 * 100 * (out - out**2)
    assert worth.gain_money_per_year["feed"].value == pytest.approx(exact, rel=0.003)


@pytest.mark.verification
def test_on_rts79_the_energy_and_duration_are_those_of_a_chronological_simulation():
    """With no line limits or misoperations, so that the chronology needs nothing of the engine."""
    keys = {"ratings": "unlimited", "p": 0, "governor_reserve": None, "commitment": "all"}
    keys |= {"security": "none", "stuck_breaker": 0.01, "common_mode": 0}
    year = gc.assess(
        "rts79", assumptions=False, cascades=60_000, precision=0.02, workers=1, **keys
    ).per_year()
    energy_mwh, interrupted_mw = chronology.simulate(gc.load_grid("rts79"), 4000, 0.01, seed=1)
    error = 2 * energy_mwh.std() / len(energy_mwh) ** 0.5
    hours = energy_mwh.sum() / interrupted_mw.sum()
    hours_error = 2 * (energy_mwh - hours * interrupted_mw).std() / interrupted_mw.mean()
    hours_error /= len(energy_mwh) ** 0.5
    print(year.eens_mwh, energy_mwh.mean(), error, year.duration_h, hours, hours_error)
    assert error < 0.08 * energy_mwh.mean()
    assert year.eens_mwh.low - error < energy_mwh.mean() < year.eens_mwh.high + error
    assert year.duration_h.low - hours_error < hours < year.duration_h.high + hours_error


def test_adequacy_of_an_assessment_answers_the_same_question(rts79, cli):
    found = cli("adequacy", rts79.folder, "--precision=0.1", "--json").json["eens_mwh"]
    stored = rts79.assessment["adequacy"]["eens_mwh"]
    assert found["low"] < stored.high and stored.low < found["high"]
    assert stored.low < rts79.per_year().eens_mwh.high


def test_measures_are_compared_by_the_one_energy_figure(tmp_path, cli):
    run = assessed(feeds(2), 1, out=tmp_path, rates={1: (1, 10), 2: (1, 10)}, p=0.1)
    measures = {"slower": {"switching_h": 3}, "better relays": {"p": 0}}
    as_it_is, slower, better = gc.compare_measures(run, measures, precision=1, workers=1).eens_mwh
    assert [x.value for x in (as_it_is, slower, better)] == pytest.approx([21.1, 40, -20], rel=0.03)
    told = cli("compare", tmp_path, "--measure=p=0", "--precision=1", "--workers=1").out
    assert "EENS, MWh a year" in told and "is restored in" not in told
