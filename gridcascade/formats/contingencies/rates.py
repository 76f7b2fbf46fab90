"""Tables of how often elements fail, and how long their repair takes."""

from collections import Counter
from pathlib import Path

import numpy as np

from gridcascade.errors import InputError, note, some
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.contingencies.table import Rows, read_table, rows_of
from gridcascade.formats.tables.branch_values import PROBABILITY_COLUMNS
from gridcascade.formats.tables.sheet import Sheet, cell_text
from gridcascade.network.events import Listed
from gridcascade.support.arrays import FloatArray

YEAR_H = 8760.0
_IN_HOURS = ("", " h", " hr", " hrs", " hours")
_A_YEAR = ("", " per year", " /yr", " 1/yr", " /year", " 1/year", " per yr")
_PER_YEAR = (
    *("per year", "perm outrate", "outages per year", "failures per year", "events per year"),
    *(name + unit for name in ("failure rate", "outage rate", "frequency") for unit in _A_YEAR),
    *(name + unit for name in ("lambda", "λ") for unit in _A_YEAR),
    *("rate" + unit for unit in _A_YEAR[1:]),
)
_REPAIRS = ("repair", "repair time", "mttr", "duration", "outage duration", "mean time to repair")
_REPAIR_H = tuple(name + unit for name in _REPAIRS for unit in _IN_HOURS)
_MTTF_H = tuple(name + unit for name in ("mttf", "mean time to failure") for unit in _IN_HOURS)
_UNAVAILABILITY = ("for", "forced outage rate", "efor", "eford", "unavailability")
_OTHER_UNITS_H = {" min": 1 / 60, " minutes": 1 / 60, " days": 24.0, " d": 24.0, " years": YEAR_H}
_MOST_OUT = 0.5
_BLANKS = ("", "na", "n/a", "nan", "-")


def has_rates(sheet: Sheet) -> bool:
    """A released list with a probability, or with only a `frequency`, keeps its meaning."""
    plain = sheet.find(*PROBABILITY_COLUMNS) is not None
    return not plain and sheet.find("per year", *_MTTF_H) is not None


def read_rates(path: Path) -> tuple[Rate, ...]:
    return rates_of(read_table(path))


def rates_of(sheet: Sheet) -> tuple[Rate, ...]:
    """Rows that share a name fail together."""
    rows = rows_of(sheet, placed_units=True)
    columns = _Columns(sheet)
    per_year, repair_h = _figures(columns)
    rows.note_unused(*columns.used)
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


class _Columns:
    """Each method gives numbers by row, with NaN where the cell is blank or there is no column."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.used: list[int] = []

    def numbers(self, names: tuple[str, ...], high: float = np.inf) -> FloatArray:
        column = self.sheet.find(*names)
        if column is None:
            return np.full(len(self.sheet.rows), np.nan)
        self.used.append(column)
        blank = [cell_text(cell).casefold() in _BLANKS for cell in self.sheet.columns[column]]
        return self.sheet.numbers(column, 0, high, missing=np.array(blank))

    def hours(self, names: tuple[str, ...], stems: tuple[str, ...]) -> FloatArray:
        for unit, hours in _OTHER_UNITS_H.items():
            other = tuple(stem + unit for stem in stems)
            if self.sheet.find(*names) is None and self.sheet.find(*other) is not None:
                return hours * self.numbers(other)
        return self.numbers(names)

    def share(self, names: tuple[str, ...]) -> FloatArray:
        """Percent, if the heading says so and the cells do not."""
        spelt_out = tuple(f"{name} {word}" for name in names for word in ("percent", "pct"))
        column = self.sheet.find(*names, *spelt_out)
        if column is None:
            return self.numbers(names)
        sheet = self.sheet
        values = self.numbers(names + spelt_out, 99.9)
        if sheet.says_percent(column) and not sheet.shows_percent(column):
            if 0 < np.nan_to_num(values).max() < 1:
                note(f"{sheet.source}: {sheet.headings[column]!r} is below 1% in every row")
            return values / 100
        if (values >= 1).any():
            problem = "is no share of the time below 1; for percent, head the column FOR (%)"
            raise sheet.error(int(np.argmax(values >= 1)), column, problem)
        return values

    def yearly(self, names: tuple[str, ...]) -> FloatArray:
        sheet = self.sheet
        column = sheet.find(*names)
        if column is not None and (sheet.says_percent(column) or sheet.shows_percent(column)):
            problem = "is in percent, so it is no number of failures a year; for a forced outage "
            raise sheet.error(0, column, f"{problem}rate, head the column FOR (%)")
        return self.numbers(names, YEAR_H)


def _figures(columns: _Columns) -> tuple[FloatArray, FloatArray]:
    """Failures a year, and hours to repair, which may be NaN.

    With MTTF = 8,760 / per_year and U = MTTR / (MTTF + MTTR), any two give the third. An MTTF of 0
    means never.
    """
    sheet = columns.sheet
    repair_h = columns.hours(_REPAIR_H, _REPAIRS)
    per_year = columns.yearly(_PER_YEAR)
    mttf_h = columns.hours(_MTTF_H, ("mttf",))
    share = columns.share(_UNAVAILABILITY)
    with np.errstate(divide="ignore", invalid="ignore"):
        from_mttf = np.where(mttf_h == 0, 0.0, YEAR_H / mttf_h)
        from_share = np.where(share == 0, 0.0, YEAR_H * share / ((1 - share) * repair_h))
        for other in (from_mttf, from_share):
            per_year = np.where(np.isnan(per_year), other, per_year)
        implied_h = YEAR_H * share / ((1 - share) * per_year)
    repair_h = np.where(np.isnan(repair_h) & (per_year > 0), implied_h, repair_h)
    if not np.isfinite(per_year).all():
        row = sheet.rows[int(np.argmin(np.isfinite(per_year)))]
        raise InputError(
            f"{sheet.source}, row {row}: no failure rate; give per_year, or MTTF in hours, or a "
            "forced outage rate with MTTR"
        )
    return per_year, repair_h


def _with_circuits(rows: Rows) -> list[tuple[Listed, ...]]:
    """Rows that name the same two buses and no circuit are that pair's circuits, in order."""

    def pair(listed: tuple[Listed, ...]) -> frozenset[str] | None:
        words = listed[0].split()
        is_pair = len(listed) == 1 and len(words) == 3 and words[1] == "to"
        return frozenset(words[::2]) if is_pair else None

    in_all = Counter(map(pair, rows.elements))
    so_far = Counter[frozenset[str] | None]()
    numbered = []
    for listed in rows.elements:
        ends = pair(listed)
        so_far[ends] += 1
        if ends and in_all[ends] > 1:
            listed = (Listed.at(listed[0].place, f"{listed[0]} ckt {so_far[ends]}"),)
        numbered.append(listed)
    return numbered
