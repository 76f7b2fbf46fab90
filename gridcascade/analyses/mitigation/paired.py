"""Means and differences of simulations that share their random numbers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.intervals import Estimate, effective_size, mean_of, wilson_interval
from gridcascade.support.arrays import FloatArray


def _mean_of(values: FloatArray, weight: FloatArray) -> Estimate:
    """The mean of one weighted value per cascade, or of paired differences of such."""
    worth = effective_size(weight.sum(), (weight**2).sum())
    return mean_of(values, np.ones(len(values)), len(values), worth)


def level(values: FloatArray, weight: FloatArray, most: float) -> Estimate:
    """The mean of weighted values that lie between 0 and `most` before weighting."""
    found = _mean_of(values, weight)
    return replace(found, low=max(found.low, 0.0), high=found.high or _unseen(weight, most))


def difference(one: FloatArray, other: FloatArray, weight: FloatArray, most: float) -> Estimate:
    """The same, of `one` less `other`, cascade by cascade."""
    found = _mean_of(one - other, weight)
    unseen = _unseen(weight, most)
    return found if one.any() or other.any() else replace(found, low=-unseen, high=unseen)


def _unseen(weight: FloatArray, most: float) -> float:
    """What events that never came up may add: Wilson's bound on their probability, at `most`."""
    return float(most * wilson_interval(0.0, len(weight) / weight.max())[1])


class Losses(NamedTuple):
    """By cascade."""

    shed_mw: FloatArray
    weight: FloatArray


def losses(run: Run) -> Losses:
    table = reader_of(run).table("cascades", columns=["shed_mw", "weight"])
    # Rounding keeps the LP's last bits from counting as a difference between two runs.
    return Losses(table["shed_mw"].to_numpy().round(6), table["weight"].to_numpy())
