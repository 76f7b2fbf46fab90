"""`commitment=hourly`: which generators run in a base case, and so can respond within seconds.

The dispatch is found with all generators free. Those that have output are committed. Each island
then commits its idle generators, cheapest first, until it holds its spinning reserve:

    Σ min(ceiling_i − output_i, ramp_i)  ≥  governor_reserve · (the island's largest single loss).

An uncommitted generator gets a ceiling of 0. No output changes, so commitment never sheds load.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridcascade.redispatch.governor import Governors, largest_loss_mw
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_IDLE_MW = NEGLIGIBLE_MW / 10
"""An output below this is a solver's round-off."""


@dataclass(frozen=True)
class SpinningReserve:
    governors: Governors
    merit_order: IntArray

    def committed(
        self,
        point: OperatingPoint,
        multiple: FloatArray | float = 1.0,
        kept: BoolArray | bool = False,
    ) -> OperatingPoint:
        """Return the point with a ceiling of 0 for each generator that is not committed.

        Args:
            point: A dispatch, with the ceilings of all available generators.
            multiple: Multiplies the reserve that is required, in all islands or in each.
            kept: The generators that stay committed in any case.
        """
        has_output = abs(point.generation_mw) > _IDLE_MW
        point = replace(point, generation_mw=point.generation_mw * has_output).knowing(
            point.flow_mw
        )
        runs = has_output | kept | np.isinf(point.grid.capacity_mw)  # A neighbour is always there.
        island = point.topology.island[point.grid.unit_bus]
        spinning_mw = np.minimum(point.headroom_mw, self.governors.ramp_mw)
        largest_mw = largest_loss_mw(point, point.topology.island)
        required_mw = multiple * (self.governors.reserve or 1.0) * largest_mw
        lacking_mw = required_mw - np.bincount(island, spinning_mw * runs, len(required_mw))
        for short in np.flatnonzero(lacking_mw > NEGLIGIBLE_MW):
            idle = self.merit_order[(~runs & (island == short))[self.merit_order]]
            added_before_mw = spinning_mw[idle].cumsum() - spinning_mw[idle]
            runs[idle[added_before_mw < lacking_mw[short] - NEGLIGIBLE_MW]] = True
        return replace(point, ceiling_mw=point.ceiling_mw * runs).knowing(point.flow_mw)
