"""The report: one HTML file that needs no network."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gridcascade.engine.diagnostics import note_base
from gridcascade.errors import InputError, Note, kept_notes
from gridcascade.formats.text import user_path
from gridcascade.network.labels import bus_label
from gridcascade.report import findings, repeat
from gridcascade.report.ac import stored_ac_sections
from gridcascade.report.assumptions import assumptions
from gridcascade.report.digest import Digest
from gridcascade.report.figures import bars, plots
from gridcascade.report.figures.image import image_of
from gridcascade.report.figures.layout import has_coordinates
from gridcascade.report.figures.map_data import map_data
from gridcascade.report.section import stored_sections
from gridcascade.report.templating import render
from gridcascade.report.validation import validation_of
from gridcascade.report.year import Ranking, ranking, year_of
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.files import write_whole
from gridcascade.runs.summary import summaries
from gridcascade.stats.metrics import RESTORE_H
from gridcascade.support.progress import metered
from gridcascade.support.threads import one_thread

MOST_ROWS = 60


def write_report(
    run: Run, path: str | os.PathLike[str] | None = None, *, restore_h: float = RESTORE_H
) -> Path:
    """Write a run's findings, plots and map as one HTML page that needs no network.

    Args:
        run: The run.
        path: The file to write; by default report.html in the run's folder.
        restore_h: For a run with rates, how long lost load stays out.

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
    with metered(""), one_thread():
        write_whole(path, _page(reader, restore_h))
    return path


def _page(reader: Reader, restore_h: float) -> bytes:
    rows = summaries(reader, restore_h)
    if not rows:
        raise InputError("the run has no cascades yet; finish it with --resume")
    focus = max(rows, key=lambda s: s.expected_shed_mw.value * (s.point.events_per_year or 1.0))
    sheds = focus.expected_shed_mw.value > 0
    digest = Digest(reader, focus.point)
    large = digest.large()
    nodes, edges = large.interactions()
    run = Run(reader)
    grid = reader.grid
    per_cascade = not reader.record.assessment
    spreads = any(row.lambda_lines for row in rows)

    def image(wanted: bool, plot: Callable[..., Any], *arguments: Any) -> str | None:
        return image_of(lambda ax: plot(*arguments, ax)) if wanted else None

    sections = [*stored_ac_sections(reader), *stored_sections(reader.folder)]
    sites = {name: pairs for section in sections for name, pairs in section.sites.items()}
    ac_sites = [site for section in sections for site in section.ac_sites.items()]
    return render(
        "report.html",
        run=reader,
        scenario=reader.record.scenario,
        notes=_notes(run, digest),
        assumptions=list(assumptions(reader, focus.point, restore_h)),
        findings=list(findings.findings(digest, rows, large)),
        year=focus.per_year and year_of(digest, focus.per_year),
        rows=rows[:MOST_ROWS],
        hidden_rows=max(len(rows) - MOST_ROWS, 0),
        focus=focus.point.label if len(rows) > 1 else "",
        large_mw=digest.large_mw,
        exceedance=image(sheds, plots.plot_exceedance, run),
        risk=image(sheds and len(rows) > 1, plots.plot_risk, run),
        propagation=image(per_cascade and spreads, plots.plot_propagation, run),
        validation=validation_of(digest),
        starters=image(sheds and not focus.per_year, bars.draw_starts, large, large.starts()),
        first_trips=image(sheds, bars.draw_first_trips, large),
        spreaders=image(sheds, bars.draw_spread, large, nodes),
        interactions=image(sheds, bars.draw_interactions, grid, large.trusted(edges)),
        places=_places(digest),
        per_cascade=per_cascade,
        has_drops=bool(len(reader.drops())),
        map=map_data(digest, large) | {"projects": list(sites.items()), "ac": ac_sites},
        is_geographic=has_coordinates(grid),
        sections=sections,
        command=repeat.command(reader),
        settings=repeat.settings(reader.record.scenario),
    )


def _places(digest: Digest) -> Ranking:
    if digest.by_bus is None:
        return Ranking([], 0.0)
    return ranking(digest.by_bus.reset_index(), partial(bus_label, digest.run.grid))


def _notes(run: Run, digest: Digest) -> list[str]:
    """A run of format 1 kept only its grid's, so those on its base are worked out again."""
    with warnings.catch_warnings(action="ignore", category=Note), kept_notes() as again:
        if digest.run.record.format_version == 1 and digest.sampler:
            note_base(digest.sampler.simulator, digest.point.loading)
    return [*run.notes, *again]
