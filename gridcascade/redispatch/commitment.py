"""Which units run, so that none is between 0 and its Pmin.

All that the file has on keep running if they can. If the demand is too low, the dearest stop. If a
unit is still below its Pmin, as where the lines cannot carry that much, other sets are tried.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product

import numpy as np

from gridcascade.network.costs import costs_of
from gridcascade.network.grid import Grid
from gridcascade.network.links import link_injection_mw, linked_groups
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray, IntArray

_MOST_IN_DOUBT = 6
"""Every way to run or stop so many units is tried."""
_MOST_ROUNDS = 4


def committed(dispatcher: Dispatcher, point: OperatingPoint) -> OperatingPoint:
    """The optimal point. If no set that is tried will do, some units stay below their Pmin."""
    first = dispatcher.redispatch(_without_surplus_units(point, dispatcher.policy.moves_links))
    if not len(below_minimum(first)):
        return first
    tried = _without_low_units(dispatcher, point, first)
    if np.count_nonzero(_minimum_mw(point) > 0) <= _MOST_IN_DOUBT or not _will_do(tried, first):
        others = map(dispatcher.redispatch, _other_sets(point, first))
        sound = [found for found in (tried, *others) if _will_do(found, first)]
        return min(sound, key=_shed_and_cost, default=first)
    return tried


def below_minimum(point: OperatingPoint) -> IntArray:
    """The units that are on, and give less than their Pmin."""
    return np.flatnonzero(point.generation_mw < _minimum_mw(point) - TOLERANCE_MW)


def _minimum_mw(point: OperatingPoint) -> FloatArray:
    return np.asarray(np.minimum(costs_of(point.grid).minimum_mw, point.ceiling_mw))


def _will_do(found: OperatingPoint, first: OperatingPoint) -> bool:
    """No load is shed to keep a Pmin."""
    return found.shed_mw <= first.shed_mw + TOLERANCE_MW and not len(below_minimum(found))


def _shed_and_cost(point: OperatingPoint) -> tuple[float, float]:
    cost_per_h = costs_of(point.grid).total_per_h(point.generation_mw, point.ceiling_mw > 0)
    return round(point.shed_mw, 4), cost_per_h


def _without_low_units(
    dispatcher: Dispatcher, point: OperatingPoint, found: OperatingPoint
) -> OperatingPoint:
    """The units that are below their Pmin stop, in a few rounds."""
    for _ in range(_MOST_ROUNDS):
        if len(low := below_minimum(found)):
            ceiling_mw = found.ceiling_mw.copy()
            ceiling_mw[low] = 0.0
            found = dispatcher.redispatch(replace(point, ceiling_mw=ceiling_mw))
    return found


def _other_sets(point: OperatingPoint, first: OperatingPoint) -> Iterator[OperatingPoint]:
    """The point with each set of the units in doubt stopped: the low, the stopped, the dearest."""
    stopped = np.flatnonzero(first.ceiling_mw < point.ceiling_mw)
    ranked = dict.fromkeys([*below_minimum(first), *stopped, *_dearest_first(point.grid)])
    has_minimum = _minimum_mw(point) > 0
    in_doubt = [unit for unit in ranked if has_minimum[unit]][:_MOST_IN_DOUBT]
    for stops in product((False, True), repeat=len(in_doubt)):
        ceiling_mw = first.ceiling_mw.copy()
        ceiling_mw[in_doubt] = point.ceiling_mw[in_doubt]
        ceiling_mw[list(compress(in_doubt, stops))] = 0.0
        if ceiling_mw.sum() >= first.served_mw.sum() - TOLERANCE_MW:
            yield replace(point, ceiling_mw=ceiling_mw)


def _dearest_first(grid: Grid) -> IntArray:
    """By the mean price at full output."""
    price = costs_of(grid).by_unit(grid.available_mw) / np.maximum(grid.available_mw, 1e-9)
    return np.argsort(-price, kind="stable")


def _without_surplus_units(point: OperatingPoint, moves_links: bool) -> OperatingPoint:
    """Where the units' Pmin add up to more than an island's demand, the dearest stop.

    A unit that the island cannot do without keeps running. Links that move join their islands.
    """
    grid = point.grid
    of_bus = point.topology.island
    net_mw = point.served_mw
    if moves_links:
        of_bus = linked_groups(grid, of_bus)[of_bus]
    else:
        net_mw = net_mw - link_injection_mw(grid, point.links.delivered_mw)
    island = of_bus[grid.unit_bus]
    demand_mw = np.bincount(of_bus, net_mw)
    minimum_mw = _minimum_mw(point)
    surplus_mw = np.bincount(island, minimum_mw, len(demand_mw)) - demand_mw
    if surplus_mw.max() <= NEGLIGIBLE_MW:
        return point
    spare_mw = np.bincount(island, point.ceiling_mw, len(demand_mw)) - demand_mw
    ceiling_mw = point.ceiling_mw.copy()
    for unit in _dearest_first(grid).tolist():
        here = island[unit]
        helps = surplus_mw[here] > NEGLIGIBLE_MW and minimum_mw[unit] > 0
        if helps and ceiling_mw[unit] <= spare_mw[here]:
            surplus_mw[here] -= minimum_mw[unit]
            spare_mw[here] -= ceiling_mw[unit]
            ceiling_mw[unit] = 0.0
    return replace(point, ceiling_mw=ceiling_mw)
