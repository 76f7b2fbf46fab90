"""The hidden-failure model against its rules, written out again as a plain recursion."""

from collections import Counter
from functools import cache
from itertools import product

import networkx as nx
import numpy as np
import pytest
from helpers import dense_flow, small_grid
from scipy.optimize import linprog

import gridcascade as gc
from gridcascade.engine.setup import set_up
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.sampler import Sampler
from gridcascade.stats.risk import Risk

GRID = small_grid()


ENDS = list(zip(GRID.from_bus.tolist(), GRID.to_bus.tolist(), strict=True))


AT = [10, 45, 75]


MODELS = [
    gc.HiddenFailure(p=0.02),
    gc.HiddenFailure(
        p={"default": 0.3, 2: 0.6, 5: 0.0}, reserve=0.3, redispatch_every=2, sure_trip=1.2
    ),
]


@cache
def exact(model):
    """P(shed), by following each island on its own."""
    cost = model.dispatcher(GRID).variables.cost  # Keep, raise, then loads: the tie-break.
    p = (
        np.array([model.p.get(str(b + 1), model.p["default"]) for b in range(7)])
        if isinstance(model.p, dict)
        else np.full(7, model.p)
    )
    ceiling = np.minimum(GRID.capacity_mw, GRID.output_mw * (1 + model.reserve))
    feeds = np.hstack([np.eye(5)[:, [0, 2, 0, 2]], -np.eye(5)[:, 1:]])

    def flow(lines, z):
        return dense_flow(GRID, np.isin(np.arange(7), list(lines)), feeds @ z)

    def redispatch(buses, lines, z):
        output = z[:2] + z[2:4]
        upper = np.concatenate([output, ceiling - output, z[4:]]) * abs(feeds[list(buses)]).sum(
            axis=0
        )
        ptdf = np.array([flow(lines, column) for column in np.eye(8)]).T
        bounds = np.column_stack([np.zeros(8), np.maximum(upper, 0)])
        limits = np.vstack([ptdf, -ptdf]), np.tile(GRID.rating_mw, 2)
        return linprog(cost, *limits, [feeds.sum(axis=0)], [0], bounds).x

    def after_trip(buses, lines, z, exposed, trip, count):
        """The distribution of the load that these buses end up serving."""
        lines = lines - {trip}
        graph = nx.MultiGraph([ENDS[line] for line in lines])
        graph.add_nodes_from(buses)
        parts, served = list(nx.connected_components(graph)), Counter({0.0: 1.0})
        for part in parts:
            own = {line for line in lines if ENDS[line][0] in part}
            due = (
                count % model.redispatch_every == 0
                and (abs(flow(own, z)) > GRID.rating_mw + 1e-6).any()
            )
            new = redispatch(part, own, z) if len(parts) > 1 or due else z
            combined = Counter()
            for (a, pa), (b, pb) in product(
                served.items(), go_on(part, own, new, exposed, trip, count).items()
            ):
                combined[round(a + b, 6)] += pa * pb
            served = combined
        return served

    def go_on(buses, lines, z, exposed, trip, count):
        if z[4:].sum() < 1e-6:
            return {0.0: 1.0}
        ratio, chances = (abs(flow(lines, z)) / GRID.rating_mw).round(9), Counter()
        if ratio.max() >= model.sure_trip:
            candidates, fires = np.flatnonzero(ratio == ratio.max()), np.ones(7)
        else:
            candidates = [line for line in lines - exposed if set(ENDS[line]) & set(ENDS[trip])]
            exposed, fires = (
                exposed | set(candidates),
                p + (1 - p) * np.clip((ratio - 1) / 0.4, 0, 1),
            )
        for fired in product([False, True], repeat=len(candidates)):
            chance = np.prod(
                [fires[c] if f else 1 - fires[c] for c, f in zip(candidates, fired, strict=True)]
            )
            firing = [c for c, f in zip(candidates, fired, strict=True) if f]
            winners = [c for c in firing if fires[c] == max(fires[firing])] or [None]
            for winner in winners:
                chances[winner] += chance / len(winners)
        served = Counter()
        for winner, chance in (+chances).items():
            if winner is None:
                served[(redispatch(buses, lines, z) if ratio.max() > 1 else z)[4:].sum()] += chance
            else:
                for load, share in after_trip(buses, lines, z, exposed, winner, count + 1).items():
                    served[load] += chance * share
        return served

    shed, start = Counter(), np.array([100, 40, 0, 0, 40, 50, 30, 20.0])
    for first in range(7):
        for load, chance in after_trip(
            set(range(5)), set(range(7)), start, set(), first, 1
        ).items():
            shed[140 - load] += chance / 7
    mean = sum(mw * chance for mw, chance in shed.items())
    return np.array([mean, *(sum(chance for mw, chance in shed.items() if mw >= at) for at in AT)])


