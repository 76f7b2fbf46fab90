"""The file's costs, and Pmin."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from helpers import (
    as_matpower,
    matpower,
    pglib,
    saved,
    small_tables,
    tables,
)

import gridcascade as gc


@pytest.mark.parametrize(
    ("path", "keys", "cost_per_h"),
    [
        (matpower("case118"), {}, 125_947.88),
        (matpower("case30pwl"), {}, 5_732.80),
        (matpower("case_ACTIVSg200"), {}, 27_479.64),
        (matpower("case_ACTIVSg2000"), {}, 1_201_320.78),
        (pglib("case300_ieee"), {}, 517_585.53),
        (pglib("case57_ieee"), {}, 34_772.95),
        (pglib("case57_ieee"), {"security": "n-1"}, 37_492.66),
        (pglib("case57_ieee"), {"security": "n-1", "solver": "reference"}, 37_492.66),
        (matpower("case118"), {"tie_break": "centre"}, 125_947.88),
    ],
)
def test_base_costs_are_those_of_matpower(path, keys, cost_per_h):
    found = gc.least_shed(path, costs="file", **keys)
    assert found.cost_per_h == pytest.approx(cost_per_h, rel=2e-4) and not found.shed_mw


def test_costs_of_a_pandapower_net_give_its_own_optimum(tmp_path):
    net = pp.networks.case30()
    net.poly_cost = net.poly_cost.iloc[:-1]
    pp.create_pwl_cost(net, 4, "gen", [[0, 10, 2.0], [10, 40, 3.5]])
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    pp.to_json(net, tmp_path / "net.json")
    pp.rundcopp(net)
    found = gc.least_shed(tmp_path / "net.json", costs="file")
    assert found.cost_per_h == pytest.approx(net.res_cost, rel=1e-4)
    assert np.isfinite(gc.load_grid(tmp_path / "net.json").bus_x).all()


def test_pmin_binds_before_the_event_and_the_dearest_stop_if_it_must():
    case = tables([0, 60, 40], [(1, 0, 100), (1, 0, 80)], [(1, 2, 0.1, 0), (2, 3, 0.1, 500)])
    case["gen"][:, 9] = 35, 30
    grid = gc.load_grid(case | {"gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 7]]})
    assert gc.least_shed(grid, costs="file").generation_mw == pytest.approx([70, 30])
    assert gc.least_shed(grid, costs="file", commitment="all").generation_mw == pytest.approx(
        [100, 0]
    )
    assert gc.least_shed(grid, [2], costs="file").generation_mw == pytest.approx([60, 0])
    light = gc.least_shed(grid, costs="file", loading=0.5)
    assert light.generation_mw == pytest.approx([50, 0]) and light.cost_per_h == pytest.approx(500)


def test_a_unit_with_pmin_below_zero_draws_when_that_pays():
    case = tables([0, 20], [(1, 0, 100), (2, 0, 50)], [(1, 2, 0.1, 45)])
    case["gen"][1, 9] = -30
    grid = gc.load_grid(case | {"gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 50, 0]]})
    assert gc.least_shed(grid, costs="file").generation_mw == pytest.approx([45, -25])


@pytest.mark.parametrize(
    ("gencost", "message"),
    [
        (None, "has no cost data"),
        ([[2, 0, 0, 2, 9, 0]], "no cost data.*have no row in it: generator 2"),
        ([[2, 0, 0, 2, 9, 0], [1, 0, 0, 2, 30, 900, 10, 0]], "generator 2.*goes back in MW"),
    ],
)
def test_costs_that_cannot_be_used_get_one_message(gencost, message):
    with pytest.raises(gc.InputError, match=message):
        gc.least_shed(small_tables() | {"gencost": gencost}, costs="file")


def test_costs_that_a_file_changes_by_code_are_left_out(tmp_path):
    text = as_matpower(small_tables()) + "mpc.gencost = [2 0 0 2 9 0; 2 0 0 2 8 0];\n"
    assert gc.load_grid(saved(tmp_path, text, "a.m")).has_costs
    grid = gc.load_grid(saved(tmp_path, text + "mpc.gencost(:, 5) = 3;", "b.m"))
    assert not grid.has_costs and "gencost is left out" in grid.notes[-1]


def two_buses(units, gencost, rating=500):
    """100 MW at bus 2, behind two lines. Units are (bus, Pmax, Pmin)."""
    case = tables([0, 100], [(bus, 0, most) for bus, most, _ in units], [(1, 2, 0.1, rating)] * 2)
    case["gen"][:, 9] = [least for *_, least in units]
    return case | {"gencost": gencost}


def linear(*prices):
    return [[2, 0, 0, 2, price, 0] for price in prices]


@pytest.mark.parametrize("pmax", [100, 1000, 9999, 1e7, np.inf])
def test_a_quadratic_dispatch_does_not_depend_on_a_pmax_that_is_out_of_reach(pmax):
    case = two_buses([(1, pmax, 0), (2, pmax, 0)], [[2, 0, 0, 3, a, 10, 0] for a in (0.1, 0.3)])
    assert gc.least_shed(case, costs="file").cost_per_h == pytest.approx(1750, rel=5e-4)


@pytest.mark.parametrize("loading", [0.02, 0.1, 0.5, 0.8])
def test_a_light_load_is_dispatched_as_closely_as_the_cases_own(loading):
    case = two_buses([(1, 100, 0), (2, 100, 0)], [[2, 0, 0, 3, a, 0, 0] for a in (0.1, 0.3)])
    found = gc.least_shed(case, costs="file", loading=loading)
    assert found.cost_per_h == pytest.approx(750 * loading**2, rel=1e-3)


@pytest.mark.parametrize(
    ("case", "output_mw"),
    [
        (two_buses([(1, 70, 60), (2, 70, 60), (2, 45, 30)], linear(10, 20, 30)), [70, 0, 30]),
        (two_buses([(1, 200, 80), (2, 100, 0)], linear(10, 30), rating=30), [0, 100]),
        (
            two_buses([(1, 200, 80), *[(2, 20, 1)] * 9], linear(10, *range(30, 39)), rating=30),
            [0, 20, 20, 20, 20, 16, 1, 1, 1, 1],
        ),
    ],
)
def test_no_unit_runs_between_zero_and_its_pmin(case, output_mw):
    with pytest.warns(gc.Note, match="whose Pmin the grid cannot take are stopped: generator"):
        assert gc.least_shed(case, costs="file").generation_mw == pytest.approx(output_mw)


def test_a_unit_that_must_run_below_its_pmin_is_named():
    case = two_buses([(1, 200, 80), (2, 50, 0)], linear(10, 30), rating=30)
    with pytest.warns(gc.Note, match=r"run below it: generator 1 \(at bus 1\)$"):
        assert gc.least_shed(case, costs="file").generation_mw == pytest.approx([60, 40])


def test_a_repeated_point_is_no_fault():
    curve = [1, 0, 0, 4, 0, 0, 50, 500, 50, 500, 100, 2000]
    case = two_buses([(1, 100, 0), (2, 100, 0)], [curve, *linear(25)])
    assert gc.least_shed(case, costs="file").cost_per_h == pytest.approx(500 + 50 * 25)


@pytest.mark.parametrize(
    "curve",
    [
        [1, 0, 0, 3, 0, 0, 50, 1500, 100, 2000],
        [1, 0, 0, 4, 0, 0, 50, 1000, 50, 1400, 100, 2000],
        [2, 0, 0, 3, -0.1, 30, 0],
    ],
    ids=["falling price", "jump", "concave"],
)
def test_a_curve_that_is_not_convex_becomes_its_hull(curve):
    """Each hull is the straight line to 2,000 $/h at 100 MW."""
    case = two_buses([(1, 100, 0), (2, 100, 0)], [curve, *linear(25)])
    with pytest.warns(gc.Note, match="convex hull: generator 1"):
        assert gc.least_shed(case, costs="file", loading=0.4).cost_per_h == pytest.approx(800)
    assert gc.simulate(case, gc.Planning(), cascades=2, workers=1).complete


def test_units_without_a_curve_and_odd_minimums_are_told():
    case = two_buses([(1, 60, 70), (2, 100, 0)], linear(10, 30))
    grid = gc.load_grid(case)
    assert "a Pmin above Pmax is taken as Pmax" in grid.notes[0]
    with pytest.warns(gc.Note, match="without a cost curve are taken as free: generator 2"):
        gc.least_shed(replace(grid, cost_polynomial=[[0, 10], [np.nan] * 2]), costs="file")


def test_check_counts_a_pumping_unit_in_the_balance(cli, tmp_path):
    case = tables([0, 100], [(1, 150, 200), (2, -50, 50)], [(1, 2, 0.1, 110)] * 2)
    for pmin, is_balanced in ((-50, True), (-20, False)):
        case["gen"][1, 9] = pmin
        found = cli("check", saved(tmp_path, as_matpower(case), "pump.m"), "--json").json
        (balance,) = [each for each in found["findings"] if each["topic"] == "balance"]
        assert (balance["remedy"] is None) == is_balanced
