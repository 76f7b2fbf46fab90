"""`simulate`: from a grid and a model to a run."""

import json
import os
import platform
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from importlib.metadata import version
from typing import Any

from gridcascade.engine.execution import Span, execute, worker_count
from gridcascade.engine.setup import Setup, loading_of, set_up_all
from gridcascade.engine.worker import one_thread
from gridcascade.errors import InputError, note
from gridcascade.formats.load import load_grid
from gridcascade.models.model import Model
from gridcascade.models.scenario import Scenario
from gridcascade.network.grid import Grid
from gridcascade.runs.run import Run
from gridcascade.runs.store import FORMAT_VERSION, MemoryStore, Store, arrow_tables, as_json

_LIBRARIES = ("gridcascade", "numpy", "scipy", "highspy", "pyarrow")


def simulate(
    grid: Grid | str | os.PathLike[str],
    model: Model,
    *,
    cascades: int = 1000,
    seed: int = 0,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    importance: bool = False,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Simulate `cascades` cascades at each point of `sweep`, such as {"loading": [0.9, 1.0]}.

    The result depends on neither `workers` (all cores by default) nor `client` (a
    `dask.distributed.Client`). With `out` the run is written to that folder as it goes, and
    `resume` continues or extends the one that is there. `progress(done, total)` is called as
    cascades finish.
    """
    grid = load_grid(grid)
    scenario = Scenario(
        model=model, cascades=cascades, seed=seed, sweep=sweep or {}, importance=importance
    )
    count, record = worker_count(workers), _record(grid, scenario)

    def fill(store: Store | MemoryStore, setups: list[Setup]) -> None:
        spans, total = _missing(store.spans(), len(setups), cascades), len(setups) * cascades
        done = total - sum(span.stop - span.start for span in spans)
        chunks = execute(
            setups, spans, seed=seed, importance=importance, workers=count, client=client
        )
        with closing(chunks):
            report(done, total)
            for point, start, stop, tables, _ in chunks:
                store.write_part(Span(point, start, stop), arrow_tables(tables))
                report(done := done + stop - start, total)

    cascades, seed, report = scenario.cascades, scenario.seed, progress or (lambda *_: None)
    if out is None:
        if resume:
            raise InputError("there is nothing to resume without a folder; give out=")
        setups = _set_up(grid, scenario)
        fill(memory := MemoryStore(grid, [setup.rating_mw for setup in setups]), setups)
        return Run(memory, record | {"complete": True}, scenario)

    store = Store(out)
    if resuming := resume and store.holds_run:
        setups = _stored_setups(store, record, grid, scenario)
    else:
        store.check_free()
        setups = _set_up(grid, scenario)
    with store.writing():
        if resuming:
            _check_same(store, record)  # Again, now that no one else can write.
            _keep_versions(store.read_record(), record)
            store.tidy()
            store.write_record(record)
        else:
            store.check_free()
            store.create(record, grid, [setup.rating_mw for setup in setups])
        fill(store, setups)
        store.write_record(record := record | {"complete": True})
    return Run(store, record, scenario)


def _set_up(grid: Grid, scenario: Scenario) -> list[Setup]:
    with one_thread():
        return set_up_all(grid, scenario.models())


def _record(grid: Grid, scenario: Scenario) -> dict[str, Any]:
    points = [
        {"point": index, "loading": loading_of(grid, model)} | values
        for index, (model, values) in enumerate(
            zip(scenario.models(), scenario.points(), strict=True)
        )
    ]
    record = {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "seed": scenario.seed,
        "scenario": {"case": grid.name} | scenario.describe(),
        "points": points,
        "grid": {
            "name": grid.name,
            "hash": grid.hash,
            "base_mva": grid.base_mva,
            "notes": grid.notes,
        },
        "versions": {"python": platform.python_version()} | {n: version(n) for n in _LIBRARIES},
    }
    return dict(json.loads(as_json(record)))


def _stored_setups(
    store: Store, record: dict[str, Any], grid: Grid, scenario: Scenario
) -> list[Setup]:
    _check_same(store, record)
    return [
        Setup(grid, model, rating_mw, loading_of(grid, model))
        for model, rating_mw in zip(scenario.models(), store.read_ratings(), strict=True)
    ]


def _check_same(store: Store, new: dict[str, Any]) -> None:
    """Only the number of cascades may change, and only upwards."""
    old = store.read_record()

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        scenario = record["scenario"]
        return {
            "the grid": record["grid"]["hash"][:12],
            "model": scenario["model"].partition("+")[0],
            "what is added to the model": [
                (part["name"].rpartition(":")[2], part["parameters"]) for part in scenario["also"]
            ],
            "the code of your mechanism": [part.get("code") for part in scenario["also"]],
            "sweep": list(scenario["sweep"].items()),
            **{key: scenario[key] for key in ("seed", "importance")},
            **scenario["parameters"],
        }

    was, now = flat(old), flat(new)
    for key in was:
        if was[key] != now.get(key):
            raise InputError(
                f"cannot resume {store.folder}: {key} was {str(was[key])[:80]} and is now "
                f"{str(now.get(key))[:80]}; repeat the same scenario, or choose another --out"
            )
    if (had := old["scenario"]["cascades"]) > new["scenario"]["cascades"]:
        raise InputError(f"cannot shrink {store.folder}; give --cascades {had} or more")


def _keep_versions(old: dict[str, Any], new: dict[str, Any]) -> None:
    new["earlier_versions"] = old.get("earlier_versions", [])
    if changed := [
        name for name, was in old["versions"].items() if new["versions"].get(name) != was
    ]:
        new["earlier_versions"].append(old["versions"])
        note(f"the run began with another version of {', '.join(changed)}; run.json keeps both")


def _missing(finished: list[Span], points: int, cascades: int) -> list[Span]:
    ends = [Span(point, cascades, cascades) for point in range(points)]
    missing, reached = [], [0] * points
    for point, start, stop in sorted(finished + ends):
        if reached[point] < start:
            missing.append(Span(point, reached[point], start))
        reached[point] = stop
    return missing
