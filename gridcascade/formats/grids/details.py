"""What a grid file may hold beyond the network: costs, units' names, coordinates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import some
from gridcascade.formats.grids.case import Location
from gridcascade.support.arrays import FloatArray, IntArray

PIECEWISE, POLYNOMIAL = 1, 2
_MODEL, _COUNT, _FIRST = 0, 3, 4
"""The columns of MATPOWER's `gencost`."""


class Costs(NamedTuple):
    """As in `Grid`."""

    polynomial: FloatArray
    points: FloatArray
    notes: list[str]


def costs_from(gencost: Any, units: int) -> Costs:
    """From rows in MATPOWER's layout. A faulty table is no reason to refuse the network."""
    nothing = np.empty(0)
    if gencost is None or (not isinstance(gencost, bool) and not len(gencost)):
        return Costs(nothing, nothing, [])
    try:
        rows = [gencost] if np.ndim(gencost[0]) == 0 else list(gencost)
        if len(rows) < units:
            lacking = some([f"generator {unit + 1}" for unit in range(len(rows), units)[:7]])
            raise ValueError(f"these units have no row in it: {lacking}")
        if len(rows) not in (units, 2 * units):  # The second half prices reactive power.
            raise ValueError(f"it has {len(rows)} rows for {units} units")
        curves = [_curve(number, row) for number, row in enumerate(rows[:units], 1)]
    except (TypeError, IndexError):
        return Costs(nothing, nothing, ["gencost is left out, since it is not a plain table"])
    except ValueError as error:
        return Costs(nothing, nothing, [f"gencost is left out, since {error}"])

    longest = max(map(len, curves))
    polynomial = np.full((units, longest), np.nan)
    points = np.full((units, longest, 2), np.nan)
    for unit, curve in enumerate(curves):
        if curve.ndim == 1:
            polynomial[unit] = np.pad(curve, (0, longest - len(curve)))
        else:
            points[unit, : len(curve)] = curve
    return Costs(polynomial, points if np.isfinite(points).any() else nothing, [])


def _curve(number: int, row: Any) -> FloatArray:
    """Coefficients from the lowest power up, or rows of (MW, $/h)."""
    values = np.asarray(row, dtype=float)
    is_piecewise = values[_MODEL] == PIECEWISE
    needed = values[_COUNT] * (2 if is_piecewise else 1)
    data = values[_FIRST : _FIRST + int(np.nan_to_num(needed, posinf=0))]
    known_model = values[_MODEL] in (PIECEWISE, POLYNOMIAL)
    if not known_model or len(data) != needed or not np.isfinite(data).all():
        raise ValueError(f"its row {number} is not a whole cost curve")
    if not len(data):
        return np.zeros(1)
    return data.reshape(-1, 2) if is_piecewise else data[::-1]


def names_from(names: Any, count: int) -> list[str]:
    """One to a row; of a table with several columns, such as name, type and fuel, the first."""
    flat = [] if names is None else np.ravel(np.asarray(names, dtype=object)).tolist()
    if not flat or len(flat) % count or not all(isinstance(name, str) for name in flat):
        return []
    return [name.strip()[:80] for name in flat[:: len(flat) // count]]


def substation_names(of_bus: Sequence[Any], names: Mapping[Any, str]) -> list[str]:
    """Return `Grid.substation`, from each bus's substation in the file, or None, and their names.

    A substation whose name is missing, or is another's too, is told apart by its identifier.
    """
    own = {key: " ".join(names.get(key, "").split()) for key in of_bus if key not in (None, "")}
    count = Counter(name.casefold() for name in own.values())
    titles = {
        key: f"{name} ({key})" if name and count[name.casefold()] > 1 else name or str(key)
        for key, name in own.items()
    }
    return [titles.get(key, "") for key in of_bus] if titles else []


def location_fields(location: Location | None, bus_id: IntArray) -> dict[str, Any]:
    """The four fields of `Grid` that place its buses."""
    fields: dict[str, Any] = dict.fromkeys(("longitude", "latitude", "bus_x", "bus_y"), ())
    if location and location.places:
        unknown = (np.nan, np.nan)
        x, y = np.array([location.places.get(bus, unknown) for bus in bus_id.tolist()]).T
        fields |= {"longitude": x, "latitude": y} if location.on_earth else {"bus_x": x, "bus_y": y}
    return fields
