"""The report's plots. Each draws on `ax`, or on a new figure, and returns the axes.

Where a plot shows one point of a sweep, it is by default the one with the most expected shed.
"""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from gridcascade.errors import InputError
from gridcascade.report import digest
from gridcascade.report.layout import bus_positions
from gridcascade.runs.run import Run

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


def _curves(run: Run) -> list[tuple[int, dict[str, Any]]]:
    points = digest.shown_points(run)
    return [
        (point, {"color": colour, "label": run._label(point) if run.swept else None})
        for point, colour in zip(points, _colours(len(points)), strict=False)
    ]


def _band(ax: Axes, x: Any, estimates: list[Any], style: dict[str, Any], **line: Any) -> None:
    low, value, high = ([getattr(e, name) for e in estimates] for name in ("low", "value", "high"))
    ax.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
    ax.plot(x, value, **style, **line)


def plot_exceedance(run: Run, ax: Axes | None = None) -> Axes:
    """P(shed ≥ x) on log-log axes, with 95% bands."""
    ax = _axes(ax)
    for point, style in _curves(run):
        shed = digest.sizes(run, point).query("shed_mw > 0").shed_mw
        if len(shed):
            start = min(max(shed.quantile(0.02), shed.max() / 1000), shed.max() / 10)
            at_mw = np.geomspace(start, shed.max(), 120)
            _band(ax, at_mw, run._risk(point, at_mw.tolist()).exceedance(), style)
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
    """Expected shed against the first swept parameter; a curve for each value of the others."""
    ax = _axes(ax)
    key, *others = run.swept or ["loading"]
    groups: dict[str, list[dict[str, Any]]] = {}
    for about in run._started_points():
        groups.setdefault(", ".join(f"{k} {str(about[k])[:20]}" for k in others), []).append(about)
    for (label, points), colour in zip(groups.items(), _colours(len(groups)), strict=False):
        if all(isinstance(about[key], int | float) for about in points):
            points.sort(key=lambda about: about[key])
            x = [about[key] for about in points]
        else:
            x = [str(about[key])[:20].replace("$", r"\$") for about in points]
        shed = [run.expected_shed(about["point"]) for about in points]
        errors = [
            [e.value - e.low for e in shed],
            [e.high - e.value if e.value else 0 for e in shed],
        ]
        named = label if 1 < len(groups) <= 2 * digest.MOST_CURVES else None
        ax.errorbar(
            x, [e.value for e in shed], errors, fmt="o-", capsize=3, color=colour, label=named
        )
    ax.set_ylim(bottom=0)
    return _finish(ax, key, "expected shed, MW")


def plot_propagation(run: Run, ax: Axes | None = None) -> Axes:
    """λ by stage: outages in the next stage per outage in this one, with 95% bands."""
    ax = _axes(ax)
    for point, style in _curves(run):
        if known := [e for e in digest.propagation(run, point).by_stage if not e.warning]:
            _band(ax, range(len(known)), known, style, marker="o", markersize=4)
    if not ax.lines:
        return _nothing(ax, "Too few outages to estimate propagation.")
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return _finish(ax, "stage", "λ, outages that follow per outage")


def _graph(run: Run, point: int | None, at_mw: float | None) -> tuple[Any, Any]:
    point = digest.riskiest_point(run) if point is None else point
    return digest.interactions_of(
        run, point, digest.large_mw(run, point) if at_mw is None else at_mw
    )


def plot_branches(
    run: Run,
    ax: Axes | None = None,
    *,
    role: str = "start",
    point: int | None = None,
    at_mw: float | None = None,
) -> Axes:
    """The ten branches that most often `start`, or most `spread`, blackouts of `at_mw` or more."""
    if role not in ("start", "spread"):
        raise InputError(f"role={role!r} is not valid; use start or spread")
    return draw_branches(run, _graph(run, point, at_mw)[0], role, _axes(ax))


def draw_branches(run: Run, nodes: Any, role: str, ax: Axes) -> Axes:
    score = nodes.started if role == "start" else nodes.spread
    if (top := score[score > 0].nlargest(10)[::-1]).empty:
        return _nothing(ax, f"No branch was seen to {role} a blackout.")
    ax.barh(range(len(top)), 1000 * top, color=BLUE if role == "start" else RED)
    names = [f"{branch} ({run.grid.branch_name[branch - 1][:18]})" for branch in top.index]
    ax.set_yticks(range(len(top)), names, parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    what = "blackouts started" if role == "start" else "later outages"
    return _finish(ax, f"{what} per 1,000 cascades", "branch (name)")


def plot_interactions(
    run: Run, ax: Axes | None = None, *, point: int | None = None, at_mw: float | None = None
) -> Axes:
    """The 25 strongest links from one outage to the next, in blackouts of `at_mw` or more."""
    return draw_interactions(_graph(run, point, at_mw)[1], _axes(ax))


def draw_interactions(edges: Any, ax: Axes) -> Axes:
    links = edges["count"].nlargest(25)
    if links.empty:
        return _nothing(ax, "No outage led to another.")
    graph = nx.DiGraph(list(links.index))
    order = list(nx.dfs_preorder_nodes(graph.to_undirected()))
    place = nx.circular_layout(order)
    widths = [0.6 + 3 * links[edge] / links.max() for edge in graph.edges]
    nx.draw_networkx(
        graph, place, ax=ax, width=widths, edge_color=RED, node_color="#dfe9f5", node_size=420,
        font_size=8, connectionstyle="arc3,rad=0.25",
    )  # fmt: skip
    ax.set_axis_off()
    return ax


def plot_grid(
    run: Run,
    ax: Axes | None = None,
    *,
    cascade: int | None = None,
    point: int | None = None,
) -> Axes:
    """The grid, with a cascade's outages marked by their stage; by default the largest one's."""
    ax = _axes(ax)
    grid = run.grid
    point = digest.riskiest_point(run) if point is None else point
    xy = bus_positions(grid)
    lines = np.stack([xy[grid.from_bus], xy[grid.to_bus]], axis=1)
    ax.add_collection(LineCollection(list(lines[grid.in_service]), colors=GREY, linewidths=0.7))
    ax.scatter(xy[:, 0], xy[:, 1], s=min(6, 1500 / grid.n_buses), color="#444", zorder=2)
    for number in digest.worst_cascades(run, point, 1) if cascade is None else [cascade]:
        if not (stages := digest.story(run, point, number)):
            raise InputError(f"the run has no cascade {number}; choose one from its table")
        for stage in stages:
            for ends in (lines[trip["branch"] - 1] for trip in stage["trips"]):
                ax.plot(*ends.T, color=RED, linewidth=2.5)
                ax.annotate(str(stage["stage"]), ends.mean(axis=0), fontsize=8, color=RED)
        ax.set_title(f"cascade {number}: {sum(s['shed_mw'] for s in stages):,.0f} MW shed")
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax
