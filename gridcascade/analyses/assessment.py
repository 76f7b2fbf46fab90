"""`assess`: a year of blackouts, from a grid and nothing else."""

import math
import os
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from gridcascade.analyses.adequacy.beside import beside_cascades
from gridcascade.analyses.adequacy.causes import warn_if_implausible
from gridcascade.analyses.adequacy.indices import FINEST_PRECISION
from gridcascade.engine.setup import set_up
from gridcascade.errors import InputError, Note, kept_notes, note
from gridcascade.execution.processes import worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.assumed import ASSESSED_EVENTS, LATER_DEFAULTS
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.parameters import POSITIVE, number, optional, whole
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.keys.tables import AUTO, TYPICAL
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid, studied
from gridcascade.models.presets import Planning
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs import resuming
from gridcascade.runs.assessing import FEWEST_ROUNDS, Goal, Rounds, Status, within
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run
from gridcascade.runs.storage.record import Assessed, RunRecord
from gridcascade.runs.storage.store import MemoryStore, Store
from gridcascade.sampling.recipe import Sampling
from gridcascade.stats.risk import thresholds
from gridcascade.stats.shortage import Shortage
from gridcascade.support import clock
from gridcascade.support.progress import Meter, Progress, metered
from gridcascade.support.threads import one_thread

_ADEQUACY_SHARE = 0.1
"""The largest share of the time that goes to adequacy."""
_ASSUMPTIONS_SHARE = 0.2
"""The share of the time that is kept for varying the default assumptions."""
_LEAST_TO_VARY_S = 15.0
"""A study that is precise early may still vary its assumptions for this long."""
_ENOUGH_STATES = 10_000
"""If fewer system states show no shortage, that says too little to pass without a note."""
_TO_FINISH_S = 5.0


def assess(
    grid: Grid | str | os.PathLike[str] | None,
    *,
    out: str | os.PathLike[str] | None = None,
    at_mw: float | Iterable[float] | None = None,
    precision: float = 0.05,
    seconds: float = 120.0,
    seed: int | None = None,
    cascades: int | None = None,
    also: Any = (),
    workers: int | None = None,
    client: Any = None,
    progress: Progress | bool | None = None,
    assumptions: bool = True,
    **settings: Any,
) -> Run:
    """How often a grid loses how much load in a year, where and why, under `planning`.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes; None for that of the study in `out`.
        out: A folder for the run. A study that is there already is continued, to a finer
            `precision` or for further `seconds`. Without one it stays in memory.
        at_mw: The sizes of blackout whose frequency is wanted; by default, round ones for the grid.
        precision: Stop when those, the MW a year and the EENS are all within ± this share.
        seconds: Or after so long.
        seed: Of the random numbers; by default 0.
        cascades: In place of both: do so many, in whole rounds, to repeat a study exactly.
        also: Mechanisms of your own.
        workers: How many processes; by default, one to a core.
        client: A `dask.distributed.Client`, whose workers are used in their place.
        progress: Called with the cascades so far, and how many it expects. False keeps it quiet.
        assumptions: Vary the default assumptions too, for which a fifth of the `seconds` is kept.
        **settings: Keys of `planning`. The `rates` are the grid's own or else `typical`, with
            `stations="typical"`, `stuck_breaker=0.003`, `common_mode=0.05`, `equipment="detailed"`,
            `commitment="hourly"`, `security="n-1+generators"` and `switching_h=1`.

    Returns:
        The `Run`. Its `assessment` has the sizes, why it stopped, the adequacy, and the ranges
        that the default assumptions put on the figures.

    Example:
        >>> year = gc.assess("rts79", at_mw=100, precision=0.3, assumptions=False, workers=1)
        >>> year.assessment["stopped"], round(year.frequency(100).value, 1)
        ('precision', 0.4)
    """
    began = clock.now()
    seconds = POSITIVE("seconds", seconds)
    end = began + seconds - min(_TO_FINISH_S, seconds / 10)
    store = None if out is None else Store(out)
    earlier = _earlier(store)
    with metered("cascades", progress) as report, kept_notes() as notes, one_thread():
        grid, scenario = _study(grid, earlier, settings, also, seed)
        sizes = _sizes(at_mw, earlier, grid, scenario.model)
        goal = Goal(
            at_mw=_possible(sizes, grid, scenario.model),
            precision=number(FINEST_PRECISION, 1)("precision", precision),
            deadline=end - _ASSUMPTIONS_SHARE * seconds * assumptions,
            cascades=optional(whole(1, 10**10))("cascades", cascades),
        )
        workers = worker_count(workers)
        record = RunRecord.of(grid, scenario)
        if store and earlier and earlier.record.assessment:
            (sampling,) = resuming.stored_points(store, grid, scenario, record)
            asked = earlier.record.assessment._replace(at_mw=sizes, precision=goal.precision)
            shortage = earlier.shortage
        else:
            if store:
                store.check_free()
            sampling = _sampling(grid, scenario, workers)
            its_seconds = math.inf if cascades else _ADEQUACY_SHARE * seconds
            adequacy, shortage = _beside(sampling, goal.precision, its_seconds)
            asked = Assessed(sampling.round_size, sizes, goal.precision, None, adequacy)
            record = record.of_length(FEWEST_ROUNDS * sampling.round_size)
        record = replace(record, notes=tuple(notes)).assessed(
            asked._replace(stopped=None, assumptions=None, ranges=None)
        )

        target = store or MemoryStore(grid, [sampling], shortage)
        with store.writing() if store else nullcontext():
            if store:
                record = _begun(store, record, grid, sampling, shortage, goes_on=bool(earlier))
            rounds = Rounds(target, record, sampling, goal, lambda status: _show(report, status))
            record = rounds.fill(workers, client)
            if store:
                store.write_record(record)
            if assumptions and target.spans():
                usual_s = max(_ASSUMPTIONS_SHARE * (clock.now() - began), _LEAST_TO_VARY_S)
                deadline = (
                    math.inf if cascades else end if earlier else min(end, clock.now() + usual_s)
                )
                reader = Reader(
                    target, record, replace(scenario, cascades=record.scenario.cascades)
                )
                record = _with_assumptions(reader, deadline, workers, report)
                if store:
                    store.write_record(record)
    return Run(Reader(target, record, replace(scenario, cascades=record.scenario.cascades)))


