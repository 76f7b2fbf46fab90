"""PyPSA's networks, against its own `lpf`."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import shared

import gridcascade as gc
from gridcascade.analyses.assessment import planning_for
from gridcascade.models.on_grid import on_grid
from gridcascade.models.reliability.hours import hours_of

pytestmark = pytest.mark.filterwarnings("ignore")


def built(seed=0):
    """With a line type, parallel circuits, a tap, a phase shift, a link, storage and gas."""
    import pypsa

    random = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2021-01-01", periods=3, freq="4h"))
    n.snapshot_weightings.loc[:, :] = np.array([[1.0], [2], [5]])
    n.add("Bus", ["a", "b", "c"], v_nom=380, x=[7, 8, 9], y=50)
    n.add("Bus", ["7", "e"], v_nom=220, x=[8, 9], y=51)
    n.add("Bus", "gas", carrier="gas")
    kind = "Al/St 240/40 4-bundle 380.0"
    n.add(
        "Line",
        "1",
        bus0="a",
        bus1="b",
        type=kind,
        length=90,
        num_parallel=2,
        s_nom=900,
        s_max_pu=0.7,
    )
    for name, ends in {"bc": "bc", "ac": "ac", "low": "7e"}.items():
        n.add("Line", name, bus0=ends[0], bus1=ends[1], x=random.uniform(5, 30), s_nom=500)
    n.add("Line", "off", bus0="a", bus1="c", x=3, s_nom=500, active=False)
    n.add("Transformer", "tap", bus0="b", bus1="7", x=0.1, s_nom=400, tap_ratio=1.05)
    n.add("Transformer", "shift", bus0="c", bus1="e", x=0.12, s_nom=300, phase_shift=2)
    n.add(
        "Generator",
        "wind",
        bus="b",
        p_nom=200,
        p_set=80,
        p_max_pu=pd.Series([0.5, 0.1, 1], n.snapshots),
    )
    n.add("Generator", "coal", bus="a", p_nom=900, p_set=50, marginal_cost=30, control="Slack")
    n.add("Generator", "well", bus="gas", p_nom=5000, p_set=0)
    n.add("StorageUnit", "dam", bus="c", p_nom=40, p_set=10)
    n.add("Link", "hvdc", bus0="a", bus1="e", p_nom=100, p_min_pu=-1, p_set=30, efficiency=0.95)
    n.add("Link", "turbine", bus0="gas", bus1="7", p_nom=100, efficiency=0.4, p_set=0)
    n.add("Load", "town", bus="e", p_set=pd.Series(random.uniform(100, 300, 3), n.snapshots))
    n.add("Load", "works", bus="7", p_set=70)
    return n


def assert_flows_of(n, grid):
    n.lpf(n.snapshots[0])
    flows = [
        n.lines_t.p0.iloc[0].reindex(n.lines.index),
        n.transformers_t.p0.iloc[0].reindex(n.transformers.index),
    ]
    np.testing.assert_allclose(gc.dc_flow(grid), np.nan_to_num(np.concatenate(flows)), atol=1e-6)


def test_flows_agree_from_a_network_a_netcdf_file_and_a_csv_folder(tmp_path):
    n = built()
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "folder")
    for source in (tmp_path / "n.nc", tmp_path / "folder", built()):
        assert_flows_of(n, gc.load_grid(source))


def test_ratings_names_costs_and_the_profile_with_its_weights():
    n = built()
    grid = gc.load_grid(n)
    assert grid.bus_id.tolist() == [8, 9, 10, 7, 11] and grid.branch_name[0] == "line 1"
    assert (grid.rating_mw[0], grid.rating_b_mw[0], grid.branch_km[0]) == pytest.approx(
        (630, 900, 90)
    )
    assert dict(zip(grid.unit_name, grid.capacity_mw, strict=True)) == {
        "wind": 200,
        "coal": 900,
        "dam": 40,
        "turbine": 40,
    }
    assert grid.cost_polynomial[:, 1].tolist() == [0, 30, 31, 31] and grid.longitude[0] == 7
    notes = " ".join(grid.notes)
    assert "storage units" in notes and "1, of 40.0 MW" in notes and "1, of 5,000.0 MW" in notes
    settled = on_grid(grid, planning_for(grid, {}))
    assert settled.model.links == "dispatch"
    np.testing.assert_allclose(settled.hours.probability, [1 / 8, 2 / 8, 5 / 8])
    np.testing.assert_allclose(settled.hours.total_demand_mw, 70 + n.loads_t.p_set.town)
    np.testing.assert_allclose(settled.hours.ceiling_mw(np.arange(3))[:, 0], [100, 20, 200])


def test_a_solved_network_has_its_optimised_capacities():
    n = built()
    n.generators.loc["coal", ["p_nom_extendable", "p_nom_opt"]] = True, 1234.0
    n.lines.loc["bc", ["s_nom_extendable", "s_nom_opt"]] = True, 777.0
    n.add("Generator", "shed", bus="e", p_nom=1e6, carrier="load", marginal_cost=1e4)
    grid = gc.load_grid(n)
    assert grid.capacity_mw.tolist() == [200, 1234, 40, 40] and grid.rating_mw[1] == 777


@pytest.mark.parametrize(
    ("kind", "given", "told"),
    [
        ("Link", {"bus2": "c", "efficiency2": 0.2}, "moves them apart: new"),
        ("Link", {"marginal_cost": 100}, "marginal_cost is not read: new"),
        ("Link", {"p_max_pu": [1, 0.1, 1]}, "taken at their means"),
        ("Link", {"p_nom_extendable": True}, "not solved"),
        ("Process", {}, "carry nothing unless links=dispatch: new"),
        ("Line", {"s_nom": 200, "s_max_pu": 0}, "taken as no limit"),
        ("Generator", {"e_sum_max": 100}, "e_sum_max is not read: new"),
        ("Generator", {"p_max_pu": [0, 1, 1]}, "profile=case: wind, new"),
    ],
)
def test_what_the_grid_does_not_hold_gets_a_note(plain, kind, given, told):
    n = plain.copy()
    if kind == "Process" and not hasattr(n, "processes"):
        pytest.skip("this PyPSA has no such component")
    ends = {"bus": "a"} if kind == "Generator" else {"bus0": "a", "bus1": "b"}
    size = {"x": 5} if kind == "Line" else {"p_nom": 60}
    n.add(kind, "new", **ends, **size, **given)
    assert told in " ".join(gc.load_grid(n).notes)
    assert told not in " ".join(gc.load_grid(plain).notes)


@pytest.fixture(scope="module")
def plain():
    return built()


def test_a_wired_bus_of_any_carrier_a_shedding_unit_by_name_and_a_low_first_snapshot(plain):
    n = plain.copy()
    n.buses.loc["e", "carrier"] = "AC offshore"
    n.add("Generator", "e load shedding", bus="e", p_nom=1e6, marginal_cost=1e4)
    n.loads.loc["works", "p_set"] = 1
    n.loads_t.p_set["town"] = [14.0, 159, 200]
    grid = gc.load_grid(n)
    assert (grid.n_buses, grid.n_branches, grid.n_units) == (5, 7, 4)
    hours = on_grid(grid, planning_for(grid, {})).hours
    np.testing.assert_allclose(hours.total_demand_mw, [15, 160, 201])


def test_scigrid():
    import pypsa

    grid = gc.load_grid(shared("scigrid-de.nc"))
    assert (grid.n_buses, grid.n_branches, len(grid.profile_values)) == (585, 852 + 96, 24)
    assert_flows_of(pypsa.Network(shared("scigrid-de.nc")), grid)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("n.nc", "pypsa", "pypsa"), ("n.uct", "pypowsybl", "cgmes")]
)
def test_without_the_extra_a_format_gets_the_command(tmp_path, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_text("x")
    with pytest.raises(gc.InputError, match=rf'pip install "\.\[{extra}\]"'):
        gc.load_grid(tmp_path / name)


def test_a_damaged_file_and_pslfs_format_get_their_remedies(tmp_path):
    for name, remedy in {"n.nc": "export it again", "n.epc": "save it as PSS/E"}.items():
        (tmp_path / name).write_text("x")
        with pytest.raises(gc.InputError, match=remedy):
            gc.load_grid(tmp_path / name)


def triangle(load_mw=(300, 310, 320)):
    """A 500 MW generator at A, and a load at C."""
    import pypsa

    n = pypsa.Network()
    n.set_snapshots(range(len(load_mw)))
    n.add("Bus", ["A", "B", "C", "gas", "heat"], carrier=["AC"] * 3 + ["gas", "heat"], v_nom=380)
    n.add("Line", ["0", "1", "2"], bus0=list("ABA"), bus1=list("BCC"), x=10, s_nom=500)
    n.add("Generator", "G", bus="A", p_nom=500, marginal_cost=50)
    n.add("Load", "L", bus="C", p_set=pd.Series(load_mw, dtype=float))
    return n


def year_of(n):
    return hours_of(gc.load_grid(n), "case")


def test_one_set_point_leaves_the_solved_dispatch_of_the_others():
    n = triangle([450])
    n.add("Link", ["set", "free"], bus0="A", bus1=["B", "C"], p_nom=300, p_set=[30, np.nan])
    n.add("Generator", "wind", bus="B", p_nom=50, p_set=20)
    n.links_t.p0 = pd.DataFrame({"set": [30.0], "free": [285.0]})
    n.generators_t.p = pd.DataFrame({"G": [430.0], "wind": [20.0]})
    grid = gc.load_grid(n)
    assert grid.link_sent_mw.tolist() == [30, 285] and grid.output_mw.tolist() == [430, 20]
    assert not any("differs" in text for text in grid.notes)
    n.generators.loc["wind", "p_set"] = 0.0
    grid = gc.load_grid(n)
    assert grid.output_mw[1] == 0 and any("differs from the solved" in t for t in grid.notes)


def test_a_series_of_set_points_limits_a_generator_in_a_year():
    n = triangle([550, 540, 530, 520])
    n.add("Generator", "wind", bus="B", p_nom=100, p_set=pd.Series([80, 60, 10, np.nan]))
    assert year_of(n).total_capacity_mw.tolist() == [580, 560, 510, 600]


@pytest.mark.parametrize(
    ("kind", "given", "dispatch"),
    [
        ("Generator", {"bus": "C", "p_min_pu": -1, "p_max_pu": 0}, [-10, -100, -150]),
        ("Generator", {"bus": "C", "sign": -1}, [10, 100, 150]),
        ("Link", {"bus0": "C", "bus1": "heat", "efficiency": 3}, [10, 100, 150]),
        (
            "Link",
            {"bus0": "heat", "bus1": "C", "efficiency": 1 / 3, "p_min_pu": -1, "p_max_pu": 0},
            [-30, -300, -450],
        ),
        ("Link", {"bus0": "gas", "bus1": "heat", "bus2": "C", "efficiency2": -0.5}, [20, 200, 300]),
    ],
)
def test_what_only_draws_power_is_load_in_the_case_and_in_the_year(kind, given, dispatch):
    n = triangle()
    n.add(kind, "sink", p_nom=600, **given)
    assert "neither a p_set nor a solved dispatch, are left out: 1" in gc.load_grid(n).notes[0]
    n.components[kind].dynamic["p0" if kind == "Link" else "p"] = pd.DataFrame({"sink": dispatch})
    assert gc.load_grid(n).demand_mw.sum() == pytest.approx(310)
    assert year_of(n).total_demand_mw == pytest.approx([310, 410, 470])


def test_a_link_generates_at_its_further_port():
    n = triangle([550])
    n.add("Link", "chp", bus0="gas", bus1="heat", bus2="C", efficiency2=0.3, p_nom=200)
    assert gc.load_grid(n).capacity_mw.tolist() == [500, 60] and gc.least_shed(n).shed_mw == 0


def test_a_number_that_is_also_a_name_is_told_apart():
    n = triangle([100])
    n.add("Generator", "1", bus="B", p_nom=5)
    n.add("Bus", "Bus 2")
    grid = gc.load_grid(n)
    for element, told in {
        "1": "named 'line 0'; for the one named 'line 1', write `line 1`",
        "generator 1": "named 'G'; for the one named '1', write `generator 2`",
        "bus 2": "named 'B'; for the one named 'Bus 2', write `bus 4`",
    }.items():
        with pytest.warns(gc.Note, match=told):
            gc.dc_flow(grid, [element])
    with warnings.catch_warnings(action="error", category=gc.Note):
        gc.dc_flow(grid, ["3", "line 1", "generator 2"])


def test_a_branch_without_a_size_is_told_as_what_it_becomes():
    n = triangle([100])
    n.add("Line", "unrated", bus0="A", bus1="B", x=1)
    n.add("Transformer", "sizeless", bus0="A", bus1="B", x=0.1)
    grid = gc.load_grid(n)
    line, transformer = grid.notes
    assert grid.in_service[3] and np.isinf(grid.rating_mw[3]) and not grid.in_service[4]
    assert "taken as no limit" in line and line.endswith(": unrated")
    assert "these are open" in transformer and transformer.endswith(": sizeless")


def test_weights_in_the_objective_a_varying_minimum_and_global_constraints_get_notes():
    n = triangle()
    assert gc.load_grid(n).notes == ()
    n.snapshot_weightings["objective"] = [1.0, 10, 100]
    n.generators_t.p_min_pu["G"] = [0.1, 0.5, 0.2]
    n.add("GlobalConstraint", "carbon", sense="<=", constant=1)
    weights, constraints, minimum = gc.load_grid(n).notes
    assert "objective" in weights and constraints.endswith("carbon") and "p_min_pu" in minimum


def test_a_store_that_only_charges_is_no_load():
    n = triangle()
    n.add("Store", "battery", bus="B", e_nom=90)
    n.stores_t.p["battery"] = [-10.0, -30, -20]
    grid = gc.load_grid(n)
    assert (grid.output_mw[1], grid.capacity_mw[1]) == (-10, 30)
    assert year_of(n).total_demand_mw.tolist() == [300, 310, 320]
