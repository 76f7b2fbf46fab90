"""Overload relays with memory, by DCSIMSEP's rules (Eppstein and Hines, 2012)."""

import math
from dataclasses import dataclass

import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.mechanisms.seam import GridState
from gridcascade.redispatch.governor import next_redispatch_s
from gridcascade.redispatch.point import TOLERANCE_MW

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
        if state.tripping or state.time_s + wait > deadline:
            return over[:0], 0.0
        return over[waits <= wait + TOGETHER_S], wait

    def trip_probability(self, state: GridState) -> FloatArray:
        probability = np.zeros(len(state.flow_mw))
        probability[self._next_trips(state)[0]] = 1.0
        return probability

    def wait_s(self, state: GridState) -> float:
        return self._next_trips(state)[1]

    def remember(self, state: GridState) -> FloatArray | None:
        if not (wait := self.wait_s(state)):
            return state.memory  # type: ignore[no-any-return]
        gathered = state.excess_mw * wait
        return np.maximum(gathered if state.memory is None else gathered + state.memory, 0.0)
