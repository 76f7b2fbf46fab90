"""What a mechanism sees, and what it must offer."""

import re
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gridcascade.errors import InputError, unknown
from gridcascade.network.grid import Grid
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, frozen

RULES = ("each", "likeliest", "weighted")
BRANCH, UNIT, LOAD = "branch", "unit", "load"
METHODS = {
    BRANCH: "trip_probability",
    UNIT: "unit_trip_probability",
    LOAD: "load_trip_probability",
}
"""By which a mechanism trips each kind of thing."""


@dataclass(frozen=True, slots=True)
class GridState:
    """What a mechanism sees between two stages. Arrays count from 0, and are read-only.

    Attributes:
        stage: The stage that has just ended; 0 after the initiating event.
        time_s: When it ended; NaN in a model without a clock.
        last_trips: The branches that tripped in it.
        tripping: Those that earlier mechanisms have already chosen for the coming stage.
        memory: What this mechanism's `remember` returned a stage ago; None at first.
        last_drops: The units and loads of the last stage, each as (`unit` or `load`, its index).
        dropping: Those that earlier mechanisms have chosen for the coming one.

    Example:
        >>> class Sympathy:
        ...     def trip_probability(self, state: gc.GridState):
        ...         return state.neighbours(state.last_trips) * (state.stage == 0)
        >>> model = gc.OPA(outage=[1], p1=0, also=[Sympathy()])
        >>> gc.simulate("ieee118", model, cascades=1, workers=1).outages.name.tolist()
        ['1-2', '1-3', '2-12']
    """

    _point: OperatingPoint
    stage: int
    time_s: float
    last_trips: tuple[int, ...]
    tripping: tuple[int, ...]
    memory: Any
    last_drops: tuple[tuple[str, int], ...] = ()
    dropping: tuple[tuple[str, int], ...] = ()
    _unbalanced: OperatingPoint | None = None

    @property
    def grid(self) -> Grid:
        """The grid, as it was before any outage."""
        return self._point.grid

    @property
    def flow_mw(self) -> FloatArray:
        """Positive from each branch's from-bus."""
        return self._point.flow_mw

    @property
    def rating_mw(self) -> FloatArray:
        """Infinite where there is no limit."""
        return self._point.rating_mw

    @property
    def excess_mw(self) -> FloatArray:
        """|flow| − rating."""
        return self._point.excess_mw

    @property
    def in_service(self) -> BoolArray:
        """Whether each branch is closed."""
        return self._point.topology.in_service

    @property
    def live(self) -> BoolArray:
        """In service, in an island that serves load or feeds a DC link. Few others can trip."""
        return self._point.live

    @property
    def island(self) -> IntArray:
        """The island that each branch in service belongs to."""
        return self._point.branch_island

    @property
    def generation_mw(self) -> FloatArray:
        """Each unit's output."""
        return frozen(self._point.generation_mw.copy())

    @property
    def available_mw(self) -> FloatArray:
        """The most that each unit can give; 0 once it has tripped."""
        return frozen(self._point.ceiling_mw.copy())

    @property
    def served_mw(self) -> FloatArray:
        """The load that each bus still gets."""
        return frozen(self._point.served_mw.copy())

    @property
    def bus_island(self) -> IntArray:
        """The island of each bus."""
        return frozen(self._point.topology.island.copy())

    @property
    def imbalance_mw(self) -> FloatArray:
        """By island: output less load, as the last stage's trips left them before any response."""
        injection_mw = (self._unbalanced or self._point).injection_mw
        return self._point.topology.by_island(injection_mw)

    def neighbours(self, branches: tuple[int, ...]) -> BoolArray:
        """The live branches that share a bus with any of `branches`."""
        grid = self.grid
        touched = np.zeros(grid.n_buses, dtype=bool)
        for branch in branches:
            touched[grid.from_bus[branch]] = touched[grid.to_bus[branch]] = True
        return frozen((touched[grid.from_bus] | touched[grid.to_bus]) & self.live)

    @property
    def beside_tripping(self) -> BoolArray:
        """The live branches that share a bus with one in `tripping`, and are not in it."""
        if not self.tripping:
            return np.zeros(len(self.flow_mw), dtype=bool)
        beside = self.neighbours(self.tripping).copy()
        beside[list(self.tripping)] = False
        return beside


class Mechanism(Protocol):
    """Anything with `trip_probability`, whose answer depends on the state alone.

    Beside that or in its place, `unit_trip_probability` gives a value for each unit, and
    `load_trip_probability` for each bus. It may also have:

    - `rule`: how probabilities become trips. `each` (the default): every branch independently.
      `likeliest`: every branch fires independently, and in each island the likeliest of those
      that fire trips. `weighted`: at most one trips, and the probabilities sum to 1 or less.
    - `cause`: the word in the log; by default the class's name in snake case.
    - `in_dark_islands`: if true, it can also trip branches that are in service but not live.
    - `remember(state)`: anything, handed back as `state.memory` a stage later.
    """

    def trip_probability(self, state: GridState) -> FloatArray:
        """For every branch, the probability that it trips in the coming stage."""


def cause_of(mechanism: Mechanism) -> str:
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(mechanism).__name__)
    return str(getattr(mechanism, "cause", words.lower()))


def kinds_of(mechanism: object) -> list[str]:
    """What it can trip."""
    return [kind for kind, name in METHODS.items() if callable(getattr(mechanism, name, None))]


def rule_of(mechanism: Mechanism) -> str:
    if not kinds_of(mechanism) or isinstance(mechanism, type):
        raise InputError(
            f"{mechanism!r} is no mechanism; give an instance with a trip_probability(state) "
            "method, or unit_trip_probability or load_trip_probability"
        )
    if (rule := str(getattr(mechanism, "rule", "each"))) not in RULES:
        raise unknown(f"rule of {type(mechanism).__name__}", rule, RULES)
    return rule
