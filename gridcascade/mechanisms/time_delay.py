"""Overload relays with memory, by DCSIMSEP's rules (Eppstein and Hines, 2012)."""

import math
from dataclasses import dataclass

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.redispatch.governor import next_redispatch_s
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray, IntArray

TOGETHER_S = 1e-6


@dataclass(frozen=True, kw_only=True)
class TimeDelay:
    """A branch gathers (|flow| − rating) · dt, never below 0, and trips at `delay_s` × rating.

    No trip comes after `time_limit_s`, or after the operator's next redispatch. Trips by other
    mechanisms take no time, so they come first, in a stage of their own.
    """

    delay_s: float
    time_limit_s: float
    redispatch_interval_s: float | None
    cause = "overload"

    def _next_trips(self, state: GridState) -> tuple[IntArray, float]:
        over = (state.excess_mw > TOLERANCE_MW).nonzero()[0]
        room = self.delay_s * state.rating_mw[over]
        if state.memory is not None:
            room -= state.memory[over]
        waits = np.maximum(room, 0) / state.excess_mw[over]
        wait = float(waits.min(initial=math.inf))
        deadline = min(
            self.time_limit_s, next_redispatch_s(state.time_s, self.redispatch_interval_s)
        )
        if state.tripping or state.dropping or state.time_s + wait > deadline:
            return over[:0], 0.0
        return over[waits <= wait + TOGETHER_S], wait

    def trip_probability(self, state: GridState) -> FloatArray:
        probability = np.zeros(len(state.flow_mw))
        probability[self._next_trips(state)[0]] = 1.0
        return probability

    def after_wait(self, state: GridState) -> tuple[float, FloatArray | None]:
        """The seconds until the next trip, and what each branch has gathered by then."""
        wait_s = self._next_trips(state)[1]
        if not wait_s:
            return wait_s, state.memory
        gathered = state.excess_mw * wait_s
        if state.memory is not None:
            gathered += state.memory
        return wait_s, np.maximum(gathered, 0.0, out=gathered)

    def remember(self, state: GridState) -> FloatArray | None:
        return self.after_wait(state)[1]
