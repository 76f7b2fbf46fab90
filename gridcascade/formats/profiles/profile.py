"""A profile: demand and available output, with one row to an hour."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.change_rows import change_rows
from gridcascade.formats.profiles.calendar import calendar_of
from gridcascade.formats.tables.limits import PROFILE
from gridcascade.formats.tables.sheet import Sheet, cell_text, key, read_sheet
from gridcascade.support.arrays import FloatArray

FACTOR_COLUMNS = tuple(
    name + unit for name in ("load", "demand") for unit in ("", "pu", "factor", "percent", "pct")
)
_KNOWN = re.compile(
    r"(load|demand)(mw|pu|factor|percent|pct)?|area\w+|gen(erator)?\d+|hour|period|date\w*|time\w*"
)
_MISSING_MARKS = (-999, -9999, -99999)
_CHANGES = {
    ("CT_TAREALOAD", "CT_LOAD_ALL_P", "CT_REP"): "area {}",
    ("CT_TAREALOAD", "CT_LOAD_ALL_PQ", "CT_REP"): "area {}",
    ("CT_TLOAD", "CT_LOAD_ALL_P", "CT_REP"): "load_mw",
    ("CT_TLOAD", "CT_LOAD_ALL_PQ", "CT_REP"): "load_mw",
    ("CT_TLOAD", "CT_LOAD_ALL_P", "CT_REL"): "load",
    ("CT_TLOAD", "CT_LOAD_ALL_PQ", "CT_REL"): "load",
    ("CT_TGEN", "PMAX", "CT_REP"): "generator {}",
}
"""The column that a change table's table, column and kind of change stand for."""


class Profile(NamedTuple):
    columns: tuple[str, ...]
    values: FloatArray
    """By hour and column."""
    time_s: FloatArray
    """When each hour starts; empty without dates."""
    sources: tuple[str, ...]
    rows: FloatArray
    """Each column's file, and each value's row there, for messages."""
    weight: FloatArray | None = None
    """How likely each row is, if they differ."""

    def place(self, hour: int, column: int) -> str:
        row = self.rows[hour, column]
        return f"{self.sources[column]}, row {row:.0f}, column {self.columns[column]!r}"


def read_profile(paths: Sequence[Path]) -> Profile:
    """The columns of several files, side by side. Of a folder, RTS-GMLC's day-ahead series."""
    parts = [_read(file) for path in paths for file in _files(path)]
    first = parts[0]
    dated = next((part for part in parts if len(part.time_s)), first)
    for part in parts:
        same_times = not len(part.time_s) or np.array_equal(part.time_s, dated.time_s)
        if len(part.values) != len(first.values) or not same_times:
            raise InputError(
                f"{part.sources[0]} covers other hours than {first.sources[0]}; give all the "
                "files of a profile the same rows"
            )
    weights = [part.weight for part in parts if part.weight is not None]
    if not all(np.allclose(weight, weights[0]) for weight in weights):
        raise InputError(
            "the files of this profile give its rows other probabilities; keep one set"
        )
    return Profile(
        columns=sum((part.columns for part in parts), ()),
        values=np.hstack([part.values for part in parts]),
        time_s=dated.time_s,
        sources=sum((part.sources for part in parts), ()),
        rows=np.hstack([part.rows for part in parts]),
        weight=weights[0] if weights else None,
    )


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.rglob("DAY_AHEAD_*.csv")) if "Reserves" not in file.parts]
    if not files:
        raise InputError(f"{path} is a folder without DAY_AHEAD_*.csv; name the profile's files")
    return files


def _read(path: Path) -> Profile:
    if path.suffix.lower() == ".m":
        return _from_change_table(path)

    def is_header(keys: Sequence[str]) -> bool:
        named = [name for name in keys if name]
        return any(map(_KNOWN.fullmatch, named)) or (len(named) > 1 and _are_areas(named))

    wanted = "load, load_mw, area 1, or a date and hour"
    return profile_of(read_sheet(path, is_header, wanted, limit=PROFILE))


def _are_areas(keys: list[str]) -> bool:
    """`1,2,3`; or the same after a column of labels. A row of data would not count up so."""
    numbers = [name for name in keys if name.isdecimal()]
    return bool(numbers) and numbers == [str(n + 1) for n in range(len(numbers))]


def profile_of(sheet: Sheet) -> Profile:
    calendar = calendar_of(sheet)
    columns = [column for column in range(len(sheet.headings)) if column not in calendar.columns]
    remarks = [column for column in columns if _holds_remarks(sheet, column)]
    if remarks:
        named = some([repr(sheet.headings[column]) for column in remarks])
        note(f"{sheet.source}: columns without any number are not used: {named}")
    columns = [column for column in columns if column not in remarks]
    if not columns:
        raise InputError(f"{sheet.source} has only dates; add a column load, load_mw or area 1")
    _check_no_blank_rows(sheet, has_labels=bool(calendar.columns))
    values = np.column_stack([_values(sheet, column) for column in columns])[calendar.order]
    rows = np.array(sheet.rows, dtype=float)[calendar.order]
    return Profile(
        columns=tuple(sheet.headings[column] for column in columns),
        values=values,
        time_s=calendar.time_s,
        sources=(sheet.source,) * len(columns),
        rows=np.tile(rows[:, None], len(columns)),
    )