@pytest.mark.parametrize("model", MODELS, ids=["usual", "unusual"])
def test_enumeration_brackets_the_exact_values(model):
    whole = gc.enumerate_risk(GRID, model, AT, tolerance=0)
    assert (whole.stopped, whole.gap) == ("exhausted", 0)
    for side in np.transpose([whole.expected_shed_mw, *whole.exceedance.values()]):
        assert side == pytest.approx(exact(model), rel=1e-6)
    rough = gc.enumerate_risk(GRID, model, AT, tolerance=0.02)
    low, high = np.transpose([rough.expected_shed_mw, *rough.exceedance.values()])
    assert rough.stopped == "tolerance" and 0 < rough.gap <= 0.02
    assert (low <= exact(model)).all() and (exact(model) <= high).all()


@pytest.mark.parametrize("importance", [False, True])
def test_intervals_cover_the_truth_over_200_seeds(importance):
    model = gc.HiddenFailure(p=0.02, pilot_stages=30)
    first, covered = Sampling(set_up(GRID, model), 0, importance).sampler(), []
    for seed in range(200):
        sampler = Sampler(first.simulator, seed, first._mixture)
        sampler._root = first._root
        samples, which = sampler.many(0, 2000)
        weight, shed = np.array([(s.weight, s.cascade.shed_mw) for s in samples])[which].T
        (risk := Risk(AT)).add({"weight": weight, "shed_mw": shed})
        estimates = [risk.expected_shed(), *risk.exceedance()]
        covered.append(
            [e.low <= x <= e.high for e, x in zip(estimates, exact(MODELS[0]), strict=True)]
        )
    assert (np.mean(covered, axis=0) >= 0.9).all() and (np.mean(covered, axis=0) <= 0.99).all()


def test_the_likeliest_sequences_occur_as_often_as_stated():
    sequences = gc.enumerate_risk(GRID, MODELS[1], [45], sequences=3).sequences[45]
    outages = gc.simulate(GRID, MODELS[1], cascades=20_000, workers=1).outages
    seen = outages.groupby("cascade").branch.agg(tuple).value_counts(normalize=True)
    assert [s.probability for s in sequences] == sorted(
        (s.probability for s in sequences), reverse=True
    )
    for sequence in sequences:
        assert sequence.shed_mw >= 45
        assert seen[tuple(b for stage in sequence.stages for b in stage)] == pytest.approx(
            sequence.probability, rel=0.2
        )


@pytest.mark.parametrize(("case", "at_mw"), [("ieee118", 400), ("wscc179", 4000)])
@pytest.mark.verification
def test_importance_sampling_of_a_rare_event(case, at_mw):
    run = gc.simulate(
        case, gc.HiddenFailure(pilot_stages=8000), cascades=6000, importance=True, workers=1
    )
    estimate, hits = run.exceedance(at_mw), run.cascades.weight * (run.cascades.shed_mw >= at_mw)
    low, high = gc.enumerate_risk(case, gc.HiddenFailure(), [at_mw], tolerance=2e-5).exceedance[
        at_mw
    ]
    assert (
        estimate.value < 1e-5
        and estimate.low <= high
        and 0.5 * estimate.value < low <= estimate.high
    )
    assert estimate.value / hits.var() > 100
    assert run.cascades.weight.max() <= 1 / 0.15 + 1e-9 and estimate.effective_size < 6000


@pytest.mark.parametrize("gamma", [1, 1.000001])
def test_importance_serves_a_rare_initiating_event(gamma):
    model = gc.OPA(p0={6: 1e-7}, p1=0, gamma=gamma)
    estimate = gc.simulate(GRID, model, cascades=1000, importance=True, workers=1).exceedance(19)
    assert estimate.value == pytest.approx(1e-7, rel=0.2) and estimate.warning is None


def test_enumeration_keeps_its_budgets_and_needs_fixed_loads():
    assert gc.enumerate_risk("ieee118", gc.OPA(), [1], seconds=1e-9).stopped == "time"
    assert gc.enumerate_risk("ieee118", gc.OPA(), [1], memory_mb=0.5).stopped == "memory"
    with pytest.raises(gc.InputError, match=r"continuous.*gamma=1"):
        gc.enumerate_risk(GRID, gc.OPA(gamma=1.2))
