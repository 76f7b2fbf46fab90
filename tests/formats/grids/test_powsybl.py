"""CGMES, XIIDM and UCTE, against pypowsybl's own `run_dc`."""

import math
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import saved, to_verify
from powsybl_networks import MODES, Draft, flows_of

import gridcascade as gc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

USUAL = [
    "micro_grid_be_network",
    "four_substations_node_breaker_network",
    "eurostag_tutorial_example1_with_tie_lines_and_areas",
]
OTHERS = [
    *("micro_grid_nl_network", "metrix_tutorial_six_buses_network"),
    *(f"ieee{buses}" for buses in (9, 14, 30, 57, 118, 300)),
    *(
        f"eurostag_tutorial_example1{name}_network"
        for name in ("", "_with_power_limits", "_with_more_generators")
    ),
    "four_substations_node_breaker_network_with_extensions",
]
UCTE = """##C 2007.05.01
##N
##ZBE
BBE1AA1               0 2 400.00 0.00000 0.00000 -900.00 0.00000 0.00000 -1500.0 9000.00 -9000.0
BBE2AA1               0 0        500.000 0.00000 0.00000 0.00000
BBE3AA2               0 0        300.000 0.00000 0.00000 0.00000
##ZXX
XBEFR11               0 0        100.000 0.00000 0.00000 0.00000
##L
BBE1AA1  BBE2AA1  1 0 0.0000 10.000 0.000000   1000
BBE1AA1  BBE2AA1  2 8 0.0000 10.000 0.000000   1000
BBE2AA1  XBEFR11  1 0 0.0000 10.000 0.000000   2000
##T
BBE1AA1  BBE3AA2  1 0 400.0 220.0 1000. 0.0000 20.000 0.000000 0.0000   1500
BBE2AA1  BBE3AA2  1 0 400.0 225.0 1000. 0.0000 25.000 0.000000 0.0000   1500
"""


@pytest.fixture
def pp():
    import pypowsybl

    return pypowsybl


def example(pp, name):
    return getattr(pp.network, f"create_{name}")()


def assert_flows_of(pp, network, grid):
    pp.loadflow.run_dc(network)
    expected = flows_of(network, grid)
    assert abs(expected).max() > 1
    np.testing.assert_allclose(gc.dc_flow(grid), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["XIIDM", "CGMES"])
@pytest.mark.parametrize("name", [*USUAL, *to_verify(*OTHERS)])
def test_flows_agree_on_the_example_networks(pp, tmp_path, name, form):
    path = tmp_path / {"XIIDM": "n.xiidm", "CGMES": "n.zip"}[form]
    example(pp, name).save(path, form)
    lacks_boundary = form == "CGMES" and name.startswith("micro")  # pypowsybl cannot read that.
    grid = gc.load_grid(path)
    assert_flows_of(pp, example(pp, name) if lacks_boundary else pp.network.load(path), grid)
    assert lacks_boundary == any("lacks its boundary set" in note for note in grid.notes)


def test_a_cgmes_folder_whose_border_nodes_are_in_the_missing_boundary_set(pp, tmp_path):
    network = example(pp, "micro_grid_be_network")
    network.save(tmp_path / "be.zip", "CGMES")
    zipfile.ZipFile(tmp_path / "be.zip").extractall(tmp_path / "be")
    topology = tmp_path / "be" / "be_TP.xml"
    border = r"<cim:TopologicalNode [^>]*>\s*<[^>]*>BE-Line_\d_NODE.*?</cim:TopologicalNode>"
    text, count = re.subn(border, "", topology.read_text("utf-8"), flags=re.DOTALL)
    topology.write_text(text, "utf-8")
    grid = gc.load_grid(tmp_path / "be")
    assert count == 5 and grid.n_units == 2
    assert_flows_of(pp, network, grid)


def test_ucte_with_an_open_line_an_x_node_and_amperes(pp, tmp_path):
    (tmp_path / "n.uct").write_text(UCTE)
    grid = gc.load_grid(tmp_path / "n.uct")
    assert_flows_of(pp, pp.network.load(tmp_path / "n.uct"), grid)
    assert grid.in_service.tolist()[:2] == [True, False] and grid.demand_mw.sum() == 900
    assert grid.rating_mw[0] == pytest.approx(math.sqrt(3) * 380 * 1000 / 1000)


