"""Outage rates applied to a grid: what can fail, how often, and how much of the time it is out."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.models.keys.events import Events
from gridcascade.models.reliability.outage_modes import BUS, OutageMode, Rates, listed_modes
from gridcascade.models.reliability.storms import StormOnGrid, struck
from gridcascade.models.reliability.substations import (
    bus_faults,
    layouts,
    stuck_breakers,
    with_towers,
)
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray


class Failures:
    """Each entry is an element, or several that fail together.

    Entries fail independently, but for those of a storm.
    """

    def __init__(self, grid: Grid, rates: Rates, keys: Events) -> None:
        self._grid = grid
        listed = _possible(grid, listed_modes(grid, rates))
        modes = _possible(grid, _with_stations(grid, listed, keys))
        self.storms: list[StormOnGrid] = []
        for row in keys.storms or ():
            storm, its_modes = struck(grid, row, listed, len(modes))
            if its_modes[0].per_year:
                self.storms.append(storm)
                modes += its_modes
        if not modes:
            raise InputError(
                f"by these rates nothing in service in {grid.name} ever fails; add some"
            )

        self.modes = modes
        self.events = [mode.event for mode in modes]
        self.per_year, repair_h = np.array([(e.per_year, e.repair_h) for e in modes]).T
        """While it is in service."""
        self.unavailability = repair_h / (YEAR_H / self.per_year + repair_h)
        """U: the probability that it is out, in fair weather."""
        self.frequency = self.per_year * (1 - self.unavailability)
        """Failures a year: it cannot fail while it is out."""
        self.capacity_mw = np.array([grid.available_mw[list(e.units)].sum() for e in self.events])
        self.has_branches = np.array([bool(e.branches or e.links) for e in self.events])

    def storm_of(self, mode: int) -> StormOnGrid | None:
        return next((s for s in self.storms if s.modes[0] <= mode <= s.modes[-1]), None)

    @cached_property
    def by_name(self) -> dict[str | int, int]:
        """The entries as a log knows them: by the event's name, or without one by its branch."""
        return {event.name or event.branches[0]: at for at, event in enumerate(self.events)}

    def unavailability_beside(self, mode: int) -> FloatArray:
        """The chance that each entry is out when this one fails."""
        chances: FloatArray = self.unavailability.copy()
        chances[mode] = 0.0
        return chances

    def event(self, mode: int, hour: int, out: tuple[int, ...]) -> Event:
        """This entry's failure, less the branches that the entries `out` have opened already."""
        event = self.events[mode]
        if out and event.branches:
            gone = self.together(out).branches
            event = event._replace(branches=tuple(b for b in event.branches if b not in gone))
        return event._replace(hour=hour, already_out=out)

    def together(self, modes: Iterable[int]) -> Event:
        """All that these entries take out."""
        events = [self.events[mode] for mode in modes]
        return Event(
            branches=tuple(sorted({branch for event in events for branch in event.branches})),
            units=tuple(unit for event in events for unit in event.units),
            buses=tuple(bus for event in events for bus in event.buses),
            links=tuple(link for event in events for link in event.links),
        )

    def spelt(self, modes: Iterable[int]) -> str:
        """The same as `--outage` takes it."""
        lost = self.together(modes)
        grid = self._grid
        elements = [str(branch + 1) for branch in lost.branches]
        elements += [f"generator {unit + 1}" for unit in lost.units]
        elements += [f"bus {grid.bus_id[bus]}" for bus in lost.buses]
        elements += [f"link {grid.link_name[link]}" for link in lost.links]
        return ", ".join(elements)


failures_of = lru_cache(4)(Failures)


def _with_stations(grid: Grid, listed: list[OutageMode], keys: Events) -> list[OutageMode]:
    """A bus that has a row among the rates faults as that says, unless a project has doubled it."""
    doubled = {(bus,) for bus in grid.double_bus.tolist()}
    modes = [mode for mode in listed if mode.kind != BUS or mode.event.buses not in doubled]
    if keys.common_mode:
        modes = with_towers(grid, modes, keys.common_mode)
    if keys.stations:
        by_bus = layouts(grid, keys.stations)
        has_row = {mode.event.buses for mode in listed if mode.kind == BUS}
        modes += [mode for mode in bus_faults(grid, by_bus) if mode.event.buses not in has_row]
        modes += stuck_breakers(grid, by_bus, keys.stuck_breaker) if keys.stuck_breaker else []
    return modes


def _possible(grid: Grid, modes: list[OutageMode]) -> list[OutageMode]:
    return [mode for mode in modes if mode.per_year > 0 and _can_fail(grid, mode.event)]


def _can_fail(grid: Grid, event: Event) -> bool:
    running = any(grid.available_mw[unit] for unit in event.units)
    closed = any(grid.in_service[branch] for branch in event.branches)
    return bool(closed or running or event.buses or event.links)
