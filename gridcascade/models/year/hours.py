"""A profile applied to a grid: each hour's demand by bus, and available output by unit."""

import re
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.profiles.calendar import COMMON_YEAR, HOUR_S, LEAP_YEAR
from gridcascade.formats.profiles.profile import FACTOR_COLUMNS, Profile
from gridcascade.formats.tables.sheet import key
from gridcascade.models.keys.tables import PackedProfile, unpacked
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of
from gridcascade.support.arrays import FloatArray, IntArray

_TOTAL = ("loadmw", "demandmw", "totalmw", "totalloadmw")
_AREA = re.compile(r"(?:area)?(\d+)(?:mw)?")
_UNIT = re.compile(r"(?:generator|gen|unit)[\s_]*(.+?)(?:[\s_(]+mw\)?)?", re.IGNORECASE)
_MOST_FACTOR = 10.0
_LEAST_PEAK = 0.05
"""A column of MW that never reaches this share of the case's demand is in another unit."""
_LEAST_OF_PEAK = 0.02
_MOST_OVER_CAPACITY = 3.0


class Hours:
    def __init__(self, grid: Grid, profile: Profile) -> None:
        self._grid = grid
        self.count = len(profile.values)
        even = np.full(self.count, 1 / self.count)
        self.probability = even if profile.weight is None else profile.weight
        """Of each row: the share of the year that it stands for."""
        self.has_dates = bool(len(profile.time_s))
        self.time_s = profile.time_s if self.has_dates else self._from_new_year()
        areas, self._area_of_bus = np.unique(grid.area, return_inverse=True)
        self._flat_mw = grid.flat_demand_mw if len(grid.flat_demand_mw) else np.zeros(1)
        self._moving_mw = grid.demand_mw - self._flat_mw
        self._area_mw = np.bincount(self._area_of_bus, self._moving_mw).astype(float)
        columns = _Columns(grid, profile, areas.tolist())
        self._factor = columns.factors(self._area_mw)
        self._units = np.array(list(columns.units), dtype=np.int64)
        self._unit_mw = columns.available_mw()
        for unit, like, *_ in grid.added_units.tolist():
            self._follow(int(unit), int(like))
        both = np.hstack([self._factor, self._unit_mw])
        _, first, alike = np.unique(both, axis=0, return_index=True, return_inverse=True)
        self.first_alike = first[alike.ravel()]
        """For each hour, the first with the same values."""
        if self.has_dates and self.count < 8700:
            last = self.label(self.count - 1)
            note(f"the profile ends at {last}, and its {self.count:,} hours stand for a whole year")

    def _follow(self, unit: int, like: int) -> None:
        """A unit that a project adds is available when its like is, as a wind farm must be."""
        capacity_mw = self._grid.capacity_mw
        if like in self._units and unit not in self._units and capacity_mw[like]:
            share = self._unit_mw[:, self._units == like] / capacity_mw[like]
            self._unit_mw = np.hstack([self._unit_mw, share * self._grid.available_mw[unit]])
            self._units = np.append(self._units, unit)

    @property
    def has_months(self) -> bool:
        return self.has_dates or self.count == self.per_year

    @property
    def month(self) -> IntArray:
        """Of each hour, from 1."""
        months = self.time_s.astype("datetime64[s]").astype("datetime64[M]")
        return months.astype(np.int64) % 12 + 1

    def _from_new_year(self) -> FloatArray:
        """For rows without dates."""
        year = LEAP_YEAR if self.count == 366 * 24 else COMMON_YEAR
        start_s = datetime(year, 1, 1, tzinfo=UTC).timestamp()
        return start_s + HOUR_S * np.arange(self.count, dtype=float)

    def label(self, hour: int) -> str:
        if not self.has_dates:
            return f"hour {hour + 1:,} of the profile"
        return f"{datetime.fromtimestamp(self.time_s[hour], UTC):%Y-%m-%d %H:%M}"

    @property
    def per_year(self) -> float:
        """How many hours the rows stand for."""
        return float(self.count) if 8700 <= self.count <= 8800 else YEAR_H

    def demand_mw(self, hour: int | np.ndarray) -> FloatArray:
        """By bus; for several hours, one row to each."""
        moving_mw = self._factor[hour][..., self._area_of_bus] * self._moving_mw
        return np.asarray(moving_mw + self._flat_mw)

    def ceiling_mw(self, hour: int | np.ndarray) -> FloatArray:
        """The same by unit."""
        ceiling_mw = np.tile(self._grid.available_mw, (*np.shape(hour), 1))
        ceiling_mw[..., self._units] = self._unit_mw[hour]
        return ceiling_mw

    @property
    def total_demand_mw(self) -> FloatArray:
        return np.asarray(self._factor @ self._area_mw + self._flat_mw.sum())

    @property
    def total_capacity_mw(self) -> FloatArray:
        steady_mw = np.delete(self._grid.available_mw, self._units).sum()
        return np.asarray(steady_mw + self._unit_mw.sum(axis=1))


@lru_cache(2)
def hours_of(grid: Grid, profile: str | PackedProfile | None) -> Hours | None:
    if profile is None:
        return None
    if isinstance(profile, PackedProfile):
        return Hours(grid, unpacked(profile))
    if not len(grid.profile_values):
        raise InputError(f"{grid.name} has no profile of its own; give profile=FILE.csv")
    columns = tuple(grid.profile_columns.tolist())
    rows = np.broadcast_to(
        1.0 + np.arange(len(grid.profile_values))[:, None], grid.profile_values.shape
    )
    sources = (grid.name,) * len(columns)
    return Hours(grid, Profile(columns, grid.profile_values, grid.profile_time_s, sources, rows))


