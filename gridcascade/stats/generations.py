"""Outages grouped into generations, and each paired with those of the next generation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridcascade.support.arrays import IntArray

_PAIRS_AT_ONCE = 2_000_000


class Generations:
    """The place of each outage in its cascade, for one row per outage, sorted by cascade and stage.

    A generation is a stage in which lines trip. Stages without a row are passed over, unless the
    column `gaps` counts them as empty: then what follows is taken as a cascade of its own.
    """

    def __init__(self, outages: pd.DataFrame) -> None:
        cascade, stage = outages.cascade.to_numpy(), outages.stage.to_numpy()
        opens_cascade = np.diff(cascade, prepend=cascade[:1] - 1) != 0
        if "gaps" in outages:
            opens_cascade |= np.diff(outages.gaps, prepend=0) != 0
        opens_generation = opens_cascade | (np.diff(stage, prepend=0) != 0)
        owner = opens_cascade.cumsum() - 1
        generation = opens_generation.cumsum() - 1
        sizes = np.bincount(generation, minlength=1)
        self._end = sizes.cumsum()[generation]

        self.size = sizes[generation]
        """How many outages are in this outage's generation."""
        self.is_first = opens_cascade[opens_generation][generation]
        """Whether this outage is in the first generation of its cascade."""
        self.later = np.bincount(owner).cumsum()[owner] - self._end
        """How many outages are in all later generations of its cascade."""
        self._children = np.where(self.later > 0, sizes.take(generation + 1, mode="clip"), 0)

    def pairs(self) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the rows of every (outage, outage of the next generation), in bounded batches."""
        batches = 1 + self._children.sum() // _PAIRS_AT_ONCE
        for rows in np.array_split(np.arange(len(self.size)), batches):
            counts = self._children[rows]
            parent = np.repeat(rows, counts)
            place = np.arange(len(parent)) - np.repeat(counts.cumsum() - counts, counts)
            yield parent, self._end[parent] + place
