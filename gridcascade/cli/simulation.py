"""Commands that take a scenario."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, figure, label, progress_bar, table, tell
from gridcascade.errors import InputError, RunStopped, note

if TYPE_CHECKING:
    from gridcascade.runs.run import Run

DEFAULT_LOADINGS = "0.9,1.0,1.1,1.2"


def run(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write the run to.")],
    file: o.ScenarioFile = None,
    case: o.Case = None,
    model: o.ModelName = None,
    cascades: o.Cascades = None,
    seed: o.Seed = None,
    loading: o.Loading = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    sweeps: o.Sweeps = None,
    importance: o.Importance = None,
    workers: o.Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run in DIR.")] = False,
    report: Annotated[bool, Option("--report", help="Also write DIR/report.html.")] = False,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Simulate cascades, write a run, and print its summary.

    With no scenario, case, model, loading or sweep: OPA on ieee118, 2,500 cascades at each of four
    loadings. Given another run's run.json as the scenario, it repeats that run.
    """
    from gridcascade.runs.run import Run
    from gridcascade.runs.simulate import simulate
    from gridcascade.runs.store import Store

    store = Store(out)
    stored = Run(store, store.read_record()) if resume and store.holds_run else None
    if file and file.name == "run.json":
        source = Store(file.parent)
        stored = Run(source, source.read_record())
        file = None
        if case or model or loading or sweeps or settings or outage:
            raise InputError(
                "run.json repeats a run as it was; to change it, use a scenario or flags"
            )
    elif resume and not stored:
        note(f"{out} holds no run to resume, so one is started")
    described = file or case or model or loading or sweeps
    if stored and not (described or settings or outage):
        o.load_plugins(plugins)
        flags = {"cascades": cascades, "seed": seed, "importance": importance}
        given: dict[str, Any] = {key: value for key, value in flags.items() if value is not None}
        grid = stored.grid
        scenario = replace(stored._scenario, **given)
    else:
        measures = o.assignments("--set", settings).keys() & {
            "loading",
            "demand_ratio",
            "line_loading",
        }
        if stored and not (cascades or file):
            cascades = stored.record["scenario"]["cascades"]
        grid, scenario = o.scenario_from(
            file, case=case, model=model, cascades=cascades, seed=seed, importance=importance,
            loading=loading if described or measures else DEFAULT_LOADINGS,
            outage=outage, settings=settings, sweeps=sweeps, plugins=plugins,
        )  # fmt: skip
    kept = f"finished cascades are kept; continue with: gridcascade run --resume --out {out}"
    try:
        with _client(scheduler) as client, progress_bar("cascades") as progress:
            result = simulate(
                grid, **vars(scenario), out=out, resume=resume,
                workers=workers, client=client, progress=progress,
            )  # fmt: skip
    except KeyboardInterrupt:
        tell(f"interrupted; {kept}" if store.holds_run else "interrupted")
        raise Exit(130) from None
    except RunStopped as error:
        raise RunStopped(f"{error}; {kept}" if store.holds_run else str(error)) from None
    page = None
    if report:
        from gridcascade.report.page import write_report

        page = write_report(result)
    points = result._summaries()
    doubts(value for point in points for value in point.values())
    data = {
        "out": str(out),
        "complete": result.complete,
        "points": points,
        "report": page and str(page),
    }
    emit(as_json, data, _summary(result, points, page))


def _client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; in the clone: pip install ".[cluster]"') from None
    try:
        client: AbstractContextManager[Any] = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start `dask scheduler`, and give its address"
        ) from None
    return client


def _summary(result: "Run", points: list[dict[str, Any]], page: Path | None) -> Iterator[str]:
    scenario = result.record["scenario"]
    yield (
        f"{scenario['model']} on {scenario['case']}: {scenario['cascades']:,} cascades per row, "
        f"seed {scenario['seed']}; 95% intervals in brackets\n"
    )
    headings = {key: key for key in result.swept or ["loading"]} | {
        "blackout_probability": "P(blackout)",
        "expected_shed_mw": "expected shed, MW",
        "mean_outages": "mean outages",
        "lambda_lines": "λ (lines)",
        "largest_shed_mw": "largest, MW",
    }
    if scenario["importance"]:
        headings["effective_size"] = "effective size"
    shown = [
        p | {"mean_outages": p["mean_outages"].value} | {k: label(p[k]) for k in result.swept}
        for p in points
    ]
    yield from table(list(headings.values()), ([point[key] for key in headings] for point in shown))
    yield f"\nThe run is in {result.folder}"
    yield f"Report: {page}" if page else f"For a report: gridcascade report {result.folder}"


