"""A compiled dual simplex on a dense tableau that holds only the limits which get broken.

On a small grid the optimum is some twenty pivots from the merit order, and takes less time than
HiGHS needs to set up a solve. Nothing here is trusted: `optimum` proves its answer from the
original data, or gives none.
"""

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.redispatch.machine_code import compiler

_FEASIBLE_MW = 1e-9
_SMALLEST_PIVOT = 1e-9
_PROVEN_MW, _PROVEN_COST = 1e-7, 1e-6
_MOST_LIMITS = 160
_LIMITS_AT_ONCE = 4
_MOST_PIVOTS = 2000

_compiled = compiler(error_model="numpy", no_cfunc_wrapper=True)


@_compiled
def _add(target: FloatArray, factor: float, source: FloatArray) -> None:
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * source[i]


@_compiled
def _largest(values: FloatArray) -> int:
    """The place of the largest positive value, or −1. numpy's argmax is slow to compile."""
    place, largest = -1, 0.0
    for i in range(len(values)):
        if values[i] > largest:
            place, largest = i, values[i]
    return place


@_compiled
def _islands(
    buses: int, start: IntArray, end: IntArray, in_service: BoolArray, bus: IntArray
) -> tuple[int, IntArray]:
    """How many islands have variables, and the island of each variable."""
    root = np.arange(buses)
    for branch in range(len(start)):
        if in_service[branch]:
            a, b = start[branch], end[branch]
            while root[a] != a:
                a = root[a]
            while root[b] != b:
                b = root[b]
            root[max(a, b)] = root[start[branch]] = root[end[branch]] = min(a, b)
    for i in range(len(root)):
        root[i] = root[root[i]]
    number = np.zeros(buses, np.int64)
    island = np.zeros(len(bus), np.int64)
    count = 0
    for j in range(len(bus)):
        if not number[root[bus[j]]]:
            count += 1
            number[root[bus[j]]] = count
        island[j] = number[root[bus[j]]] - 1
    return count, island


@_compiled
def _outage_factors(shift_flows: FloatArray, opened: IntArray) -> FloatArray:
    """The LODF row of each outage, in the grid that the earlier ones leave."""
    factors = np.zeros((len(opened), shift_flows.shape[1]))
    for i in range(len(opened)):
        row = np.zeros(shift_flows.shape[1])
        _add(row, 1.0, shift_flows[opened[i]])
        for j in range(i):
            _add(row, row[opened[j]], factors[j])
        _add(factors[i], -1 / row[opened[i]], row)
    return factors


@_compiled
def _pivot(
    tableau: FloatArray, rows: int, basic: IntArray, resting: IntArray, cost: FloatArray,
    x: FloatArray, low: FloatArray, high: FloatArray,
) -> int:  # fmt: skip
    """One step: 1 if it was made, 0 if all rows are within bounds, −1 if one cannot be.

    Row i gives the change in variable basic[i] per change in each resting variable.
    """
    row, excess = -1, _FEASIBLE_MW
    for i in range(rows):
        v = basic[i]
        if max(low[v] - x[v], x[v] - high[v]) > excess:
            row = i
            excess = max(low[v] - x[v], x[v] - high[v])
    if row < 0:
        return 0
    leaving, slope = basic[row], tableau[row]
    way = 1.0 if x[leaving] < low[leaving] else -1.0
    speed = np.zeros(len(resting))  # Relief per unit of cost.
    for j in range(len(resting)):
        v = resting[j]
        room = high[v] - x[v] if way * slope[j] > 0 else x[v] - low[v]
        if room > 0 and abs(slope[j]) > _SMALLEST_PIVOT:
            speed[j] = abs(slope[j] / cost[j])
    # The cheapest remedies cross their whole range, until one suffices; that one enters.
    while True:
        j = _largest(speed)
        if j < 0:
            return -1
        v, speed[j] = resting[j], 0.0
        needed = (min(max(x[leaving], low[leaving]), high[leaving]) - x[leaving]) / slope[j]
        suffices = (abs(needed) - (high[v] - low[v])) * abs(slope[j]) <= _FEASIBLE_MW
        target = x[v] + needed if suffices else (high[v] if needed > 0 else low[v])
        for i in range(rows):
            x[basic[i]] += tableau[i, j] * (target - x[v])
        x[v] = target
        if suffices:
            break
    x[leaving] = low[leaving] if way > 0 else high[leaving]
    basic[row], resting[j] = v, leaving
    scale, slope[j] = -1 / slope[j], -1.0
    for k in range(len(slope)):
        slope[k] *= scale
    for i in range(rows + 1):
        if i != row:
            other = tableau[i] if i < rows else cost
            factor, other[j] = other[j], 0.0
            _add(other, factor, slope)
    return 1


