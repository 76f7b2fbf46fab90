"""Hidden failures of protective relays (Chen, Thorp and Dobson, 2005)."""

from dataclasses import dataclass

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.randomness.choices import EQUAL
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

RAMP = 0.4
"""An exposed relay is sure to fire at this overload, as a share of the rating."""


def _severely_overloaded(state: GridState, sure_trip: float) -> IntArray:
    """A branch that the LP has left exactly at its rating is never among them."""
    over = (state.excess_mw > TOLERANCE_MW).nonzero()[0]
    return over[state.excess_mw[over] >= (sure_trip - 1) * state.rating_mw[over] - TOLERANCE_MW]


@dataclass(frozen=True, kw_only=True)
class SevereOverload:
    """In each island, the worst branch at or over `sure_trip` times its rating trips."""

    sure_trip: float
    rule = "likeliest"
    cause = "overload"

    def trip_probability(self, state: GridState) -> FloatArray:
        probability = np.zeros(len(state.flow_mw))
        if len(severe := _severely_overloaded(state, self.sure_trip)):
            ratio = abs(state.flow_mw[severe]) / state.rating_mw[severe]
            island = state.island[severe]
            worst = np.zeros(island.max() + 1)
            np.maximum.at(worst, island, ratio)
            probability[severe] = ratio >= worst[island] * (1 - EQUAL)
        return probability


@dataclass(frozen=True, kw_only=True, eq=False)
class ExposedRelay:
    """A trip exposes its neighbours' relays, each only once.

    One fires with probability p up to its branch's rating, rising linearly to 1 at 1.4 times.
    Nothing is exposed in an island while a severe overload is being cleared there.
    """

    p: FloatArray
    sure_trip: float
    ramps: bool = True
    """If not, it fires with p at any flow, and overloads are left to another mechanism."""
    rule = "likeliest"
    cause = "hidden"

    def exposed(self, state: GridState) -> BoolArray:
        exposed = state.neighbours(state.last_trips)
        if state.memory is not None:
            exposed = exposed & ~state.memory
        for island in set(state.island[_severely_overloaded(state, self.sure_trip)].tolist()):
            exposed = exposed & (state.island != island)
        return exposed

    @staticmethod
    def ramp(state: GridState, branches: IntArray) -> FloatArray:
        """How far each branch is from its rating (0) towards certain firing (1)."""
        excess = state.excess_mw[branches]
        overload = np.where(excess > TOLERANCE_MW, excess, 0.0) / state.rating_mw[branches]
        return np.minimum(overload / RAMP, 1.0)

    def trip_probability(self, state: GridState) -> FloatArray:
        probability = np.zeros(len(self.p))
        if len(exposed := self.exposed(state).nonzero()[0]):
            p = self.p[exposed]
            probability[exposed] = p + (1 - p) * self.ramp(state, exposed) if self.ramps else p
        return probability

    def remember(self, state: GridState) -> BoolArray:
        exposed = self.exposed(state)
        return exposed if state.memory is None else exposed | state.memory
