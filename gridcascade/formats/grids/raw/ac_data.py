"""A RAW file's data for AC power flow, beyond the impedances of its branches."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.ac_data import Compensator, MoreAc, note_on_remote_control
from gridcascade.formats.grids.case import Link
from gridcascade.formats.grids.raw.later import Later
from gridcascade.formats.grids.raw.records import RawFile, Record

_END_SHUNTS = ("G_FROM", "B_FROM", "G_TO", "B_TO")
"""The keys under which a branch's row has its part of `Grid.end_shunt_pu`."""
_CONVERTER_MVAR_PER_MW = 0.5
"""What a line-commutated converter absorbs at usual firing angles."""
_VSC_HOLDS_VOLTAGE = 1
Rows = list[dict[str, float]]


def branch_columns(branch: dict[str, float]) -> dict[str, float]:
    """Return the AC columns of a line or a two-winding transformer that powerio has parsed."""
    half = branch["b"] / 2
    shunts = branch["g_fr"], branch["b_fr"] - half, branch["g_to"], branch["b_to"] - half
    return {"BR_R": branch["r"], "BR_B": branch["b"], **dict(zip(_END_SHUNTS, shunts, strict=True))}


def add_ac_data(
    raw: RawFile,
    later: Later,
    network: Any,
    links: list[Link],
    tables: tuple[dict[int, dict[str, float]], Rows, Rows],
) -> MoreAc:
    """Fill in the AC columns of the rows of buses (by number), generators and branches.

    `network` is powerio's. Returns what those columns cannot hold.
    """
    buses, units, branches = tables
    for bus, record in zip(network.buses, raw.sections["BUS"], strict=True):
        # A contingency is judged by the emergency limits, EVHI and EVLO, if the file has them.
        limits = _number(record, 11, bus["vmax"]), _number(record, 12, bus["vmin"])
        buses[bus["id"]] |= {"VM": bus["vm"], "VMAX": limits[0], "VMIN": limits[1]}
    remote = 0
    for row, unit, record in zip(units, network.generators, raw.sections["GENERATOR"], strict=True):
        row |= {
            "QG": unit["qg"],
            "QMAX": _number(record, 4, 9999),
            "QMIN": _number(record, 5, -9999),
            "VG": unit["vg"] or 1.0,
        }
        if unit["regulated_bus"] not in (None, 0, unit["bus"]):
            row["VG"] = buses[unit["bus"]]["VM"]
            remote += unit["in_service"]
    notes = note_on_remote_control(remote)
    for number, column, mvar in _reactive_power(raw, later, network, links):
        if number in buses:
            row = buses[int(number)]
            row[column] = row.get(column, 0.0) + mvar
    if later.entries["switched shunt"]:
        notes.append("switched shunts are taken at BINIT, and their other steps are not used")
    if later.entries["two-terminal DC"] or later.entries["multi-terminal DC"]:
        notes.append(
            f"line-commutated converters absorb {_CONVERTER_MVAR_PER_MW:g} Mvar for each MW"
        )
    end_shunt_pu = [[row.get(key, 0.0) for key in _END_SHUNTS] for row in branches]
    return MoreAc(end_shunt_pu, list(_compensators(later)), notes)


def _number(record: Record, index: int, default: float = 0.0) -> float:
    """Return a field that DC flow does not need; NaN, and no error, if it is not a number."""
    try:
        return record.number(index, default)
    except InputError:
        return np.nan


def _reactive_power(
    raw: RawFile, later: Later, network: Any, links: list[Link]
) -> Iterator[tuple[float, str, float]]:
    """Yield a bus's number, the column `QD` or `BS`, and the Mvar to add there."""
    for load in network.loads:
        yield load["bus"], "QD", load["q"] * load["in_service"]
    for shunt in network.shunts:
        yield shunt["bus"], "BS", shunt["b"] * shunt["in_service"]
    for shunt, *_ in later.entries["switched shunt"]:
        status, initial = _switched_shunt_fields(raw.revision)
        if status is None or _number(shunt, status, 1):
            yield _number(shunt, 0), "BS", _number(shunt, initial)
    voltage_sourced = {head.text(0) for head, *_ in later.entries["VSC DC"]}
    for link in links:
        if link.name not in voltage_sourced:
            for end in (link.from_bus, link.to_bus):
                yield end, "QD", _CONVERTER_MVAR_PER_MW * link.sent_mw


def _switched_shunt_fields(revision: int) -> tuple[int | None, int]:
    """Return the indices of STAT, if the revision has it, and of BINIT."""
    if revision >= 35:
        return 4, 11
    if revision >= 32:
        return 3, 9
    return None, 7 if revision >= 30 else 6


def _compensators(later: Later) -> Iterator[Compensator]:
    """Yield the voltage-sourced converters and the STATCOMs that hold a voltage."""
    # NAME, MDC; then IBUS, TYPE, MODE, DCSET, ACSET, and MAXQ and MINQ in fields 12 and 13.
    for head, *converters in later.entries["VSC DC"]:
        for end in converters:
            if head.whole(1, 1) and end.whole(1) and _number(end, 2, 1) == _VSC_HOLDS_VOLTAGE:
                limits_mvar = _number(end, 12, -9999), _number(end, 11, 9999)
                yield Compensator(abs(end.whole(0)), _number(end, 4, 1), *limits_mvar)
    # NAME, I, J, MODE, PDES, QDES, VSET, SHMX. A device without a J is a STATCOM.
    for device, *_ in later.entries["FACTS"]:
        if device.whole(3, 1) and not device.whole(2):
            most_mvar = _number(device, 7, 9999)
            yield Compensator(device.whole(1), _number(device, 6, 1), -most_mvar, most_mvar)
