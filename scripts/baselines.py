"""The plain ways of doing what gridcascade does: the benchmark's baselines, and the tests' peers.

They take a Grid's arrays and share no other code with the package.
"""

import time
import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridcascade import Grid


def _incidence(grid: Grid) -> Any:
    rows = np.tile(np.arange(grid.n_branches), 2)
    signs = np.repeat([1.0, -1.0], grid.n_branches)
    ends = np.concatenate([grid.from_bus, grid.to_bus])
    return sparse.csr_array((signs, (rows, ends)), shape=(grid.n_branches, grid.n_buses))


class Yardstick:
    """One `linprog` solve of the least-shed LP, rebuilt from sparse blocks that are made once."""

    def __init__(self, grid: Grid, rating_mw: Any = None) -> None:
        self.grid = grid
        self.incidence = _incidence(grid)
        self.rating_mw = grid.rating_mw if rating_mw is None else rating_mw
        units = np.flatnonzero(grid.available_mw)
        loads = np.flatnonzero(grid.demand_mw)
        self.is_load = np.concatenate([np.zeros(len(units), bool), grid.demand_mw[loads] > 0])
        self.upper = np.concatenate([grid.available_mw[units], abs(grid.demand_mw[loads])])
        places = np.concatenate([grid.unit_bus[units], loads]), np.arange(len(self.upper))
        self.feeds = sparse.csr_array(
            (1.0 - 2 * self.is_load, places), (grid.n_buses, len(self.upper))
        )
        jitter = np.random.default_rng(0).random(len(self.upper))
        self.cost = np.where(self.is_load, -1e6 - jitter, 1 + jitter)

    def least_shed_mw(self, outage: Sequence[int]) -> float | None:
        """After the branches with these indices open; None if the limits cannot be held."""
        grid = self.grid
        on = self.grid.in_service.copy()
        on[list(outage)] = False
        a = self.incidence[on]
        b = 1 / grid.series_reactance_pu[on]
        matrix = sparse.block_array(
            [[self.feeds, -a.T, None], [None, sparse.eye_array(len(b)), -a * b[:, None]]]
        )
        right = np.concatenate([np.zeros(grid.n_buses), -b * grid.shift_rad[on] * grid.base_mva])
        free = np.append(0.0, np.full(grid.n_buses - 1, np.inf))
        upper = np.concatenate([self.upper, self.rating_mw[on], free])
        lower = np.concatenate([0 * self.upper, -self.rating_mw[on], -free])
        cost = np.append(self.cost, np.zeros(len(b) + grid.n_buses))
        result = linprog(cost, A_eq=matrix, b_eq=right, bounds=np.column_stack([lower, upper]))
        if not result.success:
            return None
        return float((self.upper - result.x[: len(self.upper)])[self.is_load].sum())

    def seconds(self, budget_s: float = 1.0) -> list[float]:
        """The times of solves after random single outages, for about this long."""
        random = np.random.default_rng(0)
        times = list[float]()
        while sum(times) < budget_s:
            outage = [int(random.integers(self.grid.n_branches))]
            began = time.perf_counter()
            self.least_shed_mw(outage)
            times.append(time.perf_counter() - began)
        return times


