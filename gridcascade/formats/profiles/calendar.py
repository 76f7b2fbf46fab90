"""The time that each row of a profile stands for, from its date and time columns."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from gridcascade.errors import note
from gridcascade.formats.profiles.stamps import ORDERS, readings_of
from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.formats.tables.times import spreadsheet_time
from gridcascade.support.arrays import FloatArray, IntArray

HOUR_S = 3600.0
_STAMPS = ("datetime", "timestamp", "date time", "time stamp", "snapshot", "start", "date", "time")
_ENDINGS = ("hour ending", "he", "hour end", "hr end")
_HOURS = (
    *("hour", "period", *_ENDINGS, "hr", "hour of year", "hour of day", "t"),
    *("hour beginning", "hour number", "settlement period", "interval"),
)
_SERIALS = ("", "unnamed 0", "index", "row")
_LABELS = ("weekday", "day of week", "week", "season", "time zone", "minute")
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?"
_ZONE = re.compile(
    r"(\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: [AP]M)?)"
    r"((?:\s*(?:[+-]\d\d(?::?\d\d)?(?![-/.:\d])|[(\[]?"
    r"(?:(?:UTC|GMT)\s*[+-]\d\d?(?::?\d\d)?|(?!OCT|SAT|SEPT)[A-Z]{1,4}T|UTC|MES?Z|Z"
    r"|[ecmp][sdp]t|[A-Z][a-z]+/[\w/]+)(?!\w)[)\]]?))+)"
)
"""A time of day, and its time zone: an offset, letters such as EST, or a name."""
_TWELVE_HOURS = re.compile(r"(?i)(?<![\d:.])(\d\d?)((?::\d\d){0,2})\s*([ap])\.?\s?m\b\.?")
_DATE = re.compile(
    r"\d[-/.]\d+[-/.]\d+($|[\sT])|[A-Za-z]{3}.*\d{4},? \d\d?:\d\d"
    rf"|(?<!\w)\d{{1,4}}[-/. ]*{_MONTH}[-/., ]*\d{{2,4}}|\b{_MONTH}[-/ ]\d\d?[-/, ]+\d{{2,4}}"
)
_PACKED_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_ZONED_HEADING = re.compile(r"(date|time|datetime|timestamp)(utc|gmt|local)")
_HOUR = re.compile(r"(\d{1,4})(?::00){0,2}")
_END_OF_DAY = re.compile(r"[ T]24:00")
_MIDNIGHT = re.compile(r"[ T]0?0:00")
_AT_MIDNIGHT = re.compile(r"[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_UNIX_SECONDS = re.compile(r"1\d{7}00")
_UTC = re.compile("utc|gmt")
_AT_UTC = re.compile(r"(Z|UTC|\+00:?00)$")
_END = re.compile("^he$|ending|^end|end$|endof|^to$|^until$")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AP]M)?")
_PAST_MIDNIGHT = re.compile(r"[ T](?!0?0:00|12:00(:00)? AM)\d\d?:\d\d")
_FIRST_ROWS = 300
LEAP_YEAR, COMMON_YEAR = 2020, 2021


class Calendar(NamedTuple):
    readings: dict[str, FloatArray]
    """Each row's time by the local clock, for each order of day and month that can be."""
    columns: set[int]
    """The columns that label the rows, and hold no values."""
    names_ends: bool = False
    """Whether a row's time is the end of its step."""
    zones: Coded | None = None
    """Each row's time zone, as it is written."""
    order: IntArray | None = None
    """The order of the rows in time, where there are no dates."""


def calendar_of(sheet: Sheet) -> Calendar:
    names = (*_STAMPS, *_HOURS, *_SERIALS, *_LABELS, "year", "month", "day")
    columns = {column for name in names if (column := sheet.find(name)) is not None}
    dated = [column for column in range(len(sheet.headings)) if _holds_dates(sheet, column)]
    clocks = [at for at in range(len(sheet.headings)) if _holds_clock(sheet, at)]
    columns.update(dated, clocks)
    stamp = sheet.find(*_STAMPS)
    hour = sheet.find(*_HOURS)
    if hour is None and dated:
        hour = next(iter(clocks), None)
    dated.sort(key=lambda column: _drawbacks(sheet, column, has_hours=hour is not None))
    if hour is None and stamp is not None and _HOUR.fullmatch(_first(sheet, stamp)):
        stamp, hour = None, stamp
    elif stamp is None and hour in dated:
        stamp, hour = hour, None
    elif stamp is None and dated:
        stamp = dated[0]

    if stamp is not None:
        _note_utc(sheet, stamp, dated)
        return _from_stamps(sheet, stamp, hour, columns)
    if hour is not None and None not in (sheet.find("month"), sheet.find("day")):
        time_s = _midnights(sheet) + _seconds_into_day(sheet, hour)
        return Calendar(dict.fromkeys(ORDERS, time_s), columns)
    order = np.arange(len(sheet.rows)) if hour is None else _by_serial(sheet, hour)
    return Calendar({}, columns, order=order)


