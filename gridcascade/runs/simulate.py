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
from gridcascade.models.model import INITIATING_KEYS, Model
from gridcascade.models.scenario import Scenario, points_of
from gridcascade.network.grid import Grid
from gridcascade.runs import resuming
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
    count = worker_count(workers)
    record = _record(grid, scenario)

    def fill(store: Store | MemoryStore, setups: list[Setup]) -> None:
        spans = resuming.missing(store.spans(), len(setups), cascades)
        total = len(setups) * cascades
        done = total - sum(span.stop - span.start for span in spans)
        chunks = execute(
            setups, spans, seed=seed, importance=importance, workers=count, client=client
        )
        with closing(chunks):
            report(done, total)
            for point, start, stop, tables, _ in chunks:
                store.write_part(Span(point, start, stop), arrow_tables(tables))
                report(done := done + stop - start, total)

    cascades = scenario.cascades
    seed = scenario.seed
    report = progress or (lambda *_: None)
    if out is None:
        if resume:
            raise InputError("there is nothing to resume without a folder; give out=")
        setups = _set_up(grid, scenario)
        fill(memory := MemoryStore(grid, [setup.rating_mw for setup in setups]), setups)
        return Run(memory, record | {"complete": True}, scenario)

    store = Store(out)
    if going_on := resume and store.holds_run:
        setups = _stored_setups(store, record, grid, scenario)
    else:
        store.check_free()
        setups = _set_up(grid, scenario)
    with store.writing():
        if going_on:
            resuming.check_same(store, record)  # Again, now that no one else can write.
            resuming.keep_versions(store.read_record(), record)
            store.tidy()
            store.write_record(record)
        else:
            store.check_free()
            store.create(record, grid, [setup.rating_mw for setup in setups])
        fill(store, setups)
        store.write_record(record := record | {"complete": True})
    return Run(store, record, scenario)


def _set_up(grid: Grid, scenario: Scenario) -> list[Setup]:
    models = scenario.models()
    if any(all(getattr(model, key) is None for key in INITIATING_KEYS) for model in models):
        note(f"nothing starts the cascades; set one of {', '.join(INITIATING_KEYS)}")
    with one_thread():
        return set_up_all(grid, models)


def _record(grid: Grid, scenario: Scenario) -> dict[str, Any]:
    described = scenario.describe()
    points = [
        {"point": index, "loading": loading_of(grid, model)} | values
        for index, (model, values) in enumerate(
            zip(scenario.models(), points_of(described["sweep"]), strict=True)
        )
    ]
    record = {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "seed": scenario.seed,
        "scenario": {"case": grid.name} | described,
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
    resuming.check_same(store, record)
    setups = [
        Setup(grid, model, rating_mw, loading_of(grid, model))
        for model, rating_mw in zip(scenario.models(), store.read_ratings(), strict=True)
    ]
    if any("code" in part for part in record["scenario"]["also"]):
        resuming.check_same_course(store, setups, scenario)
    return setups
