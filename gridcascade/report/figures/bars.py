"""The plots that rank things. None ranks what was seen too seldom."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridcascade.network.grid import Grid
from gridcascade.report.digest import Large
from gridcascade.report.figures.axes import BLUE, GREY, RED, finish, nothing
from gridcascade.stats.intervals import Z

_MOST_BARS = 10
_MOST_LINKS = 12
_MONTHS = list("JFMAMJJASOND")


def _name(grid: Grid | None, branch: object) -> str:
    if grid is None or not isinstance(branch, int):
        return str(branch)[:22]
    return f"{branch} ({grid.branch_name[branch - 1][:18]})"


def _bars(
    large: Large, score: pd.Series, tally: pd.DataFrame, what: str, ax: Axes, colour: str = RED
) -> Axes:
    if score.empty:
        return nothing(ax, "Nothing was seen to do so.")
    top = score[score.index.isin(tally.index[large.can_rank(tally)])].nlargest(_MOST_BARS)[::-1]
    if top.empty:
        return nothing(ax, "What did so was seen too seldom to rank.")
    grid, rate = large.digest.run.grid, large.digest.point.events_per_year
    length = (rate or 1000) * top
    if large.is_weighted:
        error = Z * length / tally.effective[top.index] ** 0.5
        ax.barh(range(len(top)), length, color=colour, xerr=error, ecolor=GREY)
    else:
        bars = ax.barh(range(len(top)), length, color=colour)
        seen = [f" seen {count:,}×" for count in tally["count"][top.index]]
        ax.bar_label(bars, seen, fontsize=8, color="#555")
        ax.set_xlim(0, 1.35 * length.max())
    ax.set_yticks(range(len(top)), [_name(grid, b) for b in top.index.tolist()], parse_math=False)
    ax.set_ylim(len(top) - max(len(top), 5) - 0.6, len(top) - 0.4)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    are_branches = all(isinstance(item, int) for item in top.index.tolist())
    per = "a year" if rate else "per 1,000 cascades"
    return finish(ax, f"{what} {per}", "branch (name)" if are_branches else "outage")


def draw_starts(large: Large, tally: pd.DataFrame, ax: Axes) -> Axes:
    return _bars(large, tally.weight, tally, "blackouts", ax, BLUE)


def draw_first_trips(large: Large, ax: Axes) -> Axes:
    tally = large.first_trips()
    return _bars(large, tally.weight, tally, "blackouts", ax)


def draw_spread(large: Large, nodes: pd.DataFrame, ax: Axes) -> Axes:
    tally = large.tally(large.outages)
    return _bars(large, nodes.spread[nodes.spread > 0], tally, "later outages", ax)


def draw_interactions(grid: Grid | None, edges: pd.DataFrame, ax: Axes) -> Axes:
    """Two columns of names, so that it reads the same on any size of grid."""
    links = edges["count"].nlargest(_MOST_LINKS)
    if links.empty:
        return nothing(ax, "No outage led to another.")
    columns = [list(dict.fromkeys(links.index.get_level_values(side).tolist())) for side in (0, 1)]
    heights = [
        {branch: -(i + 0.5) / len(names) for i, branch in enumerate(names)} for names in columns
    ]
    for (first, then), count in links.items():
        width = 0.7 + 4 * count / links.max()
        ax.plot(
            [0, 1], [heights[0][first], heights[1][then]], color=RED, alpha=0.6, linewidth=width
        )
    for x, side, title, height in zip(
        (-0.04, 1.04), ("right", "left"), ("after this", "this trips"), heights, strict=True
    ):
        ax.text(x, 0.03, title, ha=side, color=GREY)
        for branch, y in height.items():
            ax.text(x, y, _name(grid, branch), ha=side, va="center", fontsize=9, parse_math=False)
    ax.set(xlim=(-1.1, 2.1), ylim=(-1, 0.1))
    ax.set_axis_off()
    return ax


def draw_when(risk: pd.DataFrame, ax: Axes) -> Axes:
    """From `risk_by` month or hour."""
    value, low, high = (risk[name] for name in ("shed_mw_per_year", "low", "high"))
    ax.bar(risk.index, value, color=BLUE, yerr=[value - low, high - value], ecolor=GREY)
    if risk.index.name == "month":
        ax.set_xticks(risk.index, _MONTHS)
    return finish(ax, "month" if risk.index.name == "month" else "hour of day", "MW shed a year")