def _first(sheet: Sheet, column: int) -> str:
    return sheet.select([0]).labels(column)[0]


def _holds_dates(sheet: Sheet, column: int) -> bool:
    heading, text = key(sheet.headings[column]), cell_text(sheet.columns[column][0])
    is_number = _PACKED_DAY.fullmatch(text) or spreadsheet_time(text)
    is_called_date = heading.endswith("date") and is_number
    return bool(_ZONED_HEADING.fullmatch(heading) or is_called_date or _DATE.search(text))


def _holds_clock(sheet: Sheet, column: int) -> bool:
    text = _start_of(cell_text(sheet.columns[column][0]))
    return bool(_CLOCK.fullmatch(_ZONE.sub(r"\1", text)))


def _first_texts(sheet: Sheet, column: int) -> list[str]:
    rows = range(min(len(sheet.rows), _FIRST_ROWS))
    return [cell_text(sheet.columns[column][row]) for row in rows]


def _is_utc(sheet: Sheet, column: int) -> bool:
    by_heading = _UTC.search(key(sheet.headings[column]))
    return bool(by_heading) or all(map(_AT_UTC.search, _first_texts(sheet, column)))


def _note_utc(sheet: Sheet, stamp: int, dated: list[int]) -> None:
    local = [at for at in dated if _has_times(sheet, at) and not _is_utc(sheet, at)]
    if local and _is_utc(sheet, stamp):
        note(
            f"{sheet.source}: hours are named in UTC, by {sheet.headings[stamp]!r}; for risk by "
            f"the local hour of day, keep only {sheet.headings[local[0]]!r}"
        )


def _has_times(sheet: Sheet, column: int) -> bool:
    return any(_PAST_MIDNIGHT.search(_start_of(text)) for text in _first_texts(sheet, column))


def _drawbacks(sheet: Sheet, column: int, *, has_hours: bool) -> tuple[bool, ...]:
    """Of several columns of dates, the best has each step's start, and is not called `… UTC`."""
    lacks_times = not _has_times(sheet, column)
    is_utc = key(sheet.headings[column]).endswith(("utc", "gmt"))
    return lacks_times and not has_hours, is_utc, lacks_times, _names_ends(sheet, column)


def _from_stamps(sheet: Sheet, stamp: int, hour: int | None, columns: set[int]) -> Calendar:
    texts = Coded.of(sheet.columns[stamp]).each(_as_start)
    texts, zones = _without_zones(texts)
    if all(map(_UNIX_SECONDS.fullmatch, texts.words)):
        return Calendar(dict.fromkeys(ORDERS, sheet.numbers(stamp)), columns)
    clock = sheet.find("time")
    clock = hour if clock in (None, stamp) else clock
    names_ends = _names_ends(sheet, stamp)
    into_day: FloatArray | float = 0.0
    days = texts.each(lambda text: _AT_MIDNIGHT.sub("", text)) if clock is not None else texts
    if clock is not None and not any(":" in text for text in days.words):
        clocks = Coded.of(sheet.columns[clock]).each(lambda cell: _start_of(cell_text(cell)))
        names_ends = ":" in clocks[0] and _names_ends(sheet, clock)
        if ":" in clocks[0]:
            clocks, clock_zones = _without_zones(clocks)
            texts, zones = days.beside(clocks).each(" ".join), clock_zones or zones
        else:  # Noon stands in, since a date alone is refused.
            texts = days.each(lambda day: f"{day} 12:00")
            into_day = _seconds_into_day(sheet, clock) - 12 * HOUR_S
    if any(map(_END_OF_DAY.search, texts.words)) and not any(map(_MIDNIGHT.search, texts.words)):
        names_ends = True  # Steps that run up to 24:00 are named by their ends.
    readings = {order: s + into_day for order, s in readings_of(sheet, stamp, texts).items()}
    return Calendar(readings, columns, names_ends, zones)


