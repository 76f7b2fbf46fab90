"""Hourly commitment, and security against the loss of a generator."""

import itertools
import re
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import dense_flow, matpower, random_tables, tables, to_verify, with_random_links

import gridcascade as gc
from gridcascade.engine.compiled import served
from gridcascade.engine.setup import set_up
from gridcascade.models.on_grid import on_grid
from gridcascade.network.events import Event
from gridcascade.redispatch.security import secure
from gridcascade.redispatch.security.generators import RESERVE, GeneratorOutages

BOTH = {"commitment": "hourly", "security": "n-1+generators"}


def with_prices(case, prices):
    return case | {"gencost": [[2, 0, 0, 2, price, 0] for price in prices]}


def simulator_and_notes(grid, model=gc.Planning, **keys):
    with warnings.catch_warnings(record=True, action="always", category=gc.Note) as told:
        simulator = set_up(gc.load_grid(grid), model(**keys)).simulator()
    return simulator, [str(each.message) for each in told]


def simulator_for(grid, **keys):
    return simulator_and_notes(grid, **keys)[0]


def named_as_insecure(notes):
    """The generators, counted from 0."""
    named = "".join(text.partition("violation is taken:")[2] for text in notes)
    numbers = re.findall(r"\d+", re.sub(r"\(.*?\)(?=,|$)", "", named))
    return {int(number) - 1 for number in numbers}


def harmful_generators(simulator, hour=-1, out=()):
    """Those whose loss overloads a branch or sheds load, by the plain loop."""
    when = Event(hour=hour, already_out=out)
    before = simulator.intact(when, 0)
    harmful = set()
    for unit in np.flatnonzero(before.generation_mw > 1e-6).tolist():
        after = simulator.begin(when._replace(units=(unit,))).point
        if after.is_overloaded or abs(after.served_mw - before.served_mw).sum() > 1e-5:
            harmful.add(unit)
    return harmful


def many_generators(seed, *, costs=True):
    """A random grid with islands and phase shifters, whose ratings make generator outages bind."""
    random = np.random.default_rng([seed, 3])
    case = random_tables(seed, 14)
    units = [
        (bus, random.uniform(0, 25), random.uniform(25, 80)) for bus in random.choice(14, 10) + 1
    ]
    case["gen"] = tables([0] * 14, units, [(1, 2, 1, 1)])["gen"]
    case["branch"][:, 5] *= 1.2
    return gc.load_grid(with_prices(case, random.uniform(10, 40, 10)) if costs else case)


def merit_order_grid(demand_mw=150):
    """Five generators of 100 MW at 10, 20, 50, 40 and 30 $/MWh. The file has the last one off."""
    case = tables([0, demand_mw], [(1, 30, 100)] * 5, [(1, 2, 0.1, 999)] * 2)
    case["gen"][4, 7] = 0
    return with_prices(case, [10, 20, 50, 40, 30])


@pytest.mark.parametrize(
    ("demand_mw", "keys", "committed"),
    [
        (150, {}, [1, 2, 5]),  # 50 MW of headroom is short of 125.
        (190, {}, [1, 2, 4, 5]),
        (190, {"governor_reserve": 1}, [1, 2, 5]),
        (190, {"governor_reserve": None}, [1, 2, 5]),
        (150, {"governor_reserve": 0.5}, [1, 2]),
        (150, {"governor_reserve": 1e6}, [1, 2, 3, 4, 5]),
        (150, {"ramp": 0.5}, [1, 2, 4, 5]),  # Each gives only 50 MW.
        (150, {"tie_break": "centre", "security": None}, [1, 2, 5]),
        (480, {}, [1, 2, 3, 4, 5]),
    ],
)
def test_the_next_cheapest_are_committed_until_the_reserve_is_met(demand_mw, keys, committed):
    simulator = simulator_for(merit_order_grid(demand_mw), commitment="hourly", **keys)
    assert (np.flatnonzero(simulator.base.ceiling_mw) + 1).tolist() == committed
    assert simulator.base.shed_mw == 0
    assert simulator.bases.undispatched(-1, ()).ceiling_mw.tolist() == [100] * 5


def test_only_committed_generators_respond_within_a_cascade():
    """After the loss of two generators, the third can serve 100 of the 150 MW."""
    lost = ["generator 1", "generator 2"]
    for commitment, shed_mw in (("hourly", 50), ("all", 0)):
        model = gc.Planning(commitment=commitment, outage=lost, governor_reserve=None)
        run = gc.simulate(merit_order_grid(), model, cascades=1, workers=1)
        assert run.cascades.shed_mw[0] == pytest.approx(shed_mw)
    keys = {"commitment": "hourly", "costs": "file"}
    assert gc.least_shed(merit_order_grid(), lost, **keys).shed_mw == pytest.approx(50)


