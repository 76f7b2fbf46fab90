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
_HULL_POINTS = 65
EIGHTHS = np.linspace(0, 1, 9)


class Costs:
    """Convex curves, one to a unit.

    Methods take some `units`, and a row of outputs to each. Beyond its first and last points, a
    piecewise curve goes straight on.
    """

    def __init__(self, grid: Grid) -> None:
        if not grid.has_costs:
            why = "".join(f" ({text})" for text in grid.notes if text.startswith("gencost"))
            raise InputError(
                f"{grid.name} has no cost data{why}, which costs=file needs; add a cost for each "
                "unit (gencost, in MATPOWER), or use costs=random"
            )
        count = grid.n_units
        minimum_mw = grid.minimum_mw if len(grid.minimum_mw) else np.zeros(count)
        self.minimum_mw = np.minimum(minimum_mw, grid.available_mw) * (grid.available_mw > 0)
        given = grid.cost_polynomial if len(grid.cost_polynomial) else np.full((count, 1), np.nan)
        self._coefficients = np.pad(np.nan_to_num(given), ((0, 0), (0, 2)))
        tables = grid.cost_points if len(grid.cost_points) else np.empty((count, 0, 2))
        curves = [_without_repeats(table) for table in tables]
        for unit, curve in enumerate(curves):
            if len(curve) == 1:  # A single point is a fixed cost.
                self._coefficients[unit, 0] += curve[0, 1]
            elif (np.diff(curve[:, 0]) < 0).any() and grid.available_mw[unit]:
                raise InputError(
                    f"{grid.name}: the cost curve of {unit_label(grid, unit)} goes back in MW; "
                    "put its points in order, or use costs=random"
                )
        self._set_points(curves)

        units = np.flatnonzero(grid.available_mw)
        has_none = np.isnan(given).all(axis=1) & (self._points == 0)
        self.unpriced = units[has_none[units]]
        """The units that can run and have no curve. They are free."""
        self.made_convex = units[~self._are_convex(units, grid.available_mw[units])]
        """Those whose curve is replaced by its convex hull."""
        for unit in self.made_convex.tolist():
            curves[unit] = self._hull(unit, curves[unit], grid.available_mw[unit])
        self._set_points(curves)

    def _set_points(self, curves: list[FloatArray]) -> None:
        self._points = np.array([len(curve) for curve in curves])
        points = np.full((len(curves), self._points.max() + 2, 2), np.nan)
        for unit, curve in enumerate(curves):
            points[unit, : len(curve)] = curve
        self.is_piecewise = self._points > 1
        self.knots_mw = np.where(self.is_piecewise[:, None], points[..., 0], np.nan)
        """By unit, padded with NaN."""
        self._knot_costs = points[..., 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            self._slopes = np.diff(self._knot_costs) / np.diff(self.knots_mw)
        self._coefficients[self.is_piecewise] = 0.0
        self.is_quadratic = ~self.is_piecewise & ~self._coefficients[:, 3:].any(axis=1)

    def _hull(self, unit: int, curve: FloatArray, capacity_mw: float) -> FloatArray:
        """The points of the highest convex curve that is nowhere above the unit's, in its range."""
        low_mw = self.minimum_mw[unit] if self.minimum_mw[unit] < capacity_mw else 0.0
        is_piecewise = self.is_piecewise[unit]
        output_mw = np.linspace(low_mw, capacity_mw, 2 if is_piecewise else _HULL_POINTS)
        sampled = np.column_stack(
            [output_mw, self.cost_per_h(np.array([unit]), output_mw[None])[0]]
        )
        inside = curve[(low_mw <= curve[:, 0]) & (curve[:, 0] <= capacity_mw)]
        return _lower_hull(np.vstack([sampled, inside]) if is_piecewise else sampled)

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
        jumps = np.diff(self.knots_mw[units]) == 0
        price = self._slopes[units]
        with np.errstate(invalid="ignore"):
            falls = np.diff(price) < -_ROUNDING * abs(price[:, 1:]) - _LEAST_FALL
        return np.asarray(~np.hstack([bends_down, jumps, falls]).any(axis=1))

    def by_unit(self, output_mw: FloatArray) -> FloatArray:
        return self.cost_per_h(np.arange(len(output_mw)), output_mw[:, None])[:, 0]

    def total_per_h(self, output_mw: FloatArray, running: BoolArray) -> float:
        """A unit that is `running` has its fixed cost even at no output."""
        return float(self.by_unit(output_mw)[running].sum())


def _without_repeats(table: FloatArray) -> FloatArray:
    """A unit's points, less the padding and any that only repeats the one before."""
    points = table[np.isfinite(table[:, 0])]
    return np.asarray(points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)])


def _lower_hull(points: FloatArray) -> FloatArray:
    """By Andrew's monotone chain: a point stays only while the slope rises after it."""
    hull: list[tuple[float, float]] = []
    for x, y in sorted(map(tuple, points.tolist())):
        if hull and x == hull[-1][0]:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x1) < (y - y1) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull)


def _polynomial(coefficients: FloatArray, x: FloatArray) -> FloatArray:
    """A polynomial to each row."""
    return np.asarray(polyval(x, coefficients.T[..., None], tensor=False))


costs_of = lru_cache(2)(Costs)


def dearest_price(grid: Grid) -> float:
    """The highest mean $/MWh of any unit, from no output to all."""
    units = np.flatnonzero(grid.available_mw)
    return float(costs_of(grid).prices(units, np.outer(grid.available_mw[units], [0, 1])).max())
