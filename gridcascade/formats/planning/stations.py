"""Tables of how stations are built, and how often their buses fault."""

from pathlib import Path
from typing import NamedTuple

from gridcascade.formats.contingencies.rate_columns import RateColumns, figures
from gridcascade.formats.planning.cells import Cells, read_with
from gridcascade.formats.tables.sheet import Sheet

SINGLE, DOUBLE = "single", "double"
_LAYOUTS = {
    SINGLE: ("single bus", "straight", "straight bus", "radial"),
    DOUBLE: ("double bus", "ring", "ring bus", "breaker and a half"),
}
_HEADINGS = {
    "bus": ("bus number", "bus id", "bus name", "station", "substation"),
    "layout": ("configuration", "scheme"),
}


class Station(NamedTuple):
    bus: str
    layout: str
    per_year: float | None
    repair_h: float | None
    """These two are None where the table leaves them to us."""


def read_stations(path: Path) -> list[Station]:
    return stations_of(read_with(path, _HEADINGS, ["bus", "layout"]))


def stations_of(sheet: Sheet) -> list[Station]:
    cells = Cells(sheet, _HEADINGS)
    columns = RateColumns(sheet)
    per_year, repair_h = (
        [None if value != value else value for value in column.tolist()]
        for column in figures(columns, needs_rate=False)
    )
    cells.note_unused(*columns.used)
    buses = cells.texts("bus")
    if "" in buses:
        raise cells.error(buses.index(""), "bus", "names no bus; fill or delete the row")
    return list(map(Station, buses, cells.words("layout", _LAYOUTS), per_year, repair_h))
