"""A run as users see it: its tables, where they came from, and the first questions to ask."""

from __future__ import annotations

import copy
import html
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

from gridcascade.errors import InputError, note
from gridcascade.models.assumed import FORMERLY_OURS, OURS
from gridcascade.network.grid import Grid
from gridcascade.runs import groups, yearly
from gridcascade.runs.assessing import is_unfinished_assessment
from gridcascade.runs.energy import energy_of
from gridcascade.runs.reader import Reader
from gridcascade.runs.replay import Replay, replay
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.store import Store
from gridcascade.runs.summary import Summary, risk_figures, summaries
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import RESTORE_H
from gridcascade.support.notebooks import short_table
from gridcascade.support.numbers import amount, spelt

if TYPE_CHECKING:
    import pandas as pd


class Run:
    """Simulated cascades, as `simulate` and `open_run` return them.

    Tables are read when first asked for. Where a sweep has several points, the methods' `point`
    says which, from 0.

    Example:
        >>> sweep = {"loading": [1.0, 1.2]}
        >>> run = gc.simulate("ieee118", gc.OPA(), cascades=50, sweep=sweep, workers=1)
        >>> run
        <Run of opa on ieee118: 100 cascades>
        >>> run.cascades.groupby("point").size().tolist()
        [50, 50]
        >>> run.expected_shed(point=1).value > run.expected_shed(point=0).value
        True
    """

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    @cached_property
    def record(self) -> dict[str, Any]:
        """The contents of run.json: scenario, points, seed, versions and the grid's hash."""
        return copy.deepcopy(self._reader.record.document())

    @property
    def folder(self) -> Path | None:
        """Where it is stored; None for a run in memory."""
        return self._reader.folder

    @property
    def finished(self) -> int:
        """How many cascades it holds, over all points."""
        return self._reader.finished

    @property
    def planned(self) -> int:
        """How many it is to hold."""
        return self._reader.planned

    @property
    def complete(self) -> bool:
        """False if it was interrupted, or is still being written."""
        return self._reader.complete

    @property
    def assessment(self) -> dict[str, Any] | None:
        """From `assess`: its `at_mw` and `precision`, why it `stopped`, and the `adequacy`.

        Also its `assumptions`, each with the figures at a `low` and a `high` setting, and the
        `ranges` that they put on the figures.
        """
        about = self._reader.record.assessment
        return about and about._asdict() | {"adequacy": yearly.stored_adequacy(self._reader)}

    @property
    def swept(self) -> list[str]:
        """The keys of the sweep."""
        return list(self._reader.record.scenario.sweep)

    @property
    def grid(self) -> Grid:
        """The grid that was simulated."""
        return self._reader.grid

    @property
    def points(self) -> pd.DataFrame:
        """The loading and the swept values, by point."""
        import pandas as pd

        return pd.DataFrame(self.record["points"]).set_index("point")

    @cached_property
    def cascades(self) -> pd.DataFrame:
        """One row per cascade, uneventful ones too: `weight`, `lines_out`, `shed_mw`, …"""
        return self._reader.table("cascades").to_pandas()

    @cached_property
    def stages(self) -> pd.DataFrame:
        """One row per stage, with its new outages and new shed."""
        return self._reader.table("stages").to_pandas()

    @cached_property
    def outages(self) -> pd.DataFrame:
        """One row per outage: `cascade`, `stage`, `branch`, `cause`, `flow_mw`, `rating_mw`, …"""
        return self._reader.table("outages").to_pandas()

    @cached_property
    def drops(self) -> pd.DataFrame:
        """One row per unit or load that a mechanism tripped: `kind`, `number`, `cause`, `mw`, …"""
        return self._reader.drops().to_pandas()

    def ratings(self, point: int | None = None) -> pd.Series:
        """The ratings in MW that were simulated at `point`, by branch number."""
        import pandas as pd

        rating_mw = self._reader.rating_mw(self._reader.point(point))
        branches = pd.RangeIndex(1, len(rating_mw) + 1, name="branch")
        return pd.Series(rating_mw, branches, name="rating_mw")

    @overload
    def exceedance(self, at_mw: float, point: int | None = None) -> Estimate: ...
    @overload
    def exceedance(self, at_mw: Iterable[float], point: int | None = None) -> pd.Series: ...
    def exceedance(self, at_mw: float | Iterable[float], point: int | None = None) -> Any:
        """The probability that a cascade at `point` sheds `at_mw` or more, with its interval.

        For several sizes, a Series of such estimates.
        """
        return self._tail(at_mw, self._reader.point(point), 1.0, "probability")

    def frequency(self, at_mw: float | Iterable[float], point: int | None = None) -> Any:
        """The same as `exceedance` for `at_mw` and `point`, but per year. The run needs `rates`."""
        where = self._reader.point(point)
        return self._tail(at_mw, where, yearly.events_per_year(where), "per_year")

    def _tail(self, at_mw: Any, point: Point, factor: float, name: str) -> Any:
        several = isinstance(at_mw, Iterable) and not isinstance(at_mw, str)
        sizes = list(at_mw) if several else [at_mw]
        found = [e.times(factor) for e in self._reader.risk(point, sizes).exceedance()]
        if not several:
            return found[0]
        import pandas as pd

        return pd.Series(found, pd.Index(sizes, name="at_mw"), name=name)

    def per_year(self, point: int | None = None, *, restore_h: float = RESTORE_H) -> yearly.Yearly:
        """The totals of a year at `point`. The run needs `rates`.

        The nominal energy takes all lost load to stay out for `restore_h` hours.

        Returns:
            Estimates of the initiating `events`, the `blackouts`, `shed_mw` and the nominal
            `energy_mwh`. An assessment also has its expected energy not served `eens_mwh`, the mean
            `duration_h` of an interruption, and the `system_minutes`.
        """
        where = self._reader.point(point)
        return yearly.yearly(self._reader.risk(where), where, restore_h, energy_of(self._reader))

    def risk(
        self,
        at_mw: Iterable[float] | None = None,
        point: int | None = None,
        *,
        restore_h: float = RESTORE_H,
        value_of_lost_load: float | None = None,
    ) -> dict[str, Any]:
        """All that `gridcascade risk --json` gives for one `point`.

        The sizes `at_mw` are by default an assessment's own. `restore_h` is as in `per_year`.
        A `value_of_lost_load`, in money per MWh, adds the year's `money`.

        Returns:
            The `expected_shed_mw`, the `blackout_probability` and the `exceedance` of each size;
            and for a run with rates, `per_year` and each size's frequency and return period.
        """
        sizes = (self.assessment or {}).get("at_mw", []) if at_mw is None else list(at_mw)
        where = self._reader.point(point)
        figures = risk_figures(self._reader, where, sizes, restore_h)
        if value_of_lost_load is not None:
            yearly.events_per_year(where)
            figures["per_year"] = figures["per_year"].valued(value_of_lost_load)
        return figures

    def export(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the tables, and the shed by bus and by area, as CSV files in a `folder`.

        Files that exist are replaced only with `overwrite`.

        Returns:
            The paths of the files.
        """
        from gridcascade.runs.export import export_csv, export_places

        tables = export_csv(self._reader, folder, overwrite=overwrite)
        return tables + export_places(self._reader, folder)

    def shed_by_bus(self, point: int | None = None) -> pd.DataFrame:
        """Each bus's expected shed and chance of losing load at `point`; with rates, yearly too."""
        return groups.shed_by_bus(self._reader, self._reader.point(point))

    def shed_by_area(self, point: int | None = None) -> pd.DataFrame:
        """The same at `point` for each area."""
        return self.risk_by("area", point)

    def risk_by(self, group: str, point: int | None = None) -> pd.DataFrame:
        """The expected shed at `point` by a `group`, with intervals and whether each is `resolved`.

        The groups are `event`, `kind` of event, `course`, `month`, `hour`, `bus`, `substation`
        and `area`.
        """
        return groups.Blackouts(self._reader, self._reader.point(point)).by(group)

    @property
    def notes(self) -> list[str]:
        """What was assumed, left out or found doubtful, in reading the grid and in simulating."""
        record = self._reader.record
        return [f"{record.grid.name}: {text}" for text in record.grid.notes] + list(record.notes)

    def expected_shed(self, point: int | None = None) -> Estimate:
        """The mean load shed at `point`, in MW per cascade, with its interval."""
        return self._reader.risk(self._reader.point(point)).expected_shed()

    def summary(self) -> pd.DataFrame:
        """The table that `gridcascade run` prints; an estimate's interval is in _low and _high."""
        import pandas as pd

        rows = [_with_intervals(summary.row()) for summary in summaries(self._reader)]
        return pd.DataFrame(rows or {"point": []}).set_index("point")

    def replay(self, cascade: int, point: int | None = None) -> Replay:
        """Simulate the cascade with this number again at `point`, from the seed.

        Returns:
            Its `stages` and `outages`, each trip with its `probability`; its `event`, `shed_mw`
            and how it `ended`; the `buses` that lost load and the `units` that tripped; in a year,
            its `time` and what was `already_out`; and whether it `matches_log`.
        """
        return replay(self._reader, self._reader.point(point), cascade)

    def __repr__(self) -> str:
        scenario = self._reader.record.scenario
        state = "" if self.complete else f" of {self.planned:,} (incomplete)"
        return f"<Run of {scenario.model} on {scenario.case}: {self.finished:,} cascades{state}>"

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = summaries(self._reader)
        if len(rows) == 1:
            return short_table(repr(self)[1:-1], _shown(rows[0]))
        table = pd.DataFrame([summary.point.brief() | _shown(summary) for summary in rows])
        title = f"<p><b>{html.escape(repr(self)[1:-1])}</b></p>"
        return f"{title}{table.to_html(index=False, max_rows=12)}"


def _shown(summary: Summary) -> dict[str, Any]:
    year = summary.per_year
    figures = {
        "P(blackout)": summary.blackout_probability,
        "expected shed, MW": summary.expected_shed_mw,
    }
    if year:
        figures = {"blackouts a year": year.blackouts, "shed, MW a year": year.shed_mw}
        figures |= {"EENS, MWh a year": year.eens_mwh} if year.eens_mwh else {}
    shown = {name: spelt(estimate).bracketed() for name, estimate in figures.items()}
    return shown | {"largest, MW": amount(summary.largest_shed_mw)}


def _with_intervals(row: dict[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, value in row.items():
        if isinstance(value, Estimate):
            columns |= {name: value.value, f"{name}_low": value.low, f"{name}_high": value.high}
        else:
            columns[name] = value
    return columns


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a stored run. One that was interrupted opens too, with a note.

    Args:
        folder: What `simulate(out=…)` or `gridcascade run --out` wrote, in any release.

    Returns:
        The `Run`.

    Example:
        >>> _ = gc.simulate("ieee118", gc.OPA(), cascades=20, out="kept", workers=1)
        >>> gc.open_run("kept").finished
        20
    """
    reader = Reader.of(Store(folder))
    if not reader.complete:
        of, command = f" of {reader.planned:,}", "run --resume"
        if is_unfinished_assessment(reader):
            of, command = "", "assess"
        note(
            f"{reader.folder} is incomplete: it holds {reader.finished:,}{of} cascades; finish it "
            f"with `gridcascade {command} --out` and this folder"
        )
    for text in reader.record.notes:
        if text.startswith((OURS, FORMERLY_OURS)):
            note(text)
    return Run(reader)


def reader_of(run: Run | str | os.PathLike[str]) -> Reader:
    """The package's way into a run, or into the one in a folder."""
    if isinstance(run, str | os.PathLike):
        run = open_run(run)
    if not isinstance(run, Run):
        raise InputError(f"a {type(run).__name__} is no run; give one, or a run's folder")
    return run._reader  # noqa: SLF001  Of this module's own class.
