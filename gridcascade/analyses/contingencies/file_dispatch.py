"""The overloads that single outages cause at the file's own dispatch, with nothing responding."""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import single_outage_factors
from gridcascade.network.grid import Grid
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray, IntArray


class Overload(NamedTuple):
    branch: int
    excess_mw: float


def standing_overloads(grid: Grid, flow_mw: FloatArray) -> IntArray:
    """The branches that are overloaded with no outage at all, the worst first."""
    over = np.flatnonzero(abs(flow_mw) > grid.rating_mw + TOLERANCE_MW)
    return over[np.argsort(-abs(flow_mw[over]) / grid.rating_mw[over], kind="stable")]


def single_outage_overloads(
    circuit: Circuit, flow_mw: FloatArray, *, or_worsened: bool
) -> dict[int, Overload]:
    """By outage, the worst overload that it causes; `or_worsened`, that it makes worse too."""
    rating_mw = circuit.grid.rating_mw
    allowed_mw = np.maximum(rating_mw, abs(flow_mw)) + TOLERANCE_MW
    if not or_worsened:
        allowed_mw[standing_overloads(circuit.grid, flow_mw)] = np.inf
    found = {}
    for outages, factors in single_outage_factors(circuit):
        after_mw = abs(flow_mw + factors * flow_mw[outages, None])
        is_over = after_mw > allowed_mw
        for row in np.flatnonzero(is_over.any(axis=1)):
            worst = int(np.where(is_over[row], after_mw[row] / rating_mw, 0).argmax())
            found[int(outages[row])] = Overload(
                worst, float(after_mw[row, worst] - rating_mw[worst])
            )
    return found
