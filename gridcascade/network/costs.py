"""The units' cost curves, in $/h against MW."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from gridcascade.errors import InputError
from gridcascade.network.grid import Grid
from gridcascade.network.labels import unit_label
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_ROUNDING = 1e-3
"""A price may fall by this share, as it does where a file's points have few digits."""
_LEAST_FALL = 1e-6
EIGHTHS = np.linspace(0, 1, 9)


class Costs:
    """Of a grid whose units all have convex curves.

    Methods take some `units`, and a row of outputs to each. Beyond its first and last points, a
    piecewise curve goes straight on.
    """

    def __init__(self, grid: Grid) -> None:
        if not grid.has_costs:
            raise InputError(
                f"{grid.name} has no cost data, which costs=file needs; add a cost for each unit "
                "(gencost, in MATPOWER), or use costs=random"
            )
        count = grid.n_units
        points = grid.cost_points if len(grid.cost_points) else np.empty((count, 0, 2))
        points = np.pad(points, ((0, 0), (0, 2), (0, 0)), constant_values=np.nan)
        self._points = np.isfinite(points[..., 0]).sum(axis=1)
        self.is_piecewise = self._points > 1
        self.knots_mw = np.where(self.is_piecewise[:, None], points[..., 0], np.nan)
        """By unit, padded with NaN."""
        self._knot_costs = points[..., 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            self._slopes = np.diff(self._knot_costs) / np.diff(self.knots_mw)

        given = grid.cost_polynomial if len(grid.cost_polynomial) else np.zeros((count, 1))
        self._coefficients = np.pad(np.nan_to_num(given), ((0, 0), (0, 2)))
        self._coefficients[self.is_piecewise] = 0.0
        is_fixed = self._points == 1  # A single point is a fixed cost.
        self._coefficients[is_fixed, 0] += self._knot_costs[is_fixed, 0]
        self.is_quadratic = ~self.is_piecewise & ~self._coefficients[:, 3:].any(axis=1)

        minimum_mw = grid.minimum_mw if len(grid.minimum_mw) else np.zeros(count)
        self.minimum_mw = np.minimum(minimum_mw, grid.available_mw) * (grid.available_mw > 0)
        units = np.flatnonzero(grid.available_mw)
        for unit in units[~self._are_convex(units, grid.available_mw[units])]:
            raise InputError(
                f"{grid.name}: the cost curve of {unit_label(grid, unit)} is not convex, since "
                "its price falls as its output rises; correct it, or use costs=random"
            )

    def cost_per_h(self, units: IntArray, output_mw: FloatArray) -> FloatArray:
        unit = units[:, None]
        passed = (self.knots_mw[unit] < output_mw[..., None]).sum(axis=-1)
        piece = unit, (passed - 1).clip(0, np.maximum(self._points[unit] - 2, 0))
        slope = np.nan_to_num(self._slopes[piece], posinf=0, neginf=0)
        on_piece = self._knot_costs[piece] + slope * (output_mw - self.knots_mw[piece])
        smooth = _polynomial(self._coefficients[units], output_mw)
        return np.where(self.is_piecewise[unit], on_piece, smooth)

    def prices(self, units: IntArray, edges_mw: FloatArray) -> FloatArray:
        """The mean $/MWh between each output and the next."""
        return np.asarray(np.diff(self.cost_per_h(units, edges_mw)) / np.diff(edges_mw))

    def curvature(self, units: IntArray, output_mw: FloatArray) -> FloatArray:
        """The second derivative; 0 for a piecewise curve."""
        second = np.asarray(polyder(self._coefficients[units], 2, axis=1), dtype=float)
        return _polynomial(second, output_mw)

    def _are_convex(self, units: IntArray, capacity_mw: FloatArray) -> BoolArray:
        low_mw = self.minimum_mw[units, None]
        range_mw = capacity_mw[:, None] - low_mw
        bends_down = self.curvature(units, low_mw + range_mw * EIGHTHS) * range_mw < -_LEAST_FALL
        goes_back = np.diff(self.knots_mw[units]) <= 0
        price = self._slopes[units]
        with np.errstate(invalid="ignore"):
            falls = np.diff(price) < -_ROUNDING * abs(price[:, 1:]) - _LEAST_FALL
        return np.asarray(~np.hstack([bends_down, goes_back, falls]).any(axis=1))

    def by_unit(self, output_mw: FloatArray) -> FloatArray:
        return self.cost_per_h(np.arange(len(output_mw)), output_mw[:, None])[:, 0]

    def total_per_h(self, output_mw: FloatArray, running: BoolArray) -> float:
        """A unit that is `running` has its fixed cost even at no output."""
        return float(self.by_unit(output_mw)[running].sum())


def _polynomial(coefficients: FloatArray, x: FloatArray) -> FloatArray:
    """A polynomial to each row."""
    return np.asarray(polyval(x, coefficients.T[..., None], tensor=False))


costs_of = lru_cache(2)(Costs)