def test_reserve_follows_the_hour_and_the_generators_under_repair():
    keys = {
        "rates": {"generator 5": (1, 10)},
        "profile": {"load": [0.4, 1], "generator 1": [100, 0]},
    }
    bases = simulator_for(merit_order_grid(), commitment="hourly", **keys).bases
    assert bases.of_hour(0).ceiling_mw.tolist() == [100, 100, 0, 0, 0]
    assert bases.of_hour(1).ceiling_mw.tolist() == [0, 100, 0, 100, 100]
    assert bases.of_hour(1, (0,)).ceiling_mw.tolist() == [0, 100, 100, 100, 0]
    assert bases.undispatched(0, (0,)).ceiling_mw.tolist() == [100, 100, 100, 100, 0]


def test_each_island_holds_a_reserve_of_its_own(monkeypatch):
    """A reserve that the two shared would leave each of them short of its largest loss."""
    units = [(bus, 0, 100) for bus in (1, 1, 1, 3, 3, 3)]
    case = tables([0, 70, 0, 75], units, [(1, 2, 0.1, 999), (3, 4, 0.1, 999)] * 2)
    case = with_prices(case, [1, 2, 3, 4, 6, 5])
    simulator, notes = simulator_and_notes(case, **BOTH)
    assert simulator.base.ceiling_mw.tolist() == [100, 100, 0, 100, 0, 100]
    assert not harmful_generators(simulator) and not named_as_insecure(notes)
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    model = gc.Planning(lose="generator", governor_reserve=0.6, commitment="hourly")
    assert served.pays(set_up(gc.load_grid(case), model).simulator())
    run = gc.simulate(case, model, cascades=40, workers=1)
    # Each island may use 60 MW of its headroom, of which 100 MW is at the generator that is left.
    expected_mw = [0, 75 - 100 * 60 / 125, 70 - 100 * 60 / 130]
    assert np.unique(run.cascades.shed_mw.round(6)) == pytest.approx(sorted(expected_mw))


@pytest.mark.parametrize("seed", range(6))
def test_commitment_alone_moves_no_output_and_sheds_nothing(seed):
    grid = many_generators(seed, costs=seed % 2)
    keys = {"rates": {1: (1, 9), "generator 1": (1, 9)}, "profile": {"load": [0.4, 2.5]}}
    hourly, free = (simulator_for(grid, commitment=c, **keys).bases for c in ("hourly", "all"))
    for state in itertools.product((0, 1), ((), (0, 1))):
        one, other = hourly.of_hour(*state), free.of_hour(*state)
        np.testing.assert_allclose(one.generation_mw, other.generation_mw, atol=1e-6)
        np.testing.assert_array_equal(one.served_mw, other.served_mw)
        assert (one.generation_mw <= one.ceiling_mw + 1e-9).all()


def test_uncommitted_generators_count_for_adequacy():
    rates = {f"generator {number}": (20, 200) for number in range(1, 6)}
    hourly, free = (
        gc.adequacy(merit_order_grid(), rates=rates, commitment=c, tolerance=0.1)
        for c in ("hourly", "all")
    )
    assert hourly.eens_mwh.value == free.eens_mwh.value > 0


@pytest.mark.parametrize(
    "model", [gc.Planning(p=0.2, lose="bus", **BOTH), gc.OPA(k=2, gamma=1.3, commitment="hourly")]
)
def test_the_fast_loops_give_the_cascades_of_the_plain_loop(model, monkeypatch):
    monkeypatch.setattr(served, "LARGE_BRANCHES", 0)
    grid = many_generators(4)
    simulator = set_up(grid, model).simulator()
    assert served.pays(simulator) == model.has_clock
    assert (simulator.base.ceiling_mw < grid.available_mw).any()
    fast = gc.simulate(grid, model, cascades=30, workers=1)
    plain = gc.simulate(
        grid, replace(model, solver="highs", also=[Never()]), cascades=30, workers=1
    )
    pd.testing.assert_frame_equal(fast.stages, plain.stages, atol=1e-4)
    assert fast.cascades.shed_mw.any()


class Never:
    """No fast loop knows this mechanism."""

    def trip_probability(self, state):
        return np.zeros(len(state.flow_mw))


