"""`assess`, against enumeration, the floor that topology gives, and the other sampler."""

import itertools
import re
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from helpers import (
    NO_EVENTS,
    assert_holds,
    assert_same_tables,
    assessed,
    radial_grid,
    small_grid,
    tables,
)

import gridcascade as gc
from gridcascade.models.on_grid import on_grid
from gridcascade.runs.run import reader_of
from gridcascade.sampling.floor import floor_of
from gridcascade.stats.round_risk import RoundRisk

KEYS = {
    "rates": dict.fromkeys(range(1, 8), (2, 60)) | {"generator 2": (4, 100)},
    "profile": {"load": [0.6, 0.8, 1.0]},
    "p": 0.03,
}
"""On the small grid, overloads then cascade and outages overlap."""
AT_MW = [20, 60, 110]


def exact_year(model):
    grid = small_grid()
    bounds = gc.enumerate_risk(grid, model, AT_MW, tolerance=2e-6)
    lows = [bounds.expected_shed_mw.low, *(bounds.exceedance[mw].low for mw in AT_MW)]
    return on_grid(grid, model).events_per_year * np.array(lows)


def test_it_agrees_with_enumeration_and_replays_as_it_was_logged():
    keys = KEYS | {"rates": {1: (2, 200), 2: (2, 200), 5: (2, 200)}, "profile": None}
    run = assessed(small_grid(), 50, **keys)
    found = [run.per_year().shed_mw, *run.frequency(AT_MW)]
    exact = exact_year(gc.Planning(**keys))
    for estimate, value, widest in zip(found, exact, (0.35, 0.35, 0.35, 1.2), strict=True):
        assert_holds(estimate, value, widest)
    assert {"overload", "hidden"} <= set(run.outages.cause)
    for row in run.cascades.nlargest(200, "shed_mw")[::50].itertuples():
        told = run.replay(row.cascade)
        assert told.matches_log and told.shed_mw == pytest.approx(row.shed_mw)
    for group in ("event", "kind", "course", "bus"):
        assert run.risk_by(group).shed_mw_per_year.sum() == pytest.approx(found[0].value)


@pytest.mark.verification
@pytest.mark.parametrize("first_seed", [0, 100])
def test_over_many_seeds_the_intervals_hold(first_seed):
    exact = exact_year(gc.Planning(**KEYS))
    reader = reader_of(assessed(small_grid(), 1, **KEYS))
    sampling, rate = reader.sampling(reader.point(0)), reader.point(0).events_per_year
    sampler, size = sampling.sampler(), sampling.round_size
    held = []
    for sampler._seed in range(first_seed, first_seed + 100):
        arrays, which, *_ = sampler.drawn(0, 24 * size)
        risk = RoundRisk(AT_MW, size)
        risk.add(
            {name: getattr(arrays, name)[which] for name in ("weight", "shed_mw", "demand_mw")}
        )
        found = [risk.expected_shed(), *risk.exceedance()]
        held.append([e.low <= x / rate <= e.high for e, x in zip(found, exact, strict=True)])
    print("held:", np.mean(held, axis=0))
    assert np.mean(held, axis=0).min() >= 0.9


def floor_by_networkx(grid, per_year, repair_h, p):
    """One branch; and one with a neighbour that misoperates, or with any other that is out."""
    graph = nx.MultiGraph()
    graph.add_edges_from(
        (a, b, k) for k, (a, b) in enumerate(zip(grid.from_bus, grid.to_bus, strict=True))
    )
    supply_mw = np.bincount(grid.unit_bus, grid.available_mw, grid.n_buses)
    edges = list(graph.edges(keys=True))

    def lost_mw(*lost):
        pieces = nx.connected_components(nx.restricted_view(graph, [], lost))
        return sum(max((grid.demand_mw - supply_mw)[list(piece)].sum(), 0) for piece in pieces)

    out = repair_h / (8760 / per_year + repair_h)
    alone = {edge: lost_mw(edge) for edge in edges}
    total = sum(alone.values())
    for one, other in itertools.permutations(edges, 2):
        chance = out + p * bool(set(one[:2]) & set(other[:2]))
        total += chance * (lost_mw(one, other) - alone[one] - alone[other]) * (not alone[other])
    return per_year * (1 - out) * total


@pytest.mark.verification
def test_no_upper_end_is_below_a_floor_that_networkx_finds():
    grid = gc.load_grid("rts79")
    rates = dict.fromkeys(range(1, grid.n_branches + 1), (0.4, 10))
    keys = {"rates": rates, "profile": None, "pilot_stages": 1}
    floor_mw = floor_by_networkx(grid, 0.4, 10, 0.01)
    settled = on_grid(grid, gc.Planning(**keys))
    ours = floor_of(settled, 1.0)
    assert settled.events_per_year * ours.probability @ ours.shed_mw == pytest.approx(
        floor_mw, 0.04
    )
    assert assessed(grid, 3, **keys).per_year().shed_mw.high > floor_mw
    for seed in range(3):
        few = gc.simulate(
            grid, gc.Planning(**keys), cascades=8, seed=seed, importance=True, workers=1
        )
        assert few.per_year().shed_mw.high > 0.96 * floor_mw


