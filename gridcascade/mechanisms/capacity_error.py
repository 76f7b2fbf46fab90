"""Capacity-estimation error and relay misoperation (Rahnamay-Naeini et al., 2014)."""

from dataclasses import dataclass

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray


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
        return np.asarray(overload / np.maximum(overload.sum(-1, keepdims=True), TOLERANCE_MW))


@dataclass(frozen=True, kw_only=True)
class Misoperation:
    """With this probability, one neighbour of the branch that is tripping goes with it."""

    probability: float
    rule = "weighted"

    def trip_probability(self, state: GridState) -> FloatArray:
        beside = state.beside_tripping
        return np.asarray(
            beside * (self.probability / np.maximum(beside.sum(-1, keepdims=True), 1))
        )


@dataclass(frozen=True, kw_only=True)
class StandingMisoperation:
    """If nothing else trips, each branch beside any failed one fires afresh with this probability.

    One of the n that may fire trips, so each has the chance (1 − (1 − probability)ⁿ) / n.
    """

    probability: float
    rule = "weighted"
    cause = "misoperation"
    in_dark_islands = True

    def trip_probability(self, state: GridState) -> FloatArray:
        if state.tripping:
            return np.zeros(len(state.flow_mw))
        grid = state.grid
        failed = grid.in_service & ~state.in_service
        touched = np.zeros(grid.n_buses, dtype=bool)
        touched[grid.from_bus[failed]] = True
        touched[grid.to_bus[failed]] = True
        beside = state.in_service & (touched[grid.from_bus] | touched[grid.to_bus])
        count = int(beside.sum())
        return np.where(beside, (1 - (1 - self.probability) ** count) / max(count, 1), 0.0)
