"""The knee of a sweep: where expected shed turns upwards."""

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.formats.logs.columns import LOADINGS, with_known_shed
from gridcascade.stats.intervals import GROUPS, Estimate, effective_size, resample_counts
from gridcascade.stats.propagation import EMPTY_MW
from gridcascade.support.arrays import FloatArray

FEWEST_POINTS = 4
NO_RISE = "the slope does not clearly rise, so there may be no knee in this range"
_CANDIDATES = 401
_RESAMPLES = 400
_FLOOR_QUANTILE = 0.05


def knee(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each row of y, the k and c of the least-squares fit of a + b · x + c · max(x − k, 0)."""
    inner = np.unique(x)[1:-1]
    candidates = np.union1d(np.linspace(inner[0], inner[-1], _CANDIDATES), inner)
    hinges = np.maximum(x - candidates[:, None], 0)
    designs = np.stack(np.broadcast_arrays(1.0, x, hinges), axis=2)
    curves = np.atleast_2d(y).T
    fits = np.linalg.pinv(designs) @ curves
    squared_error = ((designs @ fits - curves) ** 2).sum(axis=1)  # By candidate and curve.
    best = squared_error.argmin(axis=0)
    rises = fits[:, 2]
    return candidates[best], rises[best, np.arange(len(best))]


def knee_of(stages: pd.DataFrame, loadings: pd.DataFrame) -> Estimate:
    """Against the first of the measures of loading, given by point, that differs at all points."""
    varied = [loadings[key] for key in LOADINGS if key in loadings and loadings[key].is_unique]
    if not varied or varied[0].hasnans or len(loadings) < FEWEST_POINTS or "shed_mw" not in stages:
        raise InputError(
            f"a knee needs shed at {FEWEST_POINTS} loadings or more, with nothing else varied; "
            f"sweep one of {', '.join(LOADINGS)}"
        )
    stages = with_known_shed(stages)
    x = varied[0][np.unique(stages.point)].to_numpy(float)
    if len(x) < FEWEST_POINTS:
        raise InputError(f"a knee needs known shed at {FEWEST_POINTS} loadings or more")
    # Each cascade's weight, at its first row alone.
    weight = stages.weight.to_numpy() * ~stages.duplicated(["point", "cascade"]).to_numpy()
    # Whole weights count cascades; others are likelihood ratios, whose sum is only near the count.
    counted = weight > 0 if (weight % 1).any() else weight
    shed, count = _by_group_and_point(stages, stages.weight * stages.shed_mw, counted)

    groups = len(shed)
    drawn = np.vstack([np.ones(groups), resample_counts(groups, _RESAMPLES)])
    expected_mw = drawn @ shed / np.maximum(drawn @ count, 1e-300)
    at, rise = knee(x, expected_mw)
    value = float(at[0])
    low, high = np.quantile(at[1:], [0.025, 0.975])

    typical_slope = shed.sum() / count.sum() / np.ptp(x)
    warning = None
    # Stricter than 2.5%, because the knee was chosen where the rise looks largest.
    if np.quantile(rise[1:], 0.0025) <= 1e-6 * typical_slope:
        warning = NO_RISE
    elif (short := _first_shortage(stages, x, expected_mw[0])) is not None:
        warning = (
            f"it is where the intact grid starts to shed: from {short:g}, nearly every cascade "
            "loses load in stage 0, and that makes most of the rise, so the knee marks a shortage "
            "and not the onset of cascading; sweep lower loadings"
        )
    elif not np.unique(x)[1] < value < np.unique(x)[-2]:
        warning = "the knee is at the edge of the sweep; widen it"
    worth = effective_size(weight.sum(), (weight**2).sum())
    cascades = int((weight > 0).sum())
    return Estimate(value, min(low, value), max(high, value), cascades, worth, worth, warning)


def _first_shortage(stages: pd.DataFrame, x: FloatArray, expected_mw: FloatArray) -> float | None:
    """Return the loading from which load is lost before any cascading, if that explains the rise.

    Stage 0 includes what the intact grid sheds, so a low quantile of it measures that shed, in a
    log as in a run. `x` and `expected_mw` are by point.
    """
    first = stages[stages.stage == stages.groupby("point").stage.transform("min")]
    by_cascade = first.groupby(["point", "cascade"]).agg({"shed_mw": "sum", "weight": "first"})
    floor_mw = np.array(
        [
            np.quantile(rows.shed_mw, _FLOOR_QUANTILE, weights=rows.weight, method="inverted_cdf")
            if rows.weight.any()
            else 0.0
            for _, rows in by_cascade.groupby("point")
        ]
    )
    lowest, highest = x.argmin(), x.argmax()
    rise_mw = expected_mw[highest] - expected_mw[lowest]
    if floor_mw[lowest] > EMPTY_MW or floor_mw[highest] <= max(rise_mw / 2, EMPTY_MW):
        return None
    return float(x[floor_mw > EMPTY_MW].min())


def _by_group_and_point(stages: pd.DataFrame, *columns: FloatArray) -> list[FloatArray]:
    """Sums. A cascade number falls in one group at every point, which keeps the points paired."""
    group = np.unique(stages.cascade, return_inverse=True)[1] % GROUPS
    points, place = np.unique(stages.point, return_inverse=True)
    cell = group * len(points) + place
    cells = (group.max() + 1) * len(points)
    sums = (np.bincount(cell, values, cells).astype(float) for values in columns)
    return [by_cell.reshape(-1, len(points)) for by_cell in sums]
