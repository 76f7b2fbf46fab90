"""The base dispatch of random small grids, against a QP that is written from the case's tables."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from helpers import tables

import gridcascade as gc


def random_case(seed):
    """Wide or unlimited Pmax, Pmin, piecewise costs, links, and missing or inverted ratings."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 8))
    ends = [(bus, bus % n + 1) for bus in range(1, n + 1)]
    ends += [random.choice(n, 2, replace=False) + 1 for _ in range(random.integers(0, 3))]
    rating = random.uniform(25, 120, len(ends)) * (random.random(len(ends)) > 0.2)
    branches = np.column_stack([ends, random.uniform(0.05, 0.4, len(ends)), rating])
    count = int(random.integers(2, 7))
    pmax = random.choice([70, 150, 400, 1000, 9999, np.inf], count)
    units = [(random.integers(1, n + 1), 0, most) for most in pmax]
    case = tables(random.uniform(5, 50, n), units, branches)
    case["gen"][:, 9] = random.choice([0, 0, 4, 10, -20], count)
    emergency = random.uniform(30, 130, len(ends)) * (random.random(len(ends)) > 0.2)
    case["branch"][:, 6] = np.where(rating > 0, rating * emergency / 75, emergency)
    case["gencost"] = [random_curve(random) for _ in range(count)]
    case["dcline"] = np.zeros((random.integers(0, 3), 17))
    for line in case["dcline"]:
        line[:3] = *(random.choice(n, 2, replace=False) + 1), 1
        line[[9, 10, 16]] = (
            random.choice([0, -25]),
            random.uniform(10, 60),
            random.choice([0, 0.04]),
        )
    return case


def random_curve(random):
    if random.random() < 0.7:
        quadratic, price = random.choice([0, 0.002, 0.05, 0.5]), random.uniform(2, 50)
        return [2, 0, 0, 3, quadratic, price, random.uniform(0, 50)]
    mw = np.append(0, random.uniform(10, 40, 3)).cumsum()
    cost = np.append(0, np.sort(random.uniform(5, 60, 3)) * np.diff(mw)).cumsum()
    return [1, 0, 0, 4, *np.column_stack([mw, cost]).ravel()]


def cost_of(curve, output):
    if curve[0] == 2:
        return curve[4] * cp.square(output) + curve[5] * output + curve[6]
    mw, cost = np.reshape(curve[4:], (-1, 2)).T
    return cp.max(cost[:-1] + cp.multiply(np.diff(cost) / np.diff(mw), output - mw[:-1]))


def least_cost(case, loading, *, secure, links):
    """None if it cannot be met with every unit running."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    at = np.eye(len(bus))
    output = cp.Variable(len(gen))
    injection = output @ at[gen[:, 0].astype(int) - 1] - loading * bus[:, 2]
    rules = [output >= gen[:, 9], output <= np.minimum(gen[:, 8], 1e4)]
    for line in case["dcline"] if links else []:
        start, end = at[line[:2].astype(int) - 1]
        forth, back = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        rules += [forth <= line[10], back <= -line[9]]
        kept = 1 - line[16]
        injection += forth * (kept * end - start) + back * (kept * start - end)
    rules.append(cp.sum(injection) == 0)

    normal, emergency = (np.where(column > 0, column, np.inf) for column in branch[:, 5:7].T)
    normal = np.where(np.isinf(normal), emergency, normal)
    emergency = np.where(np.isinf(emergency), normal, np.maximum(normal, emergency))
    incidence = at[branch[:, 0].astype(int) - 1] - at[branch[:, 1].astype(int) - 1]
    for lost in [None, *range(len(branch) * secure)]:
        on = np.arange(len(branch)) != lost
        assert nx.is_connected(nx.MultiGraph(branch[on, :2].tolist()))
        weighted = incidence * (on / branch[:, 3])[:, None]
        limit = normal if lost is None else emergency
        ptdf = (weighted @ np.linalg.pinv(incidence.T @ weighted))[np.isfinite(limit)]
        rules += [cp.abs(ptdf @ injection) <= limit[np.isfinite(limit)]] if len(ptdf) else []
    costs = [cost_of(curve, output[unit]) for unit, curve in enumerate(case["gencost"])]
    problem = cp.Problem(cp.Minimize(sum(costs)), rules)
    problem.solve(cp.CLARABEL)
    return problem.value if problem.status == cp.OPTIMAL else None


@pytest.mark.parametrize("first_seed", range(0, 120, 20))
def test_the_base_costs_within_a_thousandth_of_the_qp(first_seed):
    compared = 0
    for seed in range(first_seed, first_seed + 20):
        case, secure, links = random_case(seed), seed % 2, seed % 3 > 0
        loading = (1, 1, 0.6, 0.3, 1.3)[seed % 5]
        exact = least_cost(case, loading, secure=secure, links=links)
        if exact is None:
            continue
        found = gc.least_shed(
            case,
            costs="file",
            loading=loading,
            emergency_ratings="file",
            security="n-1" if secure else None,
            links="dispatch" if links else "schedule",
            solver=("auto", "highs", "auto", "reference")[seed // 2 % 4],
        )
        assert found.cost_per_h == pytest.approx(exact, rel=1e-3) and not found.shed_mw, seed
        compared += 1
    assert compared >= 10
