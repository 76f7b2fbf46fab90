"""One AC power flow, against closed forms and pandapower."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import as_matpower, matpower, saved, small_grid, tables, with_links
from two_buses import two_buses, voltage_pu, with_ac_data

import gridcascade as gc
from gridcascade.analyses.ac import continuation, power_flow


def test_one_line_out_lowers_the_voltage(tmp_path, cli):
    case = saved(tmp_path, as_matpower(two_buses(80)), "two.m")
    found = cli("flow", case, "--ac", "--outage=1", "--json").json
    assert found["converged"] and found["collapse_shed_mw"] is None
    assert found["voltage_pu"] == pytest.approx([1, 0.894427], abs=1e-6)
    assert found["flow_mw"] == pytest.approx([0, 80])
    assert found["flow_mva"] == pytest.approx([0, 80 / voltage_pu(80)])
    assert "Outside their limits: 1 bus" in cli("flow", case, "--ac", "--outage=1").out


def test_a_collapse_is_a_result_and_no_error(tmp_path, cli):
    case = saved(tmp_path, as_matpower(two_buses(150)), "two.m")
    found = cli("flow", case, "--ac", "--outage=1", "--json").json
    assert not found["converged"] and found["voltage_pu"] == [None, None]
    assert found["collapse_shed_mw"] == pytest.approx(50, abs=0.1)
    assert "Voltage collapse" in cli("flow", case, "--ac", "--outage=1").out


@pytest.mark.parametrize("load_mw", [99.9, 100.1, 130, 900])
def test_the_nose_is_where_the_closed_form_has_it(load_mw):
    found = gc.ac_flow(two_buses(load_mw), [1])
    assert found.converged == (load_mw < 100)
    assert (found.collapse_shed_mw or 0) == pytest.approx(max(load_mw - 100, 0), 0.003, 0.02)


def test_the_only_generator_keeps_its_reactive_limit():
    """It gives Q = sin²δ / x for P = sin δ cos δ / x, so 20 Mvar carry 60 MW."""
    found = gc.ac_flow(two_buses(80, most_mvar=20), [1])
    assert found.collapse_shed_mw == pytest.approx(20, abs=0.05)


def test_a_generator_at_its_limit_lets_its_voltage_go():
    case = with_ac_data(tables([0, 80], [(1, 80, 99), (2, 0, 0)], [(1, 2, 0.5, 0)]))
    assert gc.ac_flow(case).voltage_pu[1] == pytest.approx(1)
    case["gen"][1, 3] = 5
    assert gc.ac_flow(case).voltage_pu[1] == pytest.approx(voltage_pu(80, load_mvar=-5))


def test_each_island_is_solved_or_dead_or_collapsed():
    lines = [(1, 2, 0.5, 0), (3, 4, 0.5, 0), (2, 3, 0.1, 0), (4, 5, 0.1, 0)]
    case = with_ac_data(tables([0, 80, 0, 120, 7], [(1, 80, 999), (3, 127, 999)], lines))
    found = gc.ac_flow(case, [3, 4])
    assert found.voltage_pu[:2] == pytest.approx([1, voltage_pu(80)])
    assert np.isnan(found.voltage_pu[2:]).all()
    assert found.collapse_shed_mw == pytest.approx(20, abs=0.05)
    assert gc.ac_flow(case, ["generator 1", "generator 2"]).converged


def test_a_dc_link_brings_its_power_until_it_is_lost():
    grid = with_links(gc.load_grid(two_buses(90, lines=1)), (1, 2, 32, 30))
    assert gc.ac_flow(grid).voltage_pu[1] == pytest.approx(voltage_pu(60))
    assert gc.ac_flow(grid, ["link DC1"]).voltage_pu[1] == pytest.approx(voltage_pu(90))


def test_a_branch_without_impedance_ties_its_buses():
    case = with_ac_data(tables([0, 0, 80], [(1, 80, 99)], [(1, 2, 0.5, 0), (2, 3, 0, 0)]))
    assert gc.ac_flow(case).voltage_pu[1:] == pytest.approx(voltage_pu(80), abs=1e-5)


def test_a_solution_that_a_leap_misses_is_reached_in_steps(monkeypatch):
    """With three iterations, Newton's method cannot reach 0.76 pu from 1 pu at once."""
    from gridcascade.analyses.ac.flow import _file_case

    (island,) = _file_case(gc.load_grid(two_buses(95, lines=1)), []).islands()
    start = np.ones(2, dtype=complex)
    monkeypatch.setattr(power_flow, "_ITERATIONS", 3)
    assert continuation._from_dc_angles(island, start) is None
    assert abs(continuation.approach(island, start)[1]) == pytest.approx(voltage_pu(95), abs=1e-6)


