"""A column of dates and times of day, as seconds by the clock on the wall."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridcascade.errors import InputError
from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.formats.tables.times import read_times
from gridcascade.support.arrays import FloatArray

ORDERS = ("month-first", "day-first")
_PLAIN = (
    r"^(?P<a>\d{1,4})[-/.](?P<b>\d\d?)[-/.](?P<c>\d{1,4})[ T]"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):?(?P<second>\d\d|) ?(?P<half>[AP]M|)$"
)


def readings_of(sheet: Sheet, column: int, texts: Coded) -> dict[str, FloatArray]:
    """By each of the `ORDERS` in which they can be read."""
    if quick := _plain_readings(texts.words):
        return {order: time_s[texts.codes] for order, time_s in quick.items()}
    first = np.unique(texts.codes, return_index=True)[1].tolist()
    rows = [sheet.rows[index] for index in first]
    alone = replace(sheet, headings=[sheet.headings[column]], rows=rows, columns=[texts.words])
    readings = {}
    errors = []
    for order in ORDERS:
        try:
            with warnings.catch_warnings(action="ignore"):
                readings[order] = read_times(alone, 0, order)[texts.codes]
        except InputError as error:
            errors.append(re.split("; (?=write|add|give)", str(error))[0])
    if not readings:
        raise InputError(f"{errors[0]}; write it as 2021-01-31 14:00")
    return readings


def _plain_readings(texts: list[str]) -> dict[str, FloatArray]:
    """All at once, if all are in figures with the year in full. `read_times` gives the same."""
    import pyarrow.compute as pc

    fields = pc.extract_regex(pa.array(texts, pa.string()), _PLAIN)
    if fields.null_count:
        return {}
    *numbers, half = fields.flatten()
    a, b, c, hour, minute, second = (
        pc.cast(pc.utf8_lpad(field, 1, "0"), pa.int64()).to_numpy() for field in numbers
    )
    is_am, is_pm = (pc.equal(half, mark).to_numpy(zero_copy_only=False) for mark in ("AM", "PM"))
    if ((is_am | is_pm) & (hour > 12)).any() or max(minute.max(), second.max()) > 59:
        return {}
    hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    clock_s = 3600 * hour + 60 * minute + second
    if not 0 < clock_s.max() <= 86400:
        return {}
    dates = [(a, b, c)] * 2 if a.min() > 999 else [(c, a, b), (c, b, a)]
    readings = {}
    for order, (year, month, day) in zip(ORDERS, dates, strict=True):
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        is_date = (
            (year > 999) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
        )
        if is_date.all():
            readings[order] = 86400.0 * days.astype(np.int64) + clock_s
    return readings
