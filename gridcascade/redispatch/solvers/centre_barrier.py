"""A compiled primal-dual interior point method, which stops on the central path.

    minimise  c · x + q · x² / 2   subject to  A x = b,  lower ≤ x ≤ upper.

With p = x − lower and r = upper − x, and their prices s and t, the central path is where

    A x = b,     c + q x − Aᵀ y = s − t,     p s = r t = μ.

As μ falls to 0 it ends at the analytic centre of the optimal face: the optimum at which the product
of the slacks that can be positive is largest. Mehrotra's predictor and corrector bring μ down to a
tiny last value. Plain Newton steps then centre the point there, so that the answer does not depend
on the way to it. Every step solves the normal equations

    A Θ Aᵀ Δy = (b − A x) − A Θ g,     Δx = Θ (g + Aᵀ Δy),     1 / Θ = q + s / p + t / r,

in which g is the barrier's downhill gradient, by a sparse L D Lᵀ of fixed pattern.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.machine_code import compiled, entry

LAST_MU = 1e-10
"""As a share of the largest price. Round-off in the prices stays 10⁶ times smaller."""
_FEASIBLE_MW = 1e-7
_CENTRED = 1e-4
_MOST_STEPS = 70
_TO_BOUNDARY = 0.995
_DAMPING = 1e-3
_FIXED_MW = 1e-9
_DEPENDENT = 1e-14
"""A row whose pivot shrinks by this much repeats earlier rows, and is passed over."""


class Sparse(NamedTuple):
    """Compressed rows, with sorted indices."""

    starts: IntArray
    indices: IntArray
    values: FloatArray


class Program(NamedTuple):
    rows: Sparse
    columns: Sparse
    """A, and its transpose."""
    factor: Sparse
    """Room for L, below the diagonal."""
    right: FloatArray
    cost: FloatArray
    curvature: FloatArray
    lower: FloatArray
    upper: FloatArray
    """A variable without bounds has infinite ones on both sides."""
    reach: float
    """The size of a large step in such a variable."""


class Point(NamedTuple):
    """Or a step. The slacks are kept beside x, since they can be far below its round-off."""

    x: FloatArray
    above: FloatArray
    below: FloatArray
    """p and r."""
    low_price: FloatArray
    high_price: FloatArray
    """s and t; both 0 for a variable that is fixed or free."""
    reduced: FloatArray
    """c − Aᵀ y. It is updated, never worked out anew, so that its round-off is not redrawn."""


@entry
def centre(program: Program, x: FloatArray) -> bool:
    """Fill x, and say whether the method converged."""
    n = len(x)
    point = Point(x, np.ones(n), np.ones(n), np.zeros(n), np.zeros(n), program.cost.copy())
    step = Point(np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n))
    last_mu = LAST_MU * _start(program, point)
    theta = np.zeros(n)
    pivots = np.zeros(len(program.right))
    missing = np.zeros(len(program.right))
    most_theta = np.inf
    for _ in range(_MOST_STEPS):
        mu, off_centre = _complementarity(point, step, 0.0, last_mu)
        infeasibility = _residual(program, x, missing)
        if infeasibility < _FEASIBLE_MW and off_centre < _CENTRED:
            return True
        if off_centre < _CENTRED:
            # Centred, yet not feasible: at a degenerate optimum, round-off in the large Θ has
            # hidden a row that only variables at their bounds can meet. So the large are damped.
            most_theta = _DAMPING * min(most_theta, program.reach**2 / last_mu)
        _scaling(program, point, max(mu, last_mu), most_theta, theta)
        _factorise(program, theta, pivots)
        target, correction = last_mu, 0.0
        if mu > 2 * last_mu:
            _direction(program, point, theta, pivots, missing, 0.0, 0.0, step)
            length = _longest(point, step)
            predicted, _ = _complementarity(point, step, length, last_mu)
            target = max(mu * (predicted / mu) ** 3, last_mu)
            correction = length
        _direction(program, point, theta, pivots, missing, target, correction, step)
        _move(point, step, _longest(point, step))
    return False


@compiled
def _start(program: Program, point: Point) -> float:
    """In the middle of the bounds, with all products p s and r t alike. Gives the largest price."""
    largest = 1e-3
    for j in range(len(point.x)):
        largest = max(largest, abs(program.cost[j]))
    for j in range(len(point.x)):
        half = (program.upper[j] - program.lower[j]) / 2
        point.x[j] = program.lower[j] + half if half < np.inf else 0.0
        if _FIXED_MW < half < np.inf:
            point.above[j] = point.below[j] = half
            point.low_price[j] = point.high_price[j] = largest * program.reach / 100 / half
    return largest


@compiled
def _complementarity(point: Point, step: Point, length: float, aim: float) -> tuple[float, float]:
    """After so long a step: the mean of the products, and how far the worst is from `aim`."""
    total, count, worst = 0.0, 1e-9, 0.0
    for j in range(len(point.x)):
        if point.low_price[j] > 0:
            low = point.above[j] + length * step.x[j]
            low *= point.low_price[j] + length * step.low_price[j]
            high = point.below[j] - length * step.x[j]
            high *= point.high_price[j] + length * step.high_price[j]
            total += low + high
            count += 2
            worst = max(worst, abs(low / aim - 1), abs(high / aim - 1))
    return total / count, worst if total == total else np.inf


@compiled
def _residual(program: Program, x: FloatArray, missing: FloatArray) -> float:
    """Fill in b − A x, and give its size."""
    starts, indices, values = program.rows
    size = 0.0
    for i in range(len(missing)):
        missing[i] = program.right[i]
        for at in range(starts[i], starts[i + 1]):
            missing[i] -= values[at] * x[indices[at]]
        size += missing[i] ** 2
    return float(size**0.5)


@compiled
def _scaling(program: Program, point: Point, mu: float, most: float, theta: FloatArray) -> None:
    for j in range(len(theta)):
        if point.low_price[j] > 0:
            stiffness = point.low_price[j] / point.above[j] + point.high_price[j] / point.below[j]
            theta[j] = 1 / (program.curvature[j] + stiffness)
        elif program.upper[j] == np.inf:
            theta[j] = program.reach**2 / mu
        theta[j] = min(theta[j], most)


@compiled
def _factorise(program: Program, theta: FloatArray, pivots: FloatArray) -> None:
    """Row by row: form that row of A Θ Aᵀ, and eliminate the earlier ones from it."""
    row_starts, row_columns, row_values = program.rows
    column_starts, column_rows, column_values = program.columns
    starts, earlier, factor = program.factor
    work = np.zeros(len(pivots))
    for k in range(len(pivots)):
        for at in range(row_starts[k], row_starts[k + 1]):
            j = row_columns[at]
            for other in range(column_starts[j], column_starts[j + 1]):
                if column_rows[other] <= k:
                    work[column_rows[other]] += row_values[at] * theta[j] * column_values[other]
        pivot = work[k]
        for at in range(starts[k], starts[k + 1]):
            i = earlier[at]
            value = work[i]
            for other in range(starts[i], starts[i + 1]):
                value -= factor[other] * work[earlier[other]]
            work[i] = value
            factor[at] = value / pivots[i]
            pivot -= factor[at] * value
        pivots[k] = pivot if pivot > _DEPENDENT * work[k] else np.inf
        work[k] = 0.0
        for at in range(starts[k], starts[k + 1]):
            work[earlier[at]] = 0.0


@compiled
def _solve(factor: Sparse, pivots: FloatArray, y: FloatArray) -> None:
    """L D Lᵀ y = the right side, in place."""
    starts, earlier, values = factor
    for k in range(len(y)):
        for at in range(starts[k], starts[k + 1]):
            y[k] -= values[at] * y[earlier[at]]
    for k in range(len(y)):
        y[k] /= pivots[k]
    for k in range(len(y) - 1, -1, -1):
        for at in range(starts[k], starts[k + 1]):
            y[earlier[at]] -= values[at] * y[k]


@compiled
def _direction(
    program: Program,
    point: Point,
    theta: FloatArray,
    pivots: FloatArray,
    missing: FloatArray,
    target: float,
    correction: float,
    step: Point,
) -> None:
    """Newton's step towards p s = r t = target, less so much of `step`'s second-order error."""
    starts, rows, values = program.columns
    x, above, below, low_price, high_price, reduced = point
    y = missing.copy()
    low_aim = np.zeros(len(x))
    high_aim = np.zeros(len(x))
    downhill = np.zeros(len(x))
    for j in range(len(x)):
        if low_price[j] > 0:
            low_aim[j] = target - correction * step.x[j] * step.low_price[j]
            high_aim[j] = target + correction * step.x[j] * step.high_price[j]
        slope = reduced[j] + program.curvature[j] * x[j]
        downhill[j] = low_aim[j] / above[j] - high_aim[j] / below[j] - slope
        for at in range(starts[j], starts[j + 1]):
            y[rows[at]] -= values[at] * theta[j] * downhill[j]
    _solve(program.factor, pivots, y)
    for j in range(len(x)):
        priced = 0.0
        for at in range(starts[j], starts[j + 1]):
            priced += values[at] * y[rows[at]]
        move = theta[j] * (downhill[j] + priced)
        step.x[j] = move
        step.reduced[j] = -priced
        step.low_price[j] = (low_aim[j] - low_price[j] * move) / above[j] - low_price[j]
        step.high_price[j] = (high_aim[j] + high_price[j] * move) / below[j] - high_price[j]


@compiled
def _longest(point: Point, step: Point) -> float:
    """The share of the step, up to all of it, that keeps slacks and prices positive."""
    steepest = _TO_BOUNDARY
    for j in range(len(point.x)):
        if point.low_price[j] > 0:
            steepest = max(steepest, -step.x[j] / point.above[j], step.x[j] / point.below[j])
            steepest = max(steepest, -step.low_price[j] / point.low_price[j])
            steepest = max(steepest, -step.high_price[j] / point.high_price[j])
    return _TO_BOUNDARY / steepest


@compiled
def _move(point: Point, step: Point, length: float) -> None:
    for j in range(len(point.x)):
        point.x[j] += length * step.x[j]
        point.reduced[j] += length * step.reduced[j]
        if point.low_price[j] > 0:
            point.above[j] += length * step.x[j]
            point.below[j] -= length * step.x[j]
            point.low_price[j] += length * step.low_price[j]
            point.high_price[j] += length * step.high_price[j]
