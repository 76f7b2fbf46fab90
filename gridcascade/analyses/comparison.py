"""`compare`: measures side by side, on common random numbers."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from gridcascade.analyses.adequacy.beside import beside_cascades
from gridcascade.analyses.paired.cascades import sample_cascades
from gridcascade.analyses.paired.rounds import PRECISION, SECONDS, Stopping, paired_rounds, quietly
from gridcascade.analyses.paired.sample import Sample
from gridcascade.analyses.paired.variants import AS_IT_IS, Option, Study
from gridcascade.engine.setup import set_up_all
from gridcascade.errors import InputError, note
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.parameters import POSITIVE, whole
from gridcascade.models.model import Model, require_model
from gridcascade.models.on_grid import on_grid, studied
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_other_keys
from gridcascade.network.grid import Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.intervals import Estimate, negated, summed
from gridcascade.stats.metrics import (
    LARGE_SHARE,
    NET_ENERGY,
    RESTORE_H,
    SHED_PER_YEAR,
    Metric,
    compared,
)
from gridcascade.support.progress import Progress, metered

Measures = Mapping[str, Mapping[str, Any]]
BASE = "as it is"
_CAPTION = "The first row is the model as it is; the others are differences from it."


class Comparison(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that says what its rows are."""

    def __repr__(self) -> str:
        return f"{_CAPTION}\n{self.map(str).T}"

    def _repr_html_(self) -> str:
        return f"<p>{_CAPTION}</p>{self.map(str).to_html()}"


