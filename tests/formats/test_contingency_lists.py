"""Planners' lists, and the names in them."""

import re

import powerio
import pytest
from helpers import as_matpower, package_file, saved, small_grid, small_tables
from triangle import converter, line, raw, unit

import gridcascade as gc
from gridcascade.network.events import event_of, events_of

TRANSFORMER = ["1,2,3,'T',1,1,1,0,0,2,'t',1", "0,.1,100,0,.1,100,0,.1,100,1,0", *["1,0,0"] * 3]


GRID = raw(
    BRANCH=[line(2, 1, circuit="B")],
    GENERATOR=[unit(1, 0, 50, name="G2")],
    TRANSFORMER=TRANSFORMER,
    TWO_TERMINAL_DC=["'DC 1',1,5,30,500", converter(1), converter(3)],
)


CON = """/* made up
COM a comment
CONTINGENCY 'NORTH / 1'   / with a remark
 OPEN BRANCH FROM BUS 2 TO BUS 1 CKT 1
 trip line from bus 1 to bus 2 circuit 'B '
END
Contingency SOUTH
\tDISCONNECT BRANCH FROM BUS 3 TO BUS 2
END
CONTINGENCY 'T'
 OPEN BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CKT T
END
CONTINGENCY 'G'
 REMOVE MACHINE G2 FROM BUS 1
END
END
"""


CHANGES = """function chgtab = contab
define_constants;
chgtab = [
 1 0 CT_TBRCH 1 BR_STATUS CT_REP 0;  % the first
 2 0 3 3 11 1 0;
 2 0 CT_TGEN 2 GEN_STATUS CT_REP 0;
];
"""


@pytest.fixture
def grid(tmp_path):
    return gc.load_grid(saved(tmp_path, GRID, "grid.raw"))


def events(grid, path):
    listed = gc.OPA(contingencies=path).contingencies
    return events_of(grid, [(item.elements, item.name) for item in listed])


@pytest.mark.parametrize(
    ("name", "branches"),
    [
        ("2-1 ckt 1", [1]),
        ("1-2 CKT b", [4]),
        ("3-1", [2]),
        ("3 to 2", [3]),
        ("abel to o'hare ckt 1", [2]),
        ("3-2-1 ckt T", [5, 6, 7]),
        ("3-2-1 ckt T winding 1", [7]),
        ("1-2-3 ckt T at 2", [6]),
        ("bus Baker's End", [1, 3, 4, 6]),
    ],
)
def test_a_name_works_from_either_end(grid, name, branches):
    assert [branch + 1 for branch in event_of(grid, [name]).branches] == branches


def test_parallel_circuits_without_labels_count_in_the_files_order():
    grid = gc.load_grid("ieee118")
    first, second = grid.branch_indices(["42-49", "42-49#2"])
    assert grid.branch_indices(["49-42", "49-42#2", "49-42 ckt 2"]) == [first, second, second]
    with pytest.raises(gc.InputError, match=r"several .* 66 \(42-49\) or 67"):
        grid.branch_indices(["42 to 49"])


def test_flow_takes_names_buses_and_units(tmp_path, cli):
    path = saved(tmp_path, raw(), "tri.raw")
    for outage, flow_mw in {
        "2-1 ckt 1": [0, 120, -60],
        "1-2": [0, 120, -60],
        "bus O'HARE": [60, 0, 0],
        "bus ABEL": [0, 0, 0],
    }.items():
        found = cli("flow", path, "--outage", outage, "--json").json["flow_mw"]
        assert found == pytest.approx(flow_mw)


@pytest.mark.parametrize("name", ["list.con", "LIST.CON", "list.txt"])
def test_a_con_file(grid, tmp_path, name):
    found = events(grid, saved(tmp_path, CON.replace("\n", "\r\n"), name))
    assert [(event.name, event.branches, event.units) for event in found] == [
        ("NORTH / 1", (0, 3), ()),
        ("SOUTH", (2,), ()),
        ("T", (4, 5, 6), ()),
        ("G", (), (1,)),
    ]