def test_names_ids_and_temporary_limits(pp):
    network = example(pp, "micro_grid_be_network")
    grid = gc.load_grid(network)
    line = network.get_lines().query("name == 'BE-Line_2'").index[0]
    (branch,) = set(grid.branch_indices(["BE-Line_2", line]))
    limits = network.get_loading_limits().loc[line].reset_index()
    by_time = limits.groupby("acceptable_duration").value.min() * math.sqrt(3) * 225 / 1000
    assert grid.rating_mw[branch] == pytest.approx(by_time[-1])
    assert grid.rating_b_mw[branch] == pytest.approx(by_time.iloc[-1]) != by_time[-1]
    assert set(grid.unit_name) == {"BE-G1", "BE-G2"} and set(grid.area_name) == {"BE"}


def test_an_open_switch_opens_its_line_and_dc_lines_are_links(pp):
    network = example(pp, "four_substations_node_breaker_network")
    network.open_switch("S3VL1_LINES3S4_BREAKER")
    grid = gc.load_grid(network)
    assert not grid.in_service[grid.branch_indices(["LINE_S3S4"])].any()
    assert grid.link_name.tolist() == ["HVDC1", "HVDC2"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_xml_that_declares_entities_is_refused(tmp_path, encoding):
    prologue = f'<?xml version="1.0"?><!--{" " * 100_000}-->'
    text = prologue + '<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><a>&b;</a>'
    (tmp_path / "n.xiidm").write_text(text, encoding)
    with zipfile.ZipFile(tmp_path / "n.zip", "w") as archive:
        archive.write(tmp_path / "n.xiidm", "n_EQ.xml")
    for name in ("n.xiidm", "n.zip"):
        with pytest.raises(gc.InputError, match="has a DOCTYPE"):
            gc.load_grid(tmp_path / name)


@pytest.mark.parametrize("version", ["16", "100"])
def test_a_model_with_switches_whose_border_node_is_missing(pp, tmp_path, version):
    network = example(pp, "four_substations_node_breaker_network")
    pp.network.create_boundary_line_bay(
        network, id="OUT", p0=35.0, q0=0.0, r=0.0, x=9.0, g=0.0, b=0.0,
        bus_or_busbar_section_id="S3VL1_BBS", position_order=99,
    )  # fmt: skip
    network.save(tmp_path / "n.zip", "CGMES", {"iidm.export.cgmes.cim-version": version})
    zipfile.ZipFile(tmp_path / "n.zip").extractall(tmp_path / "n")
    border = (
        r"<cim:(\w+Node) rdf:ID[^>]*>(\s*<[^>]*mRID>[^<]*<[^>]*>)?\s*<[^>]*>OUT_NODE.*?</cim:\1>"
    )
    for file in (tmp_path / "n").iterdir():
        file.write_text(re.sub(border, "", file.read_text("utf-8"), flags=re.DOTALL), "utf-8")
    grid = gc.load_grid(tmp_path / "n")
    assert "lacks its boundary set" in grid.notes[0]
    assert gc.dc_flow(grid)[grid.branch_indices(["OUT"])] == pytest.approx([35])


def two_islands(mode):
    """An HVDC line carries 100 MW from A to D, where 10 MW are still missing."""
    draft = Draft()
    a, b, c, d = map(draft.bus, "ABCD")
    draft.line(a, b), draft.line(c, d)
    draft.generator(a, 300, 1000), draft.load(b, 200)
    draft.generator(d, 50, 50), draft.load(d, 160)
    draft.hvdc(*((b, c) if mode == MODES[0] else (c, b)), 100, mode=mode, name="H")
    return draft.network


@pytest.mark.parametrize("mode", MODES)
def test_an_hvdc_line_feeds_an_island_that_is_short_within_the_operators_range(mode):
    network = two_islands(mode)
    assert gc.least_shed(network).shed_mw == pytest.approx(10)
    assert gc.least_shed(network, links="dispatch").shed_mw == 0
    onward, back = ("opr_from_cs1_to_cs2", "opr_from_cs2_to_cs1")[:: 1 if mode == MODES[0] else -1]
    network.create_extensions("hvdcOperatorActivePowerRange", id="H", **{onward: 70.0, back: 500.0})
    grid = gc.load_grid(network)
    assert gc.least_shed(grid, links="dispatch").shed_mw == pytest.approx(40)
    assert grid.route_sent_mw.tolist() == [70, 500] and "above its limit of 70" in grid.notes[-1]


@pytest.mark.parametrize(
    ("active", "rating_mw"),
    [("tight,loose", 200), ("loose,tight", 200), ("loose", 900), ("", math.inf)],
)
def test_the_least_of_the_active_limit_groups_is_the_rating(tmp_path, active, rating_mw):
    draft = Draft()
    draft.line(draft.bus("A"), draft.bus("B"), name="AB"), draft.generator("A", 0, 10)
    limit = {"element_id": "AB", "side": "TWO", "type": "ACTIVE_POWER", "acceptable_duration": -1}
    for group, mw in {"tight": 200, "loose": 900, "unused": 50}.items():
        draft.network.create_loading_limits(name="", value=mw, group_name=group, **limit)
    text = re.sub(r' selectedOperationalLimitsGroupIds2="\w*"', "", draft.network.save_to_string())
    if active:
        text = text.replace('id="AB"', f'id="AB" selectedOperationalLimitsGroupIds2="{active}"')
    grid = gc.load_grid(saved(tmp_path, text, "n.xiidm"))
    assert grid.rating_mw.tolist() == [rating_mw]
    assert any("none is active" in text for text in grid.notes) == (not active)


def test_a_ucte_generator_without_limits_stays_at_its_output_unless_it_is_the_slack(tmp_path):
    text = """##C 2007.05.01
##N
##ZFR
FAAAA111              0 3 400.00 0.00000 0.00000 -250.00 0.00000
FBBBB111              0 2 400.00 300.000 0.00000 -50.000 0.00000
FCCCC111              0 2 400.00 0.00000 0.00000 0.00000 0.00000
##L
FAAAA111 FBBBB111 1 0 0.0000 10.000 0.000000   1000
FBBBB111 FCCCC111 1 0 0.0000 10.000 0.000000   1000
"""
    grid = gc.load_grid(saved(tmp_path, text, "n.uct"))
    assert grid.capacity_mw.tolist() == [9999, 50, 0]
    assert "the capacities of 3 generators are unknown" in grid.notes[0]
    assert gc.least_shed(grid, [1]).shed_mw == pytest.approx(250)


def test_controls_that_are_not_simulated_get_notes(pp):
    network = example(pp, "four_substations_node_breaker_network")
    ends = {"from_element_id": "LINE_S2S3", "to_element_id": "LINE_S2S3"}
    network.create_voltage_angle_limits(
        id="angle", **ends, from_side="ONE", to_side="TWO", high_limit=9.0
    )
    watched = {"substation_id": "S2", "monitored_element_id": "LINE_S2S3"}
    tripping = {"tripping_key": "k", "tripping_type": "BRANCH_TRIPPING", "current_limit": 9.0}
    tripping |= {
        "open_action": True,
        "element_to_operate_id": "LINE_S2S3",
        "side_to_operate": "ONE",
    }
    index = pd.Index(["scheme"], name="id")
    network.create_overload_management_systems(
        pd.DataFrame(watched | {"monitored_element_side": "ONE"}, index),
        pd.DataFrame(tripping, index),
    )
    network.update_ratio_tap_changers(id="TWT", regulating=False)
    network.update_phase_tap_changers(id="TWT", regulation_value=10.0, target_deadband=1.0)
    network.update_phase_tap_changers(id="TWT", regulating=True)
    notes = " ".join(gc.load_grid(network).notes)
    for told in ("not read: angle", "not simulated: scheme", "present taps: TWT"):
        assert told in notes
