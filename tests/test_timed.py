from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from baselines import lightsim_pairs, timed_cascade
from support import random_grid, shared, small_grid, tables

import gridcascade as gc
from gridcascade.analyses.contingencies.consequences import COLUMNS, Consequences
from gridcascade.network.events import Event
from gridcascade.network.flow.double_outages import PairSieve
from gridcascade.network.flow.topology import Topology


@pytest.fixture(scope="module")
def polish():
    return Consequences(
        gc.load_grid(shared("polish2383_dcsimsep.m")), gc.Timed(ratings="rate_b")
    ).simulator


def trips_and_loss(simulator, pair):
    cascade = simulator.cascade(None, event=Event(tuple(pair)))
    return {t.branch: s.time_s for s in cascade.stages[1:] for t in s.trips}, cascade.shed_mw


def test_the_40_pairs_of_dcsimsep(polish):
    reference = pd.read_csv(shared("polish2383_n2.csv"), keep_default_na=False)
    assert len(reference) == 40
    for row in reference.itertuples():
        times, lost = trips_and_loss(polish, (row.branch_a - 1, row.branch_b - 1))
        theirs = zip(row.tripped_branches.split(), row.trip_times_s.split(), strict=True)
        assert times == pytest.approx({int(b) - 1: float(t) for b, t in theirs}, abs=0.01)
        assert lost == pytest.approx(row.mw_lost, abs=0.1)


def test_other_polish_pairs_match_the_plain_loop(polish):
    grid, random, cascading = polish.grid, np.random.default_rng(0), 0
    heavy = np.argsort(-abs(polish.base.flow_mw))[:40]
    for pair in [
        *(random.choice(heavy, 2, replace=False) for _ in range(50)),
        *random.integers(2896, size=(30, 2)),
    ]:
        times, lost = timed_cascade(grid, grid.rating_b_mw, pair)
        assert trips_and_loss(polish, pair.tolist()) == (
            pytest.approx(times),
            pytest.approx(max(lost, 0), abs=1e-4),
        )
        cascading += bool(times)
    assert cascading >= 5


def test_times_limit_and_emergency_redispatch_by_hand():
    grid = gc.load_grid(tables([0, 100], [(1, 100, 200)], [(1, 2, 0.1, 80), (1, 2, 0.1, 80)]))

    def run(**keys):
        return gc.simulate(grid, gc.Timed(outage=[1], **keys), cascades=1, workers=1)

    assert run().outages.time_s.tolist() == pytest.approx([1, 1 + 7.5 * 80 / 20])
    assert run(delay_s=2).outages.time_s[1] == pytest.approx(9)
    for keys, ended, shed in (
        ({"redispatch_interval_s": 40}, "stable", 100),
        ({"redispatch_interval_s": 30}, "redispatched", 20),
        ({"time_limit_s": 30}, "time_limit", 0),
    ):
        assert run(**keys).cascades.loc[0, ["ended", "shed_mw"]].tolist() == [
            ended,
            pytest.approx(shed),
        ]


@pytest.mark.parametrize(
    "model", [gc.Timed(), gc.OPA(p1=1), gc.OPA(p1=1, dispatch="min-change")], ids=repr
)
def test_screening_equals_brute_force(model):
    spared = 0
    for seed in range(14):
        grid = small_grid() if seed == 0 else random_grid(seed, buses=9)
        keys = {"ratings": "margin", "margin": 1.5} if seed % 2 else {}
        each = type(model)(**model.changed() | keys)
        follow, branches = Consequences(grid, each), np.flatnonzero(grid.in_service).tolist()
        for order in (1, 2):
            results = {outage: follow(outage) for outage in combinations(branches, order)}
            expected = {
                outage: pytest.approx(r, abs=1e-6) for outage, r in results.items() if r.is_harmful
            }
            table = gc.screen(grid, each, order=order, workers=1)
            table = table[~table.get("at_file_dispatch", table.trips < 0)]
            rows = table.iloc[:, : order + len(COLUMNS)].itertuples(index=False)
            assert {
                tuple(b - 1 for b in row[:order]): tuple(row[order:]) for row in rows
            } == expected
            assert table.shed_mw.round(6).is_monotonic_decreasing
            spared += table.attrs["outages"] - table.attrs["simulated"]
    assert spared > 50


def test_the_sieves_flows_are_lightsim2grids():
    pytest.importorskip("lightsim2grid", reason="it comes with the dev extra")
    import pandapower.networks

    grid = gc.load_grid(net := pandapower.networks.case30())
    theirs = dict(zip(combinations(range(grid.n_branches), 2), lightsim_pairs(net)[1], strict=True))
    sieve, flow = PairSieve(Topology.of(grid).circuit, grid.rating_mw), gc.dc_flow(grid)
    compared = 0
    for first, a in enumerate(sieve.others):
        for b, fullest in zip(sieve.others[first + 1 :], sieve.after_two(flow, first), strict=True):
            if np.isfinite(fullest):
                assert fullest == pytest.approx(
                    np.nanmax(abs(theirs[a, b]) / grid.rating_mw), abs=1e-6
                )
                compared += 1
    assert compared > 600


def test_random_chemistry_sets_are_minimal():
    grid, model = gc.load_grid("ieee118"), gc.Timed(ratings="n-1", margin=0.6)
    table, follow = (
        gc.random_chemistry(grid, model, order=4, at_mw=400, trials=12, workers=1),
        Consequences(grid, model),
    )
    assert max(map(len, table.branches)) >= 3
    for row in table.itertuples():
        outage = [branch - 1 for branch in row.branches]
        assert follow(outage)[0] == row.shed_mw >= 400
        assert all(
            follow(part)[0] < 400 for k in range(len(outage)) for part in combinations(outage, k)
        )


def test_a_random_model_cannot_be_screened():
    with pytest.raises(gc.InputError, match="chance"):
        gc.screen(small_grid(), gc.HiddenFailure(), workers=1)


def test_an_unlimited_slack_follows_its_load_and_one_branch_can_be_screened():
    grid = gc.load_grid(tables([25, 50], [(1, 0, np.inf)], [(1, 2, 0.1, 80)]))
    assert gc.screen(grid, order=1).shed_mw.tolist() == [50]


def test_an_injection_that_the_lp_cuts_hides_no_lost_load():
    """The base curtails 40 MW of wind; in the second grid the operator does."""
    grid = gc.load_grid(tables([150, -100, 30], [(1, 80, 300)], [(1, 2, 0.1, 60), (1, 3, 0.1, 99)]))
    table = gc.screen(grid, gc.Timed(ramp=1), order=1, workers=1)
    assert table[["branch_a", "shed_mw"]].to_numpy().tolist() == [[2, pytest.approx(30)]]
    grid = gc.load_grid(tables([100, -100], [(1, 0, 10)], [(1, 2, 0.1, 70)] * 2))
    run = gc.simulate(grid, gc.Timed(outage=1, redispatch_interval_s=5), cascades=1, workers=1)
    assert run.cascades.shed_mw[0] == pytest.approx(20)


@pytest.mark.parametrize(
    ("model", "told"),
    [(gc.Timed(outage=3), "outage is not used"), (gc.OPA(p1=1), "cut at 10 stages")],
)
def test_screening_says_what_it_leaves_out(model, told):
    with pytest.warns(gc.Note, match=told):
        gc.screen(small_grid(), model, order=1, workers=1)
