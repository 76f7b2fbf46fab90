"""Commands for planners: what to fear, and what to do about it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, figure, progress_bar, table
from gridcascade.errors import InputError, note

if TYPE_CHECKING:
    from gridcascade.models.model import Model
    from gridcascade.models.scenario import Scenario

OneLoading = Annotated[str | None, Option(metavar="L", help="Multiplies the case's demand.")]


def _single(scenario: "Scenario") -> "Model":
    models = scenario.models()
    if len(models) > 1:
        raise InputError("this command takes one point, not a sweep; give a single --loading")
    return models[0]


def screen(
    case: o.CaseArgument,
    order: Annotated[int, Option(min=1, help="Branches lost; from 3, Random Chemistry.")] = 2,
    top: o.Top = 20,
    csv: Annotated[
        Path | None, Option(metavar="FILE", help="Write every ranked outage here.")
    ] = None,
    at: Annotated[
        float | None,
        Option(metavar="MW", help="Random Chemistry's blackout. Default: 5% of demand."),
    ] = None,
    trials: Annotated[int, Option(help="Of Random Chemistry.")] = 100,
    seed: o.Seed = None,
    model: Annotated[str, Option(help="A deterministic one: timed, or opa with p1=1.")] = "timed",
    loading: OneLoading = None,
    settings: o.Settings = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Cascade every N-1 or N-2 outage, or search larger ones, and rank them by loss."""
    from gridcascade.contingencies import chemistry, screening
    from gridcascade.formats.text import user_path
    from gridcascade.runs.export import write_table

    csv = csv and user_path(csv)
    if csv and (csv.exists() or not csv.parent.is_dir()):
        raise InputError(f"{csv} exists, or its folder does not; choose another --csv")
    if at is not None and order < 3:
        note("--at is for Random Chemistry, from --order 3; here every harmful outage is ranked")
    grid, scenario = o.scenario_from(
        None, case=case, model=model, seed=seed, loading=loading, settings=settings, plugins=plugins
    )
    with progress_bar("outages" if order < 3 else "trials") as progress:
        running: dict[str, Any] = {"order": order, "workers": workers, "progress": progress}
        if order < 3:
            ranked = screening.screen(grid, _single(scenario), **running)
        else:
            ranked = chemistry.random_chemistry(
                grid, _single(scenario), at_mw=at, trials=trials, seed=scenario.seed, **running
            )
    rows = ranked.head(top).to_dict("records")
    for row in rows:
        own = [row.pop(key) for key in ("branch_a", "branch_b") if key in row]
        row["branches"] = own or list(row["branches"])
        row["names"] = [str(grid.branch_name[branch - 1]) for branch in row["branches"]]
    about = ranked.attrs
    if csv:
        spelt = {} if order < 3 else {"branches": [" ".join(map(str, b)) for b in ranked.branches]}
        write_table(ranked.assign(**spelt), csv)

    def lines() -> Iterator[str]:
        if order < 3:
            yield (
                f"{len(ranked):,} of {about['outages']:,} outages shed load or trip another branch "
                f"({about['simulated']:,} needed simulating)."
            )
        else:
            yield (
                f"{about['succeeded']} of {trials} trials found a minimal set that sheds "
                f"{about['at_mw']:,.0f} MW or more; {len(ranked)} are distinct."
            )
        if rows:
            yield ""
            cells = (
                (r["branches"], ", ".join(r["names"]), r["shed_mw"], r["trips"], r["islands"])
                for r in rows
            )
            yield from table(["branches", "names", "shed, MW", "further trips", "islands"], cells)
        if len(ranked) > top:
            yield f"\nAll are in {csv}" if csv else "\n--top shows more, and --csv writes them all."

    emit(as_json, about | {"harmful": len(ranked), "ranked": rows}, lines())


