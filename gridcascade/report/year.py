"""What leads the page of a run with rates: how often, why, where and when."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridcascade.analyses.uncertainty.variation import varied
from gridcascade.models.assumed import ours
from gridcascade.models.reliability.descriptions import in_words
from gridcascade.network.substations import substations_of
from gridcascade.report import ranges
from gridcascade.report.digest import Digest
from gridcascade.report.figures import bars
from gridcascade.report.figures.image import image_of
from gridcascade.runs.energy import energy_of
from gridcascade.runs.groups import OVERLOADED, Blackouts, ranked, shed_column, with_energy_leaders
from gridcascade.runs.reader import Reader
from gridcascade.runs.yearly import Yearly, stored_adequacy
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.ranges import figures_of
from gridcascade.support.numbers import Range, Spelt, two_digits

TOP = 10
_SIZES_MW = (10, 30, 100, 300, 1000, 3000, 10_000, 30_000)
_MOST_SIZES = 6


class Row(NamedTuple):
    rank: int | None
    label: str
    shed_mw: Range
    share: float
    eens_mwh: Range | None = None
    duration_h: float | None = None


class Ranking(NamedTuple):
    rows: list[Row]
    unranked: float
    """The share of the shed in groups that were seen too seldom."""


def ranking(groups: pd.DataFrame, label: Any = str) -> Ranking:
    shed, sure = shed_column(groups), ranked(groups)
    shown = with_energy_leaders(sure.head(TOP), groups) if "eens_mwh" in groups else sure.head(TOP)
    rows = [
        Row(
            row.get("rank"),
            label(name),
            Range(*(row.get(column, row[shed]) for column in (shed, "low", "high"))),
            row["share"],
            Range(row["eens_mwh"], row["eens_low"], row["eens_high"])
            if "eens_low" in row
            else None,
            row.get("duration_h"),
        )
        for name, row in shown.to_dict("index").items()
    ]
    return Ranking(rows, 1 - sure.share.sum() if groups[shed].any() else 0.0)


def year_of(digest: Digest, year: Yearly) -> dict[str, Any]:
    reader, point = digest.run, digest.point
    settled = reader.settled(point)
    blackouts = Blackouts(reader, point)
    courses = blackouts.by("course")
    has_substations = digest.by_bus is not None and substations_of(reader.grid).are_known

    sizes, energy = _sizes(digest, year.events.value), energy_of(reader)

    def event(name: str) -> str:
        return in_words(reader.grid, settled.failures, name) or name

    return {
        "figures": year,
        "has_storms": bool(settled.model.storms),
        "sizes": sizes,
        "by_size": {mw: energy.from_size(mw) for mw, _ in sizes} if energy else {},
        "cascading": courses.share.get(OVERLOADED, 0.0)
        if courses.resolved[courses.share > 0].all()
        else None,
        "courses": ranking(courses),
        "kinds": ranking(blackouts.by("kind")),
        "substations": ranking(blackouts.by("substation")) if has_substations else None,
        "events": ranking(blackouts.by("event"), event),
        "large_events": ranking(blackouts.by("event", digest.large_mw), event),
        "when": {group: _when(blackouts, group) for group in _times(digest)},
        "adequacy": stored_adequacy(reader),
        "ours": ours(settled),
        "ranges": _ranges(reader),
    }


def _ranges(reader: Reader) -> dict[str, Any] | None:
    """Return the headline, and a table of the figures at each setting of each assumption."""
    if not reader.record.assessment:
        return None
    about = reader.record.assessment._asdict()
    about = about if about["assumptions"] is not None else varied(reader)
    ends = [
        (each["name"], each[end]["setting"], figures_of(each[end]))
        for each in about["assumptions"]
        for end in ("low", "high")
        if each["varied"]
    ]
    shown = [each["figure"] if each["at_mw"] is None else each["at_mw"] for each in about["ranges"]]
    return {
        "headline": ranges.headline(about),
        "tiles": {
            each["figure"]: Spelt(*(two_digits(each[end]) for end in ("value", "low", "high")))
            for each in about["ranges"]
        },
        "headings": ranges.HEADINGS,
        "rule": ranges.RULE,
        "figures": list(map(ranges.label_of, shown)),
        "assessed": [two_digits(each["value"]) for each in about["ranges"]],
        "settings": [
            [name, setting, *(two_digits(figures[key].value) for key in shown)]
            for name, setting, figures in ends
        ],
    }


def _sizes(digest: Digest, events_per_year: float) -> list[tuple[float, Estimate]]:
    """Those that were asked for; and round ones, up to the first that is unresolved."""
    assessed = digest.run.record.assessment
    asked = assessed.at_mw if assessed else []
    round_mw = [mw for mw in _SIZES_MW if mw <= digest.sizes.demand_mw.max()]
    sizes = sorted({*asked, *round_mw})
    tail = digest.run.risk(digest.point, sizes).exceedance()
    pairs = [(mw, chance.times(events_per_year)) for mw, chance in zip(sizes, tail, strict=True)]
    last_mw = next((mw for mw, found in pairs if found.warning or not found.value), np.inf)
    shown = [mw for mw in round_mw if mw <= last_mw][-_MOST_SIZES:]
    return [(mw, found) for mw, found in pairs if mw in shown or mw in asked]


def _times(digest: Digest) -> list[str]:
    hours = digest.run.settled(digest.point).hours
    return ["month"] * bool(hours and hours.has_months) + ["hour"] * bool(hours)


def _when(blackouts: Blackouts, group: str) -> str | None:
    """Only if the sample tells some of the times from others."""
    risk = blackouts.by(group)
    sure = risk[risk.resolved]
    if sure.share.sum() < 0.75 or sure.low.max() <= risk.high.median():
        return None
    return image_of(partial(bars.draw_when, risk))
