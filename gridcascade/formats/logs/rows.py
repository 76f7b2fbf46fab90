"""Which rows of a log count: those that `--where` keeps, less the headings among them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.tables.sheet import Sheet, cell_text, key

Where = str | Sequence[str] | Mapping[str, Any]
_LIKE_DATA = re.compile(r"\d:\d\d|\d[-/.]\w+[-/.]\d|^[-+\d.,\s]+$")
_YEAR = re.compile(r"(19|20)\d\d")


def plain(cell: object) -> str:
    """For comparing labels: ` AUTO` is `auto`, and `230,0` is `230`."""
    text = " ".join(unicodedata.normalize("NFKC", cell_text(cell)).casefold().split())
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.isdecimal() and decimals in ("0", "00") else text


def without_headings(sheet: Sheet, needed: int) -> Sheet:
    """A heading, such as `January`, stands alone in the first column, and is no time or number.

    `needed` is the column of times or stages. With two columns, a row that has only the other is
    as likely to be an outage that lacks it, and stays.
    """
    if len(sheet.columns) < (2 if needed == 0 else 3):
        return sheet
    probe = sheet.columns[needed or 1]
    if isinstance(probe, np.ndarray):  # Numbers in every row.
        return sheet
    headings = {
        index
        for index, cell in enumerate(probe)
        if not cell_text(cell)
        and _is_heading([cell_text(column[index]) for column in sheet.columns])
    }
    if not headings or len(headings) == len(sheet.rows):
        return sheet
    example = cell_text(sheet.columns[0][min(headings)])[:40]
    note(f"{sheet.source}: {len(headings)} heading rows are skipped, such as {example!r}")
    return sheet.select([index for index in range(len(sheet.rows)) if index not in headings])


def _is_heading(cells: list[str]) -> bool:
    first, *rest = cells
    return bool(
        first and not any(rest) and (_YEAR.fullmatch(first) or not _LIKE_DATA.search(first))
    )


def filtered(sheet: Sheet, where: Where) -> Sheet:
    """`COLUMN=VALUE` keeps rows, and `COLUMN!=VALUE` leaves them out."""
    if isinstance(where, Mapping):
        where = [f"{name}={value}" for name, value in where.items()]
    values: dict[tuple[int, bool], set[str]] = defaultdict(set)
    for condition in [where] if isinstance(where, str) else where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(
                f'--where {condition} is not valid; write it as "COLUMN=VALUE" or "COLUMN!=VALUE"'
            )
        keeps = not name.rstrip().endswith("!")
        values[sheet.require(name), keeps].add(plain(value))
    for (column, keeps), named in values.items():
        sheet = _matching(sheet, column, named, keeps=keeps)
    return sheet


def _matching(sheet: Sheet, column: int, values: set[str], *, keeps: bool) -> Sheet:
    heading = sheet.headings[column]
    present = sorted(set(sheet.texts(column)))
    choices = f"choose from: {', '.join(present[:12])}"
    rows = [i for i, cell in enumerate(sheet.columns[column]) if (plain(cell) in values) == keeps]
    if not rows:
        sign = "=" if keeps else "!="
        raise InputError(f"{sheet.source}: no row has {heading}{sign}{min(values)}; {choices}")
    for value in sorted(values - set(map(plain, present))):
        note(f"{sheet.source}: no row has {heading}={value}; {choices}")
    for cell in present:
        if plain(cell) not in values and key(cell) in map(key, values):
            does, remedy = ("leaves out", "keep it") if keeps else ("keeps", "leave it out")
            note(f"{sheet.source}: --where {does} {cell!r}; to {remedy}, give that value too")
    return sheet.select(rows)
