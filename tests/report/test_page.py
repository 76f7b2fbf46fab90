import html
import re
import shlex
from dataclasses import replace

import pandas as pd
import pytest
from helpers import as_matpower, assert_same_tables, saved, small_grid, small_tables
from matplotlib.figure import Figure

import gridcascade as gc
from gridcascade.report import repeat
from gridcascade.report.digest import Digest
from gridcascade.report.figures import plots
from gridcascade.report.figures.bars import draw_starts
from gridcascade.runs.run import reader_of


@pytest.mark.parametrize(("cascades", "few"), [(20, True), (2000, False)])
def test_a_ranking_from_few_blackouts_says_so(tmp_path, cascades, few):
    model = gc.HiddenFailure(p=0.2, k=None, p0={6: 0.3, 7: 0.2})
    gc.simulate(small_grid(), model, cascades=cascades, out=tmp_path, workers=1)
    page = gc.report.write_report(gc.open_run(tmp_path)).read_text(encoding="utf-8")
    (finding,) = [line for line in page.splitlines() if "initiating outage of large black" in line]
    assert "branch 6" in finding and ("more cascades may name others" in finding) == few


@pytest.mark.parametrize(("cascades", "few"), [(20, True), (40, True), (2000, False)])
def test_the_caveat_on_few_blackouts_follows_the_leaders_count(tmp_path, cascades, few):
    run = gc.simulate(small_grid(), gc.HiddenFailure(p=0.2), cascades=cascades, workers=1)
    (finding,) = re.findall(r"[^.]*initiating outage[^.]*\.[^.]*\.", text_of(run, tmp_path))[:1]
    at_mw = Digest.at(reader_of(run), 0).large_mw
    large = run.cascades.query(f"shed_mw >= {at_mw - 1e-6}").cascade
    first = run.outages[(run.outages.stage == 0) & run.outages.cascade.isin(large)]
    most = first.branch.value_counts().max()
    assert (most < 10) == few
    assert ("too few to rank" in finding) == (most < 3)
    assert ("rests on few events; more cascades may name others" in finding) == (3 <= most < 10)


