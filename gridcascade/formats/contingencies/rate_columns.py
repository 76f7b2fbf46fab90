"""A table's failure rates and repair times, under whichever headings and in whichever units."""

import re

import numpy as np

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.support.arrays import BoolArray, FloatArray

YEAR_H = 8760.0
_HOURS_IN = {
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("d", "day", "days"), 24.0),
    **dict.fromkeys(("wk", "week", "weeks"), 168.0),
    **dict.fromkeys(("month", "months"), YEAR_H / 12),
    **dict.fromkeys(("a", "y", "yr", "yrs", "year", "years"), YEAR_H),
}
_PER = ("per", "1", "", "occ", "occper", "f", "failuresper", "outagesper", "failures", "outages")
"""As `key` leaves `per year`, `1/yr`, `/yr`, `occ/yr` and so on."""


def _durations(*stems: str) -> dict[str, float]:
    """Each heading, with the hours in its unit."""
    units = {"": 1.0} | _HOURS_IN | {f"in{unit}": hours for unit, hours in _HOURS_IN.items()}
    return {key(stem) + unit: hours for unit, hours in units.items() for stem in stems}


def _frequencies(*stems: str) -> dict[str, float]:
    """Each heading, with what makes it yearly."""
    units = {per + unit: YEAR_H / hours for per in _PER for unit, hours in _HOURS_IN.items()}
    return {
        key(stem) + unit: factor for unit, factor in ({"": 1.0} | units).items() for stem in stems
    }


_PER_YEAR = {
    **dict.fromkeys(("peryear", "permoutrate"), 1.0),
    **_frequencies("failure rate", "outage rate", "frequency", "lambda", "λ"),
    **{
        heading: factor
        for heading, factor in _frequencies("rate", "outages", "failures", "events").items()
        if heading not in ("rate", "outages", "failures", "events", "ratea")
    },
}
_REPAIR_H = _durations(
    *("repair", "repair time", "mttr", "duration", "outage duration", "mean time to repair"),
    *("fo duration", "forced outage duration", "mean repair time", "mean duration"),
)
MTTF_H = _durations("mttf", "mean time to failure")
_UNAVAILABILITY = ("for", "forced outage rate", "efor", "eford", "unavailability")
USUAL_REPAIR_H = 50.0
"""For a forced outage rate that comes alone."""
_AGREE = 0.05
"""Columns that say the same may differ by this share, and by the rounding of a third decimal."""
_BLANKS = ("", "na", "n/a", "nan", "-")
_KM_PER_MILE = 1.609344
_PER_LENGTH = re.compile(
    r"(?i)(?:per|/)[\W_]*(\d[\d,]*)?[\W_]*(?:(?:circuit|ckt|cct|line)[\W_]*)?"
    r"(km|kilomet(?:er|re)s?|miles?|mi)(?![a-z])"
)
_BESIDE_LENGTH = re.compile(
    r"(?:forced|outages?|failures?|faults?|events?|rate|frequency|lambda|λ|occ|per|f|1)*"
    rf"({'|'.join(_HOURS_IN)})?"
)
"""What else the key of such a heading may hold: words for a rate, and a unit of time."""


def rate_by_length(sheet: Sheet) -> tuple[int | None, float]:
    """The column of failures per length of line, and what makes them yearly and per 100 km."""
    found = []
    for column, heading in enumerate(sheet.headings):
        length = _PER_LENGTH.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading))
        rest = length and _BESIDE_LENGTH.fullmatch(key(length.string.replace(length[0], "")))
        if length and rest:
            count, unit = length.groups("")
            km = float(count.replace(",", "") or 1) * (1 if unit[0] in "kK" else _KM_PER_MILE)
            found += [(column, 100 / km * YEAR_H / _HOURS_IN[rest[1] or "year"])] if km else []
    if len(found) > 1:
        one, other = (sheet.headings[column] for column, _ in found[:2])
        raise InputError(
            f"{sheet.source}: {one!r} and {other!r} are both rates by length; keep one"
        )
    return found[0] if found else (None, 1.0)


