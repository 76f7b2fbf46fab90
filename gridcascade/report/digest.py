"""What the plots and the page draw from a run."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridcascade.runs.reader import Reader
from gridcascade.runs.record import Point
from gridcascade.stats.interactions import Interactions, interactions
from gridcascade.stats.risk import LARGE_SHARE, SAME_MW

MOST_CURVES = 6
_FEWEST_LARGE = 30


class LoggedTrip(NamedTuple):
    branch: int
    name: str
    cause: str
    flow_mw: float
    rating_mw: float


class LoggedStage(NamedTuple):
    number: int
    shed_mw: float
    islands: int
    time_s: float | None
    trips: list[LoggedTrip]


def shown_points(run: Reader) -> list[Point]:
    """All points, or an even choice of them if there are too many for one plot."""
    points = run.started_points()
    places = np.linspace(0, len(points) - 1, min(len(points), MOST_CURVES)).round().astype(int)
    return [points[place] for place in places]


class Digest:
    """One point of a run."""

    def __init__(self, run: Reader, point: Point) -> None:
        self.run = run
        self.point = point

    @classmethod
    def at(cls, run: Reader, number: int | None) -> "Digest":
        """By default, at the point with the most expected shed."""
        if number is not None:
            return cls(run, run.point(number))
        points = run.started_points() or [run.point(0)]
        return cls(run, max(points, key=lambda point: run.risk(point).expected_shed().value))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        columns = ["cascade", "weight", "shed_mw", "lines_out", "demand_mw"]
        return self.run.table("cascades", self.run.spans_at(self.point), columns).to_pandas()

    @cached_property
    def large_mw(self) -> float:
        """5% of demand; if blackouts that large are too few to study, the largest tenth of them."""
        usual = float(LARGE_SHARE * self.sizes.demand_mw.mean())
        shed = self.sizes.shed_mw[self.sizes.shed_mw > 0]
        if shed.empty or (shed >= usual).sum() >= _FEWEST_LARGE:
            return usual
        return min(usual, float(shed.quantile(0.9, "lower")))

    def interactions(self, at_mw: float | None = None) -> Interactions:
        """In blackouts of `at_mw` or more, by default the large ones, per simulated cascade."""
        sizes = self.sizes
        spans = self.run.spans_at(self.point)
        outages = self.run.table("outages", spans, ["cascade", "stage", "branch"]).to_pandas()
        outages["weight"] = sizes.weight.to_numpy().repeat(sizes.lines_out) / len(sizes)
        large = sizes.shed_mw >= (self.large_mw if at_mw is None else at_mw) - SAME_MW
        return interactions(outages[large.to_numpy().repeat(sizes.lines_out)])

    def story(self, cascade: int) -> list[LoggedStage]:
        """A cascade's stages, from the log; none if the run lacks it."""
        spans = self.run.spans_with(self.point, cascade)
        tables = (self.run.table(name, spans) for name in ("stages", "outages"))
        stages, outages = (t.filter(t["cascade"].to_numpy() == cascade).to_pylist() for t in tables)
        story = []
        for stage in stages:
            rows = [row for row in outages if row["stage"] == stage["stage"]]
            trips = [LoggedTrip(*(row[name] for name in LoggedTrip._fields)) for row in rows]
            time_s = rows[0]["time_s"] if rows and not math.isnan(rows[0]["time_s"]) else None
            story.append(
                LoggedStage(stage["stage"], stage["shed_mw"], stage["islands"], time_s, trips)
            )
        return story

    def worst_cascades(self, count: int) -> list[int]:
        """The largest by shed and then by outages, one of each size."""
        table = self.sizes.query("lines_out > 0 or shed_mw > 0").round({"shed_mw": 3})
        keys = ["shed_mw", "lines_out"]
        ranked = table.drop_duplicates(keys).sort_values(keys, ascending=False, kind="stable")
        return [int(cascade) for cascade in ranked.cascade[:count]]
