"""Plots, and the HTML page that gathers them."""

from gridcascade.report.page import write_report
from gridcascade.report.plots import (
    plot_branches,
    plot_exceedance,
    plot_grid,
    plot_interactions,
    plot_propagation,
    plot_risk,
)

__all__ = [
    "plot_branches",
    "plot_exceedance",
    "plot_grid",
    "plot_interactions",
    "plot_propagation",
    "plot_risk",
    "write_report",
]
