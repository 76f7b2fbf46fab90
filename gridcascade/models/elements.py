"""From the names of what fails to an Event."""

import re
from collections.abc import Sequence

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.network.grid import Grid
from gridcascade.records import Event


def event_of(grid: Grid, elements: Sequence[str], name: str = "") -> Event:
    """A lost bus takes its branches, units and demand with it."""
    branches = []
    units = []
    buses = []
    others = []
    for element in elements:
        match = re.fullmatch(r"(gen|generator|unit|bus)[\s:]*(\d{1,18})", element.lower())
        if not match:
            branches += grid.branch_indices([element])
            continue
        number = int(match[2])
        is_bus = match[1] == "bus"
        others.append(f"{'bus' if is_bus else 'generator'} {number}")
        if is_bus and number in grid.bus_id:
            buses.append(bus := int(np.argmax(grid.bus_id == number)))
            branches += np.flatnonzero((grid.from_bus == bus) | (grid.to_bus == bus)).tolist()
            units += np.flatnonzero(grid.unit_bus == bus).tolist()
        elif not is_bus and 1 <= number <= grid.n_units:
            units.append(number - 1)
        else:
            remedy = "one of its bus numbers" if is_bus else f"a row from 1 to {grid.n_units}"
            raise InputError(f"{grid.name} has no {others[-1]}; use {remedy}")
    counted = (units and not buses) or any(element.isdecimal() for element in elements)
    if counted and grid.branch_name[0].startswith("line "):
        note(
            "branches and generators are numbered from 1, not by pandapower's index; "
            "for the line with index 5, write `line 5`"
        )
    if not buses and (idle := [branch + 1 for branch in branches if not grid.in_service[branch]]):
        note(f"branch {idle[0]} is out of service already, so its outage changes nothing")
    failing = tuple(sorted({branch for branch in branches if grid.in_service[branch]}))
    return Event(failing, tuple(units), tuple(buses), name or ", ".join(others))
