"""The manual's code runs, and its tables are the code's."""

import re
import shlex
import sys

import matplotlib
import pytest
from helpers import ROOT, to_verify
from run_manual import rerun
from typer.main import get_command

import gridcascade as gc
from gridcascade.cli import app
from gridcascade.models.on_grid import on_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


_FIGURE = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")


def figures_of(text):
    return [float(figure.replace(",", "")) for figure in _FIGURE.findall(text)]


@pytest.mark.parametrize(
    "name", ["sweep", "log", "mechanism", "mitigation", *to_verify("evolution")]
)
def test_a_tutorial_prints_what_it_shows(name, tmp_path, monkeypatch, cli):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    page = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text("utf-8")
    again = rerun(page, lambda words: cli(*words[1:]).out)
    assert words_of(again) == words_of(page) and (tmp_path / f"{name}.png").exists()
    assert figures_of(again) == pytest.approx(figures_of(page), rel=0.02)
    if name == "mechanism":
        sagged = gc.open_run("mine-run").outages.query("cause == 'sag'").cascade.iloc[0]
        monkeypatch.delitem(sys.modules, "mine")
        assert "--plugin" in cli("replay", "mine-run", sagged).err
        told = cli("replay", "mine-run", sagged, "--point=1", "--plugin=mine.py", "--json").json
        assert told["points"][0]["matches_log"]
        flags = "--plugin mine.py --model hidden+mine:Sag --sweep at_rating=0,0.5 --cascades 30"
        assert (
            cli("run", *flags.split(), "--importance", "--set=pilot_stages=9", "--out=r").code == 0
        )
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
    """Its commands for projects are checked in full among the verifications."""
    monkeypatch.chdir(tmp_path)
    smaller = {
        "assess": "--cascades=14000 --no-assumptions --workers=1",
        "risk": "",
        "adequacy": "--seconds=0.5",
    }
    for block in blocks("docs/planning.md", "console"):
        line, shown = block.split("\n", 1)
        command, *flags = shlex.split(line.removeprefix("$ gridcascade "))
        if command in smaller:
            result = cli(command, *flags, *smaller.pop(command).split())
            shown = shown.rpartition("Brackets below")[
                2
            ]  # The ranges before that are skipped here.
            assert len(words_of(shown) & words_of(result.out)) > 0.8 * len(words_of(shown))
    stated = float(re.search(r"shed, MW +([\d.]+)", blocks("docs/planning.md", "console")[0])[1])
    found = gc.open_run("year").per_year().shed_mw
    assert not smaller and found.low / 1.03 < stated < found.high * 1.03


@pytest.mark.verification
def test_the_planners_page_in_full(tmp_path, monkeypatch, cli):
    """With time enough for any machine to stop at the precision, as the page's commands did."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridcascade.analyses.assessment._LEAST_TO_VARY_S", 3000)
    monkeypatch.setattr("gridcascade.analyses.expansion.portfolio._FRESH_S", 3000)
    page = (ROOT / "docs" / "planning.md").read_text("utf-8")

    def unhurried(words):
        has_clock = words[1] in ("assess", "compare", "adequacy")
        return cli(*words[1:], *["--seconds=9000"] * has_clock).out

    again = rerun(page, unhurried)
    assert len(words_of(again) ^ words_of(page)) < 0.05 * len(words_of(page))


def test_the_planners_only_feed_costs_what_plain_samples_of_its_event_do():
    """RTS-GMLC gives the line 0.3 outages a year, of 10 hours."""
    row = re.search(r"branch 52 \(.*\)(.*)", blocks("docs/planning.md", "console")[1])
    _, low, high, *_ = figures_of(row[1])
    run = gc.simulate(
        "rts-gmlc",
        gc.Planning(commitment="hourly", security="n-1+generators", rates={52: (0.3, 10)}),
        cascades=200,
        workers=1,
    )
    plain = run.per_year().shed_mw
    assert plain.low < high and low < plain.high < 1.25 * plain.low


def test_the_planners_tables(tmp_path):
    keys = ("rates", "classes", "profile", "stations", "storms", "schemes")
    files = {key: tmp_path / f"{key}.csv" for key in keys}
    for path, text in zip(files.values(), blocks("docs/tables.md", "csv"), strict=False):
        path.write_text(text)
    model = gc.OPA(rates=files["rates"], profile=files["profile"])
    run = gc.simulate("rts-gmlc", model, cascades=9, workers=1)
    assert run.per_year().events.value == pytest.approx(0.24 + 4.5 * 0.98 + 0.05, rel=0.002)
    assert set(run.cascades.demand_mw.round()) == {3338, 3261}

    grid = gc.load_grid("rts-gmlc")
    shown, ours = (
        on_grid(grid, gc.Planning(rates=rates)).failures.per_year[: grid.n_branches]
        for rates in (files["classes"], "typical")
    )
    assert shown == pytest.approx(ours)
    model = gc.Planning(**{key: files[key] for key in keys[3:]})
    assert len(on_grid(grid, model).failures.storms) == 2
    assert gc.simulate(grid, model, cascades=3, workers=1).complete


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
