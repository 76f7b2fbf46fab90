"""Commands that read a stored run."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, label, table

if TYPE_CHECKING:
    from gridcascade.runs.replay import Replay


def risk(folder: o.Folder, at: o.At = None, as_json: o.Json = False) -> None:
    """Expected shed and P(shed ≥ MW), weighted, with 95% intervals."""
    from gridcascade.runs.run import reader_of

    at_mw = o.numbers("--at", at)
    run = reader_of(folder)
    points = []
    rows = []
    for point in run.started_points():
        found = run.risk(point, at_mw)
        shed = found.expected_shed()
        blackout = found.blackout_probability()
        tail = found.exceedance()
        doubts([shed, blackout, *tail])
        figures = {
            "cascades": found.cascades,
            "effective_size": found.effective_size,
            "expected_shed_mw": shed,
            "blackout_probability": blackout,
            "exceedance": [{"at_mw": x} | vars(e) for x, e in zip(at_mw, tail, strict=True)],
        }
        points.append(point.document() | figures)
        rows.append(
            [*map(label, point.shown.values()), found.effective_size, shed, blackout, *tail]
        )
    headings = [*run.record.points[0].shown, "effective size", "expected shed, MW", "P(blackout)"]
    headings += [f"P(shed ≥ {x:g} MW)" for x in at_mw]
    emit(as_json, {"complete": run.complete, "points": points}, table(headings, rows))


def replay(
    folder: o.Folder,
    cascade: Annotated[int, Argument(metavar="N", help="The cascade's number, from 0.")],
    point: Annotated[int | None, Option(help="One point of the sweep; default: all.")] = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Simulate cascade N again, and tell it stage by stage."""
    from gridcascade.runs.replay import replay
    from gridcascade.runs.run import reader_of

    o.load_plugins(plugins)
    run = reader_of(folder)
    points = run.record.points if point is None else [run.point(point)]
    replays = [(each.document(), replay(run, each, cascade)) for each in points]

    def lines() -> Iterator[str]:
        for about, told in replays:
            where = ", ".join(f"{key} {label(value)}" for key, value in about.items())
            yield f"Cascade {cascade} at {where}"
            yield from _story(told)

    data = [about | vars(told) for about, told in replays]
    emit(as_json, {"cascade": cascade, "points": data}, lines())


def _story(told: "Replay") -> Iterator[str]:
    for stage in told.stages.itertuples():
        trips = told.outages[told.outages.stage == stage.stage]
        clock = "".join(f" at {t:.2f} s" for t in trips.time_s.dropna()[:1])
        event = f" ({told.event})" if told.event and stage.stage == 0 else ""
        yield f"  Stage {stage.stage}{clock}{event}"
        yield from map(_trip, trips.itertuples())
        if trips.empty and not event:
            yield "    no branch fails"
        yield f"    sheds {stage.shed_mw:,.1f} MW; islands: {stage.islands}"
    yield f"  Ended ({told.ended}): {len(told.outages)} outages, {told.shed_mw:,.1f} MW shed\n"


def _trip(trip: Any) -> str:
    share = (
        f", {abs(trip.flow_mw) / trip.rating_mw:.0%} of its rating" if trip.rating_mw < 1e99 else ""
    )
    chance = f" (probability {trip.probability:.3g})" if trip.stage else ""
    ends = "" if trip.name.startswith(f"{trip.from_bus}-") else f", {trip.from_bus}-{trip.to_bus}"
    branch = f"branch {trip.branch} ({trip.name}{ends})"
    return f"    {branch} trips at {trip.flow_mw:,.1f} MW{share}: {trip.cause}{chance}"


def export(
    folder: o.Folder,
    csv: Annotated[Path, Option(metavar="OUT", help="The folder for the three CSV files.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    as_json: o.Json = False,
) -> None:
    """Write a run's tables as CSV."""
    from gridcascade.runs.export import export_csv
    from gridcascade.runs.run import reader_of

    files = [str(path) for path in export_csv(reader_of(folder), csv, overwrite=overwrite)]
    emit(as_json, {"files": files}, files)


def report(folder: o.Folder, as_json: o.Json = False) -> None:
    """Write DIR/report.html, one page that needs no network."""
    from gridcascade.report.page import write_report
    from gridcascade.runs.run import open_run

    page = write_report(open_run(folder))
    emit(as_json, {"report": str(page)}, [f"Report: {page}"])
