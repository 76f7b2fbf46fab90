"""Capacity-estimation error and relay misoperation (Rahnamay-Naeini et al., 2014)."""

from dataclasses import dataclass

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.mechanisms.seam import GridState
from gridcascade.redispatch.point import TOLERANCE_MW


@dataclass(frozen=True, kw_only=True)
class CapacityError:
    """A branch can really carry only (1 − e) times its rating.

    One of those above that trips, drawn in proportion to its overload in MW.
    """

    e: float
    rule = "weighted"

    def trip_probability(self, state: GridState) -> FloatArray:
        overload = abs(state.flow_mw) - (1 - self.e) * state.rating_mw
        overload[overload <= TOLERANCE_MW] = 0.0
        return np.asarray(overload / max(overload.sum(), TOLERANCE_MW))


@dataclass(frozen=True, kw_only=True)
class Misoperation:
    """With this probability, one neighbour of the branch that is tripping goes with it."""

    probability: float
    rule = "weighted"

    def trip_probability(self, state: GridState) -> FloatArray:
        if not state.tripping or not self.probability:
            return np.zeros(len(state.flow_mw))
        neighbours = state.neighbours(state.tripping).copy()
        neighbours[list(state.tripping)] = False
        return np.where(neighbours, self.probability / max(int(neighbours.sum()), 1), 0.0)
