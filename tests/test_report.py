import os
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_same_tables, small_grid

import gridcascade as gc
from gridcascade.report import repeat
from gridcascade.runs.run import reader_of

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
    ) == [2, 6]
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
    gc.simulate(small_grid(), gc.HiddenFailure(p=0.2), cascades=cascades, out=tmp_path, workers=1)
    page = gc.report.write_report(gc.open_run(tmp_path)).read_text(encoding="utf-8")
    assert "starts them most often" in page and ("more cascades may name others" in page) == few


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


def test_notebook_views_escape_names(run):
    for shown in (run, run.grid, gc.estimate(run)):
        assert "<table" in shown._repr_html_() and "<script" not in shown._repr_html_()
    assert "95% interval" in repr(run.expected_shed(0))