def test_a_con_file_is_read_as_powerio_reads_it(tmp_path):
    path = package_file("andes", "cases", "wecc", "wecc.raw")
    grid = gc.load_grid(path)
    ends = [re.findall(r"\w+", name) for name in grid.branch_name]
    cases = [f"OPEN LINE FROM BUS {b} TO BUS {a} CKT {circuit}" for a, b, _, circuit in ends]
    text = "".join(f"CONTINGENCY C{n}\n{case}\nEND\n" for n, case in enumerate(cases)) + "END\n"
    theirs = powerio.parse(path).value.resolve_contingencies(text)
    ours = events(grid, saved(tmp_path, text, "all.con"))
    rows = [tuple(part["row"] for part in case["components"]) for case in theirs["case_results"]]
    assert [event.branches for event in ours] == rows
    assert len(rows) == grid.n_branches


def test_windings_buses_and_dc_lines_in_a_con_file(grid, tmp_path):
    statements = ["OPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 2 CKT T", "DISCONNECT BUS 'ABEL'"]
    statements.append("BLOCK TWOTERMDC 'DC 1'")
    text = "".join(f"CONTINGENCY A\n{statement}\nEND\n" for statement in statements)
    winding, bus, link = events(grid, saved(tmp_path, text, "a.con"))
    assert (winding.branches, bus.buses, bus.links, link.links) == ((6,), (0,), (0,), (0,))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("REMOVE MACHINE G2", "REMOVE LOAD 1", "line 14: cannot honour `REMOVE LOAD"),
        ("REMOVE MACHINE G2", "REMOVE MACHINE 7", "line 14: .*its units are 1, g2"),
        ("DISCONNECT BRANCH", "CLOSE BRANCH", "line 8: cannot honour"),
        ("CKT 1", "CKT 1 DISPATCH", "line 4: cannot honour"),
        ("CKT 1", "CKT 5", "line 4: .*no branch '2-1 ckt 5'"),
        ("COM a comment", "SINGLE BRANCH IN SUBSYSTEM 'A'", "line 2: cannot honour"),
        ("BUS 1\nEND\nEND\n", "BUS 1\n", "line 13: this contingency has no END"),
        ("'B '\nEND", "'B '", "line 3: this contingency has no END"),
        (" REMOVE MACHINE G2 FROM BUS 1\n", "", "line 13: nothing fails"),
    ],
)
def test_a_statement_that_cannot_be_honoured_is_refused_with_its_line(
    grid, tmp_path, old, new, message
):
    path = saved(tmp_path, CON.replace(old, new), "list.con")
    with pytest.raises(gc.InputError, match=rf"list\.con, {message}"):
        gc.simulate(grid, gc.OPA(contingencies=path), cascades=1, workers=1)


def test_a_change_table_runs_replays_and_resumes(tmp_path, cli):
    case = saved(tmp_path, as_matpower(small_tables()), "small.m")
    path = saved(tmp_path, CHANGES, "contab.m")
    assert [(e.branches, e.units) for e in events(small_grid(), path)] == [((0,), ()), ((2,), (1,))]
    scenario = 'case = "small.m"\ncascades = 20\ncontingencies = "contab.m"'
    words = ["run", saved(tmp_path, scenario, "a.toml"), "--workers=1", "--out", tmp_path / "r"]
    assert cli(*words).code == cli(*words, "--resume", "--cascades=30").code == 0
    run = gc.open_run(tmp_path / "r")
    assert set(run.cascades.event) == {"1", "2"} and run.replay(25).matches_log
    assert run.grid.hash == gc.load_grid(case).hash


