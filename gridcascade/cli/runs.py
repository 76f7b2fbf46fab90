"""Commands that read a stored run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridcascade.cli import options as o
from gridcascade.cli.ac import SourceCase
from gridcascade.cli.output import emit, label, table
from gridcascade.cli.risk_tables import group_lines, note_doubts, year_lines
from gridcascade.errors import counted
from gridcascade.support.numbers import Range

if TYPE_CHECKING:
    from gridcascade.network.grid import Grid
    from gridcascade.runs.replay import Replay
    from gridcascade.runs.run import Run
    from gridcascade.support.arrays import FloatArray

_MOST_BUSES = 15


def risk(
    context: Context,
    folder: o.Folder,
    at: o.At = None,
    by: Annotated[
        str | None,
        Option(
            metavar="GROUP",
            help="Also by event, kind, course, month, hour, bus, substation or area.",
        ),
    ] = None,
    top: o.Top = 24,
    value_of_lost_load: o.ValueOfLostLoad = None,
    report: o.Report = False,
    restore_h: o.RestoreHours = o.RESTORE_H,
    as_json: o.Json = False,
) -> None:
    """Print the expected shed and P(shed ≥ MW) with 95% intervals; with rates, per year too."""
    from gridcascade.runs.run import open_run, reader_of

    opened = open_run(folder)
    run = reader_of(opened)
    if not by:
        o.note_unused(context, "only --by gives a ranking", "top")
    _note_no_year(context, opened)
    at_mw = o.numbers("--at", at) or (opened.assessment or {}).get("at_mw", [])
    points = []
    rows = []
    later: list[str] = []
    for point in run.started_points():
        figures = opened.risk(
            at_mw, point.number, restore_h=restore_h, value_of_lost_load=value_of_lost_load
        )
        note_doubts(figures)
        where = f" at {point.label}" if point.swept else ""
        if point.events_per_year:
            later += year_lines(figures["per_year"], where, figures["exceedance"])
        if by:
            groups = opened.risk_by(by, point.number)
            figures[f"by_{by}"] = groups.reset_index()
            later += [f"\nBy {by}{where}:", *group_lines(run, point, groups, top)]
        points.append(figures)
        first = ("effective_size", "expected_shed_mw", "blackout_probability")
        tail = (Range(*map(size.get, Range._fields)) for size in figures["exceedance"])
        rows.append([*map(label, point.shown.values()), *map(figures.get, first), *tail])
    headings = [*run.record.points[0].shown, "effective size", "expected shed, MW", "P(blackout)"]
    headings += [f"P(shed ≥ {x:g} MW)" for x in at_mw]
    lines = [*table(headings, rows), *later]
    if opened.assessment and later:  # An assessment's figures per cascade mean little to a reader.
        lines = [later[0].lstrip(), *later[1:]]
    data: dict[str, Any] = {"complete": run.complete, "points": points}
    if report:
        from gridcascade.report.page import write_report

        data["report"] = str(write_report(opened, restore_h=restore_h))
        lines.append(f"Report: {data['report']}")
    emit(as_json, data, lines)


def _note_no_year(context: Context, run: "Run") -> None:
    if not any(point.get("events_per_year") for point in run.record["points"]):
        o.note_unused(context, "without outage rates there is no yearly energy", "restore_h")
    elif run.assessment and run.record["scenario"]["parameters"].get("switching_h") is not None:
        o.note_unused(context, o.RESTORED, "restore_h")


def replay(
    context: Context,
    folder: o.Folder,
    cascade: Annotated[int, Argument(metavar="N", help="The cascade's number, from 0.")],
    point: Annotated[int | None, Option(help="One point of the sweep; default: all.")] = None,
    save_case: Annotated[
        Path | None,
        Option(metavar="FILE.m", help="Write a stage as a MATPOWER case, solved in AC."),
    ] = None,
    stage: Annotated[
        str | None, Option(metavar="K", help="The stage to save, or base. Default: the end.")
    ] = None,
    case: SourceCase = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Simulate cascade N again, and tell it stage by stage."""
    from gridcascade.runs.replay import replay
    from gridcascade.runs.run import open_run, reader_of

    o.load_plugins(plugins)
    opened = open_run(folder)
    run = reader_of(opened)
    points = run.record.points if point is None else [run.point(point)]
    replays = {each.number: replay(run, each, cascade) for each in points}
    saved = {}
    if save_case:
        from gridcascade.analyses.ac import saving

        path = saving.save_case(opened, cascade, save_case, stage=stage, point=point, case=case)
        saved["saved_case"] = str(path)
    else:
        o.note_unused(context, "it is for --save-case", "stage", "case")

    def lines() -> Iterator[str]:
        for each in points:
            shown = (item for item in each.document().items() if item[0] != "events_per_year")
            where = ", ".join(f"{key} {label(value)}" for key, value in shown)
            yield f"Cascade {cascade} at {where}"
            yield from _story(run.grid, run.rating_mw(each), replays[each.number])
        yield from (f"Saved: {path}" for path in saved.values())

    data = [each.document() | vars(replays[each.number]) for each in points]
    emit(as_json, {"cascade": cascade, "points": data} | saved, lines())


