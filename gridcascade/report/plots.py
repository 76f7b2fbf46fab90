"""The report's plots."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gridcascade.errors import InputError
from gridcascade.network.grid import Grid
from gridcascade.report.digest import MOST_CURVES, Digest, shown_points
from gridcascade.report.layout import bus_positions
from gridcascade.runs.reader import Reader
from gridcascade.runs.record import Point
from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.intervals import Estimate

BLUE = "#2563a8"
RED = "#c8371e"
GREY = "#9aa3ad"


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(edgecolor="none", framealpha=0.9, fontsize="small").get_texts():
            text.set_parse_math(False)
    return ax


def _nothing(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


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


def plot_exceedance(run: Run, ax: Axes | None = None) -> Axes:
    """The probability of shedding x MW or more, on log-log axes, with 95% bands.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_exceedance(run).get_xlabel()
        'shed, MW'
    """
    ax = _axes(ax)
    reader = reader_of(run)
    for point, style in _curves(reader):
        shed = Digest(reader, point).sizes.query("shed_mw > 0").shed_mw
        if len(shed):
            start = min(max(shed.quantile(0.02), shed.max() / 1000), shed.max() / 10)
            at_mw = np.geomspace(start, shed.max(), 120)
            _band(ax, at_mw, reader.risk(point, at_mw.tolist()).exceedance(), style)
    if not ax.lines:
        return _nothing(ax, "No cascade shed any load.")
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 20), high)
    return _finish(ax, "shed, MW", "probability of this much or more")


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
    ax = _axes(ax)
    reader = reader_of(run)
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
    return _finish(ax, key, "expected shed, MW")


def plot_propagation(run: Run, ax: Axes | None = None) -> Axes:
    """λ by stage: outages in the next stage per outage in this one, with 95% bands.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_propagation(run).get_xlabel()
        'stage'
    """
    ax = _axes(ax)
    reader = reader_of(run)
    for point, style in _curves(reader):
        by_stage = reader.line_propagation(point).result().by_stage
        if known := [e for e in by_stage if not e.warning]:
            _band(ax, range(len(known)), known, style, marker="o", markersize=4)
    if not ax.lines:
        return _nothing(ax, "Too few outages to estimate propagation.")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return _finish(ax, "stage", "λ, outages that follow per outage")


def plot_branches(
    run: Run,
    ax: Axes | None = None,
    *,
    role: str = "start",
    point: int | None = None,
    at_mw: float | None = None,
) -> Axes:
    """The ten branches that most often start large blackouts, or that spread them most.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.
        role: `start` or `spread`.
        point: Which point of a sweep; by default the one with the most expected shed.
        at_mw: The least shed of the blackouts that count; by default the report's large ones.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_branches(run).get_ylabel()
        'branch (name)'
    """
    if role not in ("start", "spread"):
        raise InputError(f"role={role!r} is not valid; use start or spread")
    digest = Digest.at(reader_of(run), point)
    return draw_branches(digest.run.grid, digest.interactions(at_mw).nodes, role, _axes(ax))


def draw_branches(grid: Grid, nodes: pd.DataFrame, role: str, ax: Axes) -> Axes:
    score = nodes.started if role == "start" else nodes.spread
    if (top := score[score > 0].nlargest(10)[::-1]).empty:
        return _nothing(ax, f"No branch was seen to {role} a blackout.")
    ax.barh(range(len(top)), 1000 * top, color=BLUE if role == "start" else RED)
    names = [f"{branch} ({grid.branch_name[branch - 1][:18]})" for branch in top.index]
    ax.set_yticks(range(len(top)), names, parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    what = "blackouts started" if role == "start" else "later outages"
    return _finish(ax, f"{what} per 1,000 cascades", "branch (name)")


def plot_interactions(
    run: Run, ax: Axes | None = None, *, point: int | None = None, at_mw: float | None = None
) -> Axes:
    """The 25 strongest links from one outage to the next, in large blackouts.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.
        point: Which point of a sweep; by default the one with the most expected shed.
        at_mw: The least shed of the blackouts that count; by default the report's large ones.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_interactions(run).figure.savefig("links.png")
    """
    digest = Digest.at(reader_of(run), point)
    return draw_interactions(digest.interactions(at_mw).edges, _axes(ax))


def draw_interactions(edges: pd.DataFrame, ax: Axes) -> Axes:
    links = edges["count"].nlargest(25)
    if links.empty:
        return _nothing(ax, "No outage led to another.")
    graph = nx.DiGraph(list(links.index))
    order = list(nx.dfs_preorder_nodes(graph.to_undirected()))
    place = nx.circular_layout(order)
    widths = [0.6 + 3 * links[edge] / links.max() for edge in graph.edges]
    nx.draw_networkx(
        graph,
        place,
        ax=ax,
        width=widths,
        edge_color=RED,
        node_color="#dfe9f5",
        node_size=420,
        font_size=8,
        connectionstyle="arc3,rad=0.25",
    )
    ax.set_axis_off()
    return ax


def plot_grid(
    run: Run,
    ax: Axes | None = None,
    *,
    cascade: int | None = None,
    point: int | None = None,
) -> Axes:
    """The grid, with one cascade's outages marked by their stage.

    Args:
        run: The run.
        ax: The axes to draw on; by default those of a new figure.
        cascade: Its number; by default that of the largest.
        point: Which point of a sweep; by default the one with the most expected shed.

    Returns:
        The axes.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(p1=0.5), cascades=50, workers=1)
        >>> gc.report.plot_grid(run).figure.savefig("map.png")
    """
    ax = _axes(ax)
    digest = Digest.at(reader_of(run), point)
    grid = digest.run.grid
    xy = bus_positions(grid)
    lines = np.stack([xy[grid.from_bus], xy[grid.to_bus]], axis=1)
    ax.add_collection(LineCollection(list(lines[grid.in_service]), colors=GREY, linewidths=0.7))
    ax.scatter(xy[:, 0], xy[:, 1], s=min(6, 1500 / grid.n_buses), color="#444", zorder=2)
    for number in digest.worst_cascades(1) if cascade is None else [cascade]:
        stages = digest.story(number)
        if not stages:
            raise InputError(f"the run has no cascade {number}; choose one from its table")
        for stage in stages:
            for ends in (lines[trip.branch - 1] for trip in stage.trips):
                ax.plot(*ends.T, color=RED, linewidth=2.5)
                ax.annotate(str(stage.number), ends.mean(axis=0), fontsize=8, color=RED)
        ax.set_title(f"cascade {number}: {sum(s.shed_mw for s in stages):,.0f} MW shed")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax
