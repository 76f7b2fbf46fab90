"""A PyPSA network's data for AC power flow, as its `pf` takes them at the first snapshot."""

from dataclasses import replace

import numpy as np

from gridcascade.formats.grids.ac_data import VOLTAGE_LIMITS_PU
from gridcascade.formats.grids.pypsa.components import Network
from gridcascade.formats.grids.pypsa.injections import Unit
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray


def with_ac_data(grid: Grid, network: Network, units: list[Unit]) -> Grid:
    """Return the grid with AC data, if the network has a reactive load or a PV generator.

    Most PyPSA networks are made for linear optimisation and have neither.
    """
    demand_mvar = -_by_bus(network, "Load", "q_set")
    controls = np.array([_control(unit) for unit in units])
    has_dc_buses = (network.buses.carrier == "DC").any()
    if has_dc_buses or not (demand_mvar.any() or (controls == "PV").any()):
        return grid
    buses = network.buses
    setpoint_pu = buses.v_mag_pu_set.to_numpy(float)
    # A slack bus regulates, whatever the control of its generator.
    regulates = (controls != "PQ") | np.isfinite(grid.reference_angle_rad[grid.unit_bus])
    held_mvar = np.array([_reactive_output_mvar(unit) for unit in units])
    lowest, highest = (buses[f"v_mag_pu_{end}"].to_numpy(float) for end in ("min", "max"))
    resistance_pu, charging_pu, *end_shunt_pu = _branches(grid, network)
    return replace(
        grid,
        demand_mvar=demand_mvar,
        shunt_mw=-_by_bus(network, "ShuntImpedance", "g_pu"),
        shunt_mvar=-_by_bus(network, "ShuntImpedance", "b_pu"),
        voltage_pu=setpoint_pu,
        angle_rad=np.zeros(grid.n_buses),
        voltage_min_pu=np.where(lowest > 0, lowest, VOLTAGE_LIMITS_PU[0]),
        voltage_max_pu=np.where(np.isfinite(highest), highest, VOLTAGE_LIMITS_PU[1]),
        resistance_pu=resistance_pu,
        charging_pu=charging_pu,
        end_shunt_pu=np.transpose(end_shunt_pu),
        setpoint_pu=np.where(regulates, setpoint_pu[grid.unit_bus], np.nan),
        minimum_mvar=np.where(regulates, -np.inf, held_mvar),
        maximum_mvar=np.where(regulates, np.inf, held_mvar),
        ac_notes=np.array(["generators have no reactive limits, since PyPSA gives none"]),
    )


def _by_bus(network: Network, kind: str, attribute: str) -> FloatArray:
    """Return the sum at each bus of `sign` × the attribute. A load's or a shunt's sign is −1."""
    each, counts = network.of[kind], network.is_in_grid(network.of[kind])
    index_of = {number: index for index, number in enumerate(network.bus_numbers)}
    total = np.zeros(len(index_of))
    values = each.fixed("sign") * np.nan_to_num(each.over_time(attribute)[0])
    np.add.at(total, [index_of[bus] for bus in network.bus(each)[counts]], values[counts])
    return total


def _control(unit: Unit) -> str:
    table = unit.device.of.table
    return str(table.control.iat[unit.device.row]) if "control" in table else "PQ"


def _reactive_output_mvar(unit: Unit) -> float:
    return float(np.nan_to_num(unit.device.of.over_time("q_set")[0, unit.device.row]))


def _branches(grid: Grid, network: Network) -> FloatArray:
    """Return six rows: R, the charging, and G and B at each end. Transformers are π models.

    A `Grid` has the tap t at the from-end. With the tap at the to-end, the admittance between the
    ends is y / t too, and the shunts y · (t² − 1) and y · (1 / t² − 1) make up the difference.
    """
    lines, transformers = network.of["Line"], network.of["Transformer"]
    r, g, b = (
        np.nan_to_num(np.append(lines.fixed(name), transformers.fixed(name)), posinf=0.0)
        for name in ("r_pu", "g_pu", "b_pu")
    )
    r, shunt = r * grid.base_mva, (g + 1j * b) / grid.base_mva / 2
    is_tapped_at_end = np.append(np.zeros(len(lines.table)), transformers.fixed("tap_side")) == 1
    squared = np.where(is_tapped_at_end, grid.tap**2, 1.0)
    y = shunt + 1 / (r + 1j * grid.series_reactance_pu / grid.tap)
    at_from, at_to = y * (squared - 1) + shunt.real, y * (1 / squared - 1) + shunt.real
    return np.array([r, 2 * shunt.imag, at_from.real, at_from.imag, at_to.real, at_to.imag])