class _Columns:
    """What each column of a profile stands for on a grid, and whether it can be in its unit."""

    def __init__(self, grid: Grid, profile: Profile, areas: list[int]) -> None:
        self._grid = grid
        self._profile = profile
        self._area_names = areas
        self._whole: dict[str, int] = {}
        self._areas: dict[int, int] = {}
        self.units: dict[int, int] = {}
        for column, heading in enumerate(profile.columns):
            area = _AREA.fullmatch(key(heading))
            if key(heading) in FACTOR_COLUMNS + _TOTAL:
                is_new = self._whole.setdefault("load", column) == column
            elif area and int(area[1]) in areas:
                is_new = self._areas.setdefault(areas.index(int(area[1])), column) == column
            else:
                is_new = self.units.setdefault(self._unit(column, areas), column) == column
            if not is_new:
                raise InputError(f"{self._heading(column)} repeats an earlier one; delete it")

    def _heading(self, column: int) -> str:
        return f"{self._profile.sources[column]}: the column {self._profile.columns[column]!r}"

    def _unit(self, column: int, areas: list[int]) -> int:
        heading = self._profile.columns[column]
        names = names_of(self._grid)
        if names.is_unit_name(heading):
            return names.unit(heading)
        if match := _UNIT.fullmatch(heading):
            try:
                return self._by_number(column, match[1])
            except InputError as error:
                raise InputError(f"{self._heading(column)}: {error}") from None
        raise InputError(
            f"{self._heading(column)} is not load, load_mw, an area of {self._grid.name} "
            f"({some(areas)}) or one of its units; rename or delete it"
        )

    def _by_number(self, column: int, which: str) -> int:
        unit = names_of(self._grid).unit(which)
        if which.isdecimal() and len(self._grid.unit_alias):
            note(
                f"{self._heading(column)} is taken as row {which}, which is pandapower's "
                f"{self._grid.unit_alias[unit]}"
            )
        return unit

    def _refuse(self, column: int, problem: str) -> InputError:
        """At the column's largest value."""
        hour = int(self._profile.values[:, column].argmax())
        value = self._profile.values[hour, column]
        return InputError(f"{self._profile.place(hour, column)}: {value:,.6g} {problem}")

    def _over(self, column: int, case_mw: float) -> FloatArray:
        """A column of MW, as multiples of the case's."""
        if case_mw <= 0:
            raise InputError(
                f"{self._heading(column)} has no demand in the case to scale; delete it"
            )
        factor = self._profile.values[:, column] / case_mw
        if not _LEAST_PEAK <= factor.max() <= _MOST_FACTOR:
            raise self._refuse(
                column,
                f"is its peak, which cannot be MW where the case has {case_mw:,.1f} MW; give MW, "
                "or multiples of the whole demand in a column called load",
            )
        low = np.flatnonzero(factor < _LEAST_OF_PEAK * factor.max())
        if len(low):
            note(
                f"{self._profile.place(int(low[0]), column)} is below {_LEAST_OF_PEAK:.0%} of the "
                f"peak ({counted(len(low), 'hour')} in all); check for missing data or another unit"
            )
        return factor

    def factors(self, area_mw: FloatArray) -> FloatArray:
        """By hour and area. Areas without a column share what the total leaves."""
        factor = np.ones((len(self._profile.values), len(area_mw)))
        for area, column in self._areas.items():
            factor[:, area] = self._over(column, area_mw[area])
        others = np.setdiff1d(np.flatnonzero(area_mw), list(self._areas))
        whole = self._whole.get("load")
        if whole is None:
            if self._areas and len(others):
                lacking = some([self._area_names[area] for area in others])
                note(f"the profile lacks these areas, whose demand stays as in the case: {lacking}")
        elif key(self._profile.columns[whole]) in FACTOR_COLUMNS:
            if self._profile.values[:, whole].max() > _MOST_FACTOR:
                problem = (
                    "cannot be a multiple of the case's demand; for MW, call the column load_mw, "
                    "and for percent, load (%)"
                )
                raise self._refuse(whole, problem)
            factor[:, others] = self._profile.values[:, [whole]]
        elif len(others):
            total_mw = self._over(whole, area_mw.sum()) * area_mw.sum()
            listed = list(self._areas)
            left_mw = total_mw - factor[:, listed] @ area_mw[listed]
            if left_mw.min() < -0.01 * total_mw.max():
                place = self._profile.place(int(left_mw.argmin()), whole)
                raise InputError(f"{place}: the total is less than its areas; correct or delete it")
            factor[:, others] = np.maximum(left_mw / area_mw[others].sum(), 0)[:, None]
        if whole is not None and not len(others):
            note(f"{self._heading(whole)} is not used, since every area has its own")
        return factor

    def available_mw(self) -> FloatArray:
        """By hour, for the units that have a column; never above their Pmax."""
        values = self._profile.values[:, list(self.units.values())]
        above = []
        for (unit, column), peak in zip(self.units.items(), values.max(axis=0), strict=True):
            capacity_mw = self._grid.capacity_mw[unit]
            if peak > _MOST_OVER_CAPACITY * capacity_mw > 0 or 0 < peak <= 1 <= capacity_mw / 10:
                problem = f"is its peak, which cannot be MW of a {capacity_mw:g} MW unit; give MW"
                raise self._refuse(column, problem)
            if peak > 1.01 * capacity_mw > 0:
                above.append(self._profile.columns[column])
        if above:
            note(f"the profile is cut to Pmax where it exceeds it: {some(above)}")
        return np.minimum(values, self._grid.available_mw[list(self.units)])
