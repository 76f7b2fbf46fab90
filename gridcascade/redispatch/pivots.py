"""A compiled dual simplex on a dense tableau that holds only the limits which get broken.

On a small grid the optimum is some twenty pivots from the merit order, and takes less time than
HiGHS needs to set up a solve. Every row of the LP gets a variable of its own,

    r = A z,     r = 0 for an island's mismatch,     |r| ≤ limit for a branch's flow,

so that all constraints are bounds on x = (z, r). The tableau T gives the basic variables in terms
of the resting ones, Δx_basic = T Δx_resting, and d holds the resting ones' reduced costs.

Each z starts at its cheaper bound. That is dual feasible, and every pivot keeps it so while it
brings one basic variable back within its bounds. Whenever all are within, the flows are worked
out, and the limits that they break become new rows.

Nothing here is trusted: `optimum` proves its answer from the original rows, or gives none. Loops
are written out, since numpy's functions are slow to compile.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.redispatch.machine_code import compiler

_FEASIBLE_MW = 1e-9
_SMALLEST_PIVOT = 1e-9
_PROVEN_MW = 1e-7
_PROVEN_COST = 1e-6
_MOST_LIMITS = 160
_LIMITS_AT_ONCE = 4
_MOST_PIVOTS = 2000
_STUCK, _WITHIN_BOUNDS, _PIVOTED = -1, 0, 1

_compiled = compiler(error_model="numpy", no_cfunc_wrapper=True)


class Intact(NamedTuple):
    """The grid as it was factorised, and the LP's variables."""

    buses: int
    from_bus: IntArray
    to_bus: IntArray
    bus: IntArray
    gain: FloatArray
    """With `bus`, the terminals: one for each variable, then the links' sending ends."""
    cost: FloatArray
    ptdf: FloatArray
    """Flow per MW, by branch and variable."""
    ptdf_by_variable: FloatArray
    """Its transpose, laid out for speed."""
    idle_flow: FloatArray
    """What phase shifters alone drive."""
    shift_flows: FloatArray
    """Row k: the flows under a unit phase shift in branch k."""


class Stage(NamedTuple):
    """What differs from one LP to the next."""

    in_service: BoolArray
    opened: IntArray
    """The outages since the factorisation that broke a loop."""
    lower: FloatArray
    upper: FloatArray
    limit: FloatArray


class Tableau(NamedTuple):
    """With room for more rows than are in use. Row i's own variable is x[len(z) + i]."""

    original: FloatArray
    """A."""
    slopes: FloatArray
    """T: the change in x[basic[i]] per change in x[resting[j]]."""
    basic: IntArray
    resting: IntArray
    reduced_cost: FloatArray
    x: FloatArray
    low: FloatArray
    high: FloatArray


@_compiled
def optimum(intact: Intact, stage: Stage, z: FloatArray, flow: FloatArray) -> bool:
    """Fill `z` and `flow` with the LP's optimum, and say whether it is proven."""
    islands, island = _islands(intact, stage.in_service)
    factors = _outage_factors(intact.shift_flows, stage.opened)
    tableau = _at_cheaper_bounds(intact, stage, islands, island)
    rows = islands
    branch_of_row = np.zeros(len(tableau.basic), np.int64)

    for _ in range(_MOST_PIVOTS):
        status = _pivot(tableau, rows)
        if status == _STUCK:
            return False
        if status == _PIVOTED:
            continue

        overload = _overloads(intact, stage, factors, tableau.x, z, flow)
        for row in range(islands, rows):
            overload[branch_of_row[row]] = 0.0
        if _largest(overload) < 0:
            # The rows' values come from z again, not from the tableau's running sums.
            row_values = tableau.x[len(z) :]
            for row in range(rows):
                row_values[row] = 0.0 if row < islands else flow[branch_of_row[row]]
            for terminal in range(len(island)):
                row_values[island[terminal]] += intact.gain[terminal] * z[terminal % len(z)]
            return is_optimal(tableau, rows, intact.cost)

        for _ in range(_LIMITS_AT_ONCE):
            branch = _largest(overload)
            if branch < 0:
                break
            if rows == len(branch_of_row):
                return False
            overload[branch] = 0.0
            branch_of_row[rows] = branch
            _fill_ptdf_row(tableau.original[rows], intact.ptdf, stage.opened, factors, branch)
            _add_row(tableau, rows, flow[branch], stage.limit[branch])
            rows += 1
    return False


