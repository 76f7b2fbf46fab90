"""Outage rates applied to a grid: what can fail, how often, and how much of the time it is out."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.network.events import Event, Listed, events_of
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray


class Failures:
    """Each entry is an element, or several that fail together. Entries fail independently."""

    def __init__(self, grid: Grid, rates: Iterable[str | Rate]) -> None:
        self._grid = grid
        listed = [rate for rate in rates if isinstance(rate, Rate)]
        events = events_of(grid, [(rate.elements, _name(rate)) for rate in listed])
        _check_distinct(listed, events)
        figures = [(rate.per_year, rate.repair_h) for rate in listed]
        entries = list(zip(events, figures, strict=True))
        if any(isinstance(rate, str) for rate in rates):
            replaced = {event._replace(name="") for event in events}
            own = [entry for entry in _own(grid) if entry[0]._replace(name="") not in replaced]
            entries = own + entries
        entries = [entry for entry in entries if entry[1][0] > 0 and _can_fail(grid, entry[0])]
        if not entries:
            raise InputError(
                f"by these rates nothing in service in {grid.name} ever fails; add some"
            )

        self.events = [event for event, _ in entries]
        per_year, repair_h = np.array([figures for _, figures in entries]).T
        self.unavailability = repair_h / (YEAR_H / per_year + repair_h)
        """U: the probability that it is out."""
        self.frequency = per_year * (1 - self.unavailability)
        """Failures a year: it cannot fail while it is out."""
        self.capacity_mw = np.array([grid.available_mw[list(e.units)].sum() for e in self.events])
        self.has_branches = np.array([bool(e.branches or e.links) for e in self.events])

    def unavailability_beside(self, entry: int) -> FloatArray:
        """The chance that each entry is out when this one fails."""
        chances: FloatArray = self.unavailability.copy()
        chances[entry] = 0.0
        return chances

    def event(self, entry: int, hour: int, out: tuple[int, ...]) -> Event:
        """This entry's failure, less the branches that the entries `out` have opened already."""
        event = self.events[entry]
        if out and event.branches:
            gone = self.together(out).branches
            event = event._replace(branches=tuple(b for b in event.branches if b not in gone))
        return event._replace(hour=hour, already_out=out)

    def together(self, entries: Iterable[int]) -> Event:
        """All that these entries take out."""
        events = [self.events[entry] for entry in entries]
        return Event(
            branches=tuple(sorted({branch for event in events for branch in event.branches})),
            units=tuple(unit for event in events for unit in event.units),
            buses=tuple(bus for event in events for bus in event.buses),
            links=tuple(link for event in events for link in event.links),
        )

    def spelt(self, entries: Iterable[int]) -> str:
        """The same as `--outage` takes it."""
        lost = self.together(entries)
        grid = self._grid
        elements = [str(branch + 1) for branch in lost.branches]
        elements += [f"generator {unit + 1}" for unit in lost.units]
        elements += [f"bus {grid.bus_id[bus]}" for bus in lost.buses]
        elements += [f"link {grid.link_name[link]}" for link in lost.links]
        return ", ".join(elements)


failures_of = lru_cache(2)(Failures)


def _name(rate: Rate) -> str:
    """Several elements need one, since some of them may be out already when they fail."""
    if rate.name or len(rate.elements) == 1:
        return rate.name
    return " + ".join(f"branch {name}" if name.isdecimal() else name for name in rate.elements)


def _own(grid: Grid) -> Iterator[tuple[Event, tuple[float, float]]]:
    if not grid.has_rates:
        raise InputError(f"{grid.name} has no outage rates of its own; give rates=FILE.csv")
    for branch, per_year in enumerate(grid.branch_per_year):
        repair_h = grid.branch_repair_h[branch] if len(grid.branch_repair_h) else 0.0
        yield Event((branch,)), (per_year, repair_h)
    for unit, per_year in enumerate(grid.unit_per_year):
        repair_h = grid.unit_repair_h[unit] if len(grid.unit_repair_h) else 0.0
        yield Event(units=(unit,), name=f"generator {unit + 1}"), (per_year, repair_h)


def _can_fail(grid: Grid, event: Event) -> bool:
    running = grid.available_mw[list(event.units)].any()
    return bool(
        grid.in_service[list(event.branches)].any() or running or event.buses or event.links
    )


def _check_distinct(rates: list[Rate], events: list[Event]) -> None:
    """Two named causes may take out the same elements. Otherwise a repeat is a slip."""
    seen: dict[Event, Rate] = {}
    for rate, event in zip(rates, events, strict=True):
        lost = event._replace(name=rate.name)
        if (event.branches or event.unbalances) and seen.setdefault(lost, rate) is not rate:
            first = rate.elements[0]
            place = (isinstance(first, Listed) and first.place) or "rates"
            raise InputError(f"{place}: {first} has a rate already; keep one, or add them up")
