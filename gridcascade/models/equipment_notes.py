"""The notes on which branches a study takes for bus ties, and which buses for no busbars."""

import numpy as np

from gridcascade.errors import counted, note, some
from gridcascade.formats.planning.classes import LINE, TIE, ClassRate
from gridcascade.models.keys.events import DETAILED
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.labels import branch_label, bus_label
from gridcascade.network.substations import is_fictitious, substations_of


def note_equipment(settled: OnGrid) -> None:
    grid, model = settled
    if not model.rates:
        return
    ties = np.flatnonzero(substations_of(grid).is_tie & grid.in_service).tolist()
    has_class = any(isinstance(row, ClassRate) and row.kind == TIE for row in model.rates)
    if has_class and not ties:
        note(
            f"the class {TIE} is not used, since {grid.name} shows no bus ties; a column "
            "`substation` in the table of --set coordinates=FILE tells them from lines"
        )
    if model.equipment != DETAILED:
        if ties:
            note(
                f"{grid.name} has {counted(len(ties), 'bus tie')}, which this study takes for "
                f"overhead lines; --set equipment={DETAILED} gives them the class {TIE}"
            )
        return
    if ties:
        note(
            f"{grid.name} has {counted(len(ties), 'bus tie')}, such as "
            f"{branch_label(grid, ties[0])}. A tie lies within one voltage and one substation, and "
            f"has the class {TIE}, not {LINE}"
        )
    points = np.flatnonzero(is_fictitious(grid) & grid.bus_in_service).tolist()
    if points and model.stations:
        named = some([bus_label(grid, bus) for bus in points[:7]])
        note(
            f"{grid.name}: star points of transformers and points on borders have no bus faults "
            f"or stuck breakers ({len(points):,} in all): {named}"
        )