def rundcopp_seconds(repeats: int = 15) -> float:
    """pandapower's DC optimal power flow on its 118-bus case, after one outage each."""
    import pandapower
    import pandapower.networks

    net = pandapower.networks.case118()
    times = []
    for line in range(10, 10 + repeats):
        net.line["in_service"] = net.line.index != line
        began = time.perf_counter()
        pandapower.rundcopp(net)
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def timed_cascade(
    grid: Grid, rating_mw: Any, outage: Sequence[int]
) -> tuple[dict[int, float], float]:
    """The `timed` model with a new `splu` at every trip: times by branch index, and MW lost."""
    on = grid.in_service.copy()
    incidence = _incidence(grid)
    on[list(outage)] = False
    output = grid.output_mw.copy()
    ceiling = grid.available_mw.copy()
    demand = grid.demand_mw.copy()
    ramp = np.maximum(1.0, 0.05 * ceiling)
    heat = np.zeros(grid.n_branches)
    now = 1.0
    islands = 1
    trips = dict[int, float]()
    while True:
        b = on / grid.series_reactance_pu
        matrix = (incidence.T @ (incidence * b[:, None])).tocsc()
        matrix.eliminate_zeros()
        count, island = connected_components(matrix, directed=False)
        for each in range(count if count > islands else 0):
            units = island[grid.unit_bus] == each
            buses = island == each
            output[units], ceiling[units], demand[buses] = _rebalance(
                output[units], ceiling[units], ramp[units], demand[buses]
            )
        islands = count
        ground = np.zeros(grid.n_buses)
        ground[np.unique(island, return_index=True)[1]] = 1.0
        injection = np.bincount(grid.unit_bus, output, grid.n_buses) - demand
        angle = splu((matrix + sparse.diags_array(ground)).tocsc()).solve(injection)
        excess = abs(b * (incidence @ angle)) - rating_mw
        over = np.flatnonzero(excess > 1e-6)
        waits = (7.5 * rating_mw[over] - heat[over]) / excess[over]
        if not len(over) or now + waits.min() > 900:
            return trips, float(grid.demand_mw.sum() - demand.sum())
        now += waits.min()
        heat = np.maximum(heat + excess * waits.min(), 0)
        for branch in over[waits <= waits.min() + 1e-6].tolist():
            on[branch], trips[branch] = False, now


def _rebalance(output: Any, ceiling: Any, ramp: Any, demand: Any) -> tuple[Any, Any, Any]:
    wanted = demand.sum()
    if abs(output.sum() - wanted) < 1e-6:
        return output, ceiling, demand
    if wanted <= 0 or not len(output):
        return 0 * output, 0 * ceiling, 0 * demand
    low = np.maximum(output - ramp, 0)
    high = np.minimum(output + ramp, ceiling)
    while output.sum() > wanted + 1e-9 and (free := output > low).any():
        output = np.maximum(output - free * ramp * (output.sum() - wanted) / ramp[free].sum(), low)
    while output.sum() > wanted + 1e-6:
        smallest = np.argmin(np.where(output > 0, output, np.inf))
        output[smallest] = ceiling[smallest] = high[smallest] = 0
    while output.sum() < wanted - 1e-9 and (free := output < high).any():
        output = np.minimum(output + free * ramp * (wanted - output.sum()) / ramp[free].sum(), high)
    return output, ceiling, demand * min(output.sum() / wanted, 1)