def _earlier(store: Store | None) -> Reader | None:
    reader = Reader.of(store) if store and store.holds_run else None
    if reader and not reader.record.assessment:
        raise InputError(f"{reader.folder} holds a run that is no assessment; choose another --out")
    return reader


def _study(
    case: Any, earlier: Reader | None, settings: dict[str, Any], also: Any, seed: int | None
) -> tuple[Grid, Scenario]:
    """Return the grid and the scenario. A study that is continued without keys keeps its own."""
    if case is None and not earlier:
        raise InputError("give a grid, or as --out the folder of a study to continue")
    if seed is None:
        seed = earlier.record.scenario.seed if earlier else 0
    grid = earlier.grid if earlier and case is None else load_grid(case)
    if earlier and not (settings or also) and case is None:
        model = earlier.scenario.model
    else:
        model = planning_for(grid, _former_defaults(earlier) | settings, also)
    cascades = earlier.record.scenario.cascades if earlier else 1
    return studied(grid, model), Scenario(
        model=model, cascades=cascades, seed=seed, importance=True
    )


def _former_defaults(earlier: Reader | None) -> dict[str, Any]:
    """Return the keys among `LATER_DEFAULTS` that a stored study left as `planning` has them."""
    if not earlier:
        return {}
    stored = earlier.record.scenario.lead.model()
    return {key: getattr(stored, key) for key in LATER_DEFAULTS.keys() - stored.changed().keys()}


def planning_for(grid: Grid, settings: dict[str, Any], also: Any = ()) -> Model:
    """`planning` with the defaults of `assess`."""
    for key in settings.keys() & set(INITIATING_KEYS) - {"rates"}:
        if key != "contingencies":
            raise InputError(f"a year's events come from its rates; leave out {key}, or use `run`")
    defaults = {"rates": AUTO if grid.has_rates else TYPICAL, **ASSESSED_EVENTS, **LATER_DEFAULTS}
    if len(grid.route_name) and (len(grid.profile_values) or not grid.n_links):
        defaults["links"] = "dispatch"  # They have no schedule that could hold all year.
    if "contingencies" in settings:
        del defaults["rates"]
    model = with_settings(Planning(also=also), defaults | settings)
    if not on_grid(studied(grid, model), model).failures:
        raise InputError("a year needs outage rates; give --set rates=FILE, or rates=typical")
    return model