def test_a_change_tables_probabilities_count(tmp_path):
    text = CHANGES.replace(" 1 0 ", " 1 0.06 ").replace(" 2 0 ", " 2 0.04 ")
    listed = gc.OPA(contingencies=saved(tmp_path, text, "c.m")).contingencies
    assert [item.probability for item in listed] == [0.06, 0.04]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 BR_STATUS CT_REP 0", "1 RATE_A CT_REL 0.5", "line 4: cannot honour"),
        ("1 BR_STATUS CT_REP 0", "1 BR_STATUS CT_REP 1", "line 4: cannot honour"),
        ("CT_TBRCH 1", "CT_TBRCH 0", "line 4: cannot honour"),
        ("CT_TGEN 2", "CT_TGEN 9", "line 6: .*no generator 9"),
        ("];", "];\nchgtab(1, 4) = 2;", "line 8: cannot follow"),
    ],
)
def test_a_change_that_is_no_outage_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(gc.InputError, match=message):
        events(small_grid(), saved(tmp_path, CHANGES.replace(old, new), "c.m"))


@pytest.mark.parametrize("buses", ["200", "500", "2000"])
def test_the_real_change_tables_match_a_plain_reading(buses):
    path = package_file("matpower", "data", f"contab_ACTIVSg{buses}.m")
    grid = gc.load_grid(path.with_name(f"case_ACTIVSg{buses}.m"))
    plain = re.findall(r"(?m)^\t(\d+)\t0\tCT_T(\w+)\t(\d+)\t", path.read_text())
    ours = [
        (event.name, kind, str(index + 1))
        for event in events(grid, path)
        for kind, indices in (("BRCH", event.branches), ("GEN", event.units))
        for index in indices
    ]
    assert ours == plain


@pytest.mark.parametrize(
    ("text", "branches"),
    [
        ("Name,From Bus,To Bus,Circuit\nN,1,2,1\nS,3,2,1\nN,1,2,'B '\n", [(0, 3), (2,)]),
        ("Outage,From Bus,To Bus,Circuit\n1,2,3,1\n", [(2,)]),
        ("Branch;from_bus;to_bus\n1;2;3\n4;1;2\n", [(2,), (3,)]),
        ("From Name,To Name,Ckt\nO'HARE,ABEL,1\n", [(1,)]),
        ("name,From Bus Number,To Bus Number,Id\nA,1,2,B\nB,2,3,1\nC,1,3,1\n", [(3,), (2,), (1,)]),
        ("from1,to1,ckt1,from2,to2,ckt2\n1,3,1,2,3,1\n1,3,1,,,\n", [(1, 2), (1,)]),
        ("From Bus,To Bus,Last Bus,Circuit\n1,2,3,T\n1,3,0,1\n", [(4, 5, 6), (1,)]),
    ],
)
def test_a_table_of_end_buses(grid, tmp_path, text, branches):
    assert [event.branches for event in events(grid, saved(tmp_path, text))] == branches


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to\n2,3\n1,2\n", "row 3: .*several branches"),
        ("from,to,ckt\n2,,1\n", "row 2, column 'to'.*without an end"),
        ("from,to,id\n2,3,1\n1,3,1\n", "could be the circuit"),
        ("from bus,branches\n2,3\n", "lacks the branch's other end"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(grid, tmp_path, text, message):
    with pytest.raises(gc.InputError, match=message):
        events(grid, saved(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "encoding", "is_noted"),
    [("Север", "cp1251", True), ("北部", "gbk", True), ("Süd-Ouest é", "cp1252", False)],
)
def test_names_in_an_unknown_code_page_are_noted(tmp_path, recwarn, name, encoding, is_noted):
    (tmp_path / "list.csv").write_bytes(f"name,branches\n{name},1".encode(encoding))
    gc.OPA(contingencies=tmp_path / "list.csv")
    assert any("line 2: this is not UTF-8" in str(note.message) for note in recwarn) == is_noted


@pytest.mark.parametrize("second", [0, 0.5])
def test_the_first_row_of_a_label_gives_its_probability(tmp_path, recwarn, second):
    rows = [f"1 {p} CT_TBRCH {row} BR_STATUS CT_REP 0;" for row, p in ((2, 0.02), (3, second))]
    path = saved(tmp_path, "chgtab = [\n" + "\n".join(rows) + "\n];", "contab.m")
    assert gc.OPA(contingencies=path).contingencies == ((("2", "3"), 0.02, "1"),)
    assert any("line 3: as in MATPOWER" in str(note.message) for note in recwarn) == bool(second)
