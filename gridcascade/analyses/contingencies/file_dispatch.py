"""The overloads that single outages cause at the file's own dispatch, with nothing responding."""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import single_outage_factors
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray


class Overload(NamedTuple):
    branch: int
    excess_mw: float


def single_outage_overloads(circuit: Circuit, flow_mw: FloatArray) -> dict[int, Overload]:
    """The worst, by outage. It counts if the outage causes it or makes it worse."""
    rating_mw = circuit.grid.rating_mw
    allowed_mw = np.maximum(rating_mw, abs(flow_mw)) + TOLERANCE_MW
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
