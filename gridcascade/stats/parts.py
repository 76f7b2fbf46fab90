"""The parts of a sampled total, such as each bus's: their intervals, and which can be ranked."""

from typing import NamedTuple

import numpy as np

from gridcascade.stats.intervals import ENOUGH_EVENTS, Z
from gridcascade.stats.round_risk import gamma_ends
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class Parts(NamedTuple):
    """Each part's mean per cascade, its 95% interval, and whether it is precise enough to rank."""

    mean: FloatArray
    low: FloatArray
    high: FloatArray
    resolved: BoolArray


def parts_of(total: FloatArray, squares: FloatArray, cascades: int, round_size: int) -> Parts:
    """Return the parts, from Σ x and Σ x² over the rounds. In a plain run, each cascade is one."""
    rounds = cascades // round_size
    mean = total / cascades
    variance = (squares / round_size**2 / rounds - mean**2).clip(0) / rounds
    if round_size == 1:
        low, high = (mean - Z * np.sqrt(variance)).clip(0), mean + Z * np.sqrt(variance)
    else:
        variance = variance * rounds / (rounds - 1) if rounds > 1 else mean**2
        low, high = gamma_ends(mean, variance, variance / np.maximum(mean, 1e-300), rounds)
    return Parts(mean, low, high, mean**2 > ENOUGH_EVENTS * variance)


def ranks(low: FloatArray, high: FloatArray) -> IntArray:
    """Return 1 + the number of clearly larger parts, so that parts that may tie share a rank."""
    return np.asarray(1 + len(low) - np.sort(low).searchsorted(high, "right"))
