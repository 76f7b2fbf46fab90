"""Commands that weigh what to do about the risk."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, progress_bar, table
from gridcascade.errors import InputError, note

if TYPE_CHECKING:
    from gridcascade.models.scenario import Scenario
    from gridcascade.network.grid import Grid
    from gridcascade.report.section import Section

Projects = Annotated[Path | None, Option(metavar="FILE", help="A table of projects.")]
DiscountRate = Annotated[
    float | None, Option(help="A share a year, such as 0.07, for the benefit-cost ratio.")
]
LifeYears = Annotated[float | None, Option(help="For how long a project gives its gain.")]
_NOT_FOR_PROJECTS = ("cascades", "importance", "large")
_UNPROPOSED = ["mw", "x_pu", "rating_mw", "per_year", "repair_h"]
_AS_NUMBERS = {"factor": float, "cost": float}


def mitigate(
    context: Context,
    folder: o.Folder,
    budget: Annotated[
        float,
        Option(help="The budget, in the unit of the costs; without costs, a number of upgrades."),
    ] = 10,
    uprate: Annotated[
        float | None, Option(metavar="FACTOR", help="Choose lines to uprate by this factor.")
    ] = None,
    at: Annotated[
        float | None, Option(metavar="MW", help="Lower P(shed ≥ MW), not expected shed.")
    ] = None,
    costs: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of branch and cost, or of line_cost and relay_cost."),
    ] = None,
    default_cost: Annotated[
        float | None, Option(help="The cost of a candidate that has none listed.")
    ] = None,
    upgraded_p: Annotated[float, Option(help="An upgraded relay's p.")] = 0.0,
    cascades: Annotated[
        int | None, Option(help="Cascades in each simulation that checks the choice.")
    ] = None,
    projects: Projects = None,
    propose: Annotated[
        bool, Option("--propose", help="Add candidates from where the risk is.")
    ] = False,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the proposals as a table of projects.")
    ] = None,
    value_of_lost_load: o.ValueOfLostLoad = None,
    discount_rate: DiscountRate = None,
    life_years: LifeYears = None,
    restore_h: o.RestoreHours = o.RESTORE_H,
    point: o.Point = None,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Choose the projects, lines or relays that lower the risk most for a budget."""
    from gridcascade.analyses.expansion.portfolio import Portfolio
    from gridcascade.analyses.mitigate import mitigate
    from gridcascade.analyses.mitigation.relays import Mitigation
    from gridcascade.models.assumed import ours
    from gridcascade.report import sections
    from gridcascade.report.projects import of_portfolio
    from gridcascade.runs.export import write_table
    from gridcascade.runs.run import open_run, reader_of

    o.load_plugins(plugins)
    page = o.page_for(page, folder)
    if save and not propose:
        raise InputError("--save writes the candidates of --propose; give that too")
    save = save and o.new_file("--save", save)
    run = open_run(folder)
    with progress_bar("steps") as progress:
        plan = mitigate(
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
            projects=projects,
            propose=propose,
            value_of_lost_load=value_of_lost_load,
            restore_h=restore_h,
            discount_rate=discount_rate,
            life_years=life_years,
        )
    doubts([plan.risk, plan.gain])
    if not isinstance(plan, Portfolio):
        o.note_unused(context, "only the purchases for a year are valued in energy", "restore_h")
    elif reader_of(run).shortage:
        o.note_unused(context, o.RESTORED, "restore_h")
    if costs is None and (uprate or projects or propose):
        o.note_unused(
            context, "no relays are for sale here unless --costs lists them", "upgraded_p"
        )
    data = vars(plan)
    if isinstance(plan, Mitigation):
        effects = plan.effects.join(run.grid.branches[["name", "from_bus", "to_bus"]])
        data = data | {"effects": effects.reset_index(), "share": plan.share}
        section = sections.of_relays(run.grid, plan, at)
    elif isinstance(plan, Portfolio):
        reader = reader_of(run)
        section = of_portfolio(run.grid, plan, ours(reader.settled(reader.point(point))))
        data = {name: value for name, value in data.items() if name != "sites"}
        if save:
            write_table(plan.proposals.drop(columns=_UNPROPOSED).astype(_AS_NUMBERS), save)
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
    context: Context,
    measures: Annotated[
        list[str] | None,
        Option(
            "--measure",
            metavar="KEY=VALUE",
            help='Repeatable: reserve=0.2, p=7:0,8:0, uprate=7:1.5, or "loading=0.9 reserve=0.1".',
        ),
    ] = None,
    file: Annotated[
        Path | None,
        Argument(
            metavar="[CASE|SCENARIO.toml|DIR]",
            help="A grid, a scenario or a run. Flags override it.",
        ),
    ] = None,
    large: Annotated[
        float | None,
        Option(
            metavar="MW",
            help="The size of a large blackout. Default: 5% of demand, or an assessment's largest.",
        ),
    ] = None,
    case: o.Case = None,
    model: Annotated[str | None, Option(help="Default: the run's, or hidden.")] = None,
    cascades: Annotated[str | None, Option(metavar="N", help="Default: 20,000.")] = None,
    seed: o.Seed = None,
    loading: o.OneLoading = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    importance: o.Importance = None,
    projects: Projects = None,
    value_of_lost_load: o.ValueOfLostLoad = None,
    discount_rate: DiscountRate = None,
    life_years: LifeYears = None,
    precision: o.Precision = 0.04,
    seconds: o.Seconds = 90.0,
    restore_h: o.RestoreHours = o.RESTORE_H,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Compare measures or projects side by side, on common random numbers."""
    from gridcascade.analyses import comparison
    from gridcascade.analyses.expansion.worth import compare_projects
    from gridcascade.models.keys.parameters import whole
    from gridcascade.report import sections
    from gridcascade.runs.run import Run

    stored = o.stored_run(file)
    page = o.page_for(page, stored.folder if stored else None)
    if bool(measures) == bool(projects):
        raise InputError("give either --measure, as in --measure reserve=0.2, or --projects FILE")
    if projects and not stored:
        raise InputError("projects are compared with a year; give the folder that `assess` wrote")
    money = o.given(
        {
            "value_of_lost_load": value_of_lost_load,
            "discount_rate": discount_rate,
            "life_years": life_years,
        }
    )
    if money and not projects:
        raise InputError(f"--{min(money).replace('_', '-')} is for --projects; leave it out")
    flags: dict[str, Any] = {"case": case, "model": model, "importance": importance, "seed": seed}
    grid, scenario = o.scenario_from(
        file,
        defaults={"model": "hidden", "cascades": 20_000},
        cascades=cascades,
        loading=loading,
        outage=outage,
        settings=settings,
        plugins=plugins,
        **flags,
    )
    o.single(scenario)
    in_rounds = bool(stored and (projects or stored.design))
    if not in_rounds:
        o.note_unused(
            context, "only a year is compared until it is precise", "precision", "seconds"
        )
    changes = {
        text: o.assignments("--measure", re.split(r"[\s;,]+(?=\w+=)", text))
        for text in measures or ()
    }
    with progress_bar("rounds" if in_rounds else "cascades") as progress:
        work: dict[str, Any] = {"restore_h": restore_h, "workers": workers, "progress": progress}
        work["seed"] = scenario.seed
        if stored:
            if stored.shortage:
                o.note_unused(context, o.RESTORED, "restore_h")
            keys = o.keys_given(settings, loading) | o.given({"outage": outage or None})
            work |= {"settings": keys, "precision": precision, "seconds": seconds, "point": 0}
        if stored and projects:
            o.note_unused(context, "projects are compared by the year", *_NOT_FOR_PROJECTS)
            found = compare_projects(Run(stored), projects, **money, **work)
        elif stored:
            count = cascades and whole(1)("cascades", cascades)
            work |= {"large_mw": large, "cascades": count, "importance": importance}
            found = comparison.compare_measures(Run(stored), changes, **work)
        else:
            work |= {"cascades": scenario.cascades, "importance": scenario.importance}
            found = comparison.compare(grid, o.single(scenario), changes, large_mw=large, **work)
    if projects:
        data = found.attrs | {"projects": found.reset_index()}
        section = _projects_section(grid, scenario, projects, found)
    else:
        if "restore_h" not in found.attrs:
            o.note_unused(context, "without outage rates there is no yearly energy", "restore_h")
        base, *rest = found.reset_index().to_dict("records")
        data = found.attrs | {"base": base, "differences": rest}
        section = _measures_section(grid, scenario, found, page, yearly=in_rounds)
    emit(as_json, data, _lines(section, page and sections.write(section, page)))


def _projects_section(grid: "Grid", scenario: "Scenario", file: Path, found: Any) -> "Section":
    from gridcascade.analyses.expansion.options import options_of
    from gridcascade.analyses.paired.variants import sites_of
    from gridcascade.models.assumed import ours
    from gridcascade.models.keys.tables import PROJECTS
    from gridcascade.models.on_grid import on_grid
    from gridcascade.report.projects import of_projects

    sites = {each.name: sites_of(grid, each) for each in options_of(PROJECTS("--projects", file))}
    return of_projects(grid, found, sites, ours(on_grid(grid, o.single(scenario))))


def _measures_section(
    grid: "Grid", scenario: "Scenario", found: Any, page: Path | None, *, yearly: bool
) -> "Section":
    from gridcascade.report import sections
    from gridcascade.runs.storage.record import ScenarioRecord

    doubts(found.to_numpy().ravel())
    name = ScenarioRecord.of(scenario, grid.name).model
    if (target := o.stored_run(page)) and (other := target.record.scenario.model) != name:
        note(f"this is under {name}, but {page} under {other}; for that run, use `compare {page}`")
    return sections.of_comparison(grid, found, name, yearly=yearly)
