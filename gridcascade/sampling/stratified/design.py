"""What a pilot settles before the first round. A run stores it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.stats.risk import SAME_MW
from gridcascade.support.arrays import FloatArray, IntArray

MONTE_CARLO, OVERLAP, SCARCE, IN_STORM = range(4)
"""The ways of drawing a base."""
SIZES_MW = 2 ** np.arange(-4, 18, 0.25)


class Design(NamedTuple):
    bases: IntArray
    kept: IntArray
    further: IntArray
    """By way: its bases in a round, the cascades kept at each, and how many candidates each may
    add for what is out there."""
    followed: NDArray[np.float32]
    """By sort: the chance that it is a candidate at any base."""
    forced: FloatArray
    """By entry: the chance that it is the one that an overlap's base has out."""
    worth: FloatArray
    """Of a blackout at each of the `SIZES_MW`, to the precision of all figures together."""

    @property
    def round_size(self) -> int:
        return int(self.bases @ self.kept)

    def base_of(self, cascades: IntArray) -> IntArray:
        """Each one's base, counted through all the rounds."""
        number, place = np.divmod(cascades, self.round_size)
        ends = self.kept.repeat(self.bases).cumsum()
        return np.asarray(number * len(ends) + ends.searchsorted(place, "right"))

    def worth_of(self, shed_mw: FloatArray) -> FloatArray:
        return np.asarray(np.interp(shed_mw, SIZES_MW, self.worth) * (shed_mw > SAME_MW))


def inclusion_probabilities(size: FloatArray, count: float) -> FloatArray:
    """Chances of min(1, c · size) that sum to `count`, or all 1 if there are no more items."""
    if np.count_nonzero(size) <= count:
        return np.asarray(size > 0, dtype=float)
    is_sure = np.zeros(len(size), dtype=bool)
    while True:
        scale = (count - is_sure.sum()) / size[~is_sure].sum()
        reaches = is_sure | (scale * size >= 1)
        if reaches.sum() in (is_sure.sum(), count):
            return np.where(is_sure, 1.0, np.minimum(scale * size, 1.0))
        is_sure = reaches


def systematic_sample(size: FloatArray, count: int, uniform: float) -> tuple[IntArray, FloatArray]:
    """Just `count` picks, in proportion to size, and how many each one stands for.

    It is systematic sampling (Madow, 1949). Where there are too few items, each is repeated.
    """
    chance = inclusion_probabilities(size, count)
    items = np.flatnonzero(chance)
    if len(items) <= count:
        picks = items[np.arange(count) * len(items) // count]
        return picks, 1 / np.bincount(picks)[picks]
    ends = chance[items].cumsum()
    places = ends.searchsorted((np.arange(count) + uniform) * ends[-1] / count, "right")
    picks = items[places.clip(max=len(items) - 1)]
    return picks, 1 / chance[picks]
