"""A run's risk as JSON and as lines, for `run`, `risk` and `assess`."""

import calendar
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from gridcascade.cli.output import doubts, figure, table
from gridcascade.support.numbers import Range, amount, spelt, two_digits, years_between

if TYPE_CHECKING:
    from gridcascade.runs.reader import Reader
    from gridcascade.runs.storage.record import Point
    from gridcascade.runs.yearly import Yearly

_HEADINGS = {
    "event": "initiating event",
    "kind": "kind of event",
    "course": "how load is lost",
    "hour": "hour of day",
    "demand_mw": "demand, MW",
    "expected_shed_mw": "expected shed, MW",
    "shed_mw_per_year": "shed, MW a year",
    "share": "share of the shed",
    "probability": "P(blackout)",
    "blackouts_per_year": "blackouts a year",
    "cascades": "cascades seen",
    "eens_mwh": "EENS, MWh a year",
    "duration_h": "duration, h",
}


def note_doubts(figures: dict[str, Any]) -> None:
    """Give the warnings of the estimates that `Run.risk` returned."""
    from gridcascade.stats.intervals import Estimate

    names = [about.name for about in fields(Estimate)]
    doubts([*figures.values(), *(Estimate(*map(x.get, names)) for x in figures["exceedance"])])


def year_lines(year: "Yearly", where: str, sizes: list[dict[str, Any]]) -> Iterator[str]:
    yield f"\nIn a year{where}, from {figure(year.events.value)} initiating events:"
    totals = {"blackouts": figure(year.blackouts), "shed, MW": figure(year.shed_mw)}
    if year.eens_mwh and year.system_minutes:
        minutes = spelt(year.system_minutes).value
        totals["EENS, MWh"] = f"{figure(year.eens_mwh)}, or {minutes} system minutes"
        totals |= {"duration, h": figure(year.duration_h)} if year.duration_h else {}
        totals |= {"money": figure(year.money)} if year.money else {}
    else:
        restored = f"if load is restored in {year.restore_h:g} h"
        totals["energy, MWh"] = f"{figure(year.energy_mwh)}, {restored}"
    yield from (f"  {name:<11}  {text}" for name, text in totals.items())
    if sizes:
        headings = ["at least", "times a year", "return period, years"]
        rows = [[f"{s['at_mw']:,g} MW", s["per_year"], years_between(s["per_year"])] for s in sizes]
        if year.eens_mwh:
            headings += ["EENS, MWh a year", "duration, h"]
            for row, size in zip(rows, sizes, strict=True):
                is_seen = size["eens_mwh"].value and not size["eens_mwh"].warning
                hours = spelt(size["duration_h"]).value if size["duration_h"] else "-"
                row += [size["eens_mwh"], hours] if is_seen else ["-"] * 2
        yield ""
        yield from table(headings, rows)


def group_lines(
    run: "Reader", point: "Point", groups: Any, top: int, *, brief: bool = False
) -> Iterator[str]:
    """Yield the table of what `Run.risk_by` returned. Unresolved groups are summed, not ranked."""
    from gridcascade.models.reliability.descriptions import in_words
    from gridcascade.runs.groups import ranked, shed_column, with_energy_leaders

    by, shed = groups.index.name, shed_column(groups)
    is_time = by in ("month", "hour")
    shown = groups if is_time else ranked(groups).head(top)
    if "eens_mwh" in groups and not is_time:
        shown = with_energy_leaders(shown, groups)
    shown = (shown.head(top) if is_time else shown).reset_index()
    if "eens_mwh" in shown:
        shown = _with_energy_spelt(shown)
    if "low" in shown:
        ends = zip(shown[shed], *map(shown.pop, ("low", "high", "resolved")), strict=True)
        shown[shed] = [
            figure(Range(value, low, high, None if is_resolved or not high else "unresolved"))
            for value, low, high, is_resolved in ends
        ]
    shown["share"] = shown.share.map(lambda share: f"{share:.{int(share < 0.095)}%}")
    for column in {"probability", "blackouts_per_year"} & set(shown):
        shown[column] = shown[column].map("{:.2g}".format).map(float)
    if is_time:
        shown[by] = [calendar.month_name[n] if by == "month" else f"{n:02}:00" for n in shown[by]]
    if by == "event":
        failures = run.settled(point).failures
        shown[by] = [in_words(run.grid, failures, name) or name for name in shown[by]]
    columns = [name for name in shown if name != "rank"]
    if shed != "expected_shed_mw":
        columns = [name for name in columns if name not in ("expected_shed_mw", "probability")]
    if brief:
        columns = [
            name
            for name in columns
            if name in (by, "name", shed, "share", "eens_mwh", "duration_h")
        ]
    if "rank" in shown and by in ("event", "bus", "substation"):
        columns.insert(0, "rank")
    if len(shown):
        headings = [_HEADINGS.get(name, name) for name in columns]
        yield from table(headings, shown[columns].to_numpy(object).tolist())
    if "resolved" in groups and not is_time and not (brief and len(shown) == top):
        rare = groups[shed][~groups.resolved & (groups[shed] > 0)]
        if rare.sum() >= 0.005 * groups[shed].sum() > 0:
            yield (
                f"Seen too seldom to rank: {len(rare):,}{' more' * bool(len(shown))}, "
                f"with {rare.sum() / groups[shed].sum():.0%} of the shed."
            )


def _with_energy_spelt(shown: Any) -> Any:
    """Return the table with the EENS and the duration as text, and without the other energies."""
    energy = shown.eens_mwh.map(amount)
    if "eens_low" in shown:
        ends = zip(shown.eens_mwh, shown.eens_low, shown.eens_high, strict=True)
        energy = [figure(Range(*each)) for each in ends]
    hours = [two_digits(h) if h >= 0 else "-" for h in shown.duration_h]
    hidden = [
        "eens_mwh",
        "duration_h",
        "eens_low",
        "eens_high",
        "interrupted_mw_per_year",
        "system_minutes",
    ]
    return shown.drop(columns=hidden, errors="ignore").assign(eens_mwh=energy, duration_h=hours)
