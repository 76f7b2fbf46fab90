"""From series, with any step and from any number of files, to one value for each hour."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.profiles.calendar import HOUR_S
from gridcascade.formats.profiles.headings import is_forecast
from gridcascade.formats.profiles.layouts import Series
from gridcascade.formats.profiles.stamps import ORDERS
from gridcascade.formats.profiles.steps import steps_of
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_CLOCK_MONTHS = (3, 4, 9, 10, 11)
_MISSING_MARKS = (-999, -9999, -99999)
_LONGEST_GAP_H = 6
_FEW_MISSING, _MOST_MISSING = 3, 0.02
"""So many hours may be filled in, or that share of them."""


class Column(NamedTuple):
    """A series with one value for each hour."""

    name: str
    time_s: FloatArray
    """Empty without dates."""
    values: FloatArray
    row: IntArray
    file: IntArray
    """Each value's file, as an index into `sources`."""
    sources: list[str]
    step_s: float = HOUR_S

    def place(self, hour: int) -> str:
        return f"{self.sources[self.file[hour]]}, row {self.row[hour]}"

    def only(self, kept: np.ndarray | slice) -> "Column":
        time_s = self.time_s[kept] if len(self.time_s) else self.time_s
        return self._replace(
            time_s=time_s, values=self.values[kept], row=self.row[kept], file=self.file[kept]
        )


Unreadable = dict[str, str]
"""The names of columns that cannot be read, each with the message that says why."""


def hourly(series: list[Series]) -> tuple[list[Column], Unreadable]:
    """Series of one name follow one another in time. Those of other names stand side by side.

    A column whose values end long before the others' is NaN from there on.
    """
    order = _order_of_dates(series)
    by_name: dict[tuple[str, int], list[Series]] = {}
    for at, each in enumerate(series):
        earlier = by_name.get((each.name, -1), [])
        repeats = not each.calendar.readings or any(other.sheet is each.sheet for other in earlier)
        by_name.setdefault((each.name, at if repeats else -1), []).append(each)
    columns, complete, unreadable = [], [], {}
    for parts in by_name.values():
        try:
            columns.append(_by_hour(parts, order))
        except InputError as error:
            unreadable[parts[0].name] = str(error)
    for step_s in sorted({column.step_s for column in columns} - {HOUR_S}):
        note(f"the profile has a row every {step_s / 60:g} minutes; each hour's mean is taken")
    for column in _trimmed(columns):
        try:
            known = _at_least_zero(_filled(column.only(slice(_end_of(column)))))
        except InputError as error:
            unreadable[column.name] = str(error)
        else:
            values = np.append(known.values, column.values[len(known.values) :])
            complete.append(column._replace(values=values))
    return complete, unreadable


def _order_of_dates(series: list[Series]) -> str:
    """The order of day and month in which the rows follow one another most closely."""
    dated = {id(each.calendar): each for each in series if each.calendar.readings}.values()
    readings = [each.calendar.readings for each in dated]
    possible = [order for order in ORDERS if all(order in each for each in readings)]
    if not possible:
        raise InputError("the profile's files differ in the order of day and month; use one")
    ends = {order: [f(r[order]) for r in readings for f in (np.min, np.max)] for order in possible}
    spans = {order: max(each, default=0) - min(each, default=0) for order, each in ends.items()}
    if len(set(spans.values())) < len(set(map(tuple, ends.values()))):
        note("the profile's dates do not tell day from month, and are read with the month first")
    return min(spans, key=spans.__getitem__)


def _by_hour(parts: list[Series], order: str) -> Column:
    for part in parts:
        if part.problem:
            raise InputError(part.problem)
    rows = np.concatenate([_row_numbers(part) for part in parts])
    file = np.arange(len(parts)).repeat([len(part.values) for part in parts])
    values = np.concatenate([part.values for part in parts])
    sources = [part.sheet.source for part in parts]
    column = Column(parts[0].name, np.empty(0), values, rows, file, sources)
    if not parts[0].calendar.readings:
        return column
    time_s = np.concatenate([part.calendar.readings[order][part.rows] for part in parts])
    zones = np.concatenate([_zones(part) for part in parts])
    kept = _without_overlaps(time_s, file, values)
    column, zones = column._replace(time_s=time_s).only(kept), zones[kept]

    start_s, length_s = steps_of(column.time_s, names_ends=parts[0].calendar.names_ends)
    column = column._replace(time_s=start_s, step_s=float(length_s.min()))
    if column.step_s < HOUR_S:
        is_energy = np.array([part.is_energy for part in parts])[column.file]
        column, first_rows = _means(_in_mw(column, is_energy, length_s), length_s)
        zones = zones[first_rows]
    _check_steps(column, zones)
    return column


def _in_mw(column: Column, is_energy: BoolArray, length_s: FloatArray) -> Column:
    """Divide each value that is an energy by the length of its step."""
    if not is_energy.any():
        return column
    source = column.sources[column.file[is_energy.argmax()]]
    note(f"{source}: the energy of each step is divided by its length, to give MW")
    values = column.values
    is_energy = is_energy & ~np.isin(values, _MISSING_MARKS)
    return column._replace(values=np.where(is_energy, values * HOUR_S / length_s, values))


def _row_numbers(series: Series) -> IntArray:
    rows, index = series.sheet.rows, series.rows
    numbers: IntArray = np.arange(len(rows)) if isinstance(index, slice) else index
    if isinstance(rows, range):  # A long file's are never listed whole.
        return numbers + rows.start
    return np.take(np.array(rows), numbers)


