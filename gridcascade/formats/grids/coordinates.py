"""The coordinates and the substations of buses, from a table of their own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.grids.case import Location
from gridcascade.formats.grids.details import location_fields
from gridcascade.formats.tables.sheet import Sheet, key, read_sheet
from gridcascade.network.geography import distance_km
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of
from gridcascade.network.substations import TWO_SITES_KM, substations_of

_BUS = ("bus", "bus id", "bus number", "bus num", "bus no", "bus_i", "number", "node", "bus name")
_LATITUDE = ("latitude", "lat")
_LONGITUDE = ("longitude", "lon", "lng", "long")
_SUBSTATION = (
    *("substation", "substation name", "sub name", "station", "station name"),
    *("substation id", "substation number", "sub num"),
)
_NO_NAME = {"nan", "na", "n/a", "#n/a", "<na>", "null", "none", "unknown", "-", "?"}
"""Texts that mean an empty cell. Read as a substation's name, one would turn lines into ties."""


class Coordinates(NamedTuple):
    """The columns of the table. Those that it lacks are empty."""

    source: str
    on_earth: bool
    buses: tuple[str, ...]
    """The buses' numbers or names."""
    x: tuple[float, ...]
    y: tuple[float, ...]
    substations: tuple[str, ...] = ()


def read_coordinates(path: Path) -> Coordinates:
    def is_header(keys: Sequence[str]) -> bool:
        wanted = _BUS, (*_LATITUDE, "y", *_SUBSTATION)
        return all(not {*keys}.isdisjoint(map(key, names)) for names in wanted)

    sheet = read_sheet(path, is_header, "bus, and latitude and longitude, x and y, or substation")
    bus_column, substation_column = sheet.find(*_BUS) or 0, sheet.find(*_SUBSTATION)
    buses = sheet.labels(bus_column)
    x, y = _places(sheet)
    labels = [] if substation_column is None else sheet.labels(substation_column)
    labels = [" ".join(label.split()) for label in labels]
    substations = tuple("" if label.casefold() in _NO_NAME else label for label in labels)
    for what, values in (("place", list(zip(x, y, strict=True))), ("substation", substations)):
        seen: dict[str, object] = {}
        for index, value in enumerate(values):
            if seen.setdefault(buses[index], value) != value:
                problem = f"has another {what} in an earlier row; keep one"
                raise sheet.error(index, bus_column, problem)
    on_earth = sheet.find(*_LATITUDE) is not None
    return Coordinates(path.name, on_earth, tuple(buses), tuple(x), tuple(y), substations)


def _places(sheet: Sheet) -> tuple[list[float], list[float]]:
    """Return the longitudes and latitudes, or x and y, or nothing for a table of substations."""
    if sheet.find(*_LATITUDE, *_LONGITUDE, "x", "y") is None:
        return [], []
    latitude, longitude = sheet.find(*_LATITUDE), sheet.find(*_LONGITUDE)
    if latitude is None:
        x = sheet.numbers(sheet.require("x" if longitude is None else "latitude"))
        return x.tolist(), sheet.numbers(sheet.require("y")).tolist()
    x = sheet.numbers(sheet.require("longitude") if longitude is None else longitude, -180, 360)
    return x.tolist(), sheet.numbers(latitude, -90, 90).tolist()


def with_coordinates(grid: Grid, table: Coordinates | None) -> Grid:
    """Return the grid with the table's places, and its substations wherever it names any."""
    if table is None:
        return grid
    buses = _indices(grid, table)
    if table.x:
        if missing := grid.n_buses - len(set(buses)):
            lacking = counted(missing, "bus")
            note(f"{table.source} lacks {lacking}; maps put such buses among their neighbours")
        places = zip(grid.bus_id[buses].tolist(), zip(table.x, table.y, strict=True), strict=True)
        grid = replace(grid, **location_fields(Location(dict(places), table.on_earth), grid.bus_id))
    if any(table.substations):
        names = grid.substation.tolist() or [""] * grid.n_buses
        for bus, name in zip(buses, table.substations, strict=True):
            names[bus] = name or names[bus]
        grid = replace(grid, substation=np.array(names))
        _note_scattered(grid, table.source)
    return grid


def _indices(grid: Grid, table: Coordinates) -> list[int]:
    """Return the array index of each row's bus."""
    index_of = {str(number): index for index, number in enumerate(grid.bus_id.tolist())}
    indices, strangers = [], []
    for bus in table.buses:
        try:
            indices.append(index_of[bus] if bus in index_of else names_of(grid).bus(bus))
        except InputError:
            strangers.append(bus or "(blank)")
    if strangers:
        raise InputError(
            f"{table.source} places buses that {grid.name} does not have "
            f"({some(strangers)}); correct or delete those rows"
        )
    return indices


def _note_scattered(grid: Grid, source: str) -> None:
    """Warn of a substation whose buses are far apart, which is most likely two with one name."""
    if not len(grid.latitude):
        return
    substations = substations_of(grid)
    first = np.unique(substations.of_bus, return_index=True)[1][substations.of_bus]
    away_km = distance_km(grid, grid.latitude, grid.longitude, first)
    scattered = np.unique(substations.of_bus[away_km > TWO_SITES_KM]).tolist()
    if scattered:
        note(
            f"{source}: buses over {TWO_SITES_KM:g} km apart share a substation's name, and count "
            f"as one substation; if they are not, rename some of them: "
            f"{some([substations.names[number] for number in scattered])}"
        )
