"""MATPOWER's change tables, as `contab_*.m` holds them. Only outages can be honoured."""

from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError, note
from gridcascade.formats import matlab
from gridcascade.formats.change_rows import change_rows
from gridcascade.formats.contingencies.elements import Contingency, equally_likely
from gridcascade.network.events import Listed

_CONSTANTS = {
    "CT_TGEN": 2,
    "CT_TBRCH": 3,
    "GEN_STATUS": 8,
    "BR_STATUS": 11,
    "CT_REP": 1,
    "CT_REL": 2,
}
_PREFIX = {
    (_CONSTANTS["CT_TBRCH"], _CONSTANTS["BR_STATUS"]): "",
    (_CONSTANTS["CT_TGEN"], _CONSTANTS["GEN_STATUS"]): "generator ",
}
"""Of an element's name, by the table and the column that are set to 0."""


class _Change(NamedTuple):
    label: str
    probability: float
    element: Listed


def read_change_table(path: Path) -> tuple[Contingency, ...]:
    """Rows that share a label are one contingency. Without any probability, all are alike."""
    merged: dict[str, Contingency] = {}
    for row in change_rows(path):
        label, probability, element = _change(row)
        earlier = merged.get(label, Contingency((), probability, label))
        if probability not in (0, earlier.probability):
            note(f"{row.place}: as in MATPOWER, the probability in the first row of {label} counts")
        merged[label] = earlier._replace(elements=(*earlier.elements, element))
    if not merged:
        raise InputError(f"{path.name} holds no change table; write it as chgtab = [ … ]")
    if any(item.probability for item in merged.values()):
        return tuple(merged.values())
    return equally_likely(merged.values())


def _change(row: Listed) -> _Change:
    """label, probability, table, row, column, kind of change, value."""
    refusal = InputError(
        f"{row.place}: cannot honour `{row[:70]}`; a row must set one branch's BR_STATUS or one "
        "generator's GEN_STATUS to 0, so rewrite or delete it"
    )
    try:
        cells = [_CONSTANTS.get(cell) or matlab.number(cell) for cell in row.split()]
        label, probability, table, number, column, kind, value = cells
        prefix = _PREFIX[table, column]  # type: ignore[index]
    except (ValueError, KeyError):
        raise refusal from None
    switches_off = kind in (_CONSTANTS["CT_REP"], _CONSTANTS["CT_REL"]) and value == 0
    if not switches_off or not 1 <= number < 1e15 or number % 1:
        raise refusal
    if not 0 <= probability <= 1:
        raise InputError(f"{row.place}: the probability is {probability:g}; use one from 0 to 1")
    return _Change(f"{label:.15g}", probability, Listed.at(row.place, f"{prefix}{number:.0f}"))
