"""`estimate`: all that a branching process can tell about a run or a log."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.estimators import sizes
from gridcascade.estimators.critical import knee_of
from gridcascade.estimators.intervals import Estimate
from gridcascade.estimators.propagation import EMPTY_MW, Propagation, PropagationSums, chains
from gridcascade.estimators.source import as_run, log_of
from gridcascade.estimators.tail import TailFit, fit_tail


@dataclass(frozen=True, kw_only=True)
class PointEstimates:
    """One sweep point's estimates. What the data cannot give is None, and `notes` says why."""

    point: int
    loading: float | None
    swept: dict[str, Any] = field(default_factory=dict)
    """A run's swept values at this point."""
    cascades: int
    lines: Propagation | None
    shed: Propagation | None
    shed_unit: str
    """`fraction` of demand where demand is known, else `MW`."""
    line_sizes: pd.DataFrame | None = field(repr=False)
    shed_sizes: pd.DataFrame | None = field(repr=False)
    """`size`, `observed_sf` and `predicted_sf`, among the cascades that are not empty."""
    shed_bins: pd.DataFrame | None = field(repr=False)
    tail: TailFit | None
    """Of total shed, in MW."""
    notes: list[str]

    @property
    def lambda_lines(self) -> Estimate | None:
        return self.lines.lam if self.lines else None

    @property
    def lambda_shed(self) -> Estimate | None:
        return self.shed.lam if self.shed else None

    @property
    def theta(self) -> Estimate | None:
        """The mean initial shed."""
        return self.shed.theta if self.shed else None

    @property
    def line_distance(self) -> float | None:
        """The largest gap between the predicted and the observed distribution."""
        return sizes.distance(self.line_sizes)

    @property
    def shed_distance(self) -> float | None:
        return sizes.distance(self.shed_sizes)


@dataclass(frozen=True, repr=False)
class Estimates:
    points: list[PointEstimates]
    critical_loading: Estimate | None
    """The knee of expected shed, in a sweep of the loading over four values or more."""

    def table(self) -> pd.DataFrame:
        """One row per point, with the main estimates."""
        names = ("point", "loading", "cascades", "lambda_lines", "lambda_shed", "theta")
        rows = [{name: getattr(point, name) for name in names} for point in self.points]
        return pd.DataFrame(rows).set_index("point")

    def __repr__(self) -> str:
        return str(self.table().map(str))

    def _repr_html_(self) -> str:
        return str(self.table().map(str).to_html())


def estimate(
    source: Any,
    *,
    max_stages: int | None = None,
    saturation_lines: float | None = None,
    saturation_shed: float | None = None,
    tolerance_mw: float = EMPTY_MW,
    **options: Any,
) -> Estimates:
    """Estimate propagation and sizes from a run, a DataFrame, or a CSV or xlsx log.

    `max_stages` says that the log stops after so many stages. A cascade that reaches a saturation
    size (shed in the estimates' unit) is cut there. `options` say how to read a log: `time_column`,
    `id_column`, `where`, `cascade_gap_s`, `stage_gap_s`, `date_order`, `decimal`, `encoding`.
    """
    limits = {
        "max_stages": max_stages,
        "saturation_lines": saturation_lines,
        "saturation_shed": saturation_shed,
    }
    for name, value in limits.items():
        if value is not None and not value > 0:
            raise InputError(f"{name}={value} is not valid; use a number above 0")
    if not tolerance_mw >= 0:
        raise InputError(f"tolerance_mw={tolerance_mw} is not valid; use a number of at least 0")
    run = as_run(source)
    table = _one_row_per_stage(log_of(run or source, "stages", options))
    last = np.append((np.diff(table.cascade) != 0) | (np.diff(table.point) != 0), True)
    table["at_limit"] = last & table.cut
    if max_stages is not None:
        final = max_stages - 1 + min(table.stage.min(), 1)
        if (table := table[table.stage <= final]).empty:
            raise InputError(f"the log has no stage up to {final}; raise max_stages (--max-stages)")
        table = table.assign(at_limit=table.at_limit | (table.stage == final))
    saturation = {"lines": saturation_lines, "shed": saturation_shed}
    edges = [0, *np.flatnonzero(np.diff(table.point)) + 1, len(table)]
    points = [_at_point(table[a:b], saturation, tolerance_mw) for a, b in pairwise(edges)]
    if run is not None:
        about = run.record["points"]
        points = [replace(p, swept={k: about[p.point][k] for k in run.swept}) for p in points]
    critical = None
    with suppress(InputError):
        critical = knee_of(table, run)
    return Estimates(points, critical)


