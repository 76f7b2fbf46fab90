"""Buses' coordinates from a table of their own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.grids.case import Location
from gridcascade.formats.grids.details import location_fields
from gridcascade.formats.tables.sheet import key, read_sheet
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of

_BUS = ("bus", "bus id", "bus number", "bus num", "bus no", "bus_i", "number", "node", "bus name")
_LATITUDE = ("latitude", "lat")
_LONGITUDE = ("longitude", "lon", "lng", "long")


class Coordinates(NamedTuple):
    source: str
    on_earth: bool
    buses: tuple[str, ...]
    """Numbers or names."""
    x: tuple[float, ...]
    y: tuple[float, ...]


def read_coordinates(path: Path) -> Coordinates:
    def is_header(keys: Sequence[str]) -> bool:
        return not {*keys}.isdisjoint(map(key, _BUS)) and not {*keys}.isdisjoint((*_LATITUDE, "y"))

    sheet = read_sheet(path, is_header, "bus, and latitude and longitude or x and y")
    latitude = sheet.find(*_LATITUDE)
    if latitude is None:
        x = sheet.numbers(sheet.require("x"))
        y = sheet.numbers(sheet.require("y"))
    else:
        longitude = sheet.find(*_LONGITUDE)
        x = sheet.numbers(sheet.require("longitude") if longitude is None else longitude, -180, 360)
        y = sheet.numbers(latitude, -90, 90)
    bus_column = sheet.find(*_BUS) or 0
    buses = sheet.labels(bus_column)
    seen: dict[str, tuple[float, float]] = {}
    for index, (bus, *place) in enumerate(zip(buses, x, y, strict=True)):
        if list(seen.setdefault(bus, (place[0], place[1]))) != place:
            raise sheet.error(index, bus_column, "has another place in an earlier row; keep one")
    on_earth = latitude is not None
    return Coordinates(path.name, on_earth, tuple(buses), tuple(x.tolist()), tuple(y.tolist()))


def with_coordinates(grid: Grid, coordinates: Coordinates | None) -> Grid:
    if coordinates is None:
        return grid
    number_of = {str(number): number for number in grid.bus_id.tolist()}
    places = {}
    strangers = []
    for bus, x, y in zip(coordinates.buses, coordinates.x, coordinates.y, strict=True):
        try:
            number = number_of[bus] if bus in number_of else grid.bus_id[names_of(grid).bus(bus)]
            places[int(number)] = x, y
        except InputError:
            strangers.append(bus or "(blank)")
    if strangers:
        raise InputError(
            f"{coordinates.source} places buses that {grid.name} does not have "
            f"({some(strangers)}); correct or delete those rows"
        )
    if missing := grid.n_buses - len(places):
        lacking = counted(missing, "bus")
        note(f"{coordinates.source} lacks {lacking}; maps put such buses among their neighbours")
    return replace(grid, **location_fields(Location(places, coordinates.on_earth), grid.bus_id))
