"""The figures at each setting of the default assumptions, and the ranges that follow."""

import math

import pytest
from helpers import assert_holds, radial_grid

import gridcascade as gc
from gridcascade.analyses.assessment import planning_for
from gridcascade.models.on_grid import on_grid
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.ranges import document, full_ranges

KEYS = {"rates": {1: (1, 10), 2: (1, 10), 3: (0.01, 10)}}


def exact_mw(**keys):
    model = planning_for(radial_grid(), KEYS | keys)
    per_cascade = gc.enumerate_risk(radial_grid(), model, tolerance=1e-6).expected_shed_mw.low
    return per_cascade * on_grid(radial_grid(), model).events_per_year


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    out = tmp_path_factory.mktemp("year")
    return gc.assess(radial_grid(), at_mw=100, cascades=6000, workers=1, out=out, **KEYS)


def by_name(run):
    return {each["name"]: each for each in run.assessment["assumptions"]}


@pytest.mark.parametrize("key", ["p", "stuck_breaker", "common_mode", "delay_s"])
@pytest.mark.parametrize("end", ["low", "high"])
def test_the_figure_at_each_setting_is_that_of_enumeration(year, key, end):
    found = by_name(year)[key][end]
    assert_holds(Estimate(**found["shed_mw"]), exact_mw(**{key: found["setting"]}), 0.1)


def test_the_eens_follows_the_switching_time(year):
    longer = by_name(year)["switching_h"]["high"]
    keys = KEYS | {"switching_h": longer["setting"], "assumptions": False}
    exact = gc.assess(radial_grid(), cascades=6000, workers=1, **keys).per_year().eens_mwh
    assert longer["eens_mwh"]["value"] == pytest.approx(exact.value, rel=0.02)
    assert longer["shed_mw"]["value"] == year.per_year().shed_mw.value


def test_every_default_is_varied_and_each_range_holds_every_setting(year):
    assumptions = by_name(year)
    defaults = {"p", "delay_s", "governor_reserve", "commitment", "switching_h", "restart_h"}
    assert defaults < assumptions.keys() and all(x["varied"] for x in assumptions.values())
    assert "rates of lines" not in assumptions
    shed, eens, size = gc.open_run(year.folder).assessment["ranges"]
    for end in (each[end] for each in assumptions.values() for end in ("low", "high")):
        assert shed["low"] <= end["shed_mw"]["value"] <= shed["high"]
        assert eens["low"] <= end["eens_mwh"]["value"] <= eens["high"]
        assert size["low"] <= end["exceedance"][0]["per_year"]["value"] <= size["high"]
    assert (shed["narrowed_most_by"], eens["narrowed_most_by"]) == ("common_mode", "common_mode")


def test_typical_rates_of_generators_are_simulated():
    keys = {"stations": None, "common_mode": 0, "p": 0, "commitment": "all"}
    keys |= {"delay_s": 50, "governor_reserve": 1, "switching_h": 0.5, "restart_h": 1}
    run = gc.assess(radial_grid(), cascades=3000, workers=1, **keys)
    assert by_name(run).keys() == {"rates of lines", "rates of generators"}
    # The only generator, of the 400 MW class, fails after 1,100 h and is repaired in 150 h.
    for end, factor in (("low", 0.5), ("high", 2)):
        exact = 8760 * 140 * 150 / (1100 / factor + 150)
        assert_holds(Estimate(**by_name(run)["rates of generators"][end]["eens_mwh"]), exact, 0.3)


def test_an_assumption_that_there_was_no_time_to_vary_is_named(tmp_path, cli):
    told = cli("assess", "rts79", "--out", tmp_path, "--seconds=1e-9", "--workers=1", "--json")
    varied = {each["name"]: each["varied"] for each in told.json["assumptions"]}
    assert varied["stuck_breaker"] and not varied["p"]
    cli(
        "assess",
        "--out",
        tmp_path,
        "--cascades=3000",
        "--no-assumptions",
        "--report",
        "--workers=1",
    )
    assert "no time to vary these" in (tmp_path / "report.html").read_text("utf-8")


def test_the_rule_adds_logarithms_in_quadrature():
    def at(value):
        return Estimate(value, value, value, 1, 1, 100)

    assumptions = [
        document(name, (0, 1), [], [{"shed_mw": at(low)}, {"shed_mw": at(high)}])
        for name, low, high in (("a", 50, 200), ("b", 100, 800))
    ]
    (found,) = full_ranges({"shed_mw": at(100)}, assumptions)
    assert found.low == pytest.approx(50) and found.narrowed_most_by == "b"
    assert found.high == pytest.approx(100 * math.exp(math.hypot(math.log(2), math.log(8))))
