"""Emergency ratings and the N-1 secure dispatch."""

import numpy as np
import pytest
from baselines import secure_dispatch_cost
from helpers import (
    dense_flow,
    matpower,
    pglib,
    random_tables,
    small_tables,
    tables,
    with_random_links,
)

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.network.events import Event
from gridcascade.redispatch.security import lp as security_lp
from gridcascade.redispatch.security import secure as security


def priced(case, seed):
    random = np.random.default_rng([seed, 2])
    curves = random.uniform([0, 10, 0], [0.05, 40, 100], (len(case["gen"]), 3))
    return case | {"gencost": [[2, 0, 0, 3, *curve] for curve in curves]}


def worst_single_outage(grid, point, emergency_mw):
    """Over the outages that leave it whole, by plain DC flow."""
    worst = -np.inf
    for branch in np.flatnonzero(grid.in_service):
        if point.topology.without([branch]).n_islands == point.topology.n_islands:
            on = grid.in_service & (np.arange(grid.n_branches) != branch)
            worst = max(worst, (abs(dense_flow(grid, on, point.injection_mw)) - emergency_mw).max())
    return worst


@pytest.mark.parametrize("case", ["rts-gmlc", "rts79", pglib("case57_ieee")])
def test_no_single_outage_breaks_an_emergency_rating_of_the_secure_dispatch(case):
    grid = gc.load_grid(case)
    emergency_mw = np.where(np.isfinite(grid.rating_b_mw), grid.rating_b_mw, grid.rating_mw)
    base = set_up(grid, gc.Planning()).simulator().base
    assert worst_single_outage(grid, base, emergency_mw) < 1e-4 and base.shed_mw == 0
    assert (abs(base.flow_mw) <= grid.rating_mw + 1e-5).all()


def test_the_least_violation_is_that_of_a_plain_lp_and_is_named():
    grid = gc.load_grid("ieee118")
    with pytest.warns(
        gc.Note, match=r"no dispatch is N-1 secure.*outages still break.*: 8 \(8-5\)"
    ):
        simulator = set_up(grid, gc.OPA(costs="file", security="n-1")).simulator()
    broken = simulator.bases.scheduler.security.violations(simulator.base)
    violation_mw = (abs(broken.flow_mw) - grid.rating_mw[broken.branch]).sum()
    assert violation_mw == pytest.approx(
        secure_dispatch_cost(grid, grid.rating_mw, 1e6)[1], rel=1e-4
    )
    assert simulator.base.shed_mw == 0


@pytest.mark.parametrize("seed", range(12))
def test_all_solvers_agree_on_costs_and_security(seed):
    grid = gc.load_grid(priced(random_tables(seed), seed))
    keys = {"costs": "file", "security": "n-1", "emergency_ratings": 1.2}
    for outage in ([], [1]):
        found = [gc.least_shed(grid, outage, solver=s, **keys) for s in ("auto", "reference")]
        assert found[0].generation_mw == pytest.approx(found[1].generation_mw, abs=1e-3)
    assert found[0].shed_mw <= gc.least_shed(grid, [1]).shed_mw + 1e-4
    assert gc.least_shed(grid, **keys).shed_mw == pytest.approx(
        gc.least_shed(grid).shed_mw, abs=1e-4
    )


