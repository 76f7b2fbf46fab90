"""A PowerWorld file's data for AC power flow, where powerio does not read them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridcascade.formats.grids.ac_data import MoreAc, note_on_remote_control
from gridcascade.formats.grids.case import OPTIONAL_COLUMNS
from gridcascade.formats.grids.powerworld.tables import Row, cell, number

_BUS, _GEN = OPTIONAL_COLUMNS["bus"], OPTIONAL_COLUMNS["gen"]
# Each field has an old name and a concise one.
_LOAD_MVAR = (
    ("LoadSMvr", "SMvar"),
    ("LoadIMvr", "IMvar"),
    ("LoadZMvr", "ZMvar"),
)


def add_ac_data(
    case: dict[str, Any],
    loads: Mapping[tuple[str, ...], Row],
    units: Iterable[Row],
    branches: Iterable[Row],
) -> MoreAc:
    """Correct the reactive loads and the voltage set points in `case`, and return the rest.

    `loads` are by bus number and identifier. `units` and `branches` are in the order of `case`.
    """
    bus = case["bus"]
    row_of = {f"{bus_id:.0f}": row for row, bus_id in enumerate(bus[:, 0])}
    bus[:, _BUS["QD"]] = 0.0
    for (at, _), load in loads.items():
        if at in row_of and cell(load, "LoadStatus", "Status").lower() != "open":
            bus[row_of[at], _BUS["QD"]] += _net_mvar(load)
    remote = 0
    for gen, unit in zip(case["gen"], units, strict=True):
        at = f"{gen[0]:.0f}"
        if cell(unit, "GenAVRAble", "AVR").lower() == "no":
            gen[_GEN["VG"]] = 0.0
        elif cell(unit, "GenRegNum", "RegBusNum", default=at) not in (at, "0"):
            gen[_GEN["VG"]] = bus[row_of[at], _BUS["VM"]]
            remote += 1
    end_shunt_pu = [_end_shunts(row, case["baseMVA"]) for row in branches]
    return MoreAc(end_shunt_pu, notes=note_on_remote_control(remote))


def _number(row: Row, *names: str) -> float:
    """Return a field that DC flow does not need; NaN, and no error, if it is not a number."""
    try:
        return number(row, *names)
    except ValueError:
        return np.nan


def _net_mvar(load: Row) -> float:
    drawn_mvar = sum(_number(load, *names) for names in _LOAD_MVAR)
    generates = cell(load, "DistStatus").lower() != "open"
    return drawn_mvar - generates * _number(load, "DistMvarInput", "DistMvar")


def _end_shunts(branch: Row, base_mva: float) -> list[float]:
    """A transformer's magnetising admittance is on its own base, and stands at its from-end."""
    scale = (_number(branch, "XFMVABase") or base_mva) / base_mva
    half_g = (_number(branch, "LineG", "G") or scale * _number(branch, "LineG:1", "Gxfbase")) / 2
    magnetising_g = scale * _number(branch, "XfrmerMagnetizingG:1", "Gmagxfbase")
    magnetising_b = scale * _number(branch, "XfrmerMagnetizingB:1", "Bmagxfbase")
    return [half_g + magnetising_g, magnetising_b, half_g, 0.0]
