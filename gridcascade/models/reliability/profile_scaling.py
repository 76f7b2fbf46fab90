"""A profile's columns as factors of demand and as available output, checked for plausibility."""

import numpy as np

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.profiles.profile import Profile
from gridcascade.formats.tables.sheet import key
from gridcascade.models.reliability.profile_columns import (
    AREA,
    BUS,
    FACTOR,
    TOTAL,
    UNIT,
    ZONE,
    ColumnRole,
    heading_of,
)
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

_MOST_FACTOR = 10.0
_LEAST_PEAK = 0.05
"""A column of MW that never reaches this share of the case's demand is in another unit."""
_LEAST_OF_PEAK = 0.02
_MOST_OVER_CAPACITY = 3.0


def with_marks_settled(grid: Grid, profile: Profile, roles: list[ColumnRole]) -> Profile:
    """Decide by the grid's size whether a number such as 2,606 has a thousands or a decimal mark.

    The readings differ by a factor of 1,000, so at most one is plausible beside the case.
    """
    if profile.as_decimals is None:
        return profile
    is_open = np.count_nonzero(profile.values > profile.as_decimals, axis=0)
    in_case = {at: _in_case(grid, role) for at, role in enumerate(roles) if is_open[at]}
    columns = [at for at, size in in_case.items() if size > 0]
    if not columns:
        return profile
    peaks = np.nanmax(profile.values[:, columns], axis=0)
    for at, peak in zip(columns, peaks, strict=True):
        is_bare = roles[at].kind == FACTOR and key(profile.columns[at]) in ("load", "demand")
        if is_bare and "%" not in profile.columns[at] and _is_plausible(peak, grid.demand_mw.sum()):
            raise InputError(
                f"{heading_of(profile, at)} may be MW with a thousands mark, or multiples of the "
                "case's demand with a decimal mark; call it load_mw or load_factor"
            )
    is_decimal = np.median(peaks / [in_case[at] for at in columns]) > _MOST_FACTOR
    note(
        f"{heading_of(profile, columns[0])} does not show what the mark in its numbers is; by the "
        f"size of {grid.name}, it is taken as a {'decimal' if is_decimal else 'thousands'} mark"
    )
    return profile._replace(values=profile.as_decimals) if is_decimal else profile


def _is_plausible(peak_mw: float, case_mw: float) -> bool:
    return bool(_LEAST_PEAK <= peak_mw / case_mw <= _MOST_FACTOR)


def _in_case(grid: Grid, role: ColumnRole) -> float:
    """The value that a column with this role has in the case itself; 0 for an unused one."""
    if role.kind in (AREA, ZONE):
        return float(grid.demand_mw[getattr(grid, role.kind) == role.which].sum())
    if role.kind in (BUS, UNIT):
        return float((grid.demand_mw if role.kind == BUS else grid.available_mw)[role.which])
    return {FACTOR: 1.0, TOTAL: float(grid.demand_mw.sum())}.get(role.kind, 0.0)


