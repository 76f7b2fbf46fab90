"""Notes on what a RAW file holds and DC flow simplifies or leaves out."""

from collections.abc import Iterator
from typing import Any

from gridcascade.formats.grids.case import Link
from gridcascade.formats.grids.raw.later import UNKNOWN, Later
from gridcascade.formats.grids.raw.records import RawFile, Record


def notes_on(raw: RawFile, later: Later, network: Any, links: list[Link]) -> Iterator[str]:
    """`network` is powerio's."""
    yield from _on_demand(raw, later)
    if links:
        total_mw = sum(link.sent_mw for link in links)
        yield (
            f"DC lines are links that hold their schedule, {total_mw:,.1f} MW in all, without "
            "losses"
        )
    left_out = list(_left_out(raw, later, network))
    if left_out:
        yield f"left out: {'; '.join(left_out)}"
    if network.n_transformers_3w:
        yield "each three-winding transformer becomes three branches around a new star-point bus"


def _on_demand(raw: RawFile, later: Later) -> Iterator[str]:
    loads = [load for load in raw.sections["LOAD"] if load.whole(2, 1)]
    if by_voltage_mw := sum(load.number(7) + load.number(9) for load in loads):
        yield (
            f"constant-current and constant-admittance loads, {by_voltage_mw:,.1f} MW, are taken "
            "at 1 pu voltage"
        )
    generating = [load for load in loads if raw.revision >= 34 and load.number(16)]
    if distributed_mw := sum(load.number(14) for load in generating):
        yield f"distributed generation, {distributed_mw:,.1f} MW, is netted from the loads it is on"
    if machines := later.induction_machines():
        drawn_mw = sum(machine.drawn_mw for machine in machines)
        yield f"{len(machines)} induction machines count as {drawn_mw:,.1f} MW of demand"


def _left_out(raw: RawFile, later: Later, network: Any) -> Iterator[str]:
    closed = [branch for branch in network.branches if branch["in_service"]]
    if conductance_pu := sum(branch["g_fr"] + branch["g_to"] for branch in closed):
        loss_mw = conductance_pu * network.base_mva
        yield f"the shunt conductance of lines and transformers ({loss_mw:,.1f} MW at 1 pu)"
    if corrected := sum(_names_a_table(raw, record) for record in raw.sections["TRANSFORMER"]):
        yield f"the impedance corrections of {corrected} transformers"
    # NAME, I, J, MODE, PDES. A device without a J gives reactive power alone.
    devices = [entry[0] for entry in later.entries["FACTS"] if entry[0].whole(3, 1)]
    if series := [device for device in devices if device.whole(2)]:
        wanted_mw = sum(abs(device.number(4)) for device in series)
        yield (
            f"{len(series)} series FACTS devices, whose paths are open (set to {wanted_mw:,.1f} MW)"
        )
    if len(devices) > len(series):
        yield f"{len(devices) - len(series)} shunt FACTS devices (reactive power only)"
    if models := [entry for entry in later.entries["GNE"] if entry[1].whole(0, 1)]:
        yield f"{len(models)} GNE devices, whose power the file does not give"
    if unknown := later.entries[UNKNOWN]:
        yield f"{len(unknown)} records of an unknown section, from {unknown[0][0].place}"


def _names_a_table(raw: RawFile, transformer: Record) -> bool:
    """Whether it is in service, and any winding has a TAB."""
    field = {34: 22, 35: 23}.get(raw.revision, 13)
    windings = [Record(transformer.place, fields) for fields in transformer.more[1:]]
    return bool(transformer.whole(11, 1)) and any(winding.whole(field) for winding in windings)
