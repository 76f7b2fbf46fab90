"""Which of a run's cascades are solved in AC, and what the sample says of the whole run.

This is priority sampling (Duffield, Lund and Thorup, 2007). Each block of cascades gets the key
u / size, with u uniform on (0, 1), and blocks are checked in the order of their keys. Wherever the
check stops, with τ the next key, a block was included with the probability min(1, size · τ).
"""

from typing import NamedTuple

import numpy as np

from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.schema import as_numpy
from gridcascade.stats.intervals import Estimate, effective_size, too_few, wilson_interval
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_BY_SHED = 0.35
"""This part of the sample is drawn by weight × shed, and the rest by weight alone."""
_BLOCK = 8
"""The number of an assessment's cascades that are checked together, to share a base case."""


class Queue(NamedTuple):
    """The cascades in the order in which they are checked. Every array is in that order."""

    cascade: IntArray
    weight: FloatArray
    shed_mw: FloatArray
    base_case: IntArray
    """Equal for the cascades of an assessment that share one; otherwise different for each."""
    key: FloatArray
    """The key of the cascade's block. The cascades of a block follow one another."""
    size: FloatArray
    """The size of the cascade's block."""

    def end_of_block(self, count: int) -> int:
        """Return the least number of cascades, from `count` up, that makes whole blocks."""
        return int(self.key.searchsorted(self.key[min(count, len(self.key)) - 1], "right"))

    def weights(self, count: int) -> FloatArray:
        """Return the Horvitz–Thompson weights of the first `count` cascades."""
        next_key = self.key[count] if count < len(self.key) else np.inf
        return self.weight[:count] / np.minimum(self.size[:count] * next_key, 1.0)


def queue_of(reader: Reader, point: Point, seed: int) -> Queue:
    spans = reader.spans_at(point)
    table = reader.table("cascades", spans, ["cascade", "weight", "shed_mw"])
    cascade, weight, shed_mw = (as_numpy(column) for column in table.columns)
    base_case = cascade
    if reader.record.assessment:
        when = reader.table("cascades", spans, ["hour", "already_out"]).to_pandas()
        is_new = (when != when.shift()).any(axis=1) | (cascade % reader.round_size == 0)
        base_case = is_new.to_numpy().cumsum()
    size = (1 - _BY_SHED) * as_shares(weight) + _BY_SHED * as_shares(weight * shed_mw.clip(0))

    rows = np.lexsort([-size, base_case])
    rows = rows[weight[rows] > 0]
    place = np.arange(len(rows)) - base_case[rows].searchsorted(base_case[rows])
    block = (place % _BLOCK == 0).cumsum() - 1
    block_size = np.bincount(block, size[rows])
    key = (1 - np.random.default_rng(seed).random(len(block_size))) / block_size
    order = key[block].argsort(kind="stable")
    rows, block = rows[order], block[order]
    return Queue(
        cascade[rows], weight[rows], shed_mw[rows], base_case[rows], key[block], block_size[block]
    )


def share_of(is_hit: BoolArray, weight: FloatArray, base_case: IntArray) -> Estimate:
    """Return the hits' share of the weight, where cascades with one base case are not independent.

    The interval is Wilson's, at the number of trials that gives the ratio estimator's variance,
    Σ (hits − p · total)² / (Σ total)² over base cases, and at no more than the effective size.
    """
    cluster = np.unique(base_case, return_inverse=True)[1]
    weight = weight / weight.sum()
    total, hits = np.bincount(cluster, weight), np.bincount(cluster, weight * is_hit)
    p = 1.0 if is_hit[weight > 0].all() else float(hits.sum())
    variance = float(((hits - p * total) ** 2).sum())
    size = effective_size(1.0, weight @ weight)
    is_measured = 0 < p < 1 and variance > 0
    trials = min(p * (1 - p) / variance, size) if is_measured else 1 / float(total @ total)
    events = effective_size(p, (weight**2) @ is_hit)
    return Estimate(p, *wilson_interval(p, trials), len(weight), size, events, too_few(events))