def mitigate(
    folder: o.Folder,
    budget: Annotated[float, Option(help="In the unit of --costs; else how many relays.")] = 10,
    at: Annotated[
        float | None, Option(metavar="MW", help="Lower P(shed ≥ MW), not expected shed.")
    ] = None,
    costs: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV with branch and cost.")
    ] = None,
    default_cost: Annotated[
        float | None, Option(help="Of a relay that --costs does not list.")
    ] = None,
    upgraded_p: Annotated[float, Option(help="An upgraded relay's p.")] = 0.0,
    cascades: Annotated[int | None, Option(help="For each of the fresh simulations.")] = None,
    point: o.Point = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Which relays to upgrade, from a hidden-failure run."""
    from gridcascade.mitigation import relays
    from gridcascade.runs.run import open_run

    o.load_plugins(plugins)
    run = open_run(folder)
    with progress_bar("fresh cascades") as progress:
        plan = relays.mitigate(
            run,
            budget,
            at_mw=at,
            costs=costs,
            default_cost=default_cost,
            upgraded_p=upgraded_p,
            point=point,
            cascades=cascades,
            workers=workers,
            progress=progress,
        )
    names = run.grid.branches[["name", "from_bus", "to_bus"]]
    effects = plan.effects.join(names)
    doubts([plan.risk, plan.gain, plan.all_relays_gain])

    def lines() -> Iterator[str]:
        risk = "expected shed, MW" if at is None else f"P(shed ≥ {at:g} MW)"
        yield f"Upgrade {len(plan.branches)} relays, costing {plan.cost:,.10g}, to lower {risk}\n"
        chosen = effects.loc[plan.branches].itertuples()
        rows = ((r.Index, r.name, r.cost, r.gain, r.low, r.high) for r in chosen)
        yield from table(["branch", "name", "cost", "gain alone", "low", "high"], rows)
        yield f"\nOn {plan.risk.cascades:,} fresh cascades, with 95% intervals:"
        yield f"  risk as it is            {figure(plan.risk)}"
        yield f"  gain from these relays   {figure(plan.gain)}"
        yield f"  gain from every relay    {figure(plan.all_relays_gain)}"
        if plan.share is not None:
            yield f"These reach {plan.share:.0%} of what upgrading every relay gains."
        if plan.warning:
            yield f"\nWarning: {plan.warning}."

    emit(as_json, vars(plan) | {"effects": effects.reset_index(), "share": plan.share}, lines())


def compare(
    measures: Annotated[
        list[str],
        Option(
            "--measure",
            metavar="KEY=VALUE",
            help='Repeatable: reserve=0.2, p=7:0,8:0, uprate=7:1.5, or "loading=0.9 reserve=0.1".',
        ),
    ],
    file: o.ScenarioFile = None,
    large: Annotated[
        float | None, Option(metavar="MW", help="A large blackout. Default: 5% of demand.")
    ] = None,
    case: o.Case = None,
    model: Annotated[str | None, Option(help="Default: hidden.")] = None,
    cascades: Annotated[str | None, Option(metavar="N", help="Default: 20,000.")] = None,
    seed: o.Seed = None,
    loading: OneLoading = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    importance: o.Importance = None,
    workers: o.Workers = None,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Measures side by side, on shared random numbers."""
    from gridcascade.mitigation import comparison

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
        text: o.assignments("--measure", re.split(r"[\s;,]+(?=\w+=)", text)) for text in measures
    }
    with progress_bar("cascades") as progress:
        found = comparison.compare(
            grid,
            _single(scenario),
            changes,
            cascades=scenario.cascades,
            seed=scenario.seed,
            large_mw=large,
            importance=scenario.importance,
            workers=workers,
            progress=progress,
        )
    base, *rest = found.reset_index().to_dict("records")
    doubts(found.to_numpy().ravel())

    def lines() -> Iterator[str]:
        yield f"Large: {found.attrs['large_mw']:,.0f} MW or more."
        yield "The first row is the model as it is; the others are changes from it.\n"
        shed = found[["expected_shed_mw", "small_shed_mw", "large_shed_mw"]].itertuples()
        yield from table(["measure", "expected shed, MW", "from small", "from large"], shed)
        yield ""
        chances = found[["small_probability", "large_probability"]].itertuples()
        yield from table(["measure", "P(small)", "P(large)"], chances)

    emit(as_json, found.attrs | {"base": base, "differences": rest}, lines())
