"""The rule `n-1+generators`, against plain power flows and the least-shed LP."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from helpers import dense_flow, random_grid, tables, to_verify, with_links, with_random_links
from scipy.optimize import brentq

import gridcascade as gc

RULE = {"ratings": "n-1+generators", "margin": 1e-4, "dispatch": "min-change"}


def islands(grid, in_service):
    graph = nx.empty_graph(grid.n_buses)
    graph.add_edges_from(zip(grid.from_bus[in_service], grid.to_bus[in_service], strict=True))
    return [np.isin(np.arange(grid.n_buses), list(part)) for part in nx.connected_components(graph)]


def plain_flow(grid, base, branch=-1, unit=-1):
    """One outage: each island is balanced on its own, and a dense power flow is solved."""
    in_service = grid.in_service & (np.arange(grid.n_branches) != branch)
    pmax = grid.available_mw * (np.arange(grid.n_units) != unit)
    output, served = base.generation_mw.copy(), base.served_mw.copy()
    live = np.zeros(grid.n_buses, dtype=bool)
    for buses in islands(grid, in_service):
        here = buses[grid.unit_bus]
        needed, before, most = served[buses].sum(), output[here].round(9), pmax[here]
        running = most * (before > 0)
        if needed <= 1e-9:
            output[here] = 0
            injections = buses & (served < 0)
            served[injections] *= 1 - needed / min(served[injections].sum(), -1e-12)
        elif needed >= most.sum():
            output[here] = most
            loads = buses & (served > 0)
            served[loads] *= 1 - (needed - most.sum()) / served[loads].sum()
        elif needed >= running.sum():
            idle = most - running
            output[here] = running + idle * (needed - running.sum()) / idle.sum()
        else:
            factor = brentq(lambda c: np.minimum(c * before, most).sum() - needed, 0, 1e9)  # noqa: B023
            output[here] = np.minimum(factor * before, most)
        live[buses] = served[buses].clip(min=0).sum() > 1e-6
    return dense_flow(grid, in_service, grid.injection_mw(output, served)) * live[grid.from_bus]


def plain_need(grid, base):
    flows = [plain_flow(grid, base, branch=branch) for branch in range(-1, grid.n_branches)]
    flows += [plain_flow(grid, base, unit=unit) for unit in range(grid.n_units)]
    return abs(np.array(flows)).max(axis=0)


def is_meshed(grid, branch):
    """Whether the branch's ends stay connected without it and its parallel circuits."""
    ends = {grid.from_bus[branch], grid.to_bus[branch]}
    others = [{a, b} != ends for a, b in zip(grid.from_bus, grid.to_bus, strict=True)]
    return len(islands(grid, grid.in_service & others)) == len(islands(grid, grid.in_service))


def single_outages(grid):
    yield from (str(number + 1) for number in np.flatnonzero(grid.in_service))
    yield from (f"generator {number + 1}" for number in np.flatnonzero(grid.available_mw))
    yield from (f"link {name}" for name in grid.link_name)


@pytest.mark.parametrize("case", [*range(25), *to_verify(*range(25, 80), "ieee118", "rts79")])
def test_ratings_equal_the_worst_plain_flow_in_the_mesh_and_exceed_it_on_feeds(case):
    grid = gc.load_grid(case) if isinstance(case, str) else random_grid(case)
    base = gc.least_shed(grid, **RULE)
    need = plain_need(grid, base)
    assert (need <= base.rating_mw + 1e-6).all()
    if not grid.has_phase_shifters:
        meshed = [is_meshed(grid, branch) for branch in range(grid.n_branches)]
        assert base.rating_mw[meshed] == pytest.approx(need[meshed], rel=2e-4, abs=0.01)