def _without_zones(texts: Coded) -> tuple[Coded, Coded | None]:
    """The times by the clock on the wall, and their time zones if they name any."""
    if not any(map(_ZONE.search, texts.words)):
        return texts, None
    zones = texts.each(lambda text: match[2] if (match := _ZONE.search(text)) else "")
    return texts.each(lambda text: _ZONE.sub(r"\1", text)), zones


def _names_ends(sheet: Sheet, column: int) -> bool:
    return bool(_END.search(key(sheet.headings[column])))


def _as_start(cell: object) -> str:
    text = cell_text(cell)
    return str(spreadsheet_time(text) or _start_of(text))


def _start_of(text: str) -> str:
    """The start of a range `start - end`, and with `6 p.m.` spelt as `6:00 PM`."""
    if "m" in text or "M" in text:
        text = _TWELVE_HOURS.sub(lambda m: f"{m[1]}{m[2] or ':00'} {m[3].upper()}M", text)
    start, _, end = re.sub(" [–—] ", " - ", text).partition(" - ")
    return start if ":" in start and ":" in end else text


def _hours(sheet: Sheet, column: int) -> FloatArray:
    """From 7, or from 07:00."""
    texts = Coded.of(sheet.columns[column]).each(cell_text)
    cells = texts.each(lambda text: match[1] if (match := _HOUR.fullmatch(text)) else text)
    return replace(sheet, headings=[sheet.headings[column]], columns=[cells]).numbers(0, 0)


def _midnights(sheet: Sheet) -> FloatArray:
    month = sheet.numbers(sheet.require("month"), 1, 12).astype(int).tolist()
    day = sheet.numbers(sheet.require("day"), 1, 31).astype(int).tolist()
    year = [LEAP_YEAR if (2, 29) in zip(month, day, strict=True) else COMMON_YEAR] * len(day)
    if (column := sheet.find("year")) is not None:
        year = sheet.numbers(column, 1, 9999).astype(int).tolist()
    seconds = []
    for index, date in enumerate(zip(year, month, day, strict=True)):
        try:
            seconds.append(datetime(*date, tzinfo=UTC).timestamp())
        except ValueError:
            raise sheet.error(index, sheet.require("day"), "is no day of that month") from None
    return np.array(seconds)


def _seconds_into_day(sheet: Sheet, column: int) -> FloatArray:
    """Hours or shorter periods count from 0, or from 1 as their ends."""
    periods = _hours(sheet, column)
    to_an_hour = next((n for n in (2, 4, 12) if 24 * n - 1 <= periods.max() <= 25 * n), 1)
    if periods.max() > 25 * to_an_hour:
        problem = "is no hour of a day, nor one of its 48, 96 or 288 periods; give its time"
        raise sheet.error(int(periods.argmax()), column, problem)
    start_s = (periods - min(periods.min(), 1)) * HOUR_S / to_an_hour
    return start_s + _seconds_into_hour(sheet, column) if to_an_hour == 1 else start_s


def _seconds_into_hour(sheet: Sheet, hour: int) -> FloatArray | float:
    """From a column of minutes, or of the hour's intervals, beside that of the hours."""
    if (minute := sheet.find("minute")) is not None:
        minutes = sheet.numbers(minute, 0, 60)
        return np.asarray(60 * (minutes - minutes.min()))
    if (interval := sheet.find("interval")) not in (None, hour):
        intervals = sheet.numbers(interval, 0, 60)
        return np.asarray((intervals - intervals.min()) * HOUR_S / (np.ptp(intervals) + 1))
    return 0.0


def _by_serial(sheet: Sheet, column: int) -> IntArray:
    """Hours that count through the table, or through each day."""
    hours = _hours(sheet, column)
    daily = hours.max() <= 24 < len(hours) - 1
    order = np.arange(len(hours)) if daily else hours.argsort(kind="stable")
    steps = np.diff(hours[order]) % 24 if daily else np.diff(hours[order])
    if (steps != 1).any():
        place = int(np.argmax(steps != 1))
        problem = "repeats an hour" if steps[place] == 0 else "comes after a gap"
        raise sheet.error(int(order[place + 1]), column, f"{problem}; give each hour one row")
    if 1 < hours[order[0]] <= 24:
        note(
            f"{sheet.source} begins at hour {hours[order[0]]:g}, but has no dates, so figures by "
            "hour of day take its first row as midnight; add a column date"
        )
    return order
