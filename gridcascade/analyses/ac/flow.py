"""`ac_flow`: one AC power flow of a grid's own dispatch."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gridcascade.analyses.ac.case import DEAD, AcCase, ComplexArray
from gridcascade.analyses.ac.continuation import approach, solve_case
from gridcascade.analyses.ac.data import ready_for_ac
from gridcascade.analyses.ac.power_flow import solve_as_matpower
from gridcascade.errors import note
from gridcascade.formats.contingencies.elements import split_elements
from gridcascade.formats.grids.load import load_grid
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.flow.dc import balanced_dispatch, dc_flow
from gridcascade.network.grid import Grid
from gridcascade.network.links import link_injection_mw
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray


@dataclass(frozen=True, repr=False)
class AcFlow:
    converged: bool
    collapse_shed_mw: float | None
    voltage_pu: FloatArray
    angle_deg: FloatArray
    flow_mw: FloatArray
    flow_mva: FloatArray

    def __repr__(self) -> str:
        if not self.converged:
            return f"<AcFlow: no solution until {self.collapse_shed_mw:,.1f} MW is shed>"
        live = self.voltage_pu[np.isfinite(self.voltage_pu)]
        span = f"voltages from {live.min():.3f} to {live.max():.3f} pu" if len(live) else "all dead"
        return f"<AcFlow: {span}; arrays: voltage_pu, angle_deg, flow_mw, flow_mva>"


def ac_flow(grid: Grid | str, outage: Iterable[int | str] = ()) -> AcFlow:
    """Solve the AC power flow of a grid's own dispatch, within the generators' reactive limits.

    The islands, slack buses and DC links are those of `dc_flow`. It needs the extra `ac`.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        outage: What is lost: branch numbers or names, `generator 5`, `bus 12`, `link DC1`.

    Returns:
        Whether it `converged`; `voltage_pu` and `angle_deg` by bus, NaN where a bus is dead; and by
        branch, `flow_mw` at the from-end and `flow_mva` at the more loaded end. An island without a
        solution has NaN throughout. `collapse_shed_mw` is then the least load, shed in proportion
        within the island, that gives one; otherwise it is None.

    Example:
        >>> round(float(gc.ac_flow("rts79", outage=["2-4"]).voltage_pu.min()), 2)
        0.92
        >>> gc.ac_flow("rts79", outage=["6-10"]).converged
        False
    """
    grid = ready_for_ac(load_grid(grid))
    elements = split_elements(outage)
    case = _file_case(grid, elements)
    held = case.island[np.isfinite(case.grid.reference_angle_rad) & (case.island != DEAD)]
    if len(held) > len(np.unique(held)):
        note(
            "in AC, the reference buses of one island give their MW of the DC flow and share the "
            "losses equally; their angles are not held"
        )
    voltage = _as_matpower(case)
    shed_mw = None
    if np.isnan(voltage[case.island != DEAD]).any():
        known = np.where(np.isnan(voltage), usual_voltage(grid), voltage)
        found, shed_mw, _ = solve_case(case, known)
        voltage = np.where(np.isnan(voltage), found, voltage)
    return AcFlow(
        shed_mw is None,
        shed_mw,
        np.abs(voltage),
        _angle_deg(case, voltage),
        *case.flow_mva(voltage),
    )


def usual_voltage(grid: Grid) -> ComplexArray:
    """Return the AC solution of the file's own dispatch; where it has none, the file's voltages."""
    case = _file_case(grid, [])
    voltage = _file_voltage(grid)
    for island in case.islands():
        if (found := approach(island, voltage[island.buses])) is not None:
            voltage[island.buses] = found
    return voltage


def _file_voltage(grid: Grid) -> ComplexArray:
    return np.asarray(grid.voltage_pu * np.exp(1j * grid.angle_rad))


def _as_matpower(case: AcCase) -> ComplexArray:
    """Return the voltages by MATPOWER's rule; NaN in each island where that finds none."""
    start = _file_voltage(case.grid)
    voltage = np.full(len(start), np.nan, dtype=complex)
    for island in case.islands():
        if (found := solve_as_matpower(island, start[island.buses])) is not None:
            voltage[island.buses] = found
    return voltage


def _file_case(whole: Grid, outage: Sequence[str]) -> AcCase:
    grid, topology, slack_bus, is_live, delivered_mw, _ = balanced_dispatch(whole, outage)
    island = np.where(is_live[topology.island], topology.island, DEAD)
    is_slack = np.isfinite(grid.reference_angle_rad)
    is_slack[slack_bus[slack_bus >= 0]] = True
    # The first generator at each slack bus starts from the output that balances the DC flow.
    generation_mw = grid.output_mw * grid.unit_in_service
    lacking_mw = incidence_matrix(grid).T @ dc_flow(whole, outage)
    lacking_mw -= grid.injection_mw(generation_mw, grid.demand_mw)
    lacking_mw -= link_injection_mw(grid, delivered_mw)
    for bus in np.flatnonzero(is_slack & (abs(lacking_mw) > TOLERANCE_MW)):
        first = np.flatnonzero(grid.unit_in_service & (grid.unit_bus == bus))[:1]
        generation_mw[first] += lacking_mw[bus]
    slack_share = is_slack.astype(float)
    if len(grid.loss_share):
        shares = grid.loss_share * grid.unit_in_service
        slack_share = np.bincount(grid.unit_bus, shares, grid.n_buses).astype(float)
    return AcCase(
        grid=grid,
        island=island,
        in_service=grid.in_service,
        load_mva=grid.demand_mw - grid.shunt_mw + 1j * grid.demand_mvar,
        shunt_mva=grid.shunt_mw + 1j * grid.shunt_mvar,
        generation_mw=generation_mw,
        is_online=grid.unit_in_service,
        delivered_mw=delivered_mw,
        slack_share=slack_share,
    )


def _angle_deg(case: AcCase, voltage: ComplexArray) -> FloatArray:
    """Return the angles, with each island's first slack bus at its angle in the file."""
    angle_rad = np.angle(voltage)
    for bus in np.flatnonzero(case.slack_share)[::-1]:
        is_within = case.island == case.island[bus]
        angle_rad[is_within] += case.grid.angle_rad[bus] - angle_rad[bus]
    return np.asarray(np.degrees(np.angle(np.exp(1j * angle_rad))))