def enumerate_(
    file: o.ScenarioFile = None,
    at: o.At = None,
    tolerance: Annotated[float, Option(help="Stop at this gap between the bounds.")] = 1e-9,
    seconds: Annotated[float, Option(help="The time budget, for all points together.")] = 60.0,
    memory_mb: Annotated[float, Option(help="The budget for the tree and the cache.")] = 1000.0,
    top: o.Top = 5,
    case: o.Case = None,
    model: o.ModelName = None,
    loading: o.Loading = None,
    outage: o.Outage = None,
    settings: o.Settings = None,
    sweeps: o.Sweeps = None,
    plugins: o.Plugins = None,
    seed: Annotated[int | None, Option(hidden=True)] = None,
    cascades: Annotated[str | None, Option(hidden=True)] = None,
    workers: Annotated[int | None, Option(hidden=True)] = None,
    importance: Annotated[bool, Option(hidden=True)] = False,
    as_json: o.Json = False,
) -> None:
    """Bounds on risk with no sampling, and the likeliest ways to a large blackout."""
    from gridcascade.analysis.bounds import enumerate_risk, require_fixed_loads
    from gridcascade.models.scenario import points_of

    at_mw = o.numbers("--at", at)
    grid, scenario = o.scenario_from(
        file, case=case, model=model, loading=loading, outage=outage,
        settings=settings, sweeps=sweeps, plugins=plugins,
    )  # fmt: skip
    models = scenario.models()
    points = []
    for each in models:
        require_fixed_loads(each, "enumerated")
    for index, (each, swept) in enumerate(zip(models, points_of(scenario.sweep), strict=True)):
        bounds = enumerate_risk(
            grid, each, at_mw, tolerance=tolerance, seconds=seconds / len(models),
            memory_mb=memory_mb, sequences=top,
        )  # fmt: skip
        if flag := {"time": "--seconds", "memory": "--memory-mb"}.get(bounds.stopped):
            note(f"the gap is {bounds.gap:.3g}, above the tolerance; raise {flag} to narrow it")
        exceedance = [
            {"at_mw": x, "low": low, "high": high, "sequences": bounds.sequences[x]}
            for x, (low, high) in bounds.exceedance.items()
        ]
        figures = {
            k: getattr(bounds, k) for k in ("expected_shed_mw", "gap", "cascades", "stopped")
        }
        points.append({"point": index, **swept, **figures, "exceedance": exceedance})
    emit(as_json, {"points": points}, _bounds_lines(points, list(scenario.sweep)))


def _bounds_lines(points: list[dict[str, Any]], swept: list[str]) -> Iterator[str]:
    for point in points:
        where = "".join(f"{key}={label(point[key])}: " for key in swept)
        gap = f"gap {point['gap']:.3g} (stopped: {point['stopped']})"
        yield f"{where}{point['cascades']:,} cascades followed, {gap}\n"
        rows = [("expected shed, MW", *point["expected_shed_mw"])]
        rows += [(f"P(shed ≥ {e['at_mw']:g} MW)", e["low"], e["high"]) for e in point["exceedance"]]
        yield from table(
            ["", "at least", "at most"], ((n, f"{a:.7g}", f"{b:.7g}") for n, a, b in rows)
        )
        for entry in (e for e in point["exceedance"] if e["sequences"]):
            yield f"\nThe likeliest ways to shed {entry['at_mw']:g} MW or more:"
            ways = ((s.probability, s.shed_mw, _chain(s)) for s in entry["sequences"])
            yield from table(["probability", "shed, MW", "branches"], ways)
        yield ""


def _chain(sequence: Any) -> str:
    first = sequence.event or figure(sequence.stages[0]) or "no outage"
    later = zip(sequence.stages[1:], sequence.causes[1:], strict=True)
    return " > ".join([first, *(f"{figure(b)} ({'/'.join(dict.fromkeys(c))})" for b, c in later)])


def keys(
    model: Annotated[str, Argument(help="opa, hidden, sase or timed.")] = "opa",
    as_json: o.Json = False,
) -> None:
    """List a model's keys for --set, --sweep and scenario files."""
    from gridcascade.models.scenario import model_named

    rows = [
        {"key": key, "default": declared["default"], "meaning": declared["help"]}
        for key, declared in model_named(model).parameters().items()
    ]
    shown = (
        (r["key"], "none" if r["default"] is None else label(r["default"]), r["meaning"])
        for r in rows
    )
    emit(as_json, {"keys": rows}, table(list(rows[0]), shown))