@_compiled
def _add(target: FloatArray, factor: float, source: FloatArray) -> None:
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * source[i]


@_compiled
def _largest(values: FloatArray) -> int:
    """The place of the largest positive value, or −1."""
    place, largest = -1, 0.0
    for i in range(len(values)):
        if values[i] > largest:
            place, largest = i, values[i]
    return place


@_compiled
def _islands(intact: Intact, in_service: BoolArray) -> tuple[int, IntArray]:
    """How many islands have variables, and the island of each terminal; by union and find."""
    start, end, bus = intact.from_bus, intact.to_bus, intact.bus
    root = np.arange(intact.buses)
    for branch in range(len(start)):
        if in_service[branch]:
            a, b = start[branch], end[branch]
            while root[a] != a:
                a = root[a]
            while root[b] != b:
                b = root[b]
            root[max(a, b)] = root[start[branch]] = root[end[branch]] = min(a, b)
    for i in range(len(root)):  # Each points to a lower bus, whose root is final by now.
        root[i] = root[root[i]]
    number = np.zeros(intact.buses, np.int64)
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
    """The LODF row L_i of each outage, in the grid that the earlier ones leave.

    Opening them in turn changes any flows f to f + f[opened[i]] · L_i.
    """
    factors = np.zeros((len(opened), shift_flows.shape[1]))
    for i in range(len(opened)):
        row = np.zeros(shift_flows.shape[1])
        _add(row, 1.0, shift_flows[opened[i]])
        for j in range(i):
            _add(row, row[opened[j]], factors[j])
        _add(factors[i], -1 / row[opened[i]], row)
    return factors


@_compiled
def _at_cheaper_bounds(intact: Intact, stage: Stage, islands: int, island: IntArray) -> Tableau:
    """All load served and no unit running, with a row for each island's mismatch."""
    n = len(intact.cost)
    room = islands + _MOST_LIMITS
    original = np.zeros((room, n))
    slopes = np.zeros((room, n))
    x = np.zeros(n + room)
    low = np.zeros(n + room)
    high = np.zeros(n + room)
    for j in range(n):
        low[j] = stage.lower[j]
        high[j] = stage.upper[j]
        x[j] = low[j] if intact.cost[j] > 0 else high[j]
    for terminal in range(len(island)):
        row, j = island[terminal], terminal % n
        original[row, j] += intact.gain[terminal]
        slopes[row, j] = original[row, j]
        x[n + row] += intact.gain[terminal] * x[j]
    basic = np.arange(n + room)[n:]
    return Tableau(original, slopes, basic, np.arange(n), intact.cost.copy(), x, low, high)


@_compiled
def _pivot(tableau: Tableau, rows: int) -> int:
    """Bring the basic variable that is furthest out of its bounds back to them.

    The ratio test flips bounds: resting variables are taken in order of |T_ij / d_j|, their relief
    per unit of cost. Each crosses its whole range, until one suffices; that one becomes basic.
    """
    _, slopes, basic, resting, reduced_cost, x, low, high = tableau
    row, furthest = -1, _FEASIBLE_MW
    for i in range(rows):
        excess = max(low[basic[i]] - x[basic[i]], x[basic[i]] - high[basic[i]])
        if excess > furthest:
            row, furthest = i, excess
    if row < 0:
        return _WITHIN_BOUNDS
    leaving = basic[row]
    slope = slopes[row]
    way = 1.0 if x[leaving] < low[leaving] else -1.0

    relief = np.zeros(len(resting))
    for j in range(len(resting)):
        v = resting[j]
        room = high[v] - x[v] if way * slope[j] > 0 else x[v] - low[v]
        if room > 0 and abs(slope[j]) > _SMALLEST_PIVOT:
            relief[j] = abs(slope[j] / reduced_cost[j])
    while True:
        j = _largest(relief)
        if j < 0:
            return _STUCK
        relief[j] = 0.0
        v = resting[j]
        bound = min(max(x[leaving], low[leaving]), high[leaving])
        needed = (bound - x[leaving]) / slope[j]
        suffices = (abs(needed) - (high[v] - low[v])) * abs(slope[j]) <= _FEASIBLE_MW
        other_bound = high[v] if needed > 0 else low[v]
        target = x[v] + needed if suffices else other_bound
        for i in range(rows):
            x[basic[i]] += slopes[i, j] * (target - x[v])
        x[v] = target
        if suffices:
            break
    x[leaving] = low[leaving] if way > 0 else high[leaving]

    # Solve the row for the entering variable, and put that into the other rows and the costs.
    basic[row], resting[j] = v, leaving
    scale = -1 / slope[j]
    slope[j] = -1.0
    for k in range(len(slope)):
        slope[k] *= scale
    for i in range(rows + 1):
        if i != row:
            other = slopes[i] if i < rows else reduced_cost
            factor = other[j]
            other[j] = 0.0
            _add(other, factor, slope)
    return _PIVOTED


