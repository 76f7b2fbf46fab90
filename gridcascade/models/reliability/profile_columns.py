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
ZONE = "zone"
"""A load zone of the grid's file, which may cut across its areas."""
StatedRoles = Sequence[tuple[str, str]]
"""The pairs of a heading and its role that the key `profile_columns` gives."""
_IN_MW = re.compile(r"(?i)[\s_(\[]+mwh?[)\]]?$")
_AREA = re.compile(r"(?:area|zone)?(\d+)(?:mw)?")
_LOAD_ZONE = re.compile(r"loadzone(\d+)(?:mw)?")
_NUMBERED = re.compile(rf"({BUS}|{UNIT}) (\d+)")
_BUS = re.compile(r"(?i)bus[\s_]*(.+)")
_UNIT = re.compile(r"(?i)(?:generator|gen|unit)[\s_]*(.+)")


class ColumnRole(NamedTuple):
    kind: str
    which: int = -1
    """The number of the area or zone, or the array index of the bus or the generator."""

    def spelt(self, grid: Grid) -> str:
        numbers = {AREA: self.which, BUS: grid.bus_id[self.which * (self.kind == BUS)]}
        if self.kind == ZONE:
            return f"load zone {self.which}"
        number = self.which + 1 if self.kind == UNIT else numbers.get(self.kind)
        return self.kind if number is None else f"{self.kind} {number}"


def heading_of(profile: Profile, column: int) -> str:
    return f"{profile.sources[column]}: the column {profile.columns[column]!r}"


def roles_of(grid: Grid, profile: Profile, stated: StatedRoles) -> list[ColumnRole]:
    reader = _Reader(grid, profile, stated)
    found = [reader.role(column) for column in range(len(profile.columns))]
    _guess(profile, found)
    for heading, problem in profile.unreadable:
        reader.check_unused(heading, problem, found)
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
    if {AREA, ZONE} <= {role.kind for role in roles}:
        raise InputError(
            f"{profile.sources[0]} has columns for areas and for load zones, which may overlap; "
            "keep one kind"
        )
    return roles


def _guess(profile: Profile, found: list[ColumnRole | None]) -> None:
    """Fill in the roles of columns that name nothing in the grid, where a guess is safe."""
    headings = profile.columns
    values = profile.values[~np.isnan(profile.values).any(axis=1)]
    unknown = [column for column, role in enumerate(found) if role is None]
    parts = [at for at, role in enumerate(found) if role and role.kind in (AREA, ZONE, BUS)]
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
        self._headings = [*profile.columns, *dict(profile.unreadable)]
        self._measures = {key(name.partition(OF_ZONE)[2]) for name in self._headings}
        self._areas = set(grid.area.tolist())
        names = map(key, grid.area_name.tolist())
        self._area_by_name = dict(zip(names, grid.area.tolist(), strict=False))
        self._area_by_name.pop("", None)
        numbers = {int(heading) for heading in profile.columns if heading.isdecimal()}
        self._counts_buses = not numbers <= self._areas and numbers <= set(grid.bus_id.tolist())
        self._zones = set(grid.zone.tolist())
        self._counts_zones = self._numbers_are_zones()
        parts = {key(p) for name in self._headings for p in (name, *name.split(OF_ZONE))}
        for heading, _ in stated:
            if key(heading) not in parts:
                raise InputError(
                    f"profile_columns names {heading!r}, which the profile lacks; choose from "
                    f"{some(self._headings)}"
                )

    def _numbers_are_zones(self) -> bool:
        """Whether headings such as `area 2` or `zone 2` fit the grid's zones, and not its areas.

        A MATPOWER change table can only address areas, so it gives zones under that name.
        """
        grid, source = self._grid, self._profile.sources[0]
        texts = [key(self._meaning(heading)[1]) for heading in self._profile.columns]
        matches = [match for text in texts if (match := _AREA.fullmatch(text))]
        numbers = {int(match[1]) for match in matches}
        if len(self._zones) < 2 or not numbers or not numbers <= self._zones:
            return False
        if numbers <= self._areas:
            says_zone = any(match[0].startswith("zone") for match in matches)
            if says_zone and (grid.zone != grid.area).any():
                note(
                    f"{source}: a heading such as `zone {min(numbers)}` is taken as that area; for "
                    f"the load zone of {grid.name}, write `load zone {min(numbers)}`"
                )
            return False
        says_area = any(match[0].startswith("area") for match in matches)
        is_bare = all(match[0].isdecimal() for match in matches)
        if (is_bare and self._counts_buses) or (says_area and not self._covers_load(numbers)):
            return False
        note(
            f"{source}: its numbers fit the load zones of {grid.name} and not its areas, so they "
            "are taken as zones"
        )
        return True

    def _covers_load(self, zones: set[int]) -> bool:
        return set(self._grid.zone[self._grid.demand_mw > 0].tolist()) <= zones

    def _meaning(self, heading: str) -> tuple[str, str]:
        """The part of a heading that names its element, and what the user says that this is."""
        zone, of_zone, measure = heading.partition(OF_ZONE)
        if of_zone and self._stated.keys() & self._measures:
            if self._stated.get(key(measure), UNUSED) == UNUSED:
                return heading, UNUSED
            heading = zone
        return heading, self._stated.get(key(heading), heading)

    def check_unused(self, heading: str, problem: str, found: list[ColumnRole | None]) -> None:
        """Refuse a column that cannot be read, unless the study does without it."""
        has_demand = any(role and role.kind not in (UNIT, UNUSED) for role in found)
        is_spare = has_demand and is_forecast(heading) and key(heading) not in self._stated
        if is_spare:
            note(f"the column {heading!r} is a forecast, and is not used")
        elif self._meaning(heading)[1] != UNUSED:
            raise InputError(
                f'{problem}, or leave it out with --set "profile_columns={heading}=none"'
            )

    def role(self, column: int) -> ColumnRole | None:
        heading, text = self._meaning(self._profile.columns[column])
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

    def _of(self, heading: str, column: int) -> ColumnRole | None:
        names, bare = self._names, _IN_MW.sub("", heading)
        is_own = self._profile.sources[column] == self._grid.name
        if is_own and (numbered := _NUMBERED.fullmatch(heading)):
            # A grid's reader means the number, even where another element is named "Bus 3".
            kind, number = numbered.groups()
            return ColumnRole(kind, names.bus(number) if kind == BUS else names.unit(number))
        if key(heading) in FACTOR_COLUMNS + TOTAL_COLUMNS:
            return ColumnRole(FACTOR if key(heading) in FACTOR_COLUMNS else TOTAL)
        if heading.isdecimal() and self._counts_buses and not self._counts_zones:
            return ColumnRole(BUS, names.bus(heading))
        zone = _LOAD_ZONE.fullmatch(key(heading))
        zone = zone or (_AREA.fullmatch(key(heading)) if self._counts_zones else None)
        if zone and int(zone[1]) in self._zones:
            return ColumnRole(ZONE, int(zone[1]))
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
