"""A triangle in PowerWorld's text, with old and concise field names, against closed forms."""

import pytest
from helpers import saved

import gridcascade as gc

OLD = {
    "Bus": "BusNum,BusName,BusNomVolt,BusSlack",
    "Gen": "BusNum,GenID,GenStatus,GenMWSetPoint,GenMWMax",
    "Load": "BusNum,LoadID,LoadStatus,LoadSMW",
    "Branch": "BusNum,BusNum:1,LineCircuit,LineStatus,LineX,LineAMVA",
}
CONCISE = {
    "Bus": "Number,Name,NomkV,Slack",
    "Gen": "BusNum,ID,Status,MWSetPoint,MWMax",
    "Load": "BusNum,ID,Status,SMW",
    "Branch": "BusNumFrom,BusNumTo,Circuit,Status,X,LimitMVAA",
}
ROWS = {
    "Bus": ['1 "A" 230 "YES"', '2 "B" 230 "NO"', '3 "C" 230 "NO"'],
    "Gen": ['1 "1" "Closed" 90 200', '2 "1" "Closed" 0 200'],
    "Load": ['3 "1" "Closed" 90'],
    "Branch": [f'{ends} "1" "Closed" 0.1 150' for ends in ("1 2", "1 3", "2 3")],
}


def load(folder, *, concise=False, before="", **more):
    """`more` gives a table further fields, and the further cells of each row."""
    text = before
    for table, fields in (CONCISE if concise else OLD).items():
        added, *cells = more.get(table, ["", *[""] * len(ROWS[table])])
        fields = f"{fields},{added}".rstrip(",")
        head = f"{table} ({fields})" if concise else f"DATA ({table}, [{fields}])"
        rows = "".join(f"{row} {extra}\n" for row, extra in zip(ROWS[table], cells, strict=True))
        text += f"{head}\n{{\n{rows}}}\n"
    return gc.load_grid(saved(folder, text, "case.aux"))


@pytest.mark.parametrize("concise", [False, True])
@pytest.mark.parametrize(("status", "demand_mw"), [("Closed", 60), ("Open", 90)])
def test_distributed_generation_is_netted(tmp_path, concise, status, demand_mw):
    grid = load(tmp_path, concise=concise, Load=["DistStatus,DistMWInput", f'"{status}" 30'])
    assert grid.demand_mw.sum() == demand_mw and grid.rating_mw.tolist() == [150] * 3
    assert ("distributed generation" in str(grid.notes)) == (status == "Closed")


@pytest.mark.parametrize("concise", [False, True])
def test_all_parts_of_a_load_count(tmp_path, concise):
    fields = "IMW,ZMW" if concise else "LoadIMW,LoadZMW"
    assert load(tmp_path, concise=concise, Load=[fields, "5 2"]).demand_mw.sum() == 97


@pytest.mark.parametrize(
    ("concise", "column"),
    [
        (False, ["SeriesCapStatus", '"Bypassed"', '"Not Bypassed"', '"Not Bypassed"']),
        (True, ["ByPass", '"YES"', '"NO"', '"NO"']),
    ],
)
def test_a_bypassed_capacitor_is_a_closed_switch(tmp_path, concise, column):
    grid = load(tmp_path, concise=concise, Branch=column)
    assert gc.dc_flow(grid) == pytest.approx([45] * 3) and "bypassed" in grid.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        'DATA (Sim_Solution_Options_Value, [VariableName,ValueField])\n{\n"MVABase" "500"\n}\n',
        'Sim_Solution_Options_Value (Option,Value)\n{\n"MVABase" "500"\n}\n',
        "DATA (Sim_Solution_Options, [MVABase])\n{\n500\n}\n",
    ],
)
def test_a_transformer_is_put_on_the_files_system_base(tmp_path, options):
    fields = "BusNum,BusNum:1,LineCircuit,BranchDeviceType,LineStatus,XFMVABase,LineX:1"
    transformer = f'DATA (Branch, [{fields}])\n{{\n1 3 "T" "Transformer" "Closed" 250 0.1\n}}\n'
    grid = load(tmp_path, before=options + transformer)
    (own,) = grid.branch_indices(["1-3 ckt T"])
    assert (grid.base_mva, grid.reactance_pu[own]) == (500, pytest.approx(0.2))


@pytest.mark.parametrize("concise", [False, True])
def test_cubic_costs_and_bid_curves(tmp_path, concise):
    """Unit 1 costs 7 + 2·(5 + 10 P) + 3 P. Unit 2 bids 20 up to 40 MW, and 30 from there."""
    fields = "GenCostModel,GenFixedCost,GenIOA,GenIOB,GenFuelCost,GenVariableOM"
    curve = "\n<SUBDATA BidCurve>\n// MW price\n10 20\n40 30\n</SUBDATA>"
    units = ['"Cubic" 7 5 10 2 3', f'"Piecewise Linear" 11 0 0 1 0{curve}']
    grid = load(
        tmp_path, concise=concise, Gen=[fields.replace("Gen", "" if concise else "Gen"), *units]
    )
    found = gc.least_shed(grid, costs="file")
    assert found.generation_mw == pytest.approx([50, 40])
    assert found.cost_per_h == pytest.approx(17 + 23 * 50 + 11 + 20 * 40)


def test_a_curve_that_is_not_read_leaves_no_unit_free(tmp_path):
    grid = load(tmp_path, Gen=["GenCostModel,GenIOB", '"Cubic" 10', '"Piecewise Linear" 0'])
    with pytest.raises(gc.InputError, match="no curve that is read: 1 at bus 2"):
        gc.least_shed(grid, costs="file")


def test_fields_that_matter_and_are_not_read_are_named(tmp_path):
    neutral = {"Gen": ["GenCostShift", "0", "0"], "Branch": ["LineG,XFTableNum", *["0 0"] * 3]}
    assert not load(tmp_path, **neutral).notes
    (note,) = load(
        tmp_path, Gen=["GenCostShift", "0", "4"], Branch=["LineG,XFTableNum", "0.1 0", "0 0", "0 2"]
    ).notes[-1:]
    assert all(name in note for name in ("GenCostShift", "LineG", "XFTableNum"))
