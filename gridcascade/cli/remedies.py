"""Commands that weigh what to do about the risk."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, progress_bar, table
from gridcascade.errors import note

if TYPE_CHECKING:
    from gridcascade.report.section import Section


def mitigate(
    folder: o.Folder,
    budget: Annotated[float, Option(help="In the unit of --costs; else how many upgrades.")] = 10,
    uprate: Annotated[
        float | None, Option(metavar="FACTOR", help="Choose lines, whose ratings rise so much.")
    ] = None,
    at: Annotated[
        float | None, Option(metavar="MW", help="Lower P(shed ≥ MW), not expected shed.")
    ] = None,
    costs: Annotated[
        Path | None, Option(metavar="FILE", help="branch and cost; or line_cost and relay_cost.")
    ] = None,
    default_cost: Annotated[float | None, Option(help="Of what --costs does not list.")] = None,
    upgraded_p: Annotated[float, Option(help="An upgraded relay's p.")] = 0.0,
    cascades: Annotated[int | None, Option(help="For each of the fresh simulations.")] = None,
    point: o.Point = None,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Which lines or relays to upgrade, for a budget."""
    from gridcascade.analyses.mitigation import relays
    from gridcascade.report import sections
    from gridcascade.runs.run import open_run

    o.load_plugins(plugins)
    sections.check_target(page)
    run = open_run(folder)
    with progress_bar("steps") as progress:
        plan = relays.mitigate(
            run,
            budget,
            uprate=uprate,
            at_mw=at,
            costs=costs,
            default_cost=default_cost,
            upgraded_p=upgraded_p,
            point=point,
            cascades=cascades,
            workers=workers,
            progress=progress,
        )
    doubts([plan.risk, plan.gain])
    data = vars(plan)
    if isinstance(plan, relays.Mitigation):
        effects = plan.effects.join(run.grid.branches[["name", "from_bus", "to_bus"]])
        data = data | {"effects": effects.reset_index(), "share": plan.share}
        section = sections.of_relays(run.grid, plan, at)
    else:
        section = sections.of_upgrades(run.grid, plan, uprate)
    emit(as_json, data, _lines(section, page and sections.write(section, page)))


def _lines(section: "Section", page: Path | None) -> Iterator[str]:
    yield from section.summary
    if section.rows:
        yield ""
        yield from table(section.headings, section.rows)
    yield ""
    yield from section.advice
    if page:
        yield f"Report: {page}"


def compare(
    measures: Annotated[
        list[str],
        Option(
            "--measure",
            metavar="KEY=VALUE",
            help='Repeatable: reserve=0.2, p=7:0,8:0, uprate=7:1.5, or "loading=0.9 reserve=0.1".',
        ),
    ],
    file: Annotated[
        Path | None,
        Argument(metavar="[SCENARIO.toml|DIR]", help="A scenario or a run. Flags override it."),
    ] = None,
    large: Annotated[
        float | None, Option(metavar="MW", help="A large blackout. Default: 5% of demand.")
    ] = None,
    case: o.Case = None,
    model: Annotated[str | None, Option(help="Default: the run's, or hidden.")] = None,
    cascades: Annotated[str | None, Option(metavar="N", help="Default: 20,000.")] = None,
    seed: o.Seed = None,
    loading: o.OneLoading = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    importance: o.Importance = None,
    restore_h: o.RestoreHours = o.RESTORE_H,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Measures side by side, on shared random numbers."""
    from gridcascade.analyses.mitigation import comparison
    from gridcascade.report import sections
    from gridcascade.runs.storage.record import ScenarioRecord

    sections.check_target(page)
    grid, scenario = o.scenario_from(
        file,
        defaults={"model": "hidden", "cascades": 20_000},
        case=case,
        model=model,
        cascades=cascades,
        seed=seed,
        loading=loading,
        outage=outage,
        settings=settings,
        importance=importance,
        plugins=plugins,
    )
    changes = {
        text: o.assignments("--measure", re.split(r"[\s;,]+(?=\w+=)", text)) for text in measures
    }
    with progress_bar("cascades") as progress:
        found = comparison.compare(
            grid,
            o.single(scenario),
            changes,
            cascades=scenario.cascades,
            seed=scenario.seed,
            large_mw=large,
            restore_h=restore_h,
            importance=scenario.importance,
            workers=workers,
            progress=progress,
        )
    base, *rest = found.reset_index().to_dict("records")
    doubts(found.to_numpy().ravel())

    name = ScenarioRecord.of(scenario, grid.name).model
    if (target := o.stored_run(page)) and (other := target.record.scenario.model) != name:
        note(f"this is under {name}, but {page} under {other}; for that run, use `compare {page}`")
    section = sections.of_comparison(grid, found, name)
    lines = _lines(section, page and sections.write(section, page))
    emit(as_json, found.attrs | {"base": base, "differences": rest}, lines)
