import numpy as np
import pytest
from helpers import BUNDLED, small_grid, tables

import gridcascade as gc
from gridcascade.network.flow.topology import Topology


@pytest.mark.parametrize("rule", ["n-1", "classes"])
@pytest.mark.parametrize("case", ["ieee118", "case118"])
def test_secure_ratings_survive_every_single_outage(case, rule):
    grid = gc.load_grid(case)
    base = gc.least_shed(grid, ratings=rule)
    injection = grid.injection_mw(base.generation_mw, base.served_mw)
    for branch in range(grid.n_branches):
        if (after := Topology.of(grid).without([branch])).n_islands == 1:
            assert (abs(after.flow_mw(injection)) <= base.rating_mw + 1e-6).all()
    if rule == "classes":
        assert set(base.rating_mw[base.rating_mw <= 800]) <= {20, 80, 200, 500, 800}


@pytest.mark.parametrize("case", BUNDLED)
@pytest.mark.parametrize("target", [0.5, 0.79, 0.93])
def test_line_loading_is_the_mean_ratio(case, target):
    base = gc.least_shed(case, line_loading=target, dispatch="min-change")
    ratio = abs(base.flow_mw) / base.rating_mw
    assert (ratio.mean(), base.shed_mw) == pytest.approx((target, 0))
    assert ratio.max() < 1


def test_margin_is_taken_on_the_files_flows_and_does_not_follow_the_loading():
    grid = small_grid()
    flow = abs(gc.dc_flow(grid))
    for loading in (1, 1.1):
        found = gc.least_shed(
            grid, ratings="margin", margin=0.5, dispatch="min-change", loading=loading
        )
        assert found.rating_mw == pytest.approx(flow + 0.5 * np.maximum(flow, flow.mean() / 4))


def test_n_1_ratings_where_an_outage_leaves_reactances_that_cancel():
    lines = [(1, 2, x, 0) for x in (0.25, -0.25, 0.5)]
    grid = gc.load_grid(tables([0, 10], [(1, 10, 20)], lines))
    assert np.isfinite(gc.least_shed(grid, ratings="n-1").rating_mw).all()