class Scaling:
    """A bus's demand in an hour is its `moving_mw` times the factor of its group in that hour.

    A bus with a column of its own is a group. The other buses form one group for each area,
    or for each load zone if the profile's columns are zones.
    """

    def __init__(
        self, grid: Grid, profile: Profile, roles: list[ColumnRole], case_mw: FloatArray
    ) -> None:
        self._grid = grid
        self._profile = profile
        self._case_mw = case_mw
        region = ZONE if any(role.kind == ZONE for role in roles) else AREA
        self._area_of_bus = grid.zone if region == ZONE else grid.area
        self._regions = f"{region}s"
        self._areas, self._buses, self.units = (
            {role.which: at for at, role in enumerate(roles) if role.kind == kind}
            for kind in (region, BUS, UNIT)
        )
        self._whole = next(
            ((at, m.kind) for at, m in enumerate(roles) if m.kind in (FACTOR, TOTAL)), None
        )
        numbers, self.group_of_bus = np.unique(self._area_of_bus, return_inverse=True)
        self._area_numbers: list[int] = numbers.tolist()
        own = list(self._buses)
        self.group_of_bus[own] = len(numbers) + np.arange(len(own))
        self.moving_mw = case_mw.copy()
        self.moving_mw[own] = 1.0
        self.group_mw = np.bincount(self.group_of_bus, self.moving_mw).astype(float)

    def _refuse(self, column: int, problem: str) -> InputError:
        """Return an error that points to the column's largest value."""
        hour = int(self._profile.values[:, column].argmax())
        value = self._profile.values[hour, column]
        return InputError(f"{self._profile.place(hour, column)}: {value:,.6g} {problem}")

    def _checked_mw(self, columns: list[int], case_mw: float) -> FloatArray:
        """Return the hourly sum of these columns, if it is plausible as MW beside `case_mw`."""
        column = columns[0]
        if case_mw <= 0:
            raise InputError(
                f"{heading_of(self._profile, column)} has no demand in the case to scale; delete it"
            )
        total_mw = self._profile.values[:, columns].sum(axis=1)
        is_own = self._profile.sources[column] == self._grid.name
        if not is_own and not _is_plausible(total_mw.max(), case_mw):
            raise self._refuse(
                column,
                f"is its peak, which cannot be MW where the case has {case_mw:,.1f} MW; give MW, "
                "or multiples of the whole demand in a column called load",
            )
        low = np.flatnonzero(total_mw < _LEAST_OF_PEAK * total_mw.max())
        if len(low):
            note(
                f"{self._profile.place(int(low[0]), column)} is below {_LEAST_OF_PEAK:.0%} of the "
                f"peak ({counted(len(low), 'hour')} in all); check for missing data or another unit"
            )
        return np.asarray(total_mw)

    def factors(self) -> FloatArray:
        """Return the factors by hour and group. Areas without a column share what is left."""
        values, areas = self._profile.values, self._area_numbers
        factor = np.ones((len(values), len(self.group_mw)))
        factor[:, len(areas) :] = values[:, list(self._buses.values())]
        if (at_buses_mw := self._case_mw[list(self._buses)].sum()) > 0:
            self._checked_mw(list(self._buses.values()), at_buses_mw)
        for number, column in self._areas.items():
            area_mw = self._checked_mw([column], self._case_mw[self._area_of_bus == number].sum())
            within = [at for bus, at in self._buses.items() if self._area_of_bus[bus] == number]
            self._share_out(factor, [areas.index(number)], area_mw, values[:, within], column)
        listed = [areas.index(number) for number in self._areas]
        others = np.setdiff1d(np.flatnonzero(self.group_mw[: len(areas)]), listed).tolist()
        self._fill(factor, others)
        return factor

    def _share_out(
        self,
        factor: FloatArray,
        groups: list[int],
        total_mw: FloatArray,
        parts_mw: FloatArray,
        column: int,
    ) -> None:
        left_mw = total_mw - parts_mw.sum(axis=1)
        if left_mw.min() < -0.01 * total_mw.max():
            place = self._profile.place(int(left_mw.argmin()), column)
            raise InputError(f"{place}: the total is less than its areas; correct or delete it")
        factor[:, groups] = np.maximum(left_mw / (self.group_mw[groups].sum() or 1.0), 0)[:, None]

    def _fill(self, factor: FloatArray, others: list[int]) -> None:
        """Set the factors of the areas that have no column, from the total if there is one."""
        if self._whole is None:
            if others and (self._areas or self._buses):
                lacking = some([self._area_numbers[area] for area in others])
                what = f"{'some buses in ' * bool(self._buses)}these {self._regions}"
                note(f"the profile lacks {what}, whose demand stays as in the case: {lacking}")
            return
        whole, kind = self._whole
        if not others:
            note(f"{heading_of(self._profile, whole)} is not used, since every area has its own")
        elif kind == FACTOR:
            if self._profile.values[:, whole].max() > _MOST_FACTOR:
                raise self._refuse(
                    whole,
                    "cannot be a multiple of the case's demand; for MW, call the column load_mw or "
                    f'give --set "profile_columns={self._profile.columns[whole]}=load_mw", and for '
                    "percent call it load (%)",
                )
            factor[:, others] = self._profile.values[:, [whole]]
        else:
            total_mw = self._checked_mw([whole], self._case_mw.sum())
            parts_mw = np.delete(factor * self.group_mw, others, axis=1)
            self._share_out(factor, others, total_mw, parts_mw, whole)

    def available_mw(self) -> FloatArray:
        """Return the hourly available output of the generators that have a column, up to Pmax."""
        values = self._profile.values[:, list(self.units.values())]
        above = []
        for (unit, column), peak in zip(self.units.items(), values.max(axis=0), strict=True):
            capacity_mw = self._grid.capacity_mw[unit]
            is_own = self._profile.sources[column] == self._grid.name
            if peak > _MOST_OVER_CAPACITY * capacity_mw > 0 or (
                0 < peak <= 1 <= capacity_mw / 10 and not is_own
            ):
                problem = f"is its peak, which cannot be MW of a {capacity_mw:g} MW unit; give MW"
                raise self._refuse(column, problem)
            if peak > 1.01 * capacity_mw > 0:
                above.append(self._profile.columns[column])
        if above:
            note(f"the profile is cut to Pmax where it exceeds it: {some(above)}")
        return np.minimum(values, self._grid.available_mw[list(self.units)])
