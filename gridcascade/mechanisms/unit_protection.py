"""Hidden failures of the protection of generating units."""

from dataclasses import dataclass

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True, kw_only=True)
class ExposedUnit:
    """When a branch at its bus trips, a running unit trips with `probability`; each only once."""

    probability: float
    cause = "unit_misoperation"

    def _exposed(self, state: GridState) -> BoolArray:
        grid, tripped = state.grid, list(state.last_trips)
        return np.isin(grid.unit_bus, [grid.from_bus[tripped], grid.to_bus[tripped]])

    def unit_trip_probability(self, state: GridState) -> FloatArray:
        exposed = self._exposed(state) & (state.generation_mw > NEGLIGIBLE_MW)
        is_new = True if state.memory is None else ~state.memory
        return np.where(exposed & is_new, self.probability, 0.0)

    def remember(self, state: GridState) -> BoolArray:
        exposed = self._exposed(state)
        return exposed if state.memory is None else exposed | state.memory
