"""Storms on a grid: which lines they reach, and what is out at each time in one.

In a storm of T hours a line fails at the rate r, and stays out. So it fails with probability
1 − exp(−r T), at a time t of density r exp(−r t), and each other line is out by then with
probability 1 − exp(−r′ t). The integral over t is taken by Gauss's rule, so that it is a choice
among a few times, like any other.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.errors import note, some
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.planning.cells import refused
from gridcascade.formats.planning.classes import LINE
from gridcascade.formats.planning.storms import Storm
from gridcascade.models.reliability.hours import Hours
from gridcascade.models.reliability.outage_modes import STORM, OutageMode
from gridcascade.network.events import Event
from gridcascade.network.geography import distance_km
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
TIMES = (_NODES + 1) / 2
TIME_SHARES = _WEIGHTS / 2
"""As shares of the storm's duration."""


class StormOnGrid(NamedTuple):
    row: Storm
    modes: IntArray
    """One to each of its lines."""
    exposure: FloatArray
    """r T, by line."""

    def out_by(self, time: int) -> FloatArray:
        """The probability that each line is out, at one of the `TIMES`."""
        return np.asarray(-np.expm1(-self.exposure * TIMES[time]))

    def time_chances(self, line: int) -> FloatArray:
        """Of a line's failure, given that it fails."""
        density = TIME_SHARES * np.exp(-self.exposure[line] * (TIMES - TIMES[0]))
        return np.asarray(density / density.sum())

    def hour_chances(self, hours: Hours) -> FloatArray:
        """It is as likely in any hour of its months."""
        if not self.row.months or not hours.has_months:
            return hours.probability
        chances = hours.probability * np.isin(hours.month, list(map(int, self.row.months.split())))
        if not chances.any():
            raise refused(self.row.name, "the profile has no hour in this storm's months; add some")
        return np.asarray(chances / chances.sum())


def struck(
    grid: Grid, storm: Storm, lines: list[OutageMode], first: int
) -> tuple[StormOnGrid, list[OutageMode]]:
    """Its entries, which will be numbered from `first`. `lines` have their whole rates."""
    inside = _buses_inside(grid, storm)
    per_year: dict[int, float] = {}
    for mode in lines:
        line = mode.event.branches[0] if mode.kind == LINE else None
        if line is not None and (inside[grid.from_bus[line]] or inside[grid.to_bus[line]]):
            per_year[line] = per_year.get(line, 0.0) + mode.per_year
    if not per_year:
        raise refused(
            storm.name,
            f"the storm {str(storm.name)!r} touches no line that has a rate; move or widen it, or "
            "give its lines rates",
        )
    exposure = storm.factor * np.array(list(per_year.values())) * storm.duration_h / YEAR_H
    frequency = -storm.per_year * np.expm1(-exposure)
    modes = [
        OutageMode(
            Event((line,), name=f"{STORM} {storm.name}: branch {line + 1}"), rate, 0.0, STORM
        )
        for line, rate in zip(per_year, frequency.tolist(), strict=True)
    ]
    return StormOnGrid(storm, first + np.arange(len(modes)), exposure), modes


def _buses_inside(grid: Grid, storm: Storm) -> BoolArray:
    if storm.area:
        areas = list(map(int, storm.area.split()))
        known = np.unique(grid.area).tolist()
        for area in set(areas) - set(known):
            raise refused(storm.name, f"{grid.name} has no area {area}; choose from {some(known)}")
        return np.isin(grid.area, areas)
    assert (
        storm.latitude is not None and storm.longitude is not None and storm.radius_km is not None
    )
    away_km = distance_km(grid, storm.latitude, storm.longitude, np.arange(grid.n_buses))
    if np.isnan(away_km).all():
        raise refused(
            storm.name,
            f"{grid.name} has no latitudes and longitudes, so a radius means nothing; give "
            "--set coordinates=FILE, or an area",
        )
    if np.isnan(away_km).any():
        note("buses without coordinates are taken to be outside every storm that has a radius")
    return away_km <= storm.radius_km
