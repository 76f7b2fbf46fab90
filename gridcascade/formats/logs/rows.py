"""The cells of a log as labels, and the headings that stand among its rows."""

import re
import unicodedata

import numpy as np

from gridcascade.errors import note
from gridcascade.formats.tables.sheet import Sheet, cell_text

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
