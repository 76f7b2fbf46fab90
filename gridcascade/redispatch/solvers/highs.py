"""HiGHS, set up for many small re-solves."""

import highspy
import numpy as np
from scipy import sparse

from gridcascade.support.arrays import FloatArray, IntArray

OPTIMAL = highspy.HighsModelStatus.kOptimal
INFEASIBLE = highspy.HighsModelStatus.kInfeasible
RESIDUAL_MW = 1e-6
"""HiGHS has been seen to err after hot starts, so its answers are checked to this tolerance."""
_ROOM = 2e-7
"""Twice the tolerance within which HiGHS calls a row satisfied."""

_WARM: dict[str, bool | int | float | str] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,  # Dantzig: a few pivots never repay better weights.
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # At costs of 1e6 it swamps the tie-break.
    "small_matrix_value": 1e-12,
}


def new_highs(*, warm: bool) -> highspy.Highs:
    """A silent HiGHS on one thread, tuned for warm starts or with its robust defaults.

    An instance keeps the memory of its largest model until it is destroyed, even after `clear`.
    So one that is kept must hold models of one size.
    """
    highs = _silent(threads())
    for name, value in _WARM.items() if warm else ():
        highs.setOptionValue(name, value)
    return highs


def threads() -> int:
    """The value for HiGHS's option: 1, since by default it starts a thread for every second core.

    But HiGHS keeps the pool of its first solve, and refuses to run with another number. So if the
    user's own code has started a larger one, it is 0, which accepts any.
    """
    return 0 if _silent(1).run() == highspy.HighsStatus.kError else 1


def _silent(threads: int) -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    return highs


def load(
    highs: highspy.Highs,
    cost: FloatArray,
    bounds: tuple[FloatArray, FloatArray],
    matrix: sparse.csc_array,
    row_bounds: tuple[FloatArray, FloatArray],
) -> None:
    """Make `highs` hold: minimise cost · x, with x and matrix x within their bounds."""
    rows, columns = matrix.shape
    column_wise, minimise = 1, 1
    highs.passModel(
        columns, rows, matrix.nnz, column_wise, minimise, 0.0, cost, *bounds, *row_bounds,
        matrix.indptr, matrix.indices, matrix.data, np.zeros(columns, dtype=np.int32),
    )  # fmt: skip


def values(highs: highspy.Highs) -> FloatArray:
    return np.fromiter(highs.getSolution().col_value, float)


def add_columns(highs: highspy.Highs, cost: FloatArray, low: FloatArray, high: FloatArray) -> None:
    """Without any entries yet."""
    starts = np.zeros(len(cost), dtype=np.int32)
    highs.addCols(len(cost), cost, low, high, 0, starts, starts[:0], cost[:0])


def add_rows(highs: highspy.Highs, low: FloatArray, high: FloatArray, dense: FloatArray) -> None:
    rows, columns = dense.nonzero()
    starts = rows.searchsorted(np.arange(len(dense))).astype(np.int32)
    indices = columns.astype(np.int32)
    highs.addRows(len(dense), low, high, len(rows), starts, indices, dense[rows, columns])


def add_sparse_rows(
    highs: highspy.Highs, low: FloatArray, high: FloatArray, rows: sparse.csr_array
) -> None:
    starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    highs.addRows(len(low), low, high, rows.nnz, starts, indices, rows.data)


def add_slacks(highs: highspy.Highs, rows: IntArray, price: float) -> None:
    """Let these rows be broken either way, at a price."""
    count = 2 * len(rows)
    cost = np.full(count, price)
    bounds = np.zeros(count), np.full(count, np.inf)
    starts = np.arange(count, dtype=np.int32)
    signs = np.repeat([1.0, -1.0], len(rows))
    highs.addCols(count, cost, *bounds, count, starts, np.tile(rows, 2).astype(np.int32), signs)


def run_to_optimum(highs: highspy.Highs) -> bool:
    """From the basis that it has."""
    highs.run()
    return bool(highs.getModelStatus() == OPTIMAL)


def widened(highs: highspy.Highs, most: float) -> highspy.HighsLp | None:
    """Return the solver's LP, with the rows' bounds moved as little as makes it feasible.

    This is for an LP that is feasible but for round-off. None if a bound would move beyond `most`.
    """
    lp = highs.getLp()
    rows, columns = lp.num_row_, lp.num_col_
    nearest = new_highs(warm=False)
    nearest.passModel(lp)
    nearest.changeColsCost(columns, np.arange(columns, dtype=np.int32), np.zeros(columns))
    add_slacks(nearest, np.arange(rows), 1.0)
    if not run_to_optimum(nearest):
        return None
    below, above = values(nearest)[columns:].reshape(2, rows).clip(0) + _ROOM
    lp.row_lower_, lp.row_upper_ = lp.row_lower_ - below, lp.row_upper_ + above
    return lp if max(below.max(), above.max()) <= most else None
