import pytest
from helpers import small_grid

import gridcascade as gc
from gridcascade.engine.setup import set_up


def test_growth_wears_down_normal_and_emergency_ratings_alike():
    grid, model = gc.load_grid("rts79"), gc.Planning(p=0, outage=[1], rates=None, profile=None)
    grown, history = gc.grow_ratings(grid, model, days=2, growth=1.25, upgrade=1)
    assert grown.rating_mw == pytest.approx(grid.rating_mw / 1.25**2)
    assert grown.rating_b_mw == pytest.approx(grid.rating_b_mw / 1.25**2)

    simulator = set_up(grid, model).simulator()
    first_mw = simulator.base.flow_mw
    assert history.line_loading[0] == pytest.approx((abs(first_mw) / grid.rating_mw).mean())
    simulator.rerate(grown.rating_mw)
    afresh = set_up(grown, model).simulator().base
    assert simulator.base.flow_mw == pytest.approx(afresh.flow_mw, abs=1e-4)
    assert simulator.base.rating_mw == pytest.approx(afresh.rating_mw)
    assert abs(afresh.flow_mw - first_mw).max() > 10


def test_growth_wears_down_margins_until_upgrades_hold_them():
    model = gc.OPA(gamma=1.3, p0=0.01, p1=0.5, ratings="margin", margin=2)
    grown, history = gc.grow_ratings(small_grid(), model, days=3000, growth=1.002, upgrade=1.05)
    loading = history.line_loading
    assert (
        loading[0]
        < 0.35
        < loading[2000:].mean()
        == pytest.approx(loading[1000:2000].mean(), abs=0.1)
    )
    assert grown.rating_mw.max() > 30 and (history.shed_mw[2000:] > 0).mean() < 0.5
    assert (gc.least_shed(small_grid(), ratings="grown").rating_mw != small_grid().rating_mw).all()
