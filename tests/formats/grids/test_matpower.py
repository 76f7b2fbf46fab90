import numpy as np
import pytest
from helpers import as_matpower, package_file, saved, small_grid, small_tables, tables
from scipy.io import savemat

import gridcascade as gc

CLEAN = as_matpower(small_tables())


ROW = "\t1\t2\t0\t0.1\t0\t75"


def load(folder, text, name="grid.m"):
    return gc.load_grid(saved(folder, text, name))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        *(f"% Zürich\n{CLEAN}".encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "latin-1")),
        CLEAN.replace("mpc", "grid"),
        CLEAN.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="),
        CLEAN.replace(ROW, "%{\n\t1\t5\t0\t0.1\t0\t75\t0\t0\t0\t0\t1\t0\t0;\n%}\n" + ROW),
        CLEAN.replace(ROW, "1, 2, 0, 1/10, ... it's x\n 0, 75"),
        CLEAN.replace("= 100;", "= 300/3;") + "mpc.gencost(:, 1) = 2;\nend\n",
        CLEAN
        + "mpc.title = 'a ] in a string; % too';\nfixed = 0;\nif fixed\n mpc = f(mpc);\nend\n",
        CLEAN.replace("\t40\t0\t0\t0\t1", "\t30\t0\t10\t0\t1"),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them_give_the_same_grid(tmp_path, text):
    assert load(tmp_path, text, "réseau 1.M").hash == small_grid().hash


def test_unit_conversions_after_the_tables_are_followed(tmp_path):
    grid = load(
        tmp_path, CLEAN + "define_constants;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;"
    )
    assert grid.demand_mw.sum() == pytest.approx(0.14)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.branch = [mpc.branch; 1 5 0 0.1 0 0 0 0 0 0 1 0 0];",
        "mpc.bus(2, 3) = 10;",
        "mpc.branch(3, :) = [];",
        "mpc.baseMVA = 10;",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "x = evalc('mpc.baseMVA = 1');",
        "another_script",
    ],
)
def test_code_that_cannot_be_followed_is_refused_with_its_line(tmp_path, code):
    with pytest.raises(gc.InputError, match=rf"line {CLEAN.count(chr(10)) + 1}: .*savecase"):
        load(tmp_path, CLEAN + code)


def test_case141_is_refused_at_its_power_factor():
    with pytest.raises(gc.InputError, match=r"line 367: .*acos"):
        gc.load_grid(package_file("matpower", "data", "case141.m"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(ROW, "\t1\t2\t0\tNaN\t0\t75"), r"line 19 \(branch row 1\): BR_X is NaN"),
        (
            CLEAN.replace(ROW, "\t1\t9\t0\t0.1\t0\t75"),
            r"line 19 .*T_BUS is 9; there is no such bus",
        ),
        (CLEAN.replace(ROW, "\t1\t2.5\t0\t0.1\t0\t75"), r"line 19 .*T_BUS is 2.5"),
        (
            CLEAN.replace(ROW, "\t1\t2\t0\t0,1\t0\t75"),
            r"line 20 .*13 values, but the row at line 19",
        ),
        (CLEAN.replace(ROW, "\t1\t2\t0\tx\t0\t75"), r"line 19 .*'x' is not a number"),
        (CLEAN.replace("\t2\t1\t40", "\t1\t1\t40"), r"line 7 .*BUS_I is 1; .*repeated"),
        (CLEAN[: CLEAN.index("0.25")], r"line 18: .*line 22.*truncated"),
        (CLEAN[: CLEAN.index("%% branch")], "ends without branch"),
        ("", "ends without"),
    ],
    ids=lambda _: "",
)
def test_faults_name_their_place(tmp_path, text, message):
    with pytest.raises(gc.InputError, match=message):
        load(tmp_path, text)


def test_oversized_input_is_refused_quickly(tmp_path, monkeypatch):
    monkeypatch.setattr("gridcascade.formats.grids.matpower.text.parse", pytest.fail)
    with pytest.raises(gc.InputError, match="over the limit of 200,000"):
        load(tmp_path, "mpc.bus = [\n" + "1 1 0 0 0 0 1 1 0;\n" * 300_000 + "];")
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(200 << 20)
    with pytest.raises(gc.InputError, match="over the limit of 128 MB"):
        gc.load_grid(tmp_path / "huge.m")


