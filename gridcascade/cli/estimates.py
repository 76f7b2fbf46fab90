"""Commands that take a run or an outage log."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import emit, figure, label, table
from gridcascade.errors import InputError
from gridcascade.support.numbers import Range

if TYPE_CHECKING:
    from gridcascade.estimators.branching import Estimates
    from gridcascade.stats.branching import PointEstimates

Log = Annotated[Path, Argument(metavar="LOG", help="A run's folder, or a CSV or xlsx file.")]
TimeColumn = Annotated[str | None, Option(metavar="NAME", help="Group outages by these times.")]
IdColumn = Annotated[str | None, Option(metavar="NAME", help="Rows with one id are one outage.")]
BranchColumn = Annotated[str | None, Option(metavar="NAME", help="Default: branch.")]
Where = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Keep only such rows; with !=, leave them out."),
]
CascadeGap = Annotated[float, Option(help="A longer gap starts a cascade.")]
StageGap = Annotated[float, Option(help="A longer gap starts a stage.")]
DateOrder = Annotated[str | None, Option(help="day-first, month-first or year-first.")]
Decimal = Annotated[str | None, Option(help='The decimal mark: "." or ",".')]
Encoding = Annotated[str | None, Option(help="A code page other than Windows-1252.")]


def _reading(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that say how to read a log."""
    from gridcascade.formats.logs.options import LogOptions

    return {key: arguments[key] for key in vars(LogOptions()) if arguments.get(key) is not None}


