"""`calibrate`: the values of a model's keys that match an outage log best."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gridcascade.errors import InputError, note
from gridcascade.estimators.against import side_by_side
from gridcascade.estimators.branching import estimates_at, places_of
from gridcascade.estimators.calibration.ranges import key_ranges, named
from gridcascade.estimators.calibration.search import Search
from gridcascade.estimators.calibration.targets import Targets, Terms
from gridcascade.estimators.calibration.trials import Trials
from gridcascade.estimators.source import Log, Source, open_log
from gridcascade.execution.processes import Workers, worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.models.model import Model, require_model
from gridcascade.models.on_grid import studied
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.run import Run
from gridcascade.runs.scenario_file import case_in_file, scenario_text
from gridcascade.runs.simulate import simulate
from gridcascade.runs.storage.files import new_file, write_whole
from gridcascade.stats.branching import Limits
from gridcascade.stats.intervals import Estimate
from gridcascade.support import clock
from gridcascade.support.progress import Progress, metered

_PER_LOGGED_CASCADE = 10
_FEWEST_CASCADES, _MOST_CASCADES = 2000, 20_000


@dataclass(frozen=True, kw_only=True, repr=False)
class Calibration:
    values: dict[str, float]
    """The fitted value of each key."""
    estimates: dict[str, Estimate]
    """Each key's value with its 95% interval, which allows for the other fitted keys."""
    model: Model
    run: Run
    """The simulation of the fitted model."""
    against: pd.DataFrame
    """The fitted model's statistics beside the log's, as `estimate` gives them."""
    matched: list[str]
    """The statistics that were fitted."""
    misfit: float
    """The sum of their squared errors, each in the log's standard errors."""
    confounded: list[tuple[str, str]]
    """The pairs of keys that the log cannot tell apart."""
    trials: pd.DataFrame
    """The keys, the `cascades` and the `misfit` of every simulation."""
    complete: bool
    """False if the time ran out before the search was over."""
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        fitted = ", ".join(f"{key} = {estimate}" for key, estimate in self.estimates.items())
        return f"<Calibration of {self.model.name} on {self.run.grid.name}: {fitted}>"


