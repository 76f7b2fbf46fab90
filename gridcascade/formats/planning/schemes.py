"""Tables of remedial action schemes: one to a row."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcascade.formats.planning.cells import Cells, read_with
from gridcascade.formats.tables.sheet import Sheet

_HEADINGS = {
    "name": ("scheme",),
    "if_out": ("out", "outage"),
    "if_overloaded": ("overloaded",),
    "trip": ("trips", "action"),
    "fails": ("p fail", "failure probability", "chance of failing", "fails percent"),
}


class SchemeRow(NamedTuple):
    name: str
    if_out: str
    if_overloaded: str
    trip: str
    """These three list elements, as `--outage` does."""
    fails: float = 0.0


def read_schemes(path: Path) -> list[SchemeRow]:
    return schemes_of(read_with(path, _HEADINGS, ["trip"]))


def schemes_of(sheet: Sheet) -> list[SchemeRow]:
    cells = Cells(sheet, _HEADINGS)
    cells.note_unused()
    texts = (cells.texts(name) for name in SchemeRow._fields[:-1])
    rows = list(map(SchemeRow, *texts, _chances(cells)))
    for index, row in enumerate(rows):
        if not row.trip:
            raise cells.error(index, "trip", "is needed; write generator 5, load 12 or a branch")
        if not (row.if_out or row.if_overloaded):
            raise cells.error(index, "if_out", "is needed, or if_overloaded; name some branches")
        if row.name and row.name in [earlier.name for earlier in rows[:index]]:
            raise cells.error(index, "name", "has a row already; list all that it trips in one")
    return rows


def _chances(cells: Cells) -> list[float]:
    sheet = cells.sheet
    column = sheet.find("fails", *_HEADINGS["fails"])
    scale = np.ones(len(sheet.rows))
    if column is not None and sheet.says_percent(column):
        scale[~sheet.shows_percent(column)] = 0.01
    chances = scale * [value or 0.0 for value in cells.numbers("fails")]
    if (chances > 1).any():
        raise cells.error(int(chances.argmax()), "fails", "is no probability; use 0 to 1, or %")
    return list(chances.tolist())
