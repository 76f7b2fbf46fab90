"""Commands that weigh what to do about the risk."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, progress_bar, table
from gridcascade.errors import InputError, note
from gridcascade.support.progress import Progress

if TYPE_CHECKING:
    from gridcascade.models.scenario import Scenario
    from gridcascade.network.grid import Grid
    from gridcascade.report.section import Section
    from gridcascade.runs.reader import Reader

Projects = Annotated[Path | None, Option(metavar="FILE", help="A table of projects.")]
ValueOfLostLoad = Annotated[float | None, Option(metavar="MONEY", help="Per MWh.")]
_UNPROPOSED = ["mw", "x_pu", "rating_mw", "per_year", "repair_h"]
_AS_NUMBERS = {"factor": float, "cost": float}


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
    default_cost: Annotated[float | None, Option(help="Of what has no cost.")] = None,
    upgraded_p: Annotated[float, Option(help="An upgraded relay's p.")] = 0.0,
    cascades: Annotated[int | None, Option(help="For each of the fresh simulations.")] = None,
    projects: Projects = None,
    propose: Annotated[
        bool, Option("--propose", help="Add candidates from where the risk is.")
    ] = False,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write those as a table of projects.")
    ] = None,
    value_of_lost_load: ValueOfLostLoad = None,
    restore_h: o.RestoreHours = o.RESTORE_H,
    point: o.Point = None,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Which projects, lines or relays to buy, for a budget."""
    from gridcascade.analyses.expansion.portfolio import Portfolio
    from gridcascade.analyses.mitigate import mitigate
    from gridcascade.analyses.mitigation.relays import Mitigation
    from gridcascade.models.assumed import ours
    from gridcascade.report import sections
    from gridcascade.report.projects import of_portfolio
    from gridcascade.runs.export import write_table
    from gridcascade.runs.run import open_run, reader_of

    o.load_plugins(plugins)
    sections.check_target(page)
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
        )
    doubts([plan.risk, plan.gain])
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
        Argument(metavar="[SCENARIO.toml|DIR]", help="A scenario or a run. Flags override it."),
    ] = None,
    large: Annotated[
        float | None,
        Option(metavar="MW", help="Default: 5% of demand, or an assessment's largest size."),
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
    value_of_lost_load: ValueOfLostLoad = None,
    seconds: Annotated[float, Option(help="How long a year's gains may be refined.")] = 90.0,
    restore_h: o.RestoreHours = o.RESTORE_H,
    page: o.Page = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Measures or projects side by side, on shared random numbers."""
    from gridcascade.report import sections

    sections.check_target(page)
    stored = o.stored_run(file)
    if bool(measures) == bool(projects):
        raise InputError("give either --measure, as in --measure reserve=0.2, or --projects FILE")
    if projects and not stored:
        raise InputError("projects are compared with a year; give the folder that `assess` wrote")
    if value_of_lost_load is not None and not projects:
        raise InputError("--value-of-lost-load is for --projects; leave it out")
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
        text: o.assignments("--measure", re.split(r"[\s;,]+(?=\w+=)", text))
        for text in measures or ()
    }
    work = _Comparing(grid, scenario, restore_h, seconds, workers)
    in_rounds = stored and (projects or stored.design)
    if in_rounds and cascades:
        note("a year is compared until its gains are precise, so --cascades is not used")
    with progress_bar("rounds" if in_rounds else "cascades") as progress:
        if stored and projects:
            data, section = work.projects(stored, projects, value_of_lost_load, progress)
        else:
            data, section = work.measures(stored, changes, large, page, progress)
    emit(as_json, data, _lines(section, page and sections.write(section, page)))


class _Comparing(NamedTuple):
    grid: "Grid"
    scenario: "Scenario"
    restore_h: float
    seconds: float
    workers: int | None

    def projects(
        self, run: "Reader", file: Path, value_of_lost_load: float | None, progress: Progress
    ) -> tuple[dict[str, Any], "Section"]:
        from gridcascade.analyses.expansion.options import options_of, sites_of
        from gridcascade.analyses.expansion.paired_years import Subject
        from gridcascade.analyses.expansion.worth import Prices, worth_of_projects
        from gridcascade.models.assumed import ours
        from gridcascade.models.keys.tables import PROJECTS
        from gridcascade.models.on_grid import on_grid
        from gridcascade.report.projects import of_projects

        changes = PROJECTS("--projects", file)
        subject = Subject.of(run, run.point(0), o.single(self.scenario)).with_ratings_kept()
        prices = Prices.checked(value_of_lost_load, self.restore_h)
        found = worth_of_projects(
            subject, changes, prices, self.seconds, self.scenario.seed, self.workers, progress
        )
        sites = {option.name: sites_of(subject.grid, option) for option in options_of(changes)}
        section = of_projects(self.grid, found, sites, ours(on_grid(self.grid, subject.model)))
        return found.attrs | {"projects": found.reset_index()}, section

    def measures(
        self,
        run: "Reader | None",
        changes: dict[str, dict[str, str]],
        large_mw: float | None,
        page: Path | None,
        progress: Progress,
    ) -> tuple[dict[str, Any], "Section"]:
        from gridcascade.analyses.expansion.paired_years import Subject
        from gridcascade.analyses.expansion.worth import worth_of_measures
        from gridcascade.analyses.mitigation import comparison
        from gridcascade.models.keys.parameters import POSITIVE
        from gridcascade.report import sections
        from gridcascade.runs.storage.record import ScenarioRecord

        grid, scenario, restore_h, seconds, workers = self
        model = o.single(scenario)
        if run and run.record.assessment:
            large_mw = POSITIVE("large_mw", large_mw or run.record.assessment.at_mw[-1])
            subject = Subject.of(run, run.point(0), model)
            rows = worth_of_measures(
                subject, changes, large_mw, restore_h, seconds, scenario.seed, workers, progress
            )
            by_name = dict(zip([comparison.BASE, *changes], rows, strict=True))
            found = comparison.as_comparison(by_name, large_mw, restore_h)
        else:
            found = comparison.compare(
                grid,
                model,
                changes,
                cascades=scenario.cascades,
                seed=scenario.seed,
                large_mw=large_mw,
                restore_h=restore_h,
                importance=scenario.importance,
                workers=workers,
                progress=progress,
            )
        base, *rest = found.reset_index().to_dict("records")
        doubts(found.to_numpy().ravel())
        name = ScenarioRecord.of(scenario, grid.name).model
        if (target := o.stored_run(page)) and (other := target.record.scenario.model) != name:
            note(
                f"this is under {name}, but {page} under {other}; for that run, use "
                f"`compare {page}`"
            )
        section = sections.of_comparison(grid, found, name, yearly=bool(run and run.design))
        return found.attrs | {"base": base, "differences": rest}, section
