"""From figures per cascade to figures per year, and where and when the risk lies."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridcascade.errors import InputError, unknown
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.events import events_of
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, unit_label
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate, Z
from gridcascade.stats.risk import Risk

if TYPE_CHECKING:
    import pandas as pd

RESTORE_H = 2.0
GROUPS = ("event", "month", "hour")


@dataclass(frozen=True, repr=False)
class Yearly:
    events: Estimate
    """Initiating events. Their number follows from the rates, so its interval has no width."""
    blackouts: Estimate
    """The events that shed any load."""
    shed_mw: Estimate
    energy_mwh: Estimate
    restore_h: float
    """The assumption behind the energy: how long lost load stays out."""

    def __repr__(self) -> str:
        return (
            f"<A year: {self.events.value:,.4g} events, {self.blackouts} blackouts, {self.shed_mw} "
            f"MW shed, {self.energy_mwh} MWh at {self.restore_h:g} h to restore>"
        )


def events_per_year(point: Point) -> float:
    if not point.events_per_year:
        raise InputError(
            "this run has no outage rates, so it has no years; run with --set rates=FILE"
        )
    return point.events_per_year


def yearly(risk: Risk, point: Point, restore_h: float = RESTORE_H) -> Yearly:
    rate = events_per_year(point)
    restore_h = POSITIVE("restore_h", restore_h)
    shed_mw = risk.expected_shed().times(rate)
    return Yearly(
        events=Estimate(rate, rate, rate, risk.cascades, risk.effective_size, risk.effective_size),
        blackouts=risk.blackout_probability().times(rate),
        shed_mw=shed_mw,
        energy_mwh=shed_mw.times(restore_h),
        restore_h=restore_h,
    )


def stored_adequacy(reader: Reader) -> dict[str, Estimate] | None:
    """An assessment's `lolh` and `eens_mwh`."""
    stored = reader.record.assessment and reader.record.assessment.adequacy
    return {name: Estimate(**fields) for name, fields in stored.items()} if stored else None


def return_period(per_year: Estimate) -> Estimate:
    """In years; infinite for what was never seen."""
    value, low, high = (
        1 / x if x else math.inf for x in (per_year.value, per_year.high, per_year.low)
    )
    return replace(per_year, value=value, low=low, high=high)


def risk_by(reader: Reader, point: Point, group: str) -> pd.DataFrame:
    """Each group's part of the expected shed, with its interval; per year if the run has rates."""
    import pandas as pd

    if group not in GROUPS:
        raise unknown("grouping", group, [*GROUPS, "bus", "area"])
    sums = None
    labels: list[str] | list[int]
    cascades = 0
    plain_names = _names_of_lone_branches(reader.settled(point)) if group == "event" else set()
    for span in reader.spans_at(point):
        table = reader.table("cascades", [span]).to_pandas()
        cascades += len(table)
        table = table[table.shed_mw > 0]
        if group == "event":
            outages = reader.table("outages", [span], ["cascade", "stage", "branch"]).to_pandas()
            labels = _events(reader.grid, plain_names, table, outages[outages.stage == 0])
        else:
            labels = _times(reader, point, table, group)
        loss = table.weight * table.shed_mw
        part = pd.DataFrame({"shed": loss, "squares": loss**2, "weight": table.weight, "seen": 1})
        part = part.groupby(np.array(labels)).sum()
        sums = part if sums is None else sums.add(part, fill_value=0)
    assert sums is not None
    if group != "event":
        sums = sums.reindex(range(1, 13) if group == "month" else range(24), fill_value=0)
    mean = sums.shed / cascades
    error = Z * np.sqrt((sums.squares / cascades - mean**2).clip(lower=0) / cascades)
    rate = point.events_per_year or 1.0
    name, count = (
        ("shed_mw_per_year", "blackouts_per_year")
        if point.events_per_year
        else ("expected_shed_mw", "probability")
    )
    found = pd.DataFrame(
        {
            name: rate * mean,
            "low": rate * (mean - error).clip(lower=0),
            "high": rate * (mean + error),
            "share": mean / (mean.sum() or 1.0),
            count: rate * sums.weight / cascades,
            "cascades": sums.seen.astype(int),
        }
    ).rename_axis(group)
    return found.sort_values(name, ascending=False, kind="stable") if group == "event" else found


def _events(
    grid: Grid, plain_names: set[str], cascades: pd.DataFrame, first: pd.DataFrame
) -> list[str]:
    """A lone branch or unit by its label, whatever a list calls it. Anything more by its name."""
    first = first[first.cascade.isin(cascades.cascade)]
    branches = first.groupby("cascade").branch.agg(list)
    labels = []
    for cascade, event in zip(cascades.cascade, cascades.event, strict=True):
        kind, _, number = event.partition(" ")
        lost = [branch_label(grid, branch - 1) for branch in branches.get(cascade, [])]
        if kind == "generator" and number.isdecimal() and int(number) <= grid.n_units:
            event = "; ".join([*lost, unit_label(grid, int(number) - 1)])
        elif not event or event in plain_names:
            event = "; ".join(lost)
        labels.append(event or "no initiating outage")
    return labels


def _names_of_lone_branches(settled: OnGrid) -> set[str]:
    if settled.failures:
        events = settled.failures.events
    else:
        listed = settled.model.contingencies or ()
        with warnings.catch_warnings(action="ignore"):  # The run gave these notes.
            events = events_of(settled.grid, [(item.elements, item.name) for item in listed])
    return {event.name for event in events if len(event.branches) == 1 and not event.unbalances}


def _times(reader: Reader, point: Point, cascades: pd.DataFrame, group: str) -> list[int]:
    import pandas as pd

    hours = reader.settled(point).hours
    if hours is None:
        raise InputError(
            f"this run has no profile, so it has no {group}s; run with --set profile=FILE"
        )
    if group == "month" and not hours.has_dates and hours.count != hours.per_year:
        raise InputError(
            "the profile has no dates and is no whole year, so it has no months; add dates"
        )
    times = pd.to_datetime(hours.time_s[cascades.hour.to_numpy()], unit="s")
    return list(getattr(times, group))
