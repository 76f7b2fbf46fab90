"""DC power flow of a grid's own dispatch, and outage distribution factors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.network.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.network.topology import Topology


def dc_flow(grid: Grid, outage: Iterable[int | str] = ()) -> FloatArray:
    """The DC power flow of a grid's own dispatch, as in MATPOWER.

    flow = (θ_from − θ_to − shift) / (x · tap). Units keep the file's output, and each island's
    reference bus takes its mismatch. An island without one uses its largest unit; an island with no
    unit is dead.

    Args:
        grid: The grid.
        outage: Branches that are open, by their numbers from 1 or by their names.

    Returns:
        MW in each branch, positive from its from-bus.

    Example:
        >>> gc.dc_flow(gc.load_grid("ieee118"), outage=["1-3"])[:2].round(1).tolist()
        [-51.0, 0.0]
    """
    in_service = grid.in_service.copy()
    in_service[grid.branch_indices(outage)] = False
    topology = Topology.of(grid, in_service)
    island = topology.island
    slack = _slack_buses(topology)
    injection = grid.injection_mw(grid.output_mw * grid.unit_in_service, grid.demand_mw)
    live = slack >= 0
    injection[slack[live]] -= topology.by_island(injection)[live]
    injection *= live[island]

    references = np.flatnonzero(~np.isnan(grid.reference_angle_rad))
    if len(further := references[references != slack[island[references]]]):
        topology = Topology.of(_tied(replace(grid, in_service=in_service), further, slack[island]))
    flow = topology.flow_mw(injection)[: grid.n_branches]
    return np.where(live[island[grid.from_bus]], flow, 0.0)


def _slack_buses(topology: Topology) -> IntArray:
    """The bus that takes each island's mismatch; −1 for an island with no unit."""
    grid = topology.circuit.grid
    slack = np.full(topology.n_islands, -1)
    running = np.flatnonzero(grid.unit_in_service)
    by_size = grid.unit_bus[running[np.argsort(grid.capacity_mw[running], kind="stable")]]
    references = np.flatnonzero(~np.isnan(grid.reference_angle_rad))[::-1]
    for bus in [*by_size, *references]:
        slack[topology.island[bus]] = bus
    return slack


def _tied(grid: Grid, references: IntArray, slack: IntArray) -> Grid:
    """Hold further reference buses at their angles, by ideal phase shifters to the first."""
    angle = grid.reference_angle_rad
    count = len(references)
    ties = {
        "from_bus": references,
        "to_bus": slack[references],
        "reactance_pu": np.full(count, 1e-15),
        "tap": np.ones(count),
        "shift_rad": angle[references] - angle[slack[references]],
        "in_service": np.ones(count, dtype=bool),
    }
    longer = {key: np.append(getattr(grid, key), more) for key, more in ties.items()}
    return replace(grid, **longer)  # type: ignore[arg-type]


def bridges(circuit: Circuit) -> IntArray:
    """The branches whose loss alone splits an island."""
    return np.flatnonzero(circuit.in_service & [not bits for bits in circuit.signatures])


def outage_factors(circuit: Circuit, outages: IntArray) -> FloatArray:
    """LODF rows: the change in every flow per MW that each lost branch carried. No bridges."""
    factors = circuit.read(circuit.responses(outages))
    own = np.arange(len(outages)), outages
    factors[own] -= circuit.susceptance[outages]
    with np.errstate(divide="ignore", invalid="ignore"):  # The reactances that remain can cancel.
        factors /= -factors[own][:, None]
    return factors


def single_outage_factors(circuit: Circuit) -> Iterator[tuple[IntArray, FloatArray]]:
    """(outages, their LODF rows) for every branch that is no bridge, in blocks of bounded size."""
    outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
    step = max(2**18 // circuit.grid.n_branches, 1)
    for start in range(0, len(outages), step):
        block = outages[start : start + step]
        yield block, outage_factors(circuit, block)