def calibrate(
    grid: Grid | str | os.PathLike[str],
    model: Model,
    log: Source,
    ranges: Mapping[str, Sequence[float]],
    *,
    cascades: int | None = None,
    seed: int = 0,
    seconds: float = 240.0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Calibration:
    """Find the values of a few keys at which a model best matches an outage log.

    The statistics that are matched are the Zipf exponent of lines per cascade, the shares with 2, 5
    and 10 lines out or more, λ overall and by generation, and the mean hops between generations if
    the ends of the log's lines are known.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: Such as `HiddenFailure()`, with the keys that are not fitted.
        log: A DataFrame, a CSV or xlsx file, or a run.
        ranges: The lowest and highest value of each key to fit, such as {"p": (0.005, 0.1)}.
        cascades: How many to simulate in each trial. By default ten for each in the log, but from
            2,000 to 20,000.
        seed: Of the random numbers, which all trials share.
        seconds: Stop the search after this time, with the best values so far.
        out: A new scenario file for the fitted model, which `gridcascade run` takes.
        workers: How many processes; by default one to a core. The result does not depend on it.
        progress: Called with the trials that are (done, planned so far). False keeps it quiet.
        **options: How to read the log, as for `estimate`.

    Returns:
        The fitted `values`, and as `estimates` with 95% intervals; the `model` and its `run`; the
        table `against`, of that run beside the log; the `matched` statistics and their `misfit`;
        the pairs of keys that are `confounded`; all `trials`; whether the search is `complete`;
        and `notes` on what the log does not determine or the model does not match.

    Example:
        >>> log = gc.simulate("rts79", gc.HiddenFailure(p=0.03), cascades=100, seed=1, workers=1)
        >>> model, ranges = gc.HiddenFailure(), {"p": (0, 0.1)}
        >>> p = gc.calibrate("rts79", model, log, ranges, cascades=200, workers=1).estimates["p"]
        >>> p.low < 0.03 < p.high
        True
    """
    deadline = clock.now() + POSITIVE("seconds", seconds)
    require_model(model)
    keys = key_ranges(model, ranges)
    loaded = load_grid(grid)
    opened = open_log(log, "stages", options)
    if "lines_out" not in opened.table:
        raise InputError("a model is fitted to line outages, and the log has none; add lines_out")
    observed = Log(opened.at_point(None), opened.run)
    places = places_of(observed, None, studied(loaded, model))
    targets = Targets(Terms.of(observed.table, places))
    if cascades is None:
        wanted = _PER_LOGGED_CASCADE * targets.cascades
        cascades = min(max(wanted, _FEWEST_CASCADES), _MOST_CASCADES)
    scenario = Scenario(model=model, cascades=cascades, seed=seed)
    if out is not None:  # What cannot be saved is refused before the work starts.
        path = new_file("--out", out)
        case = case_in_file(grid, path)
        scenario_text(case, scenario)

    search = Search(keys, targets)
    with closing(Workers(worker_count(workers))) as pool, metered("trials", progress) as report:
        trials = Trials(loaded, scenario, keys, targets, deadline, pool, report)
        complete = search.run(trials)
    values = named(keys, search.best.values)
    scenario = replace(scenario, model=with_settings(model, values))
    run = simulate(loaded, **vars(scenario), workers=1, progress=False)
    simulated = open_log(run, "stages", {})
    places_simulated = places_of(simulated, None)
    scores = targets.scores(Terms.of(simulated.table, places_simulated).roots())
    against = side_by_side(
        estimates_at(simulated, Limits(), places_simulated),
        estimates_at(observed, Limits(), places),
    )
    worth = targets.effective_size
    estimates = {
        key: Estimate(value, *ends, targets.cascades, worth, worth)
        for (key, value), ends in zip(values.items(), search.intervals(), strict=True)
    }
    notes = list(_remarks(search, estimates, against, complete=complete))
    for text in notes:
        note(text)
    if out is not None:
        comments = {key: f"95% interval {e.low:g} to {e.high:g}" for key, e in estimates.items()}
        write_whole(path, scenario_text(case, scenario, comments).encode())
    return Calibration(
        values=values,
        estimates=estimates,
        model=scenario.model,
        run=run,
        against=against,
        matched=targets.names,
        misfit=float(scores @ scores),
        confounded=[(first, second) for first, second, _ in search.confounded()],
        trials=pd.DataFrame(
            named(keys, trial.values)
            | {"cascades": trials.cascades(is_full=trial.is_full), "misfit": trial.misfit}
            for trial in search.trials.values()
        ),
        complete=complete,
        notes=notes,
    )


def _remarks(
    search: Search, estimates: dict[str, Estimate], against: pd.DataFrame, *, complete: bool
) -> Iterator[str]:
    if not complete:
        yield (
            "the time ran out before the search settled, so the values and intervals are rough; "
            "raise --seconds, or lower --cascades"
        )
    for first, second, correlation in search.confounded():
        direction = "higher" if correlation > 0 else "lower"
        yield (
            f"the log cannot tell {first} and {second} apart: a higher {first} with a {direction} "
            f"{second} fits about as well; fix one of them from other knowledge, and fit the other"
        )
    for key, low, high, _ in search.ranges:
        found, slack = estimates[key], 0.01 * (estimates[key].high - estimates[key].low)
        if found.low <= low + slack and found.high >= high - slack:
            yield f"the log does not determine {key}: values at both ends of its range fit"
        elif found.high >= high - slack or (low and found.low <= low + slack):
            end = high if found.high >= high - slack else low
            yield f"the interval of {key} is cut off by the end of its range, {end:g}; widen that"
    if differing := against.measure[against.differs.astype(bool)].tolist():
        yield (
            f"the fitted model still differs from the log in: {'; '.join(differing)}. The "
            "intervals hold only as far as the model does"
        )