def lightsim_pairs(net: Any) -> tuple[float, Any]:
    """lightsim2grid's DC analysis of every pair: seconds, and the flows by pair and branch."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    with warnings.catch_warnings(action="ignore"):
        analysis = ContingencyAnalysisCPP(init_from_pandapower(net))
    analysis.change_algorithm(AlgorithmType.DC_KLU)
    for pair in combinations(range(len(net.line) + len(net.trafo)), 2):
        analysis.add_nk(list(pair))
    began = time.perf_counter()
    analysis.compute(np.ones(len(net.bus), dtype=complex), 10, 1e-8)
    flows = analysis.compute_power_flows()
    return time.perf_counter() - began, np.array(flows)


def secure_dispatch_cost(
    grid: Grid, emergency_mw: Any, violation_price: float
) -> tuple[float, float]:
    """N-1 dispatch by `linprog`, solved anew with the rows that the last answer broke.

    For a grid in one island, with polynomial costs, in ten steps. Gives $/h and MW of violation.
    """
    on = grid.in_service
    a = _incidence(grid)[on]
    b = 1 / grid.series_reactance_pu[on]
    angles = np.zeros((grid.n_buses, len(b)))
    angles[1:] = splu((a.T @ (a * b[:, None])).tocsc()[1:, 1:]).solve(a.T.toarray()[1:])
    transfer = (a * b[:, None]) @ angles
    stays_whole = 1 - np.diag(transfer) > 1e-8
    lodf = transfer * stays_whole / np.where(stays_whole, 1 - np.diag(transfer), 1)
    np.fill_diagonal(lodf, 0)

    units = np.flatnonzero(grid.available_mw)
    least = grid.minimum_mw[units]
    width = (grid.available_mw[units] - least) / 10
    edges = least + width * np.arange(11)[:, None]
    cost_at = np.polynomial.polynomial.polyval(edges, grid.cost_polynomial[units].T, tensor=False)
    price = (np.diff(cost_at, axis=0) / np.maximum(width, 1e-12)).ravel()
    steps = len(price)
    feeds = sparse.csr_array(
        (np.ones(steps), (np.tile(grid.unit_bus[units], 10), range(steps))), (grid.n_buses, steps)
    )
    network = sparse.block_array(
        [[feeds, -a.T, None], [None, sparse.eye_array(len(b)), -a * b[:, None]]]
    )
    demand = grid.demand_mw - np.bincount(grid.unit_bus[units], least, grid.n_buses)
    right = np.concatenate([demand, -b * grid.shift_rad[on] * grid.base_mva])
    free = np.append(0.0, np.full(grid.n_buses - 1, np.inf))
    upper = np.concatenate([np.tile(width, 10), grid.rating_mw[on], free])
    lower = np.concatenate([np.zeros(steps), -grid.rating_mw[on], -free])

    entered = np.zeros(lodf.shape, dtype=bool)
    while True:
        branch, outage = entered.nonzero()
        count = len(branch)
        rows = np.tile(np.arange(count), 2), steps + np.append(branch, outage)
        after = sparse.csr_array(
            (np.append(np.ones(count), lodf[branch, outage]), rows), (count, len(upper))
        )
        slack = -sparse.eye_array(count)
        result = linprog(
            np.concatenate([price, np.zeros(len(upper) - steps), np.full(count, violation_price)]),
            A_ub=sparse.block_array([[after, slack], [-after, slack]]),
            b_ub=np.tile(emergency_mw[on][branch], 2),
            A_eq=sparse.hstack([network, sparse.csr_array((len(right), count))]),
            b_eq=right,
            bounds=np.column_stack(
                [np.append(lower, np.zeros(count)), np.append(upper, np.full(count, np.inf))]
            ),
        )
        flow = result.x[steps : steps + len(b)]
        broken = abs(flow[:, None] + lodf * flow) > emergency_mw[on][:, None] + 1e-5
        if not (broken & ~entered).any():
            return float(cost_at[0].sum() + price @ result.x[:steps]), float(
                result.x[len(upper) :].sum()
            )
        entered |= broken


def lab_dispatch(
    grid: Grid, rating_mw: Any, outage: Sequence[int], demand_mw: Any, theta: float
) -> tuple[Any, Any]:
    """The SASE lab's problem in cvxpy, by an interior point: output by unit, and load by bus."""
    import cvxpy as cp

    on = grid.in_service.copy()
    on[list(outage)] = False
    a = _incidence(grid)[on]
    output = cp.Variable(grid.n_units)
    served = cp.Variable(grid.n_buses)
    flow = cp.multiply(1 / grid.series_reactance_pu[on], a @ cp.Variable(grid.n_buses))
    at_bus = sparse.eye_array(grid.n_buses, format="csc")[:, grid.unit_bus]
    _, linear, quadratic = grid.cost_polynomial.T[:3]
    cost = linear @ output + quadratic @ cp.square(output) - 30 * cp.sum(served)
    constraints = [
        at_bus @ output - served == a.T @ flow,
        *(output >= 0, output <= grid.available_mw),
        *(served >= theta * demand_mw, served <= demand_mw),
        *(flow <= rating_mw[on], -flow <= rating_mw[on]),
    ]
    cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    return output.value, served.value
