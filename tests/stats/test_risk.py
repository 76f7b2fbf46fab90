"""What a weighted year says of sizes that it has hardly met."""

import numpy as np
import pytest
from helpers import tables
from scipy.stats import binomtest

import gridcascade as gc
from gridcascade.cli.output import figure
from gridcascade.stats.yearly_risk import YearlyRisk


def tail(at_mw, *groups):
    """Each group is a number of cascades, their weight and their shed."""
    count, weight, shed = np.array(groups).T
    weight, shed = (np.repeat(column, count.astype(int)) for column in (weight, shed))
    risk = YearlyRisk(at_mw)
    risk.add({"weight": weight, "shed_mw": shed})
    return risk.exceedance()


def wilson_high(hits, trials):
    return binomtest(hits, trials).proportion_ci(method="wilson").high


def test_one_cascade_of_no_weight_bounds_no_more_than_none():
    lone, unseen = tail([2000, 5000], (999, 1, 0), (1, 1e-30, 3000))
    assert lone.value == pytest.approx(1e-33, abs=0) and lone.warning
    assert lone.high == unseen.high == pytest.approx(wilson_high(0, 1000))


def test_a_larger_blackout_is_no_likelier_than_a_smaller_one_that_is_well_seen():
    seen, lone, unseen = tail([100, 2000, 5000], (499, 2, 0), (500, 1e-6, 150), (1, 1e-30, 3000))
    assert seen.high == pytest.approx(5e-7 * (1 + 1.96 / 1000**0.5), rel=0.01)
    assert lone.high == unseen.high == seen.high


def test_a_plain_sample_keeps_wilsons_interval_for_one_cascade_or_none():
    lone, unseen = tail([2000, 5000], (979, 1, 0), (20, 1, 150), (1, 1, 3000))
    assert [lone.high, unseen.high] == pytest.approx([wilson_high(1, 1000), wilson_high(0, 1000)])


def test_an_unseen_size_comes_no_more_often_than_any_blackout():
    """Load is lost only when one line fails during the other's repair."""
    case = tables([0, 90], [(1, 90, 200)], [(1, 2, 0.1, 200)] * 2)
    model = gc.Timed(rates={1: (1, 1), 2: (1, 1)})
    run = gc.simulate(case, model, cascades=300, importance=True, workers=1)
    unseen = run.frequency(1000)
    assert unseen.value == 0 and unseen.high == run.per_year().blackouts.high < 2 * 2 / 8760


def test_a_vast_return_period_is_not_spelt_out():
    assert [figure(31_885.0), figure(3.44e18)] == ["31,885", "3.44e+18"]
