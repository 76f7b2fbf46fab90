"""What the package itself reads of a run. Users get the smaller `Run`, which stands on this."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridcascade.engine.setup import Setup
from gridcascade.errors import InputError
from gridcascade.execution.execute import execute
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.storage.record import Point, RunRecord
from gridcascade.runs.storage.schema import (
    BUS_SUMS,
    DROPS,
    ROWS_PER_CASCADE,
    SCHEMAS,
    arrow_table,
    as_numpy,
)
from gridcascade.runs.storage.store import MemoryStore, Store
from gridcascade.sampling.floor import floor_of
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.stratified.design import Design
from gridcascade.sampling.tables import Span
from gridcascade.stats.metrics import ENERGY_COLUMNS, Cascades
from gridcascade.stats.propagation import PropagationSums, line_chains
from gridcascade.stats.risk import COLUMNS, Risk
from gridcascade.stats.shortage import Shortage
from gridcascade.stats.yearly_risk import Floor, YearlyRisk
from gridcascade.support.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    import pandas as pd

_LOG_COLUMNS = {"stages": ["lines_out", "shed_mw"], "outages": ["branch", "rating_mw"]}


class Reader:
    """The spans that were finished when it was made. Sums go part by part, in constant memory."""

    def __init__(
        self, store: Store | MemoryStore, record: RunRecord, scenario: Scenario | None = None
    ) -> None:
        self._store = store
        self._given_scenario = scenario
        self.record = record
        self.spans = store.spans()
        self._settled: dict[int, OnGrid] = {}
        self._floors: dict[int, Floor] = {}

    @classmethod
    def of(cls, store: Store) -> Reader:
        return cls(store, store.read_record())

    @property
    def folder(self) -> Path | None:
        return self._store.folder

    @property
    def finished(self) -> int:
        return sum(span.size for span in self.spans)

    @property
    def planned(self) -> int:
        return self.record.scenario.cascades * len(self.record.points)

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    @cached_property
    def grid(self) -> Grid:
        return self._store.read_grid(self.record.grid)

    @cached_property
    def scenario(self) -> Scenario:
        """Rebuilding it needs the user's own mechanisms to be loaded; reading tables does not."""
        return self._given_scenario or self.record.scenario.rebuilt()

    def rating_mw(self, point: Point) -> FloatArray:
        return np.array(self._store.read_ratings()[point.number])

    def setup(self, point: Point) -> Setup:
        model = self.scenario.model_at(point.number)
        return Setup(self.grid, model, self.rating_mw(point), point.loading)

    def sampling(self, point: Point, setup: Setup | None = None) -> Sampling:
        """How its cascades were drawn. `setup` may stand in for the one that it would rebuild."""
        scenario = self.record.scenario
        odds = self._store.read_odds(point.number)
        setup = setup or self.setup(point)
        return Sampling(setup, scenario.seed, scenario.importance, odds, self.design)

    @cached_property
    def design(self) -> Design | None:
        return self._store.read_design() if self.record.assessment else None

    @cached_property
    def shortage(self) -> Shortage | None:
        """The shortages of supply of an assessment that models restoration."""
        is_stored = self.record.assessment and self.record.scenario.has_restoration
        return self._store.read_shortage() if is_stored else None

    @property
    def round_size(self) -> int:
        """So many cascades in a row are independent of all others."""
        return self.record.assessment.round_size if self.record.assessment else 1

    def point(self, number: int | None) -> Point:
        """As a user names it: None will do where there is only one."""
        points = self.record.points
        if number is None and len(points) == 1:
            return points[0]
        if number is None or number not in range(len(points)):
            listed = "; ".join(f"{point.number} is {point.label}" for point in points[:6])
            raise InputError(
                f"choose a point from 0 to {len(points) - 1} with point (--point): {listed}"
            )
        return points[int(number)]

    def started_points(self) -> list[Point]:
        numbers = sorted({span.point for span in self.spans})
        return [self.record.points[number] for number in numbers]

    def spans_at(self, point: Point) -> list[Span]:
        spans = [span for span in self.spans if span.point == point.number]
        if not spans:
            raise InputError(
                f"point {point.number} has no cascades yet; finish the run with --resume"
            )
        return spans

    def spans_with(self, point: Point, cascade: int) -> list[Span]:
        """The one that holds this cascade, or none if the run has not reached it."""
        at_point = (span for span in self.spans if span.point == point.number)
        return [span for span in at_point if span.start <= cascade < span.stop]

    def table(
        self, name: str, spans: list[Span] | None = None, columns: list[str] | None = None
    ) -> pa.Table:
        """By default of all spans, with all columns."""
        spans = self.spans if spans is None else spans
        if not spans:
            return SCHEMAS[name].empty_table().select(columns or SCHEMAS[name].names)
        parts = [self._store.read_part(name, span, columns) for span in spans]
        return pa.concat_tables(parts, promote_options="default")

    def drops(self, spans: list[Span] | None = None) -> pa.Table:
        spans = self.spans if spans is None else spans
        return self.table(DROPS, [span for span in spans if self._store.has_part(DROPS, span)])

    @property
    def stores_bus_sums(self) -> bool:
        return all(self._store.has_part(BUS_SUMS, span) for span in self.spans)

    def bus_sums(self, point: Point) -> Iterator[pa.Table]:
        """Span by span. Those of an earlier release are simulated again for it."""
        stored = {span: self._store.has_part(BUS_SUMS, span) for span in self.spans_at(point)}
        yield from (self._store.read_part(BUS_SUMS, span) for span in stored if stored[span])
        if lacking := [span for span in stored if not stored[span]]:
            for chunk in execute(list(map(self.sampling, self.record.points)), lacking):
                yield arrow_table(chunk.tables, BUS_SUMS)

    def settled(self, point: Point) -> OnGrid:
        """The leading model's keys on the grid, for which no user's mechanism need be loaded."""
        if point.number not in self._settled:
            lead = self.record.scenario.lead
            swept = {key: value for key, value in point.swept.items() if key in lead.parameters}
            self._settled[point.number] = on_grid(self.grid, with_settings(lead.model(), swept))
        return self._settled[point.number]

    def cut_share(self, point: Point) -> tuple[float, float]:
        """Of the cascades and of their shed: the part in those that `max_stages` cut off."""
        cut = np.zeros(2)
        total = np.zeros(2)
        for span in self.spans_at(point):
            cascades = self._store.read_part("cascades", span, ["weight", "shed_mw", "ended"])
            weight = as_numpy(cascades["weight"])
            values = np.array([weight, weight * as_numpy(cascades["shed_mw"])])
            cut += values @ was_cut(cascades)
            total += values.sum(axis=1)
        of_cascades, of_shed = cut / np.maximum(total, 1e-300)
        return float(of_cascades), float(of_shed)

    def arrays(self, name: str, span: Span, *columns: str) -> list[NDArray[Any]]:
        part = self._store.read_part(name, span, list(columns))
        return [as_numpy(part[column]) for column in columns]

    def columns(self, span: Span) -> Cascades:
        """Return the columns of one part of `cascades` from which its metrics are computed."""
        names = [name for name in COLUMNS if self.shortage or name not in ENERGY_COLUMNS]
        part = self._store.read_part("cascades", span, names)
        return {name: as_numpy(part[name]) for name in part.column_names}

    def log(self, name: str, spans: list[Span] | None = None) -> pd.DataFrame:
        """`stages` or `outages`, in the form that `formats.logs.reader` gives a user's log."""
        if not self.spans:
            raise InputError("the run has no cascades yet; finish it with --resume")
        log = self.table(
            name, spans, ["point", "cascade", "stage", *_LOG_COLUMNS[name]]
        ).to_pandas()
        count = ROWS_PER_CASCADE[name]
        repeated = ["weight", "demand_mw", "loading"]
        cascades = self.table("cascades", spans, [count, *repeated, "ended"])
        rows = as_numpy(cascades[count])
        for column in repeated:
            log[column] = as_numpy(cascades[column]).repeat(rows)
        log["cut"] = was_cut(cascades).repeat(rows)
        return log

    def risk(self, point: Point, at_mw: Sequence[float] = ()) -> Risk:
        risk = self.empty_risk(point, at_mw)
        if point.events_per_year:  # Every sampled base case may have had most of its load cut off.
            risk.demand_mw = float(self.settled(point).total_demand_mw(point.loading).max())
        for span in self.spans_at(point):
            risk.add(self.columns(span))
        return risk

    def empty_risk(self, point: Point, at_mw: Sequence[float]) -> Risk:
        if self.record.assessment:
            from gridcascade.stats.round_risk import RoundRisk

            return RoundRisk(at_mw, self.round_size)
        if not point.events_per_year:
            return Risk(at_mw)
        if not self.record.scenario.importance:
            return YearlyRisk(at_mw)
        if point.number not in self._floors:
            self._floors[point.number] = floor_of(self.settled(point), point.loading)
        return YearlyRisk(at_mw, self._floors[point.number])

    def line_propagation(self, point: Point) -> PropagationSums:
        sums = PropagationSums()
        for span in self.spans_at(point):
            cascades = self._store.read_part("cascades", span, ["stages", "weight", "ended"])
            count = as_numpy(cascades["stages"])
            cascade, out = self.arrays("stages", span, "cascade", "lines_out")
            weight = as_numpy(cascades["weight"]).repeat(count)
            sums.add(
                line_chains(cascade, out.astype(float), weight, was_cut(cascades).repeat(count))
            )
        return sums


def was_cut(cascades: pa.Table) -> BoolArray:
    coded = cascades["ended"].combine_chunks().dictionary_encode()
    is_limit = np.array([word == "stage_limit" for word in coded.dictionary.to_pylist()])
    return np.asarray(is_limit[as_numpy(coded.indices)])
