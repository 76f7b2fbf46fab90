"""The estimates for one point of a run or a log, from its table of stages."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.stats import sizes
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.propagation import (
    EMPTY_MW,
    Chains,
    Propagation,
    PropagationSums,
    chains,
    line_chains,
)
from gridcascade.stats.tail import TailFit, fit_tail
from gridcascade.stats.validation import Hops, Sample

SHED_SIZES_MW = (100, 300, 1000)
_MANY_CUT = 0.02


class Limits(NamedTuple):
    """Where cascades count as cut, and stages as empty."""

    max_stages: int | None = None
    saturation_lines: float | None = None
    saturation_shed: float | None = None
    tolerance_mw: float = EMPTY_MW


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
    """The power law fitted to the total shed per cascade, in MW."""
    zipf_exponent: Estimate | None = None
    """s in P(n lines out) ∝ n^−s, by maximum likelihood."""
    line_shares: dict[int, Estimate | None] = field(default_factory=dict, repr=False)
    """By n, the share with n lines out or more, among the cascades with any."""
    shed_shares: dict[int, Estimate | None] = field(default_factory=dict, repr=False)
    """By x, the share that shed x MW or more, among the cascades that shed any."""
    hops: Hops | None = field(default=None, repr=False)
    notes: list[str]

    @property
    def lambda_by_generation(self) -> list[Estimate]:
        """The line outages in generation k + 1, per outage in generation k."""
        return self.lines.by_stage if self.lines else []

    @property
    def mean_hops(self) -> Estimate | None:
        """The mean distance between line outages of successive generations; 1 is adjacent."""
        return self.hops.mean if self.hops else None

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


def stages_within(log: pd.DataFrame, max_stages: int | None) -> pd.DataFrame:
    """One row per stage, in order. `at_limit` marks those after which nothing was recorded."""
    table = _one_row_per_stage(log)
    last = np.append((np.diff(table.cascade) != 0) | (np.diff(table.point) != 0), True)
    table = table.assign(at_limit=last & table.cut)
    if max_stages is None:
        return table
    first_number = min(table.stage.min(), 1)  # Some logs count stages from 1.
    final = first_number + max_stages - 1
    table = table[table.stage <= final]
    if table.empty:
        raise InputError(f"the log has no stage up to {final}; raise max_stages (--max-stages)")
    return table.assign(at_limit=table.at_limit | (table.stage == final))


def _one_row_per_stage(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["point", "cascade", "stage"]
    if names := [name for name in ("branch", "line", "from_bus", "to_bus") if name in table]:
        table = table.drop(columns=names)
    point, cascade, stage = (np.diff(table[key].to_numpy()) for key in keys)
    rises = np.where(point != 0, point, np.where(cascade != 0, cascade, stage)) > 0
    if rises.all():  # As in a run, which is too long to group without need.
        return table
    others = [name for name in table.columns if name not in keys]
    how = {name: "sum" if name in ("lines_out", "shed_mw") else "max" for name in others}
    stages = table.groupby(keys, as_index=False).agg(how)
    if "shed_mw" in table:  # A sum with an unknown part is unknown.
        unknown = table.shed_mw.isna().groupby([table[key] for key in keys]).any()
        stages.loc[unknown.to_numpy(), "shed_mw"] = np.nan
    return stages


def generations_of(rows: pd.DataFrame, saturation: float | None = None) -> Chains:
    """Return the chains of line outages in one point's rows of `stages_within`."""
    cascade, weight, at_limit = (
        rows[name].to_numpy() for name in ("cascade", "weight", "at_limit")
    )
    amount = rows.lines_out.to_numpy(float) * (weight > 0)
    cut = rows.cut.to_numpy(bool)
    if "gaps" in rows:  # An empty stage has ended these cascades.
        amount = amount * (rows.gaps.to_numpy() == 0)
        cut = cut & (rows.groupby("cascade").gaps.transform("max").to_numpy() == 0)
    return line_chains(cascade, amount, weight, cut, at_limit, saturation)


def at_point(rows: pd.DataFrame, limits: Limits, round_size: int = 1) -> PointEstimates:
    """Return all estimates but the hops, from one point's rows of `stages_within`."""
    cascade, stage, weight, at_limit = (
        rows[name].to_numpy() for name in ("cascade", "stage", "weight", "at_limit")
    )
    first = np.flatnonzero(np.diff(cascade, prepend=cascade[0] - 1))
    known_demand = "demand_mw" in rows and bool((rows.demand_mw > 0).all())
    lines = shed = line_sizes = shed_sizes = bins = tail = None
    sample = Sample(cascade[first], weight[first], round_size)
    by_size: dict[str, Any] = {}
    notes: list[str] = []
    if "lines_out" in rows:
        part = generations_of(rows, limits.saturation_lines)
        lines = PropagationSums().add(part).result()
        line_sizes = sizes.line_sizes(part, lines)
        notes += _remarks("line outages", lines)
        totals = np.add.reduceat(rows.lines_out.to_numpy(float), first)
        by_size["zipf_exponent"] = sample.zipf_exponent(totals)
        by_size["line_shares"] = sample.line_shares(totals)
        share_cut = part.weight @ part.cut / max(part.weight.sum(), 1e-300)
        if share_cut > _MANY_CUT and limits.saturation_lines is None:
            notes.append(
                f"{share_cut:.0%} of the cascades are cut short, so the Zipf exponent is overstated"
            )
    if "shed_mw" in rows:
        shed_mw = rows.shed_mw.to_numpy(float)
        known = ~np.logical_or.reduceat(np.isnan(shed_mw), first)
        shed_mw = np.where(known.repeat(np.diff(first, append=len(rows))), shed_mw, 0.0)
        shed_mw = shed_mw * (shed_mw > limits.tolerance_mw) * (weight > 0)
        amount = shed_mw / rows.demand_mw.to_numpy() if known_demand else shed_mw
        part = chains(cascade, stage, amount, weight, at_limit, limits.saturation_shed)
        shed = PropagationSums().add(part).result()
        shed_sizes = sizes.shed_sizes(part, shed)
        notes += _remarks("shed", shed)
        if shed.var_offspring and shed.var_offspring.value < 0:
            notes.append("the moment estimate of the offspring variance of shed is negative")
        if shed.lam and shed_sizes is None:
            notes.append("no distribution of shed is predicted, since a variance is not positive")
        totals = np.add.reduceat(shed_mw, first)
        by_size["shed_shares"] = {x: sample.share(totals >= x, totals > 0) for x in SHED_SIZES_MW}
        totals = totals[known]
        bins = sizes.variable_bins(totals, weight[first][known])
        try:
            tail = fit_tail(totals, weight[first][known])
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
        **by_size,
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
