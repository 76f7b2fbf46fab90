"""A cascade's state between stages, and the bounded cache that lets cascades share it."""

import copy
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

import numpy as np

from gridcascade.engine.hazards import hazards_of
from gridcascade.engine.records import Stage, Trip
from gridcascade.mechanisms.interface import BRANCH, GridState, Mechanism
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.network.events import Event
from gridcascade.randomness.choices import Hazard
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.support.cache import LRUCache

CACHE_BYTES = 24 << 20
"""Enough for plain sampling, which seldom leaves the likeliest states."""
LARGE_CACHE_BYTES = 256 << 20
"""For enumeration and importance sampling, which seek the others."""
FEW_STATES = 1
"""As a size in bytes: just enough to retrace the last cascade."""
_FEWEST_STATES = 32

Step = Event | tuple[int, tuple[Trip, ...]]
"""What leads to a state: an initiating event, or an earlier state's number and some trips."""
_numbers = count()


class State:
    """An operating point and its history. It asks each mechanism once, and keeps the answer."""

    __slots__ = (
        *("_hazards", "_mechanisms", "_memories", "_unbalanced"),
        *("event", "number", "point", "stages"),
    )

    def __init__(
        self,
        mechanisms: Sequence[Mechanism],
        event: Event,
        point: OperatingPoint,
        stages: tuple[Stage, ...],
        memories: Sequence[Any],
        unbalanced: OperatingPoint | None = None,
    ) -> None:
        """`unbalanced` is the point before the control's response."""
        self.number = next(_numbers)
        self.event = event
        self.point = point
        self.stages = stages
        self._mechanisms = mechanisms
        self._memories = memories
        self._unbalanced = unbalanced
        self._hazards: dict[tuple[int, tuple[Trip, ...]], list[Hazard]] = {}

    def view(self, index: int, tripping: tuple[Trip, ...] = ()) -> GridState:
        """What the mechanism with this index sees."""
        last = self.stages[-1]
        return GridState(
            self.point,
            len(self.stages) - 1,
            last.time_s,
            tuple([trip.branch for trip in last.trips]),
            tuple([trip.branch for trip in tripping if trip.kind == BRANCH]) if tripping else (),
            _private(self._memories[index]),
            _dropped(last.drops) if last.drops else (),
            _dropped(tripping) if tripping else (),
            self._unbalanced,
        )

    def hazards(self, index: int, kinds: list[str], tripping: tuple[Trip, ...]) -> list[Hazard]:
        """What one mechanism puts at risk, given the trips already chosen for the coming stage."""
        found = self._hazards.get((index, tripping))
        if found is None:
            found = hazards_of(self._mechanisms[index], kinds, self.view(index, tripping))
            self._hazards[index, tripping] = found
        return found

    def after(self, trips: tuple[Trip, ...]) -> tuple[list[Any], float]:
        """The mechanisms' memories and the time, once these trips have happened."""
        memories: list[Any] = [None] * len(self._mechanisms)
        time_s = self.stages[-1].time_s
        for index, mechanism in enumerate(self._mechanisms):
            if hasattr(mechanism, "remember"):
                view = self.view(index, tuple(trip for trip in trips if trip.mechanism < index))
                if isinstance(mechanism, TimeDelay):
                    wait_s, memories[index] = mechanism.after_wait(view)
                    time_s += wait_s
                else:
                    memories[index] = _private(mechanism.remember(view))
        return memories, time_s


def _dropped(trips: tuple[Trip, ...]) -> tuple[tuple[str, int], ...]:
    return tuple([(trip.kind, trip.branch) for trip in trips if trip.kind != BRANCH])


def _private(memory: Any) -> Any:
    """A copy, so that a mechanism that changes its memory in place cannot reach other cascades."""
    if memory is None:
        return None
    return memory.copy() if isinstance(memory, np.ndarray) else copy.deepcopy(memory)


class StateCache:
    """The states most recently used. A state depends on its path alone, so any can be dropped."""

    def __init__(self, base: OperatingPoint, size_bytes: int) -> None:
        grid = base.grid
        state_bytes = 4000 + 48 * grid.n_branches + 40 * grid.n_buses + 40 * grid.n_units
        room = max(size_bytes // state_bytes, _FEWEST_STATES) if size_bytes else 0
        self._circuit = base.topology.circuit
        self._states: LRUCache[State] = LRUCache(room)

    def get(self, step: Step, solve: Callable[[], State]) -> State:
        if not self._states.room:
            return solve()
        if (state := self._states.get(step)) is not None:
            return state
        state = solve()
        if state.point.topology.circuit is self._circuit:  # Else it holds its own factorisation.
            self._states.keep(step, state)
        return state
