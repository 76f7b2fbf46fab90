import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridcascade as gc
from gridcascade.models.on_grid import on_grid


def assert_matches_rundcpp(net, grid):
    pp.rundcpp(net, numba=False)
    for name, flow in zip(grid.branch_name, gc.dc_flow(grid), strict=True):
        table, index, *side = name.split()
        if table != "xward":
            end = side[0] if side else "hv" if table == "trafo" else "from"
            theirs = np.nan_to_num(net[f"res_{table}"].at[int(index), f"p_{end}_mw"])
            assert flow == pytest.approx(-theirs if end in ("mv", "lv") else theirs, abs=1e-6), name


@pytest.mark.parametrize(
    "name", ["case118", "case300", "example_multivoltage", "create_cigre_network_mv"]
)
def test_named_networks_match_rundcpp(name):
    assert_matches_rundcpp(getattr(pn, name)(), gc.load_grid(name))


def awkward_net():
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in (
        (7, 110),
        (3, 110),
        (12, 110),
        (20, 20),
        (21, 10),
        (22, 20),
        (30, 110),
        (31, 110),
    ):
        pp.create_bus(net, kv, index=index, name=f"=bus {index}", in_service=index != 31)
    pp.create_ext_grid(net, 7)
    pp.create_ext_grid(net, 12, va_degree=-0.4)
    pp.create_switch(net, 3, 30, "b")
    for index, ends in (
        (9, (7, 3)),
        (2, (3, 12)),
        (5, (7, 12)),
        (6, (7, 30)),
        (8, (12, 30)),
        (1, (3, 31)),
    ):
        pp.create_line(
            net, *ends, 10 + index, "149-AL1/24-ST1A 110.0", index=index, in_service=index != 6
        )
    pp.create_switch(net, 12, 8, "l", closed=False)
    for bus in (3, 12):
        pp.create_transformer3w(net, bus, 20, 21, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_switch(net, 21, 1, "t3", closed=False)
    pp.create_transformer(net, 7, 22, "25 MVA 110/20 kV", index=4, tap_pos=-3)
    pp.create_switch(net, 20, 22, "b", closed=False)
    for bus, mw in ((30, 25), (20, 12), (21, 9), (22, 6), (31, 4)):
        pp.create_load(net, bus, mw, scaling=0.9)
    pp.create_load(net, 3, 50, in_service=False)
    pp.create_sgen(net, 22, 4, scaling=0.5)
    pp.create_sgen(net, 20, 7, in_service=False)
    pp.create_gen(net, 21, 3, max_p_mw=8)
    pp.create_dcline(net, 7, 3, 5, 2, 0.1, 1, 1)
    return net


def test_switches_three_windings_static_generators_and_statuses(tmp_path):
    net = awkward_net()
    pp.to_json(net, tmp_path / "net.json")
    grid = gc.load_grid(net)
    assert pp.to_json(net) == (tmp_path / "net.json").read_text(), "the user's net is left alone"
    assert_matches_rundcpp(net, grid)
    assert grid.branches.loc[1].tolist() == [
        "line 9",
        7,
        3,
        pytest.approx(3**0.5 * 110 * 0.47),
        True,
    ]
    assert grid.capacity_mw.tolist() == [np.inf, np.inf, 8, 2, 7]
    assert gc.least_shed(grid, ["trafo 4"]).shed_mw == pytest.approx(0.9 * 6 - 2)
    (tmp_path / "wide.JSON").write_text((tmp_path / "net.json").read_text(), encoding="utf-16")
    np.testing.assert_allclose(gc.dc_flow(gc.load_grid(tmp_path / "wide.JSON")), gc.dc_flow(grid))


def test_json_cannot_build_objects(tmp_path):
    document = json.loads(pp.to_json(awkward_net()))
    call = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "made")}
    bus = json.loads(document["_object"]["bus"]["_object"])
    bus["data"][0][bus["columns"].index("name")] = call
    document["_object"]["bus"]["_object"] = json.dumps(bus)
    document["_object"]["extra"] = call
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert gc.load_grid(tmp_path / "net.json").n_branches == 13
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [("length_km", np.nan, "line 5: length_km is NaN"), ("to_bus", 99, "line 5: to_bus is 99")],
)
def test_faults_name_their_element(column, value, message):
    net = awkward_net()
    net.line.loc[5, column] = value
    with pytest.raises(gc.InputError, match=message):
        gc.load_grid(net)


def test_damaged_json_gives_a_grid_or_a_clear_error(tmp_path):
    text, random = pp.to_json(awkward_net()), np.random.default_rng(0)
    (path := tmp_path / "net.json").write_text(text[:3000])
    with pytest.raises(gc.InputError, match=r"net\.json, line \d+"):
        gc.load_grid(path)
    digits = [at for at, character in enumerate(text[:9000]) if character.isdigit()]
    for at in random.choice(digits, 8):
        path.write_text(text[:at] + random.choice(["", "-", "77", "null"]) + text[at + 1 :])
        try:
            assert np.isfinite(gc.dc_flow(gc.load_grid(path))).all()
        except gc.InputError as error:
            assert "net.json" in str(error)


def test_cascades_start_from_the_nets_own_dispatch():
    grid = gc.load_grid("case39")
    outages = gc.simulate(grid, gc.Timed(outage=[3]), cascades=1, workers=1).outages
    assert outages.flow_mw[0] == pytest.approx(gc.dc_flow(grid)[2])


