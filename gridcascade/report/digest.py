"""What the plots and the page draw from a run."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.runs.groups import shed_by_bus
from gridcascade.runs.reader import Reader, was_cut
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.recipe import AnySampler
from gridcascade.stats.interactions import Interactions, interactions
from gridcascade.stats.intervals import ENOUGH_EVENTS, effective_size
from gridcascade.stats.metrics import LARGE_SHARE, SAME_MW

MOST_CURVES = 6
FEWEST_TO_RANK = 3
"""A branch that is seen in fewer blackouts is not ranked."""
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
    drops: list[dict[str, Any]]
    """Rows of that table."""


class Large(NamedTuple):
    """Some blackouts and their outages, whose weights are per simulated cascade."""

    blackouts: pd.DataFrame
    outages: pd.DataFrame
    digest: "Digest"

    @property
    def is_weighted(self) -> bool:
        return self.digest.run.record.scenario.importance

    def initiating(self, *, alone: bool = False) -> pd.DataFrame:
        """By branch, likeliest first: the `weight` and the `count` of those that it started.

        With `alone`, not as part of an event that has a name.
        """
        first = self.outages[self.outages.stage == 0]
        of_named = first.cascade.isin(self.blackouts.cascade[self.blackouts.event != ""])
        return self.tally(first[~(of_named & alone)])

    def starts(self) -> pd.DataFrame:
        """The same, and also by the name of a lost unit, bus or contingency."""
        named = self.blackouts[self.blackouts.event != ""]
        named = named.assign(branch=named.event, weight=named.weight / len(self.digest.sizes))
        tallies = self.tally(named), self.initiating(alone=True)
        both = pd.concat([tally for tally in tallies if len(tally)] or tallies[1:])
        return both.sort_values("weight", ascending=False, kind="stable")

    def first_trips(self) -> pd.DataFrame:
        """The same for being the first to trip after the initiating event."""
        return self.tally(self.outages[self.outages.stage == 1])

    def later_trips(self) -> pd.DataFrame:
        """The same for tripping at any later stage."""
        return self.tally(self.outages[self.outages.stage > 0])

    def tally(self, outages: pd.DataFrame) -> pd.DataFrame:
        """`effective` is the count of unweighted cascades that would be as precise."""
        size = self.digest.run.round_size
        rounds = outages.cascade // size
        by_round = outages.groupby(["branch", rounds]).weight.agg(weight="sum", count="size")
        tally = by_round.assign(effective=by_round.weight**2).groupby("branch").sum()
        steady = tally.weight**2 * size / len(self.digest.sizes) if size > 1 else 0.0
        effective = tally.weight**2 / (tally.effective - steady).clip(lower=1e-300)
        tally["effective"] = np.minimum(effective.round(6), tally["count"])
        return tally.sort_values("weight", ascending=False, kind="stable")

    def can_rank(self, tally: pd.DataFrame) -> pd.Series:
        return tally.effective >= (ENOUGH_EVENTS if self.is_weighted else FEWEST_TO_RANK)

    def trusted(self, edges: pd.DataFrame) -> pd.DataFrame:
        """Of weighted interactions, those that lead to a branch that can be ranked."""
        later = self.later_trips()
        sure = edges.index.get_level_values(1).isin(later.index[self.can_rank(later)])
        return edges[sure | (not self.is_weighted)]

    def uninitiated(self) -> int:
        """How many had no initiating outage at all."""
        started = self.blackouts.cascade.isin(self.outages.cascade[self.outages.stage == 0])
        return int((~started & (self.blackouts.event == "")).sum())

    def interactions(self) -> Interactions:
        return interactions(self.outages)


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
        table = self.run.table("cascades", self.run.spans_at(self.point), [*columns, "ended"])
        return table.select(columns).to_pandas().assign(cut=was_cut(table))

    @cached_property
    def sampler(self) -> AnySampler | None:
        """To simulate cascades again; None if that needs a user's mechanism which is not loaded."""
        try:
            sampling = self.run.sampling(self.point)
        except InputError:
            return None
        return sampling.sampler()

    @cached_property
    def by_bus(self) -> pd.DataFrame | None:
        """None for a run of format 1 that cannot be simulated again."""
        is_known = self.run.stores_bus_sums or self.sampler
        return shed_by_bus(self.run, self.point) if is_known else None

    @cached_property
    def intact_shed_mw(self) -> float:
        """What the base sheds, where every cascade has the same base."""
        simulator = self.sampler and self.sampler.simulator
        if not simulator or simulator.in_a_year:
            return 0.0
        return simulator.base.shed_mw if simulator.base.shed_mw > SAME_MW else 0.0

    @cached_property
    def large_mw(self) -> float:
        """5% of demand; if blackouts that large are too few to study, the largest tenth of them.

        In an assessment it is the largest of its sizes that is resolved.
        """
        sizes = self.sizes
        if assessed := self.run.record.assessment:
            tail = zip(
                assessed.at_mw, self.run.risk(self.point, assessed.at_mw).exceedance(), strict=True
            )
            if resolved := [mw for mw, chance in tail if not chance.warning]:
                return resolved[-1]
        usual = float(LARGE_SHARE * sizes.demand_mw.mean()) + self.intact_shed_mw
        blackouts = sizes[sizes.shed_mw > self.intact_shed_mw + SAME_MW]
        weight = blackouts.weight[blackouts.shed_mw >= usual]
        if blackouts.empty or effective_size(weight.sum(), (weight**2).sum()) >= _FEWEST_LARGE:
            return usual
        tenth = np.quantile(blackouts.shed_mw, 0.9, weights=blackouts.weight, method="inverted_cdf")
        return min(usual, float(tenth))

    def large(self, at_mw: float | None = None) -> Large:
        """The blackouts of `at_mw` or more; by default the large ones."""
        sizes = self.sizes
        is_large = (
            sizes.shed_mw >= (self.large_mw if at_mw is None else at_mw) - SAME_MW
        ).to_numpy()
        cascades = self.run.table("cascades", self.run.spans_at(self.point), ["event"]).filter(
            is_large
        )
        blackouts = sizes[is_large].assign(event=cascades["event"].to_pylist())
        columns = ["cascade", "stage", "branch"]
        outages = self.run.table("outages", self.run.spans_at(self.point), columns)
        outages = outages.filter(is_large.repeat(sizes.lines_out)).to_pandas()
        outages["weight"] = blackouts.weight.to_numpy().repeat(blackouts.lines_out) / len(sizes)
        return Large(blackouts, outages, self)

    def story(self, cascade: int) -> list[LoggedStage]:
        """A cascade's stages, from the log; none if the run lacks it."""
        spans = self.run.spans_with(self.point, cascade)
        tables = (self.run.table(name, spans) for name in ("stages", "outages"))
        stages, outages = (t.filter(t["cascade"].to_numpy() == cascade).to_pylist() for t in tables)
        drops = self.run.drops(spans).to_pandas()
        drops = drops[drops.cascade == cascade]
        story = []
        for stage in stages:
            rows = [row for row in outages if row["stage"] == stage["stage"]]
            trips = [LoggedTrip(*(row[name] for name in LoggedTrip._fields)) for row in rows]
            time_s = rows[0]["time_s"] if rows and not math.isnan(rows[0]["time_s"]) else None
            dropped = drops[drops.stage == stage["stage"]].to_dict("records")
            figures = (stage[name] for name in ("stage", "shed_mw", "islands"))
            story.append(LoggedStage._make([*figures, time_s, trips, dropped]))
        return story

    def worst_cascades(self, count: int) -> list[int]:
        """The largest by shed and then by outages, one of each size."""
        table = self.sizes.query("lines_out > 0 or shed_mw > 0").round({"shed_mw": 3})
        keys = ["shed_mw", "lines_out"]
        ranked = table.drop_duplicates(keys).sort_values(keys, ascending=False, kind="stable")
        return [int(cascade) for cascade in ranked.cascade[:count]]
