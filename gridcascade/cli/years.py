"""The planner's commands: `assess` and `adequacy`."""

from collections.abc import Iterator
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, figure, table
from gridcascade.cli.risk_tables import group_lines, note_doubts, year_lines
from gridcascade.cli.simulation import keeping
from gridcascade.errors import InputError

if TYPE_CHECKING:
    from gridcascade.runs.reader import Reader

_TOP_PLACES = 5


def assess(
    context: Context,
    out: o.Out,
    case: Annotated[
        str | None, Argument(metavar="[CASE]", help="A grid. Without one, DIR is continued.")
    ] = None,
    case_flag: o.CaseFlag = None,
    settings: o.Settings = None,
    at: o.At = None,
    precision: o.Precision = 0.05,
    seconds: o.Seconds = 120.0,
    seed: o.Seed = None,
    report: o.Report = False,
    restore_h: o.RestoreHours = o.RESTORE_H,
    value_of_lost_load: o.ValueOfLostLoad = None,
    assumptions: Annotated[
        bool, Option("--assumptions/--no-assumptions", help="Vary the default assumptions too.")
    ] = True,
    cascades: Annotated[
        int | None,
        Option(help="Simulate this many cascades, in whole rounds, to repeat a study exactly."),
    ] = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    plugins: o.Plugins = None,
    also: Annotated[
        list[str] | None, Option(metavar="MODULE:CLASS", help="A mechanism of your own.")
    ] = None,
    resume: Annotated[bool, Option(hidden=True)] = False,
    as_json: o.Json = False,
) -> None:
    """Assess a year of blackouts: how often each size comes, for how long, where and why."""
    from gridcascade.analyses.assessment import assess
    from gridcascade.models.settings import model_named
    from gridcascade.runs.run import reader_of
    from gridcascade.runs.storage.store import Store

    if not restore_h > 0:
        raise InputError(f"--restore-h {restore_h:g} is not valid; use a number above 0")
    if value_of_lost_load is not None and not value_of_lost_load > 0:
        raise InputError("--value-of-lost-load is not valid; use a number above 0")
    if cascades is not None:
        o.note_unused(context, "--cascades sets the amount of work", "precision", "seconds")
    if scheduler:
        o.note_unused(context, "the scheduler has workers of its own", "workers")
    o.load_plugins(plugins)
    store = Store(out)
    had_page = store.holds_run and store.page.exists()
    keys: dict[str, Any] = o.assignments("--set", settings)
    for flag in keys.keys() & signature(assess).parameters.keys():
        raise InputError(f"{flag} is no key of the model; see `gridcascade assess --help`")
    with keeping(store, "assess"), o.client_at(scheduler) as client:
        run = assess(
            o.grid_given(case, case_flag),
            out=out,
            at_mw=o.numbers("--at", at) or None,
            precision=precision,
            seconds=seconds,
            seed=seed,
            cascades=cascades,
            also=model_named("+".join(["planning", *(also or ())])).also,
            workers=workers,
            client=client,
            assumptions=assumptions,
            **keys,
        )
    page = None
    if report or (had_page and not store.page.exists()):
        from gridcascade.report.page import write_report

        page = write_report(run, restore_h=restore_h)
    reader, about = reader_of(run), run.assessment
    assert about
    figures = run.risk(restore_h=restore_h, value_of_lost_load=value_of_lost_load)
    note_doubts(figures)
    if reader.shortage:
        o.note_unused(context, o.RESTORED, "restore_h")
    data = {"out": str(out), "complete": run.complete, "report": page and str(page)}
    emit(as_json, data | about | {"points": [figures]}, _assessed(reader, about, figures, page))


def _assessed(
    run: "Reader", about: dict[str, Any], figures: dict[str, Any], page: Path | None
) -> Iterator[str]:
    from gridcascade.network.substations import substations_of
    from gridcascade.report import ranges
    from gridcascade.runs.groups import Blackouts

    grid, point = run.grid, run.point(0)
    place = "substation" if substations_of(grid).are_known else "bus"
    yield f"{grid.name}, {grid.n_buses:,} buses."
    rows, caveat = ranges.headline(about)
    if rows:
        yield ""
        yield from table(ranges.HEADINGS, rows)
        yield f"{ranges.RULE} {caveat}".strip()
    yield "\nBrackets below are 95% intervals, which cover the sampling error alone."
    yield from year_lines(figures["per_year"], "", figures["exceedance"])
    blackouts = Blackouts(run, point)
    has_losses = len(blackouts.table) or (run.shortage and run.shortage.total_mwh[0])
    for group in ("course", "kind", place) if has_losses else ():
        groups = blackouts.by(group)
        yield ""
        yield from group_lines(run, point, groups, _TOP_PLACES if group == place else 9, brief=True)
    if about["adequacy"] and not figures["per_year"].eens_mwh:
        weather = ", in fair weather" * bool(run.scenario.model.storms)
        yield ""
        yield f"Beside that, load that cannot be served while elements are out for repair{weather}:"
        yield f"  hours a year  {figure(about['adequacy']['lolh'])}"
        yield f"  MWh a year    {figure(about['adequacy']['eens_mwh'])}"
    yield f"\n{_why_it_stopped(run, about, figures)}"
    yield f"Report: {page}" if page else f"For a report: gridcascade report {run.folder}"


def _why_it_stopped(run: "Reader", about: dict[str, Any], figures: dict[str, Any]) -> str:
    from gridcascade.runs.assessing import spread, within

    done, precision = f"{run.finished:,} cascades", f"±{100 * about['precision']:g}%"
    if about["stopped"] == "precision":
        return f"It reached the precision of {precision}, after {done}."
    reached = [f"MW a year {within(spread(figures['per_year'].shed_mw))}"]
    if eens := figures["per_year"].eens_mwh:
        reached.append(f"EENS {within(spread(eens))}")
    reached += [
        f"{s['at_mw']:,g} MW {within(spread(s['per_year']))}" for s in figures["exceedance"]
    ]
    why = "The time was up after" if about["stopped"] == "time" else "It did the"
    return (
        f"{why} {done}: {'; '.join(reached)}.\n"
        f"To go on towards {precision}: gridcascade assess --out {run.folder} --seconds 600"
    )


def adequacy(
    case: o.CaseArgument = None,
    case_flag: o.CaseFlag = None,
    loading: o.OneLoading = None,
    settings: o.Settings = None,
    precision: Annotated[
        float,
        Option(
            "--precision",
            "--tolerance",
            help="Stop when the 95% intervals are within ± this share.",
        ),
    ] = 0.02,
    seconds: o.Seconds = 60.0,
    seed: o.Seed = None,
    as_json: o.Json = False,
) -> None:
    """Estimate the load that cannot be served in a year even if nothing cascades (LOLH, EENS)."""
    from gridcascade.analyses.adequacy.indices import adequacy
    from gridcascade.errors import unknown
    from gridcascade.models.adequacy_keys import KEYS

    given = o.keys_given(settings, loading)
    for key in given.keys() - KEYS:
        raise unknown("key", key, KEYS)
    found = adequacy(
        o.required_grid(case, case_flag),
        tolerance=precision,
        seconds=seconds,
        seed=seed or 0,
        progress=None,
        **given,
    )
    doubts([found.lolh, found.eens_mwh])
    lines = [
        f"Loss of load, hours a year       {figure(found.lolh)}",
        f"Energy not served, MWh a year    {figure(found.eens_mwh)}",
        f"\nFrom {found.states:,} states, in a year of {found.hours:,.0f} hours; 95% intervals.",
    ]
    emit(as_json, found, lines)
