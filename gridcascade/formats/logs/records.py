"""A log as a list of outages: which element, when, and for how long."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.contingencies.table import branches_by_ends
from gridcascade.formats.logs import columns
from gridcascade.formats.logs.options import LogOptions
from gridcascade.formats.logs.reader import log_sheet
from gridcascade.formats.logs.rows import plain, without_headings
from gridcascade.formats.logs.timestamped import times_of, with_times
from gridcascade.formats.logs.where import filtered
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.network.events import Listed
from gridcascade.support.arrays import BoolArray, FloatArray

_TIME = re.compile("time|date|^start|^out$|^begin")
_END = re.compile("^(in|end|back|return|restor)|(end|restor)(ed|ation)?(date)?(time)?$")
_DURATION = re.compile("duration|^repair|^mttr|^(outage)?(hours|minutes)")
_VOLTAGE = re.compile("^(voltage(kv)?|kv)$")
_KIND = re.compile("^(outage)?(type|category)$")
_VERSION = re.compile("^(doc(ument)?)?(version|revision|rev)(number|no)?$")
_STILL_OUT = re.compile(
    "(still|remains)(out|open|off)(ofservice)?|out|open|ongoing|active|current|continuing|pending"
    "|inprogress|not(yet)?(restored|returned|back)|indefinite|untilfurthernotice"
)
_FAR_FUTURE = re.compile(r"^(2099|2999|9999)[-/]|[-/.]\w+[-/.](2099|2999|9999)\b")
"""The years that databases write as the end of an outage that has none yet."""
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_HOURS_IN = {
    r"min(ute)?s?$": 1 / 60,
    r"(sec(ond)?s?|durations)$": 1 / 3600,
    r"days?$|durationd$": 24,
}


def read_outages(
    source: Any, options: LogOptions, duration_column: str | None, end_column: str | None
) -> pd.DataFrame:
    """Return one row per outage: `element`, `time` in seconds, and `hours` and `kv` or NaN."""
    is_header = None if options.time_column else _has_times
    sheet = log_sheet(
        source, options, is_header, "" if options.time_column else "a column of times"
    )
    starts = [
        h for h in _like(sheet, _TIME) if not (_END.search(key(h)) or _DURATION.search(key(h)))
    ]
    time = options.time_column or _one(sheet, starts, "--time-column")
    if (first := sheet.find(time, time.partition("+")[0])) is not None:
        sheet = without_headings(sheet, first)
    sheet = with_times(filtered(sheet, options.where, options.date_order), time)
    _note_kinds(sheet, options)
    elements = _elements(sheet, options)
    places = (f"{sheet.source}, row {row}" for row in sheet.rows)
    table = pd.DataFrame({"time": times_of(sheet, time, options)})
    table["element"] = pd.Series(list(map(Listed.at, places, elements)), dtype=object)
    table["hours"] = _hours(sheet, table.time.to_numpy(), options, duration_column, end_column)
    table["kv"] = _figures(sheet, voltage[0]) if (voltage := _like(sheet, _VOLTAGE)) else np.nan

    table["same"] = list(map(plain, elements))
    table["element"] = table.groupby("same").element.transform("first")
    table = _last_versions(table, sheet, options.id_column)
    if 0 < (unended := table.hours.isna().sum()) < len(table):
        note(
            f"{sheet.source}: the repair time of {counted(unended, 'outage')} is not known, so "
            "only the rates count them"
        )
    return table[["element", "time", "hours", "kv"]]


def _last_versions(table: pd.DataFrame, sheet: Sheet, id_column: str | None) -> pd.DataFrame:
    """Keep one of the rows that share an element and a start or an id: the last version.

    Without a column of version numbers, that is the row which ends last, whatever their order.
    """
    versions = _like(sheet, _VERSION)[:1]
    table = table.assign(
        version=_figures(sheet, versions[0]) if versions else 0.0,
        end=(table.time + 3600 * table.hours).round(),
        id=sheet.labels(sheet.require(id_column)) if id_column else "",
    )
    table = table.sort_values(["version", "end"], na_position="first", kind="stable")
    revised = table.duplicated(["same", "id"], keep="last") & (table.id != "")
    kept = table[~revised].drop_duplicates(["same", "time"], keep="last")
    if repeats := len(table) - len(kept):
        text = f"{sheet.source}: {repeats} rows repeat an earlier outage, and count once"
        if len(table.drop_duplicates(["same", "end"])) > len(kept.drop_duplicates(["same", "end"])):
            chosen = f"that of the highest {versions[0]!r}" if versions else "the latest"
            text += f"; their ends differ, and {chosen} is used"
        note(text)
    return kept.sort_index()


def _elements(sheet: Sheet, options: LogOptions) -> list[str]:
    """Beside a line's ends, a column `circuit` only tells parallel ones apart."""
    named = [options.branch_column] if options.branch_column else columns.like_branches(sheet)
    lacks_names = not options.branch_column and all(key(h).startswith("circuit") for h in named)
    if lacks_names and (by_ends := branches_by_ends(sheet)):
        return by_ends
    column = sheet.require(_one(sheet, named, "--branch-column"))
    elements = sheet.labels(column)
    if "" in elements:
        raise sheet.error(elements.index(""), column, "names no line; fill it in")
    return elements