def _one_row_per_stage(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["point", "cascade", "stage"]
    if "branch" in table:
        table = table.drop(columns="branch")
    point, cascade, stage = (table[key].to_numpy() for key in keys)
    later = (cascade[1:] > cascade[:-1]) | (cascade[1:] == cascade[:-1]) & (stage[1:] > stage[:-1])
    if ((point[1:] > point[:-1]) | (point[1:] == point[:-1]) & later).all():
        return table
    how = {name: "sum" if name in ("lines_out", "shed_mw") else "max" for name in table.columns}
    return table.groupby(keys, as_index=False).agg({k: how[k] for k in how if k not in keys})


def _at_point(
    rows: pd.DataFrame, saturation: dict[str, float | None], tolerance_mw: float
) -> PointEstimates:
    cascade, stage, weight, at_limit = (
        rows[name].to_numpy() for name in ("cascade", "stage", "weight", "at_limit")
    )
    first = np.flatnonzero(np.diff(cascade, prepend=cascade[0] - 1))
    known_demand = "demand_mw" in rows and bool((rows.demand_mw > 0).all())
    lines = shed = line_sizes = shed_sizes = bins = tail = None
    notes: list[str] = []
    if "lines_out" in rows:
        amount = rows.lines_out.to_numpy(float) * (weight > 0)
        part = chains(cascade, stage, amount, weight, at_limit, saturation["lines"])
        lines = PropagationSums().add(part).result()
        line_sizes = sizes.line_sizes(part, lines)
        notes += _remarks("line outages", lines)
    if "shed_mw" in rows:
        shed_mw = rows.shed_mw.to_numpy(float)
        shed_mw = shed_mw * (shed_mw > tolerance_mw) * (weight > 0)
        amount = shed_mw / rows.demand_mw.to_numpy() if known_demand else shed_mw
        part = chains(cascade, stage, amount, weight, at_limit, saturation["shed"])
        shed = PropagationSums().add(part).result()
        shed_sizes = sizes.shed_sizes(part, shed)
        notes += _remarks("shed", shed)
        if shed.var_offspring and shed.var_offspring.value < 0:
            notes.append("the moment estimate of the offspring variance of shed is negative")
        if shed.lam and shed_sizes is None:
            notes.append("no distribution of shed is predicted, since a variance is not positive")
        totals = np.add.reduceat(shed_mw, first)
        bins = sizes.variable_bins(totals, weight[first])
        try:
            tail = fit_tail(totals, weight[first])
        except InputError as error:
            notes.append(f"no tail is fitted: {error}")
    return PointEstimates(
        point=int(rows.point.iloc[0]),
        loading=float(rows.loading.iloc[0]) if "loading" in rows else None,
        cascades=len(first),
        lines=lines,
        shed=shed,
        shed_unit="fraction" if known_demand else "MW",
        line_sizes=line_sizes,
        shed_sizes=shed_sizes,
        shed_bins=bins,
        tail=tail,
        notes=notes,
    )


def _remarks(measure: str, fit: Propagation) -> Iterator[str]:
    if fit.cascades < 2:
        yield f"too little data for λ of {measure}: {fit.cascades} cascades have any; 2 must"
    elif fit.lam is None:
        yield f"too little data for λ of {measure}: every cascade is cut at its first stage"
    else:
        if fit.lam.warning:
            yield f"λ of {measure}: {fit.lam.warning}"
        if fit.lam.value >= 1:
            yield (
                f"λ of {measure} is {fit.lam.value:.3g}, at least 1: cascades are supercritical, "
                "their predicted mean size is unbounded, and only the grid's size stops them"
            )