def test_what_differs_from_pandapower_is_told_and_a_switch_has_its_rating():
    net = pn.case9()
    pp.create_asymmetric_sgen(net, 4, p_a_mw=1)
    pp.create_switch(net, 3, 4, "b", z_ohm=5, in_ka=0.5)
    grid = gc.load_grid(net)
    assert any("asymmetric_sgen" in text for text in grid.notes)
    assert grid.rating_mw[-1] == pytest.approx(3**0.5 * 345 * 0.5)
    with pytest.warns(gc.Note, match="not by pandapower's index"):
        gc.least_shed(grid, outage=[5])


def two_buses():
    """100 MW behind two lines of 60 MW each."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300)
    for _ in range(2):
        current_ka = 60 / 110 / 3**0.5
        pp.create_line_from_parameters(
            net, 0, 1, 20, 0.01, 0.4, 0, current_ka, max_loading_percent=100
        )
    pp.create_load(net, 1, 100, controllable=True, min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, 0, "load", -1000)
    return net


@pytest.mark.parametrize("create", [pp.create_sgen, pp.create_gen])
@pytest.mark.parametrize(("controllable", "shed_mw"), [(False, 30), (True, 0)])
def test_a_unit_that_is_not_controllable_stays_as_in_rundcopp(create, controllable, shed_mw):
    net = two_buses()
    create(net, 1, 10, min_p_mw=0, max_p_mw=100, controllable=controllable)
    assert gc.least_shed(gc.load_grid(net), ["line 0"]).shed_mw == pytest.approx(shed_mw)
    net.line.loc[0, "in_service"] = False
    pp.rundcopp(net)
    assert 100 - net.res_load.p_mw[0] == pytest.approx(shed_mw, abs=1e-3)


def test_an_impedance_has_its_rating_and_a_negative_sgen_is_a_load():
    net = two_buses()
    pp.create_impedance(net, 0, 1, 0, 0.1, sn_mva=50)
    pp.create_sgen(net, 1, -7)
    grid = gc.load_grid(net)
    assert (grid.rating_mw[2], grid.demand_mw.sum()) == (50, 107)
    assert_matches_rundcpp(net, grid)


@pytest.mark.parametrize("p_mw", [50, -50, 0])
def test_a_dcline_is_a_link(p_mw):
    net = two_buses()
    pp.create_dcline(net, 0, 1, p_mw, 2, 0.5, 1, 1)
    grid = gc.load_grid(net)
    assert_matches_rundcpp(net, grid)
    assert grid.link_delivered_mw.tolist() == [48.5] * bool(p_mw)
    assert gc.least_shed(grid, ["generator 1"]).shed_mw == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize("set_mw", [20, -20])
def test_two_converters_on_a_dc_line_are_a_link_as_in_runpp(set_mw):
    net = two_buses()
    for _ in range(2):
        pp.create_bus_dc(net, 150)
    pp.create_line_dc_from_parameters(net, 0, 1, 10, 0.01, 1)
    for bus, mode, value in ((0, "vm_pu", 1.0), (1, "p_mw", set_mw)):
        controls = {"control_mode_ac": "q_mvar", "control_value_ac": 0}
        pp.create_vsc(
            net, bus, bus, 0.01, 1, 0.01, **controls, control_mode_dc=mode, control_value_dc=value
        )
    grid = gc.load_grid(net)
    pp.runpp(net, numba=False)
    assert gc.dc_flow(grid) == pytest.approx(net.res_line.p_from_mw.to_numpy(), abs=0.5)
    assert not any("left out" in text for text in grid.notes)


def test_tables_that_are_not_modelled_are_told_with_their_size(tmp_path):
    net = two_buses()
    pp.create_tcsc(net, 0, 1, 1, -10, set_p_to_mw=-12, thyristor_firing_angle_degree=140)
    pp.create_storage(net, 1, 3, 10)
    net["heat_pump"] = pd.DataFrame(
        {"bus": [1, 1], "p_mw": [4.0, 9.0], "in_service": [True, False]}
    )
    pp.set_user_pf_options(net, distributed_slack=True)
    pp.to_json(net, tmp_path / "net.json")
    for source in (net, tmp_path / "net.json"):
        told = " ".join(gc.load_grid(source).notes)
        for text in (
            "tcsc (1 rows, 12.0 MW",
            "heat_pump (1 rows, 4.0 MW)",
            "as 3.0 MW",
            "distributed_slack",
        ):
            assert text in told


def test_a_missing_value_is_named_as_pandapower_names_it():
    net = awkward_net()
    net.trafo.loc[4, "shift_degree"] = np.nan
    with pytest.raises(gc.InputError, match="trafo 4: shift_degree is NaN"):
        gc.load_grid(net)


@pytest.mark.parametrize("named", [False, True])
def test_a_units_table_and_index_name_it_whatever_its_own_name(named):
    net = pp.networks.case9()
    net.gen["name"] = ["North", "South"] if named else None
    settled = on_grid(gc.load_grid(net), gc.Timed(rates={"gen 1": (1, 1)}, profile={"gen 1": [50]}))
    assert settled.failures.events[0].units == (2,) and settled.hours.ceiling_mw(0)[2] == 50
    with pytest.warns(gc.Note, match="taken as row 2, which is pandapower's gen 0"):
        assert on_grid(settled.grid, gc.Timed(profile={"generator 2": [60]})).hours
