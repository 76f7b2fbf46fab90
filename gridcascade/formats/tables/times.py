"""A column of dates and times, in whichever spelling, as seconds."""

import re
import warnings
from datetime import UTC, date, datetime, timedelta
from typing import cast

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.tables.sheet import Sheet, cell_text
from gridcascade.support.arrays import FloatArray

ORDERS = ("day-first", "month-first", "year-first")
_NUMERIC_DATE = re.compile(r"(?<![\d:/.-])(\d{1,2})([/. -])\s?(\d{1,2})\2\s?(\d{4}|\d{2})(?![\d:])")
_DOTTED_CLOCK = re.compile(r"(?<=[\sT])(\d{1,2})[.h](\d\d)(?:\.(\d\d))?(?=$|\s|Z|[+-])")
_NAMED_MONTH = re.compile(r"(?<![\d:])(\d\d?)([-/. ]?)([A-Za-z]{3,9})\2(\d\d)(?![\d:]|[.h]\d)")
_CLOCK_AFTER_DATE = re.compile(
    r"^(\d+[-/.]\w+[-/.]\d+|\d{6,8})[\sT_]+(\d\d?)[-.](\d\d)(?:[-.](\d\d(?:\.\d+)?))?(?=$|[\sZ+])"
)
_PACKED_DATE = re.compile(r"^(\d\d)(\d\d)((?:19|20)?\d\d)[\sT_]+(?=\d)")
_PACKED_TIME = re.compile(r"(\d\d)([0-3]\d)([0-3]\d)([01]\d|2[0-3])([0-5]\d)")
_DATE_ALONE = re.compile(r"\w+([-/. ])\w+\1\d+")
_SPREADSHEET_DAYS = re.compile(r"\d{5}([.,]\d+)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_EPOCH = datetime(1970, 1, 1)
_FIRST_SPREADSHEET_DAY = 10_000
_SECONDS_PER = {
    **dict.fromkeys(("ms", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_ZONES = {"UTC": 0, "GMT": 0, "Z": 0, "CET": 1, "CEST": 2, "BST": 1} | {
    f"{zone}{kind}T": summer - hours
    for zone, hours in zip("ECMP", range(5, 9), strict=True)
    for kind, summer in (("S", 0), ("D", 1))
}
"""Hours east of Greenwich."""


def read_times(sheet: Sheet, column: int, date_order: str | None) -> FloatArray:
    if date_order not in (None, *ORDERS):
        raise InputError(f"--date-order is {date_order!r}; use {', '.join(ORDERS)}")
    if (seconds_per_unit := _clock_unit(sheet, column)) is not None:
        return sheet.numbers(column) * seconds_per_unit
    spelt = {cell: _with_marks(cell, date_order) for cell in set(sheet.columns[column])}
    cells = [spelt.get(cell, cell) for cell in sheet.columns[column]]
    order = date_order or _order_shown(sheet, column, cells)
    moments: dict[object, datetime] = {}
    for index, cell in enumerate(cells):
        try:
            if cell not in moments:
                moments[cell] = _moment(cell, order)
                moments[cell].utcoffset()  # dateutil accepts offsets of a day and more.
        except (ValueError, OverflowError, Warning):
            raise sheet.error(
                index,
                column,
                "is not a date and time; write it as 2021-01-31 14:05, join two "
                "columns with --time-column Date+Time, check --date-order, or leave the row "
                "out with --where",
            ) from None
        if (moments[cell].tzinfo is None) != (moments[cells[0]].tzinfo is None):
            raise sheet.error(
                index, column, "is unlike the first row; give all a time zone, or none"
            )
    if len(moments) > 1 and not any(m.hour or m.minute or m.second for m in moments.values()):
        raise sheet.error(
            0,
            column,
            "has no time of day, nor has any other row; add one, as --time-column Date+Time",
        )
    if bare := [cell for cell in moments if _DATE_ALONE.fullmatch(cell_text(cell))]:
        problem = "has no time of day, so it and any like it count as midnight"
        note(str(sheet.error(cells.index(bare[0]), column, problem)))
    seconds = {
        cell: moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        for cell, moment in moments.items()
    }
    return np.array([seconds[cell] for cell in cells])


def spreadsheet_time(text: str) -> datetime | None:
    """If the text is a spreadsheet's count of days."""
    if not _SPREADSHEET_DAYS.fullmatch(text):
        return None
    seconds = round(float(text.replace(",", ".")) * 86400)
    return _SPREADSHEET_EPOCH + timedelta(seconds=seconds)


def _clock_unit(sheet: Sheet, column: int) -> float | None:
    """In seconds, if the column is a simulator's clock: plain numbers, and no dates in disguise."""
    values = [sheet.number(cell) for cell in set(sheet.columns[column])]
    if not np.isfinite(values).any():
        return None
    heading = sheet.headings[column]
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    if words and words[-1] in _SECONDS_PER and np.isfinite(values).mean() >= 0.5:
        return _SECONDS_PER[words[-1]]
    if np.isfinite(values).all() and min(values) < _FIRST_SPREADSHEET_DAY:
        note(
            f"{sheet.source}: {heading!r} is taken as seconds; if it is not, end its name in _min "
            "or _h"
        )
        return 1.0
    return None


def _with_marks(cell: object, date_order: str | None) -> object:
    """Spellings that a general parser would misread, with the usual marks between their fields."""
    if date_order and (packed := _PACKED_TIME.fullmatch(cell_text(cell))):
        return packed.expand(r"\1/\2/\3 \4:\5")
    if not isinstance(cell, str):
        return cell
    text = _CLOCK_AFTER_DATE.sub(lambda m: f"{m[1]} {m[2]}:{m[3]}:{m[4] or '00'}", cell.strip())
    return _PACKED_DATE.sub(r"\1/\2/\3 ", text)


def _order_shown(sheet: Sheet, column: int, cells: list[object]) -> str:
    """Any number above 12 settles it for the whole column."""
    if all(_PACKED_TIME.fullmatch(cell_text(cell)) for cell in cells) and len(set(cells)) >= 5:
        problem = "looks like packed digits; pass --date-order, or end Unix seconds with .001"
        raise sheet.error(0, column, problem)
    shown: dict[bool, int] = {}
    unsettled = None
    short = set[tuple[str, str]]()
    for index, cell in enumerate(cells):
        if isinstance(cell, str) and (match := _NAMED_MONTH.search(cell)):
            short.add((match[1], match[4]))
        elif isinstance(cell, str) and (match := _NUMERIC_DATE.search(cell)):
            first = int(match[1])
            second = int(match[3])
            short |= {(match[1], match[4])} if len(match[4]) == 2 else set()
            if (first > 12) != (second > 12):
                shown.setdefault(first > 12, index)
            elif first != second and unsettled is None:
                unsettled = index
    remedy = "pass --date-order day-first or --date-order month-first"
    if len(shown) == 2:
        earlier, later = sorted(shown.values())
        problem = f"has day and month the other way round from row {sheet.rows[earlier]}"
        raise sheet.error(later, column, f"{problem}; correct it, or {remedy}")
    if not shown and unsettled is not None:
        raise sheet.error(unsettled, column, f"does not tell day from month; {remedy}")
    # In 21-01-30 the year may come first; then it is the first field that changes least.
    if False not in shown and len({first for first, _ in short}) < len({last for _, last in short}):
        problem = "does not tell day from year; pass --date-order day-first or year-first"
        raise sheet.error(shown.get(True, 0), column, problem)
    return "day-first" if True in shown else "month-first"


def _moment(cell: object, order: str) -> datetime:
    from dateutil import parser

    text = cell_text(cell)
    if not text:
        raise ValueError(cell)
    if isinstance(cell, date | np.datetime64):
        return datetime.fromisoformat(text)
    if moment := spreadsheet_time(text):
        return moment
    if re.fullmatch(r"\d{9,10}(\.\d+)?", text):
        return _EPOCH + timedelta(seconds=float(text))
    if order == "year-first":
        text = _NAMED_MONTH.sub(r"\4-\3-\1", text)
    if match := _NUMERIC_DATE.search(text):
        places = {"day-first": (4, 3, 1), "month-first": (4, 1, 3), "year-first": (1, 3, 4)}[order]
        year, month, day = (int(match[place]) for place in places)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        clock = (text[: match.start()] + text[match.end() :]).strip(" ,")
        text = f"{date(year, month, day)} {clock}".strip()
    text = _DOTTED_CLOCK.sub(lambda clock: f"{clock[1]:0>2}:{clock[2]}:{clock[3] or '00'}", text)
    # dateutil would give UTC+1 the POSIX meaning, an hour west.
    text = re.sub(r"\s*(?:UTC|GMT)\s*([+-])(\d\d?)(?::?(\d\d))?", _offset, text)
    if midnight := re.search(r"(?<=[\sT])24:00(:00)?(?![:\d])", text):
        return _moment(text.replace(midnight[0], "00:00"), order) + timedelta(days=1)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        zones = {name: hours * 3600 for name, hours in _ZONES.items()}
        with warnings.catch_warnings(action="error"):
            # Two defaults that disagree show that the text leaves part of the date out.
            one, other = (
                parser.parse(text, default=default, tzinfos=zones)
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
        if one != other:
            raise
        return cast(datetime, one)


def _offset(match: re.Match[str]) -> str:
    return f"{match[1]}{match[2]:0>2}:{match[3] or '00'}"
