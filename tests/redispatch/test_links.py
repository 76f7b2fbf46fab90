"""A DC link holds its schedule, is curtailed when either end cannot bear it, and is no customer."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from helpers import assert_same_tables, random_grid, tables, with_links, with_random_links

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.randomness.streams import cascade_keys
from gridcascade.sampling.sampler import Sampler

MODELS = [
    gc.OPA(p1=0.5, gamma=1.3),
    gc.HiddenFailure(p=0.3),
    gc.SASE(ratings="file", theta=0.5),
    gc.Timed(),
    gc.Timed(ramp=0.5, redispatch_interval_s=20),
]


def two_areas(receiver_mw=100):
    """Unit 1 sends 50 MW over 1-2 and the link 2→3. With unit 2 that serves 70 MW at bus 4."""
    units = [(1, 50, 300), (4, 22, receiver_mw)]
    case = tables([0, 0, 0, 70], units, [(1, 2, 0.1, 80), (3, 4, 0.1, 80)])
    return with_links(gc.load_grid(case), (2, 3, 50, 48))


def test_it_holds_its_schedule_at_any_loading():
    assert gc.dc_flow(two_areas()) == pytest.approx([50, 48])
    for keys in ({}, {"loading": 1.5}, {"dispatch": "min-change"}):
        after = gc.least_shed(two_areas(), **keys)
        assert (after.shed_mw, *after.flow_mw, *after.link_mw) == pytest.approx((0, 50, 48, 48))


@pytest.mark.parametrize(
    ("outage", "shed_mw", "link_mw"),
    [
        (["1"], 0, 0),
        (["2"], 0, 0),
        (["link dc1"], 0, 0),
        (["bus 3"], 0, 0),
        (["generator 2"], 22, 48),
        (["generator 1", "generator 2"], 70, 0),
    ],
)
@pytest.mark.parametrize("model", [gc.OPA(), gc.HiddenFailure(p=0, reserve=None), gc.Timed(ramp=1)])
def test_it_is_curtailed_and_is_no_customer(model, outage, shed_mw, link_mw):
    after = gc.least_shed(two_areas(), outage)
    assert (after.shed_mw, *after.link_mw) == pytest.approx((shed_mw, link_mw))
    run = gc.simulate(two_areas(), replace(model, outage=outage), cascades=1, workers=1)
    assert (*run.cascades.shed_mw, *run.cascades.demand_mw) == pytest.approx((shed_mw, 70))


def test_it_is_curtailed_to_what_the_receiver_takes_or_the_senders_line_carries():
    assert gc.least_shed(two_areas(), loading=0.3).link_mw == pytest.approx([21])
    assert gc.least_shed(two_areas(), uprate={1: 0.25}).link_mw == pytest.approx([20 * 0.96])


def test_an_island_that_only_exports_is_live_and_its_lines_can_trip():
    model = gc.OPA(p0=0, p1=1, threshold=0.62)
    run = gc.simulate(two_areas(receiver_mw=30), model, cascades=1, workers=1)
    assert (*run.outages.branch, *run.cascades.shed_mw) == pytest.approx((1, 40))


def test_fixed_load_can_rest_on_a_link():
    assert gc.least_shed(two_areas(receiver_mw=30), theta=1).shed_mw == 0
    assert gc.least_shed(two_areas(receiver_mw=30), [1], theta=1).shed_mw == pytest.approx(70)


@pytest.mark.parametrize("seed", range(100))
def test_every_island_balances_at_every_stage(seed):
    grid, model = with_random_links(random_grid(seed), seed), MODELS[seed % len(MODELS)]
    start = ({"p0": 0.25}, {"lose": "bus"}, {"lose": "generator"})[seed % 3]
    simulator = set_up(grid, replace(model.started_by(None), **start)).simulator()
    for number, key in enumerate(cascade_keys(seed, np.arange(6)).tolist()):
        cascade = Sampler(simulator, seed).one(number).cascade
        states = [simulator.begin(cascade.event, key)]
        for stage in cascade.stages[1:]:
            states.append(simulator.advance(states[-1], stage.trips))
        for point in (state.point for state in states):
            assert point.topology.by_island(point.injection_mw) == pytest.approx(0, abs=1e-5)
            assert (point.links.delivered_mw <= point.links.ceiling_mw + 1e-9).all()
            assert (point.served_mw * point.demand_mw >= 0).all()
            assert (abs(point.served_mw) <= abs(point.demand_mw) + 1e-9).all()


def test_a_run_stores_its_links_and_refuses_other_ones(tmp_path):
    stored = {"cascades": 9, "out": tmp_path, "resume": True, "workers": 1}
    run = gc.simulate(two_areas(), gc.OPA(p0=0.3), **stored)
    assert gc.open_run(tmp_path).grid.link_sent_mw.tolist() == [50]
    assert all(gc.open_run(tmp_path).replay(n).shed_mw == run.cascades.shed_mw[n] for n in range(9))
    with pytest.raises(gc.InputError, match="differs in link_sent_mw"):
        gc.simulate(replace(two_areas(), link_sent_mw=[55]), gc.OPA(p0=0.3), **stored)


def test_a_run_from_before_links_were_read_goes_on_without_them(tmp_path):
    grid, model, stored = two_areas(), gc.OPA(p0=0.3), {"out": tmp_path, "workers": 1}
    then = {name: array for name, array in grid.arrays().items() if "link" not in name}
    without = gc.Grid(name=grid.name, base_mva=100, **then)
    gc.simulate(without, model, cascades=5, **stored)
    np.savez(tmp_path / "grid.npz", **then)
    with pytest.warns(gc.Note, match="stored grid lacks link_"):
        gc.simulate(grid, model, cascades=20, resume=True, **stored)
    assert_same_tables(gc.open_run(tmp_path), gc.simulate(without, model, cascades=20, workers=1))


def net_with_dcline(scheduled_mw):
    """100 MW behind a line of 60 MW, and a link of 80."""
    net = pp.create_empty_network()
    near, far = pp.create_buses(net, 2, 100.0)
    pp.create_ext_grid(net, near, max_p_mw=200)
    pp.create_load(net, far, 100)
    pp.create_line_from_parameters(net, near, far, 10, 0, 0.4, 0, 0.6 / 3**0.5)
    pp.create_dcline(net, near, far, scheduled_mw, 0, 0, 1, 1, max_p_mw=80)
    return net


@pytest.mark.parametrize("scheduled_mw", [5, 0])
@pytest.mark.parametrize("dispatch", ["economic", "min-change"])
def test_a_link_that_is_dispatched_moves_within_its_limit(scheduled_mw, dispatch):
    grid = gc.load_grid(net_with_dcline(scheduled_mw))
    with pytest.warns(gc.Note, match=rf"links=dispatch: dcline 0 \({scheduled_mw}.0 of 80.0 MW"):
        assert gc.least_shed(grid).shed_mw == pytest.approx(40 - scheduled_mw)
    keys = {"links": "dispatch", "dispatch": dispatch}
    for outage, link_mw, shed_mw in (([], 40, 0), ([1], 80, 20), (["link dcline 0"], 0, 40)):
        found = gc.least_shed(grid, outage, **keys)
        assert (*found.link_mw, found.shed_mw) == pytest.approx((link_mw, shed_mw), abs=1e-5)


def test_a_dispatched_link_secures_the_base_and_serves_the_operator(tmp_path, cli):
    """Two lines of 40 MW carry 70. Either alone will not, so the link must take 30."""
    case = tables([0, 70], [(1, 70, 200)], [(1, 2, 0.1, 40)] * 2)
    case["dcline"] = [[2, 1, 1, *[0] * 6, -50, 10, *[0] * 6]]
    secure = gc.least_shed(case, links="dispatch", security="n-1")
    assert secure.link_mw == pytest.approx([0, 30]) and set(secure.link_name) == {"dcline 1"}
    for links, shed_mw in (("schedule", 30), ("dispatch", 0)):
        model = gc.Planning(links=links, security=None, outage=[1], p=0, delay_s=1e4)
        assert gc.simulate(case, model, cascades=1, workers=1).cascades.shed_mw[0] == pytest.approx(
            shed_mw
        )
    model = gc.Planning(links="dispatch", rates={1: (9, 900), "link dcline 1": (9, 900)})
    run = gc.simulate(case, model, cascades=20, out=tmp_path, workers=1)
    assert "link dcline 1" in "".join(run.replay(n).already_out for n in range(20))
    assert cli("report", tmp_path).code == 0
