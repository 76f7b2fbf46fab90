"""The units' cost curves, in $/h against MW."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from gridcascade.arrays import BoolArray, FloatArray
from gridcascade.errors import InputError
from gridcascade.network.grid import Grid
from gridcascade.network.labels import unit_label

_ROUNDING = 1e-3
"""A price may fall by this share, as it does where a file's points have few digits."""
_LEAST_FALL = 1e-6
EIGHTHS = np.linspace(0, 1, 9)


class Curve:
    """One unit's. Beyond its first and last points, a piecewise curve goes straight on."""

    def __init__(self, coefficients: FloatArray, points: FloatArray) -> None:
        self.knots_mw, self._knot_costs = points[np.isfinite(points[:, 0])].T
        self.is_piecewise = len(self.knots_mw) > 1
        if not self.is_piecewise:
            coefficients = np.append(np.nan_to_num(coefficients), 0.0)
            coefficients[0] += self._knot_costs.sum()  # A single point is a fixed cost.
        self._coefficients = coefficients
        power = np.arange(len(coefficients))
        self._bend = np.append((coefficients * power * (power - 1))[2:], 0.0)

    def cost_per_h(self, output_mw: FloatArray) -> FloatArray:
        if not self.is_piecewise:
            return np.asarray(polynomial.polyval(output_mw, self._coefficients))
        slopes = np.diff(self._knot_costs) / np.diff(self.knots_mw)
        piece = (self.knots_mw.searchsorted(output_mw) - 1).clip(0, len(slopes) - 1)
        return np.asarray(
            self._knot_costs[piece] + slopes[piece] * (output_mw - self.knots_mw[piece])
        )

    def prices(self, edges_mw: FloatArray) -> FloatArray:
        """The mean $/MWh between each output and the next."""
        cost = self.cost_per_h(edges_mw)
        return (cost[1:] - cost[:-1]) / (edges_mw[1:] - edges_mw[:-1])

    @property
    def is_quadratic(self) -> bool:
        return not self.is_piecewise and not self._coefficients[3:].any()

    def curvature(self, output_mw: FloatArray) -> FloatArray:
        """The second derivative; 0 between the points of a piecewise curve."""
        if self.is_piecewise:
            return np.zeros(len(output_mw))
        return np.asarray(polynomial.polyval(output_mw, self._bend))

    def is_convex(self, low_mw: float, high_mw: float) -> bool:
        if not self.is_piecewise:
            bend = self.curvature(low_mw + (high_mw - low_mw) * EIGHTHS)
            return bool(bend.min() * (high_mw - low_mw) >= -_LEAST_FALL)
        if (np.diff(self.knots_mw) <= 0).any():
            return False
        prices = self.prices(self.knots_mw)
        return bool((np.diff(prices) >= -_ROUNDING * abs(prices[1:]) - _LEAST_FALL).all())


class Costs:
    """Of a grid whose units all have convex curves."""

    def __init__(self, grid: Grid) -> None:
        if not grid.has_costs:
            raise InputError(
                f"{grid.name} has no cost data, which costs=file needs; add a cost for each unit "
                "(gencost, in MATPOWER), or use costs=random"
            )
        units = grid.n_units
        coefficients = grid.cost_polynomial if len(grid.cost_polynomial) else np.zeros((units, 1))
        points = grid.cost_points if len(grid.cost_points) else np.empty((units, 0, 2))
        self.curves = [Curve(*data) for data in zip(coefficients, points, strict=True)]
        minimum_mw = grid.minimum_mw if len(grid.minimum_mw) else np.zeros(units)
        self.minimum_mw = np.minimum(minimum_mw, grid.available_mw) * (grid.available_mw > 0)
        for unit in np.flatnonzero(grid.available_mw).tolist():
            if not self.curves[unit].is_convex(self.minimum_mw[unit], grid.available_mw[unit]):
                raise InputError(
                    f"{grid.name}: the cost curve of {unit_label(grid, unit)} is not convex, since "
                    "its price falls as its output rises; correct it, or use costs=random"
                )

    def by_unit(self, output_mw: FloatArray) -> FloatArray:
        pairs = zip(self.curves, output_mw[:, None], strict=True)
        return np.concatenate([curve.cost_per_h(output) for curve, output in pairs])

    def total_per_h(self, output_mw: FloatArray, running: BoolArray) -> float:
        """A unit that is `running` has its fixed cost even at no output."""
        return float(self.by_unit(output_mw)[running].sum())


costs_of = lru_cache(2)(Costs)
