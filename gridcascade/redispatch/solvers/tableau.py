"""A compiled dual simplex on a dense tableau, to which rows can be added as it goes.

Every row of the LP gets a variable of its own,

    r = A z,     r = 0 for an island's mismatch,     |r| ≤ limit for a branch's flow,

so that all constraints are bounds on x = (z, r). The tableau T gives the basic variables in terms
of the resting ones, Δx_basic = T Δx_resting, and d holds the resting ones' reduced costs.

Each resting variable is at its cheaper bound. That is dual feasible, and every pivot keeps it so
while it brings one basic variable back within its bounds.

Nothing here is trusted: `is_optimal` proves each answer from the original rows. Loops are written
out, since numpy's functions are slow to compile.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.support.arrays import FloatArray, Indices
from gridcascade.support.machine_code import OPTIONS, compiler, in_place, inlined, merged

FEASIBLE_MW = 1e-9
SMALLEST_PIVOT = 1e-9
_PROVEN_MW = 1e-7
_PROVEN_COST = 1e-6


class Tableau(NamedTuple):
    """With room for more rows than are in use. Row i's own variable is x[len(z) + i]."""

    original: FloatArray
    """A."""
    slopes: FloatArray
    """T: the change in x[basic[i]] per change in x[resting[j]]."""
    basic: Indices
    resting: Indices
    reduced_cost: FloatArray
    x: FloatArray
    low: FloatArray
    high: FloatArray


@merged
def add_scaled(target: FloatArray, factor: float, source: FloatArray) -> None:
    if factor != 0:
        for i in range(min(len(target), len(source))):
            target[i] += factor * source[i]


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@in_place
def largest(values: FloatArray) -> int:
    """The place of the largest positive value, or −1.

    Positive floats are in the order of their bits, and integers can be compared several at once.
    """
    most = 0
    for i in range(len(values)):
        most = max(most, _bits(values[i]))
    for i in range(len(values) if most else 0):
        if _bits(values[i]) == most:
            return i
    return -1


@inlined
def furthest_row(tableau: Tableau, rows: int) -> int:
    """That of the basic variable which is furthest out of its bounds, or −1."""
    row: int = np.int64(-1)  # type: ignore[assignment]  # For a plain −1, numba compiles twice.
    furthest = FEASIBLE_MW
    for i in range(rows):
        v = tableau.basic[i]
        excess = max(tableau.low[v] - tableau.x[v], tableau.x[v] - tableau.high[v])
        if excess > furthest:
            row, furthest = i, excess
    return row


@in_place
def pivot(tableau: Tableau, rows: int, row: int, free_way: FloatArray, relief: FloatArray) -> bool:
    """Bring this row's basic variable back to its bounds, if that can be done.

    The ratio test flips bounds: resting variables are taken in order of |T_ij / d_j|, their relief
    per unit of cost. Each crosses its whole range, until one suffices; that one becomes basic.
    `free_way` is +1 for a resting variable that can rise, and −1 for one that can fall. `relief`
    is room to work in, as long as the columns that are in use.
    """
    _, slopes, basic, resting, reduced_cost, x, low, high = tableau
    leaving = basic[row]
    slope = slopes[row][: len(relief)]
    way = 1.0 if x[leaving] < low[leaving] else -1.0

    for j in range(len(relief)):
        helps = way * free_way[j] * slope[j] > SMALLEST_PIVOT
        relief[j] = abs(slope[j] / reduced_cost[j]) if helps else 0.0
    while True:
        j = largest(relief)
        if j < 0:
            return False
        relief[j] = 0.0
        v = resting[j]
        bound = min(max(x[leaving], low[leaving]), high[leaving])
        needed = (bound - x[leaving]) / slope[j]
        suffices = (abs(needed) - (high[v] - low[v])) * abs(slope[j]) <= FEASIBLE_MW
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
    _exchange(slopes, slope, reduced_cost, rows, row, j)
    return True


@inlined
def _exchange(
    slopes: FloatArray, slope: FloatArray, reduced_cost: FloatArray, rows: int, row: int, j: int
) -> None:
    """Solve the row for the entering variable, and put that into the other rows and the costs."""
    scale = -1 / slope[j]
    slope[j] = -1.0
    for k in range(len(slope)):
        slope[k] *= scale
    for i in range(rows + 1):
        if i != row:
            other = slopes[i] if i < rows else reduced_cost
            factor = other[j]
            other[j] = 0.0
            add_scaled(other, factor, slope)


@in_place
def add_row(tableau: Tableau, row: int, columns: int, flow: float, limit: float) -> None:
    """Take the original row into use, with its basic variables put in terms of the resting ones."""
    original, slopes, basic, resting, _, x, low, high = tableau
    n = len(resting)
    x[n + row] = flow
    low[n + row] = -limit
    high[n + row] = limit
    new, given = slopes[row], original[row]
    for j in range(columns):
        new[j] = given[resting[j]] if resting[j] < n else 0.0
    for i in range(row):
        if basic[i] < n:
            add_scaled(new, given[basic[i]], slopes[i][:columns])


@compiler(**OPTIONS, _nrt=False)
def is_optimal(tableau: Tableau, rows: int, cost: FloatArray, d: FloatArray) -> bool:
    """Whether x is within its bounds, and no variable could move to lower the cost.

    The prices y are the reduced costs of the resting rows. Any y will do for a proof, so the
    tableau's round-off cannot deceive it: d = c − Aᵀ y is worked out from the original rows.
    """
    original, _, _, resting, reduced_cost, x, low, high = tableau
    n = len(cost)
    for v in range(n + rows):
        d[v] = cost[v] if v < n else 0.0
    for j in range(n):
        if resting[j] >= n:
            d[resting[j]] = reduced_cost[j]
            add_scaled(d[:n], -reduced_cost[j], original[resting[j] - n])
    for v in range(n + rows):  # Each test is written so that a NaN fails it.
        if not low[v] - _PROVEN_MW <= x[v] <= high[v] + _PROVEN_MW:
            return False
        can_rise = x[v] < high[v] - _PROVEN_MW
        if can_rise and not d[v] > -_PROVEN_COST:
            return False
        can_fall = x[v] > low[v] + _PROVEN_MW
        if can_fall and not d[v] < _PROVEN_COST:
            return False
    return True
