"""The record of a cascade: its trips, stage by stage, and the load that it lost."""

from typing import NamedTuple

from gridcascade.mechanisms.interface import BRANCH
from gridcascade.network.events import Event
from gridcascade.support.arrays import FloatArray, IntArray


class Situation(NamedTuple):
    """The state of the system that a failure meets."""

    hour: int
    out: tuple[int, ...]
    """The outage modes that are out already."""
    storm_left_h: float = 0.0
    """In a storm, the hours until it ends."""


class Trip(NamedTuple):
    branch: int
    """Its array index; or that of the unit, or of the load's bus."""
    cause: str
    flow_mw: float
    """Just before the trip."""
    probability: float
    """What the mechanism gave; NaN for an initiating outage."""
    mechanism: int = -1
    """Its place among the model's mechanisms."""
    kind: str = BRANCH


class Stage(NamedTuple):
    trips: tuple[Trip, ...]
    """Of branches."""
    lost_mw: float
    """Since the cascade began."""
    islands: int
    time_s: float
    drops: tuple[Trip, ...] = ()
    """The trips of units and loads."""

    @property
    def all_trips(self) -> tuple[Trip, ...]:
        return self.trips + self.drops


class Unserved(NamedTuple):
    """Where a cascade's shed was lost."""

    buses: IntArray
    shed_mw: FloatArray


class Cascade(NamedTuple):
    event: Event
    stages: tuple[Stage, ...]
    shed_mw: float
    demand_mw: float
    ended: str
    unserved: Unserved | None = None
    """None if nothing is shed."""

    @property
    def lines_out(self) -> int:
        return sum([len(stage.trips) for stage in self.stages])

    @property
    def later_trips(self) -> list[Trip]:
        """All but the initiating outages."""
        return [trip for stage in self.stages[1:] for trip in stage.trips]

    @property
    def later_branches(self) -> list[int]:
        return [trip.branch for trip in self.later_trips]

    def new_shed_mw(self) -> list[float]:
        """Each stage's part of the shed; a closing redispatch counts with the last stage.

        Where the loss falls again, as when load returns, earlier stages give way, so none is
        negative.
        """
        parts, later = [], self.shed_mw
        for stage in reversed(self.stages[:-1]):
            earlier = min(max(stage.lost_mw, 0.0), later)
            parts.append(later - earlier)
            later = earlier
        return [later, *reversed(parts)]
