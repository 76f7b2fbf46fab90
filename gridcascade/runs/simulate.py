"""`simulate`: from a grid and a model to a run."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from gridcascade.engine.setup import set_up_all
from gridcascade.errors import InputError, kept_notes, note
from gridcascade.execution.execute import execute
from gridcascade.execution.processes import worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.model import Model
from gridcascade.models.on_grid import studied
from gridcascade.models.scenario import Scenario
from gridcascade.network.grid import Grid
from gridcascade.runs import resuming
from gridcascade.runs.assessing import check_resumable
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run
from gridcascade.runs.storage.record import RunRecord
from gridcascade.runs.storage.store import MemoryStore, Store
from gridcascade.sampling.pilot.rounds import learnt_odds
from gridcascade.sampling.proposals.odds import Odds
from gridcascade.sampling.recipe import Sampling
from gridcascade.support.progress import Progress, metered, unreported
from gridcascade.support.threads import one_thread

_CUT_OFF = "max_stages cuts off"
_MANY_CUT = 0.02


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
    progress: Progress | bool | None = None,
) -> Run:
    """Simulate cascades. The result depends on neither `workers` nor `client`.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: Such as `OPA()`.
        cascades: How many, at each point of the sweep.
        seed: Of the random numbers, which all points share.
        sweep: Values by key, such as {"loading": [0.9, 1.0]}. Each combination is a point.
            {"loading": "auto"} lets pilot runs choose nine loadings around the knee.
        importance: Seek out rare cascades, and give each its `weight`.
        out: A folder, to which the run is written as it goes. Without one it stays in memory.
        resume: Continue or extend the run that is in `out`. Its report is then out of date, and is
            removed.
        workers: How many processes; by default one to a core, unless the run is brief.
        client: A `dask.distributed.Client`, whose workers are used in their place.
        progress: Called with (done, total). Without it, long work shows its own; False keeps it
            quiet.

    Returns:
        The `Run`.

    Example:
        >>> run = gc.simulate("ieee118", gc.OPA(outage=[7, 8], p1=0), cascades=1, workers=1)
        >>> run.outages.branch.tolist()
        [7, 8]
    """
    grid = load_grid(grid)
    scenario = Scenario(
        model=model, cascades=cascades, seed=seed, sweep=sweep or {}, importance=importance
    )
    if "projects" in scenario.sweep:
        raise InputError(
            "a run has one grid, so projects cannot be swept; use `compare --projects`"
        )
    grid = studied(grid, model)
    if resume and out is None:
        raise InputError("there is nothing to resume without a folder; give out=")
    with metered("cascades", progress) as report:
        work = _Work(grid, scenario, _checked(workers), client, report)
        return Run(work.in_memory() if out is None else work.in_folder(Store(out), resume=resume))


def repeat(
    earlier: Reader,
    scenario: Scenario,
    *,
    out: str | os.PathLike[str],
    resume: bool,
    workers: int | None,
    client: Any,
    progress: Progress,
) -> Run:
    """A stored run again, sampled as it was. `scenario` may have another seed or length."""
    odds = None
    if earlier.record.scenario.importance:
        odds = [earlier.sampling(point).odds for point in earlier.record.points]
    if earlier.design and not scenario.importance:
        raise InputError("an assessment is always weighted; leave out --no-importance")
    work = _Work(earlier.grid, scenario, _checked(workers), client, progress, odds)
    if earlier.design:
        work = work.in_rounds_of(earlier)
    return Run(work.in_folder(Store(out), resume=resume))


def paired(
    grid: Grid, scenario: Scenario, odds: Odds | None, workers: int | None, progress: Progress
) -> Run:
    """One point, in memory. With another run's `odds`, it draws the same cascades where it can."""
    grid = studied(grid, scenario.model)
    work = _Work(grid, scenario, _checked(workers), None, progress, [odds] if odds else None)
    return Run(work.in_memory())


def _checked(workers: int | None) -> int | None:
    return None if workers is None else worker_count(workers)


