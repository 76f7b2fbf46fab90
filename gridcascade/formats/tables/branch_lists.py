"""Lists that name parts of a grid: contingencies, and a value per branch."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError, note
from gridcascade.formats.tables.sheet import Sheet, cell_text, key, read_sheet

_ELEMENT_COLUMN = re.compile(r"(branch|line|outage|generator|gen|unit|bus)(e?s)?(\d*|[a-f])")
_PREFIX = {"generator": "generator ", "gen": "generator ", "unit": "generator ", "bus": "bus "}
_PROBABILITY = ("probability", "prob", "p")


class Contingency(NamedTuple):
    elements: tuple[str, ...]
    """Branch numbers or names, `generator 3` (its row, from 1), or `bus 12`."""
    probability: float = 1.0
    name: str = ""


def split_elements(value: str | int | Iterable[str | int]) -> tuple[str, ...]:
    """`7,8`, `7 8`, `7+8` or `line 5; bus 12` as a tuple, without repeats."""
    if isinstance(value, str | int) or not isinstance(value, Iterable):
        value = [value]
    elements: list[str] = []
    for piece in re.split(r"[,;+|\n]", ",".join(map(cell_text, value))):
        elements += piece.split() if re.fullmatch(r"[\d\s]*", piece) else [" ".join(piece.split())]
    return tuple(dict.fromkeys(elements))


def _contingency_sheet(path: Path, title: str = "") -> Sheet:
    sheet = read_sheet(
        path,
        lambda keys: "".join(keys) != title and any(map(_ELEMENT_COLUMN.fullmatch, keys)),
        "a column called branches, generators or buses",
    )
    first_row = map(key, re.split(r"[,;\t|]", sheet.texts(0)[0]))
    if not title and len(sheet.headings) == 1 and any(map(_is_bare_heading, first_row)):
        return _contingency_sheet(path, key(sheet.headings[0]))  # A title such as "Outages".
    matches = ((_ELEMENT_COLUMN.fullmatch(key(heading)), heading) for heading in sheet.headings)
    kinds = {match[1]: heading for match, heading in matches if match and match[1] not in _PREFIX}
    if len(kinds) > 1:
        raise InputError(
            f"{path.name}: the columns {' and '.join(map(repr, kinds.values()))} could both list "
            "branches; call them branch1 and branch2, or call the one that labels rows name"
        )
    return sheet


def _is_bare_heading(name: str) -> bool:
    """Unlike `line 5`, it cannot be an element."""
    return bool(_ELEMENT_COLUMN.fullmatch(name)) and not name[-1].isdecimal()


def read_contingencies(path: Path) -> tuple[Contingency, ...]:
    """One to a row; rows that share a name are one. Without probabilities, all are alike."""
    sheet = _contingency_sheet(path)
    elements: list[list[str]] = [[] for _ in sheet.rows]
    unused = []
    name_column = sheet.find("name", "contingency", "id")
    p_column = sheet.find(*_PROBABILITY)
    for column, heading in enumerate(sheet.headings):
        if match := _ELEMENT_COLUMN.fullmatch(key(heading)):
            if match[1] == "bus" and match[3]:
                raise InputError(
                    f"{path.name}: the column {heading!r} could be a branch's end or a lost bus; "
                    "name branches as 8-9 under `branches`, and lost buses under `buses`"
                )
            for index, cell in enumerate(sheet.labels(column)):
                prefix = _PREFIX.get(match[1], "")
                elements[index] += [prefix + element for element in split_elements(cell)]
        elif column not in (name_column, p_column):
            unused.append(heading)
    if unused:
        note(f"{path.name}: these columns are not used: {', '.join(unused)}")
    names = [""] * len(elements) if name_column is None else sheet.texts(name_column)
    chances = [math.nan] * len(elements) if p_column is None else sheet.numbers(p_column, 0, 1)

    merged: dict[object, Contingency] = {}
    for index, (listed, name, chance) in enumerate(zip(elements, names, chances, strict=True)):
        if not listed:
            raise InputError(
                f"{path.name}, row {sheet.rows[index]}: nothing fails; fill or delete it"
            )
        if key(name) in ("total", "totals", "sum"):
            raise sheet.error(index, name_column or 0, "looks like a sum; delete or rename the row")
        earlier = merged.get(name or index, Contingency((), float(chance), name))
        if p_column is not None and earlier.probability != chance:
            raise sheet.error(index, p_column, f"differs from an earlier row of {name!r}; use one")
        merged[name or index] = earlier._replace(
            elements=split_elements([*earlier.elements, *listed])
        )
    if p_column is None:
        return tuple(item._replace(probability=1 / len(merged)) for item in merged.values())
    return tuple(merged.values())


def read_branch_values(
    path: Path, names: tuple[str, ...] = (*_PROBABILITY, "p0"), high: float = math.inf
) -> dict[str, float]:
    """A `branch` column, and the column with one of these names or else the only other one."""
    sheet = read_sheet(
        path, lambda keys: "branch" in keys and len(keys) > 1, f"the columns branch and {names[0]}"
    )
    branch_column = sheet.require("branch")
    values = sheet.numbers(_value_column(sheet, names, branch_column), 0, high)
    by_branch: dict[str, float] = {}
    for index, branch in enumerate(sheet.labels(branch_column)):
        if not branch or branch in by_branch:
            raise sheet.error(index, branch_column, "is missing or repeated; give each branch once")
        by_branch[branch] = float(values[index])
    return by_branch


def _value_column(sheet: Sheet, names: tuple[str, ...], branch_column: int) -> int:
    if (column := sheet.find(*names)) is not None:
        return column
    return 1 - branch_column if len(sheet.headings) == 2 else sheet.require(names[0])
