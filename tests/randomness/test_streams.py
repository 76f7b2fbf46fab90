import numpy as np
from scipy import stats

from gridcascade.randomness import streams


def test_streams_are_uniform_independent_and_the_same_alone():
    assert streams._output(0, 0) == 0xE220A8397B1DCDAF  # SplitMix64's first output from 0.
    keys = streams.cascade_keys(7, np.arange(50_000))
    draws = np.array([streams.uniform(keys, streams.stream(s, d)) for s in (0, 1) for d in (0, 1)])
    other_seed = streams.uniform(streams.cascade_keys(8, np.arange(50_000)), 0)
    rows = np.vstack([draws, other_seed, np.roll(draws[0], 1)])
    assert all(stats.kstest(row, "uniform").pvalue > 1e-3 for row in rows)
    assert abs(np.corrcoef(rows) - np.eye(6)).max() < 0.02
    assert streams.uniform(int(keys[812]), streams.stream(1, 1)) == draws[3, 812]