def _zones(series: Series) -> IntArray:
    zones = series.calendar.zones
    marks = np.zeros(len(series.values), np.int64)
    if zones is not None:
        marks[:] = np.array(list(map(hash, zones.words)))[zones.codes[series.rows]]
    return marks


def _without_overlaps(time_s: FloatArray, file: IntArray, values: FloatArray) -> IntArray:
    """The rows in the order of time. A file may begin with what the one before ends with."""
    order = time_s.argsort(kind="stable")
    time_s, file, values = time_s[order], file[order], values[order]
    repeats = (np.diff(time_s) == 0) & (np.diff(file) != 0) & (np.diff(values) == 0)
    return order.compress(~np.append(False, repeats))


def _means(column: Column, length_s: FloatArray) -> tuple[Column, IntArray]:
    """Each hour's mean over time, and its first row.

    Times that come twice make a second hour, as when clocks go back.
    """
    is_repeat = np.append(False, np.diff(column.time_s) == 0)
    hours = 2 * ((column.time_s + 0.5) // HOUR_S).astype(np.int64) + is_repeat
    hours, first, hour = np.unique(hours, return_index=True, return_inverse=True)
    is_known = ~np.isnan(column.values) & ~np.isin(column.values, _MISSING_MARKS)
    with np.errstate(invalid="ignore"):
        weight = is_known * length_s / column.step_s
        total = np.bincount(hour, weight * np.where(is_known, column.values, 0.0))
        mean = total / np.bincount(hour, weight)
    if not is_known.all():
        note(
            f"{column.place(int(is_known.argmin()))}, column {column.name!r}: a value is missing "
            f"({np.count_nonzero(~is_known):,} in all); the hour's others stand for it"
        )
    return column.only(first)._replace(time_s=hours // 2 * HOUR_S, values=mean), first


def _check_steps(column: Column, zones: IntArray) -> None:
    """A year may skip one hour and repeat one, when clocks change; and 29 February.

    They change where the stamps' offsets do, or else on a weekend night in spring or autumn.
    """
    steps = (np.diff(column.time_s) / HOUR_S).round(2)
    changes = set()
    for place in np.flatnonzero(steps != 1).tolist():
        step = steps[place]
        before, after = (datetime.fromtimestamp(s, UTC) for s in column.time_s[place : place + 2])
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
                f"{column.place(place + 1)}: {after:%Y-%m-%d %H:%M} {problem}; give each hour one "
                "row, or each zone's under a column called zone"
            )


def _end_of(column: Column) -> int:
    """How many hours are left without a long run of missing values at the end."""
    blanks = int(np.isnan(column.values[::-1]).argmin())
    return len(column.values) - (blanks if blanks > _LONGEST_GAP_H else 0)


def _trimmed(columns: list[Column]) -> list[Column]:
    """A download of the current year has rows for the hours to come, without their values."""
    if len({len(column.values) for column in columns}) != 1:
        return columns
    known = [column for column in columns if not np.isnan(column.values).all()] or columns
    measured = [column for column in known if not is_forecast(column.name)] or known
    end, count = max(map(_end_of, measured)), len(columns[0].values)
    if end < count:
        note(ends_early(columns[0].place(end), count - end))
    return [column.only(slice(end)) for column in columns]


def ends_early(place: str, hours: int) -> str:
    return f"{place}: values end here, so the last {hours:,} hours are left out"


def _filled(column: Column) -> Column:
    missing = np.flatnonzero(np.isnan(column.values))
    if not len(missing):
        return column
    known = np.flatnonzero(~np.isnan(column.values))
    gaps = np.diff(known, prepend=-1, append=len(column.values)) - 1
    is_many = len(missing) > max(_FEW_MISSING, _MOST_MISSING * len(column.values))
    if gaps.max() > _LONGEST_GAP_H or is_many or len(known) <= len(missing):
        start = np.append(-1, known)[gaps.argmax()] + 1
        raise InputError(
            f"{column.place(start)}, column {column.name!r}: values are missing for "
            f"{counted(int(gaps.max()), 'hour')} from here, and {len(missing):,} in all, which is "
            "too many to guess; fill them in"
        )
    note(
        f"{column.place(missing[0])}, column {column.name!r}: a missing value is filled in from "
        f"its neighbours ({counted(len(missing), 'hour')} in all)"
    )
    hours = np.arange(len(column.values))
    return column._replace(values=np.interp(hours, known, column.values[known]))


def _at_least_zero(column: Column) -> Column:
    """A net load or a unit's own use can be a little below 0. Far below, it marks missing data."""
    values = column.values
    lowest = int(values.argmin())
    if values[lowest] >= 0:
        return column
    if -values[lowest] > values.max() or values[lowest] in _MISSING_MARKS:
        raise InputError(
            f"{column.place(lowest)}, column {column.name!r}: '{values[lowest]:g}' is too far "
            "below 0 for a load or an output; if it marks a gap, fill that in"
        )
    note(
        f"{column.sources[0]}, column {column.name!r}: values below 0 count as 0, in "
        f"{counted(int((values < 0).sum()), 'row')}; the lowest is {values[lowest]:,.6g}, in row "
        f"{column.row[lowest]}"
    )
    return column._replace(values=np.maximum(values, 0.0))
