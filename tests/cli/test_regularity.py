"""What holds in every command: how a grid is given, `--report`, `--help`, and unused flags."""

import inspect
import re
from functools import reduce
from pathlib import Path

import pytest
from helpers import assessed, radial_grid
from typer.main import get_command

import gridcascade as gc
from gridcascade.cli import app

COMMANDS = get_command(app).commands
FEW = "--cascades=20 --workers=1"
WITH_A_GRID = {
    "check": "--no-n-1",
    "flow": "",
    "redispatch": "--outage=3",
    "run": FEW + " --out={out}",
    "enumerate": "--outage=3 --set=p1=1",
    "screen": "--order=1 --workers=1",
    "assess": "--cascades=1 --workers=1 --out={out}",
    "adequacy": "--precision=1",
    "compare": FEW + " --measure=p=0.1",
}


def test_every_command_that_takes_a_grid_takes_it_both_ways():
    for name, command in COMMANDS.items():
        names = {about.name for about in getattr(command, "params", ())}
        flags = {flag for about in getattr(command, "params", ()) for flag in about.opts}
        if "case" in names and not names & {"folder", "log"}:
            assert "--case" in flags, name
            assert any("CASE" in (about.metavar or "") for about in command.params), name


@pytest.mark.parametrize("name", sorted(WITH_A_GRID.keys() - {"assess"}))
def test_a_grid_as_the_first_argument_is_the_same_as_with_case(name, cli, tmp_path):
    found = []
    for index, grid in enumerate(["rts79", "--case=rts79"]):
        flags = WITH_A_GRID[name].format(out=tmp_path / str(index)).split()
        found.append(cli(name, grid, *flags, "--json").json | {"out": None})
    assert found[0] == found[1]


@pytest.mark.parametrize("name", WITH_A_GRID)
def test_two_different_grids_are_refused(name, cli, tmp_path):
    flags = WITH_A_GRID[name].format(out=tmp_path / "out").split()
    told = cli(name, "rts79", "--case=ieee118", *flags)
    assert told.code == 2 and "two grids" in told.err


def test_report_is_a_switch_wherever_there_is_a_run(cli, tmp_path):
    gc.simulate("rts79", gc.HiddenFailure(p=0.1), cascades=200, workers=1, out=tmp_path)
    page = tmp_path / "report.html"
    assert cli("compare", tmp_path, "--report", "--measure=p=0", "--workers=1").code == 0
    assert "Measures compared" in page.read_text("utf-8")
    told = cli("compare", "rts79", "--measure=p=0", "--report")
    assert told.code == 2 and "--report FILE.html" in told.err


def test_help_groups_the_commands_and_cuts_off_no_description(cli):
    shown = " ".join(cli("--help").out.split())
    for name, command in COMMANDS.items():
        sentence = " ".join(inspect.cleandoc(command.help).partition("\n\n")[0].split())
        assert f"{name} {sentence}" in shown
    assert shown.index("Study a year:") < shown.index("assess Assess") < shown.index("Read a run:")


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("enumerate rts79 --outage=3 --set=p1=1", "--seed=1"),
        ("enumerate rts79 --outage=3 --set=p1=1", "--cascades=5"),
        ("screen rts79 --order=1 --workers=1", "--trials=5"),
        (f"compare rts79 --measure=p=0 {FEW}", "--seconds=5"),
        (f"compare rts79 --measure=p=0 {FEW}", "--restore-h=5"),
    ],
)
def test_a_flag_that_is_not_used_gets_a_note(words, flag, cli):
    note = f"{flag.partition('=')[0]} is not used"
    assert note in cli(*words.split(), flag).err
    assert note not in cli(*words.split()).err


def test_the_manual_names_a_public_call_for_every_command():
    manual = (Path(__file__).parents[2] / "docs/commands.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `([a-z-]+)[^|]*\|[^|]*\| `gc\.([\w.]+)`", manual)
    assert {name for name, _ in rows} == COMMANDS.keys()
    for _, call in rows:
        assert reduce(getattr, call.split("."), gc)


def test_compare_on_a_run_is_one_python_call(cli, tmp_path):
    run = assessed(radial_grid(), 1, out=tmp_path, rates={1: 1, 2: 1, 3: 2})
    flags = ["--measure=p=0.1", "--precision=1", "--workers=1", "--json"]
    (row,) = cli("compare", tmp_path, *flags).json["differences"]
    table = gc.compare_measures(run, {"p=0.1": {"p": 0.1}}, precision=1, workers=1)
    assert row["shed_mw_per_year"]["value"] == pytest.approx(table.shed_mw_per_year.iloc[1].value)
