"""The hour that each row of a profile stands for, from its date and time columns."""

import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.errors import InputError
from gridcascade.formats.tables.sheet import Sheet, cell_text
from gridcascade.formats.tables.times import read_times

HOUR_S = 3600.0
_STAMPS = ("datetime", "timestamp", "date time", "time stamp", "snapshot", "start", "date", "time")
_HOURS = ("hour", "period", "hour ending", "he", "hr", "hour of year", "hour of day", "t")
_SERIALS = ("", "unnamed 0", "index", "row")
_LABELS = ("weekday", "day of week", "week", "season", "time zone")
_ZONE = re.compile(r"(\d:\d\d(?::\d\d(?:\.\d+)?)?)\s*(?:Z|UTC|[+-]\d\d:?\d\d)$")
_CLOCK_MONTHS = (3, 4, 9, 10, 11)
_LEAP_YEAR, _COMMON_YEAR = 2020, 2021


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
    stamp = sheet.find(*_STAMPS)
    hour = sheet.find(*_HOURS)
    if hour is None and stamp is not None and re.fullmatch(r"\d{1,4}", sheet.labels(stamp)[0]):
        stamp, hour = None, stamp
    elif stamp is None and hour is not None and re.search(r"\d[-/.]\d+[-/.]", sheet.texts(hour)[0]):
        stamp, hour = hour, None

    if stamp is not None:
        time_s = _from_stamps(sheet, stamp, hour)
    elif hour is not None and None not in (sheet.find("month"), sheet.find("day")):
        time_s = _midnights(sheet) + _seconds_into_day(sheet, hour)
    else:
        order = np.arange(len(sheet.rows)) if hour is None else _by_serial(sheet, hour)
        return Calendar(order, np.empty(0), columns)
    order = time_s.argsort(kind="stable")
    _check_steps(sheet, order, time_s[order])
    return Calendar(order, time_s[order], columns)


def _from_stamps(sheet: Sheet, stamp: int, hour: int | None) -> FloatArray:
    """Of the two orders of day and month, the one in which the rows follow one another."""
    texts = [_ZONE.sub(r"\1", cell_text(cell)) for cell in sheet.columns[stamp]]
    clock = sheet.find("time")
    clock = hour if clock in (None, stamp) else clock
    into_day: FloatArray | float = 0.0
    if clock is not None and not any(":" in text and "00:00:00" not in text for text in texts):
        days = [text.removesuffix(" 00:00:00") for text in texts]
        clocks = sheet.texts(clock)
        if ":" in clocks[0]:
            texts = [f"{day} {time}" for day, time in zip(days, clocks, strict=True)]
        else:  # Noon stands in, since a date alone is refused.
            texts = [f"{day} 12:00" for day in days]
            into_day = _seconds_into_day(sheet, clock) - 12 * HOUR_S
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


def _midnights(sheet: Sheet) -> FloatArray:
    month = sheet.numbers(sheet.require("month"), 1, 12).astype(int).tolist()
    day = sheet.numbers(sheet.require("day"), 1, 31).astype(int).tolist()
    year = [_LEAP_YEAR if (2, 29) in zip(month, day, strict=True) else _COMMON_YEAR] * len(day)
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
    hours = sheet.numbers(column, 0)
    if hours.max() > 25:
        problem = "is no hour of a day; give one row to an hour, such as the mean of its periods"
        raise sheet.error(int(np.argmax(hours > 25)), column, problem)
    return (hours - min(hours.min(), 1)) * HOUR_S


def _by_serial(sheet: Sheet, column: int) -> IntArray:
    """Hours that count through the table, or through each day."""
    hours = sheet.numbers(column, 0)
    daily = hours.max() <= 24 < len(hours) - 1
    order = np.arange(len(hours)) if daily else hours.argsort(kind="stable")
    steps = np.diff(hours[order]) % 24 if daily else np.diff(hours[order])
    if (steps != 1).any():
        place = int(np.argmax(steps != 1))
        problem = "repeats an hour" if steps[place] == 0 else "comes after a gap"
        raise sheet.error(int(order[place + 1]), column, f"{problem}; give each hour one row")
    return order


def _check_steps(sheet: Sheet, order: IntArray, time_s: FloatArray) -> None:
    """A year may skip one hour and repeat one, on a night when clocks change; and 29 February."""
    steps = (np.diff(time_s) / HOUR_S).round(2)
    changes = set()
    for place in np.flatnonzero(steps != 1).tolist():
        step = steps[place]
        before, after = (datetime.fromtimestamp(s, UTC) for s in time_s[place : place + 2])
        at_weekend = max(before.weekday(), after.weekday()) >= 5
        at_night = after.hour <= 4 or after.hour == 23
        is_change = step in (0, 2) and at_weekend and at_night and after.month in _CLOCK_MONTHS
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
