"""OPA's overload tripping (Carreras, Lynch, Dobson and Newman, 2002)."""

from dataclasses import dataclass

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class Overload:
    """A branch at or over `threshold` times its rating trips with a fixed probability."""

    threshold: float
    probability: float

    def trip_probability(self, state: GridState) -> FloatArray:
        near_limit = abs(state.flow_mw) >= self.threshold * state.rating_mw - TOLERANCE_MW
        return np.where(near_limit, self.probability, 0.0)
