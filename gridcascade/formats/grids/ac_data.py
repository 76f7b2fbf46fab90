"""The arrays of `Grid` that only AC power flow needs, from MATPOWER's columns.

Nothing here refuses a file, since DC studies do not need these data. The AC check tests them.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridcascade.formats.grids.case import PQ, Tables
from gridcascade.support.arrays import FloatArray

VOLTAGE_LIMITS_PU = 0.9, 1.1
"""A bus's limits where the file gives none."""


class Compensator(NamedTuple):
    """A device that holds a bus's voltage and gives no active power, such as an SVC."""

    bus: int
    """The bus's number."""
    setpoint_pu: float
    minimum_mvar: float
    maximum_mvar: float


class MoreAc(NamedTuple):
    """AC data that MATPOWER's three tables have no place for."""

    end_shunt_pu: Sequence[Sequence[float]] | FloatArray = ()
    """As in `Grid`."""
    compensators: Iterable[Compensator] = ()
    notes: Sequence[str] = ()


def ac_fields(tables: Tables, more: MoreAc | None) -> dict[str, Any]:
    """Return the AC arrays by their names in `Grid`; none if no generator has a voltage set point.

    As in MATPOWER, a generator on a bus of type 1 holds its reactive output and not the voltage.
    """
    column, more = tables.column, more or MoreAc()
    if not (column["VG"] > 0).any():
        return {}
    notes = list(more.notes)
    lowest, highest = column["QMIN"], column["QMAX"]
    if not (lowest.any() or highest.any()):
        lowest, highest = lowest - np.inf, highest + np.inf
        notes.append("every generator's reactive limits are 0, so they are taken as unlimited")
    regulates = (column["BUS_TYPE"][tables.unit_bus] != PQ) & (column["VG"] > 0)
    held_mvar = np.minimum(np.maximum(column["QG"], lowest), highest)
    has_limits = (column["VMAX"] > column["VMIN"]) & (column["VMIN"] >= 0)
    end_shunt_pu = np.array(more.end_shunt_pu, dtype=float)
    return {
        "demand_mvar": column["QD"],
        "shunt_mw": column["GS"],
        "shunt_mvar": column["BS"],
        "voltage_pu": np.where(column["VM"] > 0, column["VM"], 1.0),
        "angle_rad": np.radians(column["VA"]),
        "voltage_min_pu": np.where(has_limits, column["VMIN"], VOLTAGE_LIMITS_PU[0]),
        "voltage_max_pu": np.where(has_limits, column["VMAX"], VOLTAGE_LIMITS_PU[1]),
        "compensator": _by_bus(more.compensators, column["BUS_I"]),
        "resistance_pu": column["BR_R"],
        "charging_pu": column["BR_B"],
        "end_shunt_pu": end_shunt_pu if end_shunt_pu.any() else (),
        "setpoint_pu": np.where(regulates, column["VG"], np.nan),
        "minimum_mvar": np.where(regulates, lowest, held_mvar),
        "maximum_mvar": np.where(regulates, highest, held_mvar),
        "ac_notes": notes,
    }


def _by_bus(compensators: Iterable[Compensator], bus_id: FloatArray) -> FloatArray:
    """Return `Grid.compensator`. Several devices at one bus add their reactive ranges."""
    index_of = {number: index for index, number in enumerate(bus_id.tolist())}
    rows = np.tile([np.nan, 0.0, 0.0], (len(bus_id), 1))
    for bus, setpoint_pu, *limits_mvar in compensators:
        if bus in index_of:
            rows[index_of[bus], 0] = setpoint_pu
            rows[index_of[bus], 1:] += limits_mvar
    return rows if np.isfinite(rows[:, 0]).any() else np.empty(0)


def note_on_remote_control(generators: int) -> list[str]:
    """Return the note, if one is due, for this many generators that regulate another bus."""
    text = "generators that regulate a remote bus hold their own bus at its voltage in the file"
    return [f"{generators:,} {text}"] if generators else []
