"""A plot as part of a page."""

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine


def image_of(draw: Callable[[Axes], Any]) -> str | None:
    """The address of an SVG image, in which nothing can run; None if nothing was drawn."""
    with matplotlib.rc_context({"font.size": 11, "svg.hashsalt": "gridcascade"}):
        figure = Figure(figsize=(5, 3.8))
        ax = figure.subplots()
        draw(ax)
        if not ax.has_data():
            return None
        TightLayoutEngine(pad=0.4).execute(figure)  # As the figure's own, it would draw twice.
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
