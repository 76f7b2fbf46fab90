"""Storms on a grid: which lines they reach, and which are out at each time in a storm.

During a storm of T hours, a line fails at the rate r and then stays out. Its exposure is a = r T.
At the share s of the duration it is out with probability 1 − exp(−a s), and its failure has the
density a · exp(−a s). The integral over s is taken by quadrature, so that the time in a storm is a
choice among a few outcomes, which can be sampled or enumerated like any other.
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
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_FIRST_PANEL, _PANEL_GROWTH = 8.0, 8.0
"""The first panel spans at most this exposure of any line, and each ends this much later."""
_SURE_EXPOSURE = 40.0
"""A line survives this exposure with a probability below round-off."""


class StormOnGrid(NamedTuple):
    """A storm, tabulated by time and line. The samplers know nothing else of how lines fail."""

    row: Storm
    modes: IntArray
    """The outage mode of each line that the storm reaches. The numbers are consecutive."""
    unavailability: FloatArray
    """By time and line, the probability that the storm has felled the line by then."""
    per_year: FloatArray
    """By time and line, the failures a year at that time if the line were always in service."""
    left_h: FloatArray
    """By time, the hours until the storm ends."""

    def time_probability(self, line: int) -> FloatArray:
        """Return the distribution of the time at which a line fails, given that it fails."""
        return as_shares(self.per_year[:, line] * (1 - self.unavailability[:, line]))

    def hour_probability(self, hours: Hours) -> FloatArray:
        """Return the distribution of the storm's hour, which is even over its months."""
        if not self.row.months or not hours.has_months:
            return hours.probability
        in_season = np.isin(hours.month, list(map(int, self.row.months.split())))
        if not hours.probability[in_season].any():
            raise refused(self.row.name, "the profile has no hour in this storm's months; add some")
        return as_shares(hours.probability * in_season)


def storm_modes(
    grid: Grid, storm: Storm, fair_weather: list[OutageMode], first: int
) -> tuple[StormOnGrid | None, list[OutageMode]]:
    """Return a storm on the grid and its outage modes, which are numbered from `first`.

    The modes in `fair_weather` have their whole rates, with no share given to towers. A storm that
    never comes, or fells nothing, gives None and no modes.
    """
    inside = _buses_inside(grid, storm)
    per_year: dict[int, float] = {}
    for mode in fair_weather:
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
    if not frequency.all():
        return None, []
    modes = [
        OutageMode(
            Event((line,), name=f"{STORM} {storm.name}: branch {line + 1}"), rate, 0.0, STORM
        )
        for line, rate in zip(per_year, frequency.tolist(), strict=True)
    ]
    time, weight = _quadrature(exposure)
    unavailability = -np.expm1(-np.outer(time, exposure))
    # Normalised, so that the times add up to each line's frequency exactly.
    rate = np.outer(weight, frequency / (weight @ (1 - unavailability)))
    left_h = (1 - time) * storm.duration_h
    return StormOnGrid(storm, first + np.arange(len(modes)), unavailability, rate, left_h), modes


def _quadrature(exposure: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return times and weights, both as shares of the duration, for integrals over the storm.

    One panel of the Gauss–Legendre rule suffices unless some line is almost sure to fail early.
    Then the panels start short enough to resolve that, and grow until every line is out.
    """
    end = min(1.0, _SURE_EXPOSURE / exposure.min())
    edges = [0.0, min(end, _FIRST_PANEL / exposure.max())]
    while edges[-1] < end:
        edges.append(min(end, _PANEL_GROWTH * edges[-1]))
    start, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (start + width * (_NODES + 1) / 2).ravel(), (width * _WEIGHTS / 2).ravel()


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
