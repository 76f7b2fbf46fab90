"""A run: its tables, where they came from, and the first questions asked of them."""

from __future__ import annotations

import html
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from gridcascade.engine.execution import Span
from gridcascade.engine.setup import Setup
from gridcascade.errors import InputError, note
from gridcascade.estimators.intervals import Estimate
from gridcascade.estimators.propagation import PropagationSums, chains
from gridcascade.estimators.risk import Risk
from gridcascade.models.parameters import whole
from gridcascade.models.scenario import Scenario
from gridcascade.network.grid import Grid
from gridcascade.runs.replay import Replay, replay
from gridcascade.runs.store import ROWS_PER_CASCADE, SCHEMAS, MemoryStore, Store, as_numpy

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """What `simulate` and `open_run` return. Tables are read when first asked for.

    Where a sweep has several points, `point` says which, from 0.
    """

    def __init__(
        self, store: Store | MemoryStore, record: dict[str, Any], scenario: Scenario | None = None
    ) -> None:
        self._store = store
        self._spans = store.spans()
        self._known_scenario = scenario
        self.record = record
        """The contents of run.json: scenario, points, seed, versions and the grid's hash."""

    @property
    def folder(self) -> Path | None:
        return self._store.folder

    @property
    def finished(self) -> int:
        """How many cascades it holds, over all points."""
        return sum(span.stop - span.start for span in self._spans)

    @property
    def planned(self) -> int:
        return int(self.record["scenario"]["cascades"] * len(self.record["points"]))

    @property
    def complete(self) -> bool:
        return self.finished == self.planned

    @property
    def swept(self) -> list[str]:
        """The keys of the sweep."""
        return list(self.record["scenario"]["sweep"])

    @cached_property
    def grid(self) -> Grid:
        return self._store.read_grid(self.record)

    @property
    def points(self) -> pd.DataFrame:
        """The loading and the swept values, by point."""
        import pandas as pd

        return pd.DataFrame(self.record["points"]).set_index("point")

    @cached_property
    def cascades(self) -> pd.DataFrame:
        """One row per cascade, uneventful ones too."""
        return self._table("cascades").to_pandas()

    @cached_property
    def stages(self) -> pd.DataFrame:
        """One row per stage, with its new outages and new shed."""
        return self._table("stages").to_pandas()

    @cached_property
    def outages(self) -> pd.DataFrame:
        """One row per outage."""
        return self._table("outages").to_pandas()

    def ratings(self, point: int | None = None) -> pd.Series:
        """The ratings in MW that were simulated, by branch."""
        import pandas as pd

        rating_mw = self._store.read_ratings()[self._point(point)]
        return pd.Series(
            rating_mw, pd.RangeIndex(1, len(rating_mw) + 1, name="branch"), name="rating_mw"
        )

    def exceedance(self, at_mw: float, point: int | None = None) -> Estimate:
        """P(shed ≥ at_mw)."""
        return self._risk(point, [at_mw]).exceedance()[0]

    def expected_shed(self, point: int | None = None) -> Estimate:
        """In MW per cascade."""
        return self._risk(point).expected_shed()

    def summary(self) -> pd.DataFrame:
        """The table that `gridcascade run` prints; an estimate's interval is in _low and _high."""
        import pandas as pd

        rows: list[dict[str, Any]] = []
        for summary in self._summaries():
            rows.append(row := {})
            for name, value in summary.items():
                row[name] = value.value if isinstance(value, Estimate) else value
                if isinstance(value, Estimate):
                    row |= {f"{name}_low": value.low, f"{name}_high": value.high}
        return pd.DataFrame(rows or {"point": []}).set_index("point")

    def replay(self, cascade: int, point: int | None = None) -> Replay:
        """Simulate one cascade again, from the seed, and compare it with the log."""
        point = self._point(point)
        count = self.record["scenario"]["cascades"]
        cascade = whole(0)("cascade", cascade)
        if cascade >= count:
            raise InputError(f"there is no cascade {cascade}; choose from 0 to {count - 1}")
        spans = [s for s in self._spans if s.point == point and s.start <= cascade < s.stop]
        logged = self._table("outages", spans).to_pandas() if spans else None
        return replay(self._setup(point), self._scenario, point, cascade, logged)

    def __repr__(self) -> str:
        scenario = self.record["scenario"]
        state = "" if self.complete else f" of {self.planned:,} (incomplete)"
        return (
            f"<Run of {scenario['model']} on {scenario['case']}: {self.finished:,} cascades{state}>"
        )

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame(self._summaries()).map(
            lambda x: f"{x:.4g}" if isinstance(x, float) else str(x)
        )
        return f"<p><b>{html.escape(repr(self)[1:-1])}</b></p>{table.to_html(index=False)}"

    # The rest serves the package's commands and estimators, and is not promised.

    @property
    def _scenario(self) -> Scenario:
        return self._known_scenario or Scenario.from_description(self.record["scenario"])

    def _setup(self, point: int) -> Setup:
        rating_mw = self._store.read_ratings()[point]
        loading = self.record["points"][point]["loading"]
        return Setup(self.grid, self._scenario.models()[point], rating_mw, loading)

    def _point(self, point: int | None) -> int:
        count = len(self.record["points"])
        if point is None and count == 1:
            return 0
        if point is None or point not in range(count):
            listed = "; ".join(f"{p} is {self._label(p)}" for p in range(min(count, 6)))
            raise InputError(f"choose a point from 0 to {count - 1} with point (--point): {listed}")
        return int(point)

    def _label(self, point: int) -> str:
        values = {key: self.record["points"][point][key] for key in self.swept or ["loading"]}
        texts = {key: f"{v:g}" if isinstance(v, float) else str(v) for key, v in values.items()}
        return ", ".join(f"{key} {text[:20]}" for key, text in texts.items())

    def _spans_at(self, point: int | None) -> list[Span]:
        point = self._point(point)
        if not (spans := [span for span in self._spans if span.point == point]):
            raise InputError(f"point {point} has no cascades yet; finish the run with --resume")
        return spans

    def _table(
        self, name: str, spans: list[Span] | None = None, columns: list[str] | None = None
    ) -> pa.Table:
        parts = [
            self._store.read_part(name, s, columns)
            for s in (self._spans if spans is None else spans)
        ]
        if not parts:
            return SCHEMAS[name].empty_table().select(columns or SCHEMAS[name].names)
        return pa.concat_tables(parts)

    def _arrays(self, name: str, span: Span, *columns: str) -> list[Any]:
        part = self._store.read_part(name, span, list(columns))
        return [as_numpy(part[column]) for column in columns]

    def _log(self, name: str) -> pd.DataFrame:
        """Stages or outages, as the estimators take them."""
        if not self._spans:
            raise InputError("the run has no cascades yet; finish it with --resume")
        own = {"stages": ["lines_out", "shed_mw"], "outages": ["branch", "rating_mw"]}[name]
        log = self._table(name, columns=["point", "cascade", "stage", *own]).to_pandas()
        count = ROWS_PER_CASCADE[name]
        cascades = self._table(
            "cascades", columns=[count, "weight", "demand_mw", "loading", "ended"]
        )
        rows = as_numpy(cascades[count])
        for column in ("weight", "demand_mw", "loading"):
            log[column] = as_numpy(cascades[column]).repeat(rows)
        log["cut"] = _was_cut(cascades).repeat(rows)
        return log

    def _risk(self, point: int | None, at_mw: Sequence[float] = ()) -> Risk:
        risk = Risk(at_mw)
        for span in self._spans_at(point):
            risk.add(*self._arrays("cascades", span, "weight", "shed_mw", "lines_out", "demand_mw"))
        return risk

    def _started_points(self) -> list[dict[str, Any]]:
        return [
            self.record["points"][point] for point in sorted({span.point for span in self._spans})
        ]

    def _line_sums(self, point: int) -> PropagationSums:
        sums = PropagationSums()
        for span in self._spans_at(point):
            cascades = self._store.read_part("cascades", span, ["stages", "weight", "ended"])
            count = as_numpy(cascades["stages"])
            cascade, stage, out = self._arrays("stages", span, "cascade", "stage", "lines_out")
            at_limit = np.zeros(len(stage), dtype=bool)
            at_limit[count.cumsum() - 1] = _was_cut(cascades)
            weight = as_numpy(cascades["weight"]).repeat(count)
            sums.add(chains(cascade, stage, out.astype(float), weight, at_limit))
        return sums

    def _summaries(self) -> list[dict[str, Any]]:
        """Read part by part, so that memory does not grow with the run."""
        summaries = []
        for about in self._started_points():
            risk = self._risk(about["point"])
            lines = self._line_sums(about["point"])
            summaries.append(
                about
                | {
                    "cascades": risk.cascades,
                    "effective_size": risk.effective_size,
                    "blackout_probability": risk.blackout_probability(),
                    "expected_shed_mw": risk.expected_shed(),
                    "mean_outages": risk.mean_outages(),
                    "lambda_lines": lines.lam(),
                    "largest_shed_mw": risk.largest_mw,
                    "most_outages": risk.most_lines,
                }
            )
        return summaries


def _was_cut(cascades: pa.Table) -> Any:
    coded = cascades["ended"].combine_chunks().dictionary_encode()
    limits = np.array([word == "stage_limit" for word in coded.dictionary.to_pylist()])
    return limits[as_numpy(coded.indices)]


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a stored run. One that was interrupted opens too, with a warning."""
    store = Store(folder)
    run = Run(store, store.read_record())
    if not run.complete:
        note(
            f"{store.folder} is incomplete: it holds {run.finished:,} of {run.planned:,} cascades; "
            "finish it with `gridcascade run --resume --out` and this folder"
        )
    return run
