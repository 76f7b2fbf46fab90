"""The command `ac-check`, and what `--ac` adds to `flow`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridcascade.cli import options as o
from gridcascade.cli.output import emit, progress_bar, table

if TYPE_CHECKING:
    from gridcascade.analyses.ac.flow import AcFlow
    from gridcascade.network.grid import Grid

SourceCase = Annotated[
    str | None,
    Option("--case", metavar="CASE", help="The grid's file, for a run that stores no AC data."),
]


def ac_check(
    folder: o.Folder,
    seconds: Annotated[
        float | None, Option(help="The time to spend. Default: 60, unless --cascades is given.")
    ] = None,
    cascades: Annotated[int | None, Option(metavar="N", help="How many to check.")] = None,
    point: Annotated[
        int | None, Option(help="Of a sweep. Default: the one with the most expected shed.")
    ] = None,
    case: SourceCase = None,
    top: o.Top = 10,
    report: o.Report = False,
    seed: o.Seed = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Solve a sample of a run's cascades in AC, and tell where that contradicts DC."""
    from gridcascade.analyses.ac import check
    from gridcascade.report.ac import of_ac_check
    from gridcascade.report.page import write_report
    from gridcascade.runs.run import open_run, reader_of

    o.load_plugins(plugins)
    run = open_run(folder)
    sample: dict[str, Any] = {"seconds": seconds, "cascades": cascades, "seed": seed or 0}
    with progress_bar("cascades") as progress:
        found = check.ac_check(
            run, point=point, case=case, workers=workers, progress=progress, **sample
        )
    page = {"report": str(write_report(run))} if report else {}

    def lines() -> Iterator[str]:
        for section in of_ac_check(reader_of(run), found, top):
            yield from (*section.summary, "", *table(section.headings, section.rows), "")
            yield from (text.replace(" DIR ", f" {folder} ") for text in section.advice[-1:])
        yield f"Report: {page['report']}" if page else f"For a report: gridcascade report {folder}"

    emit(as_json, vars(found) | {"worst": found.worst.head(top)} | page, lines())


def flow_lines(grid: "Grid", found: "AcFlow", branches: dict[str, Any]) -> Iterator[str]:
    """Yield the tables of branches and of buses, and what breaks a limit."""
    import numpy as np

    from gridcascade.errors import counted
    from gridcascade.network.labels import branch_title, bus_label

    def figures(values: Any, form: str) -> list[str]:
        return [f"{x + 0.0:{form}}" if np.isfinite(x) else "-" for x in np.round(values, 6)]

    voltage_pu, loading = found.voltage_pu, found.flow_mva / grid.rating_mw
    is_live = np.isfinite(voltage_pu)
    is_outside = (voltage_pu < grid.voltage_min_pu - 1e-6) | (
        voltage_pu > grid.voltage_max_pu + 1e-6
    )
    by_branch = {
        "branch": branches["branch"],
        "name": [branch_title(grid, branch) for branch in range(grid.n_branches)],
        "from_bus": branches["from_bus"],
        "to_bus": branches["to_bus"],
        "flow_mw": figures(found.flow_mw, ".3f"),
        "flow_mva": figures(found.flow_mva, ".3f"),
        "rating_mva": grid.rating_mw,
        "loaded": figures(np.where(np.isinf(grid.rating_mw), np.nan, loading), ".0%"),
    }
    by_bus = {
        "bus": grid.bus_id,
        "name": grid.bus_name,
        "voltage_pu": figures(voltage_pu, ".4f"),
        "angle_deg": figures(found.angle_deg, ".2f"),
        "limits": np.where(is_outside, "outside", ""),
    }
    if is_live.any():
        for columns in (by_branch, by_bus):
            yield from (*table(list(columns), zip(*columns.values(), strict=True)), "")
        lowest = int(np.nanargmin(voltage_pu))
        yield f"Lowest voltage: {voltage_pu[lowest]:.4f} pu, at {bus_label(grid, lowest)}."
        yield (
            f"Outside their limits: {counted(int(is_outside.sum()), 'bus')} and "
            f"{counted(int((loading > 1 + 1e-6).sum()), 'branch')}."
        )
    if not found.converged:
        yield (
            f"Voltage collapse: there is no AC solution until {found.collapse_shed_mw:,.1f} MW is "
            "shed, in proportion within the island."
        )
    elif not is_live.any():
        yield "No generator is left, so every bus is dead."
