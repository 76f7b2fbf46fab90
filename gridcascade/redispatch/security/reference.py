"""The secure dispatch as it is written on paper, in cvxpy, with every outage factor at hand."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridcascade.errors import RunStopped
from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import single_outage_factors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.redispatch.problem import Segments
from gridcascade.redispatch.security.lp import VIOLATION_PRICE, Cuts
from gridcascade.redispatch.solvers import highs
from gridcascade.redispatch.solvers.reference import kirchhoff
from gridcascade.support.arrays import FloatArray


def secure_outputs(
    point: OperatingPoint, segments: Segments, emergency_mw: FloatArray, cuts: Sequence[Cuts]
) -> FloatArray:
    """Return each mover's output. The LP is solved anew until every broken pair has its row."""
    grid = point.grid
    on = point.topology.in_service
    factors = np.zeros((grid.n_branches, grid.n_branches))
    for outages, rows in single_outage_factors(Circuit(grid, on)):
        factors[outages] = np.nan_to_num(rows, posinf=0.0, neginf=0.0)
    np.fill_diagonal(factors, 0.0)

    count = len(segments.mover)
    output_mw = point.outputs_mw(segments.movers)
    of_mover = sparse.csr_array(
        (np.ones(count), (segments.mover, range(count))), (len(output_mw), count)
    )
    z = cp.Variable(count, bounds=[segments.lower, segments.upper])
    change = cp.Variable(grid.n_branches)
    flow = point.flow_mw + change
    normal_mw = np.maximum(point.rating_mw, abs(point.flow_mw))
    rated = np.flatnonzero(np.isfinite(normal_mw))
    moved = segments.movers.feeds(grid.n_buses) @ (of_mover @ z - output_mw)
    network = [
        *kirchhoff(point.topology, moved, change, shift=np.zeros(grid.n_branches)),
        cp.abs(flow[rated]) <= normal_mw[rated],
    ]

    beyond_cuts = sum(
        cp.sum(cp.pos(cut.constant_mw + cut.per_mover @ of_mover @ z)) for cut in cuts
    )

    flow_mw = point.flow_mw
    is_solved = not cuts
    entered = np.zeros(factors.shape, dtype=bool)
    while True:
        after_mw = flow_mw + factors * flow_mw[:, None]
        broken = (abs(after_mw) > emergency_mw + NEGLIGIBLE_MW) & (factors != 0)
        if is_solved and not (broken & ~entered).any():
            return output_mw
        entered |= broken
        outage, branch = entered.nonzero()
        violation = beyond_cuts
        if entered.any():
            after = flow[branch] + cp.multiply(factors[outage, branch], flow[outage])
            violation += cp.sum(cp.pos(cp.abs(after) - emergency_mw[branch]))
        program = cp.Problem(cp.Minimize(segments.cost @ z + VIOLATION_PRICE * violation), network)
        program.solve(cp.HIGHS, highs_options={"threads": highs.threads()})
        if program.status != cp.OPTIMAL:
            raise RunStopped(
                f"{grid.name}: the reference found no secure dispatch; use solver=auto"
            )
        output_mw = of_mover @ z.value
        flow_mw = flow.value
        is_solved = True