def _has_times(keys: Sequence[str]) -> bool:
    return sum(map(bool, keys)) > 1 and any(map(_TIME.search, keys))


def _like(sheet: Sheet, pattern: re.Pattern[str]) -> list[str]:
    return [heading for heading in sheet.headings if pattern.search(key(heading))]


def _one(sheet: Sheet, headings: list[str], flag: str) -> str:
    if len(headings) != 1:
        have = ", ".join(filter(None, headings or sheet.headings))
        raise InputError(f"{sheet.source}: say which column is meant with {flag}; it has {have}")
    return headings[0]


def _note_kinds(sheet: Sheet, options: LogOptions) -> None:
    for heading in () if options.where else _like(sheet, _KIND):
        if len(kinds := sorted(set(sheet.texts(sheet.require(heading))))) > 1:
            note(
                f"{sheet.source}: every {heading!r} counts as a failure ({', '.join(kinds[:6])}); "
                f'to keep one, give --where "{heading}={kinds[0]}"'
            )


def _figures(sheet: Sheet, heading: str) -> FloatArray:
    column = sheet.require(heading)
    return sheet.numbers(column, 0, missing=_lacks_value(sheet, column))


def _lacks_value(sheet: Sheet, column: int) -> BoolArray:
    """Mark the cells that are empty, or say that the value is unknown or the outage goes on."""
    texts = sheet.texts(column)
    words = {
        text for text in set(texts) if columns.is_unknown(text) or _STILL_OUT.fullmatch(key(text))
    }
    return np.asarray(sheet.is_missing(column) | [text in words for text in texts])


def _with_clocks_as_hours(sheet: Sheet, column: int) -> Sheet:
    """Turn durations such as 3:30 or 27:30:00, and a workbook's own, into hours."""

    def as_hours(cell: object) -> object:
        if isinstance(cell, timedelta):
            return cell / timedelta(hours=1)
        if clock := _CLOCK.fullmatch(cell_text(cell)):
            hours, minutes, seconds = map(int, clock.groups("0"))
            return hours + minutes / 60 + seconds / 3600
        return cell

    cells = list(sheet.columns)
    cells[column] = list(map(as_hours, cells[column]))
    return replace(sheet, columns=cells)


def _durations(sheet: Sheet, heading: str) -> FloatArray:
    """Return the durations in hours, from the unit that the heading names."""
    name = key(heading)
    for unit, hours in _HOURS_IN.items():
        if re.search(unit, name):
            return hours * _figures(sheet, heading)
    if not re.search("(h(ou)?r?s?|hmm(ss)?)$", name):
        note(f"{sheet.source}: {heading!r} is taken as hours; else end its name in min or days")
    is_other_clock = re.search("(?<!h)mmss|dd?hh", name)  # Such as mm:ss or dd:hh.
    if not is_other_clock:
        sheet = _with_clocks_as_hours(sheet, sheet.require(heading))
    return _figures(sheet, heading)


def _hours(
    sheet: Sheet, start_s: FloatArray, options: LogOptions, duration: str | None, end: str | None
) -> FloatArray:
    if not (duration or end) and (durations := _like(sheet, _DURATION)):
        duration = _one(sheet, durations, "--duration-column")
    if duration:
        return _durations(sheet, duration)
    ends = [h for h in _like(sheet, _END) if _TIME.search(key(h)) or key(h).startswith("end")]
    hours = np.full(len(start_s), np.nan)
    if end or ends:
        end = end or _one(sheet, ends, "--end-column")
        parts = [end] if sheet.find(end) is not None else end.split("+")
        column = sheet.require(parts[0])
        is_open = [bool(_FAR_FUTURE.search(text)) for text in sheet.texts(column)]
        known = np.flatnonzero(~(_lacks_value(sheet, column) | is_open))
        hours[known] = (
            times_of(sheet.select(known.tolist()), end, options) - start_s[known]
        ) / 3600
        if (hours < 0).any():
            problem = "is before the outage began; correct it"
            raise sheet.error(int(np.argmax(hours < 0)), column, problem)
    return hours
