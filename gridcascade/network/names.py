"""The parts of a grid, by the numbers and names under which users know them."""

import re
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.support.arrays import FloatArray, IntArray, TextArray

_BY_ENDS = re.compile(
    r"(?P<buses>\d+(?: ?- ?\d+){1,2})(?:#(?P<repeat>\d+))?"
    r"(?: (?:ckt|circuit) (?P<circuit>\S+))?(?: winding (?P<winding>\d)| at (?P<at>\d+))?"
)
_SEPARATORS = re.compile("[,;+|]")
_BETWEEN = re.compile(
    r"(?P<start>.+?) to (?P<end>.+?)(?: (?:ckt|circuit) (?P<circuit>\S+)| as (?P<other_name>.+))?"
)


class Named(Hashable, Protocol):
    """As much of a `Grid` as naming its parts needs. `Grid` stands on this module."""

    @property
    def name(self) -> str: ...
    @property
    def bus_id(self) -> IntArray: ...
    @property
    def bus_name(self) -> TextArray: ...
    @property
    def branch_name(self) -> TextArray: ...
    @property
    def branch_alias(self) -> TextArray: ...
    @property
    def from_bus(self) -> IntArray: ...
    @property
    def to_bus(self) -> IntArray: ...
    @property
    def unit_bus(self) -> IntArray: ...
    @property
    def unit_id(self) -> TextArray: ...
    @property
    def unit_name(self) -> TextArray: ...
    @property
    def unit_alias(self) -> TextArray: ...
    @property
    def link_name(self) -> TextArray: ...
    @property
    def added_branches(self) -> FloatArray: ...
    @property
    def n_branches(self) -> int: ...
    @property
    def n_units(self) -> int: ...


class _Circuit(NamedTuple):
    branch: int
    label: str
    """The source's own, or else its place among the parallel ones, from 1."""
    at_bus: int | None = None
    """For a winding of a three-winding transformer."""


def _plain(text: str) -> str:
    """As names are compared: without case, spacing, or the quotes that keep one whole."""
    text = " ".join(text.casefold().split())
    return text[1:-1].strip() if len(text) > 2 and text[0] == text[-1] == '"' else text


def _indices(names: TextArray) -> dict[str, list[int]]:
    indices = defaultdict(list)
    for index, name in enumerate(names.tolist()):
        indices[_plain(name)].append(index)
    return dict(indices)


@lru_cache(2)
def names_of(grid: Named) -> "Names":
    return Names(grid)