VARIANTS = [
    {},
    {"commitment": "all"},
    {"commitment": "file"},
    {"governor_reserve": None},
    {"governor_reserve": 0.7},
    {"ramp": 0.15},
    {"reserve": 0.5},
    {"links": "dispatch"},
]


@pytest.mark.parametrize("keys", VARIANTS, ids=str)
def test_the_note_names_exactly_the_generators_whose_loss_does_harm(keys):
    helped = 0
    for seed in range(6):
        grid = many_generators(seed, costs=seed % 3)
        if "links" in keys:
            grid = with_random_links(grid, seed)
        simulator, notes = simulator_and_notes(grid, **BOTH | keys)
        harmful = harmful_generators(simulator)
        # An island that lacks reserve may get by with cutting its exports.
        assert harmful <= named_as_insecure(notes)
        assert harmful == named_as_insecure(notes) or grid.n_links
        branches_only = simulator_for(grid, **BOTH | keys | {"security": "n-1"})
        assert simulator.base.shed_mw == pytest.approx(branches_only.base.shed_mw)
        helped += len(harmful_generators(branches_only)) - len(harmful)
    assert helped > 0


@pytest.mark.parametrize("seed", range(8))
def test_the_breaches_with_branches_out_are_those_of_the_plain_loop(seed):
    rates = dict.fromkeys(range(1, 7), (1, 9))
    simulator = simulator_for(
        many_generators(seed), commitment="hourly", security=None, rates=rates
    )
    for out in ((0,), (1, 2, 4)):
        point = simulator.bases.of_hour(-1, out)
        breaches = GeneratorOutages(point, simulator.control, None).breaches(point.rating_mw)
        assert set(breaches.generator) == harmful_generators(simulator, out=out)
        for unit, branch, excess_mw, _ in zip(*breaches, strict=True):
            after = simulator.begin(Event(units=(int(unit),), already_out=out)).point
            exact = (point.served_mw - after.served_mw).sum()
            exact = exact if branch == RESERVE else after.excess_mw[branch]
            assert excess_mw == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"ramp": 0.3}, {"governor_reserve": None}], ids=str)
def test_a_cut_has_the_slope_of_the_limit(keys):
    """Against finite differences, on a grid whose largest loss does not move with the dispatch."""
    simulator = simulator_for("rts79", security=None, costs="random", **keys)
    point = simulator.base
    point = replace(
        point, generation_mw=point.ceiling_mw * np.linspace(0.5, 0.99, len(point.ceiling_mw))
    )
    point = point.with_demand(point.demand_mw * 0.85)
    movers = simulator.dispatcher.segments(point).movers
    limit_mw = 0.25 * point.rating_mw
    outages = GeneratorOutages(point, simulator.control, None)
    before = outages.breaches(limit_mw)
    step_mw = (
        1e-5 * np.random.default_rng(0).normal(size=point.grid.n_units) * (point.ceiling_mw > 0)
    )
    step_mw[0] -= step_mw.sum()
    moved = replace(point, generation_mw=point.generation_mw + step_mw)
    after = GeneratorOutages(moved, simulator.control, None).breaches(limit_mw)
    assert len(before.ids) > 20
    np.testing.assert_allclose(
        outages.excess_per_mw(before, movers) @ step_mw,
        after.excess_mw - before.excess_mw,
        atol=1e-9,
    )


def cheapest_secure_cost(grid, price, emergency_mw):
    """All rows at once, for governors that share a loss by capacity and reach no ceiling."""
    at_bus = np.eye(grid.n_buses)[:, grid.unit_bus]
    output = cp.Variable(grid.n_units, bounds=[0, grid.available_mw])

    def within(on, output_mw, limit_mw):
        ptdf = np.column_stack([dense_flow(grid, on, unit) for unit in np.eye(grid.n_buses)])
        return cp.abs(ptdf @ (at_bus @ output_mw - grid.demand_mw)) <= limit_mw

    rows = [cp.sum(output) == grid.demand_mw.sum(), within(grid.in_service, output, grid.rating_mw)]
    for branch in range(grid.n_branches):
        rows.append(within(np.arange(grid.n_branches) != branch, output, emergency_mw))
    for unit, own in enumerate(np.eye(grid.n_units)):
        others = grid.available_mw * (1 - own)
        after = output + output[unit] * (others / others.sum() - own)
        rows.append(within(grid.in_service, after, emergency_mw))
    return cp.Problem(cp.Minimize(price @ output), rows).solve(cp.HIGHS)


