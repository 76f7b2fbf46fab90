import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridcascade as gc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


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
