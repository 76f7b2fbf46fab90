"""What each column of a profile stands for on a grid."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, note, some
from gridcascade.formats.profiles.headings import (
    FACTOR_COLUMNS,
    OF_ZONE,
    TOTAL_COLUMNS,
    demand_among,
    is_forecast,
)
from gridcascade.formats.profiles.profile import Profile
from gridcascade.formats.tables.sheet import key
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of

FACTOR, TOTAL, AREA, BUS, UNIT, UNUSED = "load", "load_mw", "area", "bus", "generator", "none"
StatedRoles = Sequence[tuple[str, str]]
"""The pairs of a heading and its role that the key `profile_columns` gives."""
_IN_MW = re.compile(r"(?i)[\s_(\[]+mwh?[)\]]?$")
_AREA = re.compile(r"(?:area|zone)?(\d+)(?:mw)?")
_NUMBERED = re.compile(rf"({BUS}|{UNIT}) (\d+)")
_BUS = re.compile(r"(?i)bus[\s_]*(.+)")
_UNIT = re.compile(r"(?i)(?:generator|gen|unit)[\s_]*(.+)")


class ColumnRole(NamedTuple):
    kind: str
    which: int = -1
    """The number of the area, or the array index of the bus or the generator."""

    def spelt(self, grid: Grid) -> str:
        numbers = {AREA: self.which, BUS: grid.bus_id[self.which * (self.kind == BUS)]}
        number = self.which + 1 if self.kind == UNIT else numbers.get(self.kind)
        return self.kind if number is None else f"{self.kind} {number}"


def heading_of(profile: Profile, column: int) -> str:
    return f"{profile.sources[column]}: the column {profile.columns[column]!r}"


def roles_of(grid: Grid, profile: Profile, stated: StatedRoles) -> list[ColumnRole]:
    reader = _Reader(grid, profile, stated)
    found = [reader.role(column) for column in range(len(profile.columns))]
    _guess(profile, found)
    seen = set()
    roles = []
    for column, role in enumerate(found):
        if role is None:
            areas = some(np.unique(grid.area).tolist())
            name = profile.columns[column].rpartition(OF_ZONE)[2]
            raise InputError(
                f"{heading_of(profile, column)} is not load, load_mw, an area of {grid.name} "
                f"({areas}), a bus or one of its units; say what it is, as with "
                f'--set "profile_columns={name}=area 1", or =load_mw, =bus 2 or =none'
            )
        alike = ColumnRole(TOTAL) if role.kind == FACTOR else role
        if alike in seen and role.kind != UNUSED:
            raise InputError(
                f"{heading_of(profile, column)} repeats an earlier one; delete it, or leave it out "
                f'with --set "profile_columns={profile.columns[column]}=none"'
            )
        seen.add(alike)
        roles.append(role)
    return roles


def _guess(profile: Profile, found: list[ColumnRole | None]) -> None:
    """Fill in the roles of columns that name nothing in the grid, where a guess is safe."""
    headings, values = profile.columns, profile.values
    unknown = [column for column, role in enumerate(found) if role is None]
    parts = [at for at, role in enumerate(found) if role and role.kind in (AREA, BUS)]
    has_total = any(role and role.kind in (FACTOR, TOTAL) for role in found)
    if not (parts or has_total) and not any(OF_ZONE in heading for heading in headings):
        alike = demand_among([headings[column] for column in unknown])
        if alike is not None:
            found[unknown[alike]], has_total = ColumnRole(TOTAL), True
            note(f"{heading_of(profile, unknown.pop(alike))} is taken as the whole demand, in MW")
    for column in unknown:
        if is_forecast(headings[column]) and (parts or has_total):
            found[column] = ColumnRole(UNUSED)
            note(f"{heading_of(profile, column)} is a forecast, and is not used")
        elif parts and np.allclose(values[:, column], values[:, parts].sum(axis=1), rtol=0.01):
            found[column] = ColumnRole(UNUSED)
            note(f"{heading_of(profile, column)} is the sum of the others, and is not used")


class _Reader:
    def __init__(self, grid: Grid, profile: Profile, stated: StatedRoles) -> None:
        self._grid = grid
        self._profile = profile
        self._names = names_of(grid)
        self._stated = {key(heading): what for heading, what in stated}
        self._areas = set(grid.area.tolist())
        names = map(key, grid.area_name.tolist())
        self._area_by_name = dict(zip(names, grid.area.tolist(), strict=False))
        self._area_by_name.pop("", None)
        numbers = {int(heading) for heading in profile.columns if heading.isdecimal()}
        self._counts_buses = not numbers <= self._areas and numbers <= set(grid.bus_id.tolist())
        parts = {key(p) for name in profile.columns for p in (name, *name.split(OF_ZONE))}
        for heading, _ in stated:
            if key(heading) not in parts:
                raise InputError(
                    f"profile_columns names {heading!r}, which the profile lacks; choose from "
                    f"{some(list(profile.columns))}"
                )

    def role(self, column: int) -> ColumnRole | None:
        heading = self._profile.columns[column]
        zone, of_zone, measure = heading.partition(OF_ZONE)
        if of_zone and self._stated.keys() & self._measures():
            if self._stated.get(key(measure), UNUSED) == UNUSED:
                return ColumnRole(UNUSED)
            heading = zone
        text = self._stated.get(key(heading), heading)
        try:
            found = ColumnRole(UNUSED) if text == UNUSED else self._of(text, column)
        except InputError as error:
            raise InputError(f"{heading_of(self._profile, column)}: {error}") from None
        if found is None and text != heading:
            raise InputError(
                f"profile_columns: {text!r} is nothing in {self._grid.name}; use load_mw, load, "
                f"none, a bus, a generator, or an area of {some(sorted(self._areas))}"
            )
        return found

    def _measures(self) -> set[str]:
        return {key(name.partition(OF_ZONE)[2]) for name in self._profile.columns}

    def _of(self, heading: str, column: int) -> ColumnRole | None:
        names, bare = self._names, _IN_MW.sub("", heading)
        is_own = self._profile.sources[column] == self._grid.name
        if is_own and (numbered := _NUMBERED.fullmatch(heading)):
            # A grid's reader means the number, even where another element is named "Bus 3".
            kind, number = numbered.groups()
            return ColumnRole(kind, names.bus(number) if kind == BUS else names.unit(number))
        if key(heading) in FACTOR_COLUMNS + TOTAL_COLUMNS:
            return ColumnRole(FACTOR if key(heading) in FACTOR_COLUMNS else TOTAL)
        if heading.isdecimal() and self._counts_buses:
            return ColumnRole(BUS, names.bus(heading))
        if (area := _AREA.fullmatch(key(heading))) and int(area[1]) in self._areas:
            return ColumnRole(AREA, int(area[1]))
        for text in (heading, bare):
            if names.is_unit_name(text):
                return ColumnRole(UNIT, names.unit(text))
        for name in (key(bare), key(bare).removeprefix("area")):
            if name in self._area_by_name:
                return ColumnRole(AREA, self._area_by_name[name])
        if not bare.isdecimal():
            with suppress(InputError):
                return ColumnRole(BUS, names.bus(bare))
        if (bus := _BUS.fullmatch(bare)) and not bare[3].isalpha():
            return ColumnRole(BUS, names.bus(bus[1]))
        if (unit := _UNIT.fullmatch(bare)) and not key(bare).startswith("generation"):
            return ColumnRole(UNIT, self._unit(unit[1], column))
        return None

    def _unit(self, which: str, column: int) -> int:
        grid, unit = self._grid, self._names.unit(which)
        if which.isdecimal() and len(grid.unit_alias) and not len(grid.branch_alias):
            note(
                f"{heading_of(self._profile, column)} is taken as row {which}, which is "
                f"pandapower's {grid.unit_alias[unit]}"
            )
        return unit
