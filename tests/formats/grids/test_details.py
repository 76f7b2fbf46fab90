"""Coordinates, and grids that are the same in two formats."""

from dataclasses import replace

import pytest
from helpers import (
    matpower,
    saved,
    shared,
    small_tables,
)

import gridcascade as gc


def test_coordinates_come_from_a_table_and_stay_with_the_run(tmp_path):
    rows = "".join(f"{bus};4{bus},5;-{bus}\n" for bus in range(1, 6))
    path = saved(tmp_path, "Bus;Latitude;Longitude\n" + rows)
    gc.simulate(small_tables(), gc.OPA(coordinates=path), cascades=1, out=tmp_path / "r", workers=1)
    assert gc.open_run(tmp_path / "r").grid.latitude.tolist() == [41.5, 42.5, 43.5, 44.5, 45.5]
    with pytest.raises(gc.InputError, match=r"does not have \(9\)"):
        gc.load_grid(small_tables(), coordinates=saved(tmp_path, "bus,x,y\n1,0,0\n9,1,1"))


def test_an_aux_file_is_the_same_grid_as_matpowers(tmp_path):
    aux = gc.load_grid(shared("ACTIVSg200.aux"))
    other = gc.load_grid(matpower("case_ACTIVSg200"))
    assert aux.bus_name.tolist() == other.bus_name.tolist() and aux.latitude[0] == 40.642116
    assert sorted(aux.series_reactance_pu)[100] == pytest.approx(
        sorted(other.reactance_pu)[100], 0.02
    )
    assert aux.cost_polynomial[0, :3] == pytest.approx(other.cost_polynomial[0], rel=1e-3)

    # A transformer on half the base has twice the reactance.
    text = shared("ACTIVSg200.aux").read_text().replace('"Middle"    100.0', '"Middle"     50.0', 1)
    ratio = gc.load_grid(saved(tmp_path, text, "half.aux")).reactance_pu / aux.reactance_pu
    assert aux.branch_name[ratio != 1].tolist() == ["15-14 ckt 1"] and ratio.max() == 2
    with pytest.raises(gc.InputError, match=r"\.aux"):
        gc.load_grid(saved(tmp_path, b"\0", "case.pwb"))


def test_the_bundled_rts_gmlc_is_matpowers_too():
    ours = gc.load_grid("rts-gmlc")
    theirs = gc.load_grid(matpower("case_RTS_GMLC"))
    assert gc.dc_flow(ours) == pytest.approx(gc.dc_flow(theirs), abs=1e-6)
    costs = [gc.least_shed(grid, costs="file").cost_per_h for grid in (ours, theirs)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)
    assert replace(ours, unit_bus=ours.unit_bus[:3]).unit_name.size == 0