@dataclass(frozen=True)
class _Work:
    grid: Grid
    scenario: Scenario
    workers: int | None
    client: Any
    progress: Progress
    odds: list[Odds | None] | None = None
    """By point, in place of a pilot run."""
    earlier: Reader | None = None
    """An assessment, whose design it takes over."""
    notes: tuple[str, ...] = ()
    """Notes that were told before the run was set up, and are stored with it."""

    def in_rounds_of(self, earlier: Reader) -> "_Work":
        size = earlier.round_size
        scenario = replace(self.scenario, cascades=-(-self.scenario.cascades // size) * size)
        return replace(self, scenario=scenario, earlier=earlier)

    def _with_loadings(self, going_on: Store | None = None) -> "_Work":
        """Replace `loading=auto` by the loadings of the run that goes on, or else by a pilot's."""
        if going_on:
            return replace(self, scenario=resuming.with_stored_loadings(going_on, self.scenario))
        from gridcascade.runs.auto_loading import chosen_loadings  # It needs pandas.

        def pilot(scenario: Scenario) -> Reader:
            return replace(self, scenario=scenario, progress=unreported).in_memory()

        loadings, findings = chosen_loadings(self.grid, self.scenario, pilot)
        for finding in findings:
            note(finding)
        scenario = replace(self.scenario, sweep={**self.scenario.sweep, "loading": loadings})
        return replace(self, scenario=scenario, notes=tuple(findings))

    def in_memory(self) -> Reader:
        if self.scenario.chooses_loadings:
            return self._with_loadings().in_memory()
        with kept_notes() as notes:
            record = RunRecord.of(self.grid, self.scenario)
            points = self._set_up()
        store = MemoryStore(self.grid, points)
        self._fill(store, points)
        record = _completed(Reader(store, replace(record, notes=(*self.notes, *notes))))
        return Reader(store, record, self.scenario)

    def in_folder(self, store: Store, *, resume: bool) -> Reader:
        """Whatever can be refused is refused before the folder is touched."""
        going_on = resume and store.holds_run
        if self.scenario.chooses_loadings:
            if not going_on:
                store.check_free()
            return self._with_loadings(store if going_on else None).in_folder(store, resume=resume)
        if going_on and not self.earlier and (stored := Reader.of(store)).design:
            return self.in_rounds_of(stored).in_folder(store, resume=True)
        with kept_notes() as notes:
            record = RunRecord.of(self.grid, self.scenario)
            if going_on:
                check_resumable(Reader.of(store), self.scenario.cascades)
                points = resuming.stored_points(store, self.grid, self.scenario, record)
            else:
                store.check_free()
                points = self._set_up()
        record = replace(record, notes=(*self.notes, *notes))
        with store.writing():
            if going_on:
                record = resuming.continued(store, record)
                store.tidy()
                store.write_record(record)
                if not Reader(store, record).complete:
                    store.page.unlink(missing_ok=True)  # It would lack the cascades to come.
            else:
                store.check_free()  # Again, now that no one else can write.
                asked = self.earlier.record.assessment if self.earlier else None
                record = record.assessed(asked and asked._replace(assumptions=None, ranges=None))
                store.create(
                    record, self.grid, points, self.earlier.shortage if self.earlier else None
                )
            self._fill(store, points)
            record = _completed(Reader(store, record))
            store.write_record(record)
        return Reader(store, record, self.scenario)

    def _set_up(self) -> list[Sampling]:
        scenario = self.scenario
        models = scenario.models()
        if not self.earlier and any(model.switching_h is not None for model in models):
            note("only `assess` gives the energy and the durations that follow from switching_h")
        if any(all(getattr(model, key) is None for key in INITIATING_KEYS) for model in models):
            note(f"nothing starts the cascades; set one of {', '.join(INITIATING_KEYS)}")
        with one_thread():
            setups = set_up_all(self.grid, models)
            if not scenario.importance:
                return [Sampling(setup, scenario.seed) for setup in setups]
            if self.earlier:
                return [Sampling(setups[0], scenario.seed, True, design=self.earlier.design)]
            learnt = zip(setups, self.odds or map(learnt_odds, setups), strict=True)
            return [Sampling(setup, scenario.seed, True, odds) for setup, odds in learnt]

    def _fill(self, store: Store | MemoryStore, points: list[Sampling]) -> None:
        """Simulate the cascades that the store lacks."""
        scenario = self.scenario
        spans = resuming.missing(store.spans(), len(points), scenario.cascades)
        total = len(points) * scenario.cascades
        done = total - sum(span.size for span in spans)
        chunks = execute(points, spans, workers=self.workers, client=self.client)
        with closing(chunks):
            self.progress(done, total)
            for chunk in chunks:
                store.write_part(chunk.span, chunk.tables)
                done += chunk.span.size
                self.progress(done, total)


def _completed(reader: Reader) -> RunRecord:
    """The record of a run that has all its cascades, with a note if many were cut off."""
    notes = [text for text in reader.record.notes if not text.startswith(_CUT_OFF)]
    scenario = reader.record.scenario
    if scenario.lead.parameters.get("max_stages") or "max_stages" in scenario.sweep:
        shares = [reader.cut_share(point) for point in reader.record.points]
        of_cascades, of_shed = max(shares, key=max)
        if max(of_cascades, of_shed) >= _MANY_CUT:
            notes.append(
                f"{_CUT_OFF} up to {of_cascades:.1%} of the cascades, which hold {of_shed:.0%} of "
                "the shed, so large blackouts are understated; max_stages=none lets them end"
            )
            note(notes[-1])
    record = reader.record
    if record.assessment:
        record = record.assessed(record.assessment._replace(stopped="cascades"))
    return replace(record, complete=True, notes=tuple(notes))
