"""The manual's code runs, and its tables are the code's."""

import re
import shlex
import subprocess
import sys

import matplotlib
import pytest
from helpers import ROOT
from typer.main import get_command

import gridcascade as gc
from gridcascade.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_tutorial(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/tutorial.md", "python")), names)
    low, high = names["bounds"].exceedance[300]
    assert low <= names["rare"].exceedance(300).high and names["rare"].exceedance(300).low <= high
    assert (tmp_path / "opa-run" / "report.html").exists() and len(names["plan"].branches) == 5


def test_a_users_mechanism_on_two_workers_with_importance_sampling(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sag.py").write_text(blocks("docs/mechanisms.md", "python")[0])
    subprocess.run([sys.executable, "sag.py"], check=True, capture_output=True)
    run = gc.open_run("sag-run")
    sagged = run.outages.query("cause == 'sag'").cascade.iloc[0]
    assert (
        run.cascades.weight.mean() == pytest.approx(1, abs=0.15)
        and run.cascades.weight.min() < 0.01
    )
    assert "--plugin" in cli("replay", "sag-run", sagged).err
    assert cli("replay", "sag-run", sagged, "--plugin", "sag.py", "--json").json["points"][0][
        "matches_log"
    ]
    flags = (
        "--plugin sag.py --model hidden+sag:Sag --sweep at_rating=0,0.5 --cascades 30 --workers 2"
    )
    assert cli("run", *flags.split(), "--out", "r").code == 0
    assert set(gc.open_run("r").outages.query("cause == 'sag'").point) == {1}


def test_the_scenario_file_and_the_contingency_list(tmp_path, cli):
    (tmp_path / "a.toml").write_text(blocks("docs/commands.md", "toml")[0])
    (tmp_path / "c.csv").write_text(blocks("docs/grids.md", "csv")[0])
    flags = ["--cascades=3", "--workers=1", f"--set=contingencies={tmp_path / 'c.csv'}"]
    assert (
        len(
            cli("run", tmp_path / "a.toml", *flags, "--out", tmp_path / "r", "--json").json[
                "points"
            ]
        )
        == 6
    )


def words_of(text):
    """Without the figures and the names of buses, which depend on the sample."""
    return set(re.findall(r"\b[a-z]{4,}\b", text))


def test_the_planners_page_on_smaller_samples(tmp_path, monkeypatch, cli):
    """Relays misoperate more often than there, so that few cascades show what to buy."""
    monkeypatch.chdir(tmp_path)
    smaller = {
        "run": "--cascades=300 --set=pilot_stages=1 --set=p=0.3 --workers=1",
        "risk": "",
        "adequacy": "--seconds=0.5",
        "mitigate": "--budget=1 --cascades=50 --workers=1",
    }
    for block in blocks("docs/planning.md", "console"):
        line, shown = block.split("\n", 1)
        command, *flags = shlex.split(line.removeprefix("$ gridcascade "))
        result = cli(command, *flags, *smaller.pop(command).split())
        assert result.code == 0
        assert len(words_of(shown) & words_of(result.out)) > 0.6 * len(words_of(shown))
    assert result.out.startswith("1 upgrade, costing 1.")
    assert not smaller and "Upgrades" in (tmp_path / "year" / "report.html").read_text("utf-8")
    events = gc.open_run("year").per_year().events.value
    assert f"from {events:.0f} initiating events" in blocks("docs/planning.md", "console")[0]


def test_the_planners_page_states_the_mw_a_year_that_a_smaller_sample_finds():
    stated = float(re.search(r"shed, MW +([\d.]+)", blocks("docs/planning.md", "console")[0])[1])
    model = gc.Planning(pilot_stages=1)
    run = gc.simulate("rts-gmlc", model, cascades=500, importance=True, workers=1)
    found = run.per_year().shed_mw
    assert found.low / 1.2 < stated < found.high * 1.2


def test_the_planners_largest_risk_is_that_of_plain_samples_of_its_event():
    """RTS-GMLC gives the line 0.3 outages a year, of 10 hours."""
    row = re.search(r"branch 52 \(.*\)(.*)", blocks("docs/planning.md", "console")[1])
    _, low, high, *_ = map(float, row[1].split())
    run = gc.simulate("rts-gmlc", gc.Planning(rates={52: (0.3, 10)}), cascades=200, workers=1)
    plain = run.per_year().shed_mw
    assert plain.low < high and low < plain.high < 1.25 * plain.low


def test_the_planners_tables(tmp_path):
    rates, profile = (tmp_path / "rates.csv", tmp_path / "hours.csv")
    for path, text in zip((rates, profile), blocks("docs/planning.md", "csv")[:2], strict=True):
        path.write_text(text)
    run = gc.simulate("rts-gmlc", gc.OPA(rates=rates, profile=profile), cascades=9, workers=1)
    assert run.per_year().events.value == pytest.approx(0.24 + 4.5 * 0.98 + 0.05, rel=0.002)
    assert set(run.cascades.demand_mw.round()) == {3338, 3261}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_use_real_flags(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
    for line in re.findall(
        r"(?:^|&& )gridcascade (.*)", "".join(blocks(page, "sh")).replace("\\\n", ""), re.MULTILINE
    ):
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags
