"""The sampling design, which the pilot sets before the first round and the run stores."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.stats.metrics import SAME_MW
from gridcascade.support.arrays import FloatArray, IntArray

MONTE_CARLO, OVERLAP, SCARCE, IN_STORM = range(4)
"""The strategies for drawing a base case, which `base_cases.py` describes."""
SIZES_MW = 2 ** np.arange(-4, 18, 0.25)
"""The sizes of blackout at which `Design.importance` is tabulated."""
_STORED_NAMES = {
    "base_cases": "bases",
    "sampled": "kept",
    "extra_candidates": "further",
    "candidate_probability": "followed",
    "forced_probability": "forced",
    "importance": "worth",
}
"""The name of each field in a run's design.npz."""


class Design(NamedTuple):
    base_cases: IntArray
    """By strategy, the number of base cases in a round."""
    sampled: IntArray
    """By strategy, the number of cascades that are simulated in full at each base case."""
    extra_candidates: IntArray
    """By strategy, the expected number of candidates added for a base case's own outages."""
    candidate_probability: NDArray[np.float32]
    """By stratum, the probability of being a candidate at any base case that serves it."""
    forced_probability: FloatArray
    """By mode, the probability of being the first that the overlap strategy forces out."""
    importance: FloatArray
    """How much a blackout of each of the `SIZES_MW` matters to the precision of the results."""

    def as_stored(self) -> dict[str, NDArray[Any]]:
        return {_STORED_NAMES[name]: array for name, array in self._asdict().items()}

    @classmethod
    def from_stored(cls, arrays: Mapping[str, NDArray[Any]]) -> "Design":
        return cls(**{name: arrays[stored] for name, stored in _STORED_NAMES.items()})

    @property
    def round_size(self) -> int:
        """The number of cascades that a round stores."""
        return int(self.base_cases @ self.sampled)

    def base_of(self, cascades: IntArray) -> IntArray:
        """Return the number of each cascade's base case, counted through all the rounds."""
        number, place = np.divmod(cascades, self.round_size)
        ends = self.sampled.repeat(self.base_cases).cumsum()
        return np.asarray(number * len(ends) + ends.searchsorted(place, "right"))

    def importance_of(self, shed_mw: FloatArray) -> FloatArray:
        return np.asarray(np.interp(shed_mw, SIZES_MW, self.importance) * (shed_mw > SAME_MW))


def inclusion_probabilities(size: FloatArray, count: float) -> FloatArray:
    """Return π = min(1, c · size), with c such that Σ π = `count`.

    If no more than `count` items have a size above 0, each of those has π = 1.
    """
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
    """Sample exactly `count` items in proportion to size. Return them and their weights 1 / π.

    This is systematic sampling (Madow, 1949). If there are too few items, they are repeated, and
    the copies of an item share its weight.
    """
    probability = inclusion_probabilities(size, count)
    items = np.flatnonzero(probability)
    if len(items) <= count:
        sample = items[np.arange(count) * len(items) // count]
        return sample, 1 / np.bincount(sample)[sample]
    ends = probability[items].cumsum()
    places = ends.searchsorted((np.arange(count) + uniform) * ends[-1] / count, "right")
    sample = items[places.clip(max=len(items) - 1)]
    return sample, 1 / probability[sample]