def _values(sheet: Sheet, column: int) -> FloatArray:
    """Only the multiple of the case's demand can be in percent."""
    values = _at_least_zero(sheet, column)
    if not sheet.says_percent(column):
        return values
    if key(sheet.headings[column]) not in FACTOR_COLUMNS:
        problem = "is in percent; give MW, or percent of the whole demand under load (%)"
        raise sheet.error(0, column, problem)
    return np.where(sheet.shows_percent(column), values, values / 100)


def _at_least_zero(sheet: Sheet, column: int) -> FloatArray:
    """A net load or a unit's own use can be a little below 0. Far below, it marks missing data."""
    values = sheet.numbers(column)
    lowest = int(values.argmin())
    if values[lowest] >= 0:
        return values
    if -values[lowest] > values.max() or values[lowest] in _MISSING_MARKS:
        problem = "is too far below 0 for a load or an output; if it marks a gap, fill that in"
        raise sheet.error(lowest, column, problem)
    note(
        f"{sheet.source}, column {sheet.headings[column]!r}: values below 0 count as 0, in "
        f"{counted(int((values < 0).sum()), 'row')}; the lowest is {values[lowest]:,.6g}, in row "
        f"{sheet.rows[lowest]}"
    )
    return np.maximum(values, 0.0)


def _holds_remarks(sheet: Sheet, column: int) -> bool:
    """Words, under a heading that is no demand's or unit's."""
    if _KNOWN.fullmatch(key(sheet.headings[column])) or sheet.headings[column].isdecimal():
        return False
    cells = sheet.columns[column]
    return not any(re.match(r"[-+.,]?\d", cell_text(cell)) for cell in cells)


def _check_no_blank_rows(sheet: Sheet, *, has_labels: bool) -> None:
    """In a lone column an empty line is an hour without a value, unless all are so spaced."""
    steps = np.diff(sheet.rows)
    if len(sheet.headings) == 1 and not has_labels and len(set(steps.tolist())) > 1:
        row = sheet.rows[int(np.argmax(steps > steps.min()))] + 1
        raise InputError(f"{sheet.source}, row {row} is blank; give it a value, or delete it")


def _from_change_table(path: Path) -> Profile:
    """MATPOWER's `scenarios_*.m`: label, probability, table, row, column, kind of change, value."""
    by_hour: dict[int, dict[str, tuple[float, int]]] = {}
    chances: dict[int, float] = {}
    for row in change_rows(path):
        try:
            label, probability, table, number, column, kind, value = row.split()
            heading = _CHANGES[table, column, kind].format(int(number))
            if (int(number) == 0) != heading.startswith("load") or not 0 <= float(value) < np.inf:
                raise ValueError(number)
            entries = by_hour.setdefault(int(label), {})
            if not 0 <= chances.setdefault(int(label), float(probability)) <= 1:
                raise ValueError(probability)
        except (ValueError, KeyError):
            raise InputError(
                f"{row.place}: cannot honour `{row[:70]}`; a row must set an area's load, the "
                "whole load or a unit's PMAX, so rewrite or delete it"
            ) from None
        if heading in entries:
            raise InputError(f"{row.place}: hour {label} has {heading} already; delete one")
        entries[heading] = float(value), int(row.place.rpartition(" ")[2])
    if not by_hour:
        raise InputError(f"{path.name} holds no change table; write it as chgtab = [ … ]")
    headings = tuple(dict.fromkeys(name for entries in by_hour.values() for name in entries))
    hours = range(min(by_hour), min(by_hour) + len(by_hour))
    for hour in hours:
        if lacking := [name for name in headings if name not in by_hour.get(hour, ())]:
            raise InputError(f"{path.name}: hour {hour} lacks {lacking[0]}; give each hour a row")
    cells = np.array([[by_hour[hour][name] for name in headings] for hour in hours])
    sources = (path.name,) * len(headings)
    weight = _weights(np.array([chances[hour] for hour in hours]), path.name)
    return Profile(headings, cells[..., 0], np.empty(0), sources, cells[..., 1], weight)


def _weights(probability: FloatArray, source: str) -> FloatArray | None:
    """None if they are all alike, as the zeros of MATPOWER's own tables are."""
    if not np.ptp(probability):
        return None
    if abs(probability.sum() - 1) > 1e-3:
        note(f"{source}: the probabilities sum to {probability.sum():.4g}, and are scaled to 1")
    return np.asarray(probability / probability.sum())