AS_RUN = NO_EVENTS | {"commitment": None, "security": "n-1", "switching_h": None}
"""The keys under which `assess` simulates the year that `gc.Planning()` does."""


def from_kind(run, kind):
    return run.risk_by("kind").loc[kind]


@pytest.mark.verification
def test_on_rts_gmlc_it_agrees_with_a_long_run_of_the_other_sampler():
    """On what lines start. That sampler hardly draws a unit's trip while a far tie is out."""
    ours = gc.assess("rts-gmlc", at_mw=500, assumptions=False, cascades=150_000, **AS_RUN)
    other = gc.simulate("rts-gmlc", gc.Planning(), cascades=30_000, importance=True)
    lines, others = from_kind(ours, "line"), from_kind(other, "line")
    assert lines.low < others.high and others.low < lines.high < 1.1 * others.low
    assert from_kind(ours, "unit").high > from_kind(other, "unit").low


@pytest.mark.verification
def test_a_units_trip_while_a_tie_is_out_costs_what_plain_samples_find():
    """The ties are out so often here that plain sampling can tell."""
    rates = dict.fromkeys(("generator 57", "generator 68"), (9, 33))
    rates |= dict.fromkeys((54, 118, 119, 120), (0.4, 5000))
    ours = from_kind(assessed("rts-gmlc", 100, rates=rates, p=0, **AS_RUN), "unit")
    plain = from_kind(gc.simulate("rts-gmlc", gc.Planning(rates=rates, p=0), cascades=6000), "unit")
    assert ours.low < plain.shed_mw_per_year < ours.high < 1.5 * ours.low


@dataclass(frozen=True)
class Sympathy:
    def trip_probability(self, state):
        return 0.3 * state.neighbours(state.last_trips) * (state.stage == 0)


def test_a_mechanism_that_the_compiled_loop_does_not_know():
    keys = {"rates": {1: (1, 0)}, "p": 0.1}
    bounds = gc.enumerate_risk(radial_grid(), gc.Planning(**keys, also=[Sympathy()]))
    run = assessed(radial_grid(), 60, also=[Sympathy()], **keys)
    assert_holds(run.per_year().shed_mw, bounds.expected_shed_mw.low, 0.15)
    assert "sympathy" in set(run.outages.cause)


@pytest.mark.verification
def test_a_kill_an_extension_and_other_workers_give_the_same_tables(tmp_path, cli):
    command = f"-m gridcascade assess rts79 --set loading=0.7 --out {tmp_path} --precision 1e-6"
    process = subprocess.Popen(
        [sys.executable, *command.split(), "--workers=1"], stderr=subprocess.DEVNULL
    )
    while not list(tmp_path.glob("cascades/*.parquet")) and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(signal.SIGKILL)
    process.wait()
    with pytest.warns(gc.Note, match="gridcascade assess --out"):
        killed = gc.open_run(tmp_path)
    refusal = cli("run", "--resume", "--out", tmp_path)
    assert refusal.code == 2 and "gridcascade assess --out" in refusal.err
    assert not killed.complete and killed.per_year().shed_mw.value > 0

    cascades = killed.finished + 2 * killed.assessment["round_size"]
    whole = gc.assess("rts79", loading=0.7, assumptions=False, cascades=cascades, workers=1)
    resumed = gc.assess(None, out=tmp_path, assumptions=False, cascades=cascades, workers=2)
    assert resumed.complete
    assert_same_tables(resumed, whole)
    np.testing.assert_allclose(resumed.shed_by_bus().high, whole.shed_by_bus().high)


