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
