"""From a table as it was downloaded to series: each a name, with its values and their times.

Each step undoes one trait of a layout, and leaves a table without it as it is.
"""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError, note, some
from gridcascade.formats.profiles.calendar import Calendar, calendar_of
from gridcascade.formats.profiles.headings import (
    FACTOR_COLUMNS,
    KNOWN,
    OF_ZONE,
    ZONE_HEADING,
    demand_among,
    holds_no_load,
    in_mw,
    is_energy,
)
from gridcascade.formats.profiles.regions import with_regions
from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.support.arrays import FloatArray, IntArray

_NUMBERED_STEP = re.compile(r"(?:he|hr|h|hour|hourending|period)?(\d{1,3})(?:mw)?")
_CLOCK_STEP = re.compile(r"(\d\d?):?(\d\d)(?::00)?")
_STEPS_IN_A_DAY = (24, 25, 48, 96, 288)
_FIGURE = re.compile(r"[-+.,]?\d")


class Series(NamedTuple):
    name: str
    sheet: Sheet
    calendar: Calendar
    rows: IntArray | slice
    """Its rows of the sheet, in the order of time if they have no dates."""
    values: FloatArray
    """NaN where one is missing."""
    is_energy: bool
    """Whether each is the MWh of its step."""
    problem: str = ""
    """Why its values cannot be read, if they cannot. That matters only if the series is used."""


def series_of(sheets: list[Sheet]) -> list[Series]:
    sheets = [_one_hour_to_a_row(sheet.without_units_row()) for sheet in sheets]
    calendars = list(map(calendar_of, sheets))
    labelled = with_regions(list(zip(sheets, calendars, strict=True)))
    return [
        series
        for (sheet, region), calendar in zip(labelled, calendars, strict=True)
        for series in _series_in(sheet, calendar, region)
    ]


def _series_in(sheet: Sheet, calendar: Calendar, region: int | None) -> list[Series]:
    columns = [column for column in range(len(sheet.headings)) if column not in calendar.columns]
    zone = _zone_column(sheet, calendar, columns)
    zone = region if zone is None else zone
    columns = _with_figures(sheet, [column for column in columns if column != zone])
    if zone is not None:
        return _by_zone(sheet, calendar, zone, columns)
    _check_no_blank_rows(sheet, has_labels=bool(calendar.columns))
    index = slice(None) if calendar.order is None else calendar.order
    whole = (_whole_column(sheet, calendar, column) for column in columns)
    return [series._replace(rows=index, values=series.values[index]) for series in whole]


def _whole_column(sheet: Sheet, calendar: Calendar, column: int) -> Series:
    heading = sheet.headings[column]
    name, mw_per_unit = in_mw(heading)
    try:
        values = _values(sheet, column, may_lack=bool(calendar.readings))
    except InputError as error:
        blank = np.zeros(len(sheet.rows))
        return Series(name, sheet, calendar, slice(None), blank, False, str(error))
    return Series(name, sheet, calendar, slice(None), mw_per_unit * values, is_energy(heading))


def _one_hour_to_a_row(sheet: Sheet) -> Sheet:
    """Where a row is a day, and the columns count its hours."""
    hours = _steps_of_a_day(sheet.headings)
    if not hours:
        return sheet
    others = [at for at in range(len(sheet.headings)) if at not in hours]
    texts = [cell_text(sheet.columns[at][0]).removesuffix(" 00:00:00") for at in others]
    is_by_day = any(re.search("date|day", key(sheet.headings[at])) for at in others)
    has_clock = any(re.search(r"\d:\d\d", text) and " 0:00" not in text for text in texts)
    counts_hours = any(re.match("hour|he$|period|time$", key(sheet.headings[at])) for at in others)
    if not is_by_day or has_clock or counts_hours:
        return sheet
    steps = hours[: len(hours) - len(hours) % 24]
    if len(steps) < len(hours):
        note(f"{sheet.source}: the 25th hour, of the day on which clocks go back, is not used")
    count = len(steps)
    labels: list[Any] = [
        Coded(coded.codes.repeat(count), coded.words)
        for coded in (Coded.of(sheet.columns[at]).each(_as_day) for at in others)
    ]
    values = [sheet.numbers(at, missing=sheet.is_missing(at)) for at in steps]
    step = np.tile(np.arange(count) + 1.0, len(sheet.rows))
    return replace(
        sheet,
        headings=[*(sheet.headings[at] for at in others), "period", "load_mw"],
        rows=np.repeat(sheet.rows, count).tolist(),
        columns=[*labels, step, np.column_stack(values).ravel()],  # type: ignore[list-item]
    )


