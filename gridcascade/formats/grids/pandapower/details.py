"""A pandapower net's costs, coordinates and substations."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridcascade.errors import some
from gridcascade.formats.grids.case import Location
from gridcascade.formats.grids.details import PIECEWISE, POLYNOMIAL, substation_names

_FREE = [POLYNOMIAL, 0.0, 0.0, 1.0, 0.0]


def gencost_of(net: Any, units: list[str]) -> list[list[float]]:
    """In MATPOWER's layout, for units such as `gen 3`. As in pandapower, one without is free."""
    rows = {}
    for cost in net.poly_cost.itertuples():
        coefficients = np.nan_to_num([cost.cp2_eur_per_mw2, cost.cp1_eur_per_mw, cost.cp0_eur])
        rows[f"{cost.et} {cost.element}"] = [POLYNOMIAL, 0.0, 0.0, 3.0, *coefficients]
    for cost in net.pwl_cost.itertuples():
        if cost.power_type == "p":
            rows[f"{cost.et} {cost.element}"] = _piecewise(cost.points)
    return [rows.get(unit, _FREE) for unit in units] if rows.keys() & units else []


def notes_on_costs(net: Any, units: list[str]) -> Iterator[str]:
    of_power = net.pwl_cost[net.pwl_cost.power_type == "p"]
    priced = [f"{c.et} {c.element}" for t in (net.poly_cost, of_power) for c in t.itertuples()]
    if priced and (free := sorted(set(units) - set(priced))):
        yield f"units without a cost are free, as in pandapower: {some(free)}"
    if others := sorted(set(priced) - set(units)):
        yield f"only units' costs are used, and not those of {some(others)}"


def _piecewise(segments: Any) -> list[float]:
    """From rows of (from MW, to MW, price). The first segment's line passes through the origin."""
    start, end, price = np.array(segments, dtype=float).reshape(-1, 3).T
    output_mw = np.append(start[0], end)
    cost_per_h = np.append(start[0] * price[0], (end - start) * price).cumsum()
    points = np.column_stack([output_mw, cost_per_h])
    return [PIECEWISE, 0.0, 0.0, len(points), *points.ravel()]


def substations_in(net: Any, buses: list[int]) -> list[str]:
    """Return the column `substation` of these buses, which pandapower's converters may fill."""
    if "substation" not in net.bus:
        return []
    known = net.bus.substation.dropna().to_dict()
    return substation_names([known.get(bus) for bus in buses], {})


def location_of(net: Any) -> Location:
    """Nothing in a net says whether its geodata are degrees, so they are taken as a drawing's."""
    places = {}
    for bus, text in net.bus.get("geo", {}).items():
        try:
            x, y = json.loads(text)["coordinates"][:2]
            places[bus] = float(x), float(y)
        except (TypeError, ValueError, KeyError):
            continue
    return Location(places, on_earth=False)
