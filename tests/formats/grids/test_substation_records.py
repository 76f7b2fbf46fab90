"""Substations, star points and border points, as each grid format gives them."""

import re
import zipfile

import pytest
from helpers import saved
from triangle import raw

import gridcascade as gc
from gridcascade.network.substations import is_fictitious, is_winding, substations_of


def test_raw_substations_with_one_name_stay_apart(tmp_path):
    records = ["1,'YARD'", "1,'A',1,1", "2,'B',3,1", "0", "0", "0"]
    records += ["2,'YARD'", "1,'A',2,1", "0", "0", "0"]
    grid = gc.load_grid(saved(tmp_path, raw(35, SUBSTATION=records), "case.raw"))
    assert grid.substation.tolist() == ["YARD (1)", "YARD (2)", "YARD (1)"]
    assert substations_of(grid).is_tie.tolist() == [False, True, False]


def test_a_raw_three_winding_transformer_has_a_star_point(tmp_path):
    windings = ["1,0,0,100,0,0"] * 3
    transformer = ["1,2,3,'1',1,1,1,0,0,2,'T',1", "0,0.1,100,0,0.1,100,0,0.1,100,1,0", *windings]
    grid = gc.load_grid(saved(tmp_path, raw(TRANSFORMER=transformer), "case.raw"))
    assert grid.is_fictitious.tolist() == [False, False, False, True]


def test_pandapowers_helper_buses_and_its_column_of_substations():
    from pandapower.networks import example_multivoltage

    net = example_multivoltage()
    net.bus.loc[net.trafo3w.hv_bus, "substation"] = "Mill"
    grid = gc.load_grid(net)
    assert is_fictitious(grid).sum() == len(net.trafo3w) + len(net.xward)
    substations = substations_of(grid)
    mill = grid.bus_id[substations.buses()[substations.names.index("Mill")]]
    assert {*net.trafo3w.loc[0, ["hv_bus", "mv_bus", "lv_bus"]]} < {*mill}
    assert is_winding(grid).tolist() == ["trafo" in name for name in grid.branch_name]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("has_boundary", [True, False])
def test_cgmes_has_substations_a_star_point_and_border_points(tmp_path, has_boundary):
    source = network = pytest.importorskip("pypowsybl").network.create_micro_grid_be_network()
    if not has_boundary:
        source = tmp_path / "be"
        network.save(tmp_path / "be.zip", "CGMES")
        zipfile.ZipFile(tmp_path / "be.zip").extractall(source)
        border = r"<cim:TopologicalNode [^>]*>\s*<[^>]*>BE-Line_\d_NODE.*?</cim:TopologicalNode>"
        text = (source / "be_TP.xml").read_text("utf-8")
        (source / "be_TP.xml").write_text(re.sub(border, "", text, flags=re.DOTALL), "utf-8")
    grid = gc.load_grid(source)
    is_busbar = ~is_fictitious(grid)
    assert is_busbar.sum() == len(network.get_buses()) == grid.n_buses - 6
    assert set(grid.substation[is_busbar]) == set(network.get_substations().name)
    assert not substations_of(grid).is_tie.any()
