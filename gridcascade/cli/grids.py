"""Commands that look at one grid."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridcascade.cli import options as o
from gridcascade.cli.ac import flow_lines
from gridcascade.cli.output import emit, table
from gridcascade.errors import unknown

if TYPE_CHECKING:
    from gridcascade.network.grid import Grid


def cases(as_json: o.Json = False) -> None:
    """List the bundled grids."""
    from gridcascade.formats.grids.load import cases

    rows = [{"name": name, **about} for name, about in cases().items()]
    emit(as_json, {"cases": rows}, table(list(rows[0]), (row.values() for row in rows)))


def _branches(grid: "Grid", flow_mw: Any, rating_mw: Any) -> dict[str, Any]:
    return {
        "branch": list(range(1, grid.n_branches + 1)),
        "name": grid.branch_name,
        "from_bus": grid.bus_id[grid.from_bus],
        "to_bus": grid.bus_id[grid.to_bus],
        "flow_mw": flow_mw,
        "rating_mw": rating_mw,
        **({"id": grid.branch_alias} if len(grid.branch_alias) else {}),
    }


def _flow_table(grid: "Grid", columns: dict[str, Any]) -> Iterator[str]:
    from gridcascade.network.labels import branch_title

    columns = columns | {"name": [branch_title(grid, b) for b in range(grid.n_branches)]}
    columns.pop("id", None)
    rows = (
        (
            *names,
            f"{round(flow, 3) + 0.0:.3f}",
            rating,
            f"{abs(flow) / rating:.0%}" if rating < 1e99 else "-",
        )
        for *names, flow, rating in zip(*columns.values(), strict=True)
    )
    yield from table([*columns, "loaded"], rows)


def flow(
    case: o.CaseArgument = None,
    case_flag: o.CaseFlag = None,
    outage: o.Outage = None,
    ac: Annotated[bool, Option("--ac", help="Solve it in AC, within reactive limits.")] = False,
    as_json: o.Json = False,
) -> None:
    """Solve the power flow of the file's own dispatch. The reference bus takes the mismatch."""
    from gridcascade.formats.contingencies.elements import split_elements
    from gridcascade.formats.grids.load import load_grid
    from gridcascade.network.flow.dc import dc_flow

    grid = load_grid(o.required_grid(case, case_flag))
    if ac:
        from gridcascade.analyses.ac.flow import ac_flow

        found = ac_flow(grid, outage or ())
        columns = _branches(grid, found.flow_mw, grid.rating_mw)
        emit(
            as_json, columns | {"bus": grid.bus_id} | vars(found), flow_lines(grid, found, columns)
        )
        return
    columns = _branches(grid, dc_flow(grid, split_elements(outage or ())), grid.rating_mw)
    emit(as_json, columns, _flow_table(grid, columns))


def redispatch(
    case: o.CaseArgument = None,
    case_flag: o.CaseFlag = None,
    outage: o.Outage = None,
    loading: Annotated[str | None, Option(metavar="L", help="Multiplies the demand.")] = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """Find the least load that must be shed after an outage."""
    from gridcascade.analyses.contingencies.outage import KEYS, least_shed
    from gridcascade.analyses.expansion.options import with_projects
    from gridcascade.formats.grids.load import load_grid
    from gridcascade.network.labels import bus_label

    grid = load_grid(o.required_grid(case, case_flag))
    given = o.keys_given(settings, loading)
    for key in given.keys() - KEYS:
        raise unknown("key", key, KEYS)
    result = least_shed(grid, outage or (), **given)
    if given.get("projects", "none") != "none":
        grid = with_projects(grid, given["projects"])
    columns = _branches(grid, result.flow_mw, result.rating_mw)

    def lines() -> Iterator[str]:
        yield from _flow_table(grid, columns)
        for link, (name, mw) in enumerate(zip(result.link_name, result.link_mw, strict=True)):
            if link < grid.n_links:
                scheduled = grid.link_delivered_mw[link]
                yield f"Link {name} delivers {mw:,.3f} MW; its schedule is {scheduled:,.3f}."
            elif mw > 1e-3:
                way = "the other way" if name in result.link_name[:link] else "with no schedule"
                yield f"Link {name} delivers {mw:,.3f} MW {way}."
        lost_mw = result.demand_mw - result.served_mw
        for bus in (lost_mw > 1e-3).nonzero()[0].tolist():
            yield f"{lost_mw[bus]:,.3f} MW is shed at {bus_label(grid, bus)}."
        if result.cost_per_h is not None:
            yield f"\nCost: {result.cost_per_h:,.2f} $/h."
        yield f"\nShed: {result.shed_mw:,.3f} MW. Islands: {result.islands}."

    figures = {name: value for name, value in vars(result).items() if value is not None}
    emit(as_json, figures | {"bus": grid.bus_id} | columns, lines())


def check(
    case: o.CaseArgument = None,
    case_flag: o.CaseFlag = None,
    single_outages: Annotated[
        bool, Option("--n-1/--no-n-1", help="Try every single outage: a minute at 30,000 buses.")
    ] = True,
    loading: o.OneLoading = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """Check a grid's islands, balance, ratings and overloads, and say what to do about each."""
    from gridcascade.analyses.checking.grid import check

    keys = o.keys_given(settings, loading)
    found = check(o.required_grid(case, case_flag), single_outages=single_outages, settings=keys)

    def lines() -> Iterator[str]:
        for finding in found["findings"]:
            yield f"{'!!' if finding['remedy'] else 'ok'}  {finding['topic']}: {finding['text']}"
            if finding["remedy"]:
                yield f"      {finding['remedy']}"

    emit(as_json, found, lines())
