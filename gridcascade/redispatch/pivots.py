"""A compiled dual simplex on a dense tableau that holds only the limits which get broken.

On a small grid the optimum is some twenty pivots from the merit order, and takes less time than
HiGHS needs to set up a solve. Every row of the LP gets a variable of its own,

    r = A z,     r = 0 for an island's mismatch,     |r| ≤ limit for a branch's flow,

so that all constraints are bounds on x = (z, r). The tableau T gives the basic variables in terms
of the resting ones, Δx_basic = T Δx_resting, and d holds the resting ones' reduced costs.

Each z starts at its cheaper bound. That is dual feasible, and every pivot keeps it so while it
brings one basic variable back within its bounds. Whenever all are within, the flows are worked
out, and the limits that they break become new rows.

Nothing here is trusted: `optima` proves each answer from the original rows, or gives none. Loops
are written out, since numpy's functions are slow to compile.
"""

from typing import Any, NamedTuple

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

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_entry = compiler(**_OPTIONS, is_entry=True)
_compiled = compiler(**_OPTIONS, no_cpython_wrapper=True)
"""It cannot be called from Python, which spares compiling the way in."""
_in_place = compiler(**_OPTIONS, no_cpython_wrapper=True, _nrt=False, forceinline=True)
"""Nor can it allocate, so numba counts no references."""
_inlined = compiler(inline="always")


class Intact(NamedTuple):
    """The grid as it was factorised, and the LP's variables."""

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
    """What differs from one LP to the next. For several, all but `limit` have a row to each."""

    in_service: BoolArray
    opened: IntArray
    """The outages since the factorisation that broke a loop; in rows, padded with −1."""
    lower: FloatArray
    upper: FloatArray
    limit: FloatArray


class Answers(NamedTuple):
    """By LP."""

    z: FloatArray
    flow: FloatArray
    island: IntArray
    """Each bus's, as the lowest bus in it."""
    proven: BoolArray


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


@_entry
def optima(intact: Intact, stages: Stage, answers: Answers) -> None:
    """Fill in the answers to several LPs. None depends on the others."""
    for lp in range(len(answers.proven)):
        count = 0
        while count < stages.opened.shape[1] and stages.opened[lp, count] >= 0:
            count += 1
        opened = stages.opened[lp][:count]
        stage = Stage(
            stages.in_service[lp], opened, stages.lower[lp], stages.upper[lp], stages.limit
        )
        answers.proven[lp] = _optimum(
            intact, stage, answers.z[lp], answers.flow[lp], answers.island[lp]
        )


@_inlined
def _optimum(intact: Intact, stage: Stage, z: FloatArray, flow: FloatArray, root: IntArray) -> bool:
    islands, island = _islands(intact, stage.in_service, root)
    factors = _outage_factors(intact.shift_flows, stage.opened)
    tableau = _at_cheaper_bounds(intact, stage, islands, island)
    rows = islands
    branch_of_row = np.zeros(len(tableau.basic), np.int64)
    relief = np.zeros(len(z))
    overload = np.zeros(len(flow))
    intact_flow = np.zeros(len(flow))
    _add(intact_flow, 1.0, intact.idle_flow)
    free_way = np.zeros(len(z))
    for j in range(len(z)):
        z[j] = 0.0
        if stage.upper[j] > stage.lower[j]:
            free_way[j] = 1.0 if intact.cost[j] > 0 else -1.0

    for _ in range(_MOST_PIVOTS):
        status = _pivot(tableau, rows, free_way, relief)
        if status == _STUCK:
            return False
        if status == _PIVOTED:
            continue

        _overloads(intact, stage, factors, tableau.x, z, intact_flow, flow, overload)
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


@_in_place
def _add(target: FloatArray, factor: float, source: FloatArray) -> None:
    if factor != 0:
        for i in range(len(target)):
            target[i] += factor * source[i]