def test_bus_162_of_the_500_bus_grid_collapses_and_bus_407_sags():
    grid = gc.load_grid(matpower("case_ACTIVSg500"))
    assert not gc.ac_flow(grid, ["bus 162"]).converged
    ranked = gc.screen(grid, gc.Planning(), outages=[["bus 162"], ["bus 407"]], ac=True, workers=1)
    assert ranked.ac_verdict.tolist() == ["collapse", "voltage"] and ranked.ac_only.all()
    assert ranked.min_voltage_pu[1] == pytest.approx(0.895, abs=0.003)


def test_an_added_branch_and_generator_and_load_get_ac_data():
    case = two_buses(60, load_mvar=15, lines=1)
    case["branch"][0, [2, 4]] = 0.05, 0.1
    projects = [
        {"project": "a", "change": "add branch", "element": "1-2", "like": "1"},
        {"project": "a", "change": "add branch", "element": "1-2", "x_pu": 0.25, "rating_mw": 99},
        {"project": "a", "change": "add unit", "element": "2", "mw": 30},
        {"project": "a", "change": "add load", "element": "2", "mw": 20},
    ]
    by_hand = with_ac_data(
        tables([0, 80], [(1, 60, 999), (2, 0, 30)], [(1, 2, x, 0) for x in (0.5, 0.5, 0.25)])
    )
    by_hand["bus"][1, 3], by_hand["gen"][1, 3:5] = 20, (9.9, -9.9)
    by_hand["branch"][:, [2, 4]] = by_hand["branch"][:, [3]] * [0.1, 0.2]
    built = gc.ac_flow(gc.with_projects(gc.load_grid(case), projects))
    assert built.flow_mva == pytest.approx(gc.ac_flow(by_hand).flow_mva)
    assert built.voltage_pu[1] < 1


def test_a_grid_without_ac_data_is_refused():
    with pytest.raises(gc.InputError, match="has no AC data"):
        gc.ac_flow(small_grid())


def test_faulty_ac_data_stop_only_the_ac_flow():
    case = two_buses(80, load_mvar=np.nan)
    assert gc.dc_flow(gc.load_grid(case)) == pytest.approx([40, 40])
    with pytest.raises(gc.InputError, match="bus 2: its reactive load"):
        gc.ac_flow(case)


def test_ac_data_change_no_hash():
    grid = gc.load_grid(two_buses(80, load_mvar=5))
    bare = replace(grid, demand_mvar=(), setpoint_pu=())
    assert grid.hash == bare.hash and not grid.differences(bare)


def test_without_the_extra_each_command_says_how_to_install_it(tmp_path, cli, monkeypatch):
    gc.simulate("rts79", gc.Timed(), cascades=1, workers=1, out=tmp_path / "run")
    monkeypatch.setitem(sys.modules, "lightsim2grid", None)
    for words in (
        ["flow", "rts79", "--ac"],
        ["screen", "rts79", "--ac"],
        ["ac-check", tmp_path / "run"],
        ["replay", tmp_path / "run", 0, "--save-case", tmp_path / "a.m"],
    ):
        refusal = cli(*words)
        assert refusal.code == 2 and 'pip install ".[ac]"' in refusal.err