def _steps_of_a_day(headings: list[str]) -> list[int]:
    """The columns that count through a day, by number or by the clock; if any do."""
    numbered = {
        at: int(match[1])
        for at, heading in enumerate(headings)
        if (match := _NUMBERED_STEP.fullmatch(key(heading)))
    }
    minutes = {
        at: 60 * int(match[1]) + int(match[2])
        for at, heading in enumerate(headings)
        if (match := _CLOCK_STEP.fullmatch(heading.strip()))
    }
    step_min = 60 // max(len(minutes) // 24, 1)
    for places, step in ((minutes, step_min), (numbered, 1)):
        values = list(places.values())
        is_even = len(values) in _STEPS_IN_A_DAY and (np.diff(values) == step).all()
        if is_even and values[0] in (0, step):
            return list(places)
    return []


def _as_day(cell: object) -> str:
    return re.sub(r" 0?0:00(:00)?$", "", cell_text(cell))


def _zone_column(sheet: Sheet, calendar: Calendar, columns: list[int]) -> int | None:
    """Where each time has several rows: the column that tells them apart."""
    if not calendar.readings:
        return None
    times = len(np.unique(next(iter(calendar.readings.values()))))
    each = len(sheet.rows) / times
    if each < 1.5:
        return None
    likely = [at for at in columns if ZONE_HEADING.search(key(sheet.headings[at]))]
    worded = [at for at in columns if not _FIGURE.match(cell_text(sheet.columns[at][0]))]
    for at in [*likely, *worded]:
        if 0.9 * each <= len(Coded.of(sheet.columns[at]).words) <= 1.5 * each:
            return at
    return None


def _with_figures(sheet: Sheet, columns: list[int]) -> list[int]:
    """The columns that may hold a demand or an output."""
    idle = [at for at in columns if holds_no_load(sheet.headings[at]) or _holds_remarks(sheet, at)]
    if idle:
        named = some([repr(sheet.headings[column]) for column in idle])
        note(f"{sheet.source}: columns without any number of MW are not used: {named}")
    if len(idle) == len(columns):
        raise InputError(f"{sheet.source} has only dates; add a column load, load_mw or area 1")
    return [column for column in columns if column not in idle]


def _holds_remarks(sheet: Sheet, column: int) -> bool:
    """Words, under a heading that is no demand's or unit's."""
    heading, cells = sheet.headings[column], sheet.columns[column]
    if KNOWN.fullmatch(key(heading)) or heading.isdecimal() or isinstance(cells, np.ndarray):
        return False
    return not any(_FIGURE.match(cell_text(cell)) for cell in Coded.of(cells).words)


def _by_zone(sheet: Sheet, calendar: Calendar, zone: int, columns: list[int]) -> list[Series]:
    """With several columns that may be the load, each series is named for its column too."""
    chosen = demand_among([sheet.headings[column] for column in columns])
    if len(columns) > 1 and chosen is not None:
        columns = [columns[chosen]]
        note(f"{sheet.source}: the column {sheet.headings[columns[0]]!r} is taken as the load")
    zones = Coded.of(sheet.columns[zone]).each(cell_text)
    if "" in zones.words:
        raise sheet.error(zones.index(""), zone, "names no zone; fill it in")
    kind = "bus " * bool(re.search("bus|node", key(sheet.headings[zone])))
    found = []
    for column in columns:
        whole = _whole_column(sheet, calendar, column)
        of_column = f"{OF_ZONE}{sheet.headings[column]}" * (len(columns) > 1)
        for code, word in enumerate(zones.words):
            index = np.flatnonzero(zones.codes == code)
            name = (kind + word if word.isdecimal() else word) + of_column
            found.append(whole._replace(name=name, rows=index, values=whole.values[index]))
    return found


def _values(sheet: Sheet, column: int, *, may_lack: bool) -> FloatArray:
    """A column's numbers. Only the multiple of the case's demand can be in percent."""
    values = sheet.numbers(column, missing=sheet.is_missing(column) if may_lack else None)
    if not sheet.says_percent(column):
        return values
    if key(sheet.headings[column]) not in FACTOR_COLUMNS:
        problem = "is in percent; give MW, or percent of the whole demand under load (%)"
        raise sheet.error(0, column, problem)
    return np.where(sheet.shows_percent(column), values, values / 100)


def _check_no_blank_rows(sheet: Sheet, *, has_labels: bool) -> None:
    """In a lone column an empty line is an hour without a value, unless all are so spaced."""
    if len(sheet.headings) == 1 and not has_labels:
        steps = np.diff(sheet.rows)
        if len(set(steps.tolist())) > 1:
            row = sheet.rows[int(np.argmax(steps > steps.min()))] + 1
            raise InputError(f"{sheet.source}, row {row} is blank; give it a value, or delete it")