@pytest.mark.parametrize("links", ["schedule", "dispatch"])
@pytest.mark.parametrize("seed", [*range(4), *to_verify(*range(4, 16))])
def test_no_single_outage_sheds_more_than_without_limits_on_grids_with_links(seed, links):
    grid = with_random_links(random_grid(seed), seed)
    rated = replace(grid, rating_mw=gc.least_shed(grid, **RULE, links=links).rating_mw)
    keys = {"dispatch": "min-change", "links": links}
    for outage in single_outages(grid):
        shed, unavoidable = (
            gc.least_shed(rated, outage=[outage], ratings=rule, **keys).shed_mw
            for rule in ("file", "unlimited")
        )
        assert shed == pytest.approx(unavoidable, abs=1e-4), outage


def plant_grid(transformers):
    """A plant at bus 4 feeds a triangle, which has a generator of its own and a radial load."""
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (1, 3, 0.1, 0), (3, 5, 0.1, 0)]
    lines += [(4, 2, 0.05, 0), (2, 4, 0.15, 0)][:transformers]
    return gc.load_grid(tables([0, 100, 50, 5, 20], [(1, 165, 400), (4, 10, 150)], lines))


@pytest.mark.parametrize(("transformers", "shares"), [(1, [1]), (2, [0.75, 0.25])])
def test_a_feed_carries_pmax_even_if_the_plant_is_never_called_on(transformers, shares):
    grid = plant_grid(transformers)
    grid = replace(
        grid,
        unit_bus=[0, 3, 0],
        output_mw=[85, 10, 80],
        capacity_mw=[400, 150, 400],
        unit_in_service=[True] * 3,
    )
    rating_mw = gc.least_shed(grid, **RULE | {"margin": 0.1}).rating_mw
    assert rating_mw[4:] == pytest.approx(1.1 * 150 * np.array(shares))
    assert rating_mw[3] == pytest.approx(2 * 1.1 * 20, rel=0.02)


@pytest.mark.parametrize("transformers", [1, 2])
@pytest.mark.parametrize("loading", [0.01, 0.5, 1.0])
@pytest.mark.parametrize("reserve", [0, 0.2, 5, 1e6, None])
def test_only_the_reserve_limits_the_response_to_a_lost_generator(transformers, loading, reserve):
    model = gc.HiddenFailure(**RULE, p=0, outage=["generator 1"], loading=loading, reserve=reserve)
    run = gc.simulate(plant_grid(transformers), model, cascades=1, workers=1)
    most_mw = 150 if reserve is None else min(150, (1 + reserve) * 10 * loading)
    assert run.cascades.shed_mw[0] == pytest.approx(max(175 * loading - most_mw, 0), abs=1e-5)


@pytest.mark.parametrize("loading", [0.01, 0.5, 1.0])
def test_a_phase_shifter_overloads_nothing_at_light_load(loading):
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (1, 3, 0.1, 0), (1, 4, 0.1, 0), (4, 3, 0.1, 0)]
    case = tables([0, 0, 100, 0], [(1, 100, 200)], lines)
    case["branch"][0, 9] = 7.0
    grid = gc.load_grid(case)
    rating_mw = gc.least_shed(grid, **RULE).rating_mw
    for branch in range(-1, grid.n_branches):
        injection = loading * np.array([100, 0, -100, 0])
        assert (abs(dense_flow(grid, np.arange(5) != branch, injection)) <= rating_mw).all()


def test_a_lost_link_is_made_up_over_the_lines():
    lines = [(1, 2, 0.1, 0), (2, 3, 0.1, 0), (1, 3, 0.1, 0)]
    grid = with_links(gc.load_grid(tables([0, 0, 90], [(1, 90, 200)], lines)), (1, 3, 81, 81))
    assert gc.least_shed(grid, **RULE).rating_mw == pytest.approx([30, 30, 60], rel=1e-3)


def test_an_unlimited_generator_and_an_overloaded_grid_get_finite_ratings():
    grid = replace(plant_grid(1), capacity_mw=[400, np.inf])
    at_1, at_100 = (gc.least_shed(grid, **RULE, loading=loading) for loading in (1, 100))
    assert np.isfinite(at_1.rating_mw).all() and (at_1.rating_mw == at_100.rating_mw).all()
    assert at_1.shed_mw == 0 < at_100.shed_mw
