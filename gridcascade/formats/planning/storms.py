"""Tables of storms: how often, how long, how hard, where and when."""

import re
from pathlib import Path
from typing import NamedTuple

from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.planning.cells import Cells, read_with
from gridcascade.formats.tables.sheet import Sheet

_HEADINGS = {
    "name": ("storm",),
    "per_year": ("storms per year", "frequency"),
    "duration_h": ("duration", "hours", "duration hours"),
    "factor": ("multiplier",),
    "area": ("areas",),
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "radius_km": (),
    "months": ("month",),
}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)


class Storm(NamedTuple):
    name: str
    per_year: float
    duration_h: float
    factor: float
    area: str
    """Numbers with spaces between; empty for a storm that has a radius."""
    latitude: float | None
    longitude: float | None
    radius_km: float | None
    months: str
    """The same, from 1; empty for all."""


def read_storms(path: Path) -> list[Storm]:
    return storms_of(read_with(path, _HEADINGS, ["name", "factor"]))


def storms_of(sheet: Sheet) -> list[Storm]:
    cells = Cells(sheet, _HEADINGS)
    cells.note_unused()
    storms = list(
        map(
            Storm,
            cells.texts("name"),
            cells.required("per_year", high=YEAR_H),
            cells.required("duration_h", high=YEAR_H),
            cells.required("factor", high=1e9),
            [_areas(cells, index, text) for index, text in enumerate(cells.texts("area"))],
            cells.numbers("latitude", -90, 90),
            cells.numbers("longitude", -180, 360),
            cells.numbers("radius_km"),
            [_months(cells, index, text) for index, text in enumerate(cells.texts("months"))],
        )
    )
    for index in range(len(storms)):
        _check(cells, index, storms)
    return storms


def _check(cells: Cells, index: int, storms: list[Storm]) -> None:
    storm = storms[index]
    circle = {name: getattr(storm, name) for name in ("latitude", "longitude", "radius_km")}
    lacking = [name for name, value in circle.items() if value is None]
    if not storm.name or storm.name in (earlier.name for earlier in storms[:index]):
        raise cells.error(index, "name", "does not tell this storm from the others; rename it")
    if storm.area and len(lacking) < len(circle):
        raise cells.error(index, "area", "stands beside a circle; give the storm only one place")
    if lacking and not storm.area:
        problem = (
            "leaves the storm without a place; give area, or latitude, longitude and radius_km"
        )
        raise cells.error(index, lacking[0], problem)
    if storm.per_year * storm.duration_h > YEAR_H:
        raise cells.error(index, "duration_h", "times per_year is more than a year; lower either")


def _areas(cells: Cells, index: int, text: str) -> str:
    numbers = re.sub(r"areas?|\band\b|[,;+&]", " ", text.casefold()).split()
    if not all(number.isdecimal() for number in numbers):
        raise cells.error(index, "area", "is no area; give its number, or several as 1 2 3")
    return " ".join(numbers)


def _months(cells: Cells, index: int, text: str) -> str:
    """From `6 7 8`, `6-8`, `Jun-Aug` or `December to February`."""
    months: list[int] = []
    joined = re.sub(r"\s*(?:[-–—]|\bto\b)\s*", "-", text.casefold())
    for span in re.sub(r"\ball\b|\band\b|[,;+&]", " ", joined).split():
        ends = [_month(name) for name in span.split("-")]
        if len(ends) > 2 or not all(ends):
            raise cells.error(index, "months", "names no months; write them as 6 7 8, or Jun-Aug")
        months += [(ends[0] - 1 + step) % 12 + 1 for step in range((ends[-1] - ends[0]) % 12 + 1)]
    return " ".join(map(str, sorted(set(months))))


def _month(name: str) -> int:
    """0 if it is none."""
    if name.isdecimal():
        return int(name) if int(name) <= 12 else 0
    name = name.rstrip(".")
    return next((n for n, full in enumerate(_MONTHS, 1) if name[2:] and full.startswith(name)), 0)
