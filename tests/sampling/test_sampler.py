from itertools import product

import pytest
from helpers import small_grid

import gridcascade as gc
from gridcascade.engine import states
from gridcascade.engine.setup import set_up
from gridcascade.sampling import sampler as samplers
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.sampler import Sampler


@pytest.mark.parametrize("importance", [False, True])
@pytest.mark.parametrize("cramped", [False, True])
def test_batches_and_caches_equal_the_plain_path(importance, cramped, monkeypatch):
    setup = set_up(
        gc.load_grid("ieee118"), gc.HiddenFailure(p=0.05, line_loading=0.79, pilot_stages=300)
    )
    mixture = Sampling(setup, 3, importance).sampler()._mixture
    fast = Sampler(setup.simulator(1 if cramped else states.CACHE_BYTES), 3, mixture)
    if cramped:
        monkeypatch.setattr(fast, "_room", 50)
    samples, which = fast.many(100, 3100)
    plain = Sampler(setup.simulator(0), 3, mixture)
    assert len(samples) < 2000
    for number in range(0, 3000, 15):
        assert repr(samples[which[number]]) == repr(plain.one(100 + number))
    assert fast._forks <= (50 if cramped else samplers.MAX_FORKS)
    assert not cramped or len(fast.simulator._states._states._values) <= 32


@pytest.mark.parametrize("tiny", [1e-300, 1e-160, 1e-120, 5e-324])
def test_probabilities_whose_squares_underflow_give_wide_intervals(tiny):
    for seed, cascades in product(range(4), (1, 5)):
        model = gc.OPA(p0=tiny, p1=0.5, pilot_stages=30, dispatch="min-change")
        run = gc.simulate(
            small_grid(), model, cascades=cascades, seed=seed, importance=True, workers=1
        )
        chance, shed = run.exceedance(5), run.expected_shed()
        assert chance.low <= chance.value <= chance.high and chance.value < 1e-100
        assert shed.low <= shed.value < shed.high and shed.warning
        assert len(run.summary()) == len(gc.estimate(run).points) == 1
