import numpy as np
import pandas as pd
import pytest
from baselines import timed_cascade
from helpers import shared, tables

import gridcascade as gc
from gridcascade.analyses.contingencies.consequences import Consequences
from gridcascade.network.events import Event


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


def test_an_injection_that_the_lp_cuts_hides_no_lost_load():
    """The base curtails 40 MW of wind; in the second grid the operator does."""
    grid = gc.load_grid(tables([150, -100, 30], [(1, 80, 300)], [(1, 2, 0.1, 60), (1, 3, 0.1, 99)]))
    table = gc.screen(grid, gc.Timed(ramp=1), order=1, workers=1)
    assert table[["branch_a", "shed_mw"]].to_numpy().tolist() == [[2, pytest.approx(30)]]
    grid = gc.load_grid(tables([100, -100], [(1, 0, 10)], [(1, 2, 0.1, 70)] * 2))
    run = gc.simulate(grid, gc.Timed(outage=1, redispatch_interval_s=5), cascades=1, workers=1)
    assert run.cascades.shed_mw[0] == pytest.approx(20)
