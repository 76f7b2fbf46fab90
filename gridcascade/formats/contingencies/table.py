"""Contingencies in a CSV file or a workbook: by their elements' names, or by their end buses."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError, note
from gridcascade.formats.contingencies.elements import Contingency, equally_likely, split_elements
from gridcascade.formats.contingencies.rate_columns import with_units_in_headings
from gridcascade.formats.tables.branch_values import PROBABILITY_COLUMNS
from gridcascade.formats.tables.sheet import Sheet, key, read_sheet
from gridcascade.network.events import Listed

_ELEMENTS = re.compile(
    r"(branch|line|outage|element|generator|genuid|gen|unit|bus|link)(e?s)?(\d*|[a-f])"
)
_PREFIX = {
    "generator": "generator ",
    "gen": "generator ",
    "genuid": "generator ",
    "unit": "generator ",
    "bus": "bus ",
    "link": "link ",
}
_END = re.compile(
    r"(?:(?P<first>from|to)(?:bus|node)?|bus(?P<last>from|to)|(?P<letter>[ft])bus)"
    r"(?:number|num|no|id)?(?P<name>name)?(?P<group>\d*)"
)
_CIRCUIT = re.compile(r"(?:circuit|ckt|ck|cct)(?:id|number|no)?(\d*)")
_NAME_COLUMNS = ("name", "contingency", "contingency name", "label")
_THIRD_BUS = ("lastbus", "lastbusnumber", "thirdbus", "tertiarybus")


class _Ends(NamedTuple):
    """The columns that name one branch."""

    start: int
    end: int
    third: int | None
    circuit: int | None
    other_name: int | None
    """A column `branch`. It may be a mere serial number, so it only tells parallel ones apart."""


class Rows(NamedTuple):
    """A table whose rows name things that fail."""

    sheet: Sheet
    elements: list[tuple[Listed, ...]]
    names: list[str]
    used: set[int | None]
    """The columns that told these."""

    def note_unused(self, *further: int | None) -> None:
        self.sheet.note_unused(self.used.union(further))


def rows_of(sheet: Sheet, *, placed_units: bool = False) -> Rows:
    """With `placed_units`, a column `bus` beside the units only says where each stands."""
    name_column = sheet.find(*_NAME_COLUMNS)
    ends = _end_columns(sheet, has_name=name_column is not None)
    by_ends = {column for columns in ends for column in columns}
    if name_column is None:
        # Beside its buses, a column `outage` or `id` is a serial number.
        name_column = sheet.find("outage", "id", "uid") if ends else sheet.find("id")
    if name_column in by_ends:
        name_column = None
    prefixes = _element_columns(sheet, with_branches=not ends)

    elements: list[list[str]] = [[] for _ in sheet.rows]
    for columns in ends:
        for listed, name in zip(elements, _branch_names(sheet, columns), strict=True):
            listed += split_elements(name)
    cells = {column: sheet.labels(column) for column in prefixes}
    if placed_units:
        cells = _with_units_placed(sheet, cells, prefixes)
    for column, prefix in prefixes.items():
        for listed, cell in zip(elements, cells[column], strict=True):
            listed += [prefix + element for element in split_elements(cell)]
    bus = _called_bus(sheet, prefixes)
    if bus is not None and any(len(listed) > 1 for listed in compress(elements, cells[bus])):
        note(
            f"{sheet.source}: each bus under {sheet.headings[bus]!r} is lost whole, with all at "
            "it; if that column only says where, delete it"
        )
    names = [""] * len(elements) if name_column is None else sheet.texts(name_column)
    _note_near_names(sheet, names)
    placed = []
    for index, (listed, name) in enumerate(zip(elements, names, strict=True)):
        place = f"{sheet.source}, row {sheet.rows[index]}"
        if not listed:
            units = ", and put any units that it gives in the headings" if index == 0 else ""
            raise InputError(f"{place}: nothing fails; fill or delete it{units}")
        if key(name) in ("total", "totals", "sum"):
            raise sheet.error(index, name_column or 0, "looks like a sum; delete or rename the row")
        placed.append(tuple(Listed.at(place, element) for element in listed))
    return Rows(sheet, placed, names, {*by_ends, *prefixes, name_column})


def branches_by_ends(sheet: Sheet) -> list[str]:
    """By row, from columns such as `from bus`, `to bus` and `circuit`; empty without those."""
    ends = _end_columns(sheet, has_name=False)
    return list(_branch_names(sheet, ends[0])) if ends else []


def _note_near_names(sheet: Sheet, names: list[str]) -> None:
    """A slip of case or spacing would part the circuits of a tower."""
    first: dict[str, str] = {}
    for row, name in zip(sheet.rows, names, strict=True):
        earlier = first.setdefault("".join(name.casefold().split()), name)
        if earlier != name:
            note(
                f"{sheet.source}, row {row}: {name!r} and {earlier!r} are separate events; if they "
                "fail together, spell them alike"
            )
            return


def _called_bus(sheet: Sheet, columns: Iterable[int]) -> int | None:
    """Unlike `buses`, this heading need not mean that the bus is lost."""
    return next((column for column in columns if key(sheet.headings[column]) == "bus"), None)


def _with_units_placed(
    sheet: Sheet, cells: dict[int, list[str]], prefixes: dict[int, str]
) -> dict[int, list[str]]:
    """In a list of units, `4` and `G1` become `G1 at bus 4`. A bus without a unit is still lost."""
    bus = _called_bus(sheet, prefixes)
    if bus is None:
        return cells
    if len(prefixes) == 1 and (label := sheet.find("id", "unit id", "gen id")) is not None:
        raise InputError(
            f"{sheet.source}: the column {sheet.headings[label]!r} could name a unit at each bus, "
            "or label the row; call it generator or name"
        )
    unit = next((column for column in prefixes if prefixes[column] == "generator "), None)
    if unit is None or not all(compress(cells[bus], cells[unit])):
        return cells
    pairs = list(zip(cells[unit], cells[bus], strict=True))
    if any(cells[unit]):
        note(
            f"{sheet.source}: {sheet.headings[bus]!r} is taken as where each unit stands; if the "
            "bus fails too, call the column buses"
        )
    return cells | {
        unit: [
            ",".join(f"{name} at bus {at}" for name in split_elements(names)) for names, at in pairs
        ],
        bus: ["" if names else at for names, at in pairs],
    }


def contingencies_of(rows: Rows) -> tuple[Contingency, ...]:
    """One to a row; rows that share a name are one. Without probabilities, all are alike."""
    sheet = rows.sheet
    p_column = sheet.find(*PROBABILITY_COLUMNS)
    rows.note_unused(p_column)
    chances = [math.nan] * len(rows.names) if p_column is None else sheet.numbers(p_column, 0, 1)
    merged: dict[object, Contingency] = {}
    for index, (listed, name) in enumerate(zip(rows.elements, rows.names, strict=True)):
        earlier = merged.get(name or index, Contingency((), float(chances[index]), name))
        if p_column is not None and earlier.probability != chances[index]:
            raise sheet.error(index, p_column, f"differs from an earlier row of {name!r}; use one")
        together = tuple(dict.fromkeys([*earlier.elements, *listed]))
        merged[name or index] = earlier._replace(elements=together)
    return equally_likely(merged.values()) if p_column is None else tuple(merged.values())


def names_elements(sheet: Sheet) -> list[bool]:
    """Whether each row does."""
    keys = map(key, sheet.headings)
    columns = [
        at for at, name in enumerate(keys) if _ELEMENTS.fullmatch(name) or _END.fullmatch(name)
    ]
    return list(map(any, zip([""] * len(sheet.rows), *map(sheet.texts, columns), strict=True)))


def read_table(path: Path, title: str = "") -> Sheet:
    def is_header(keys: Sequence[str]) -> bool:
        has_ends = sum(bool(_END.fullmatch(name)) for name in keys) > 1
        has_elements = any(map(_ELEMENTS.fullmatch, keys)) or "kind" in keys
        return "".join(keys) != title and (has_ends or has_elements)

    wanted = "a column called branches, generators, buses or element, or from bus and to bus"
    sheet = read_sheet(path, is_header, wanted)
    first_row = map(key, re.split(r"[,;\t|]", sheet.texts(0)[0]))
    if not title and len(sheet.headings) == 1 and any(map(_is_bare_heading, first_row)):
        return read_table(path, key(sheet.headings[0]))  # A title such as "Outages".
    return with_units_in_headings(sheet)


def _is_bare_heading(name: str) -> bool:
    """Unlike `line 5`, it cannot be an element."""
    return bool(_ELEMENTS.fullmatch(name) or _END.fullmatch(name)) and not name[-1].isdecimal()


def _end_columns(sheet: Sheet, *, has_name: bool) -> list[_Ends]:
    """One for each set such as `from bus 2`, `to bus 2`, `circuit 2`. Numbers go before names."""
    sides: dict[str, dict[str, int]] = {}
    circuits: dict[str, int] = {}
    for column, heading in enumerate(sheet.headings):
        if match := _END.fullmatch(key(heading)):
            side = (match["first"] or match["last"] or match["letter"])[0]
            found = sides.setdefault(match["group"], {})
            if side not in found or not match["name"]:
                found[side] = column
        elif match := _CIRCUIT.fullmatch(key(heading)):
            circuits[match[1]] = column
    for found in sides.values():
        if len(found) == 1:
            raise InputError(
                f"{sheet.source}: the column {sheet.headings[min(found.values())]!r} lacks the "
                "branch's other end; add it, or rename the column"
            )
    if sides and not circuits:
        called_id = _circuit_called_id(sheet, has_name=has_name)
        circuits = {} if called_id is None else {"": called_id}
    third = sheet.find(*_THIRD_BUS)
    branch = sheet.find("branch", "branches", "line", "lines", "element")
    return [
        _Ends(
            found["f"],
            found["t"],
            None if group else third,
            circuits.get(group),
            None if group else branch,
        )
        for group, found in sides.items()
    ]


def _circuit_called_id(sheet: Sheet, *, has_name: bool) -> int | None:
    """PSS/E calls the circuit Id. Ids that never repeat are taken as serial numbers."""
    column = sheet.find("id")
    if column is None or len(set(sheet.labels(column))) == len(sheet.rows):
        return None
    if not has_name:
        raise InputError(
            f"{sheet.source}: the column {sheet.headings[column]!r} could be the circuit, or name "
            "the contingency; call it circuit or name"
        )
    return column


def _branch_names(sheet: Sheet, columns: _Ends) -> list[str]:
    """By row; empty where the row names none."""
    blank = [""] * len(sheet.rows)
    cells = [blank if column is None else sheet.labels(column) for column in columns]
    names = []
    for index, (start, end, third, circuit, other_name) in enumerate(zip(*cells, strict=True)):
        if bool(start) != bool(end) or (circuit and not start):
            column = columns.end if start else columns.start
            raise sheet.error(index, column, "leaves a branch without an end; fill it in")
        buses = f"{start}-{end}-{third}" if third not in ("", "0") else f"{start} to {end}"
        circuit = circuit.strip("'\" ")
        if not start:
            names.append(other_name)
        elif circuit:
            names.append(f"{buses} ckt {circuit}")
        elif other_name and " to " in buses:
            names.append(f"{buses} as {other_name}")
        else:
            names.append(buses)
    return names


def _element_columns(sheet: Sheet, *, with_branches: bool) -> dict[int, str]:
    """The word that goes before the entries of each."""
    prefixes = {}
    branch_headings = {}
    for column, heading in enumerate(sheet.headings):
        match = _ELEMENTS.fullmatch(key(heading))
        if not match:
            continue
        kind, _, suffix = match.groups()
        if kind == "bus" and suffix:
            raise InputError(
                f"{sheet.source}: the column {heading!r} could be a branch's end or a lost bus; "
                "call a branch's ends `from bus` and `to bus`, and lost buses `buses`"
            )
        if kind in _PREFIX:
            prefixes[column] = _PREFIX[kind]
        elif with_branches:
            prefixes[column] = ""
            branch_headings[kind] = heading
    if len(branch_headings) > 1:
        raise InputError(
            f"{sheet.source}: the columns {' and '.join(map(repr, branch_headings.values()))} "
            "could both list branches; call them branch1 and branch2, or call the one that "
            "labels rows name"
        )
    return prefixes
