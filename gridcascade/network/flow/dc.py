"""DC power flow of a grid's own dispatch, and outage distribution factors."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.network.editing import with_added, with_only
from gridcascade.network.events import Event, event_of
from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.network.links import link_injection_mw
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


def dc_flow(grid: Grid, outage: Iterable[int | str] = ()) -> FloatArray:
    """The DC power flow of a grid's own dispatch, as in MATPOWER.

    flow = (θ_from − θ_to − shift) / (x · tap). Units keep the file's output, and each island's
    reference bus takes its mismatch. An island without one uses its largest unit. In an island with
    no unit, the DC links that feed it take the mismatch, and without such a link it is dead. Any
    other link holds its schedule, unless either of its ends is dead.

    Args:
        grid: The grid.
        outage: What is lost: branch numbers or names, `generator 5`, `bus 12`, `link DC1`.

    Returns:
        MW in each branch, positive from its from-bus.

    Example:
        >>> gc.dc_flow(gc.load_grid("ieee118"), outage=["1-3"])[:2].round(1).tolist()
        [-51.0, 0.0]
    """
    grid, topology, slack, live, _, injection = balanced_dispatch(grid, outage)
    island = topology.island
    references = np.flatnonzero(~np.isnan(grid.reference_angle_rad))
    further = references[references != slack[island[references]]]
    if len(further):
        topology = Topology.of(_tied(grid, further, slack[island]))
    flow = topology.flow_mw(injection)[: grid.n_branches]
    return np.where(live[island[grid.from_bus]], flow, 0.0)


class BalancedDispatch(NamedTuple):
    """A grid's own dispatch after an outage, with each island balanced as `dc_flow` describes."""

    grid: Grid
    """Without what is lost."""
    topology: Topology
    slack_bus: IntArray
    """By island; −1 where it has none."""
    is_live: BoolArray
    """By island."""
    delivered_mw: FloatArray
    """By DC link."""
    injection_mw: FloatArray
    """By bus."""


def balanced_dispatch(grid: Grid, outage: Iterable[int | str] = ()) -> BalancedDispatch:
    grid = _after(grid, event_of(grid, [str(element) for element in outage]))
    topology = Topology.of(grid)
    slack = _slack_buses(topology)
    has_slack = slack >= 0
    injection = grid.injection_mw(grid.output_mw * grid.unit_in_service, grid.demand_mw)
    live, delivered_mw = _transfers(topology, has_slack, injection)
    injection += link_injection_mw(grid, delivered_mw)
    injection[slack[has_slack]] -= topology.by_island(injection)[has_slack]
    injection *= live[topology.island]
    return BalancedDispatch(grid, topology, slack, live, delivered_mw, injection)


def _after(grid: Grid, event: Event) -> Grid:
    """The grid without what the event takes."""

    def spared(lost: tuple[int, ...], count: int) -> BoolArray:
        return ~np.isin(np.arange(count), lost)

    running = grid.unit_in_service & spared(event.units, grid.n_units)
    stopped = np.setdiff1d(grid.unit_bus[list(event.units)], grid.unit_bus[running])
    reference_angle_rad = grid.reference_angle_rad.copy()
    reference_angle_rad[stopped] = np.nan
    return replace(
        with_only(grid, "link", spared(event.links, grid.n_links)),
        in_service=grid.in_service & spared(event.branches, grid.n_branches),
        demand_mw=grid.demand_mw * spared(event.buses, grid.n_buses),
        unit_in_service=running,
        reference_angle_rad=reference_angle_rad,
    )


def _slack_buses(topology: Topology) -> IntArray:
    """Return the bus that takes each island's mismatch, or −1 for an island with no source.

    An island without a unit has a source if it only exports a negative demand over DC links.
    """
    grid = topology.circuit.grid
    slack = np.full(topology.n_islands, -1)
    running = np.flatnonzero(grid.unit_in_service)
    by_size = grid.unit_bus[running[np.argsort(grid.capacity_mw[running], kind="stable")]]
    references = np.flatnonzero(~np.isnan(grid.reference_angle_rad))[::-1]
    start, end = topology.island[grid.link_from_bus], topology.island[grid.link_to_bus]
    for exporter in np.setdiff1d(start[start != end], end[start != end]):
        buses = np.flatnonzero(topology.island == exporter)
        if grid.demand_mw[buses].sum() < 0:
            slack[exporter] = buses[grid.demand_mw[buses].argmin()]
    for bus in [*by_size, *references]:
        slack[topology.island[bus]] = bus
    return slack


def _transfers(
    topology: Topology, has_slack: BoolArray, injection_mw: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Return which islands are live, and the MW that each DC link delivers.

    The links into an island without a slack bus are scaled by one factor, so that it balances.
    Such an island may feed another, as DC buses do, so the factors solve one linear system.
    """
    grid = topology.circuit.grid
    start, end = topology.island[grid.link_from_bus], topology.island[grid.link_to_bus]
    live = has_slack.copy()
    while (reached := live[start] & ~live[end]).any():
        live[end[reached]] = True
    delivered_mw = grid.link_delivered_mw * live[start]
    fed = np.flatnonzero(live & ~has_slack)
    if not len(fed):
        return live, delivered_mw
    imports_mw = delivered_mw * ((end == fed[:, None]) & (start != end))  # By fed island and link.
    held_mw = delivered_mw - imports_mw.sum(axis=0)
    effect = [topology.by_island(link_injection_mw(grid, mw))[fed] for mw in imports_mw]
    surplus_mw = topology.by_island(injection_mw + link_injection_mw(grid, held_mw))[fed]
    factors = np.linalg.lstsq(np.transpose(effect), -surplus_mw, rcond=None)[0]
    return live, held_mw + factors @ imports_mw


def _tied(grid: Grid, references: IntArray, slack: IntArray) -> Grid:
    """Hold further reference buses at their angles, by ideal phase shifters to the first."""
    angle = grid.reference_angle_rad
    ties = {
        "from_bus": references,
        "to_bus": slack[references],
        "reactance_pu": 1e-15,
        "shift_rad": angle[references] - angle[slack[references]],
    }
    return with_added(grid, "branch", ties, count=len(references))


def bridges(circuit: Circuit) -> IntArray:
    """The branches whose loss alone splits an island."""
    return np.flatnonzero(circuit.in_service & [not bits for bits in circuit.signatures])


def outage_factors(circuit: Circuit, outages: IntArray) -> FloatArray:
    """LODF rows: the change in every flow per MW that each lost branch carried. No bridges."""
    factors = circuit.read(circuit.many_responses(outages))
    own = np.arange(len(outages)), outages
    factors[own] -= circuit.susceptance[outages]
    with np.errstate(divide="ignore", invalid="ignore"):  # The reactances that remain can cancel.
        factors /= -factors[own][:, None]
    return factors


class OutageBlock(NamedTuple):
    outages: IntArray
    factors: FloatArray
    """Their LODF rows."""


def single_outage_factors(circuit: Circuit) -> Iterator[OutageBlock]:
    """For every branch that is no bridge, in blocks of bounded size."""
    outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
    step = max(2**18 // circuit.grid.n_branches, 1)
    for start in range(0, len(outages), step):
        block = outages[start : start + step]
        yield OutageBlock(block, outage_factors(circuit, block))
