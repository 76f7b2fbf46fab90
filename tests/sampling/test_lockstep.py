"""Many cascades at once, and the pilot that learns where the rare ones are."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_grid, small_grid

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.sampling.pilot.rounds import learnt_odds
from gridcascade.sampling.recipe import Sampling
from gridcascade.stats.risk import Risk


@pytest.mark.parametrize("case", ["ieee118", "ieee300", *range(8)])
@pytest.mark.parametrize(
    "model",
    [
        gc.OPA(gamma=1.4, p0=0.02, p1=0.5),
        gc.OPA(k=2, p1=1, dispatch="min-change", max_stages=None),
        gc.SASE(misoperation=0.3, e=0.2, ratings="file"),
        gc.OPA(p0=0.04, p1=0.4, loading=1.6),
    ],
    ids=["opa", "min-change", "sase", "fixed loads"],
)
def test_cascades_in_lockstep_are_those_of_the_stage_loop(case, model, monkeypatch):
    grid = gc.load_grid(case) if isinstance(case, str) else random_grid(case, 10)
    together = gc.simulate(grid, model, cascades=25, workers=1)
    monkeypatch.setattr(
        "gridcascade.sampling.sampler.lockstep_for", lambda simulator, weighted: None
    )
    alone = gc.simulate(grid, model, cascades=25, workers=1)
    for name in ("cascades", "stages", "outages"):
        pd.testing.assert_frame_equal(getattr(together, name), getattr(alone, name), atol=1e-6)
    assert np.allclose(together.shed_by_bus().probability, alone.shed_by_bus().probability)


@pytest.mark.parametrize(
    "model",
    [
        gc.OPA(gamma=1.3, p0=0.01, p1=0.2),
        gc.OPA(gamma=1.3, k=(1, 2), p1=0.2),
        gc.SASE(gamma=1.3, misoperation=0.1, e=0.2, ratings="file"),
    ],
    ids=["p0", "k", "sase"],
)
def test_weighted_cascades_in_lockstep_are_the_loops_however_they_are_batched(model):
    setup = set_up(random_grid(3, 10), model)
    sampler = Sampling(setup, 0, True, learnt_odds(setup)).sampler()
    arrays, which, *_ = sampler.drawn(0, 60)
    alone = [sampler.one(number) for number in range(60)]
    assert arrays.weight[which] == pytest.approx([sample.weight for sample in alone], rel=1e-9)
    assert arrays.shed_mw[which] == pytest.approx([s.cascade.shed_mw for s in alone], abs=1e-6)
    assert len(set(arrays.weight)) > 10
    parts = [sampler.drawn(*span) for span in ((0, 1), (1, 8), (8, 60))]
    again = np.concatenate([part.arrays.weight[part.which] for part in parts])
    assert (again == arrays.weight[which]).all()


def test_learnt_odds_agree_with_a_long_plain_run_and_beat_it():
    setup = set_up(small_grid(), gc.OPA(gamma=1.2, p0=0.002, p1=0.1))
    plain = Sampling(setup, 1).sampler().drawn(0, 100_000)
    true = (plain.arrays.shed_mw[plain.which] >= 45).mean()
    arrays, which, *_ = Sampling(setup, 2, True, learnt_odds(setup)).sampler().drawn(0, 2000)
    risk = Risk([45])
    risk.add({name: getattr(arrays, name)[which] for name in ("weight", "shed_mw", "demand_mw")})
    (found,) = risk.exceedance()
    error = np.sqrt(true / 100_000)
    assert found.low - 2 * error < true < found.high + 2 * error and true < 0.002
    assert found.effective_events > 20 * true * 2000
