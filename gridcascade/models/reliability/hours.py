"""A profile applied to a grid: each hour's demand by bus, and available output by generator."""

from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.profiles.calendar import COMMON_YEAR, HOUR_S, LEAP_YEAR
from gridcascade.formats.profiles.profile import Profile
from gridcascade.models.keys.tables import PackedProfile, unpacked
from gridcascade.models.reliability.profile_columns import UNUSED, ColumnRole, StatedRoles, roles_of
from gridcascade.models.reliability.profile_scaling import Scaling, with_marks_settled
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray, IntArray


class Hours:
    """The rows of a profile on a grid. An `hour` is the index of a row."""

    def __init__(self, grid: Grid, profile: Profile, stated: StatedRoles = ()) -> None:
        self._grid = grid
        roles = roles_of(grid, profile, stated)
        used = [column for column, role in enumerate(roles) if role.kind != UNUSED]
        profile = with_marks_settled(grid, profile, roles).while_known(used)
        self.count = len(profile.values)
        even = np.full(self.count, 1 / self.count)
        self.probability = even if profile.weight is None else profile.weight
        """The share of the year that each row stands for."""
        self.has_dates = bool(len(profile.time_s))
        self.time_s = profile.time_s if self.has_dates else self._from_new_year()
        self.step_s = profile.step_s
        self.roles = dict(zip(profile.columns, roles, strict=True))
        self.roles |= {heading: ColumnRole(UNUSED) for heading, _ in profile.unreadable}
        self._flat_mw = grid.flat_demand_mw if len(grid.flat_demand_mw) else np.zeros(1)
        self._scaling = Scaling(grid, profile, roles, grid.demand_mw - self._flat_mw)
        self._factor = self._scaling.factors()
        self._units = np.array(list(self._scaling.units), dtype=np.int64)
        self._unit_mw = self._scaling.available_mw()
        for unit, template, *_ in grid.added_units.tolist():
            self._copy_availability(int(unit), int(template))
        both = np.hstack([self._factor, self._unit_mw])
        _, first, alike = np.unique(both, axis=0, return_index=True, return_inverse=True)
        self.first_alike = first[alike.ravel()]
        """For each hour, the first hour with the same values, whose dispatch it can share."""
        if self.has_dates and self.count < 8700:
            last = self.label(self.count - 1)
            note(f"the profile ends at {last}, and its {self.count:,} hours stand for a whole year")

    def _copy_availability(self, unit: int, template: int) -> None:
        """Give an added generator the hourly availability of its template, as for a wind farm."""
        capacity_mw = self._grid.capacity_mw
        if template in self._units and unit not in self._units and capacity_mw[template]:
            share = self._unit_mw[:, self._units == template] / capacity_mw[template]
            self._unit_mw = np.hstack([self._unit_mw, share * self._grid.available_mw[unit]])
            self._units = np.append(self._units, unit)

    @property
    def has_months(self) -> bool:
        return self.has_dates or self.count == self.per_year

    @property
    def month(self) -> IntArray:
        """The month of each hour, from 1 to 12."""
        months = self.time_s.astype("datetime64[s]").astype("datetime64[M]")
        return months.astype(np.int64) % 12 + 1

    def _from_new_year(self) -> FloatArray:
        """Return times in seconds for rows without dates, counted hourly from 1 January."""
        year = LEAP_YEAR if self.count == 366 * 24 else COMMON_YEAR
        start_s = datetime(year, 1, 1, tzinfo=UTC).timestamp()
        return start_s + HOUR_S * np.arange(self.count, dtype=float)

    def label(self, hour: int) -> str:
        if not self.has_dates:
            return f"hour {hour + 1:,} of the profile"
        return f"{datetime.fromtimestamp(self.time_s[hour], UTC):%Y-%m-%d %H:%M}"

    @property
    def per_year(self) -> float:
        """The number of hours in the year that the rows stand for."""
        return float(self.count) if 8700 <= self.count <= 8800 else YEAR_H

    def demand_mw(self, hour: int | np.ndarray) -> FloatArray:
        """Return the demand by bus. An array of hours gives one row for each."""
        moving_mw = self._factor[hour][..., self._scaling.group_of_bus] * self._scaling.moving_mw
        return np.asarray(moving_mw + self._flat_mw)

    def ceiling_mw(self, hour: int | np.ndarray) -> FloatArray:
        """Return the available output by generator. An array of hours gives one row for each."""
        ceiling_mw = np.tile(self._grid.available_mw, (*np.shape(hour), 1))
        ceiling_mw[..., self._units] = self._unit_mw[hour]
        return ceiling_mw

    @property
    def total_demand_mw(self) -> FloatArray:
        return np.asarray(self._factor @ self._scaling.group_mw + self._flat_mw.sum())

    @property
    def total_capacity_mw(self) -> FloatArray:
        steady_mw = np.delete(self._grid.available_mw, self._units).sum()
        return np.asarray(steady_mw + self._unit_mw.sum(axis=1))


@lru_cache(2)
def hours_of(
    grid: Grid, profile: str | PackedProfile | None, stated: StatedRoles | None = None
) -> Hours | None:
    if profile is None:
        return None
    if isinstance(profile, PackedProfile):
        return Hours(grid, unpacked(profile), stated or ())
    if not len(grid.profile_values):
        raise InputError(f"{grid.name} has no profile of its own; give profile=FILE.csv")
    columns = tuple(grid.profile_columns.tolist())
    rows = np.broadcast_to(
        1.0 + np.arange(len(grid.profile_values))[:, None], grid.profile_values.shape
    )
    sources = (grid.name,) * len(columns)
    weight = grid.profile_weight if len(grid.profile_weight) else None
    own = Profile(columns, grid.profile_values, grid.profile_time_s, sources, rows, weight)
    return Hours(grid, own, stated or ())
