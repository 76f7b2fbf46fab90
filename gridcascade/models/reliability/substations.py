"""Outage modes that take out several elements at once: bus faults, stuck breakers and towers.

A substation's layout is `single`, one busbar, or `double`, a ring bus or breaker-and-a-half.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.planning.cells import refused
from gridcascade.formats.planning.classes import LINE, TIE
from gridcascade.formats.planning.stations import DOUBLE, SINGLE, Station
from gridcascade.models.keys.events import DETAILED
from gridcascade.models.keys.tables import TYPICAL
from gridcascade.models.reliability.equipment_classes import branch_kinds
from gridcascade.models.reliability.outage_modes import BUS, STUCK, TOWER, OutageMode
from gridcascade.network.events import Event, Listed, bus_events
from gridcascade.network.geography import branches_by_bus, bus_kv, parallel_lines
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of
from gridcascade.network.substations import is_fictitious

DOUBLE_FROM_KV = 300.0
TYPICAL_PER_YEAR, TYPICAL_REPAIR_H = 0.01, 10.0


class Layout(NamedTuple):
    """The layout of a bus, with the rate and the repair time of its faults."""

    is_double: bool
    per_year: float
    repair_h: float
    is_typical: bool


def layouts(grid: Grid, stations: Sequence[str | Station], equipment: str) -> dict[int, Layout]:
    """Return the layout of each busbar in service that has one. Later tables override earlier."""
    found: dict[int, Layout] = {}
    if TYPICAL in stations:
        kv = bus_kv(grid)
        if not kv.any():
            note(f"{grid.name} gives no voltages, so stations=typical makes every bus {SINGLE}")
        for bus, is_high in enumerate((kv >= DOUBLE_FROM_KV).tolist()):
            found[bus] = Layout(is_high, TYPICAL_PER_YEAR, TYPICAL_REPAIR_H, True)
    tables: dict[int, int] = {}
    for row in (row for row in stations if isinstance(row, Station)):
        bus = _bus(grid, row.bus)
        table = row.bus.table if isinstance(row.bus, Listed) else 0
        if table and tables.get(bus) == table:
            raise refused(row.bus, f"bus {row.bus} has a row already; keep one")
        tables[bus] = table
        per_year = TYPICAL_PER_YEAR if row.per_year is None else row.per_year
        repair_h = TYPICAL_REPAIR_H if row.repair_h is None else row.repair_h
        found[bus] = Layout(row.layout == DOUBLE, per_year, repair_h, row.per_year is None)
    for bus in found.keys() & set(grid.double_bus.tolist()):
        found[bus] = found[bus]._replace(is_double=True)
    can_fail = grid.bus_in_service & ~(is_fictitious(grid) & (equipment == DETAILED))
    return {bus: found[bus] for bus in sorted(found) if can_fail[bus]}


def _bus(grid: Grid, text: str) -> int:
    try:
        return names_of(grid).bus(text)
    except InputError as error:
        if text.casefold().startswith("bus "):
            return _bus(grid, Listed.at(getattr(text, "place", ""), text[4:]))
        raise refused(text, error) from None


def bus_faults(grid: Grid, by_bus: dict[int, Layout]) -> Iterator[OutageMode]:
    """Yield the fault of each single bus. A fault on a double bus takes nothing out."""
    singles = [bus for bus, layout in by_bus.items() if not layout.is_double]
    for bus, event in zip(singles, bus_events(grid, singles), strict=True):
        layout = by_bus[bus]
        yield OutageMode(event, layout.per_year, layout.repair_h, BUS, layout.is_typical)


def stuck_breakers(
    grid: Grid, by_bus: dict[int, Layout], per_end: float, equipment: str
) -> Iterator[OutageMode]:
    """Yield the modes in which a breaker fails to clear a branch, `per_end` times a year per end.

    A single bus with d branches is lost d · `per_end` times a year. At a double bus, each branch
    takes each other branch with it `per_end` / (d − 1) times a year. A bus tie has
    next to no faults to clear, so it causes none of these, though it is lost in those of others.
    """
    has_faults = (branch_kinds(grid, equipment) != TIE).tolist()
    at_bus = branches_by_bus(grid)
    for (bus, layout), whole in zip(by_bus.items(), bus_events(grid, by_bus), strict=True):
        branches = at_bus[bus]
        name = f"{STUCK} at {whole.name}"
        if not layout.is_double:
            per_year = per_end * sum(has_faults[branch] for branch in branches)
            yield OutageMode(whole._replace(name=name), per_year, layout.repair_h, STUCK)
            continue
        sets = list(combinations(branches, min(len(branches), 2))) if branches else []
        for lost in sets:
            event = Event(lost, name=f"{name}: {_spelt(lost)}")
            share = sum(has_faults[branch] for branch in lost) / len(lost)
            per_year = share * per_end * len(branches) / len(sets)
            yield OutageMode(event, per_year, layout.repair_h, STUCK)


def with_towers(
    grid: Grid, modes: list[OutageMode], share: float, equipment: str
) -> list[OutageMode]:
    """Move this share of the mean rate of parallel lines into a mode that takes them all out."""
    modes = list(modes)
    place_of = {mode.event.branches[0]: at for at, mode in enumerate(modes) if mode.kind == LINE}
    for lines in on_shared_towers(grid, equipment):
        places = [place_of[line] for line in lines if line in place_of]
        if not places:
            continue
        rates = [modes[place].per_year for place in places]
        together = min(share * sum(rates) / len(rates), *rates)
        repair_h = float(np.mean([modes[place].repair_h for place in places]))
        for place, rate in zip(places, rates, strict=True):
            modes[place] = modes[place]._replace(per_year=rate - together)
        modes.append(OutageMode(tower_of(lines), together, repair_h, TOWER))
    return modes


def on_shared_towers(grid: Grid, equipment: str) -> list[list[int]]:
    """Return the sets of lines that are taken to share towers: those between the same buses."""
    return parallel_lines(grid, branch_kinds(grid, equipment) == LINE)


def tower_of(lines: list[int]) -> Event:
    return Event(tuple(lines), name=f"{TOWER} of {_spelt(lines)}")


def _spelt(branches: Sequence[int]) -> str:
    *others, last = (str(branch + 1) for branch in branches)
    return f"branches {', '.join(others)} and {last}" if others else f"branch {last}"
