"""Commands that take a run or an outage log."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import emit, figure, label, table
from gridcascade.errors import InputError, kept_notes
from gridcascade.support.numbers import Range

if TYPE_CHECKING:
    import pandas as pd

    from gridcascade.estimators.branching import Estimates
    from gridcascade.stats.branching import PointEstimates

_LOG = "A run's folder, or a CSV or xlsx file."
TimeColumn = Annotated[str | None, Option(metavar="NAME", help="Group outages by these times.")]
IdColumn = Annotated[str | None, Option(metavar="NAME", help="Rows with one id are one outage.")]
BranchColumn = Annotated[str | None, Option(metavar="NAME", help="Default: branch.")]
Where = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Keep only such rows. Also !=, <, <=, > and >=."),
]
DropRepeats = Annotated[
    bool, Option("--drop-repeats", help="Leave out a line that trips again within its cascade.")
]
CascadeGap = Annotated[float, Option(help="A longer gap starts a cascade.")]
StageGap = Annotated[float, Option(help="A longer gap starts a stage.")]
DateOrder = Annotated[str | None, Option(help="day-first, month-first or year-first.")]
Decimal = Annotated[str | None, Option(help='The decimal mark: "." or ",".')]
Encoding = Annotated[str | None, Option(help="A code page other than Windows-1252.")]

_DERIVED = (
    *("lambda_lines", "lambda_by_generation", "mean_hops", "lambda_shed", "theta"),
    *("line_distance", "shed_distance"),
)
"""The properties of a point's estimates that the JSON holds beside its fields."""


def reading_from(arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a command that say how to read a log."""
    from gridcascade.formats.logs.options import LogOptions

    return {key: arguments[key] for key in vars(LogOptions()) if arguments.get(key) is not None}


def grid_and_log(files: list[Path], case: str | None) -> tuple[str | None, Path]:
    """Split the arguments `[CASE] LOG`. The grid may also come as `--case`."""
    *grid, log = files
    if len(grid) > 1:
        raise InputError("give one log, and before it at most one grid")
    return o.grid_given(str(grid[0]) if grid else None, case), log


def estimate(
    files: Annotated[list[Path], Argument(metavar="[CASE] LOG", help=_LOG)],
    case: Annotated[
        str | None, Option("--case", help="The grid that the log describes, for the hops.")
    ] = None,
    time_column: TimeColumn = None,
    id_column: IdColumn = None,
    branch_column: BranchColumn = None,
    where: Where = None,
    drop_repeats: DropRepeats = False,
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
    report: Annotated[
        bool, Option("--report", help="With --against, add the comparison to the run's page.")
    ] = False,
    as_json: o.Json = False,
) -> None:
    """Propagation, sizes and spread of cascades, from a run or a log."""
    reading = reading_from(locals())
    from gridcascade.estimators import branching

    case, log = grid_and_log(files, case)
    if report and (not against or sizes_from is not None):
        raise InputError("--report is for --against; for a run alone, use `gridcascade report`")
    with kept_notes() as notes:
        found = branching.estimate(
            log,
            grid=case,
            against=against,
            point=point,
            sizes_from=sizes_from,
            max_stages=max_stages,
            saturation_lines=saturation_lines,
            saturation_shed=saturation_shed,
            tolerance_mw=tolerance_mw,
            **reading,
        )
    if sizes := found.sizes:
        tail, exponent = sizes.tail, sizes.exceedance_exponent
        lines = [
            f"{tail.events:,} of {sizes.sized:,} sized events lost {sizes_from:,g} MW or more.",
            f"From there, P(size ≥ x) falls with the exponent {figure(exponent)}; {tail.verdict}.",
        ]
        emit(as_json, {"events": tail.events, "exceedance_exponent": exponent, "tail": tail}, lines)
    elif found.against is not None:
        data, lines = comparison_json(found.against), list(comparison_lines(found.against))
        if report and against:
            from gridcascade.report.sections import write
            from gridcascade.report.validation import of_log

            data["report"] = str(write(of_log(found.against, against.name, list(notes)), log))
            lines.append(f"\nThe report is {data['report']}")
        emit(as_json, data, lines)
    else:
        points = [{name: getattr(p, name) for name in _DERIVED} | vars(p) for p in found.points]
        emit(as_json, {"points": points, "critical_loading": found.critical_loading}, _lines(found))


def comparison_json(compared: "pd.DataFrame") -> dict[str, Any]:
    from gridcascade.estimators.against import is_released

    rows = compared.reset_index().to_dict("records")
    return {
        "against": [row for row in rows if is_released(row["statistic"])],
        "validation": [row for row in rows if not is_released(row["statistic"])],
    }


def comparison_lines(compared: "pd.DataFrame") -> Iterator[str]:
    rows = (
        (
            row.measure,
            _simulated(row.simulated),
            _rough(row.observed),
            "differs" * bool(row.differs),
        )
        for row in compared.itertuples()
    )
    return table(["", "simulated", "observed", "at 95%"], rows)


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
    reading = reading_from(locals())
    from gridcascade.estimators.rates import outage_rates

    case, log = grid_and_log(files, case)
    found = outage_rates(
        log,
        case,
        years=years,
        duration_column=duration_column,
        end_column=end_column,
        out=out,
        **reading,
    )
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
        rows.append([f"λ, generation {k} to {k + 1}", *cells])
    rows.append(["distance of predicted sizes", *(gap for _, fit, gap in measures if fit)])
    if point.lines:
        of_lines = {f"share with {n} or more lines out": p for n, p in point.line_shares.items()}
        of_lines["Zipf exponent of lines per cascade"] = point.zipf_exponent
        if point.hops:
            of_lines["mean hops between generations"] = point.mean_hops
        rows += [[name, found, *[None] * (len(fits) - 1)] for name, found in of_lines.items()]
    yield from table(["", *headings], (map(_rough, row) for row in rows))
    if tail := point.tail:
        yield (
            f"\nTail of shed: exponent {_rough(tail.exponent)} from {tail.start:,.6g} MW, on "
            f"{tail.events:,} blackouts; {tail.verdict}."
        )


def interactions(
    log: Annotated[Path, Argument(metavar="LOG", help=_LOG)],
    point: o.Point = None,
    top: o.Top = 15,
    branch_column: BranchColumn = None,
    time_column: TimeColumn = None,
    id_column: IdColumn = None,
    where: Where = None,
    drop_repeats: DropRepeats = False,
    cascade_gap_s: CascadeGap = 3600.0,
    stage_gap_s: StageGap = 60.0,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: o.Json = False,
) -> None:
    """Which outage leads to which, and the branches that spread cascades most."""
    reading = reading_from(locals())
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
