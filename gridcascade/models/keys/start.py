"""The event that starts a cascade."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.models.keys.contingency_lists import CONTINGENCIES
from gridcascade.models.keys.parameters import (
    COUNTS,
    ELEMENTS,
    PROBABILITY,
    Group,
    choice,
    declared,
    optional,
    parameter,
)
from gridcascade.models.keys.per_branch import branch_array, per_branch
from gridcascade.models.keys.tables import RATES
from gridcascade.network.events import Event, event_of, events_of
from gridcascade.network.grid import Grid
from gridcascade.randomness.choices import Chooser, Hazard, at_most_one, pick, pick_subset
from gridcascade.randomness.many_choices import ManyChoosers
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

Initiator = Callable[[Chooser], Event]
"""Draws one cascade's initiating event."""


@dataclass(frozen=True, kw_only=True, repr=False)
class StartKeys:
    """Rivals: of those that the user gives, the first counts. `Start` has a method for each.

    `rates` draws the hour and the earlier outages too, and is in `year/events.py`.
    """

    outage: Any = parameter(
        None, optional(ELEMENTS), "Start: these fail, such as 7,8 or generator 5 or bus 12"
    )
    contingencies: Any = parameter(
        None,
        optional(CONTINGENCIES),
        "Start: one contingency from this table, .con or .aux file, or change table",
    )
    rates: Any = parameter(
        None, optional(RATES), "Start: elements fail at these yearly rates: tables, case or typical"
    )
    lose: str | None = parameter(
        None,
        optional(choice("generator", "bus", "branch-or-unit")),
        "Start: one random generator, bus, or branch-or-unit is lost",
    )
    k: Any = parameter(None, optional(COUNTS), "Start: k random branches fail; 2,3 is either")
    p0: Any = parameter(
        None,
        optional(per_branch(PROBABILITY, 0.0, high=1, amends=False)),
        "Start: each branch fails with this probability; per branch too",
    )


INITIATING_KEYS = tuple(declared(StartKeys))


class Start(StartKeys, Group):
    def initiator(self, grid: Grid, key: str, eligible: BoolArray) -> Initiator:
        """For the one of the keys that counts. `k` draws from the `eligible` branches."""
        if key == "k":
            grid = replace(grid, in_service=grid.in_service & eligible)
        build: Callable[[Grid], Initiator] = getattr(self, f"by_{key}")
        return build(grid)

    def by_outage(self, grid: Grid) -> Initiator:
        event = event_of(grid, self.outage)
        return lambda choose: event

    def by_contingencies(self, grid: Grid) -> Initiator:
        events = events_of(grid, [(item.elements, item.name) for item in self.contingencies])
        probability = np.array([item.probability for item in self.contingencies])
        total = probability.sum()
        if total < 1 - 1e-3:
            note(f"the contingencies' probabilities sum to {total:.3g}; otherwise nothing fails")
        else:
            probability /= total
        which = at_most_one(probability)
        events.append(Event())
        return lambda choose: events[pick(which, choose, 0)]

    def by_lose(self, grid: Grid) -> Initiator:
        events = []
        if self.lose == "branch-or-unit":
            events = [Event((branch,)) for branch in np.flatnonzero(grid.in_service).tolist()]
        if self.lose == "bus":
            elements = [f"bus {number}" for number in grid.bus_id[grid.bus_in_service]]
        else:
            elements = [f"generator {unit + 1}" for unit in np.flatnonzero(grid.available_mw)]

        def draw(choose: Chooser) -> Event:
            (place,) = pick_subset(len(events) + len(elements), 1, choose)
            is_branch = place < len(events)
            return events[place] if is_branch else event_of(grid, [elements[place - len(events)]])

        return draw

    def by_k(self, grid: Grid) -> Initiator:
        branches = np.flatnonzero(grid.in_service)
        if max(self.k) > len(branches):
            raise InputError(f"k={max(self.k)}, but {len(branches)} branches serve; lower it")
        return _AnyK(branches, np.array(self.k))

    def by_p0(self, grid: Grid) -> Initiator:
        return _EachAlone(branch_array(self.p0 or 0.0, grid) * grid.in_service)


class RandomBranches(ABC):
    """An initiator that can also start many cascades at once."""

    @abstractmethod
    def __call__(self, choose: Chooser) -> Event: ...

    @abstractmethod
    def many(self, choosers: ManyChoosers) -> tuple[IntArray, IntArray]:
        """The outages, as cascades and branches."""


class _AnyK(RandomBranches):
    def __init__(self, branches: IntArray, counts: IntArray) -> None:
        self._branches = branches
        self._counts = counts

    def __call__(self, choose: Chooser) -> Event:
        (which,) = pick_subset(len(self._counts), 1, choose)
        places = pick_subset(len(self._branches), int(self._counts[which]), choose, self._branches)
        return Event(tuple(self._branches[places].tolist()))

    def many(self, choosers: ManyChoosers) -> tuple[IntArray, IntArray]:
        _, which = choosers.subsets(len(self._counts), np.ones_like(choosers.everyone))
        cascade, place = choosers.subsets(len(self._branches), self._counts[which], self._branches)
        return cascade, self._branches[place]


class _EachAlone(RandomBranches):
    def __init__(self, p0: FloatArray) -> None:
        self._p0 = p0
        self._hazard = Hazard("each", np.flatnonzero(p0), p0[p0 > 0])

    def __call__(self, choose: Chooser) -> Event:
        return Event(tuple(self._hazard.branches[self._hazard.draw(choose, 0)].tolist()))

    def many(self, choosers: ManyChoosers) -> tuple[IntArray, IntArray]:
        everyone = choosers.everyone
        return choosers.draw("each", everyone, np.tile(self._p0, (len(everyone), 1)))
