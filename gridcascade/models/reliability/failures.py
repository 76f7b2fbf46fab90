"""Outage rates applied to a grid: what can fail, how often, and how much of the time it is out."""

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.planning.classes import LINE
from gridcascade.models.keys.events import Events
from gridcascade.models.reliability.outage_modes import BUS, STORM, OutageMode, Rates, listed_modes
from gridcascade.models.reliability.storms import StormOnGrid, storm_modes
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
    """The outage modes of a grid, with arrays by mode.

    A mode is one element, or several that fail together. It alternates between service and repair,
    independently of the other modes. Only the modes of one storm depend on each other.
    """

    def __init__(self, grid: Grid, rates: Rates, keys: Events) -> None:
        self._grid = grid
        listed = _possible(grid, _hardened(grid, listed_modes(grid, rates, keys.equipment)))
        modes = _possible(grid, _with_common_causes(grid, listed, keys))
        self.storms: list[StormOnGrid] = []
        for row in keys.storms or ():
            storm, its_modes = storm_modes(grid, row, listed, len(modes))
            if storm:
                self.storms.append(storm)
                modes += its_modes
        if not modes:
            raise InputError(
                f"by these rates nothing in service in {grid.name} ever fails; add some"
            )

        self.modes = modes
        self.events = [mode.event for mode in modes]
        self.per_year, repair_h = np.array([(e.per_year, e.repair_h) for e in modes]).T
        """The failure rate λ, per year in service."""
        self.is_in_storm = np.array([mode.kind == STORM for mode in modes])
        usual_h = {mode.event.branches: mode.repair_h for mode in listed if mode.kind == LINE}
        self.repair_h = np.array(
            [usual_h[m.event.branches] if m.kind == STORM else m.repair_h for m in modes]
        )
        """The mean time to repair. For a line felled by a storm, it starts when the storm ends."""
        self.unavailability = repair_h / (YEAR_H / self.per_year + repair_h)
        """The probability U = r / (8,760 / λ + r) of being out, where a repair takes r hours."""
        self.frequency = self.per_year * (1 - self.unavailability)
        """The failures per calendar year, λ (1 − U), since a mode that is out cannot fail."""
        self.capacity_mw = np.array([grid.available_mw[list(e.units)].sum() for e in self.events])
        """The generating capacity that each mode takes out."""
        self.has_branches = np.array([bool(e.branches or e.links) for e in self.events])

    def storm_of(self, mode: int) -> StormOnGrid | None:
        return next((s for s in self.storms if s.modes[0] <= mode <= s.modes[-1]), None)

    @cached_property
    def by_name(self) -> dict[str | int, int]:
        """The modes by the name that a run logs. A mode without a name goes by its branch."""
        return {event.name or event.branches[0]: at for at, event in enumerate(self.events)}

    def unavailability_beside(self, mode: int) -> FloatArray:
        """Return the probability that each mode is out at the moment when `mode` fails."""
        unavailability: FloatArray = self.unavailability.copy()
        unavailability[mode] = 0.0
        return unavailability

    def event(self, mode: int, hour: int, out: tuple[int, ...]) -> Event:
        """Return the contingency of `mode`, less the branches that the modes `out` have opened."""
        event = self.events[mode]
        if out and event.branches:
            gone = self.together(out).branches
            event = event._replace(branches=tuple(b for b in event.branches if b not in gone))
        return event._replace(hour=hour, already_out=out)

    def together(self, modes: Iterable[int]) -> Event:
        """Return all the elements that these modes take out."""
        events = [self.events[mode] for mode in modes]
        return Event(
            branches=tuple(sorted({branch for event in events for branch in event.branches})),
            units=tuple(unit for event in events for unit in event.units),
            buses=tuple(bus for event in events for bus in event.buses),
            links=tuple(link for event in events for link in event.links),
        )

    def spelt(self, modes: Iterable[int]) -> str:
        """Return the elements that these modes take out, written as `--outage` reads them."""
        lost = self.together(modes)
        grid = self._grid
        elements = [str(branch + 1) for branch in lost.branches]
        elements += [f"generator {unit + 1}" for unit in lost.units]
        elements += [f"bus {grid.bus_id[bus]}" for bus in lost.buses]
        elements += [f"link {grid.link_name[link]}" for link in lost.links]
        return ", ".join(elements)


failures_of = lru_cache(4)(Failures)


def _with_common_causes(grid: Grid, listed: list[OutageMode], keys: Events) -> list[OutageMode]:
    """Add towers, bus faults and stuck breakers to the modes that the key `rates` lists.

    A bus with a row among the rates keeps that row, unless a project has made it a double bus.
    """
    doubled = {(bus,) for bus in grid.double_bus.tolist()}
    modes = [mode for mode in listed if mode.kind != BUS or mode.event.buses not in doubled]
    if keys.common_mode:
        modes = with_towers(grid, modes, keys.common_mode, keys.equipment)
    if keys.stations:
        by_bus = layouts(grid, keys.stations, keys.equipment)
        has_row = {mode.event.buses for mode in listed if mode.kind == BUS}
        modes += [mode for mode in bus_faults(grid, by_bus) if mode.event.buses not in has_row]
        per_end = keys.stuck_breaker
        stuck = list(stuck_breakers(grid, by_bus, per_end, keys.equipment)) if per_end else []
        if keys.switching_h is not None:
            # What the breaker took out is healthy. The faulted branch's own mode has its repair.
            stuck = [mode._replace(repair_h=keys.switching_h) for mode in stuck]
        modes += stuck
    return modes


def _hardened(grid: Grid, modes: list[OutageMode]) -> list[OutageMode]:
    """Scale the rates of hardened branches. Those of towers and storms are derived from these."""
    if not len(grid.rate_factor):
        return modes
    return [
        mode._replace(per_year=mode.per_year * float(grid.rate_factor[mode.event.branches[0]]))
        if len(mode.event.branches) == 1 and not mode.event.unbalances
        else mode
        for mode in modes
    ]


def _possible(grid: Grid, modes: list[OutageMode]) -> list[OutageMode]:
    return [mode for mode in modes if mode.per_year > 0 and _can_fail(grid, mode.event)]


def _can_fail(grid: Grid, event: Event) -> bool:
    running = any(grid.available_mw[unit] for unit in event.units)
    closed = any(grid.in_service[branch] for branch in event.branches)
    return bool(closed or running or event.buses or event.links)
