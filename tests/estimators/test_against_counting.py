"""Every estimator against plain counting, on runs of every model and mechanism."""

import math
from collections import Counter, defaultdict
from itertools import pairwise, product

import networkx as nx
import numpy as np
import pytest
from helpers import random_grid, small_grid, to_verify
from scipy import optimize, special

import gridcascade as gc
from gridcascade.models.presets import MODELS
from gridcascade.runs.export import export_csv
from gridcascade.runs.run import reader_of


class LoadRelay:
    """Loads trip in stages of their own."""

    def load_trip_probability(self, state):
        return np.where(state.served_mw > 0, 0.1, 0.0)


class Sympathy:
    """Any line may trip, also after a stage in which none did."""

    def trip_probability(self, state):
        return np.full(len(state.flow_mw), 0.5 / len(state.flow_mw))


YEAR = {"rates": "typical", "profile": {"load": [0.7, 1.0, 1.2]}}
CASES = {
    "opa": gc.OPA(k=1, p1=0.6),
    "opa, cut short": gc.OPA(p0=0.05, p1=0.7, gamma=1.2, max_stages=3),
    "hidden": gc.HiddenFailure(p=0.15),
    "sase": gc.SASE(misoperation=0.3),
    "sase-lab": gc.SASELab(costs="random", standing_misoperation=0.2),
    "timed, generators trip": gc.Timed(loading=1.1, unit_misoperation=0.5),
    "timed, loads trip": gc.Timed(also=[LoadRelay(), Sympathy()], max_stages=5),
    "generators start it": gc.Timed(k=1, lose="branch-or-unit", also=[Sympathy()]),
    "composed": gc.OPA(k=1, standing_misoperation=0.05, also=[gc.HiddenFailure(p=0.1), gc.SASE()]),
    "planning": gc.Planning(p=0.2, unit_misoperation=0.3, **YEAR),
}


def test_the_cases_hold_every_model():
    assert {model.name for model in CASES.values()} == set(MODELS)


def counted(run):
    """Return each cascade as (weight, its generations of branches, shed by stage, was it cut)."""
    by_stage, shed = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for row in run.outages.itertuples():
        by_stage[row.cascade][row.stage].append(row.branch)
    for row in run.stages.itertuples():
        shed[row.cascade].append(row.shed_mw if row.shed_mw > 1e-6 else 0.0)
    return [
        (
            row.weight,
            list(by_stage[row.cascade].values()),
            np.array(shed[row.cascade]) / row.demand_mw,
            row.ended == "stage_limit",
        )
        for row in run.cascades.itertuples()
    ]


def ratio(terms):
    top, bottom = np.sum([(0, 0), *terms], axis=0)
    return top / bottom if bottom else None


def branching(chains):
    """Return λ, θ and λ by generation, from (weight, amounts, was it cut) for each cascade."""
    chains = [(w, x, x[:-1] if cut else x) for w, x, cut in chains if len(x)]
    by_generation = [
        ratio(
            (w * sum(x[k + 1 : k + 2]), w * parents[k])
            for w, x, parents in chains
            if len(parents) > k
        )
        for k in range(4)
    ]
    lam = ratio((w * sum(x[1:]), w * sum(parents)) for w, x, parents in chains)
    return lam, ratio((w * x[0], w) for w, x, _ in chains), by_generation


def assert_is(estimate, expected, rel=1e-9):
    if estimate is not None:  # Fewer than two cascades give no estimate.
        assert estimate.value == pytest.approx(expected, rel=rel)
        assert estimate.low <= estimate.value <= estimate.high


def assert_branching(fit, chains):
    lam, theta, by_generation = branching(chains)
    assert fit.lam or fit.cascades < 2 or lam is None
    assert_is(fit.lam, lam)
    assert_is(fit.theta, theta)
    for found, expected in zip(fit.by_stage, by_generation, strict=False):
        assert_is(found, expected)


def assert_lines(point, cascades, grid):
    assert_branching(point.lines, [(w, list(map(len, g)), cut) for w, g, _, cut in cascades])
    sizes = [(w, sum(map(len, generations))) for w, generations, *_ in cascades if generations]
    for count, share in point.line_shares.items():
        assert_is(share, ratio((w * (n >= count), w) for w, n in sizes))
    likeliest = optimize.minimize_scalar(
        lambda s: sum(w * (s * math.log(n) + math.log(special.zeta(s))) for w, n in sizes),
        bounds=(1.01, 20),
    )
    assert point.zipf_exponent.value == pytest.approx(likeliest.x, rel=1e-4)
    if grid is None:
        return
    ends = list(zip(grid.from_bus.tolist(), grid.to_bus.tolist(), strict=True))
    graph = nx.Graph(pair for pair, is_in in zip(ends, grid.in_service, strict=True) if is_in)
    far = dict(nx.all_pairs_shortest_path_length(graph))
    hops = Counter()
    for w, generations, *_ in cascades:
        for a, b in (pair for step in pairwise(generations) for pair in product(*step)):
            paths = [far[x][y] for x in ends[a - 1] for y in ends[b - 1] if y in far[x]]
            if paths:
                hops[1 + min(paths)] += w
    assert bool(hops) == bool(point.hops)
    if hops:
        assert_is(point.mean_hops, ratio((w * n, w) for n, w in hops.items()))
        shares = dict(zip(point.hops.shares.hops, point.hops.shares.share, strict=True))
        assert shares == pytest.approx({n: w / hops.total() for n, w in hops.items()})