@_compiled
def _is_optimal(
    rows: FloatArray, resting: IntArray, tableau_cost: FloatArray, cost: FloatArray,
    x: FloatArray, low: FloatArray, high: FloatArray,
) -> bool:  # fmt: skip
    """Complementary slackness, with reduced costs worked out again from the original rows."""
    n = len(cost)
    reduced = np.zeros(len(cost) + len(rows))
    _add(reduced[:n], 1.0, cost)
    for j in range(n):
        if resting[j] >= n:
            reduced[resting[j]] = tableau_cost[j]
            _add(reduced[:n], -tableau_cost[j], rows[resting[j] - n])
    for v in range(len(reduced)):
        can_rise = x[v] < high[v] - _PROVEN_MW
        can_fall = x[v] > low[v] + _PROVEN_MW
        within = low[v] - _PROVEN_MW <= x[v] <= high[v] + _PROVEN_MW
        if not (within and (reduced[v] > -_PROVEN_COST or not can_rise)):
            return False
        if can_fall and not reduced[v] < _PROVEN_COST:
            return False
    return True


@_compiled
def optimum(
    buses: int, start: IntArray, end: IntArray, bus: IntArray, sign: FloatArray, cost: FloatArray,
    ptdf: FloatArray, ptdf_by_variable: FloatArray, idle_flow: FloatArray, shift_flows: FloatArray,
    in_service: BoolArray, opened: IntArray, lower: FloatArray, upper: FloatArray,
    limit: FloatArray, z: FloatArray, flow: FloatArray,
) -> bool:  # fmt: skip
    """Fill `z` and `flow` with the LP's optimum, and say whether it is proven.

    The first two lines of arguments describe the intact grid. In the tableau the n variables are
    followed by one for each row: an island's mismatch, held at 0, or the flow of a branch.
    """
    islands, island = _islands(buses, start, end, in_service, bus)
    n = len(cost)
    factors = _outage_factors(shift_flows, opened)
    most = islands + _MOST_LIMITS
    rows = islands
    original = np.zeros((most, n))
    tableau = np.zeros((most, n))
    x = np.zeros(n + most)
    low = np.zeros(n + most)
    high = np.zeros(n + most)
    basic = np.arange(n + most)[n:]
    resting = np.arange(n)
    reduced = cost.copy()
    branch_of = np.zeros(most, np.int64)
    watched = np.zeros(len(flow))
    for j in range(n):
        low[j] = lower[j]
        high[j] = upper[j]
        x[j] = lower[j] if cost[j] > 0 else upper[j]
        original[island[j], j] = tableau[island[j], j] = sign[j]
        x[n + island[j]] += sign[j] * x[j]

    for _ in range(_MOST_PIVOTS):
        status = _pivot(tableau, rows, basic, resting, reduced, x, low, high)
        if status < 0:
            return False
        if status > 0:
            continue
        for branch in range(len(flow)):
            flow[branch] = idle_flow[branch]
        for j in range(n):
            z[j] = min(max(x[j], lower[j]), upper[j])
            _add(flow, z[j], ptdf_by_variable[j])
        for i in range(len(opened)):
            _add(flow, flow[opened[i]], factors[i])
        overload = np.zeros(len(flow))
        for branch in range(len(flow)):
            flow[branch] *= in_service[branch]
            if not watched[branch] and not abs(flow[branch]) <= limit[branch] + _FEASIBLE_MW:
                overload[branch] = abs(flow[branch]) / limit[branch]
        if _largest(overload) < 0:
            for i in range(islands):
                x[n + i] = 0.0
            for j in range(n):
                x[n + island[j]] += sign[j] * z[j]
            for i in range(islands, rows):
                x[n + i] = flow[branch_of[i]]
            return _is_optimal(original[:rows], resting, reduced, cost, x, low, high)

        for _ in range(_LIMITS_AT_ONCE):
            branch = _largest(overload)
            if branch < 0:
                break
            if rows == most:
                return False
            overload[branch] = 0.0
            watched[branch] = 1.0
            branch_of[rows] = branch
            x[n + rows] = flow[branch]
            low[n + rows] = -limit[branch]
            high[n + rows] = limit[branch]
            row = original[rows]
            share = np.zeros(len(opened))
            _add(row, 1.0, ptdf[branch])
            for i in range(len(opened) - 1, -1, -1):
                share[i] = factors[i, branch]
                for later in range(i + 1, len(opened)):
                    share[i] += share[later] * factors[i, opened[later]]
                _add(row, share[i], ptdf[opened[i]])
            for j in range(n):
                tableau[rows, j] = row[resting[j]] if resting[j] < n else 0.0
            for i in range(rows):
                if basic[i] < n:
                    _add(tableau[rows], row[basic[i]], tableau[i])
            rows += 1
    return False
