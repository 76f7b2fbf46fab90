"""The contingencies in a PowerWorld auxiliary file."""

import re

import pytest
from helpers import saved, shared

import gridcascade as gc
from gridcascade.formats.contingencies.load import read_contingencies
from gridcascade.network.events import event_of

SUBDATA = """Contingency (Name,Skip)
{
"tower, east" "NO "
   <SUBDATA CTGElement>
     "BRANCH 1 2 1 OPEN" "" CHECK 0 NO // the first circuit
     "BRANCH 3 1 'A ' OPEN" "low voltage" ALWAYS
     "LOAD 3 1 OPEN" "" NEVER 0 NO
   </SUBDATA>
   <SUBDATA LimitViol>
   </SUBDATA>
"old" "YES"
   <SUBDATA CTGElement>
     "LOAD 3 1 CHANGEBY 5 MW" "" CHECK 0 NO
   </SUBDATA>
"plant" "NO "
   <SUBDATA CTGElement>
     "GEN 7 G1 OPEN"
     "3WXFORMER 7 8 9 2 OPEN"
     "BUS 12 OPEN"
   </SUBDATA>
}
"""
TABLE = """Contingency (Name,Skip)
{
"tower, east" "NO"
"old" "YES"
}
ContingencyElement (Contingency,Object,Action,Criteria,CriteriaStatus,TimeDelay)
{
"tower, east" "BRANCH 1 2 1" "OPEN" "" "CHECK" 0.000
"tower, east" "BRANCH 3 1 A" "OPEN" "" "CHECK" 0.000
"old" "BRANCH 1 2 1" "OPEN" "" "CHECK" 0
"plant" "GEN 7 G1" "OPEN" "" "CHECK" 0
"plant" "3WXFORMER 7 8 9 2" "OPEN" "" "CHECK" 0
"plant" "BUS 12" "OPEN" "" "CHECK" 0
}
"""


@pytest.mark.parametrize(
    "text", [SUBDATA, TABLE, TABLE + SUBDATA], ids=["subdata", "table", "both"]
)
def test_either_layout_gives_the_same_list(tmp_path, text):
    with pytest.warns(gc.Note, match="left out: old"):
        found = read_contingencies(saved(tmp_path, text, "list.aux"))
    assert found == (
        (("1-2 ckt 1", "3-1 ckt A"), 0.5, "tower, east"),
        (("generator G1 at bus 7", "7-8-9 ckt 2", "bus 12"), 0.5, "plant"),
    )


@pytest.mark.parametrize(
    ("action", "problem"),
    [
        ('"BRANCH 1 2 1 CLOSE"', "only a BRANCH"),
        ('"BRANCH 1 2 1 OPENCBS"', "only a BRANCH"),
        ('"GEN 7 OPEN"', "only a BRANCH"),
        ('"BUS 12 OPEN" "line is overloaded" CHECK', "condition"),
        ('"BUS 12 OPEN" "" POSTCHECK', "condition"),
        ('"BUS 12 OPEN" "" CHECK 10', "delay"),
    ],
)
def test_an_action_that_is_no_plain_outage_is_refused(tmp_path, action, problem):
    text = SUBDATA.replace('"BUS 12 OPEN"', action)
    with pytest.raises(gc.InputError, match=f"contingency 'plant': cannot honour.*{problem}"):
        read_contingencies(saved(tmp_path, text, "list.aux"))


def test_a_real_list_opens_what_powerworld_describes_beside_each_action():
    path = shared("ACTIVSg200.aux")
    grid, found = gc.load_grid(path), read_contingencies(path)
    described = r'" "(\S+)" "OPEN".*"OPEN .*\((\d+)\)\s+TO .*\((\d+)\) CKT (\w+)"'
    expected = {name: rest for name, *rest in re.findall(described, path.read_text())}
    assert len(found) == len(expected) == 245
    for contingency in found:
        (branch,) = event_of(grid, contingency.elements).branches
        *ends, circuit = expected[contingency.name]
        buses = grid.bus_id[[grid.from_bus[branch], grid.to_bus[branch]]]
        assert set(buses) == set(map(int, ends)) and grid.branch_name[branch].endswith(circuit)