def assert_shed(point, cascades, run):
    chains = []
    for w, _, shed, cut in cascades:
        chain = np.trim_zeros(shed, "f").tolist()
        length = [*chain, 0].index(0)
        chains.append((w, chain[:length], cut and length == len(chain)))
    assert_branching(point.shed, chains)
    w, shed_mw = run.cascades.weight.to_numpy(), run.cascades.shed_mw.to_numpy()
    bins = point.shed_bins
    assert (bins["size"] * bins.probability).sum() == pytest.approx(np.mean(w * shed_mw), abs=1e-5)
    for size_mw, share in point.shed_shares.items():
        least, most = (w[shed_mw >= size_mw + slack].sum() for slack in (1e-6, -1e-6))
        assert not share or least - 1e-9 <= share.value * w[shed_mw > 1e-6].sum() <= most + 1e-9
    if (tail := point.tail) and not tail.discrete:
        within = shed_mw >= tail.start * (1 - 1e-8)
        mean_log = np.average(np.log(shed_mw[within] / tail.start), weights=w[within])
        assert_is(tail.exponent, 1 + 1 / mean_log, rel=1e-5)


def assert_interactions(graph, cascades):
    outages, started, spread, edges = Counter(), Counter(), Counter(), Counter()
    for w, generations, *_ in cascades:
        for k, generation in enumerate(generations):
            for branch in generation:
                outages[branch] += w
                started[branch] += w * (k == 0)
                spread[branch] += w * sum(map(len, generations[k + 1 :])) / len(generation)
        for parents, children in pairwise(generations):
            for pair in product(parents, children):
                edges[pair] += w / len(parents)
    for name, expected in {"outages": outages, "started": started, "spread": spread}.items():
        assert dict(graph.nodes(data=name)) == pytest.approx(dict(expected))
    found = {(a, b): p for a, b, p in graph.edges(data="probability")}
    assert found == pytest.approx({(a, b): n / outages[a] for (a, b), n in edges.items()})


def assert_chain(fit, cascades):
    """The SASE chain visits each count of failures from the initial one to the last."""
    visits, stops = Counter(), Counter()
    for w, generations, _, cut in cascades:
        if generations:
            last = sum(map(len, generations))
            visits.update(dict.fromkeys(range(len(generations[0]), last + (not cut)), w))
            stops[last] += w * (not cut)
    for found, expected in ((fit.visits, visits), (fit.stops, stops)):
        assert found.sum(axis=1) == pytest.approx([expected[n] for n in range(len(found))])


def check(grid, model, folder, *, with_chain, **keys):
    run = gc.simulate(grid, model, workers=1, **keys)
    cascades = counted(run)
    (point,) = gc.estimate(run).points
    assert_lines(point, cascades, run.grid)
    assert_shed(point, cascades, run)
    assert_interactions(gc.estimators.interaction_graph(run), cascades)
    assert run.summary().lambda_lines[0] == pytest.approx(point.lambda_lines.value)
    if with_chain:
        assert_chain(gc.estimators.fit_sase(run), cascades)

    export_csv(reader_of(run), folder)
    (from_stages,) = gc.estimate(folder / "stages.csv").points
    assert_lines(from_stages, cascades, None)
    assert_shed(from_stages, cascades, run)
    assert_lines(gc.estimate(folder / "outages.csv", grid=run.grid).points[0], cascades, run.grid)
    assert_interactions(gc.estimators.interaction_graph(folder / "outages.csv"), cascades)
    return run


def weighted(model):
    return type(model)(**model.changed(), also=model.also, pilot_stages=50)


@pytest.mark.parametrize("name", CASES)
def test_the_estimators_agree_with_counting(name, tmp_path):
    importance = list(CASES).index(name) % 2 == 0
    model = weighted(CASES[name])
    keys = {"cascades": 60, "importance": importance, "with_chain": False}
    run = check(small_grid(), model, tmp_path, **keys)
    if " trip" in name:  # Some line trips after a stage without one.
        steps = run.outages.groupby("cascade").stage.diff()
        assert (steps > 1).any()


@pytest.mark.parametrize("name", to_verify(*CASES))
@pytest.mark.parametrize("importance", [False, True])
def test_the_estimators_agree_with_counting_on_larger_grids(name, importance, tmp_path):
    grid = random_grid(list(CASES).index(name), buses=20) if importance else "ieee118"
    keys = {"cascades": 200, "seed": 1, "importance": importance, "with_chain": importance}
    check(grid, weighted(CASES[name]), tmp_path, **keys)
