"""Outage rates by class of equipment, matched to each element by its kind and size."""

from collections.abc import Sequence

import numpy as np

from gridcascade.errors import note
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.planning.classes import LINE, TIE, TRANSFORMER, UNIT, ClassRate
from gridcascade.models.keys.events import DETAILED
from gridcascade.network.geography import branch_kv, is_transformer, length_km
from gridcascade.network.grid import Grid
from gridcascade.network.substations import is_winding, substations_of
from gridcascade.support.arrays import FloatArray

_RTS79_UNITS = (
    *((12, 2940, 60), (20, 450, 50), (50, 1980, 20), (76, 1960, 40), (100, 1200, 50)),
    *((155, 960, 40), (197, 950, 50), (350, 1150, 100), (400, 1100, 150)),
)
"""The generators of the IEEE RTS-79: size in MW, and mean hours to failure and to repair."""
TYPICAL_TIE = ClassRate(TIE, None, 0.003, 0.0, 10)
"""A bus tie fails as often as circuit breakers had major failures in CIGRE's third survey."""
TYPICAL_CLASSES = (
    ClassRate(LINE, 138, 0.22, 0.32, 10),
    ClassRate(LINE, 230, 0.29, 0.21, 11),
    ClassRate(TRANSFORMER, None, 0.02, 0.0, 768),
    TYPICAL_TIE,
    *(ClassRate(UNIT, mw, YEAR_H / mttf, 0.0, mttr) for mw, mttf, mttr in _RTS79_UNITS),
)
"""The classes of `rates=typical`. Those of lines and transformers are fitted to RTS-GMLC."""
_SAME_SIZE = 0.1
"""A row for a size within this share of the element's beats a row for any size."""


def branch_kinds(grid: Grid, equipment: str) -> np.ndarray:
    """Return each branch's class. Only under `equipment=detailed` is any of them a `TIE`."""
    if equipment != DETAILED:
        return np.where(is_transformer(grid), TRANSFORMER, LINE)
    return np.select([is_winding(grid), substations_of(grid).is_tie], [TRANSFORMER, TIE], LINE)


def class_rates(grid: Grid, rows: Sequence[ClassRate], of_branches: list[str]) -> FloatArray:
    """Return `per_year`, `repair_h` and the number of the source table for each element.

    The branches come first, with the kinds `of_branches`, and then the generators. An element
    whose kind has no row has NaN.
    """
    kinds = np.append(of_branches, [UNIT] * grid.n_units)
    size = np.append(branch_kv(grid), np.minimum(grid.capacity_mw, 1e9))
    rates = np.full((len(kinds), 3), np.nan)
    for kind in (LINE, TRANSFORMER, TIE, UNIT):
        members = np.flatnonzero(kinds == kind)
        in_force = _in_force([row for row in rows if row.kind == kind])
        if not (in_force and len(members)):
            continue
        if kind == LINE and len(in_force) > 1 and not size[members].any():
            note(f"{grid.name} gives no voltages, so its lines take the class of the lowest")
        table = np.array([row[2:] for row in in_force], dtype=float)
        per_year, per_100_km, repair_h, source = table[_nearest(in_force, size[members])].T
        if per_100_km.any():
            per_year = per_year + per_100_km * length_km(grid)[members] / 100
        rates[members] = np.column_stack([per_year, repair_h, source])
    return rates


def _in_force(rows: list[ClassRate]) -> list[ClassRate]:
    """Return the rows that apply, latest first. A row for any size replaces earlier tables."""
    first = max((row.table for row in rows if row.size is None), default=-1)
    return [row for row in reversed(rows) if row.table >= first]


def _nearest(rows: list[ClassRate], size: FloatArray) -> np.ndarray:
    """Return, for each element, the index of the row whose size is nearest to its own."""
    away = [_SAME_SIZE * size + 1e-9 if row.size is None else abs(size - row.size) for row in rows]
    return np.asarray(np.argmin(away, axis=0))