@_compiled
def _overloads(
    intact: Intact,
    stage: Stage,
    factors: FloatArray,
    x: FloatArray,
    z: FloatArray,
    flow: FloatArray,
) -> FloatArray:
    """Fill `z` and `flow` from x. Returns |flow| / limit where a limit is broken, and else 0."""
    in_service, opened, lower, upper, limit = stage
    idle_flow, ptdf_by_variable = intact.idle_flow, intact.ptdf_by_variable
    for branch in range(len(flow)):
        flow[branch] = idle_flow[branch]
    for j in range(len(z)):
        z[j] = min(max(x[j], lower[j]), upper[j])
        _add(flow, z[j], ptdf_by_variable[j])
    for i in range(len(opened)):
        _add(flow, flow[opened[i]], factors[i])
    overload = np.zeros(len(flow))
    for branch in range(len(flow)):
        flow[branch] *= in_service[branch]
        if not abs(flow[branch]) <= limit[branch] + _FEASIBLE_MW:
            overload[branch] = abs(flow[branch]) / limit[branch]
    return overload


@_compiled
def _fill_ptdf_row(
    row: FloatArray, ptdf: FloatArray, opened: IntArray, factors: FloatArray, branch: int
) -> None:
    """H[branch] + Σ_i share_i · H[opened[i]], from the intact grid's H.

    share_i is how much of outage i's flow reaches the branch, directly or through later outages.
    """
    share = np.zeros(len(opened))
    _add(row, 1.0, ptdf[branch])
    for i in range(len(opened) - 1, -1, -1):
        share[i] = factors[i, branch]
        for later in range(i + 1, len(opened)):
            share[i] += share[later] * factors[i, opened[later]]
        _add(row, share[i], ptdf[opened[i]])


@_compiled
def _add_row(tableau: Tableau, row: int, flow: float, limit: float) -> None:
    """Take the original row into use, with its basic variables put in terms of the resting ones."""
    original, slopes, basic, resting, _, x, low, high = tableau
    n = len(resting)
    x[n + row] = flow
    low[n + row] = -limit
    high[n + row] = limit
    for j in range(n):
        slopes[row, j] = original[row, resting[j]] if resting[j] < n else 0.0
    for i in range(row):
        if basic[i] < n:
            _add(slopes[row], original[row, basic[i]], slopes[i])


@_compiled
def is_optimal(tableau: Tableau, rows: int, cost: FloatArray) -> bool:
    """Whether x is within its bounds, and no variable could move to lower the cost.

    The prices y are the reduced costs of the resting rows. Any y will do for a proof, so the
    tableau's round-off cannot deceive it: d = c − Aᵀ y is worked out from the original rows.
    """
    original, _, _, resting, reduced_cost, x, low, high = tableau
    n = len(cost)
    d = np.zeros(n + rows)
    _add(d[:n], 1.0, cost)
    for j in range(n):
        if resting[j] >= n:
            d[resting[j]] = reduced_cost[j]
            _add(d[:n], -reduced_cost[j], original[resting[j] - n])
    for v in range(len(d)):  # Each test is written so that a NaN fails it.
        if not low[v] - _PROVEN_MW <= x[v] <= high[v] + _PROVEN_MW:
            return False
        can_rise = x[v] < high[v] - _PROVEN_MW
        if can_rise and not d[v] > -_PROVEN_COST:
            return False
        can_fall = x[v] > low[v] + _PROVEN_MW
        if can_fall and not d[v] < _PROVEN_COST:
            return False
    return True
