"""The report: one HTML file that needs no network."""

import base64
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from gridcascade.errors import InputError
from gridcascade.formats.text import user_path
from gridcascade.report import findings, plots, repeat
from gridcascade.report.digest import Digest, LoggedStage
from gridcascade.report.layout import bus_positions
from gridcascade.runs.files import write_whole
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.summary import summaries

WORST_CASCADES, MOST_ROWS = 8, 60
_MOST_TRIPS = 20_000


def write_report(run: Run, path: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's findings, plots and map as one HTML page that needs no network.

    Args:
        run: The run.
        path: The file to write; by default report.html in the run's folder.

    Returns:
        That path.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(), cascades=50, workers=1)
        >>> gc.report.write_report(run, "blackouts.html").name
        'blackouts.html'
    """
    reader = reader_of(run)
    if path is None:
        if reader.folder is None:
            raise InputError("this run has no folder; give a path for the report")
        path = reader.folder / "report.html"
    path = user_path(path)
    write_whole(path, _page(reader).encode(errors="replace"))
    return path


def _page(reader: Reader) -> str:
    rows = summaries(reader)
    if not rows:
        raise InputError("the run has no cascades yet; finish it with --resume")
    focus = max(rows, key=lambda summary: summary.expected_shed_mw.value)
    sheds = focus.expected_shed_mw.value > 0
    digest = Digest(reader, focus.point)
    nodes, edges = digest.interactions()
    run = Run(reader)

    def image(wanted: bool, plot: Callable[..., Any], *arguments: Any) -> str | None:
        return _image(lambda ax: plot(*arguments, ax)) if wanted else None

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridcascade.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"amount": findings.amount, "flag": repeat.as_flag}
    return templates.get_template("report.html").render(
        run=reader,
        scenario=reader.record.scenario,
        findings=list(findings.findings(digest, rows, nodes)),
        rows=rows[:MOST_ROWS],
        hidden_rows=max(len(rows) - MOST_ROWS, 0),
        focus=focus.point.label,
        large_mw=digest.large_mw,
        exceedance=image(sheds, plots.plot_exceedance, run),
        risk=image(sheds and len(rows) > 1, plots.plot_risk, run),
        propagation=image(any(row.lambda_lines for row in rows), plots.plot_propagation, run),
        starters=image(sheds, plots.draw_branches, reader.grid, nodes, "start"),
        spreaders=image(sheds, plots.draw_branches, reader.grid, nodes, "spread"),
        interactions=image(sheds, plots.draw_interactions, edges),
        map=_map(digest),
        command=repeat.command(reader),
        settings=repeat.settings(reader.record.scenario),
    )


def _image(draw: Callable[[Any], Any]) -> str:
    """A plot as the address of an SVG image, in which nothing can run."""
    with matplotlib.rc_context({"font.size": 11, "svg.hashsalt": "gridcascade"}):
        figure = Figure(figsize=(5, 3.8), layout="constrained")
        draw(figure.subplots())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _map(digest: Digest) -> dict[str, Any]:
    """The data of stepper.js."""
    grid = digest.run.grid
    cascades: list[dict[str, Any]] = []
    trips = 0
    for number in digest.worst_cascades(WORST_CASCADES):
        story = digest.story(number)
        trips += sum(len(stage.trips) for stage in story)
        if cascades and trips > _MOST_TRIPS:
            break
        cascades.append({"number": number, "stages": [_stage(stage) for stage in story]})
    return {
        "xy": (bus_positions(grid) * 2000).round().astype(int).tolist(),
        "busIds": grid.bus_id.tolist(),
        "busNames": {bus: name for bus, name in enumerate(grid.bus_name.tolist()) if name},
        "from": grid.from_bus.tolist(),
        "to": grid.to_bus.tolist(),
        "idle": (~grid.in_service).nonzero()[0].tolist(),
        "cascades": cascades,
    }


def _stage(stage: LoggedStage) -> dict[str, Any]:
    trips = [
        {
            "branch": trip.branch,
            "name": trip.name,
            "cause": trip.cause,
            "flow": round(abs(trip.flow_mw), 1),
            "loaded": round(100 * abs(trip.flow_mw) / trip.rating_mw),
        }
        for trip in stage.trips
    ]
    time = None if stage.time_s is None else round(stage.time_s, 2)
    return {"shed": stage.shed_mw, "islands": stage.islands, "time": time, "trips": trips}