def compare(
    grid: Grid | str,
    model: Model,
    measures: Mapping[str, Mapping[str, Any]],
    *,
    cascades: int = 10_000,
    seed: int = 0,
    large_mw: float | None = None,
    restore_h: float = RESTORE_H,
    importance: bool = False,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> pd.DataFrame:
    """What each of several measures changes, on shared random numbers.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: The system as it is.
        measures: By a name of your choice, the keys that each changes.
        cascades: How many, for each measure.
        seed: Of the random numbers.
        large_mw: The least shed of a large blackout; by default 5% of the unchanged demand.
        restore_h: How long lost load stays out, for the yearly energy.
        importance: Sample by importance.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        A DataFrame of `Estimate`s. The first row is the model as it is, and the others are paired
        differences from it. Columns are the expected shed, its parts from small and large
        blackouts, and the probability of either. With `rates`, also MW, MWh and large blackouts
        a year.

    Example:
        >>> measures = {"less load": {"loading": 0.9}}
        >>> table = gc.compare("ieee118", gc.HiddenFailure(), measures, cascades=300, workers=1)
        >>> table.expected_shed_mw["less load"].high < 0
        True
    """
    require_model(model)
    grid = studied(load_grid(grid), model)
    models = _models(model, measures)
    set_up_all(grid, models)  # Let a bad measure fail before the others take their time.
    if large_mw is None:
        large_mw = LARGE_SHARE * Demand.of(model).total_mw(grid)
    sizes = _checked(large_mw, restore_h)
    metrics = compared(**sizes)
    if not all(on_grid(grid, each).events_per_year for each in models):
        metrics = [metric for metric in metrics if not metric.per_year]
        del sizes["restore_h"]
    scenario = Scenario(model=model, cascades=cascades, seed=seed, importance=importance)
    with metered("cascades", progress) as report:
        samples = sample_cascades(grid, scenario, [*measures.values()], metrics, workers, report)
        return _table(measures, samples, metrics, sizes)


def compare_measures(
    run: Run | str | os.PathLike[str],
    measures: Mapping[str, Mapping[str, Any]],
    *,
    settings: Mapping[str, Any] | None = None,
    large_mw: float | None = None,
    restore_h: float = RESTORE_H,
    precision: float = PRECISION,
    seconds: float = SECONDS,
    cascades: int | None = None,
    importance: bool | None = None,
    seed: int | None = None,
    point: int | None = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> pd.DataFrame:
    """What each of several measures changes in a stored run or an assessment.

    Args:
        run: A run or an assessment, or its folder. Its grid and its model are the first row.
        measures: By a name of your choice, the keys that each changes.
        settings: Keys to change in every row.
        large_mw: The least shed of a large blackout. By default it is an assessment's largest
            size, or 5% of the demand.
        restore_h: How long lost load stays out, for the nominal yearly energy.
        precision: For an assessment, stop when each change in the MW a year is within ± this share.
        seconds: Or stop after this time, once each measure has had a first sample.
        cascades: For any other run, how many cascades each measure gets; by default the run's.
        importance: For any other run, whether to sample by importance; by default as the run did.
        seed: Of the random numbers; by default the run's.
        point: Which point of a sweep, from 0.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        The table that `compare` returns. For an assessment it also has the `eens_mwh` a year.

    Example:
        >>> run = gc.simulate("ieee118", gc.HiddenFailure(), cascades=300, workers=1)
        >>> table = gc.compare_measures(run, {"less load": {"loading": 0.9}}, workers=1)
        >>> table.expected_shed_mw["less load"].high < 0
        True
    """
    stopping = Stopping.after(seconds, precision)
    reader = reader_of(run)
    stored, settings = reader.scenario, settings or {}
    if point is None and stored.sweep.keys() <= settings.keys():
        point = 0  # The settings override all that was swept, so any point serves.
    where = reader.point(point)
    seed = stored.seed if seed is None else whole(0)("seed", seed)
    if not reader.record.assessment:
        return compare(
            reader.grid,
            with_other_keys(stored.model_at(where.number), settings),
            measures,
            cascades=stored.cascades if cascades is None else cascades,
            seed=seed,
            large_mw=large_mw,
            restore_h=restore_h,
            importance=stored.importance if importance is None else importance,
            workers=workers,
            progress=progress,
        )
    if cascades is not None or importance is not None:
        note("a year is compared until it is precise, so cascades and importance are not used")
    study = Study.of(reader, where, settings)
    for name, model in zip([BASE, *measures], _models(study.model, measures), strict=True):
        if not on_grid(studied(study.grid, model), model).failures:
            raise InputError(f"the measure {name!r} leaves no outage rates, and a year needs them")
    if large_mw is None:
        usual_mw = LARGE_SHARE * Demand.of(study.model).total_mw(study.grid)
        large_mw = max(reader.record.assessment.at_mw, default=usual_mw)
    sizes = _checked(large_mw, restore_h)
    metrics = compared(**sizes)
    options = [Option(name, keys=keys) for name, keys in measures.items()]
    sampled = sorted(metrics, key=lambda metric: metric is not SHED_PER_YEAR)
    sampled += [NET_ENERGY] * (study.model.switching_h is not None)
    with (
        metered("rounds", progress) as report,
        paired_rounds(study, options, sampled, workers, report) as rounds,
    ):
        if NET_ENERGY in sampled:
            rounds.state_gains(rounds.singles, seed)
        rounds.refine(rounds.singles, seed, stopping)
        samples = [rounds.sample(chosen, seed) for chosen in [AS_IT_IS, *rounds.singles]]
        table = _table(measures, samples, metrics, sizes)
        if NET_ENERGY in sampled:
            as_it_is = summed(samples[0].level(NET_ENERGY), _shortage(reader, study, seed))
            changes = [negated(rounds.eens_gain(chosen, seed)) for chosen in rounds.singles]
            table["eens_mwh"] = [as_it_is, *changes]
    return table


def _shortage(reader: Reader, study: Study, seed: int) -> Estimate:
    """Return the MWh a year of a study's shortages of supply, which the run may have stored."""
    shortage = reader.shortage
    if not (shortage and study.design):
        with quietly():
            shortage = beside_cascades(study.setup([]), seed, PRECISION, math.inf).shortage
    assert shortage
    value, low, high = shortage.total_mwh.tolist()
    states = int(shortage.states[0])
    return Estimate(value, low, high if value else 0.0, states, states, states)


def _models(model: Model, measures: Measures) -> list[Model]:
    """Return the model as it is, and then with each measure."""
    if not isinstance(measures, Mapping) or not all(
        isinstance(keys, Mapping) for keys in measures.values()
    ):
        raise InputError('give each measure a name and its keys: {"more": {"reserve": 0.2}}')
    if not measures or BASE in measures:
        raise InputError(f'give a measure, as --measure reserve=0.2, by another name than "{BASE}"')
    return [model, *(with_other_keys(model, keys) for keys in measures.values())]


def _checked(large_mw: float, restore_h: float) -> dict[str, float]:
    return {
        "large_mw": POSITIVE("large_mw", large_mw),
        "restore_h": POSITIVE("restore_h", restore_h),
    }


def _table(
    names: Iterable[str], samples: Iterable[Sample], metrics: Sequence[Metric], attrs: Any
) -> pd.DataFrame:
    """Return the first sample's levels, and then each other sample's differences from it."""
    samples = iter(samples)
    base = next(samples)
    rows = {BASE: {metric.name: base.level(metric) for metric in metrics}}
    for name, sample in zip(names, samples, strict=True):
        rows[name] = {metric.name: sample.minus(base, metric) for metric in metrics}
    table = Comparison(pd.DataFrame.from_dict(rows, orient="index").rename_axis("measure"))
    table.attrs = attrs
    return table
