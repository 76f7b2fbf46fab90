"""A run's risk as JSON and as lines, for `run`, `risk` and `assess`."""

import calendar
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from gridcascade.cli.output import doubts, figure, table
from gridcascade.support.numbers import Range, years_between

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
}


def note_doubts(figures: dict[str, Any]) -> None:
    """Give the warnings of the estimates that `Run.risk` returned."""
    from gridcascade.stats.intervals import Estimate

    names = [about.name for about in fields(Estimate)]
    doubts([*figures.values(), *(Estimate(*map(x.get, names)) for x in figures["exceedance"])])


def year_lines(year: "Yearly", where: str, sizes: list[dict[str, Any]]) -> Iterator[str]:
    yield f"\nIn a year{where}, from {figure(year.events.value)} initiating events:"
    yield f"  blackouts    {figure(year.blackouts)}"
    yield f"  shed, MW     {figure(year.shed_mw)}"
    yield f"  energy, MWh  {figure(year.energy_mwh)}, if load is restored in {year.restore_h:g} h"
    if sizes:
        yield ""
        rows = ((f"{s['at_mw']:,g} MW", s["per_year"], years_between(s["per_year"])) for s in sizes)
        yield from table(["at least", "times a year", "return period, years"], rows)


def group_lines(
    run: "Reader", point: "Point", groups: Any, top: int, *, brief: bool = False
) -> Iterator[str]:
    """Yield the table of what `Run.risk_by` returned. Unresolved groups are summed, not ranked."""
    from gridcascade.models.reliability.descriptions import in_words
    from gridcascade.runs.groups import ranked, shed_column

    by, shed = groups.index.name, shed_column(groups)
    is_time = by in ("month", "hour")
    shown = (groups if is_time else ranked(groups)).head(top).reset_index()
    if "low" in shown:
        ends = zip(shown[shed], *map(shown.pop, ("low", "high", "resolved")), strict=True)
        shown[shed] = [
            figure(Range(value, low, high, None if is_resolved else "unresolved"))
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
        columns = [name for name in columns if name in (by, "name", shed, "share")]
    if "rank" in shown and by in ("event", "bus"):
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
