"""The command that ranks outages."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import emit, progress_bar, table
from gridcascade.errors import InputError


def screen(
    context: Context,
    case: o.CaseArgument = None,
    case_flag: o.CaseFlag = None,
    order: Annotated[int, Option(min=1, help="Branches lost; from 3, Random Chemistry.")] = 2,
    outages: Annotated[
        str,
        Option(
            metavar="KIND|FILE",
            help="branches, generators, buses, substations, stuck-breakers, towers, or a "
            "contingency list.",
        ),
    ] = "branches",
    in_turn: Annotated[
        bool, Option("--n-1-1", help="Two branches in turn, with a redispatch in between.")
    ] = False,
    max_shed_mw: Annotated[float | None, Option(help="An outage that sheds more fails.")] = None,
    allow_consequential: Annotated[
        bool,
        Option(
            "--allow-consequential",
            help="Load that the outage itself disconnects does not count towards --max-shed-mw.",
        ),
    ] = False,
    max_stages: Annotated[int | None, Option(help="So does one with more stages.")] = None,
    ac: Annotated[
        bool, Option("--ac", help="Also solve every outage in AC, those that DC passes too.")
    ] = False,
    top: o.Top = 20,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write every ranked outage here.")
    ] = None,
    page: o.Page = None,
    at: Annotated[
        float | None,
        Option(metavar="MW", help="Random Chemistry's blackout. Default: 5% of demand."),
    ] = None,
    trials: Annotated[int, Option(help="Of Random Chemistry.")] = 100,
    seed: o.Seed = None,
    model: Annotated[str, Option(help="planning, timed, or opa with p1=1.")] = "timed",
    loading: o.OneLoading = None,
    settings: o.Settings = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Cascade every outage of a kind, or search larger ones, and rank them by loss."""
    from gridcascade.analyses.contingencies import chemistry, screening
    from gridcascade.errors import kept_notes
    from gridcascade.report import sections
    from gridcascade.runs.export import write_table

    csv = csv and o.new_file("--csv", csv)
    page = o.page_for(page, None)
    searches = order >= 3
    if not searches:
        o.note_unused(context, "it is for Random Chemistry, from --order 3", "at", "trials", "seed")
    has_limits = allow_consequential or (max_shed_mw, max_stages) != (None, None)
    if searches and (outages != "branches" or in_turn or has_limits or ac):
        raise InputError("Random Chemistry only searches branches, in DC; use --order 1 or 2")
    with kept_notes() as notes, progress_bar("trials" if searches else "outages") as progress:
        grid, scenario = o.scenario_from(
            None,
            case=o.required_grid(case, case_flag),
            model=model,
            seed=seed,
            loading=loading,
            settings=settings,
            plugins=plugins,
        )
        running: dict[str, Any] = {"order": order, "workers": workers, "progress": progress}
        if searches:
            ranked = chemistry.random_chemistry(
                grid, o.single(scenario), at_mw=at, trials=trials, seed=scenario.seed, **running
            )
        else:
            limits: dict[str, Any] = {"max_shed_mw": max_shed_mw, "max_stages": max_stages}
            ranked = screening.screen(
                grid,
                o.single(scenario),
                outages=outages,
                redispatch_between=in_turn,
                allow_consequential=allow_consequential,
                ac=ac,
                **limits,
                **running,
            )
    if csv:
        spelt = {"branches": [" ".join(map(str, b)) for b in ranked.branches]} if searches else {}
        write_table(ranked.assign(**spelt).drop(columns="sites", errors="ignore"), csv)
    section = sections.of_screen(grid, ranked, top, list(notes))
    written = page and sections.write(section, page)

    def lines() -> Iterator[str]:
        yield from section.summary
        if len(ranked):
            yield ""
            yield from table(section.headings, section.rows)
        if len(ranked) > top:
            yield f"\nAll are in {csv}" if csv else "\n--top shows more, and --csv writes them all."
        if written:
            yield f"Report: {written}"

    rows = ranked.head(top).to_dict("records")
    for row in rows:
        if "contingency" not in row:
            own = [row.pop(key) for key in ("branch_a", "branch_b") if key in row]
            row["branches"] = own or list(row["branches"])
            row["names"] = [str(grid.branch_name[branch - 1]) for branch in row["branches"]]
    counts = {"harmful": len(ranked)} | (
        {"failed": int((~ranked.passes).sum())} if "passes" in ranked else {}
    )
    emit(as_json, ranked.attrs | counts | {"ranked": rows}, lines())
