"""The units' costs in a PowerWorld file, as rows of MATPOWER's `gencost`.

cubic:             fixed + (A + B·P + C·P² + D·P³) · fuel cost + O&M · P
piecewise linear:  fixed + the prices of its bid curve, each from its MW up to the next
"""

import numpy as np

from gridcascade.errors import some
from gridcascade.formats.grids.details import PIECEWISE, POLYNOMIAL
from gridcascade.formats.grids.powerworld.tables import BID_CURVE, Row, cell, number

_FREE = [POLYNOMIAL, 0.0, 0.0, 1.0, 0.0]


def gencost_of(units: dict[str, Row]) -> tuple[list[list[float]], list[str]]:
    """From each unit's row, by its name; and notes. A unit whose model is None is free."""
    models = {name: _model(row) for name, row in units.items()}
    if set(models.values()) <= {"none"}:
        return [], []
    if unread := [name for name, model in models.items() if model == "unread"]:
        return [], [
            f"gencost is left out, since these units have no curve that is read: {some(unread)}"
        ]
    curves = {"cubic": _cubic, "piecewise": _piecewise}
    rows = [
        curves[models[name]](row) if models[name] in curves else _FREE
        for name, row in units.items()
    ]
    free = [name for name, model in models.items() if model == "none"]
    return rows, [f"units whose cost model is None are free: {some(free)}"] * bool(free)


def _model(row: Row) -> str:
    has_cubic = bool(cell(row, "GenIOB", "IOB", "GenIOC", "IOC", "GenIOD", "IOD"))
    has_curve = bool(cell(row, BID_CURVE))
    implied = "piecewise" if has_curve else "cubic" if has_cubic else "none"
    model = cell(row, "GenCostModel", "CostModel", default=implied).lower()
    if model.startswith("p"):
        return "piecewise" if has_curve else "unread"
    if model.startswith("c"):
        return "cubic" if has_cubic else "unread"
    return "none" if model == "none" else "unread"


def _fuel_cost(row: Row) -> float:
    return number(row, "GenFuelCost", "FuelCost", default=1.0)


def _fixed_per_h(row: Row) -> float:
    parts = number(row, "GenFixedCost", "FixedCost") + number(row, "GenIOA", "IOA") * _fuel_cost(
        row
    )
    return number(row, "GenTotalFixedCosts", default=parts)


def _cubic(row: Row) -> list[float]:
    d, c, b = (_fuel_cost(row) * number(row, f"GenIO{x}", f"IO{x}") for x in "DCB")
    b += number(row, "GenVariableOM", "VariableOM")
    return [POLYNOMIAL, 0.0, 0.0, 4.0, d, c, b, _fixed_per_h(row)]


def _piecewise(row: Row) -> list[float]:
    """The first price holds below its MW too, and the last one beyond."""
    try:
        start_mw, price = np.array(row[BID_CURVE].split(), dtype=float).reshape(-1, 2).T
    except ValueError:
        raise ValueError("a BidCurve is not pairs of MW and price") from None
    output_mw = np.append(start_mw, start_mw[-1] + 1)
    first_per_h = _fixed_per_h(row) + price[0] * start_mw[0]
    cost_per_h = np.append(first_per_h, price * np.diff(output_mw)).cumsum()
    return [PIECEWISE, 0.0, 0.0, len(output_mw), *np.column_stack([output_mw, cost_per_h]).ravel()]