def _sizes(at_mw: Any, earlier: Reader | None, grid: Grid, model: Model) -> list[float]:
    """Return the sizes in MW: by default the last three of 10, 30, 100, … up to 4 √demand."""
    if at_mw is not None:
        return sorted(set(thresholds(list(at_mw) if isinstance(at_mw, Iterable) else [at_mw])))
    if earlier and earlier.record.assessment:
        return earlier.record.assessment.at_mw
    most_mw = 4 * math.sqrt(on_grid(grid, model).grid.demand_mw.clip(0).sum())
    rungs = [float(f"{digit}e{power}") for power in range(-4, 6) for digit in (1, 3)]
    return [size for size in rungs if size <= most_mw][-3:]


def _possible(sizes: list[float], grid: Grid, model: Model) -> list[float]:
    """Drop the sizes above the peak demand, which no amount of sampling could resolve."""
    settled = on_grid(grid, model)
    if (settled.grid.demand_mw < 0).any():  # The total is then less than the load.
        return sizes
    loading = Demand.of(model).loading_on(settled.grid)
    most_mw = round(model.gamma * settled.total_demand_mw(loading).max(), 6)
    if beyond := [size for size in sizes if size > most_mw]:
        note(f"no blackout can reach {beyond[0]:,g} MW, since demand is {most_mw:,.6g} MW at most")
    return [size for size in sizes if size <= most_mw]


def _sampling(grid: Grid, scenario: Scenario, threads: int) -> Sampling:
    from gridcascade.sampling.stratified.pilot import design_for  # It loads the compiler.

    setup = set_up(grid, scenario.model)
    return Sampling(setup, scenario.seed, True, design=design_for(setup.simulator(), threads))


def _beside(
    sampling: Sampling, precision: float, seconds: float
) -> tuple[dict[str, Any] | None, Shortage | None]:
    """Return the adequacy as a run records it, and the shortages of supply."""
    with warnings.catch_warnings(action="ignore", category=Note):
        found, shortage = beside_cascades(sampling.setup, sampling.seed, precision, seconds)
    if shortage and not shortage.total_mwh[0] and shortage.states[0] < _ENOUGH_STATES:
        note(
            f"none of {shortage.states[0]:,} sampled states was short of generation or "
            "transmission capacity, so the EENS includes no such shortage; `adequacy` looks further"
        )
    if not found:
        return None, shortage
    warn_if_implausible(on_grid(sampling.setup.grid, sampling.setup.model), found.lolh.value)
    return {"lolh": vars(found.lolh), "eens_mwh": vars(found.eens_mwh)}, shortage


def _with_assumptions(reader: Reader, deadline: float, workers: int, report: Progress) -> RunRecord:
    from gridcascade.analyses.uncertainty.variation import varied

    assert reader.record.assessment
    if isinstance(report, Meter):
        report.unit = "rounds, to vary the default assumptions"
        report(0, 1)
    with warnings.catch_warnings(action="ignore", category=Note):
        found = varied(reader, deadline, workers, report)
    return reader.record.assessed(reader.record.assessment._replace(**found))


def _begun(
    store: Store,
    record: RunRecord,
    grid: Grid,
    sampling: Sampling,
    shortage: Shortage | None,
    *,
    goes_on: bool,
) -> RunRecord:
    """Create the run or prepare it to go on, and return its record. Hold the folder's lock."""
    if not goes_on:
        store.check_free()
        store.create(record, grid, [sampling], shortage)
        return record
    store.tidy()
    return resuming.continued(store, record).assessed(record.assessment)


def _show(report: Progress, status: Status) -> None:
    if isinstance(report, Meter):
        report.unit = (
            f"cascades; MW a year {within(status.shed_spread)}, the widest size "
            f"{within(status.spread)}"
        )
    report(status.done, status.expected)
