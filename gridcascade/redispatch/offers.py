"""The sources' cost curves as the LP's variables: segments of output, each at one price.

A source is a unit or a negative demand. As a convex curve's prices rise, the LP fills its segments
in order. Prices are scaled so that their median is TYPICAL, whatever the currency.
"""

import math
from typing import NamedTuple

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.network.costs import EIGHTHS, Costs, Curve, costs_of
from gridcascade.network.grid import Grid

TYPICAL = 10.0
DEAREST = 1e3
FIRM = 1e4
"""The worth of a MW that should not move: of a negative demand, or of a link. Twice it, of Pmin."""
COST_ERROR = 6e-4
"""The most that straight segments may add to the cost of the case's own demand, as a share."""
MOST_SEGMENTS = 64


class Offers(NamedTuple):
    """By segment. It lies between `start_mw` and `start_mw + width_mw` of its source's output."""

    source: IntArray
    price: FloatArray
    curvature: FloatArray
    """Its cost is price · z + curvature · z² / 2."""
    start_mw: FloatArray
    width_mw: FloatArray
    floor_mw: FloatArray
    """Below 0 for the one segment with which a unit can draw power."""
    must_run: BoolArray
    scale: float
    """Of the prices, per $/MWh."""

    def bounds(self, ceiling_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the segments, from what each source can give."""
        ceiling_mw = ceiling_mw[self.source]
        return self.floor_mw * (ceiling_mw > 0), (ceiling_mw - self.start_mw).clip(0, self.width_mw)


def offers_of(grid: Grid, *, holds_minimum: bool, curved: bool) -> Offers:
    """For the units that can run, then the negative demands.

    With `holds_minimum`, output up to Pmin is worth so much that only a limit can displace it. So
    the LP stays feasible. With `curved`, a quadratic is kept exact, for a solver that can take it.
    """
    costs = costs_of(grid)
    units = np.flatnonzero(grid.available_mw > 0)
    allowed_error = 4 * COST_ERROR * _rough_cost_per_h(grid, costs, units) / len(units)
    pieces = []
    for place, unit in enumerate(units.tolist()):
        curve = costs.curves[unit]
        minimum_mw = costs.minimum_mw[unit] if holds_minimum else 0.0
        exact = curved and curve.is_quadratic
        edges = _edges(
            curve, minimum_mw, grid.available_mw[unit], np.inf if exact else allowed_error
        )
        start = edges[:-1]
        width = edges[1:] - start
        curvature = curve.curvature(start) * exact
        price = np.maximum.accumulate(curve.prices(edges) - curvature * width / 2)
        must_run = edges[1:] <= minimum_mw
        pieces.append([np.full(len(start), place), price, curvature, start, width, must_run])
    source, price, curvature, start, width, must_run = map(
        np.concatenate, zip(*pieces, strict=True)
    )

    priced = abs(price[price != 0])
    scale = min(TYPICAL / np.median(priced), DEAREST / priced.max()) if len(priced) else 1.0
    # A segment below 0 is taken as output that is forgone, so all of it lies between floor and 0.
    draws = start < 0
    injections = np.count_nonzero(grid.demand_mw < 0)
    none = np.zeros(injections)
    return Offers(
        source=np.append(source, len(units) + np.arange(injections)),
        price=np.append(np.where(must_run, -2 * FIRM, scale * price), none - FIRM),
        curvature=np.append(scale * curvature * ~must_run * ~draws, none),
        start_mw=np.append(np.maximum(start, 0), none),
        width_mw=np.append(width * ~draws, none + np.inf),
        floor_mw=np.append(-width * draws, none),
        must_run=np.append(must_run, none != 0),
        scale=float(scale),
    )


def _edges(curve: Curve, minimum_mw: float, capacity_mw: float, allowed_error: float) -> FloatArray:
    """A chord of width w lies at most curvature · w² / 8 above its curve."""
    inner = curve.knots_mw
    if not curve.is_piecewise:
        bend = curve.curvature(np.array([minimum_mw, capacity_mw])).max()
        needed = (capacity_mw - minimum_mw) * math.sqrt(max(bend, 0.0) / (2 * allowed_error))
        count = max(math.ceil(min(needed, MOST_SEGMENTS)), 1)
        inner = minimum_mw + np.arange(1, count) * ((capacity_mw - minimum_mw) / count)
    inner = inner[(minimum_mw < inner) & (inner < capacity_mw)]
    return np.array(sorted({0.0, minimum_mw, *inner.tolist(), capacity_mw}))


def _rough_cost_per_h(grid: Grid, costs: Costs, units: IntArray) -> float:
    """Of the demand, met without limits from eight steps of each curve, in merit order."""
    demand_mw = abs(grid.demand_mw.sum())
    tops = np.minimum(grid.available_mw[units], max(demand_mw, 1.0))
    steps = [costs.curves[u].prices(top * EIGHTHS) for u, top in zip(units, tops, strict=True)]
    price = np.concatenate(steps)
    order = price.argsort(kind="stable")
    width = np.repeat(tops / 8, 8)[order]
    taken = (demand_mw - (width.cumsum() - width)).clip(0, width)
    return max(abs(float(price[order] @ taken)), 1e-3 * float(abs(price[order]) @ width), 1e-9)
