"""The report's plots."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gridcascade.errors import InputError
from gridcascade.estimators.branching import estimate
from gridcascade.estimators.source import Source, is_run, open_log
from gridcascade.network.grid import Grid
from gridcascade.report.digest import MOST_CURVES, Digest, shown_points
from gridcascade.report.figures import bars
from gridcascade.report.figures.axes import BLUE, GREY, RED, finish, given_or_new, nothing
from gridcascade.report.figures.layout import bus_positions
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.record import Point
from gridcascade.stats.interactions import interactions
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.risk import Risk

_LEAST_SHOWN = 1e-4
"""Of the least trusted estimate. One cascade with a weight of 1e-30 must not flatten the curve."""


def _colours(count: int) -> Any:
    return colormaps["viridis"](np.linspace(0.8, 0, count)) if count > 1 else [BLUE]


def _curves(run: Reader) -> list[tuple[Point, dict[str, Any]]]:
    points = shown_points(run)
    return [
        (point, {"color": colour, "label": point.label if point.swept else None})
        for point, colour in zip(points, _colours(len(points)), strict=False)
    ]


def _band(ax: Axes, x: Any, estimates: list[Estimate], style: dict[str, Any], **line: Any) -> None:
    low, value, high = ([getattr(e, name) for e in estimates] for name in ("low", "value", "high"))
    ax.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    ax.plot(x, value, **style, **line)


def plot_exceedance(run: Source, ax: Axes | None = None) -> Axes:
    """The probability of shedding x MW or more, on log-log axes, with 95% bands.

    Args:
        run: A run, or a log of stages with `shed_mw`. With rates, it is drawn per year.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_exceedance(run).get_xlabel()
        'shed, MW'
    """
    curves = _sizes(run)
    ax = given_or_new(ax)
    trusted = []
    for sizes, rate, style, risk_at in curves:
        shed = sizes.shed_mw[sizes.shed_mw > 0]
        if len(shed):
            start = min(max(shed.quantile(0.02), shed.max() / 1000), shed.max() / 10)
            at_mw = np.geomspace(start, shed.max(), 120)
            risk = risk_at(at_mw.tolist())
            risk.add({name: sizes[name].to_numpy() for name in ("weight", "shed_mw")})
            tail = [chance.times(rate or 1.0) for chance in risk.exceedance()]
            trusted += [chance.value for chance in tail if chance.value and not chance.warning]
            if rate:  # A year's curve ends where it is no longer resolved.
                tail = list(takewhile(lambda chance: not chance.warning, tail))
            if tail:
                _band(ax, at_mw[: len(tail)], tail, style)
    if not ax.lines:
        return nothing(ax, "Too few cascades shed any load.")
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    low, high = ax.get_ylim()
    if trusted and low < _LEAST_SHOWN * min(trusted):
        low, high = _LEAST_SHOWN * min(trusted), min(high, 10 * max(trusted))
    ax.set_ylim(min(low, high / 20), high)
    how_often = "times a year:" if curves[0].events_per_year else "probability of"
    return finish(ax, "shed, MW", f"{how_often} this much or more")


class _Curve(NamedTuple):
    sizes: pd.DataFrame
    """The cascades' `shed_mw` and `weight`."""
    events_per_year: float | None
    style: dict[str, Any]
    risk_at: Callable[[list[float]], Risk] = Risk


def _sizes(source: Source) -> list[_Curve]:
    if is_run(source):
        reader = reader_of(source)
        curves = _curves(reader)
        yearly = all(point.events_per_year for point, _ in curves)
        return [
            _Curve(
                Digest(reader, p).sizes,
                p.events_per_year if yearly else None,
                style,
                partial(reader.empty_risk, p),
            )
            for p, style in curves
        ]
    log = open_log(_not_a_grid(source, "a run, or a log with shed_mw"), "stages", {}).table
    if "shed_mw" not in log:
        raise InputError(
            "this plot needs the sizes of blackouts; give a log with shed_mw, or a run"
        )
    sizes = (
        log.groupby(["point", "cascade"])
        .agg({"shed_mw": lambda mw: mw.sum(skipna=False), "weight": "first"})
        .dropna()
    )
    points = list(sizes.groupby("point"))
    return [
        _Curve(rows, None, _style(point, index, len(points)))
        for index, (point, rows) in enumerate(points)
    ]


def _style(point: int, index: int, count: int) -> dict[str, Any]:
    return {"color": _colours(count)[index], "label": f"point {point}" if count > 1 else None}


def _not_a_grid(source: Any, needed: str) -> Any:
    if isinstance(source, Grid):
        raise InputError(f"this plot needs {needed}; a grid alone can be drawn by plot_grid")
    return source


def _run_only(run: Any, why: str) -> Reader:
    if not is_run(run):
        raise InputError(
            f"this plot needs a run, for {why}; give what simulate or open_run returns"
        )
    return reader_of(run)