def test_it_runs_on_dask():
    from distributed import Client

    with Client(
        processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as client:
        there = assessed(small_grid(), 3, client=client, **KEYS)
    assert_same_tables(there, assessed(small_grid(), 3, **KEYS))


def test_the_command_says_why_it_stopped_and_its_folder_is_a_run(tmp_path, cli):
    out = tmp_path / "year"
    first = cli("assess", "rts79", "--out", out, "--seconds=1e-9", "--at=100,2800", "--workers=1")
    assert "The time was up" in first.out and "EENS, MWh" in first.out
    assert re.search(r"2,800 MW +under \S+ +over \S+ +- +-\n", first.out) and "*" not in first.out
    more = cli(
        "assess",
        "--out",
        out,
        "--at=100",
        "--precision=0.5",
        "--no-assumptions",
        "--workers=1",
        "--json",
    ).json
    assert more["stopped"] == "precision" and more["complete"]
    assert cli("risk", out, "--json").json["points"] == more["points"]
    assert cli("export", out, "--csv", tmp_path / "csv").code == 0
    assert cli("report", out).code == 0
    page = (out / "report.html").read_text("utf-8")
    headings = re.findall(r"<h2>(.*?)</h2>", page)
    assert headings[:4] == ["Figures to quote", "How often", "Where", "Why"] and "(EENS)" in page
    assert "Risk per cascade" not in headings and 'id="sensitivity"' in page
    assert cli("assess", "rts79", "--out", out, "--set=p=0.5").code == 2
    assert "leave out k" in cli("assess", "rts79", "--out", tmp_path / "x", "--set=k=2").err


@pytest.mark.parametrize(
    "words",
    [
        *(f"assess --set={name}=100" for name in ("cascades", "grid", "client", "progress")),
        "assess --precision=1e-300",
        "adequacy --tolerance=1e-300",
    ],
)
def test_an_argument_as_a_key_and_an_impossible_precision_are_refused(words, tmp_path, cli):
    out = ["--out", tmp_path] * words.startswith("assess")
    result = cli(*words.split(), "rts79", *out)
    assert result.code == 2 and re.search("no key|unknown key|at least 1e-15", result.err)


def test_the_adequacy_beside_it_is_that_of_a_closed_form():
    out = 300 / (8760 + 300)
    run = assessed(radial_grid(), 1, rates=dict.fromkeys((1, 2, 3), (1, 300)))
    exact_mw = 140 * out**2 + 40 * out * (1 - out**2)
    assert_holds(run.assessment["adequacy"]["eens_mwh"], 8760 * exact_mw, 0.05)


def test_the_adequacy_beside_it_has_the_ratings_of_the_cascades():
    """Under the file's costs the line carries all 100 MW, and the rule rates it for that."""
    case = tables([0, 100], [(1, 10, 200), (2, 90, 200)], [(1, 2, 0.1, 0)])
    case["gencost"] = [[2, 0, 0, 2, price, 0] for price in (10, 50)]
    for seed in (0, 1, 2):
        keys = {"rates": {"generator 2": (1, 8760)}, "ratings": "margin", "tie_break_seed": seed}
        run = assessed(case, 1, **keys)
        assert run.ratings()[1] == pytest.approx(120)
        assert run.assessment["adequacy"]["eens_mwh"].value == 0


def test_two_rounds_that_agree_by_chance_resolve_nothing():
    risk = RoundRisk([100, 900], 50)
    shed_mw, demand_mw = np.tile([0.0, 200.0], 50), np.full(100, 1000.0)
    risk.add({"weight": np.full(100, 1e-3), "shed_mw": shed_mw, "demand_mw": demand_mw})
    seen, unseen = risk.exceedance()
    assert seen.warning and risk.expected_shed().warning and unseen.high > 1e-5


def test_a_size_above_all_demand_does_not_hold_up_the_precision():
    with pytest.warns(gc.Note, match="no blackout can reach 200 MW"):
        run = gc.assess(
            radial_grid(), at_mw=[40, 200], assumptions=False, precision=0.5, seconds=900, workers=1
        )
    assert run.assessment["stopped"] == "precision"


def test_a_page_whose_totals_are_unresolved_gives_their_bounds_in_words(tmp_path):
    storms = [{"name": "gale", "per_year": 1, "hours": 2, "factor": 2, "area": 1}]
    rates = {1: (1e-9, 1e-3), 2: (1e-9, 1e-3)}
    run = assessed(radial_grid(), 1, rates=rates, p=0, storms=storms, switching_h=None)
    page = gc.report.write_report(run, tmp_path / "page.html").read_text("utf-8")
    assert "Spelt(" not in page and "leave out the storms" in page
    assert re.search("gives only a bound: (under|none|0)", page)


def test_operating_states_are_those_of_a_real_system_unless_keys_or_a_stored_study_say_otherwise(
    tmp_path,
):
    def states(**keys):
        model = reader_of(assessed(radial_grid(), 1, **keys)).scenario.model
        return model.commitment, model.security

    assert states() == ("hourly", "n-1+generators")
    assert (gc.Planning().commitment, gc.Planning().security) == (None, "n-1")
    assert states(commitment="file", security=None) == ("file", None)
    assert states(commitment=None, security="n-1", out=tmp_path) == (None, "n-1")
    assert states(out=tmp_path) == (None, "n-1")
    with pytest.raises(gc.InputError, match="commitment was None and is now hourly"):
        states(commitment="hourly", out=tmp_path)
