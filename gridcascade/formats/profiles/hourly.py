"""From series, with any step and from any number of files, to one value for each hour."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.profiles.calendar import HOUR_S
from gridcascade.formats.profiles.layouts import Series
from gridcascade.formats.profiles.stamps import ORDERS
from gridcascade.support.arrays import FloatArray, IntArray

_CLOCK_MONTHS = (3, 4, 9, 10, 11)
_MISSING_MARKS = (-999, -9999, -99999)
_LONGEST_GAP_H = 6
_FEW_MISSING, _MOST_MISSING = 3, 0.02
"""So many hours may be filled in, or that share of them."""


class Column(NamedTuple):
    """By hour."""

    name: str
    time_s: FloatArray
    """Empty without dates."""
    values: FloatArray
    row: IntArray
    file: IntArray
    """Where each stands, among the `sources`."""
    sources: list[str]
    step_s: float = HOUR_S

    def place(self, hour: int) -> str:
        return f"{self.sources[self.file[hour]]}, row {self.row[hour]}"

    def only(self, kept: np.ndarray | slice) -> "Column":
        time_s = self.time_s[kept] if len(self.time_s) else self.time_s
        return self._replace(
            time_s=time_s, values=self.values[kept], row=self.row[kept], file=self.file[kept]
        )


def hourly(series: list[Series]) -> list[Column]:
    """Series of one name follow one another in time. Those of other names stand side by side."""
    order = _order_of_dates(series)
    by_name: dict[tuple[str, int], list[Series]] = {}
    for at, each in enumerate(series):
        earlier = by_name.get((each.name, -1), [])
        repeats = not each.calendar.readings or any(other.sheet is each.sheet for other in earlier)
        by_name.setdefault((each.name, at if repeats else -1), []).append(each)
    columns = [_by_hour(parts, order) for parts in by_name.values()]
    for step_s in sorted({column.step_s for column in columns} - {HOUR_S}):
        note(f"the profile has a row every {step_s / 60:g} minutes; each hour's mean is taken")
    return [_at_least_zero(_filled(column)) for column in _trimmed(columns)]


def _order_of_dates(series: list[Series]) -> str:
    """Of day and month: the one in which the rows follow one another most closely."""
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
    rows = np.concatenate([_row_numbers(part) for part in parts])
    file = np.arange(len(parts)).repeat([len(part.values) for part in parts])
    values = np.concatenate([_in_mw(part, order) for part in parts])
    sources = [part.sheet.source for part in parts]
    column = Column(parts[0].name, np.empty(0), values, rows, file, sources)
    if not parts[0].calendar.readings:
        return column
    time_s = np.concatenate([part.calendar.readings[order][part.rows] for part in parts])
    zones = np.concatenate([_zones(part) for part in parts])
    kept = _without_overlaps(time_s, file, values)
    column, zones = column._replace(time_s=time_s).only(kept), zones[kept]

    steps = np.diff(column.time_s).round()
    step_s = min(float(np.median(steps[steps > 0])), HOUR_S) if steps.any() else HOUR_S
    step_s = HOUR_S if step_s > 0.9 * HOUR_S else step_s
    # A day of short steps that begins at 00:05 and ends at 00:00 is named by their ends too.
    first, last = column.time_s[[0, -1]] % HOUR_S
    if parts[0].calendar.names_ends or (step_s < HOUR_S and (first, last) == (step_s, 0)):
        column = column._replace(time_s=column.time_s - step_s)
    if step_s < HOUR_S:
        column, first_rows = _means(column._replace(step_s=step_s))
        zones = zones[first_rows]
    _check_steps(column, zones)
    return column


def _in_mw(series: Series, order: str) -> FloatArray:
    """Energy is divided by its step, which is the time to the nearer of its neighbours."""
    if not (series.is_energy and series.calendar.readings):
        return series.values
    time_s, place = np.unique(series.calendar.readings[order][series.rows], return_inverse=True)
    gaps_s = np.diff(time_s, prepend=-np.inf, append=np.inf).round()
    step_s = np.minimum(gaps_s[:-1], gaps_s[1:]).clip(max=HOUR_S)
    if step_s.min() > 0.9 * HOUR_S:
        return series.values
    note(f"{series.sheet.source}: the energy of each step is divided by its length, to give MW")
    is_mark = np.isin(series.values, _MISSING_MARKS)
    return np.where(is_mark, series.values, series.values * HOUR_S / step_s[place])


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


def _means(column: Column) -> tuple[Column, IntArray]:
    """And each hour's first row. Times that come twice make a second hour, as clocks go back."""
    is_repeat = np.append(False, np.diff(column.time_s) == 0)
    hours = 2 * ((column.time_s + 0.5) // HOUR_S).astype(np.int64) + is_repeat
    hours, first, hour = np.unique(hours, return_index=True, return_inverse=True)
    is_known = ~np.isnan(column.values) & ~np.isin(column.values, _MISSING_MARKS)
    with np.errstate(invalid="ignore"):
        total = np.bincount(hour, np.where(is_known, column.values, 0.0))
        mean = total / np.bincount(hour, is_known)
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


def _trimmed(columns: list[Column]) -> list[Column]:
    """A download of the current year has rows for the hours to come, without their values."""
    if len({len(column.values) for column in columns}) > 1:
        return columns
    is_known = ~np.isnan([column.values for column in columns])
    ends = [len(row) - int(row[::-1].argmax()) for row in is_known if row.any()]
    end, count = min(ends, default=0), is_known.shape[1]
    if not end or count - end <= _LONGEST_GAP_H:
        return columns
    note(
        f"{columns[0].place(end)}: values end here, so the last {count - end:,} hours are left out"
    )
    return [column.only(slice(end)) for column in columns]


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