@_in_place
def _largest(values: FloatArray) -> int:
    """The place of the largest positive value, or −1.

    Positive floats are in the order of their bits, and integers can be compared several at once.
    """
    bits = values.view(np.int64)
    largest = 0
    for i in range(len(bits)):
        largest = max(largest, bits[i])
    for i in range(len(bits) if largest else 0):
        if bits[i] == largest:
            return i
    return -1


@_compiled
def _islands(intact: Intact, in_service: BoolArray, root: IntArray) -> tuple[int, IntArray]:
    """How many islands have variables, and the island of each terminal; by union and find."""
    start, end, bus = intact.from_bus, intact.to_bus, intact.bus
    for i in range(len(root)):
        root[i] = i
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
    number = np.zeros(len(root), np.int64)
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
    original = np.empty((room, n))  # Most rows are never used, so each is cleared when it is.
    slopes = np.empty((room, n))
    for row in range(islands):
        for j in range(n):
            original[row, j] = slopes[row, j] = 0.0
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


@_in_place
def _pivot(tableau: Tableau, rows: int, free_way: FloatArray, relief: FloatArray) -> int:
    """Bring the basic variable that is furthest out of its bounds back to them.

    The ratio test flips bounds: resting variables are taken in order of |T_ij / d_j|, their relief
    per unit of cost. Each crosses its whole range, until one suffices; that one becomes basic.
    `free_way` is +1 for a resting variable that can rise, and −1 for one that can fall.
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

    for j in range(len(resting)):
        helps = way * free_way[j] * slope[j] > _SMALLEST_PIVOT
        relief[j] = abs(slope[j] / reduced_cost[j]) if helps else 0.0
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
        free_way[j] = -free_way[j]
    x[leaving] = low[leaving] if way > 0 else high[leaving]
    free_way[j] = way if high[leaving] > low[leaving] else 0.0
    basic[row] = v
    resting[j] = leaving
    _exchange(slopes, reduced_cost, rows, row, j)
    return _PIVOTED


@_inlined
def _exchange(slopes: FloatArray, reduced_cost: FloatArray, rows: int, row: int, j: int) -> None:
    """Solve the row for the entering variable, and put that into the other rows and the costs."""
    slope = slopes[row]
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


@_in_place
def _overloads(
    intact: Intact,
    stage: Stage,
    factors: FloatArray,
    x: FloatArray,
    z: FloatArray,
    intact_flow: FloatArray,
    flow: FloatArray,
    overload: FloatArray,
) -> None:
    """Move `z` to x, with its flows in the intact grid and in this one.

    `overload` becomes |flow| / limit where a limit is broken, and else 0.
    """
    in_service, opened, lower, upper, limit = stage
    ptdf_by_variable = intact.ptdf_by_variable
    for j in range(len(z)):
        moved = min(max(x[j], lower[j]), upper[j])
        if moved != z[j]:
            _add(intact_flow, moved - z[j], ptdf_by_variable[j])
            z[j] = moved
    for branch in range(len(flow)):
        flow[branch] = intact_flow[branch]
    for i in range(len(opened)):
        _add(flow, flow[opened[i]], factors[i])
    for branch in range(len(flow)):
        flow[branch] *= in_service[branch]
        overload[branch] = 0.0
        if not abs(flow[branch]) <= limit[branch] + _FEASIBLE_MW:
            overload[branch] = abs(flow[branch]) / limit[branch]


@_compiled
def _fill_ptdf_row(
    row: FloatArray, ptdf: FloatArray, opened: IntArray, factors: FloatArray, branch: int
) -> None:
    """H[branch] + Σ_i share_i · H[opened[i]], from the intact grid's H.

    share_i is how much of outage i's flow reaches the branch, directly or through later outages.
    """
    share = np.zeros(len(opened))
    for j in range(len(row)):
        row[j] = ptdf[branch, j]
    for i in range(len(opened) - 1, -1, -1):
        share[i] = factors[i, branch]
        for later in range(i + 1, len(opened)):
            share[i] += share[later] * factors[i, opened[later]]
        _add(row, share[i], ptdf[opened[i]])


@_in_place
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


@compiler(**_OPTIONS)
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
