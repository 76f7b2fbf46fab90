"""A pypowsybl network's data for AC power flow, from its kV, ohms and siemens to per unit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridcascade.formats.grids.ac_data import VOLTAGE_LIMITS_PU, note_on_remote_control
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

_UNLIMITED_MVAR = 1e9


class AcData:
    """Make this before pypowsybl's DC flow runs, since that erases the file's voltages."""

    def __init__(self, network: Any, number_at: Callable[[str, str], int]) -> None:
        """`number_at` gives the number of a bus, from 1, by its id and its voltage level's."""
        self._network = network
        self._buses = network.get_buses(all_attributes=True)
        levels = network.get_voltage_levels().loc[self._buses.voltage_level_id]
        self._buses = self._buses.assign(
            row=[number_at(*bus) - 1 for bus in self._buses.voltage_level_id.items()],
            kv=levels.nominal_v.to_numpy(),
            low_kv=levels.low_voltage_limit.to_numpy(),
            high_kv=levels.high_voltage_limit.to_numpy(),
        )
        self._bus = {bus.Index: bus for bus in self._buses.itertuples()}

    def added_to(self, grid: Grid) -> Grid:
        """Return the grid with AC data, if any generator regulates a voltage."""
        units = {row.Index: row for row in self._rows("generators", "batteries")}
        chosen = [units.pop(alias) for alias in grid.unit_alias.tolist()]
        setpoint_pu, lowest, highest = np.array([self._control(unit) for unit in chosen]).T
        if np.isnan(setpoint_pu).all():
            return grid
        demand_mvar, shunt_mvar, compensator = self._devices(grid, list(units.values()))
        resistance_pu, charging_pu, *end_shunt_pu = self._branches(grid)
        buses, is_remote = self._buses, [self._is_remote(unit) for unit in chosen]

        def by_bus(values: Any, default: float) -> FloatArray:
            array = np.full(grid.n_buses, default)
            array[buses.row] = values.where(np.isfinite(values) & (values != 0), default)
            return array

        return replace(
            grid,
            demand_mvar=demand_mvar,
            shunt_mw=np.zeros(grid.n_buses),
            shunt_mvar=shunt_mvar,
            voltage_pu=by_bus(buses.v_mag / buses.kv, 1.0),
            angle_rad=np.radians(by_bus(buses.v_angle, 0.0)),
            voltage_min_pu=by_bus(buses.low_kv / buses.kv, VOLTAGE_LIMITS_PU[0]),
            voltage_max_pu=by_bus(buses.high_kv / buses.kv, VOLTAGE_LIMITS_PU[1]),
            compensator=compensator,
            resistance_pu=resistance_pu,
            charging_pu=charging_pu,
            end_shunt_pu=np.transpose(end_shunt_pu),
            setpoint_pu=setpoint_pu,
            minimum_mvar=lowest,
            maximum_mvar=highest,
            # pypowsybl's DC flow has taken the losses out of the dispatch, in proportion to Pmax.
            loss_share=np.where(grid.output_mw > 0, grid.available_mw, 0.0),
            ac_notes=np.array(note_on_remote_control(sum(is_remote))),
        )

    def _rows(self, *tables: str) -> Iterator[Any]:
        for table in tables:
            yield from getattr(self._network, f"get_{table}")(all_attributes=True).itertuples()

    def _connected(self, table: str) -> Iterator[tuple[Any, Any]]:
        """Yield each device that is connected, with its bus."""
        return ((row, self._bus[row.bus_id]) for row in self._rows(table) if row.bus_id)

    def _is_remote(self, device: Any) -> bool:
        is_on = getattr(device, "voltage_regulator_on", False) and device.bus_id
        return bool(is_on and device.regulated_bus_id not in ("", device.bus_id))

    def _setpoint_pu(self, device: Any) -> float:
        """One that regulates a remote bus holds its own at the file's voltage, if there is one."""
        own = self._bus[device.bus_id]
        regulated = self._bus.get(device.regulated_bus_id, own)
        if regulated is not own and own.v_mag > 0:
            return float(own.v_mag / own.kv)
        return float(device.target_v / regulated.kv)

    def _control(self, device: Any) -> tuple[float, float, float]:
        """Return the set point, or NaN, and the least and most Mvar of a generator or a VSC."""
        if not (device.bus_id and getattr(device, "voltage_regulator_on", False)):
            held_mvar = float(np.nan_to_num(device.target_q))
            return np.nan, held_mvar, held_mvar
        lowest, highest = device.min_q_at_target_p, device.max_q_at_target_p
        return (
            self._setpoint_pu(device),
            lowest if lowest > -_UNLIMITED_MVAR else -np.inf,
            highest if highest < _UNLIMITED_MVAR else np.inf,
        )

    def _devices(self, grid: Grid, equivalents: Sequence[Any]) -> tuple[Any, Any, FloatArray]:
        """Return `demand_mvar`, `shunt_mvar` and `compensator`."""
        demand_mvar, shunt_mvar = np.zeros((2, grid.n_buses))
        compensator = np.tile([np.nan, 0.0, 0.0], (grid.n_buses, 1))

        def add(bus: Any, setpoint_pu: float, lowest: float, highest: float) -> None:
            if np.isnan(setpoint_pu):
                demand_mvar[bus.row] -= lowest
            else:
                compensator[bus.row] = setpoint_pu, *(compensator[bus.row, 1:] + (lowest, highest))

        demand_mvar[self._buses.row] = self._buses.fictitious_q0.fillna(0.0)
        for load, bus in self._connected("loads"):
            demand_mvar[bus.row] += np.nan_to_num(load.q0)
        for shunt, bus in self._connected("shunt_compensators"):
            shunt_mvar[bus.row] += shunt.b * bus.kv**2
        for device in (*equivalents, *self._rows("vsc_converter_stations")):
            if device.bus_id:
                add(self._bus[device.bus_id], *self._control(device))
        for svc, bus in self._connected("static_var_compensators"):
            if svc.regulating and svc.regulation_mode == "VOLTAGE":
                add(bus, self._setpoint_pu(svc), svc.b_min * bus.kv**2, svc.b_max * bus.kv**2)
            elif svc.regulating:
                demand_mvar[bus.row] += np.nan_to_num(svc.target_q)
        scheduled_mw = self._network.get_hvdc_lines().target_p
        for station, bus in self._connected("lcc_converter_stations"):
            mvar_per_mw = np.tan(np.arccos(station.power_factor))
            demand_mvar[bus.row] += scheduled_mw.get(station.hvdc_line_id, 0.0) * mvar_per_mw
        far_bus = dict(zip(grid.branch_alias.tolist(), grid.to_bus, strict=True))
        generated_mvar = self._network.get_boundary_lines_generation().target_q.fillna(0.0)
        for line, _ in self._connected("boundary_lines"):
            if not line.paired:
                demand_mvar[far_bus[line.Index]] += line.q0 - generated_mvar.get(line.Index, 0.0)
        return demand_mvar, shunt_mvar, compensator

    def _pi_models(self) -> Iterator[tuple[str, complex, complex, complex, bool]]:
        """Yield each branch's id, ohms, siemens at each end, and whether it is a transformer."""
        for row in self._rows("lines"):
            yield row.Index, row.r + 1j * row.x, row.g1 + 1j * row.b1, row.g2 + 1j * row.b2, False
        for table, sides in (("2_windings_transformers", [""]), ("3_windings_transformers", "123")):
            for row in self._rows(table):
                for side in sides:
                    r, x, g, b = (getattr(row, f"{name}{side}_at_current_tap") for name in "rxgb")
                    name = f"{row.Index} winding {side}" if side else row.Index
                    yield name, r + 1j * x, g + 1j * b, 0j, True
        halves = {
            row.Index: (row.r + 1j * row.x, row.g + 1j * row.b)
            for row in self._rows("boundary_lines")
        }
        for name, (ohm, siemens) in halves.items():
            yield name, ohm, siemens, 0j, False
        for tie in self._rows("tie_lines"):
            one, other = halves[tie.boundary_line1_id], halves[tie.boundary_line2_id]
            yield tie.Index, one[0] + other[0], one[1], other[1], False

    def _branches(self, grid: Grid) -> FloatArray:
        """Return six rows: R, the charging, and G and B at each end.

        A line between the nominal voltages a and b has y = a · b / ohm in per unit. The shunts
        y · (a / b − 1) and y · (b / a − 1) then stand for its change of base.
        """
        models = {name: model for name, *model in self._pi_models()}
        ohm, from_s, to_s, transforms = np.transpose(
            [models[n] for n in grid.branch_alias.tolist()]
        )
        to_kv = grid.base_kv[grid.to_bus]
        from_kv = np.where(transforms != 0, to_kv, grid.base_kv[grid.from_bus])
        z = ohm * grid.base_mva / (from_kv * to_kv)
        y = np.divide(1, z, out=np.zeros_like(z), where=z != 0)
        at_from, at_to = (s * kv**2 / grid.base_mva for s, kv in ((from_s, from_kv), (to_s, to_kv)))
        charging = at_from.imag + at_to.imag
        at_from += y * (from_kv / to_kv - 1) - 0.5j * charging
        at_to += y * (to_kv / from_kv - 1) - 0.5j * charging
        return np.array([z.real, charging, at_from.real, at_from.imag, at_to.real, at_to.imag])
