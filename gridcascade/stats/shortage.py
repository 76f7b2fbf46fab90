"""The sampled shortages of supply that an assessment stores beside its cascades."""

from typing import NamedTuple

import numpy as np

from gridcascade.stats.intervals import Z
from gridcascade.support.arrays import FloatArray, IntArray

NOTHING_OUT = -1
"""The mode of a shortage that there would be with every element in service."""


class Shortage(NamedTuple):
    """Load that no dispatch can serve, other than what is cut off and waits for one repair.

    Each row is one followed system state, and one of the outages to which its shortage is due.
    """

    total_mwh: FloatArray
    """The energy a year, and the two ends of its 95% interval."""
    states: IntArray
    """How many states were sampled, and how many of those were followed for the rows."""
    bus_mwh: FloatArray
    """The energy a year, by bus."""

    mode: IntArray
    hour: IntArray
    size_mw: FloatArray
    """All the load that is unserved in the row's state."""
    energy_mwh: FloatArray
    after_failure_mw: FloatArray
    """The MW a year whose shortage begins when this outage does."""
    after_rise_mw: FloatArray
    """The MW a year whose shortage begins when the next hour's demand or weather does."""

    def half_widths(self, part_mwh: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        """Return how far the 95% interval of a part of the total reaches below and above it.

        The part's share s of the total comes from k followed states, with a variance s (1 − s) / k.
        """
        total, low, high = self.total_mwh.tolist()
        share = np.clip(np.divide(part_mwh, total or 1.0), 0, 1)
        of_share = Z * total * np.sqrt(share * (1 - share) / max(self.states[1], 1))
        return np.hypot(share * (total - low), of_share), np.hypot(share * (high - total), of_share)