def estimate(
    log: Log,
    time_column: TimeColumn = None,
    id_column: IdColumn = None,
    branch_column: BranchColumn = None,
    where: Where = None,
    cascade_gap_s: CascadeGap = 3600.0,
    stage_gap_s: StageGap = 60.0,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    max_stages: Annotated[int | None, Option(help="The log stops after so many stages.")] = None,
    saturation_lines: Annotated[float | None, Option(help="Cut at so many outages.")] = None,
    saturation_shed: Annotated[float | None, Option(help="Cut at this much shed.")] = None,
    tolerance_mw: Annotated[float, Option(help="A stage with less shed is empty.")] = 1e-6,
    against: Annotated[
        Path | None, Option(metavar="LOG", help="Set the run beside this log.")
    ] = None,
    point: o.Point = None,
    sizes_from: Annotated[
        float | None, Option(metavar="MW", help="Only the tail of the sizes, from so many MW.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Propagation and size distributions, from a run or a log."""
    reading = _reading(locals())
    from gridcascade.estimators import branching
    from gridcascade.estimators.against import side_by_side
    from gridcascade.stats.branching import Limits

    if point is not None and not against:
        raise InputError("--point is for --against; without it, every point is estimated")
    if sizes_from is not None:
        _sizes_alone(log, sizes_from, reading, as_json)
        return
    if against:
        limits = Limits(max_stages, saturation_lines, saturation_shed, tolerance_mw)
        pairs = side_by_side(log, against, point, limits, reading)
        rows = [{"measure": name, "simulated": a, "observed": b} for name, (a, b) in pairs.items()]
        cells = ((name, _simulated(a), _rough(b)) for name, (a, b) in pairs.items())
        emit(as_json, {"against": rows}, table(["", "simulated", "observed"], cells))
        return
    found = branching.estimate(
        log,
        max_stages=max_stages,
        saturation_lines=saturation_lines,
        saturation_shed=saturation_shed,
        tolerance_mw=tolerance_mw,
        **reading,
    )
    derived = ("lambda_lines", "lambda_shed", "theta", "line_distance", "shed_distance")
    points = [{name: getattr(p, name) for name in derived} | vars(p) for p in found.points]
    emit(as_json, {"points": points, "critical_loading": found.critical_loading}, _lines(found))


def _sizes_alone(log: Path, from_mw: float, reading: dict[str, Any], as_json: bool) -> None:
    from dataclasses import replace

    from gridcascade.formats.logs.options import LogOptions
    from gridcascade.formats.logs.reader import read_sizes
    from gridcascade.models.keys.parameters import POSITIVE
    from gridcascade.stats.tail import fit_tail

    sizes_mw = read_sizes(log, LogOptions(**reading))
    tail = fit_tail(sizes_mw, start=POSITIVE("--sizes-from", from_mw))
    of_density = tail.exponent
    ends = {name: getattr(of_density, name) - 1 for name in ("value", "low", "high")}
    exponent = replace(of_density, **ends)
    lines = [
        f"{tail.events:,} of {len(sizes_mw):,} events with a size lost {from_mw:,g} MW or more.",
        f"From there, P(size ≥ x) falls with the exponent {figure(exponent)}; {tail.verdict}.",
    ]
    emit(as_json, {"events": tail.events, "exceedance_exponent": exponent, "tail": tail}, lines)


def rates(
    files: Annotated[
        list[Path],
        Argument(metavar="[CASE] LOG", help="A CSV or xlsx file, one row to an outage."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The table to write, for --set rates=FILE.")],
    case: Annotated[
        str | None, Option("--case", "--grid", help="Count its branches that never failed, too.")
    ] = None,
    years: Annotated[float | None, Option(help="How long the log was kept.")] = None,
    time_column: Annotated[str | None, Option(metavar="NAME", help="When each began.")] = None,
    end_column: Annotated[str | None, Option(metavar="NAME", help="When it ended.")] = None,
    duration_column: Annotated[
        str | None, Option(metavar="NAME", help="Or how long it was.")
    ] = None,
    branch_column: BranchColumn = None,
    id_column: IdColumn = None,
    where: Where = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    top: o.Top = 10,
    as_json: o.Json = False,
) -> None:
    """Each line's outage rate and repair time, from a utility's log."""
    reading = _reading(locals())
    from gridcascade.estimators.rates import outage_rates
    from gridcascade.runs.export import write_table

    *grid, log = files
    if len(grid) > 1:
        raise InputError("give one log, and before it at most one grid")
    case = o.grid_given(str(grid[0]) if grid else None, case)
    out = o.new_file("--out", out)
    found = outage_rates(
        log, case, years=years, duration_column=duration_column, end_column=end_column, **reading
    )
    write_table(found.map(lambda x: float(f"{x:.4g}") if isinstance(x, float) else x), out)
    rows = (
        (
            row.get("title", row["element"]),
            row["logged"],
            Range(row["per_year"], row["per_year_low"], row["per_year_high"]),
            Range(row["repair_h"], row["repair_h_low"], row["repair_h_high"])
            if row["repair_h_low"] > 0
            else row["repair_h"],
        )
        for row in found.nlargest(top, "per_year").to_dict("records")
    )
    lines = [
        f"{found.logged.sum():,} outages of {len(found):,} branches, in "
        f"{figure(found.attrs['years'])} years. Those that fail most, with 95% intervals:\n",
        *table(["branch", "outages", "times a year", "repair, h"], rows),
        f"\nTo use them, with typical rates for all else: --set rates=typical,{out}",
    ]
    emit(as_json, found.attrs | {"out": str(out), "rates": found}, lines)


def _simulated(cell: Any) -> Any:
    """A plain sample's interval holds however few its events; a weighted one's does not."""
    is_weighted = cell and cell.effective_size < 0.999 * cell.cascades
    return "too rare to tell" if is_weighted and cell.warning else _rough(cell)


def _rough(cell: Any) -> str:
    """What a log shows is a fact about it, so it keeps its value however few the events."""
    if not getattr(cell, "warning", None):
        return figure(cell)
    return f"{figure(Range(cell.value, cell.low, cell.high))}, on few events"


def _lines(found: "Estimates") -> Iterator[str]:
    for point in found.points:
        about = point.swept or ({} if point.loading is None else {"loading": point.loading})
        where = "".join(f", {key} {label(value)}" for key, value in about.items())
        yield f"Point {point.point}{where}: {point.cascades:,} cascades, 95% intervals\n"
        yield from _point_lines(point)
        yield from (f"Note: {text}." for text in point.notes)
        yield ""
    if knee := found.critical_loading:
        doubt = f"; {knee.warning}" if knee.warning else ""
        yield f"The knee of expected shed is at {knee}{doubt}."


def _point_lines(point: "PointEstimates") -> Iterator[str]:
    measures = [
        ("lines", point.lines, point.line_distance),
        (f"shed ({point.shed_unit})", point.shed, point.shed_distance),
    ]
    headings = [name for name, fit, _ in measures if fit]
    fits = [fit for _, fit, _ in measures if fit]
    rows: list[list[object]] = [
        ["cascades with any", *(fit.cascades for fit in fits)],
        ["λ", *(fit.lam for fit in fits)],
        ["θ, mean of stage 0", *(fit.theta for fit in fits)],
        ["variance of stage 0", *(fit.var_initial for fit in fits)],
        ["variance of offspring", *(fit.var_offspring for fit in fits)],
    ]
    trusted_stages = max(sum(not lam.warning for lam in fit.by_stage) for fit in fits)
    for k in range(min(trusted_stages, 5)):
        cells = (fit.by_stage[k] if k < len(fit.by_stage) else None for fit in fits)
        rows.append([f"λ, stage {k} to {k + 1}", *cells])
    rows.append(["distance of predicted sizes", *(gap for _, fit, gap in measures if fit)])
    yield from table(["", *headings], (map(_rough, row) for row in rows))
    if tail := point.tail:
        yield (
            f"\nTail of shed: exponent {_rough(tail.exponent)} from {tail.start:,.6g} MW, on "
            f"{tail.events:,} blackouts; {tail.verdict}."
        )


def interactions(
    log: Log,
    point: o.Point = None,
    top: o.Top = 15,
    branch_column: BranchColumn = None,
    time_column: TimeColumn = None,
    id_column: IdColumn = None,
    where: Where = None,
    cascade_gap_s: CascadeGap = 3600.0,
    stage_gap_s: StageGap = 60.0,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: o.Json = False,
) -> None:
    """Which outage leads to which, and the branches that spread cascades most."""
    reading = _reading(locals())
    from gridcascade.estimators.interactions import interaction_graph

    graph = interaction_graph(log, point, **reading)
    nodes = [{"branch": branch} | data for branch, data in graph.nodes(data=True)]
    edges = [{"branch": a, "then": b} | data for a, b, data in graph.edges(data=True)]

    def row(node: dict[str, Any]) -> list[Any]:
        after = sorted(graph[node["branch"]].items(), key=lambda item: -item[1]["count"])[:3]
        follows = ", ".join(f"{branch} ({data['probability']:.2f})" for branch, data in after)
        return [node["branch"], node.get("name", ""), node["outages"], node["spread"], follows]

    headings = ["branch", "name", "outages", "later outages", "leads to (per outage)"]
    emit(
        as_json,
        {"branches": nodes, "edges": edges},
        table(headings, map(row, nodes[:top])) if nodes else ["There are no outages."],
    )
