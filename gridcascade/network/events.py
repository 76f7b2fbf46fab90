"""An initiating event, and how one is found from the names of what fails."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of

_KIND = re.compile(r"(gen|generator|unit|bus|link)(?:[\s:]+|(?=\d+$))(.+)", re.IGNORECASE)
_NUMBER_AS_NAME = re.compile(r"(?i)(?:(?:line|transformer|bus|gen|generator)[ _]?)?(\d{1,18})")
_MOST_PIECES = 40


class Event(NamedTuple):
    """What a cascade starts by losing, as array indices."""

    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()
    name: str = ""
    """For the log, where the branches alone do not tell."""
    links: tuple[int, ...] = ()
    hour: int = -1
    """The row of the profile at which it happens, if there is one."""
    already_out: tuple[int, ...] = ()
    """The entries of the rates that are under repair then."""

    @property
    def unbalances(self) -> bool:
        """Whether it takes away anything that gives or takes power."""
        return bool(self.units or self.buses or self.links)


class Listed(str):
    """One element's name, which remembers where a file gave it, for messages."""

    place: str
    table = 0
    """Which of a key's tables gave it, from 1."""

    @classmethod
    def at(cls, place: str, text: str) -> "Listed":
        element = cls(text)
        element.place = place
        return element


def event_of(grid: Grid, elements: Sequence[str]) -> Event:
    """From branch numbers or names, `generator 5`, `bus 12` and `link DC1`."""
    return events_of(grid, [(elements, "")])[0]


def events_of(grid: Grid, contingencies: Iterable[tuple[Sequence[str], str]]) -> list[Event]:
    """From the elements and the name of each, with one set of notes for them all."""
    events = []
    idle: set[int] = set()
    by_number: list[tuple[str, int]] = []
    for elements, name in contingencies:
        lost = _Lost(grid)
        for element in _rejoined(grid, elements):
            try:
                lost.add(element)
            except InputError as error:
                place = (isinstance(element, Listed) and element.place) or name
                raise InputError(f"{place}: {error}" if place else str(error)) from None
        events.append(lost.event(name))
        idle.update(branch for branch in lost.named_branches if not grid.in_service[branch])
        by_number += lost.by_number
    if by_number:
        _note_rival_numbers(grid, by_number)
    if idle:
        more = f" (so are {len(idle) - 1:,} more that are named)" if len(idle) > 1 else ""
        note(
            f"branch {min(idle) + 1} is out of service already, so its outage changes nothing{more}"
        )
    return events


def _note_rival_numbers(grid: Grid, by_number: list[tuple[str, int]]) -> None:
    """Warn once if the number by which an element was given is the source's name for another."""
    if len(grid.unit_alias) and not len(grid.branch_alias):
        if any(kind != "bus" for kind, _ in by_number):
            note(
                "branches and generators are numbered from 1, not by pandapower's index; "
                "for the line with index 5, write `line 5`"
            )
        return
    tables = {
        "branch": (range(1, grid.n_branches + 1), grid.branch_name, grid.branch_alias),
        "generator": (range(1, grid.n_units + 1), grid.unit_name, grid.unit_alias),
        "bus": (grid.bus_id.tolist(), grid.bus_name, grid.bus_name),
    }
    for kind in dict.fromkeys(kind for kind, _ in by_number):
        numbers, names, aliases = tables[kind]
        given = {numbers[row]: row for of_kind, row in by_number if of_kind == kind}
        for other, name in chain(enumerate(names.tolist()), enumerate(aliases.tolist())):
            match = _NUMBER_AS_NAME.fullmatch(name)
            if match and (row := given.get(int(match[1]), other)) != other:
                by_name = kind == "branch" and not name.isdecimal()
                remedy = name if by_name else f"{kind} {numbers[other]}".removeprefix("branch ")
                note(
                    f"{kind} {numbers[row]} is taken by its number, and is the one named "
                    f"{str(names[row])!r}; for the one named {name!r}, write `{remedy}`"
                )
                return


def bus_events(grid: Grid, buses: Iterable[int]) -> list[Event]:
    """Return the loss of each of these buses, which are given as array indices."""
    return [event_of_buses(grid, [bus]) for bus in buses]


def event_of_buses(grid: Grid, buses: Iterable[int], name: str = "") -> Event:
    """Return the loss of these buses all at once."""
    lost = _Lost(grid)
    for bus in buses:
        lost.add_bus(bus)
    return lost.event(name)


def _rejoined(grid: Grid, elements: Sequence[str]) -> Iterator[str]:
    """A list is split before its grid is known. This mends the names that were cut, as `P1+P2`."""
    start = 0
    while start < len(elements):
        first = elements[start]
        match = _KIND.fullmatch(first)
        prefix, head = (first[: match.start(2)], match[2]) if match else ("", first)
        name, count = names_of(grid).cut_name([head, *elements[start + 1 : start + _MOST_PIECES]])
        place = first.place if isinstance(first, Listed) else ""
        yield Listed.at(place, prefix + name) if name != head else first
        start += count


class _Lost:
    """One event's elements, as they are found."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.named_branches: list[int] = []
        self.by_number: list[tuple[str, int]] = []
        """The kind and the index of each element that was given by its number."""
        self._branches: list[int] = []
        self._units: list[int] = []
        self._buses: list[int] = []
        self._links: list[int] = []
        self._others: list[str] = []

    def add(self, element: str) -> None:
        names = names_of(self._grid)
        if names.is_unit_name(element) and not names.is_branch_name(element):
            element = f"generator {element}"
        match = _KIND.fullmatch(element.strip())
        if not match or names.is_branch_name(element):
            self.named_branches += names.branches(element)
            if element.strip().isdecimal() and int(element) <= self._grid.n_branches:
                self.by_number.append(("branch", self.named_branches[-1]))
            return
        kind, which = match[1].lower(), match[2]
        if kind == "bus":
            self.add_bus(names.bus(which))
            if which.isdecimal():
                self.by_number.append(("bus", self._buses[-1]))
        elif kind == "link":
            self._links += names.links(which)
            self._others.append(f"link {which}")
        else:
            self._units.append(names.unit(which))
            self._others.append(f"generator {self._units[-1] + 1}")
            if which.isdecimal() and int(which) <= self._grid.n_units:
                self.by_number.append(("generator", self._units[-1]))

    def add_bus(self, bus: int) -> None:
        """A lost bus takes its branches, links, units and demand with it."""
        grid = self._grid
        self._buses.append(bus)
        self._branches += np.flatnonzero((grid.from_bus == bus) | (grid.to_bus == bus)).tolist()
        self._links += np.flatnonzero(
            (grid.link_from_bus == bus) | (grid.link_to_bus == bus)
        ).tolist()
        self._units += np.flatnonzero(grid.unit_bus == bus).tolist()
        self._others.append(f"bus {grid.bus_id[bus]}")

    def event(self, name: str) -> Event:
        branches = {*self.named_branches, *self._branches}
        return Event(
            branches=tuple(sorted(branch for branch in branches if self._grid.in_service[branch])),
            units=tuple(self._units),
            buses=tuple(self._buses),
            links=tuple(self._links),
            name=name or ", ".join(self._others),
        )
