"""Bus ties, star points and substations in a yearly study, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import assert_holds, assessed, tables

import gridcascade as gc
from gridcascade.models.on_grid import on_grid
from gridcascade.stats.parts import parts_of


def yard(ties=1):
    """One line feeds the substation Yard. It has 60 MW at bus 2, and 40 MW behind its ties."""
    case = tables([0, 60, 40], [(1, 100, 500)], [(1, 2, 0.1, 500), *[(2, 3, 0.001, 500)] * ties])
    case["bus"][:, 9] = 138
    return replace(gc.load_grid(case), substation=["Plant", "Yard", "Yard"])


def classes(**per_year):
    return pd.DataFrame({"kind": list(per_year), "per_year": per_year.values(), "repair_h": 0})


def station(bus, layout):
    return [{"bus": bus, "layout": layout, "per_year": 0, "repair_h": 0}]


def modes(grid, **keys):
    return on_grid(grid, gc.Planning(**{"equipment": "detailed"} | keys)).failures.modes


RATES = classes(line=1, tie=0.1)
CASES = {
    "taken for a line": ({"equipment": "basic"}, 100 + 40),
    "the user's class": ({}, 100 + 0.1 * 40),
    "the typical class": ({"rates": classes(line=1)}, 100 + 0.003 * 40),
    "its own row": ({"rates": [RATES, (2, 0.5, 0)]}, 100 + 0.5 * 40),
    "a single bus": ({"stations": station(2, "single"), "stuck_breaker": 0.2}, 104 + 0.2 * 100),
    "a double bus": ({"stations": station(2, "double"), "stuck_breaker": 0.2}, 104 + 0.2 * 100),
    "only a tie at the bus": ({"stations": station(3, "single"), "stuck_breaker": 0.2}, 104),
}


@pytest.mark.parametrize("case", CASES)
def test_the_mw_a_year_with_a_tie_match_the_closed_form(case):
    keys, exact = CASES[case]
    model = gc.Planning(**{"rates": RATES, "equipment": "detailed", "p": 0} | keys)
    per_cascade = gc.enumerate_risk(yard(), model).expected_shed_mw.low
    assert per_cascade * on_grid(yard(), model).events_per_year == pytest.approx(exact, rel=1e-5)


def test_a_typical_tie_fails_once_in_333_years_for_10_hours():
    (tie,) = (mode for mode in modes(yard(), rates="typical") if mode.kind == "tie")
    assert (tie.event.branches, tie.per_year, tie.repair_h) == ((1,), 0.003, 10)


def test_storms_and_towers_leave_ties_alone():
    storm = {"name": "gale", "per_year": 2, "duration_h": 10, "factor": 200, "area": 1}
    keys = {"rates": RATES, "common_mode": 0.5, "storms": [storm]}
    kinds = [mode.kind for mode in modes(yard(ties=2), **keys)]
    assert kinds == ["line", "tie", "tie", "storm"]
    kinds = [mode.kind for mode in modes(yard(ties=2), equipment="basic", **keys)]
    assert kinds == ["line"] * 3 + ["tower"] + ["storm"] * 3


@pytest.mark.parametrize(("equipment", "buses"), [("basic", {0, 1, 2}), ("detailed", {0, 2})])
def test_a_star_point_has_no_bus_faults_or_stuck_breakers(equipment, buses):
    grid = replace(yard(), substation=(), is_fictitious=[False, True, False])
    found = modes(grid, rates=RATES, stations="typical", stuck_breaker=0.1, equipment=equipment)
    for kind in ("bus fault", "stuck breaker"):
        assert {mode.event.buses[0] for mode in found if mode.kind == kind} == buses


def test_assess_counts_the_ties_and_ranks_kinds_and_substations():
    run = assessed(yard(), rates=RATES, p=0)
    assert any("has 1 bus tie, such as branch 2" in note for note in run.notes)
    assert run.risk_by("kind").shed_mw_per_year.to_dict() == pytest.approx({"line": 100, "tie": 4})
    assert_holds(run.per_year().shed_mw, 104)
    found = run.risk_by("substation")
    assert found.shed_mw_per_year.to_dict() == pytest.approx({"Plant": 0, "Yard": 104})
    assert found.eens_mwh.sum() == pytest.approx(run.risk_by("bus").eens_mwh.sum())
    assert found.buses.to_dict() == {"Plant": 1, "Yard": 2}


def without_cross_products(folder):
    for path in (folder / "buses").iterdir():
        part = pq.read_table(path)
        squares = {b"squares": part.schema.metadata[b"squares"]}
        pq.write_table(part.replace_schema_metadata(squares), path)
    return gc.open_run(folder)


@pytest.mark.parametrize("way", ["run", "assess"])
def test_a_substation_with_all_the_load_has_the_interval_of_the_whole_shed(way, tmp_path):
    keys = {"rates": {1: (1, 900), 2: (3, 900)}, "profile": {"load": np.linspace(0.1, 1, 99)}}
    if way == "run":
        run = gc.simulate(yard(), gc.Planning(**keys), cascades=60, out=tmp_path, workers=1)
    else:
        run = assessed(yard(), out=tmp_path, **keys)
    size = run.assessment["round_size"] if run.assessment else 1
    rounds = (run.cascades.weight * run.cascades.shed_mw).to_numpy().reshape(-1, size).sum(axis=1)
    whole = parts_of(rounds.sum(keepdims=True), np.array([rounds @ rounds]), run.finished, size)
    expected = run.per_year().events.value * np.ravel(whole[:3])
    columns = ["shed_mw_per_year", "low", "high"]
    assert run.risk_by("substation").loc["Yard", columns].tolist() == pytest.approx(expected)

    value, low, high = without_cross_products(tmp_path).risk_by("substation").loc["Yard", columns]
    assert value == pytest.approx(expected[0]) and low < expected[1] < expected[2] < high


def test_screen_takes_out_each_substation_with_all_its_buses():
    found = gc.screen(yard(), gc.Planning(), outages="substations", workers=1)
    assert found.set_index("contingency").shed_mw.to_dict() == pytest.approx(
        {"substation Plant": 100, "substation Yard": 100}
    )
    assert found.name.tolist() == ["bus 1", "bus 2; bus 3"]
