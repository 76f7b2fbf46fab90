"""A profile: demand and available output, with one row to an hour."""

import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, Note, note
from gridcascade.formats.archives import is_litter, unpacked
from gridcascade.formats.change_rows import change_rows
from gridcascade.formats.profiles.calendar import HOUR_S
from gridcascade.formats.profiles.headings import is_header
from gridcascade.formats.profiles.hourly import Column, Unreadable, ends_early, hourly
from gridcascade.formats.profiles.layouts import series_of
from gridcascade.formats.tables.limits import MAX_TABLE_BYTES, PROFILE, check_size
from gridcascade.formats.tables.sheet import Sheet, read_sheet
from gridcascade.support.arrays import FloatArray, as_shares

_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm")
_BULK_BYTES = 4 << 20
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
    step_s: float = HOUR_S
    """The shortest step of the rows that it was made from."""
    unreadable: tuple[tuple[str, str], ...] = ()
    """The headings of further columns that cannot be read, each with the message that says why."""
    as_decimals: FloatArray | None = None
    """Where a file leaves open whether 2,606 has a thousands mark: `values` if it has not."""

    def place(self, hour: int, column: int) -> str:
        row = self.rows[hour, column]
        return f"{self.sources[column]}, row {row:.0f}, column {self.columns[column]!r}"

    def while_known(self, columns: list[int]) -> "Profile":
        """The hours up to the first at which one of these columns has ended."""
        if not np.isnan(self.values).any():
            return self
        is_known = ~np.isnan(self.values[:, columns])
        end = int(is_known.all(axis=1).sum())
        if end < len(self.values):
            first = columns[int(is_known[end].argmin())]
            note(ends_early(self.place(end, first), len(self.values) - end))
        return self._replace(
            values=np.nan_to_num(self.values[:end]),
            time_s=self.time_s[:end],
            rows=self.rows[:end],
            weight=None if self.weight is None else as_shares(self.weight[:end]),
        )


def read_profile(paths: Sequence[Path]) -> Profile:
    """Files, folders and zips. Each file has further hours, or further columns."""
    with unpacked([file for path in paths for file in _files(path)]) as files:
        tables = [file for file in files if file.suffix.lower() != ".m"]
        tables = [file for file in tables if file in paths or file.suffix.lower() in _TABLES]
        parts = [_from_change_table(file) for file in files if file.suffix.lower() == ".m"]
        if not (parts or tables):
            raise InputError(f"{paths[0]} holds no CSV or xlsx file; name the profile's files")
        is_long = sum(file.stat().st_size for file in tables if file.exists()) > _BULK_BYTES
        sheets = [_sheet(file, in_bulk=is_long) for file in tables]
    return profile_of(*sheets, beside=parts)


def profile_of(*sheets: Sheet, beside: Sequence[Profile] = ()) -> Profile:
    """One profile from tables, and from profiles of the same hours that stand `beside` them."""
    marks = [sheet.open_mark for sheet in sheets]

    def reading(decimal_for: dict[str, str]) -> Profile:
        decided = [
            replace(sheet, decimal=decimal_for[mark]) if mark else sheet
            for sheet, mark in zip(sheets, marks, strict=True)
        ]
        columns, unreadable = hourly(series_of(decided)) if sheets else ([], {})
        return _side_by_side([*map(_as_profile, columns), *beside], unreadable)

    profile = reading({",": ".", ".": ","})
    if not any(marks):
        return profile
    with warnings.catch_warnings(action="ignore", category=Note), suppress(InputError):
        other = reading({",": ",", ".": "."})
        if other.columns == profile.columns:
            return profile._replace(as_decimals=other.values)
    return profile


def _files(path: Path) -> list[Path]:
    """The files that a path or pattern names. Of RTS-GMLC's folder, the day-ahead series."""
    if not path.is_dir():
        matching = sorted(path.parent.glob(path.name)) if "*" in path.name else []
        return matching or [path]
    files = [file for file in sorted(path.rglob("DAY_AHEAD_*.csv")) if "Reserves" not in file.parts]
    own = [file for file in sorted(path.glob("*")) if file.suffix.lower() in (*_TABLES, ".zip")]
    return files or [file for file in own if not is_litter(file.name)]


def _sheet(path: Path, *, in_bulk: bool) -> Sheet:
    if in_bulk and path.suffix.lower() not in (".xlsx", ".xlsm"):
        from gridcascade.formats.tables.bulk import read_in_bulk

        check_size(path, PROFILE)
        if path.stat().st_size <= MAX_TABLE_BYTES and (sheet := read_in_bulk(path, is_header)):
            return sheet
    return read_sheet(path, is_header, "load, load_mw, area 1, or a date and hour", limit=PROFILE)


def _as_profile(column: Column) -> Profile:
    first, last = column.sources[0], column.sources[-1]
    source = first if first == last else f"{first} to {last}"
    values, rows = column.values[:, None], column.row[:, None].astype(float)
    return Profile((column.name,), values, column.time_s, (source,), rows, step_s=column.step_s)


def _side_by_side(parts: list[Profile], unreadable: Unreadable) -> Profile:
    """The parts that cover the commonest hours. The others count as unreadable."""
    if not parts:
        raise InputError(next(iter(unreadable.values())))
    counts = Counter(len(part.values) for part in parts)
    first = max(parts, key=lambda part: counts[len(part.values)])
    alike = [part for part in parts if len(part.values) == len(first.values)]
    dated = next((part for part in alike if len(part.time_s)), first)
    kept = []
    for part in parts:
        same_times = not len(part.time_s) or np.array_equal(part.time_s, dated.time_s)
        if len(part.values) == len(first.values) and same_times:
            kept.append(part)
            continue
        for heading in part.columns:
            unreadable[heading] = (
                f"{part.sources[0]} covers other hours than {first.sources[0]}, for "
                f"{heading!r} and {first.columns[0]!r}; give all the columns of a profile the "
                "same hours"
            )
    parts = kept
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
        step_s=min(part.step_s for part in parts),
        unreadable=tuple(unreadable.items()),
    )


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