def plot_risk(run: Run, ax: Axes | None = None) -> Axes:
    """Expected shed against the first swept key, with a curve for each value of the others.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_risk(run).get_xlabel()
        'loading'
    """
    ax = given_or_new(ax)
    reader = _run_only(run, "its sweep")
    key, *others = reader.record.points[0].shown
    curves: dict[str, list[tuple[Any, Estimate]]] = {}
    for point in reader.started_points():
        label = ", ".join(f"{other} {str(point.shown[other])[:20]}" for other in others)
        curves.setdefault(label, []).append((point.shown[key], reader.risk(point).expected_shed()))
    labelled = 1 < len(curves) <= 2 * MOST_CURVES
    for (label, curve), colour in zip(curves.items(), _colours(len(curves)), strict=False):
        if all(isinstance(value, int | float) for value, _ in curve):
            curve.sort(key=lambda entry: entry[0])
            x = [value for value, _ in curve]
        else:
            x = [str(value)[:20].replace("$", r"\$") for value, _ in curve]
        y = [shed.value for _, shed in curve]
        below = [shed.value - shed.low for _, shed in curve]
        above = [shed.high - shed.value if shed.value else 0 for _, shed in curve]
        named = label if labelled else None
        ax.errorbar(x, y, [below, above], fmt="o-", capsize=3, color=colour, label=named)
    ax.set_ylim(bottom=0)
    return finish(ax, key, "expected shed, MW")


def plot_propagation(run: Source, ax: Axes | None = None) -> Axes:
    """λ by stage: outages in the next stage per outage in this one, with 95% bands.

    Args:
        run: A run, or a log of stages.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_propagation(run).get_xlabel()
        'stage'
    """
    if is_run(run):
        reader = reader_of(run)
        curves: list[tuple[Any, dict[str, Any]]] = [
            (reader.line_propagation(p).result(), style) for p, style in _curves(reader)
        ]
    else:
        points = estimate(_not_a_grid(run, "a run or a log")).points
        curves = [
            (p.lines or p.shed, _style(p.point, i, len(points))) for i, p in enumerate(points)
        ]
    ax = given_or_new(ax)
    for propagation, style in curves:
        if known := [e for e in propagation.by_stage if not e.warning]:
            _band(ax, range(len(known)), known, style, marker="o", markersize=4)
    if not ax.lines:
        return nothing(ax, "Too few outages to estimate propagation.")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return finish(ax, "stage", "λ, outages that follow per outage")


def plot_branches(
    run: Run,
    ax: Axes | None = None,
    *,
    role: str = "start",
    point: int | None = None,
    at_mw: float | None = None,
) -> Axes:
    """The ten branches that most often start large blackouts, trip first in them, or spread them.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.
        role: `start`, as an initiating outage; `overload`, as the first trip after it; `spread`.
        point: Which point of a sweep; by default the one with the most expected shed.
        at_mw: The least shed of the blackouts that count; by default the report's large ones.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_branches(run).get_ylabel()
        'branch (name)'
    """
    if role not in ("start", "overload", "spread"):
        raise InputError(f"role={role!r} is not valid; use start, overload or spread")
    digest = Digest.at(_run_only(run, "its initiating outages"), point)
    large = digest.large(at_mw)
    ax = given_or_new(ax)
    ax.set_ylabel("branch (name)")
    if role == "spread":
        return bars.draw_spread(large, large.interactions().nodes, ax)
    if role == "start":
        return bars.draw_starts(large, large.initiating(), ax)
    return bars.draw_first_trips(large, ax)


def plot_interactions(
    run: Source, ax: Axes | None = None, *, point: int | None = None, at_mw: float | None = None
) -> Axes:
    """The strongest links from one outage to the next: in a run's large blackouts, or in a log.

    Args:
        run: A run; or a log that names its branches.
        ax: The axes to draw on; by default those of a new figure.
        point: Which point of a sweep; by default the one with the most expected shed.
        at_mw: The least shed of the blackouts that count; by default the report's large ones.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_interactions(run).figure.savefig("links.png")
    """
    if is_run(run):
        digest = Digest.at(reader_of(run), point)
        return bars.draw_interactions(
            digest.run.grid, digest.large(at_mw).interactions().edges, given_or_new(ax)
        )
    log = open_log(_not_a_grid(run, "a run or a log"), "outages", {}).at_point(point)
    if "branch" not in log:
        raise InputError("this plot needs to know which branches failed; give a log with branch")
    return bars.draw_interactions(None, interactions(log).edges, given_or_new(ax))


def plot_grid(
    run: Run | Grid,
    ax: Axes | None = None,
    *,
    cascade: int | None = None,
    point: int | None = None,
) -> Axes:
    """The grid, with one cascade's outages marked by their stage.

    Args:
        run: A run; or a `Grid`, which is drawn as it is.
        ax: The axes to draw on; by default those of a new figure.
        cascade: Its number; by default that of the largest.
        point: Which point of a sweep; by default the one with the most expected shed.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_grid(run).figure.savefig("map.png")
    """
    ax = given_or_new(ax)
    digest = None if isinstance(run, Grid) else Digest.at(_run_only(run, "its grid"), point)
    grid = run if isinstance(run, Grid) else reader_of(run).grid
    xy = bus_positions(grid)
    lines = np.stack([xy[grid.from_bus], xy[grid.to_bus]], axis=1)
    ax.add_collection(LineCollection(list(lines[grid.in_service]), colors=GREY, linewidths=0.7))
    ax.scatter(xy[:, 0], xy[:, 1], s=min(6, 1500 / grid.n_buses), color="#444", zorder=2)
    ax.set_aspect("equal")
    ax.set_axis_off()
    if digest is None:
        return ax
    for number in digest.worst_cascades(1) if cascade is None else [cascade]:
        stages = digest.story(number)
        if not stages:
            raise InputError(f"the run has no cascade {number}; choose one from its table")
        for stage in stages:
            for ends in (lines[trip.branch - 1] for trip in stage.trips):
                ax.plot(*ends.T, color=RED, linewidth=2.5)
                ax.annotate(str(stage.number), ends.mean(axis=0), fontsize=8, color=RED)
        ax.set_title(f"cascade {number}: {sum(s.shed_mw for s in stages):,.0f} MW shed")
    return ax
