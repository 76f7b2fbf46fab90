"""The LP of a secure dispatch by compiled pivots, on the tableau of `solvers/tableau.py`.

Most of the limits that a round finds are mended by mending a few. So they wait in a pool, and one
becomes a row only if the optimum without it breaks it. Each row has a column of its own, by which
it can be broken at a price, on the side on which it entered.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.redispatch.solvers.tableau import (
    FEASIBLE_MW,
    Tableau,
    add_row,
    furthest_row,
    is_optimal,
    largest,
    pivot,
)
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.machine_code import OPTIONS, compiler, entry_in_place, in_place

_MOST_ROWS = 200
_ROWS_AT_ONCE = 6
_MOST_PIVOTS = 3000
_BALANCE_FIRST = 1e15


class Pool(NamedTuple):
    """|without + per_mover · output| ≤ limit, by row. An island's balance has the limit 0."""

    per_mover: FloatArray
    without_mw: FloatArray
    limit_mw: FloatArray
    can_break: BoolArray


class Simplex(NamedTuple):
    """It goes on from one round to the next. Its columns are the segments, then one to a row."""

    tableau: Tableau
    mover: IntArray
    cost: FloatArray
    free_way: FloatArray
    entered: IntArray
    """Each row's place in the pool, or −1."""
    work: FloatArray


def simplex_for(
    mover: IntArray, cost: FloatArray, bounds: tuple[FloatArray, FloatArray], price: float
) -> Simplex:
    """With each segment at its cheaper bound, and no row."""
    cost = np.append(cost, np.full(_MOST_ROWS, price))
    n = len(cost)
    low, high = (np.append(bound, np.zeros(2 * _MOST_ROWS)) for bound in bounds)
    x = low.copy()
    x[:n] = np.where(cost > 0, low[:n], high[:n])
    tableau = Tableau(
        original=np.empty((_MOST_ROWS, n)),  # Each row is cleared when it comes into use.
        slopes=np.empty((_MOST_ROWS, n)),
        basic=np.arange(n, n + _MOST_ROWS, dtype=np.uint32),
        resting=np.arange(n, dtype=np.uint32),
        reduced_cost=cost.copy(),
        x=x,
        low=low,
        high=high,
    )
    free_way = np.where(cost > 0, 1.0, -1.0) * (high > low)[:n]
    return Simplex(tableau, mover, cost, free_way, np.full(_MOST_ROWS, -1), np.zeros(len(x)))


@entry_in_place
def optimum(simplex: Simplex, pool: Pool, output: FloatArray, by_limit: FloatArray) -> bool:
    """Whether it is proven. `output` is by mover, and `by_limit` two rows to work in."""
    tableau, mover, cost, free_way, entered, work = simplex
    value, excess = by_limit[0], by_limit[1]
    segments, n = len(mover), len(cost)
    rows: int = np.int64(0)  # type: ignore[assignment]  # For a plain 0, numba compiles twice.
    while rows < _MOST_ROWS and entered[rows] >= 0:
        rows += 1
    for _ in range(_MOST_PIVOTS):
        row = furthest_row(tableau, rows)
        if row >= 0:
            if not pivot(tableau, rows, row, free_way, work[: segments + rows]):
                return False
            continue

        _fill_excess(pool, mover, tableau.x, output, value, excess)
        for row in range(rows):
            excess[entered[row]] = 0.0
        if largest(excess) < 0:
            for row in range(rows):  # From the outputs again, not from the tableau's running sums.
                broken_mw = tableau.original[row, segments + row] * tableau.x[segments + row]
                tableau.x[n + row] = value[entered[row]] + broken_mw
            # A row that is worth more than the price would be broken on its other side too.
            for j in range(segments + rows):
                is_soft = (
                    tableau.resting[j] >= n and pool.can_break[entered[tableau.resting[j] - n]]
                )
                if is_soft and abs(tableau.reduced_cost[j]) > cost[n - 1] + 1e-6:
                    return False
            return is_optimal(tableau, rows, cost, work)

        for _ in range(_ROWS_AT_ONCE):
            limit = largest(excess)
            if limit < 0:
                break
            if rows == _MOST_ROWS:
                return False
            excess[limit] = 0.0
            entered[rows] = limit
            for j in range(segments):
                tableau.original[rows, j] = pool.per_mover[limit, mover[j]]
            for j in range(segments, n):
                tableau.original[rows, j] = tableau.slopes[rows, j] = 0.0
            if pool.can_break[limit]:
                tableau.original[rows, segments + rows] = -1.0 if value[limit] > 0 else 1.0
                tableau.high[segments + rows] = np.inf
                free_way[segments + rows] = 1.0
            add_row(tableau, rows, segments + rows + 1, value[limit], pool.limit_mw[limit])
            rows += 1
            if not pool.limit_mw[limit]:  # Flows mean nothing until the islands balance.
                break
    return False


@in_place
def _fill_excess(
    pool: Pool,
    mover: IntArray,
    x: FloatArray,
    output: FloatArray,
    value: FloatArray,
    excess: FloatArray,
) -> None:
    for at in range(len(output)):
        output[at] = 0.0
    for j in range(len(mover)):
        output[mover[j]] += x[j]
    for limit in range(len(value)):
        value[limit] = pool.without_mw[limit] + _dot(pool.per_mover[limit], output)
        excess[limit] = 0.0
        if not abs(value[limit]) <= pool.limit_mw[limit] + FEASIBLE_MW:
            excess[limit] = abs(value[limit]) / max(pool.limit_mw[limit], 1 / _BALANCE_FIRST)


@compiler(**OPTIONS, _nrt=False, fastmath={"reassoc"})
def _dot(one: FloatArray, other: FloatArray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