def test_the_dispatch_is_the_optimum_of_all_rows_where_the_response_is_linear():
    bound = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        ends = [*itertools.combinations(range(1, 6), 2)] * 2
        lines = [(*pair, random.uniform(0.1, 0.3), random.uniform(14, 25)) for pair in ends]
        units = [(bus, 0, random.uniform(400, 2000)) for bus in (1, 2, 3, 4)]
        price = random.uniform(10, 40, 4)
        demand_mw = [*random.uniform(30, 120, 4), 20]
        grid = gc.load_grid(with_prices(tables(demand_mw, units, lines), price))
        keys = {"commitment": "all", "governor_reserve": None, "emergency_ratings": 1.2}
        cost, before = (
            price @ simulator_for(grid, security=security, **keys).base.generation_mw
            for security in ("n-1+generators", "n-1")
        )
        exact = cheapest_secure_cost(grid, price, 1.2 * grid.rating_mw)
        if np.isfinite(exact):
            assert cost == pytest.approx(exact, rel=1e-4)
            bound += cost > 1.001 * before
    assert bound >= 4


@pytest.mark.parametrize("seed", [0, 1, *to_verify(*range(2, 12))])
def test_all_solvers_find_the_same_base_case(seed, monkeypatch):
    """Odd seeds take the sparse form of large grids."""
    if seed % 2:
        monkeypatch.setattr(secure, "_MOST_ENTRIES", 0)
        monkeypatch.setattr(secure, "_MOST_ENTRIES_PER_BRANCH", 0)
    keys = BOTH | {"rates": {2: (1, 9)}, "emergency_ratings": 1.1}
    fast, highs, plain = (
        simulator_for(many_generators(seed), solver=solver, **keys).bases.of_hour(-1, (0,))
        for solver in ("auto", "highs", "reference")
    )
    for point in (fast, highs):
        np.testing.assert_allclose(point.generation_mw, plain.generation_mw, atol=1e-3)
        np.testing.assert_array_equal(point.ceiling_mw, plain.ceiling_mw)


@pytest.mark.parametrize(("seed", "ramp", "out"), [(325, 0.15, (0,)), (151, 0, (0, 1))])
def test_round_off_does_not_choose_the_cuts(seed, ramp, out):
    """Here a round of the LP ends where two pieces of a limit meet, or two breaches tie."""
    rates = {1: (1, 9), "generator 1": (1, 9)}
    keys = BOTH | {"rates": rates, "emergency_ratings": 1.2, "ramp": ramp}
    fast, highs = (
        simulator_for(many_generators(seed), solver=solver, **keys).bases.of_hour(-1, out)
        for solver in ("auto", "highs")
    )
    np.testing.assert_allclose(fast.generation_mw, highs.generation_mw, atol=1e-3)


def test_more_generators_are_committed_where_the_cheapest_reserve_cannot_be_delivered():
    """The reserve at bus 1 is cheaper, but cannot reach the load. So generator 3 must run."""
    units = [(1, 0, 100), (2, 0, 100), (2, 0, 100), (1, 0, 100), (1, 0, 100)]
    case = with_prices(tables([0, 150], units, [(1, 2, 0.1, 30)] * 4), [10, 20, 50, 30, 31])
    assert harmful_generators(simulator_for(case, commitment="hourly")) == {1}
    simulator, notes = simulator_and_notes(case, **BOTH)
    assert not harmful_generators(simulator) and not named_as_insecure(notes)
    assert simulator.base.ceiling_mw[2] == 100


def test_a_generator_that_nothing_can_replace_is_named_and_no_load_is_shed():
    case = with_prices(tables([0, 150], [(1, 0, 200), (2, 0, 100)], [(1, 2, 0.1, 999)] * 2), [1, 2])
    simulator, notes = simulator_and_notes(case, **BOTH)
    assert named_as_insecure(notes) == {0} and simulator.base.shed_mw == 0
    notes = simulator_and_notes(case, **BOTH, profile={"load": [0.2, 0.3, 1]})[1]
    assert any("in 1 of the 3 hours tried" in text for text in notes)


def test_no_branch_outage_is_left_insecure_to_secure_a_generator():
    """On this grid the least total violation would do that."""
    grid = with_random_links(many_generators(110), 110)
    keys = {"rates": {1: (1, 9)}, "emergency_ratings": 1.2, "theta": 0.5}
    bases = simulator_for(grid, **BOTH, **keys).bases
    point = bases.of_hour(-1, (0,))
    assert not len(bases.scheduler.security.violations(point).outage)
    assert len(bases.scheduler.generator_security.breaches(point).generator)