def test_the_command_on_the_page_repeats_the_run(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    model = gc.OPA(p1=0.3, outage=[7, 8], max_stages=None, also=[gc.HiddenFailure(p={5: 0.5})])
    for name, grid in (
        ("flags", "ieee118"),
        ("record", replace(gc.load_grid("ieee118"), base_mva=50)),
    ):
        first = gc.simulate(
            grid, model, cascades=20, seed=3, sweep={"gamma": [1, 1.1]}, out=name, workers=1
        )
        words = shlex.split(repeat.command(reader_of(first)))
        assert ("--case" in words) == (name == "flags")
        assert cli(*words[1:-1], f"{name}2", "--workers=1").code == 0
        assert_same_tables(first, gc.open_run(f"{name}2"))


def test_plots_draw_on_the_given_axes(run):
    for name in set(gc.report.__all__) - {"write_report"}:
        ax = Figure().subplots()
        assert getattr(gc.report, name)(run, ax=ax) is ax and ax.has_data()
    ax = gc.report.plot_exceedance(run, Figure().subplots())
    at_mw, value = ax.lines[1].get_xydata()[60]
    assert value == run.exceedance(at_mw, 1).value and ax.get_xscale() == ax.get_yscale() == "log"


def test_a_cascade_of_no_weight_does_not_flatten_the_tail(monkeypatch):
    sizes = pd.DataFrame({"shed_mw": [50.0] * 99 + [900.0], "weight": [0.01] * 99 + [1e-30]})
    monkeypatch.setattr(plots, "_sizes", lambda _: [plots._Curve(sizes, None, {"color": "blue"})])
    low, high = gc.report.plot_exceedance(None, Figure().subplots()).get_ylim()
    assert 1e-7 < low < 0.0099 < high < 0.1


def test_notebook_views_escape_names(run):
    for shown in (run, run.grid, gc.estimate(run)):
        assert "<table" in shown._repr_html_() and "<script" not in shown._repr_html_()
    assert "95% interval" in repr(run.expected_shed(0))


def text_of(run, tmp_path):
    page = gc.report.write_report(run, tmp_path / "page.html").read_text(encoding="utf-8")
    return " ".join(
        html.unescape(re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", page)).split()
    )


def test_the_page_says_what_the_intact_grid_sheds(tmp_path):
    run = gc.simulate(small_grid(), gc.OPA(loading=2), cascades=50, workers=1)
    intact_mw = gc.least_shed(small_grid(), loading=2).shed_mw
    text = text_of(run, tmp_path)
    assert f"the intact grid sheds {intact_mw:.1f} MW" in text and "probability 100%" not in text
    assert text.index("What this assumes") < text.index("stage 0 includes") < text.index("Findings")


def test_the_page_tells_the_start_the_ratings_and_what_was_cut_off(tmp_path):
    run = gc.simulate("ieee118", gc.OPA(p1=0.4, max_stages=6), cascades=300, workers=1)
    text = text_of(run, tmp_path)
    assert "Each branch fails independently, 0.93 of them" in text
    assert "Those of ieee118 are modelled, not real" in text
    worst = run.cascades.nlargest(20, "shed_mw")
    assert f"{(worst.ended == 'stage_limit').sum()} of the 20 worst cascades were cut off" in text
    assert "of demand, and was cut off by max_stages" in text

    large = run.cascades[run.cascades.shed_mw >= 0.05 * 4242]
    first = run.outages.query("stage == 0 and cascade in @large.cascade")
    assert (
        f"{len(large) - first.cascade.nunique()} of the {len(large)} large blackouts had no" in text
    )
    most = first.branch.value_counts().max()
    assert re.search(
        f"initiating outage of large blackouts(, with {most} each| is .*?, in {most} of)", text
    )
    assert text.index("λ is how many outages") + 1 > text.index("λ")


def test_single_events_are_not_ranked(tmp_path):
    run = gc.simulate("ieee118", gc.OPA(k=3, p1=0), cascades=25, workers=1)
    assert "too few to rank" in text_of(run, tmp_path)
    ax = gc.report.plot_branches(run, Figure().subplots())
    assert not ax.patches and "too seldom to rank" in ax.texts[0].get_text()


def test_commands_add_a_section_or_write_their_own_page(tmp_path, cli):
    case = saved(tmp_path, as_matpower(small_tables()), "small.m")
    gc.simulate(case, gc.Timed(), cascades=100, out=tmp_path / "run", workers=1)
    commands = {
        "Outages to fear": ["screen", case],
        "Upgrades for": ["mitigate", tmp_path / "run", "--uprate=2", "--budget=1"],
        "Measures compared": ["compare", "--case", case, "--measure=loading=0.5", "--cascades=50"],
    }
    for title, words in commands.items():
        for target in (tmp_path / "run", tmp_path / "own.html"):
            assert cli(*words, "--workers=1", "--report", target).code == 0
        own = (tmp_path / "own.html").read_text(encoding="utf-8")
        assert title in own and own.index("What to do") > own.index("</table>")
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in commands)
    assert "exists" in cli("screen", case, "--report", saved(tmp_path, "mine", "mine.html")).err


def test_plots_take_a_log_or_a_grid_or_say_what_they_need(run):
    stages = run.stages.query("point == 1")
    for plot, source in (
        (gc.report.plot_exceedance, stages),
        (gc.report.plot_propagation, stages),
        (gc.report.plot_interactions, run.outages.query("point == 1")),
        (gc.report.plot_grid, run.grid),
    ):
        assert plot(source, Figure().subplots()).has_data()
    with pytest.raises(gc.InputError, match="needs a run, for its sweep"):
        gc.report.plot_risk(stages, Figure().subplots())
    with pytest.raises(gc.InputError, match="plot_grid"):
        gc.report.plot_exceedance(run.grid, Figure().subplots())


def test_results_are_short_and_speak_python(run):
    assert len(repr(gc.least_shed("ieee118"))) < 200 > len(repr(run.replay(0, 0)))
    table = gc.compare(small_grid(), gc.OPA(), {"less": {"loading": 0.9}}, cascades=20, workers=1)
    assert "differences" in repr(table) and "differences" in table._repr_html_()
    assert run.exceedance([10, 30], 1).tolist() == [run.exceedance(mw, 1) for mw in (10, 30)]
    with pytest.warns(gc.Note) as notes:
        gc.simulate("ieee118", gc.SASE(), cascades=1, workers=1)
    assert {note.filename for note in notes} == {__file__}
    assert "ratings=file keeps them" in str(notes[-1].message) + str(notes[-2].message)
    assert not any("--" in str(note.message) for note in notes)


def test_a_unit_can_be_the_likeliest_start(tmp_path):
    model = gc.Timed(rates={"generator 1": (20, 0), 6: (1, 0)})
    run = gc.simulate(small_grid(), model, cascades=300, out=tmp_path, workers=1)
    page = gc.report.write_report(run).read_text(encoding="utf-8")
    assert "likeliest initiating outage of large blackouts is generator 1" in page
    assert "branches behind" not in page
    large = Digest.at(reader_of(run), 0).large()
    ax = draw_starts(large, large.starts(), Figure().subplots())
    assert ax.get_yticklabels()[-1].get_text() == "generator 1" and ax.get_ylabel() == "outage"
