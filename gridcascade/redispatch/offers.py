"""The sources' cost curves as the LP's variables: segments of output, each at one price.

A source is a unit or a negative demand. As a convex curve's prices rise, the LP fills its segments
in order. Prices are scaled so that their median is TYPICAL, whatever the currency.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.network.costs import EIGHTHS, Costs, costs_of
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

TYPICAL = 10.0
DEAREST = 1e3
FIRM = 1e4
"""The worth of a MW that should not move: of a negative demand, or of a link. Twice it, of Pmin."""
COST_ERROR = 6e-4
"""The most that straight segments may add to the cost of the demand, as a share."""
MOST_EVEN_SEGMENTS = 64
_GROWTH = 0.04


class Offers(NamedTuple):
    """By segment. It lies between `start_mw` and `start_mw + width_mw` of its source's output."""

    source: IntArray
    price: FloatArray
    curvature: FloatArray
    """Its cost is price · z + curvature · z² / 2."""
    start_mw: FloatArray
    width_mw: FloatArray
    floor_mw: FloatArray
    """Below 0 for the segments with which a unit can draw power."""
    must_run: BoolArray
    scale: float
    """Of the prices, per $/MWh."""

    def bounds(self, ceiling_mw: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of the segments, from what each source can give."""
        ceiling_mw = ceiling_mw[self.source]
        return self.floor_mw * (ceiling_mw > 0), (ceiling_mw - self.start_mw).clip(0, self.width_mw)


def offers_of(grid: Grid, loading: float, *, holds_minimum: bool, curved: bool) -> Offers:
    """For the units that can run, then the negative demands.

    With `holds_minimum`, output up to Pmin is worth so much that only a limit can displace it. So
    the LP stays feasible. With `curved`, a quadratic is kept exact, for a solver that can take it.
    """
    costs = costs_of(grid)
    units = np.flatnonzero(grid.available_mw > 0)
    allowed_error = 4 * COST_ERROR * _rough_cost_per_h(grid, costs, units, loading) / len(units)
    minimum_mw = costs.minimum_mw[units, None] * holds_minimum
    exact = costs.is_quadratic[units, None] & curved
    allowed = np.where(exact, np.inf, allowed_error)
    edges, is_graded = _edges(costs, units, minimum_mw, grid.available_mw[units, None], allowed)
    start = edges[:, :-1]
    width = np.diff(edges)
    curvature = costs.curvature(units, start) * exact
    price = np.fmax.accumulate(costs.prices(units, edges) - curvature * width / 2, axis=1)
    must_run = edges[:, 1:] <= minimum_mw
    exists = np.isfinite(width)
    # A graded curve's far end says nothing of the usual price.
    is_usual = ~(is_graded & (start > abs(grid.demand_mw).sum()))[exists]
    source = exists.nonzero()[0]
    price, curvature, start, width = (x[exists] for x in (price, curvature, start, width))
    must_run = must_run[exists]

    priced = abs(price[is_usual & (price != 0)])
    scale = min(TYPICAL / np.median(priced), DEAREST / priced.max()) if len(priced) else 1.0
    # A segment below 0 is taken as output that is forgone, so all of it lies between floor and 0.
    draws = start < 0
    injections = np.count_nonzero(grid.demand_mw < 0)
    none = np.zeros(injections)
    return Offers(
        source=np.append(source, len(units) + np.arange(injections)),
        price=np.append(
            np.where(must_run, -2 * FIRM, np.minimum(scale * price, FIRM / 2)), none - FIRM
        ),
        curvature=np.append(scale * curvature * ~must_run * ~draws, none),
        start_mw=np.append(np.maximum(start, 0), none),
        width_mw=np.append(width * ~draws, none + np.inf),
        floor_mw=np.append(-width * draws, none),
        must_run=np.append(must_run, none != 0),
        scale=float(scale),
    )


def _edges(
    costs: Costs, units: IntArray, low_mw: FloatArray, high_mw: FloatArray, error: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Of the segments, in a row to each unit that is padded with NaN; and which rows are graded.

    A chord of width w lies at most curvature · w² / 8 above its curve. Where even segments of the
    width that `error` allows would be too many, as under a Pmax of 9,999, they are graded.
    """
    bend = costs.curvature(units, np.hstack([low_mw, high_mw])).max(axis=1, keepdims=True)
    needed = (high_mw - low_mw) * np.sqrt(np.maximum(bend, 0.0) / (2 * error))
    is_graded = needed > MOST_EVEN_SEGMENTS
    count = np.where(is_graded, 1, np.ceil(needed).clip(1))
    step = np.arange(1, count.max())
    even = np.where(step < count, low_mw + step * ((high_mw - low_mw) / count), np.nan)
    graded = _graded(costs, units, np.where(is_graded, low_mw, np.nan), high_mw, error)
    inner = np.hstack([even, graded, costs.knots_mw[units]])
    inner[(inner <= low_mw) | (inner >= high_mw)] = np.nan
    edges = np.sort(np.hstack([np.zeros_like(low_mw), low_mw, inner, high_mw]))
    edges[:, 1:][np.diff(edges) == 0] = np.nan
    return np.sort(edges), is_graded


def _graded(
    costs: Costs, units: IntArray, from_mw: FloatArray, high_mw: FloatArray, error: FloatArray
) -> FloatArray:
    """Edges that are as close as the curve needs where they stand, or _GROWTH of the output apart.

    A chord of that share errs by a like share of the unit's own cost, however large the output.
    """
    edges = [from_mw]
    while (edges[-1] < high_mw).any():
        at_mw = np.where(edges[-1] < high_mw, edges[-1], np.nan)
        bend = np.maximum(costs.curvature(units, at_mw), 1e-300)
        width_mw = np.minimum(np.sqrt(error / bend), (high_mw - from_mw) / MOST_EVEN_SEGMENTS)
        edges.append(at_mw + np.maximum(width_mw, _GROWTH * abs(at_mw)))
    return np.hstack(edges)


def _rough_cost_per_h(grid: Grid, costs: Costs, units: IntArray, loading: float) -> float:
    """Of the demand, met without limits from eight steps of each curve, in merit order."""
    demand_mw = loading * abs(grid.demand_mw.sum())
    tops = np.minimum(grid.available_mw[units], max(demand_mw, 1.0))
    price = costs.prices(units, tops[:, None] * EIGHTHS).ravel()
    order = price.argsort(kind="stable")
    width = np.repeat(tops / 8, 8)[order]
    taken = (demand_mw - (width.cumsum() - width)).clip(0, width)
    return max(abs(float(price[order] @ taken)), 1e-3 * float(abs(price[order]) @ width), 1e-9)
