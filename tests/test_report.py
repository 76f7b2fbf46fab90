import html
import os
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import as_matpower, assert_same_tables, package_file, saved, small_grid, small_tables

import gridcascade as gc
from gridcascade.report import repeat
from gridcascade.report.figures import plots
from gridcascade.runs.run import reader_of
from gridcascade.support.progress import Meter

NASTY = "<script>document.title='run'</script>$\\x$"


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = (
        "headless disable-gpu disable-background-networking disable-component-update no-first-run"
    )
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    grid = replace(
        small_grid(), name=NASTY, bus_name=np.full(5, NASTY), branch_name=np.full(7, NASTY[-9:])
    )
    out = tmp_path_factory.mktemp("run")
    return gc.simulate(
        grid,
        gc.HiddenFailure(p=0.2),
        cascades=2000,
        sweep={"loading": [0.9, 1]},
        out=out,
        workers=1,
    )


def test_the_page_steps_through_a_cascade_and_keeps_names_as_text(browser, run):
    browser.get(gc.report.write_report(run).as_uri())

    def element(name):
        return browser.find_element("id", name)

    worst = (
        run.cascades.query("point == 1")
        .round(3)
        .sort_values(["shed_mw", "lines_out"], ascending=False)
        .iloc[0]
    )
    element("view-cascade").click()
    assert element("status").text.startswith(f"Stage 0 of {worst.stages - 1}")
    drawn = set()
    for _ in range(worst.stages - 1):
        element("next").click()
        drawn.add(browser.find_element("css selector", "path.now").get_attribute("d"))
    assert len(drawn) == worst.stages - 1 > 1 and not element("next").is_enabled()
    assert f"{worst.shed_mw:g} MW so far" in element("status").text
    element("back").click()
    assert element("status").text.startswith(f"Stage {worst.stages - 2} ")
    assert NASTY in element("trips").text and browser.title == f"Cascading blackouts on {NASTY}"
    assert browser.execute_script(
        "return [document.scripts.length, [...document.images].filter(i => i.naturalWidth).length]"
    ) == [2, 7]
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": True},
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") == 375
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("p0", [0, {3: 0.5}])
def test_a_run_without_blackouts_gives_a_sensible_page(browser, tmp_path, cli, p0):
    gc.simulate(small_grid(), gc.OPA(p0=p0, p1=0), cascades=100, out=tmp_path, workers=1)
    assert cli("report", tmp_path).out.strip().endswith("report.html")
    browser.get((tmp_path / "report.html").as_uri())
    text = browser.find_element("tag name", "body").text
    assert "None of the 100 cascades shed any load" in text and "below 3.7%" in text
    assert "nan" not in text.lower().split() and browser.get_log("browser") == []


@pytest.mark.parametrize(("cascades", "few"), [(20, True), (2000, False)])
def test_a_ranking_from_few_blackouts_says_so(tmp_path, cascades, few):
    model = gc.HiddenFailure(p=0.2, k=None, p0={6: 0.3, 7: 0.2})
    gc.simulate(small_grid(), model, cascades=cascades, out=tmp_path, workers=1)
    page = gc.report.write_report(gc.open_run(tmp_path)).read_text(encoding="utf-8")
    (finding,) = re.findall(".*initiating outage of large blackouts.*", page)
    assert "branch 6" in finding and ("more cascades may name others" in finding) == few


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
    monkeypatch.setattr(plots, "_sizes", lambda _: [(sizes, None, {"color": "blue"})])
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
    assert not ax.patches and "too few to rank" in ax.texts[0].get_text()


def real_grid_run(name, folder):
    if name == "rts-gmlc":
        grid = gc.load_grid(name)
        model, wanted = gc.Planning(p=0.3, pilot_stages=1), "Clark"
    else:
        grid = gc.load_grid(package_file("matpower", "data", "case_ACTIVSg2000.m"))
        model, wanted = gc.Timed(k=40, pilot_stages=1), "HOUSTON 4 1"
    grid = replace(grid, bus_name=["</script>", *grid.bus_name[1:]])
    return gc.simulate(grid, model, cascades=60, importance=True, out=folder, workers=1), wanted


@pytest.mark.parametrize("name", ["rts-gmlc", "Texas"])
def test_the_map_zooms_searches_steps_and_plays(browser, tmp_path, name):
    from selenium.webdriver.support.select import Select
    from selenium.webdriver.support.wait import WebDriverWait

    run, wanted = real_grid_run(name, tmp_path)
    page = gc.report.write_report(run)
    assert page.stat().st_size < 5e6
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.get(page.as_uri())

    def element(name):
        return browser.find_element("id", name)

    def scale():
        return float(
            re.search(r"scale\((.*)\)", element("world").get_dom_attribute("transform"))[1]
        )

    whole = scale()
    element("zoom-in").click()
    assert scale() == pytest.approx(2 * whole)
    for text in (wanted, "</script>"):
        element("search").clear()
        element("search").send_keys(text + "\n")
        assert text in element("tip").text.splitlines()[0] and scale() > whole
    cascades = Select(element("cascade"))
    coloured = 0
    for index in range(len(cascades.options) - 3, len(cascades.options)):
        cascades.select_by_index(index)
        loading = browser.execute_script("return Array.from(shown.loading)")
        in_bands = np.histogram(loading, [60, 90, 101, 256])[0].tolist()
        paths = browser.find_elements("css selector", "path[class^=load]")
        assert [(path.get_dom_attribute("d") or "").count("M") for path in paths] == in_bands
        coloured += sum(in_bands)
    assert coloured
    for index in range(len(cascades.options)):
        if not element("next").is_enabled():  # That one ends with its initiating event.
            cascades.select_by_index(index)
    element("next").click()
    assert element("status").text.startswith("Stage 1 ")
    element("back").click()
    element("play").click()
    WebDriverWait(browser, 60).until(lambda _: not element("status").text.startswith("Stage 0"))
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    assert ("MWh lost a year" in browser.find_element("tag name", "body").text) == (name != "Texas")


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


def test_a_log_hears_of_progress_now_and_then(capsys):
    meter = Meter()
    meter.begin("outages")
    meter(5, 1000)
    for elapsed_s in (1, 4, 5, 30):
        meter.tick(elapsed_s)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["working, 4 s: 5 of 1,000 outages", "working, 30 s: 5 of 1,000 outages"]


def test_a_unit_can_be_the_likeliest_start(tmp_path):
    model = gc.Timed(rates={"generator 1": (20, 0), 6: (1, 0)})
    run = gc.simulate(small_grid(), model, cascades=300, out=tmp_path, workers=1)
    page = gc.report.write_report(run).read_text(encoding="utf-8")
    assert "likeliest initiating outage of large blackouts is generator 1" in page
