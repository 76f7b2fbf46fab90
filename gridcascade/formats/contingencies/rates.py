"""Tables of how often elements fail, and how long their repair takes."""

from collections import Counter

import numpy as np

from gridcascade.errors import InputError, note, some
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.contingencies.rate_columns import (
    MTTF_H,
    YEAR_H,
    RateColumns,
    figures,
    rate_by_length,
)
from gridcascade.formats.contingencies.table import Rows, rows_of
from gridcascade.formats.tables.branch_values import PROBABILITY_COLUMNS
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.network.events import Listed
from gridcascade.support.arrays import FloatArray

_MOST_OUT = 0.5


def has_rates(sheet: Sheet) -> bool:
    """A released list with a probability, or with only a `frequency`, keeps its meaning."""
    plain = sheet.find(*PROBABILITY_COLUMNS) is not None
    return not plain and sheet.find("per year", *MTTF_H) is not None


def rates_of(sheet: Sheet) -> tuple[Rate, ...]:
    """Rows that share a name fail together."""
    rows = rows_of(sheet, placed_units=True)
    columns = RateColumns(sheet)
    per_year, repair_h = figures(columns)
    of_classes = *map(sheet.find, ("kind", "kv", "mw")), rate_by_length(sheet)[0]
    rows.note_unused(*columns.used, *of_classes)
    _note_doubts(rows, per_year, repair_h)
    repair_h = np.nan_to_num(repair_h)

    merged: dict[object, Rate] = {}
    for index, (listed, name) in enumerate(zip(_with_circuits(rows), rows.names, strict=True)):
        rate = Rate(listed, float(per_year[index]), float(repair_h[index]), name)
        earlier = merged.get(name or index, rate)
        if earlier[1:3] != rate[1:3]:
            raise InputError(
                f"{listed[0].place}: an earlier row of {name!r} has other figures; rows that share "
                "a name fail together, so make them equal or rename one"
            )
        together = tuple(dict.fromkeys([*earlier.elements, *listed]))
        merged[name or index] = earlier._replace(elements=together)
    return tuple(merged.values())


def _note_doubts(rows: Rows, per_year: FloatArray, repair_h: FloatArray) -> None:
    sheet = rows.sheet
    is_blank = np.isnan(repair_h) & (per_year > 0)
    if is_blank.any():
        note(
            f"{sheet.source}: elements without repair_h are never out when something else fails, "
            f"as in row {sheet.rows[int(is_blank.argmax())]}"
        )
    out = np.nan_to_num(per_year * repair_h / (YEAR_H + per_year * repair_h))
    if out.max() > _MOST_OUT:
        index = int(out.argmax())
        note(
            f"{sheet.source}, row {sheet.rows[index]}: it fails {per_year[index]:,.4g} times a "
            f"year and is out {out[index]:.0%} of the time; check that MTTF and repair are in "
            "hours, or put the unit in the heading, as in MTTF (years)"
        )
    if shared := [repr(name) for name, count in Counter(rows.names).items() if name and count > 1]:
        note(f"{sheet.source}: rows that share a name fail together, as one event: {some(shared)}")


def _with_circuits(rows: Rows) -> list[tuple[Listed, ...]]:
    """Rows that name the same two buses and no circuit are that pair's circuits, in order.

    The rows of an event with several, such as a tower, are counted apart from all others.
    """
    rows_called = Counter(rows.names)

    def pair(listed: tuple[Listed, ...], name: str) -> tuple[str, frozenset[str]] | None:
        words = listed[0].split()
        is_pair = len(listed) == 1 and len(words) == 3 and words[1] == "to"
        return (name * (rows_called[name] > 1), frozenset(words[::2])) if is_pair else None

    pairs = list(map(pair, rows.elements, rows.names))
    in_all = Counter(pairs)
    so_far = Counter[object]()
    numbered = []
    for listed, ends in zip(rows.elements, pairs, strict=True):
        so_far[ends] += 1
        if ends and in_all[ends] > 1:
            listed = (Listed.at(listed[0].place, f"{listed[0]} ckt {so_far[ends]}"),)
        numbered.append(listed)
    return numbered
