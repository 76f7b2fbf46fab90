"""The file's costs, and Pmin."""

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
        (
            [[2, 0, 0, 3, -0.1, 30, 0], [2, 0, 0, 3, 0, 9, 0]],
            r"generator 1 \(at bus 1\) is not convex",
        ),
        ([[2, 0, 0, 2, 9, 0], [1, 0, 0, 3, 0, 0, 30, 900, 70, 1000]], "generator 2.*not convex"),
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
