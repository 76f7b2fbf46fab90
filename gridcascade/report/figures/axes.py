"""What all plots share."""

from matplotlib.axes import Axes

BLUE = "#2563a8"
RED = "#c8371e"
GREY = "#9aa3ad"


def given_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(edgecolor="none", framealpha=0.9, fontsize="small").get_texts():
            text.set_parse_math(False)
    return ax


def nothing(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, ha="center", wrap=True, transform=ax.transAxes)
    ax.set_axis_off()
    return ax