def test_what_is_left_out_is_told_once(tmp_path, cli):
    case = small_tables()
    case["bus"][4, 1], case["gen"][0, 7] = 4, 0
    (tmp_path / "a.m").write_text(as_matpower(case) + "mpc.dcline = [1 2 1 10 10];")
    result = cli("flow", tmp_path / "a.m", "--json")
    assert result.json["flow_mw"][5] == 0
    for words in (
        "1 DC lines, scheduled for 10.0 MW",
        "20.0 MW of demand",
        "bus 3 takes the mismatch",
    ):
        assert result.err.count(words) == 1


def test_mat_files_of_both_versions_and_with_one_row_tables(tmp_path):
    case = small_tables()
    savemat(tmp_path / "two.MAT", {"anything": case}, appendmat=False, do_compression=True)
    assert gc.load_grid(tmp_path / "two.MAT").hash == small_grid().hash
    case["gen"] = case["gen"][:1]
    savemat(tmp_path / "one.mat", case)
    assert gc.load_grid(tmp_path / "one.mat").hash == gc.load_grid(case).hash
    whole = (tmp_path / "one.mat").read_bytes()
    for data in (b"# Created by Octave\n" * 9, b"MATLAB 7.3 MAT-file" + whole[19:], whole[:700]):
        with pytest.raises(gc.InputError, match="-v7"):
            load(tmp_path, data, "bad.mat")


@pytest.mark.parametrize("suffix", [".m", ".raw"])
@pytest.mark.parametrize("seed", range(250))
def test_a_mutated_file_gives_a_grid_or_a_clear_error(tmp_path, suffix, seed):
    raw = package_file("andes", "cases", "wscc9", "wscc9_3wxfr.raw")
    data, random = (
        bytearray(CLEAN.encode() if suffix == ".m" else raw.read_bytes()),
        np.random.default_rng(seed),
    )
    pieces = [
        b"",
        b"-",
        b"0",
        b"9e99",
        b"NaN",
        b"Inf",
        b",",
        b";",
        b"'",
        b"\n",
        b"]",
        b"/",
        b"\xe9",
        b"\0",
    ]
    for _ in range(random.integers(1, 4)):
        at = random.integers(len(data))
        data[at : at + random.choice([0, 1, 1, 5, 80])] = pieces[random.integers(len(pieces))]
    try:
        flow = gc.dc_flow(load(tmp_path, bytes(data), f"mutant{suffix}"))
    except gc.InputError as error:
        assert "mutant" in str(error)
    else:
        assert np.isfinite(flow).all()


def triangle(*units):
    case = tables(
        [0, 10, 0], [(1, 130, 300), *units], [(1, 2, 0.1, 100), (1, 3, 0.1, 100), (2, 3, 0.1, 100)]
    )
    case["bus"][2, 1] = 2
    return case


@pytest.mark.parametrize(
    ("output", "pmin", "pmax"), [(-120, -120, 0), (-45, -120, 0), (-120, -150, -80)]
)
def test_a_unit_that_can_only_draw_is_a_load(tmp_path, output, pmin, pmax):
    case = triangle((3, output, pmax))
    case["gen"][1, 9] = pmin
    grid = gc.load_grid(saved(tmp_path, as_matpower(case), "a.m"))
    assert gc.least_shed(grid, [2]).shed_mw == pytest.approx(30)
    assert gc.dc_flow(grid)[1] == pytest.approx((10 - 2 * output) / 3)
    assert "120.0 MW of load" in grid.notes[0]


def test_further_fields_are_told_in_every_form_of_a_case(tmp_path):
    line = [1, 3, 1, 25, 24, *[0] * 12]
    case = triangle() | {"dcline": np.array([line, [*line[:2], 0, *line[3:]]]), "mine": np.eye(2)}
    text = as_matpower(case) + "mpc.dcline = [1 3 1 25 24; 1 3 0 25 24];\nmpc.mine = [1 0; 0 1];\n"
    text += "mpc.gencost = [2 0 0 2 1 0];\nmpc.about = 'text';\nmpc.empty = [];\n"
    savemat(tmp_path / "a.mat", {"mpc": case})
    for source in (case, saved(tmp_path, text, "a.m"), tmp_path / "a.mat"):
        lines, others = gc.load_grid(source).notes
        assert "1 DC lines, scheduled for 25.0 MW" in lines and others.endswith("left out: mine")
    limited = saved(tmp_path, as_matpower(case) + "mpc.if.map = [1 2];", "b.m")
    assert "if (interface limits)" in gc.load_grid(limited).notes[0]


def test_isolated_buses_are_not_blamed_on_the_branches():
    case = triangle()
    case["bus"][:, 1] = 4
    with pytest.raises(gc.InputError, match="type of the buses"):
        gc.load_grid(case)
