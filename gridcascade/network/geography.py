"""The voltages of buses and branches, distances, and the lengths of lines."""

import numpy as np

from gridcascade.errors import note
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray

OHM_PER_KM = 0.47
_EARTH_KM = 6371.0
_USUAL_KV = 138.0


def bus_kv(grid: Grid) -> FloatArray:
    """Return each bus's nominal voltage, or 0 where it is unknown."""
    return np.nan_to_num(grid.base_kv) if len(grid.base_kv) else np.zeros(grid.n_buses)


def branch_kv(grid: Grid) -> FloatArray:
    """Return the higher of the voltages at each branch's ends."""
    kv = bus_kv(grid)
    return np.asarray(np.maximum(kv[grid.from_bus], kv[grid.to_bus]))


def is_transformer(grid: Grid) -> BoolArray:
    """Return which branches join two voltages, or have a tap or a phase shift."""
    kv = bus_kv(grid)
    two_voltages = ~np.isclose(kv[grid.from_bus], kv[grid.to_bus], rtol=0.01)
    return np.asarray(two_voltages | (grid.tap != 1) | (grid.shift_rad != 0))


def distance_km(
    grid: Grid, latitude: FloatArray | float, longitude: FloatArray | float, buses: np.ndarray
) -> FloatArray:
    """Return the great-circle distance to each of the buses; NaN if one has no coordinates."""
    if not len(grid.latitude):
        return np.full(len(buses), np.nan)
    north, other_north = np.radians(latitude), np.radians(grid.latitude[buses])
    east = np.radians(longitude - grid.longitude[buses])
    haversine = np.sin((north - other_north) / 2) ** 2
    haversine += np.cos(north) * np.cos(other_north) * np.sin(east / 2) ** 2
    return np.asarray(2 * _EARTH_KM * np.arcsin(np.sqrt(haversine.clip(max=1))))


def span_km(grid: Grid) -> FloatArray:
    """Return each branch's length in the file, else the distance between its ends, else 0."""
    length = np.zeros(grid.n_branches)
    if len(grid.branch_km):
        length = np.nan_to_num(grid.branch_km)
    if len(grid.latitude):
        start = grid.latitude[grid.from_bus], grid.longitude[grid.from_bus]
        length = np.where(length > 0, length, np.nan_to_num(distance_km(grid, *start, grid.to_bus)))
    return length


def length_km(grid: Grid) -> FloatArray:
    """Return each branch's `span_km`, or without one the length that its reactance implies."""
    length, kv = span_km(grid), branch_kv(grid)
    if ((length == 0) & (kv == 0)).any():
        note(f"lines without a voltage are taken to be of {_USUAL_KV:g} kV, to judge their length")
    ohm = abs(grid.reactance_pu) * np.where(kv > 0, kv, _USUAL_KV) ** 2 / grid.base_mva
    return np.where(length > 0, length, ohm / OHM_PER_KM)


def branches_by_bus(grid: Grid) -> list[list[int]]:
    """Return the branches in service at each bus, in order."""
    at_bus: list[list[int]] = [[] for _ in range(grid.n_buses)]
    for branch in np.flatnonzero(grid.in_service).tolist():
        for bus in {int(grid.from_bus[branch]), int(grid.to_bus[branch])}:
            at_bus[bus].append(branch)
    return at_bus


def parallel_lines(grid: Grid, is_line: BoolArray) -> list[list[int]]:
    """Return each set of two or more lines in service between the same buses."""
    between: dict[frozenset[int], list[int]] = {}
    for line in np.flatnonzero(grid.in_service & is_line).tolist():
        ends = frozenset((int(grid.from_bus[line]), int(grid.to_bus[line])))
        between.setdefault(ends, []).append(line)
    return [lines for lines in between.values() if len(lines) > 1]
