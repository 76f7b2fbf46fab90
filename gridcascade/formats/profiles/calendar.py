"""The hour that each row of a profile stands for, from its date and time columns."""

import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.formats.tables.times import read_times, spreadsheet_time
from gridcascade.support.arrays import FloatArray, IntArray, TextArray

HOUR_S = 3600.0
_STAMPS = ("datetime", "timestamp", "date time", "time stamp", "snapshot", "start", "date", "time")
_ENDINGS = ("hour ending", "he")
_HOURS = ("hour", "period", *_ENDINGS, "hr", "hour of year", "hour of day", "t")
_SERIALS = ("", "unnamed 0", "index", "row")
_LABELS = ("weekday", "day of week", "week", "season", "time zone")
_ZONE = re.compile(r"(\d:\d\d(?::\d\d(?:\.\d+)?)?)\s*(Z|UTC|DST|[+-]\d\d:?\d\d)$")
_DATE = re.compile(r"\d[-/.]\d+[-/.]\d+($|[\sT])|[A-Za-z]{3}.*\d{4},? \d\d?:\d\d")
_ZONED_HEADING = re.compile(r"(date|time|datetime|timestamp)(utc|gmt|local)")
_HOUR = re.compile(r"(\d{1,4})(?::00){0,2}")
_END_OF_DAY = re.compile(r"[ T]24:00")
_MIDNIGHT = re.compile(r"[ T]0?0:00")
_UNIX_SECONDS = re.compile(r"1\d{7}00")
_CLOCK_MONTHS = (3, 4, 9, 10, 11)
LEAP_YEAR, COMMON_YEAR = 2020, 2021


class Calendar(NamedTuple):
    order: IntArray
    """The rows, in the order of time."""
    time_s: FloatArray
    """When each of those starts, by the local clock; empty if the table has no dates."""
    columns: set[int]
    """Those that label the rows."""


def calendar_of(sheet: Sheet) -> Calendar:
    names = (*_STAMPS, *_HOURS, *_SERIALS, *_LABELS, "year", "month", "day")
    columns = {column for name in names if (column := sheet.find(name)) is not None}
    dated = [column for column in range(len(sheet.headings)) if _holds_dates(sheet, column)]
    columns.update(dated)
    stamp = sheet.find(*_STAMPS)
    hour = sheet.find(*_HOURS)
    if hour is None and stamp is not None and _HOUR.fullmatch(sheet.labels(stamp)[0]):
        stamp, hour = None, stamp
    elif stamp is None and hour in dated:
        stamp, hour = hour, None
    elif stamp is None and dated:
        stamp = dated[0]

    zones = np.full(len(sheet.rows), "")
    if stamp is not None:
        time_s = _from_stamps(sheet, stamp, hour)
        zones = np.array([m[2] if (m := _ZONE.search(text)) else "" for text in sheet.texts(stamp)])
    elif hour is not None and None not in (sheet.find("month"), sheet.find("day")):
        time_s = _midnights(sheet) + _seconds_into_day(sheet, hour)
    else:
        order = np.arange(len(sheet.rows)) if hour is None else _by_serial(sheet, hour)
        return Calendar(order, np.empty(0), columns)
    order = time_s.argsort(kind="stable")
    _check_steps(sheet, order, time_s[order], zones[order])
    return Calendar(order, time_s[order], columns)


def _holds_dates(sheet: Sheet, column: int) -> bool:
    by_heading = _ZONED_HEADING.fullmatch(key(sheet.headings[column]))
    return bool(by_heading or _DATE.search(cell_text(sheet.columns[column][0])))


