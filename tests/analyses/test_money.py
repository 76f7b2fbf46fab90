"""Projects in money: discounting, hardening, choosing by money, and what else a project does."""

import pytest
from helpers import assessed, tables

import gridcascade as gc

# Bus 2 loses more MW a year, but bus 3 waits far longer for its repair.
RATES = {1: (2, 2), 2: (1, 20)}
FEEDS = [
    {"project": "often", "change": "add branch", "element": "1-2", "like": "1", "cost": 5000},
    {"project": "long", "change": "add branch", "element": "1-3", "like": "2", "cost": 5000},
]


def fork(rating_mw=500):
    lines = [(1, 2, 0.1, 500), (1, 3, 0.1, rating_mw)]
    return gc.load_grid(tables([0, 50, 50], [(1, 100, 500)], lines))


@pytest.fixture(scope="module")
def year():
    return assessed(fork(), 1, rates=RATES, p=0)


@pytest.mark.parametrize(("rate", "years", "annuity"), [(0.05, 30, 15.3725), (0, 10, 10)])
def test_the_benefit_cost_ratio_is_that_of_an_annuity(year, rate, years, annuity):
    money = {"value_of_lost_load": 2, "discount_rate": rate, "life_years": years}
    worth = gc.compare_projects(year, FEEDS[1:], **money, workers=1)
    exact = 2 * 50 * 20 * annuity / 5000
    assert worth.benefit_cost_ratio["long"].value == pytest.approx(exact, rel=0.01)


def test_with_a_value_of_lost_load_the_choice_goes_by_energy(year):
    plan = gc.mitigate(year, 5000, projects=FEEDS, value_of_lost_load=1, workers=1)
    assert plan.projects == ["long"] and plan.rejected.name.tolist() == ["often"]
    assert plan.effects.name[0] == "often"  # It saves more MW.
    assert plan.gain.value == pytest.approx(50, rel=0.02) == plan.purchases.gain[0]


@pytest.mark.verification
def test_a_project_that_does_not_pay_is_listed_and_not_bought(year):
    money = {"value_of_lost_load": 1, "discount_rate": 0, "life_years": 10}
    plan = gc.mitigate(year, 1e6, projects=FEEDS, **money, workers=1)
    assert plan.projects == ["long"]
    assert plan.benefit_cost_ratio.value == pytest.approx(2, rel=0.01)
    assert plan.rejected.why.tolist() == ["it does not pay: its benefit-cost ratio is 0.4"]


@pytest.mark.parametrize(
    ("money", "problem"),
    [
        ({"discount_rate": 0.05}, "value_of_lost_load"),
        ({"value_of_lost_load": 1, "discount_rate": 7}, "0.07 for 7%"),
        ({"value_of_lost_load": 1, "life_years": 0}, "life_years"),
    ],
)
def test_money_that_makes_no_sense_is_refused(year, money, problem):
    with pytest.raises(gc.InputError, match=problem):
        gc.compare_projects(year, FEEDS, **money)


def test_an_assessment_prices_its_one_energy_figure(year):
    found = year.risk(value_of_lost_load=3)["per_year"]
    assert found.money.value == pytest.approx(3 * 50 * (2 * 2 + 20), rel=0.01)


def test_hardening_scales_a_lines_rate_in_fair_weather_and_in_storms():
    storms = [{"name": "gale", "per_year": 3, "duration_h": 10, "factor": 300, "area": 1}]
    row = {"project": "poles", "change": "harden", "element": "1-3", "factor": 0.25}
    hardened, as_if = (
        gc.enumerate_risk(fork(), gc.Planning(storms=storms, p=0, **keys)).expected_shed_mw.low
        * gc.simulate(fork(), gc.Planning(storms=storms, **keys), cascades=1)
        .per_year()
        .events.value
        for keys in ({"rates": RATES, "projects": [row]}, {"rates": RATES | {2: (0.25, 20)}})
    )
    assert hardened == pytest.approx(as_if)


def test_an_added_load_has_losses_of_its_own(year):
    row = {"project": "plant", "change": "add load", "element": "bus 3", "mw": 30}
    (found,) = gc.compare_projects(year, [row], workers=1).itertuples()
    assert found.own_mw_per_year.value == pytest.approx(30, rel=0.02)
    assert found.own_eens_mwh.value == pytest.approx(30 * 20, rel=0.02)
    assert found.existing_gain_eens_mwh.value == pytest.approx(0, abs=15)


@pytest.mark.verification
def test_compare_says_when_a_project_leaves_the_grid_insecure(tmp_path, cli):
    grid = gc.load_grid(tables([0, 50], [(1, 50, 500)], [(1, 2, 0.1, 60)] * 2))
    assessed(grid, 1, out=tmp_path / "year", rates=RATES)
    file = tmp_path / "projects.csv"
    file.write_text("project,change,element,mw\nsmall,add load,bus 2,5\nlarge,add load,bus 2,40\n")
    told = cli("compare", tmp_path / "year", "--projects", file, "--precision=1", "--workers=1").out
    assert "With large, the grid is no longer N-1 secure" in told and "With small, the" not in told