def test_a_source_without_a_limit_is_committed_and_is_not_backed_down():
    case = tables([0, 150], [(1, 0, np.inf), (2, 0, 200)], [(1, 2, 0.1, 999)] * 2)
    for prices, output_mw in (([1, 2], [150, 0]), ([2, 1], [0, 150])):
        base = simulator_for(with_prices(case, prices), **BOTH).base
        assert base.generation_mw == pytest.approx(output_mw) and base.ceiling_mw[0] > 0


def test_a_model_without_governors_has_the_base_case_of_planning():
    keys = BOTH | {"costs": "file", "emergency_ratings": "file"}
    expected = simulator_for(many_generators(1), **keys).base.generation_mw
    assert gc.least_shed(many_generators(1), **keys).generation_mw == pytest.approx(expected)


def test_notes_tell_of_generators_that_are_off_and_of_a_year_without_a_profile():
    def told(**keys):
        return " ".join(simulator_and_notes(merit_order_grid(), rates="typical", **keys)[1])

    off, one_hour = "1 generator that the file has off (100 MW)", "one hour with 150 MW"
    assert off in told(commitment="hourly") and off in told(profile={"load": [1, 0.5]})
    assert off not in told() and one_hour in told()
    assert one_hour not in told(profile={"load": [1, 0.5]})


@pytest.mark.parametrize(
    ("case", "rates", "cause"),
    [
        (
            merit_order_grid(390),
            {"generator 1": (20, 200)},
            "too little generation.*1 generator off",
        ),
        (tables([0, 50], [(1, 50, 99)], [(1, 2, 0.1, 999)]), {1: (20, 200)}, "a single feed"),
        (tables([0, 50], [(1, 50, 99)], [(1, 2, 0.1, 30)] * 2), {1: (20, 200)}, "network.*profile"),
    ],
)
def test_thousands_of_hours_short_get_a_warning_that_names_the_cause(case, rates, cause):
    with pytest.warns(gc.Note, match=f"short for 2,.* hours a year.*{cause}"):
        gc.adequacy(case, rates=rates, tolerance=0.1)


def real_grid(name):
    """The 500-bus grid has no profile, and gets the load of the RTS-79's year."""
    if name == "rts-gmlc":
        return name, {}
    keys = {"rates": "typical", "profile": str(matpower("scenarios_ACTIVSg2000"))}
    if name == "500":
        load_mw = on_grid(gc.load_grid("rts79"), gc.Planning()).total_demand_mw(1.0)
        keys["profile"] = {"load": (load_mw / load_mw.max()).tolist()}
    return matpower(f"case_ACTIVSg{name}"), keys


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("rts-gmlc", 4),
        ("500", 8),
        pytest.param("rts-gmlc", 200, marks=pytest.mark.verification),
        pytest.param("500", 200, marks=pytest.mark.verification),
        pytest.param("2000", 30, marks=pytest.mark.verification),
    ],
)
def test_no_generator_outage_does_harm_on_real_grids_unless_it_is_named(name, hours):
    case, keys = real_grid(name)
    simulator, notes = simulator_and_notes(case, p=0, **BOTH, **keys)
    by_demand = np.argsort(-simulator.settled.total_demand_mw(1.0))
    ranks = np.random.default_rng(0).random(hours) ** 3 * len(by_demand)
    for hour in [-1, *by_demand[ranks.astype(int)].tolist()]:
        assert harmful_generators(simulator, hour) <= named_as_insecure(notes)


def test_the_loss_of_generator_3_no_longer_cascades_on_the_500_bus_grid():
    case = matpower("case_ACTIVSg500")
    before = gc.screen(case, gc.Planning(), order=1, outages="generators", workers=1)
    assert before.shed_mw.max() > 700
    assert gc.screen(case, gc.Planning(**BOTH), order=1, outages="generators", workers=1).empty


def test_a_generator_that_a_project_adds_is_committed_by_its_price():
    """It is like generator 2, so it holds the reserve in place of the dearer generator 5."""
    project = {"project": "new", "change": "add generator", "element": "bus 1", "mw": 100}
    projects = [project | {"like": "generator 2"}]
    base = simulator_for(merit_order_grid(), projects=projects, **BOTH).base
    assert base.ceiling_mw.tolist() == [100, 100, 0, 0, 0, 100]
