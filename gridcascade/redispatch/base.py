"""The operating point before anything fails."""

from dataclasses import replace

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.network.circuit import incidence_matrix
from gridcascade.network.flow import dc_flow
from gridcascade.network.topology import Topology
from gridcascade.redispatch.control import AlwaysRedispatch, Control
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint


def file_point(topology: Topology, rating_mw: FloatArray) -> OperatingPoint | None:
    """The file's own dispatch, the mismatch taken as in `dc_flow`; None if the units cannot."""
    grid = topology.circuit.grid
    output = grid.output_mw * grid.unit_in_service
    ceiling = grid.available_mw
    missing = incidence_matrix(grid).T @ dc_flow(grid) - grid.injection_mw(output, grid.demand_mw)
    for bus in np.flatnonzero(abs(missing) > NEGLIGIBLE_MW):
        if not (units := (grid.unit_bus == bus) & (ceiling > 0)).any():
            return None
        room = np.maximum((ceiling - output if missing[bus] > 0 else output)[units], 1e-300)
        output[units] += missing[bus] * (room / room.sum())
    if (abs(output - output.clip(0, ceiling)) > NEGLIGIBLE_MW / 10).any():
        return None
    demand = grid.demand_mw
    return OperatingPoint(topology, rating_mw, demand, demand, output.clip(0, ceiling), ceiling)


def base_point(
    dispatcher: Dispatcher, topology: Topology, rating_mw: FloatArray, loading: float
) -> tuple[OperatingPoint, bool]:
    """The base at this loading, and whether it is the file's dispatch.

    Otherwise it is the LP's answer, starting from the file's outputs scaled to the demand.
    """
    grid = topology.circuit.grid
    point = file_point(topology, rating_mw)
    if point and loading == 1 and not point.is_overloaded:
        return point, True
    if point is None:
        output = grid.output_mw.clip(0, grid.available_mw)
        output = output if output.any() else grid.available_mw
        point = OperatingPoint(
            topology, rating_mw, grid.demand_mw, grid.demand_mw, output, grid.available_mw
        )
    for _ in range(8):  # Each pass hands on what the units that reached their ceiling cannot give.
        point = point.with_demand(loading * grid.demand_mw)
    return dispatcher.redispatch(point), False


def controlled_base(
    dispatcher: Dispatcher,
    control: Control,
    topology: Topology,
    rating_mw: FloatArray,
    loading: float,
) -> tuple[OperatingPoint, bool]:
    """As `base_point`, but an operator who always redispatches has done so already."""
    base, from_file = base_point(dispatcher, topology, rating_mw, loading)
    if not from_file:
        return base, False
    optimal = dispatcher.redispatch(base)
    always = isinstance(control, AlwaysRedispatch)
    return optimal if always else replace(base, start=optimal.start), True


def with_reserve(point: OperatingPoint, reserve: float | None) -> OperatingPoint:
    """Cap each unit at 1 + `reserve` times its present output."""
    if reserve is None:
        return point
    ceiling = np.minimum(point.ceiling_mw, (1 + reserve) * point.generation_mw)
    return replace(point, ceiling_mw=ceiling).knowing(point.flow_mw)
