"""Mechanisms that trip units and loads, against closed forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import assert_holds, assert_same_tables, assessed, radial_grid, saved, tables

import gridcascade as gc


def two_units():
    """100 MW at bus 2, beside a unit of 60 MW; the rest comes from bus 1, over two lines."""
    lines = [(1, 2, 0.1, 70), (1, 2, 0.1, 70)]
    return gc.load_grid(tables([0, 100], [(1, 40, 200), (2, 60, 60)], lines))


@dataclass(frozen=True)
class Shaken:
    chance: float = 0.02

    def unit_trip_probability(self, state):
        return self.chance * (state.grid.unit_bus == 1) * (state.stage == 0)


@dataclass(frozen=True)
class Stalled:
    chance: float = 0.02

    def load_trip_probability(self, state):
        return self.chance * (state.served_mw > 0) * (state.stage == 0)


def scheme(trip, fails, **conditions):
    return [{"name": "guard", "trip": trip, "fails": fails} | conditions]


OPA = {"outage": [1], "p1": 0, "dispatch": "min-change"}
CASES = {
    "unit": (gc.OPA(**OPA, also=[Shaken()]), 0.02 * 30),
    "load": (gc.OPA(**OPA, also=[Stalled()]), 0.02 * 100),
    "both": (gc.OPA(**OPA, also=[Shaken(), Stalled()]), 0.02 * 100 + 0.98 * 0.02 * 30),
    "misoperation": (
        gc.OPA(**OPA, unit_misoperation=0.02),
        0.02 * 0.98 * (30 + 40) + 0.02**2 * 100,
    ),
    "scheme": (gc.OPA(**OPA, schemes=scheme("generator 2", 0.98, if_out="1")), 0.02 * 30),
    "with a clock": (gc.Timed(outage=[1], ramp=1, also=[Shaken()]), 0.02 * 100),
}


@pytest.mark.parametrize("case", CASES)
def test_each_kind_matches_its_closed_form(case):
    model, exact = CASES[case]
    assert gc.enumerate_risk(two_units(), model).expected_shed_mw.low == pytest.approx(exact)
    for importance, cascades, widest in ((False, 30_000, 0.12), (True, 3000, 0.12)):
        run = gc.simulate(two_units(), model, cascades=cascades, importance=importance, workers=1)
        assert_holds(run.expected_shed(), exact, widest)


def test_two_workers_give_the_same_and_the_trips_are_recorded_replayed_and_mapped(tmp_path, cli):
    model, _ = CASES["both"]
    run, other = (
        gc.simulate(two_units(), model, cascades=400, importance=True, **running)
        for running in ({"workers": 2, "out": tmp_path}, {"workers": 1})
    )
    assert_same_tables(run, other)
    pd.testing.assert_frame_equal(gc.open_run(tmp_path).drops, other.drops)
    rows = run.drops.drop_duplicates("kind").set_index("kind")
    assert rows.loc["unit", ["stage", "number", "cause", "mw"]].tolist() == [1, 2, "shaken", 60]
    assert rows.loc["load", ["number", "cause", "mw"]].tolist() == [2, "stalled", 100]
    assert set(run.outages.cause) == {"initiating"} and set(run.cascades.lines_out) == {1}
    assert run.replay(rows.cascade["unit"]).matches_log
    told = cli("replay", tmp_path, rows.cascade["load"]).out
    assert "the load at bus 2 trips at 100.0 MW: stalled (probability 0.02)" in told
    assert '"cause":"stalled"' in gc.report.write_report(run).read_text("utf-8")
    assert (
        cli("export", tmp_path, "--csv", tmp_path / "csv", "--json")
        .json["files"][-1]
        .endswith("drops.csv")
    )


@pytest.mark.parametrize("keys", [{"gamma": 1.01}, {"rates": {1: 1}, "outage": None}])
def test_a_pilot_run_copes_with_them(keys):
    model = gc.OPA(**OPA | keys, also=[Shaken(), Stalled()], pilot_stages=300)
    run = gc.simulate(two_units(), model, cascades=1500, importance=True, workers=1)
    assert_holds(run.expected_shed(), CASES["both"][1], 0.3)


def test_assess_follows_them():
    run = assessed(two_units(), 10, rates={1: 1}, p=0.1, also=[Stalled(0.2)])
    model = gc.Planning(rates={1: 1}, p=0.1, also=[Stalled(0.2)])
    assert_holds(run.per_year().shed_mw, gc.enumerate_risk(two_units(), model).expected_shed_mw.low)
    assert "lost as units or loads trip" in run.risk_by("course").index


def test_the_state_shows_outputs_loads_and_the_imbalance_that_a_split_left():
    seen = []

    class Watcher:
        def load_trip_probability(self, state):
            seen.append(state)
            return np.zeros(2)

    gc.simulate(two_units(), gc.Timed(outage=[1, 2], also=[Watcher()]), cascades=1, workers=1)
    state = seen[-1]
    assert state.imbalance_mw[state.bus_island].tolist() == pytest.approx([40, -40])
    assert state.generation_mw.tolist() == state.served_mw.tolist() == pytest.approx([0, 60])


def test_a_scheme_acts_before_the_relay_and_compare_shows_its_worth(tmp_path):
    """With one line out the other overloads, unless bus 3 is dropped."""
    file = saved(tmp_path, "name,if_out,if_overloaded,trip,fails\nguard,1,2,load 3,10%\n")
    grid, model = radial_grid(rating_mw=110), gc.Timed(outage=[1], ramp=1)
    bounds = gc.enumerate_risk(grid, gc.Timed(outage=[1], ramp=1, schemes=file), [1])
    assert bounds.expected_shed_mw.low == pytest.approx(0.9 * 40 + 0.1 * 140)
    assert bounds.sequences[1][0].drops == [[], ["the load at bus 3"]]
    found = gc.compare(grid, model, {"guard": {"schemes": file}}, cascades=2000, workers=1)
    assert_holds(found.expected_shed_mw["guard"], -90, 0.03)


def test_a_scheme_that_names_a_bus_says_that_it_trips_only_its_load():
    model = gc.OPA(**OPA, schemes=scheme("bus 2", 0, if_out="1"))
    with pytest.warns(gc.Note, match="only the load at bus 2"):
        assert gc.simulate(two_units(), model, cascades=1, workers=1).cascades.shed_mw[0] == 100


def test_a_scheme_trips_all_its_targets_or_none_and_is_called_once():
    model = gc.OPA(**OPA, schemes=scheme("generator 2; 2", 0.25, if_out="1"), also=[Shaken(0.5)])
    sequences = gc.enumerate_risk(two_units(), model, [0]).sequences[0]
    found = {round(s.shed_mw): s.probability for s in sequences}
    assert found == pytest.approx({100: 0.75, 30: 0.125, 0: 0.125})


def test_a_wrong_answer_and_returning_load_are_refused():
    class Wrong:
        def unit_trip_probability(self, state):
            return np.zeros(5)

    with pytest.raises(gc.InputError, match="one value for every unit"):
        gc.simulate(two_units(), gc.OPA(**OPA, also=[Wrong()]), cascades=1, workers=1)
    with pytest.raises(gc.InputError, match="load_returns"):
        gc.simulate(two_units(), gc.OPA(load_returns=True, also=[Stalled()]), workers=1)
