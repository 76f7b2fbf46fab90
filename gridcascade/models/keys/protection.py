"""Protection that any model may have beside its own: of units, and remedial action schemes."""

import re
from dataclasses import dataclass
from typing import Any

from gridcascade.errors import InputError, note
from gridcascade.formats.contingencies.elements import split_elements
from gridcascade.formats.planning.cells import refused
from gridcascade.formats.planning.schemes import SchemeRow, read_schemes, schemes_of
from gridcascade.mechanisms.interface import BRANCH, LOAD, UNIT, kinds_of
from gridcascade.mechanisms.schemes import Scheme, Schemes
from gridcascade.mechanisms.unit_protection import ExposedUnit
from gridcascade.models.keys.parameters import PROBABILITY, Group, optional, parameter
from gridcascade.models.keys.tables import table_kind
from gridcascade.network.events import event_of
from gridcascade.network.grid import Grid
from gridcascade.network.names import names_of

_SCHEMES = table_kind("a table of schemes", SchemeRow, read_schemes, schemes_of)
_LOAD = re.compile(r"(?i)(?:load(?: at)?(?: bus)?|bus)[\s:]+(.+)")


@dataclass(frozen=True, kw_only=True, repr=False)
class ProtectionKeys:
    unit_misoperation: float = parameter(
        0.0, PROBABILITY, "When a branch at its bus trips, a unit trips with this probability"
    )
    schemes: Any = parameter(None, optional(_SCHEMES), "A table of remedial action schemes")


class Protection(ProtectionKeys, Group):
    def mechanisms(self, grid: Grid) -> list[Any]:
        found: list[Any] = []
        if self.schemes:
            found.append(Schemes([_on_grid(grid, *each) for each in enumerate(self.schemes, 1)]))
        if self.unit_misoperation:
            found.append(ExposedUnit(probability=self.unit_misoperation))
        return found


def trips_loads(mechanism: object) -> bool:
    if isinstance(mechanism, Schemes):
        return any(kind == LOAD for scheme in mechanism.schemes for kind, _ in scheme.targets)
    return LOAD in kinds_of(mechanism)


def _on_grid(grid: Grid, number: int, row: SchemeRow) -> Scheme:
    def listed(cell: str) -> tuple[str, ...]:
        text = str(cell)
        return (text,) if names_of(grid).is_branch_name(text) else split_elements(text or ())

    def branches(text: str) -> list[int]:
        return [each for element in listed(text) for each in names_of(grid).branches(element)]

    try:
        targets = [each for element in listed(row.trip) for each in _targets(grid, element)]
        conditions = branches(row.if_out), branches(row.if_overloaded)
    except InputError as error:
        raise refused(row.trip, error) from None
    return Scheme(row.name or str(number), *conditions, list(dict.fromkeys(targets)), row.fails)


def _targets(grid: Grid, element: str) -> list[tuple[str, int]]:
    if (load := _LOAD.fullmatch(element)) and not names_of(grid).is_branch_name(element):
        if element.casefold().startswith("bus"):
            note(f"a scheme trips only the load at {element}; name its branches to trip those too")
        return [(LOAD, names_of(grid).bus(load[1]))]
    event = event_of(grid, [element])
    if event.links:
        raise InputError("a scheme cannot trip a DC link; name units, loads or branches")
    return [(BRANCH, b) for b in event.branches] + [(UNIT, unit) for unit in event.units]
