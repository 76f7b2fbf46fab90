"""The report: one HTML file that needs no network."""

import base64
import io
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from gridcascade.errors import InputError
from gridcascade.formats.text import user_path
from gridcascade.report import digest, findings, plots
from gridcascade.report.layout import bus_positions
from gridcascade.runs.run import Run
from gridcascade.runs.store import write_whole

WORST_CASCADES, MOST_ROWS = 8, 60
_MOST_TRIPS = 20_000


def write_report(run: Run, path: str | os.PathLike[str] | None = None) -> Path:
    """Write the page, by default as report.html in the run's folder, and return its path."""
    if path is None:
        if run.folder is None:
            raise InputError("this run has no folder; give a path for the report")
        path = run.folder / "report.html"
    path = user_path(path)
    if not (summaries := run._summaries()):
        raise InputError("the run has no cascades yet; finish it with --resume")
    focus = max(summaries, key=lambda summary: summary["expected_shed_mw"].value)
    point = focus["point"]
    sheds = focus["expected_shed_mw"].value > 0
    at_mw = digest.large_mw(run, point)
    nodes, edges = digest.interactions_of(run, point, at_mw) if sheds else (None, None)

    def image(wanted: bool, plot: Callable[..., Any], *arguments: Any) -> str | None:
        return _image(lambda ax: plot(*arguments, ax)) if wanted else None

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gridcascade.report"), autoescape=True,
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    templates.filters |= {"amount": findings.amount, "flag": findings.as_flag}
    page = templates.get_template("report.html").render(
        run=run,
        scenario=run.record["scenario"],
        findings=list(findings.findings(run, summaries, focus, at_mw, nodes)),
        rows=[(run._label(s["point"]), s) for s in summaries[:MOST_ROWS]],
        hidden_rows=max(len(summaries) - MOST_ROWS, 0),
        focus=run._label(point),
        large_mw=at_mw,
        exceedance=image(sheds, plots.plot_exceedance, run),
        risk=image(sheds and len(summaries) > 1, plots.plot_risk, run),
        propagation=image(any(s["lambda_lines"] for s in summaries), plots.plot_propagation, run),
        starters=image(sheds, plots.draw_branches, run, nodes, "start"),
        spreaders=image(sheds, plots.draw_branches, run, nodes, "spread"),
        interactions=image(sheds, plots.draw_interactions, edges),
        map=_map(run, point),
        command=findings.command(run),
        settings=findings.settings(run),
    )
    write_whole(path, page.encode(errors="replace"))
    return path


def _image(draw: Callable[[Any], Any]) -> str:
    """A plot as the address of an SVG image, in which nothing can run."""
    with matplotlib.rc_context({"font.size": 11, "svg.hashsalt": "gridcascade"}):
        figure = Figure(figsize=(5, 3.8), layout="constrained")
        draw(figure.subplots())
        figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _map(run: Run, point: int) -> dict[str, Any]:
    grid = run.grid
    cascades = list[dict[str, Any]]()
    trips = 0
    for number in digest.worst_cascades(run, point, WORST_CASCADES):
        stages = [_stage(stage) for stage in digest.story(run, point, number)]
        if (
            trips := trips + sum(len(stage["trips"]) for stage in stages)
        ) > _MOST_TRIPS and cascades:
            break
        cascades.append({"number": number, "stages": stages})
    return {
        "xy": (bus_positions(grid) * 2000).round().astype(int).tolist(),
        "busIds": grid.bus_id.tolist(),
        "busNames": {bus: name for bus, name in enumerate(grid.bus_name.tolist()) if name},
        "from": grid.from_bus.tolist(),
        "to": grid.to_bus.tolist(),
        "idle": (~grid.in_service).nonzero()[0].tolist(),
        "cascades": cascades,
    }


def _stage(stage: dict[str, Any]) -> dict[str, Any]:
    trips = [
        {
            "branch": trip["branch"],
            "name": trip["name"],
            "cause": trip["cause"],
            "flow": round(abs(trip["flow_mw"]), 1),
            "loaded": round(100 * abs(trip["flow_mw"]) / trip["rating_mw"]),
        }
        for trip in stage["trips"]
    ]
    times = [round(t["time_s"], 2) for t in stage["trips"] if not math.isnan(t["time_s"])]
    time = times[0] if times else None
    return {"shed": stage["shed_mw"], "islands": stage["islands"], "time": time, "trips": trips}
