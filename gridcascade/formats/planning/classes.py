"""Tables of rates, whose rows may be for a class of element as well as for one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcascade.errors import note
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.contingencies.rate_columns import RateColumns, figures, rate_by_length
from gridcascade.formats.contingencies.rates import rates_of
from gridcascade.formats.contingencies.table import names_elements, read_table
from gridcascade.formats.planning.cells import Cells
from gridcascade.formats.tables.sheet import Sheet

LINE, TRANSFORMER, TIE, UNIT = "line", "transformer", "tie", "unit"
_KINDS = {
    LINE: ("lines", "overhead line"),
    TRANSFORMER: ("transformers", "trafo", "xfmr"),
    TIE: ("ties", "bus tie", "bus ties", "bus coupler", "coupler"),
    UNIT: ("units", "generator", "generators"),
}
_HEADINGS: dict[str, tuple[str, ...]] = {
    "kind": ("class",),
    "kv": ("voltage kv", "voltage"),
    "mw": ("size mw", "capacity mw"),
    "per_100_km": (),
}


class ClassRate(NamedTuple):
    kind: str
    size: float | None
    """In kV, or for a unit in MW; None for any."""
    per_year: float
    per_100_km: float
    repair_h: float
    table: int = 0
    """Which of the key's tables it came from."""


def read_rates(path: Path) -> list[Rate | ClassRate]:
    return all_rates_of(read_table(path))


def all_rates_of(sheet: Sheet) -> list[Rate | ClassRate]:
    """A row is for a class if it has a kind, and names no element."""
    cells, _ = _cells_of(sheet)
    is_class = np.array(list(map(bool, cells.texts("kind")))) & ~np.array(names_elements(sheet))
    for index, per_100_km in enumerate(cells.numbers("per_100_km")):
        if per_100_km and not is_class[index]:
            raise cells.error(index, "per_100_km", "is for a class; give an element its per_year")
    if not is_class.any():
        return list(rates_of(sheet))
    others = np.flatnonzero(~is_class).tolist()
    classes = _class_rates_of(sheet.select(np.flatnonzero(is_class).tolist()), is_all=not others)
    return [*classes, *(rates_of(sheet.select(others)) if others else ())]


def _cells_of(sheet: Sheet) -> tuple[Cells, float]:
    """The sheet's columns, and the factor that turns its rates by length into `per_100_km`."""
    column, factor = rate_by_length(sheet)
    spelt = () if column is None else (sheet.headings[column],)
    return Cells(sheet, _HEADINGS | {"per_100_km": spelt}), factor


def _class_rates_of(sheet: Sheet, *, is_all: bool) -> list[ClassRate]:
    cells, to_100_km = _cells_of(sheet)
    rate_columns = RateColumns(sheet)
    per_year, repair_h = figures(rate_columns, needs_rate=False)
    if is_all:  # Otherwise the elements' rows tell.
        cells.note_unused(*rate_columns.used)
    columns = cells.numbers("kv"), cells.numbers("mw"), cells.numbers("per_100_km")
    rates: dict[tuple[str, float | None], ClassRate] = {}
    for index, kind in enumerate(cells.words("kind", _KINDS)):
        kv, mw, per_100_km = (column[index] for column in columns)
        size = mw if kind == UNIT else kv
        if (kv if kind == UNIT else mw) is not None:
            wrong, right = ("kv", "mw") if kind == UNIT else ("mw", "kv")
            raise cells.error(index, wrong, f"is no size of a {kind}; give {right}, or neither")
        if per_100_km and kind != LINE:
            raise cells.error(index, "per_100_km", f"is for lines, and a {kind} has no length")
        if np.isnan(per_year[index]) and per_100_km is None:
            raise cells.error(index, "kind", "has no failure rate; give per_year or per_100_km")
        if (kind, size) in rates:
            raise cells.error(index, "kind", "has a row of this size already; keep one")
        if np.isnan(repair_h[index]):
            note(f"{cells.place(index)} has no repair_h, so no such {kind} is ever already out")
        rate, repair = np.nan_to_num([per_year[index], repair_h[index]]).tolist()
        rates[kind, size] = ClassRate(kind, size, rate, to_100_km * (per_100_km or 0.0), repair)
    return list(rates.values())
