"""The event that starts a cascade."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from gridcascade.engine.draws import Chooser, Hazard, at_most_one, pick, pick_subset
from gridcascade.engine.records import Event
from gridcascade.errors import InputError, note
from gridcascade.formats.branch_lists import Contingency
from gridcascade.models.model import Model
from gridcascade.models.parameters import branch_array
from gridcascade.network.grid import Grid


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


def initiator(grid: Grid, model: Model) -> Callable[[Chooser], Event]:
    """The function that draws this model's initiating event."""
    branches = np.flatnonzero(grid.in_service)
    match model.initiating_key():
        case "outage":
            event = event_of(grid, model.outage)
            return lambda choose: event
        case "contingencies":
            return _from_list(grid, model.contingencies)
        case "lose":
            is_bus = model.lose == "bus"
            names = (
                grid.bus_id[grid.bus_in_service] if is_bus else 1 + grid.available_mw.nonzero()[0]
            )
            return lambda choose: event_of(
                grid, [f"{model.lose} {names[pick_subset(len(names), 1, choose)[0]]}"]
            )
        case "k":
            if max(model.k) > len(branches):
                raise InputError(f"k={max(model.k)}, but {len(branches)} branches serve; lower it")

            def random_branches(choose: Chooser) -> Event:
                size = model.k[pick_subset(len(model.k), 1, choose)[0]]
                return Event(tuple(branches[pick_subset(len(branches), size, choose)].tolist()))

            return random_branches
        case _:
            p0 = branch_array(model.p0 or 0.0, grid)
            at_risk = branches[p0[branches] > 0]
            hazard = Hazard("each", at_risk, p0[at_risk])
            return lambda choose: Event(tuple(at_risk[hazard.draw(choose, 0)].tolist()))


def _from_list(grid: Grid, listed: Sequence[Contingency]) -> Callable[[Chooser], Event]:
    events = []
    for number, item in enumerate(listed, 1):
        try:
            events.append(event_of(grid, item.elements, item.name))
        except InputError as error:
            raise InputError(f"contingency {item.name or number}: {error}") from None
    probability = np.array([item.probability for item in listed])
    if (total := probability.sum()) < 1 - 1e-3:
        note(f"the contingencies' probabilities sum to {total:.3g}; otherwise nothing fails")
    else:
        probability /= total
    choice = at_most_one(probability)
    events = [*events, Event()]
    return lambda choose: events[pick(choice, choose, 0)]
