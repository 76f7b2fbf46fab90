"""Ratings stretched or shrunk to a mean line loading."""

import numpy as np

from gridcascade.errors import InputError
from gridcascade.support.arrays import BoolArray, FloatArray


def at_line_loading(
    flow_mw: FloatArray, rating_mw: FloatArray, in_service: BoolArray, target: float
) -> FloatArray:
    """|flow| + c · (rating − |flow|), with c such that the mean of |flow| / rating is `target`."""
    from scipy.optimize import brentq

    size = abs(flow_mw)
    rated = in_service & np.isfinite(rating_mw) & (rating_mw > 0)
    if not rated.any():
        raise InputError(
            "no rated branch carries power, so line_loading cannot be met; leave it out"
        )
    headroom = np.maximum(rating_mw - size, 0.0)

    def ratings(log_factor: float) -> FloatArray:
        return np.asarray(size + np.exp(log_factor) * headroom)

    def mean_loading(log_factor: float) -> float:
        return float(np.mean(size[rated] / ratings(log_factor)[rated]))

    lowest = mean_loading(12.0)
    highest = mean_loading(-9.0)
    if not lowest < target < highest:
        raise InputError(
            f"line_loading={target:g} is out of reach, since idle and full branches cannot move; "
            f"choose a value between {lowest:.3f} and {highest:.3f}"
        )
    return ratings(brentq(lambda x: mean_loading(x) - target, -9.0, 12.0, xtol=1e-13))