def _story(grid: "Grid", normal_mw: "FloatArray", told: "Replay") -> Iterator[str]:
    what = told.event_in_words or told.event
    if told.time:
        yield f"  When: {told.time}"
    if told.already_out:
        yield f"  Already out: {told.already_out}"
    for stage in told.stages.itertuples():
        trips = told.outages[told.outages.stage == stage.stage]
        clock = "".join(f" at {t:.2f} s" for t in trips.time_s.dropna()[:1])
        event = f" ({what})" if what and stage.stage == 0 else ""
        yield f"  Stage {stage.stage}{clock}{event}"
        yield from (_trip(grid, normal_mw, trip) for trip in trips.itertuples())
        drops = told.drops[told.drops.stage == stage.stage]
        for drop in drops.itertuples():
            why = f"{drop.cause} (probability {drop.probability:.3g})"
            yield f"    {drop.name} trips at {drop.mw:,.1f} MW: {why}"
        units = told.units[told.units.stage == stage.stage]
        for unit in units[~units.generator.isin(drops.number[drops.kind == "unit"])].itertuples():
            yield f"    generator {unit.generator} ({unit.name}) trips at {unit.output_mw:,.1f} MW"
        if trips.empty and drops.empty and not event:
            yield "    no branch fails"
        yield f"    sheds {stage.shed_mw:,.1f} MW; islands: {stage.islands}"
    for bus in told.buses.head(_MOST_BUSES).itertuples():
        named = f" ({bus.name})" if bus.name else ""
        yield f"  Bus {bus.bus}{named} loses {bus.shed_mw:,.1f} MW"
    if len(others := told.buses[_MOST_BUSES:]):
        yield f"  {len(others):,} more buses lose {others.shed_mw.sum():,.1f} MW; --json lists them"
    outages = counted(len(told.outages), "outage")
    yield f"  Ended ({told.ended}): {outages}, {told.shed_mw:,.1f} MW shed"
    if told.restoration is not None and len(told.restoration):
        yield f"  Restoration, with {told.energy_mwh:,.1f} MWh not served:"
        for step in told.restoration.itertuples():
            until = f"{step.to_h:,.3g} h ({step.ends_with})"
            yield f"    {step.unserved_mw:,.1f} MW is out until {until}"
    yield ""


def _trip(grid: "Grid", normal_mw: "FloatArray", trip: Any) -> str:
    from gridcascade.network.labels import branch_title

    rating = "emergency rating" if trip.rating_mw > normal_mw[trip.branch - 1] else "rating"
    share = (
        f", {abs(trip.flow_mw) / trip.rating_mw:.0%} of its {rating}"
        if trip.rating_mw < 1e99
        else ""
    )
    chance = f" (probability {trip.probability:.3g})" if trip.stage else ""
    ends = "" if trip.name.startswith(f"{trip.from_bus}-") else f", {trip.from_bus}-{trip.to_bus}"
    branch = f"branch {trip.branch} ({branch_title(grid, trip.branch - 1)}{ends})"
    return f"    {branch} trips at {trip.flow_mw:,.1f} MW{share}: {trip.cause}{chance}"


def export(
    folder: o.Folder,
    csv: Annotated[Path, Option(metavar="OUT", help="The folder for the CSV files.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a run's tables, and its shed by bus and by area, as CSV."""
    from gridcascade.runs.export import PLACES
    from gridcascade.runs.run import open_run

    paths = open_run(folder).export(csv, overwrite=overwrite)
    files = [str(path) for path in paths if path.name not in PLACES]
    places = [str(path) for path in paths if path.name in PLACES]
    emit(as_json, {"files": files, "shed_by_place": places}, files + places)


def report(
    context: Context,
    folder: o.Folder,
    restore_h: o.RestoreHours = o.RESTORE_H,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Write DIR/report.html, one page that needs no network."""
    from gridcascade.report.page import write_report
    from gridcascade.runs.run import open_run

    o.load_plugins(plugins)
    opened = open_run(folder)
    _note_no_year(context, opened)
    page = write_report(opened, restore_h=restore_h)
    emit(as_json, {"report": str(page)}, [f"Report: {page}"])