def assert_secure_base_is_the_reference(grid):
    """With two branches out."""
    keys = {"rates": {1: (1, 9), 2: (1, 9), 3: (1, 9)}, "emergency_ratings": 1.2}
    fast, plain = (
        set_up(grid, gc.Planning(solver=solver, **keys)).simulator().bases
        for solver in ("auto", "reference")
    )
    event = Event((), already_out=(0, 1))
    assert fast.at(event, 0).generation_mw == pytest.approx(
        plain.at(event, 0).generation_mw, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_shortcuts_of_large_grids_give_the_secure_dispatch_of_the_reference(seed, monkeypatch):
    for name, value in (
        ("_ENTRIES_PER_ROUND", 0),
        ("_FEWEST_ROWS", 1),
        ("_LARGE_GRID_BRANCHES", 0),
    ):
        monkeypatch.setattr(security, name, value)
    assert_secure_base_is_the_reference(gc.load_grid(priced(random_tables(seed, buses=25), seed)))


@pytest.mark.parametrize("most_entries", [0, 60], ids=["from the start", "after some rounds"])
def test_the_sparse_form_gives_the_secure_dispatch_of_the_reference(most_entries, monkeypatch):
    """Grid 17 has two islands, and in 315 the ties form a loop."""
    monkeypatch.setattr(security, "_MOST_ENTRIES", most_entries)
    monkeypatch.setattr(security, "_MOST_ENTRIES_PER_BRANCH", 0)
    solved = []

    def optimum(lp):
        solved.append(lp)
        return security_lp.SecurityLP.optimum(lp)

    monkeypatch.setattr(security_lp.ByFlows, "optimum", optimum)
    for seed in (*range(8), 17, 315):
        case = priced(random_tables(seed, buses=25), seed)
        if seed % 5 == 0:
            case["branch"][::4, 3] = 0
        grid = gc.load_grid(case)
        assert_secure_base_is_the_reference(grid if seed % 2 else with_random_links(grid, seed))
    assert len(set(solved)) >= 8


def test_relays_use_the_emergency_ratings_and_a_branch_without_one_keeps_its_own():
    case = small_tables()
    case["branch"][0, 6] = 99
    run = gc.simulate(
        case, gc.Timed(emergency_ratings="rate_b", outage=[1, 2]), cascades=1, workers=1
    )
    assert run.outages.rating_mw[:2].tolist() == [99, 52]


@pytest.mark.parametrize("outages", ["branches", "generators"])
@pytest.mark.parametrize("case", ["rts-gmlc", matpower("case_ACTIVSg2000")], ids=["rts", "Texas"])
def test_under_planning_a_single_outage_sheds_only_load_that_it_cuts_off(case, outages):
    grid = gc.load_grid(case)
    ranked = gc.screen(grid, gc.Planning(), order=1, outages=outages, workers=1)
    shedding = ranked[ranked.shed_mw > 0]
    assert not ranked.standing.any() and ranked.attrs["outages"] > 90
    assert ((shedding.islands == 2) & (shedding.overloaded == 0)).all()


@pytest.mark.parametrize(
    ("normal", "cost_per_h", "told"),
    [(0, 70 * 10 + 30 * 30, "stands in for a missing normal one"), (120, 1000, "is raised to it")],
)
def test_an_emergency_rating_without_a_lower_normal_one_is_told(normal, cost_per_h, told):
    case = tables([0, 100], [(1, 50, 200), (2, 50, 100)], [(1, 2, 0.1, normal)] * 2)
    case["branch"][:, 6] = 70
    case["gencost"] = [[2, 0, 0, 2, price, 0] for price in (10, 30)]
    keys = {"costs": "file", "security": "n-1", "emergency_ratings": "file"}
    with pytest.warns(gc.Note, match=f"{told}.* 2 branches"):
        assert gc.least_shed(case, **keys).cost_per_h == pytest.approx(cost_per_h)
    assert gc.least_shed(case, ratings="unlimited", **keys).cost_per_h == pytest.approx(1000)


def test_an_hours_base_by_pivots_is_that_of_the_reference(monkeypatch):
    """Odd seeds take the shortcuts of large grids. Some of these grids cannot be fully secured."""
    solved = []
    solution = security_lp.ByPivots._solution
    monkeypatch.setattr(
        security_lp.ByPivots, "_solution", lambda lp: solved.append(solution(lp)) or solved[-1]
    )
    rates = dict.fromkeys(range(1, 9), (1, 10))
    keys = {"rates": rates, "profile": {"load": [0.5, 0.9]}, "emergency_ratings": 1.1}
    for seed in range(16):
        monkeypatch.setattr(security, "_LARGE_GRID_BRANCHES", 0 if seed % 2 else 1000)
        grid = gc.load_grid(priced(random_tables(seed, 25), seed))
        fast, plain = (
            set_up(grid, gc.Planning(**keys, solver=solver)).simulator().bases
            for solver in ("auto", "reference")
        )
        for event in (Event(hour=0), Event(hour=1, already_out=(seed % 3, 3))):
            expected = plain.at(event, 0).generation_mw
            assert fast.at(event, 0).generation_mw == pytest.approx(expected, abs=1e-3)
    proven = sum(z is not None for z in solved)
    assert proven > max(20, 0.8 * len(solved))


@pytest.mark.parametrize("most_entries", [0, 10**6], ids=["sparse", "dense"])
def test_an_lp_that_defeats_the_warm_settings_is_solved_afresh(most_entries, monkeypatch):
    """That happens in a storm on Texas, with 168 elements out."""
    monkeypatch.setattr(security, "_MOST_ENTRIES", most_entries)
    monkeypatch.setattr(security, "_MOST_ENTRIES_PER_BRANCH", 0)
    given_up = []
    monkeypatch.setattr(security_lp.highs, "run_to_optimum", given_up.append)
    tight = {"security": "n-1", "emergency_ratings": 1.0, "uprate": 0.7}
    expected = gc.least_shed("rts79", **tight, solver="reference").generation_mw
    assert gc.least_shed("rts79", **tight).generation_mw == pytest.approx(expected, abs=1e-3)
    assert given_up


@pytest.mark.parametrize("error_mw", [1e-6, 1e-4, 1.0])
def test_an_lp_that_only_round_off_makes_infeasible_is_solved(error_mw, monkeypatch):
    def outputs_mw():
        return set_up(gc.load_grid("rts-gmlc"), gc.Planning()).simulator().base.generation_mw

    expected, add_balance = outputs_mw(), security_lp.ByFactors._add_balance

    def twice(self):
        """The second balance row contradicts the first."""
        add_balance(self)
        add_balance(self)
        wrong_mw = self._model.getLp().row_lower_[1] + error_mw
        self._model.changeRowBounds(1, wrong_mw, wrong_mw)

    monkeypatch.setattr(security_lp.ByFactors, "_add_balance", twice)
    if error_mw < 1e-3:
        assert outputs_mw() == pytest.approx(expected, abs=1e-3)
    else:
        with pytest.raises(gc.RunStopped, match="no secure dispatch"):
            outputs_mw()
