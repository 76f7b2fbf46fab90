"""The critical loading of a sweep: where expected shed turns upwards."""

from typing import Any

import numpy as np
import pandas as pd

from gridcascade.arrays import FloatArray
from gridcascade.errors import InputError
from gridcascade.estimators.intervals import GROUPS, Estimate, effective_size, resample_counts
from gridcascade.estimators.source import as_run, log_of
from gridcascade.formats.logs import LOADINGS

FEWEST_POINTS = 4
_CANDIDATES = 401


def knee(x: FloatArray, y: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For each row of y: where the two joined lines that fit best meet, and the rise in slope."""
    inner = np.unique(x)[1:-1]
    candidates = np.union1d(np.linspace(inner[0], inner[-1], _CANDIDATES), inner)
    designs = np.stack(np.broadcast_arrays(1.0, x, np.maximum(x - candidates[:, None], 0)), axis=2)
    fits = np.linalg.pinv(designs) @ np.atleast_2d(y).T
    best = ((designs @ fits - np.atleast_2d(y).T) ** 2).sum(axis=1).argmin(axis=0)
    return candidates[best], fits[best, 2, np.arange(len(best))]


def critical_loading(source: Any, **options: Any) -> Estimate:
    """The knee of expected shed against the swept measure of loading."""
    run = as_run(source)
    return knee_of(log_of(run or source, "stages", options), run)


def knee_of(table: pd.DataFrame, run: Any) -> Estimate:
    measures = table.groupby("point")[[key for key in LOADINGS if key in table]].first()
    if run is not None:
        measures = run.points.filter(LOADINGS).loc[measures.index].astype(float)
    x = next(
        (measures[key] for key in LOADINGS if key in measures and measures[key].is_unique), None
    )
    if x is None or "shed_mw" not in table or len(x) < FEWEST_POINTS or x.hasnans:
        raise InputError(
            f"a knee needs shed at {FEWEST_POINTS} loadings or more, with nothing else varied; "
            f"sweep one of {', '.join(LOADINGS)}"
        )
    # A cascade number falls in the same group at every point, which keeps the points paired.
    group = np.unique(table.cascade, return_inverse=True)[1] % GROUPS
    points, column = np.unique(table.point, return_inverse=True)
    cell = group * len(points) + column
    shape = (group.max() + 1, len(points))
    weight = table.weight.to_numpy() * ~table.duplicated(["point", "cascade"]).to_numpy()
    # Whole weights count cascades; others are likelihood ratios, whose sum is only near the count.
    counted = weight > 0 if (weight % 1).any() else weight
    shed, count = (
        np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)
        for values in (table.weight * table.shed_mw, counted)
    )
    counts = np.vstack([np.ones(shape[0]), resample_counts(shape[0], 400)])
    at, rise = knee(x[points].to_numpy(float), counts @ shed / np.maximum(counts @ count, 1e-300))
    low, high = np.quantile(at[1:], [0.025, 0.975])
    scale = shed.sum() / count.sum() / np.ptp(x)
    warning = None
    # Stricter than 2.5%, because the knee was chosen where the rise looks largest.
    if np.quantile(rise[1:], 0.0025) <= 1e-6 * scale:
        warning = "the slope does not clearly rise, so there may be no knee in this range"
    elif not np.unique(x)[1] < at[0] < np.unique(x)[-2]:
        warning = "the knee is at the edge of the sweep; widen it"
    worth = effective_size(weight.sum(), (weight**2).sum())
    value = float(at[0])
    cascades = int((weight > 0).sum())
    return Estimate(value, min(low, value), max(high, value), cascades, worth, worth, warning)