class RateColumns:
    """Each method gives numbers by row, with NaN where the cell is blank or there is no column."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.used: list[int] = []

    def numbers(self, column: int | None, high: float = np.inf) -> FloatArray:
        if column is None:
            return np.full(len(self.sheet.rows), np.nan)
        self.used.append(column)
        blank = [cell_text(cell).casefold() in _BLANKS for cell in self.sheet.columns[column]]
        return self.sheet.numbers(column, 0, high, missing=np.array(blank))

    def converted(self, factors: dict[str, float], high: float = np.inf) -> FloatArray:
        """From the unit that its heading names."""
        column = self.sheet.find(*factors)
        factor = 1.0 if column is None else factors[key(self.sheet.headings[column])]
        return factor * self.numbers(column, high / factor)

    def share(self, names: tuple[str, ...]) -> FloatArray:
        """A cell is in percent if it says so, or else if the heading does."""
        sheet = self.sheet
        spelt_out = tuple(f"{name} {word}" for name in names for word in ("percent", "pct"))
        column = sheet.find(*names, *spelt_out)
        values = self.numbers(column, 99.9)
        if column is None:
            return values
        is_bare = ~sheet.shows_percent(column) & (values > 0)
        if sheet.says_percent(column):
            if is_bare.any() and values[is_bare].max() < 1:
                row = sheet.rows[int(is_bare.argmax())]
                note(
                    f"{sheet.source}: {sheet.headings[column]!r} is below 1% in every row without "
                    f"a % sign, as in row {row}; if those are shares, take the % off the heading"
                )
            return np.where(is_bare, values / 100, values)
        if (values >= 1).any():
            problem = "is no share of the time below 1; for percent, head the column FOR (%)"
            raise sheet.error(int(np.argmax(values >= 1)), column, problem)
        if is_bare.any() and sheet.shows_percent(column).any():
            note(
                f"{sheet.source}, row {sheet.rows[int(is_bare.argmax())]}: other rows have a % "
                "sign and this has none, so it is read as a share of 1; for percent, add the sign"
            )
        return values

    def yearly(self) -> FloatArray:
        sheet = self.sheet
        column = sheet.find(*_PER_YEAR)
        if column is not None and (sheet.says_percent(column) or sheet.shows_percent(column).any()):
            problem = "is in percent, so it is no number of failures a year; for a forced outage "
            raise sheet.error(0, column, f"{problem}rate, head the column FOR (%)")
        per_year = self.converted(_PER_YEAR, YEAR_H)
        is_bare = column is not None and key(sheet.headings[column]) == "outagerate"
        if is_bare and column is not None and np.nan_to_num(per_year).max() < 1:
            note(
                f"{sheet.source}: {sheet.headings[column]!r} is read as failures a year; if it is "
                "the share of the time that a unit is out, head the column FOR"
            )
        return per_year


def with_units_in_headings(sheet: Sheet) -> Sheet:
    """A first row of units goes into the headings. If one is unknown it stays, and is refused."""
    units = [cell_text(column[0]).strip("[]() ") for column in sheet.columns]
    known = [joined for joined in map(_with_unit, sheet.headings, units) if joined is not None]
    if len(sheet.rows) < 2 or not any(units) or len(known) < len(units):
        return sheet
    return sheet.without_first_row(known)


def _with_unit(heading: str, unit: str) -> str | None:
    """None if it is no unit of that column."""
    name, joined = key(heading), f"{heading} ({unit})"
    if unit in ("", "-") or (name in ("kv", "mw") and key(unit) == name):
        return heading
    if name in map(key, _UNAVAILABILITY):
        if unit == "%":
            return joined
        return heading if key(unit) == "pu" else None
    for stem, factors in (("lambda", _PER_YEAR), ("mttr", _REPAIR_H), ("mttf", MTTF_H)):
        factor = factors.get(stem + key(unit)) if key(unit) else None
        if factor and factor == factors.get(name):
            return heading
        if factor and key(joined) in factors:
            return joined
    return None


def figures(columns: RateColumns, *, needs_rate: bool = True) -> tuple[FloatArray, FloatArray]:
    """Failures a year, and hours to repair, which may be NaN.

    With MTTF = 8,760 / per_year and U = MTTR / (MTTF + MTTR), any two give the third. An MTTF of 0
    means never.
    """
    sheet = columns.sheet
    repair_h = columns.converted(_REPAIR_H)
    per_year = columns.yearly()
    mttf_h = columns.converted(MTTF_H)
    share = columns.share(_UNAVAILABILITY)
    with np.errstate(divide="ignore", invalid="ignore"):
        from_mttf = np.where(mttf_h == 0, 0.0, YEAR_H / mttf_h)
        _note_discord(sheet, per_year, from_mttf, "MTTF disagrees with the rate, and is not used")
        per_year = np.where(np.isnan(per_year), from_mttf, per_year)

        # A repair time or a rate of 0 cannot stand beside a forced outage rate above 0.
        is_void = (share > 0) & ((repair_h == 0) | (per_year == 0))
        _note_rows(sheet, is_void, "FOR is above 0, so the 0 beside it is taken as a blank")
        repair_h[is_void & (repair_h == 0)] = per_year[is_void & (per_year == 0)] = np.nan
        out = per_year * repair_h / (YEAR_H + per_year * repair_h)
        _note_discord(sheet, share, out, "FOR disagrees with the rate and MTTR, and is not used")

        is_alone = (share > 0) & np.isnan(per_year) & np.isnan(repair_h)
        _note_rows(
            sheet,
            is_alone,
            f"FOR comes without MTTR, which is taken as {USUAL_REPAIR_H:g} h; adequacy does not "
            "depend on that, but the number of cascades a year does",
        )
        repair_h[is_alone] = USUAL_REPAIR_H
        from_share = np.where(share == 0, 0.0, YEAR_H * share / ((1 - share) * repair_h))
        per_year = np.where(np.isnan(per_year), from_share, per_year)
        implied_h = YEAR_H * share / ((1 - share) * per_year)
    repair_h = np.where(np.isnan(repair_h) & (per_year > 0), implied_h, repair_h)
    if needs_rate and not np.isfinite(per_year).all():
        row = sheet.rows[int(np.argmin(np.isfinite(per_year)))]
        raise InputError(
            f"{sheet.source}, row {row}: no failure rate; give per_year, or MTTF in hours, or a "
            "forced outage rate as FOR"
        )
    return per_year, repair_h


def _note_discord(sheet: Sheet, one: FloatArray, other: FloatArray, what: str) -> None:
    _note_rows(sheet, abs(one - other) > _AGREE * np.maximum(one, other) + 5e-4, what)


def _note_rows(sheet: Sheet, rows: BoolArray, what: str) -> None:
    if rows.any():
        more = f" and {counted(int(rows.sum()) - 1, 'more row')}" if rows.sum() > 1 else ""
        note(f"{sheet.source}, row {sheet.rows[int(rows.argmax())]}{more}: {what}")