class Names:
    """Each method gives array indices, or an error that says how to name the thing."""

    def __init__(self, grid: Named) -> None:
        self._grid = grid

    def branch(self, text: str) -> int:
        first, *others = self.branches(text)
        if others:
            raise InputError(f"{text!r} has three windings; name one, as {self._described(first)}")
        return first

    def branches(self, text: str) -> list[int]:
        """One branch, or the windings of one transformer. A name works from either end."""
        grid = self._grid
        name = _plain(text)
        if name.isdecimal() and len(name) < 19 and 1 <= int(name) <= grid.n_branches:
            return [int(name) - 1]
        found = [_Circuit(branch, str(branch)) for branch in self._by_name.get(name, ())]
        found = found or self._by_ends(name)
        if len({circuit.label for circuit in found}) == 1:
            return [circuit.branch for circuit in found]
        if found:
            options = " or ".join(self._described(circuit.branch) for circuit in found)
            raise InputError(f"{grid.name}: several branches are called {text!r}; use {options}")
        raise InputError(
            f"{grid.name} has no branch {text!r}; use a number from 1 to {grid.n_branches}, "
            "or a name as `gridcascade flow` lists it, with commas between several"
        )

    def cut_name(self, pieces: list[str]) -> tuple[str, int]:
        """The longest name that the first pieces were cut from, and how many those are."""
        for count in range(len(pieces) if self._by_pieces else 0, 0, -1):
            name = self._by_pieces.get(tuple(map(_plain, pieces[:count])))
            if name and not all(piece.isdecimal() for piece in pieces[:count]):
                return name, count
        return pieces[0], 1

    @cached_property
    def _by_pieces(self) -> dict[tuple[str, ...], str]:
        grid = self._grid
        names = np.concatenate([grid.bus_name, grid.branch_name, grid.unit_name, grid.link_name])
        cut = {name: _SEPARATORS.split(name) for name in names.tolist() if _SEPARATORS.search(name)}
        found = {tuple(filter(None, map(_plain, pieces))): name for name, pieces in cut.items()}
        whole = {(_plain(name),) for name in names.tolist()} if found else set()
        return {pieces: name for pieces, name in found.items() if pieces not in whole}

    def is_branch_name(self, text: str) -> bool:
        return _plain(text) in self._by_name

    def _described(self, branch: int) -> str:
        return f"{branch + 1} ({self._grid.branch_name[branch]})"

    def _by_ends(self, name: str) -> list[_Circuit]:
        if match := _BY_ENDS.fullmatch(name):
            buses = [int(bus) for bus in match["buses"].split("-")]
            if not match["circuit"] and len(buses) == 2:
                repeat = f"#{match['repeat']}" if match["repeat"] else ""
                for start, end in (buses, buses[::-1]):
                    if named := self._by_name.get(f"{start}-{end}{repeat}"):
                        return [_Circuit(branch, str(branch)) for branch in named]
            found = self._circuits(buses, match["circuit"] or match["repeat"])
            if match["winding"]:
                place = int(match["winding"])
                return [c for c in found if [c.at_bus] == buses[place - 1 : place]]
            return [c for c in found if not match["at"] or c.at_bus == int(match["at"])]
        if match := _BETWEEN.fullmatch(name):
            ends = [self._bus_number(match[end]) for end in ("start", "end")]
            found = self._circuits(ends, match["circuit"])
            if len(found) > 1 and match["other_name"]:  # It says which of several circuits.
                with suppress(InputError):
                    meant = self.branch(match["other_name"])
                    return [circuit for circuit in found if circuit.branch == meant] or found
            return found
        return []

    def _bus_number(self, text: str) -> int:
        return int(text) if text.isdecimal() else int(self._grid.bus_id[self.bus(text)])

    def _circuits(self, buses: list[int], label: str | None) -> list[_Circuit]:
        between = self._parallel.get(tuple(sorted(buses)), [])
        return [circuit for circuit in between if label in (None, circuit.label)]

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        return _indices(self._grid.branch_alias) | _indices(self._grid.branch_name)

    @cached_property
    def _parallel(self) -> dict[tuple[int, ...], list[_Circuit]]:
        """By the sorted numbers of their buses. A name such as `4-5 ckt A` says what these are."""
        grid = self._grid
        ends = np.column_stack([grid.bus_id[grid.from_bus], grid.bus_id[grid.to_bus]]).tolist()
        parallel: dict[tuple[int, ...], list[_Circuit]] = defaultdict(list)
        old = grid.n_branches - len(grid.added_branches)  # A project makes no name ambiguous.
        for branch, name in enumerate(grid.branch_name[:old].tolist()):
            match = _BY_ENDS.fullmatch(_plain(name))
            if match and match["circuit"]:
                buses = [int(bus) for bus in match["buses"].split("-")]
                at_bus = buses[int(match["winding"]) - 1] if match["winding"] else None
                parallel[tuple(sorted(buses))].append(_Circuit(branch, match["circuit"], at_bus))
            else:
                earlier = parallel[tuple(sorted(ends[branch]))]
                earlier.append(_Circuit(branch, str(len(earlier) + 1)))
        return dict(parallel)

    def bus(self, text: str) -> int:
        """By its number or its name."""
        grid = self._grid
        name = _plain(text)
        name = name if name in self._buses_by_name else name.strip("'\"")
        if name.isdecimal() and len(name) < 19:
            found = np.flatnonzero(grid.bus_id == int(name)).tolist()
        else:
            found = self._buses_by_name.get(name, [])
        if len(found) == 1:
            return int(found[0])
        if found:
            numbers = " or ".join(f"bus {number}" for number in grid.bus_id[found[:6]])
            raise InputError(f"{grid.name}: several buses are called {text!r}; use {numbers}")
        raise InputError(f"{grid.name} has no bus {text}; use one of its bus numbers or names")

    @cached_property
    def _buses_by_name(self) -> dict[str, list[int]]:
        return _indices(self._grid.bus_name)

    def unit(self, text: str) -> int:
        """By its row, from 1; by its name; or as `A at bus 12`, by its identifier there.

        After the identifiers, `at bus` also takes the row or the name of a unit that stands there.
        """
        grid = self._grid
        label, at, bus = _plain(text).partition(" at bus ")
        if not at:
            if label.isdecimal() and len(label) < 19 and 1 <= int(label) <= grid.n_units:
                return int(label) - 1
            named = self._units_by_name.get(label, [])
            if len(named) == 1:
                return named[0]
            if named:
                rows = " or ".join(f"generator {unit + 1}" for unit in named[:6])
                raise InputError(f"{grid.name}: several units are called {text!r}; use {rows}")
            raise InputError(
                f"{grid.name} has no generator {text}; use a row from 1 to {grid.n_units}"
            )
        units = np.flatnonzero(grid.unit_bus == self.bus(bus)).tolist()
        if len(grid.unit_id) == grid.n_units:
            labels = [_plain(grid.unit_id[unit]) for unit in units]
        else:  # Without identifiers, the units at a bus count from 1.
            labels = [str(place + 1) for place in range(len(units))]
        by_row = [unit for unit in units if label == str(unit + 1)]
        others = by_row or [unit for unit in units if unit in self._units_by_name.get(label, ())]
        if label not in labels and len(others) == 1:
            return int(others[0])
        if labels.count(label) != 1:
            there = f"its units are {', '.join(labels)}" if units else "it has none"
            raise InputError(f"{grid.name} has no one generator {label} at bus {bus}; {there}")
        unit = int(units[labels.index(label)])
        if by_row and by_row != [unit]:
            note(f"generator {text} is taken as row {unit + 1}, and not as row {label}")
        return unit

    def is_unit_name(self, text: str) -> bool:
        """A number alone is always a branch."""
        return not text.strip().isdecimal() and _plain(text) in self._units_by_name

    @cached_property
    def _units_by_name(self) -> dict[str, list[int]]:
        return _indices(self._grid.unit_alias) | _indices(self._grid.unit_name)

    def links(self, text: str) -> list[int]:
        """One link, or all between the converters of one multi-terminal line."""
        names = [_plain(name) for name in self._grid.link_name.tolist()]
        found = [index for index, name in enumerate(names) if name == _plain(text)]
        if not found:
            there = f"choose from: {', '.join(dict.fromkeys(names))}" if names else "it has none"
            raise InputError(f"{self._grid.name} has no working DC link {text!r}; {there}")
        return found
