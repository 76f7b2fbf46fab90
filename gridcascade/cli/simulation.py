"""Commands that take a scenario."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from gridcascade.cli import options as o
from gridcascade.cli.output import doubts, emit, figure, label, progress_bar, table, tell
from gridcascade.cli.risk_tables import year_lines
from gridcascade.errors import InputError, RunStopped, note

if TYPE_CHECKING:
    from gridcascade.analyses.enumeration import Bounds, OutageSequence
    from gridcascade.runs.reader import Reader
    from gridcascade.runs.storage.store import Store
    from gridcascade.runs.summary import Summary

DEFAULT_LOADINGS = "0.9,1.0,1.1,1.2"
_MEASURES_OF_LOADING = {"loading", "demand_ratio", "line_loading"}
_FOR_A_REPORT = ("pandas", "matplotlib.figure", "numba")


def run(
    context: Context,
    out: o.Out,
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
    scheduler: o.Scheduler = None,
    resume: Annotated[bool, Option("--resume", help="Continue or extend the run in DIR.")] = False,
    report: o.Report = False,
    restore_h: o.RestoreHours = o.RESTORE_H,
    plugins: o.Plugins = None,
    as_json: o.Json = False,
) -> None:
    """Simulate cascades, write a run, and print its summary.

    With no scenario, case, model, loading or sweep: OPA on ieee118, 2,500 cascades at each of four
    loadings. Given another run's run.json as the scenario, it repeats that run.
    """
    from gridcascade.runs.reader import Reader
    from gridcascade.runs.run import reader_of
    from gridcascade.runs.simulate import repeat, simulate
    from gridcascade.runs.storage.store import Store
    from gridcascade.runs.summary import summaries

    if not restore_h > 0:
        raise InputError(f"--restore-h {restore_h:g} is not valid; use a number above 0")
    if scheduler:
        o.note_unused(context, "the scheduler has workers of its own", "workers")
    file, case = o.scenario_or_grid(file, case)
    store = Store(out)
    stored = Reader.of(store) if resume and store.holds_run else None
    had_page = bool(stored) and store.page.exists()
    if file and file.name == "run.json":
        stored = Reader.of(Store(file.parent))
        file = None
        if case or model or loading or sweeps or settings or outage:
            raise InputError(
                "run.json repeats a run as it was; to change it, use a scenario or flags"
            )
    elif resume and not stored:
        note(f"{out} holds no run to resume, so one is started")

    described = file or case or model or loading or sweeps
    sampling = o.given({"cascades": cascades, "seed": seed, "importance": importance})
    if stored and not (described or settings or outage):
        o.load_plugins(plugins)
        grid = stored.grid
        scenario = replace(stored.scenario, **sampling)
    else:
        if stored and not file:
            sampling.setdefault("cascades", stored.record.scenario.cascades)
        loading_is_set = o.assignments("--set", settings).keys() & _MEASURES_OF_LOADING
        grid, scenario = o.scenario_from(
            file,
            case=case,
            model=model,
            loading=loading if described or loading_is_set else DEFAULT_LOADINGS,
            outage=outage,
            settings=settings,
            sweeps=sweeps,
            plugins=plugins,
            **sampling,
        )

    if report and workers != 1:  # This process will wait, for workers or for the compiler.
        Thread(target=lambda: list(map(import_module, _FOR_A_REPORT))).start()
    with (
        keeping(store, "run --resume"),
        o.client_at(scheduler) as client,
        progress_bar("cascades") as progress,
    ):
        running: dict[str, Any] = {"out": out, "resume": resume, "workers": workers}
        if stored and grid is stored.grid:
            result = repeat(stored, scenario, **running, client=client, progress=progress)
        else:
            result = simulate(grid, **vars(scenario), **running, client=client, progress=progress)
    page = None
    if report or (had_page and not store.page.exists()):
        from gridcascade.report.page import write_report

        page = write_report(result, restore_h=restore_h)
    reader = reader_of(result)
    rows = summaries(reader, restore_h)
    if not any(summary.per_year for summary in rows):
        o.note_unused(context, "without outage rates there is no yearly energy", "restore_h")
    points = [s.row() | ({"per_year": s.per_year} if s.per_year else {}) for s in rows]
    doubts(value for point in points for value in point.values())
    data = {
        "out": str(out),
        "complete": result.complete,
        "points": points,
        "report": page and str(page),
    }
    emit(as_json, data, _summary(reader, rows, page))


@contextmanager
def keeping(store: "Store", command: str) -> Iterator[None]:
    """If the work is stopped, say how to go on."""
    kept = f"finished cascades are kept; continue with: gridcascade {command} --out {store.folder}"
    try:
        yield
    except KeyboardInterrupt:
        tell(f"interrupted; {kept}" if store.holds_run else "interrupted")
        raise Exit(130) from None
    except RunStopped as error:
        raise RunStopped(f"{error}; {kept}" if store.holds_run else str(error)) from None


def _summary(run: "Reader", summaries: list["Summary"], page: Path | None) -> Iterator[str]:
    scenario = run.record.scenario
    yield (
        f"{scenario.model} on {scenario.case}: {scenario.cascades:,} cascades per row, "
        f"seed {scenario.seed}; 95% intervals in brackets\n"
    )
    rows = []
    for summary in summaries:
        point = summary.point
        row: dict[str, object] = {
            **{key: label(value) if point.swept else value for key, value in point.shown.items()},
            "P(blackout)": summary.blackout_probability,
            "expected shed, MW": summary.expected_shed_mw,
            "mean outages": summary.means["mean_outages"].value,
            "λ (lines)": summary.lambda_lines,
            "largest, MW": summary.largest_shed_mw,
        }
        if scenario.importance:
            row["effective size"] = summary.effective_size
        rows.append(row)
    yield from table(list(rows[0]), (row.values() for row in rows))
    for summary in summaries:
        if summary.per_year:
            yield from year_lines(
                summary.per_year, f" at {summary.point.label}" * bool(summary.point.swept), []
            )
    if scenario.importance and any(summary.per_year for summary in summaries):
        yield "This can miss outages that overlap far apart; `gridcascade assess` finds them."
    yield f"\nThe run is in {run.folder}"
    yield f"Report: {page}" if page else f"For a report: gridcascade report {run.folder}"


def enumerate_(
    context: Context,
    file: o.ScenarioFile = None,
    at: o.At = None,
    tolerance: Annotated[float, Option(help="Stop at this gap between the bounds.")] = 1e-9,
    seconds: o.Seconds = 60.0,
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
    """Bound the risk with no sampling, and list the likeliest paths to a large blackout."""
    from gridcascade.analyses.enumeration import enumerate_risk
    from gridcascade.models.keys.table_names import table_names
    from gridcascade.models.model import require_fixed_loads
    from gridcascade.models.scenario import points_of

    o.note_unused(context, "nothing is sampled", "seed", "cascades", "importance")
    o.note_unused(context, "an enumeration runs in one process", "workers")
    at_mw = o.numbers("--at", at)
    grid, scenario = o.scenario_from(
        file,
        case=case,
        model=model,
        loading=loading,
        outage=outage,
        settings=settings,
        sweeps=sweeps,
        plugins=plugins,
    )
    models = scenario.models()
    for each in models:
        require_fixed_loads(each, "enumerated")
    points = []
    lines: list[str] = []
    names = points_of({key: table_names(values) for key, values in scenario.sweep.items()})
    for number, (each, swept) in enumerate(zip(models, points_of(scenario.sweep), strict=True)):
        bounds = enumerate_risk(
            grid,
            each,
            at_mw,
            tolerance=tolerance,
            seconds=seconds / len(models),
            memory_mb=memory_mb,
            sequences=top,
        )
        if flag := {"time": "--seconds", "memory": "--memory-mb"}.get(bounds.stopped):
            note(f"the gap is {bounds.gap:.3g}, above the tolerance; raise {flag} to narrow it")
        points.append({"point": number, **swept, **_bounds_document(bounds)})
        where = "".join(f"{k}={label(names[number][k] or v)}: " for k, v in swept.items())
        lines += _bounds_lines(bounds, where)
    emit(as_json, {"points": points}, lines)


def _bounds_document(bounds: "Bounds") -> dict[str, Any]:
    return {
        "expected_shed_mw": bounds.expected_shed_mw,
        "gap": bounds.gap,
        "cascades": bounds.cascades,
        "stopped": bounds.stopped,
        "exceedance": [
            {"at_mw": at_mw, "low": low, "high": high, "sequences": bounds.sequences[at_mw]}
            for at_mw, (low, high) in bounds.exceedance.items()
        ],
    }


def _bounds_lines(bounds: "Bounds", where: str) -> Iterator[str]:
    gap = f"gap {bounds.gap:.3g} (stopped: {bounds.stopped})"
    yield f"{where}{bounds.cascades:,} cascades followed, {gap}\n"
    intervals = {"expected shed, MW": bounds.expected_shed_mw}
    intervals |= {f"P(shed ≥ {x:g} MW)": interval for x, interval in bounds.exceedance.items()}
    rows = ((name, f"{low:.7g}", f"{high:.7g}") for name, (low, high) in intervals.items())
    yield from table(["", "at least", "at most"], rows)
    for at_mw, sequences in bounds.sequences.items():
        if sequences:
            yield f"\nThe likeliest ways to shed {at_mw:g} MW or more:"
            ways = ((s.probability, s.shed_mw, _chain(s)) for s in sequences)
            yield from table(["probability", "shed, MW", "branches"], ways)
    yield ""


def _chain(sequence: "OutageSequence") -> str:
    first = sequence.event or figure(sequence.stages[0]) or "no outage"
    steps = [first]
    for branches, causes, drops in list(
        zip(sequence.stages, sequence.causes, sequence.drops, strict=True)
    )[1:]:
        trips = [f"{figure(branches)} ({'/'.join(dict.fromkeys(causes))})"] * bool(branches)
        steps.append(", ".join(trips + drops))
    return " > ".join(steps)


def keys(
    model: Annotated[str, Argument(help="Such as opa or hidden.")] = "opa",
    as_json: o.Json = False,
) -> None:
    """List a model's keys for --set, --sweep and scenario files."""
    from gridcascade.models.settings import keys

    rows = [{"key": key, **about} for key, about in keys(model).items()]
    shown = (
        (r["key"], "none" if r["default"] is None else label(r["default"]), r["meaning"])
        for r in rows
    )
    emit(as_json, {"keys": rows}, table(list(rows[0]), shown))