def _from_stamps(sheet: Sheet, stamp: int, hour: int | None) -> FloatArray:
    """Of the two orders of day and month, the one in which the rows follow one another."""
    texts = [str(spreadsheet_time(text) or text) for text in sheet.texts(stamp)]
    texts = [_ZONE.sub(r"\1", _start_of(text)) for text in texts]
    if all(map(_UNIX_SECONDS.fullmatch, texts)):
        return sheet.numbers(stamp)
    clock = sheet.find("time")
    clock = hour if clock in (None, stamp) else clock
    ending = sheet.find(*_ENDINGS)
    into_day: FloatArray | float = -HOUR_S if stamp == ending else 0.0
    if clock is not None and not any(":" in text and "00:00:00" not in text for text in texts):
        days = [text.removesuffix(" 00:00:00") for text in texts]
        clocks = sheet.texts(clock)
        if ":" in clocks[0]:
            texts = [f"{day} {time}" for day, time in zip(days, clocks, strict=True)]
            into_day = -HOUR_S if clock == ending else 0.0
        else:  # Noon stands in, since a date alone is refused.
            texts = [f"{day} 12:00" for day in days]
            into_day = _seconds_into_day(sheet, clock) - 12 * HOUR_S
    if any(map(_END_OF_DAY.search, texts)) and not any(map(_MIDNIGHT.search, texts)):
        into_day = -HOUR_S  # Hours that run up to 24:00 are named by their ends.
    alone = replace(sheet, headings=[sheet.headings[stamp]], columns=[texts])
    readings = []
    errors = []
    for order in ("month-first", "day-first"):
        try:
            with warnings.catch_warnings(action="ignore"):
                readings.append(read_times(alone, 0, order) + into_day)
        except InputError as error:
            errors.append(str(error).partition(";")[0])
    if not readings:
        raise InputError(f"{errors[0]}; write it as 2021-01-31 14:00")
    return min(readings, key=np.ptp)


def _start_of(text: str) -> str:
    """A cell may give the hour as `start - end`."""
    start, _, end = text.partition(" - ")
    return start if ":" in start and ":" in end else text


def _hours(sheet: Sheet, column: int) -> FloatArray:
    """From 7, or from 07:00."""
    cells = [m[1] if (m := _HOUR.fullmatch(text)) else text for text in sheet.texts(column)]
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
    """Hours count from 0, or from 1 as the hour's end."""
    hours = _hours(sheet, column)
    if hours.max() > 25:
        problem = "is no hour of a day; give one row to an hour, such as the mean of its periods"
        raise sheet.error(int(np.argmax(hours > 25)), column, problem)
    return (hours - min(hours.min(), 1)) * HOUR_S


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


def _check_steps(sheet: Sheet, order: IntArray, time_s: FloatArray, zones: TextArray) -> None:
    """A year may skip one hour and repeat one, when clocks change; and 29 February.

    They change where the stamps' offsets do, or else on a weekend night in spring or autumn.
    """
    steps = (np.diff(time_s) / HOUR_S).round(2)
    changes = set()
    for place in np.flatnonzero(steps != 1).tolist():
        step = steps[place]
        before, after = (datetime.fromtimestamp(s, UTC) for s in time_s[place : place + 2])
        # A Sunday's 25th hour falls on the Monday.
        at_weekend = max((before - timedelta(hours=1)).weekday(), after.weekday()) >= 5
        at_night = after.hour <= 4 or after.hour == 23
        is_usual = at_weekend and at_night and after.month in _CLOCK_MONTHS
        is_change = step in (0, 2) and (is_usual or zones[place] != zones[place + 1])
        if is_change and (after.year, step) not in changes:
            changes.add((after.year, step))
        elif not (step == 25 and (before.month, before.day, after.month) == (2, 28, 3)):
            problem = f"follows {before:%Y-%m-%d %H:%M}, and not by one hour"
            if step == 0:
                problem = "is repeated"
            elif step > 1:
                problem = f"comes after a gap of {step - 1:g} h"
            raise InputError(
                f"{sheet.source}, row {sheet.rows[order[place + 1]]}: {after:%Y-%m-%d %H:%M} "
                f"{problem}; give each hour one row"
            )
