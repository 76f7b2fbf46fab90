"""The operating point before anything fails."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.flow.dc import dc_flow
from gridcascade.network.flow.topology import Topology
from gridcascade.network.links import Transfers
from gridcascade.redispatch.control import AlwaysRedispatch, Control
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray


class BaseDispatch(NamedTuple):
    point: OperatingPoint
    from_file: bool
    """Whether the file's own dispatch would do."""


def file_point(
    topology: Topology, rating_mw: FloatArray, floor_mw: FloatArray | float = 0.0
) -> OperatingPoint | None:
    """The file's own dispatch, the mismatch taken as in `dc_flow`; None if the units cannot.

    A `floor_mw` below 0 lets a unit draw power, as none does in a cascade.
    """
    grid = topology.circuit.grid
    output = grid.output_mw * grid.unit_in_service
    ceiling = grid.available_mw
    sent = incidence_matrix(grid).T @ dc_flow(grid)
    missing = sent - _point(topology, rating_mw, output).injection_mw
    for bus in np.flatnonzero(abs(missing) > NEGLIGIBLE_MW):
        units = (grid.unit_bus == bus) & (ceiling > 0)
        if not units.any():
            return None
        room = ceiling - output if missing[bus] > 0 else output - floor_mw
        room = np.maximum(room[units], 1e-300)
        output[units] += missing[bus] * (room / room.sum())
    possible = output.clip(floor_mw, ceiling)
    if (abs(output - possible) > NEGLIGIBLE_MW / 10).any():
        return None
    return _point(topology, rating_mw, possible)


def _point(topology: Topology, rating_mw: FloatArray, generation_mw: FloatArray) -> OperatingPoint:
    """With all demand served and all links at their schedule, whether or not that balances."""
    grid = topology.circuit.grid
    return OperatingPoint(
        topology=topology,
        rating_mw=rating_mw,
        demand_mw=grid.demand_mw,
        served_mw=grid.demand_mw,
        generation_mw=generation_mw,
        ceiling_mw=grid.available_mw,
        links=Transfers.scheduled(grid),
    )


def base_point(
    dispatcher: Dispatcher, topology: Topology, rating_mw: FloatArray, loading: float
) -> BaseDispatch:
    """The file's dispatch if it will do; else the LP's, from the file's scaled to the demand."""
    if dispatcher.policy.moves_links:  # The grid's links are then at their limits.
        grid = topology.circuit.grid
        output_mw = (loading * grid.output_mw).clip(0, grid.available_mw)
        demand_mw = loading * grid.demand_mw
        wanted = replace(
            _point(topology, rating_mw, output_mw), demand_mw=demand_mw, served_mw=demand_mw
        )
        return BaseDispatch(dispatcher.redispatch(wanted), from_file=False)
    point = file_point(topology, rating_mw)
    if point and loading == 1 and not point.is_overloaded:
        return BaseDispatch(point, from_file=True)
    return BaseDispatch(
        dispatcher.redispatch(unsolved_point(topology, rating_mw, loading, point)), False
    )


def unsolved_point(
    topology: Topology, rating_mw: FloatArray, loading: float, point: OperatingPoint | None = None
) -> OperatingPoint:
    """The outputs of `point`, or else the file's, scaled to the demand."""
    grid = topology.circuit.grid
    if point is None:
        output = grid.output_mw.clip(0, grid.available_mw)
        output = output if output.any() else grid.available_mw
        point = _point(topology, rating_mw, output)
    for _ in range(8):  # Each pass hands on what the units that reached their ceiling cannot give.
        point = point.with_demand(loading * grid.demand_mw)
    return point


def controlled_base(
    dispatcher: Dispatcher,
    control: Control,
    topology: Topology,
    rating_mw: FloatArray,
    loading: float,
) -> BaseDispatch:
    """As `base_point`, but an operator who always redispatches has done so already."""
    base = base_point(dispatcher, topology, rating_mw, loading)
    if not base.from_file:
        return base
    optimal = dispatcher.redispatch(base.point)
    if isinstance(control, AlwaysRedispatch):
        return BaseDispatch(optimal, from_file=True)
    return BaseDispatch(replace(base.point, start=optimal.start), from_file=True)


def with_reserve(point: OperatingPoint, reserve: float | None) -> OperatingPoint:
    """Cap each unit at 1 + `reserve` times its present output."""
    if reserve is None:
        return point
    ceiling = np.minimum(point.ceiling_mw, (1 + reserve) * np.maximum(point.generation_mw, 0))
    return replace(point, ceiling_mw=ceiling).knowing(point.flow_mw)
