"""Measures side by side, on shared random numbers."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridcascade.analyses.mitigation.paired import difference, level, losses
from gridcascade.engine.setup import set_up_all
from gridcascade.errors import InputError
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.models.model import Model, require_model
from gridcascade.models.on_grid import on_grid, studied
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.run import reader_of
from gridcascade.runs.simulate import paired
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import LARGE_SHARE, RESTORE_H, SAME_MW
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, metered, staged

BASE = "as it is"
_CAPTION = "The first row is the model as it is; the others are differences from it."
_PURCHASES = {"uprate", "p"}
"""They leave a grid failing in much the same ways, so the base's pilot run serves for them."""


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
    if not isinstance(measures, Mapping) or not all(
        isinstance(keys, Mapping) for keys in measures.values()
    ):
        raise InputError('give each measure a name and its keys: {"more": {"reserve": 0.2}}')
    if not measures or BASE in measures:
        raise InputError(f'give a measure, as --measure reserve=0.2, by another name than "{BASE}"')
    models = {BASE: model} | {name: with_settings(model, keys) for name, keys in measures.items()}
    set_up_all(grid, models.values())  # Let a bad measure fail before the others take their time.
    if large_mw is None:
        large_mw = LARGE_SHARE * Demand.of(model).total_mw(grid)
    large_mw = POSITIVE("large_mw", large_mw)

    rows: dict[str, dict[str, Estimate]] = {name: {} for name in models}
    base: dict[str, FloatArray] = {}
    rates = {name: on_grid(grid, each).events_per_year for name, each in models.items()}
    restore_h = POSITIVE("restore_h", restore_h)
    base_odds = None
    for index, (name, changed) in enumerate(models.items()):
        scenario = Scenario(model=changed, cascades=cascades, seed=seed, importance=importance)
        odds = base_odds if measures.get(name, {}).keys() <= _PURCHASES else None
        with metered("cascades", progress) as report:
            run = paired(grid, scenario, odds, workers, staged(report, index, len(models)))
        if name == BASE:
            reader = reader_of(run)
            base_odds = reader.sampling(reader.point(0)).odds
        shed, weight = losses(run)
        large = shed >= large_mw - SAME_MW
        demand_mw = Demand.of(changed).total_mw(grid)
        columns = {  # Each cascade's weighted value, and the most that it can be unweighted.
            "expected_shed_mw": (weight * shed, demand_mw),
            "small_shed_mw": (weight * shed * ~large, large_mw),
            "large_shed_mw": (weight * shed * large, demand_mw),
            "small_probability": (weight * (shed > 0) * ~large, 1.0),
            "large_probability": (weight * large, 1.0),
        }
        if all(rates.values()):
            rate = rates[name] or 0.0
            columns["shed_mw_per_year"] = (rate * weight * shed, rate * demand_mw)
            columns["energy_mwh_per_year"] = (
                restore_h * rate * weight * shed,
                restore_h * rate * demand_mw,
            )
            columns["large_per_year"] = (rate * weight * large, rate)
        for key, (values, most) in columns.items():
            if name == BASE:
                base[key] = values
                rows[name][key] = level(values, weight, most)
            else:
                rows[name][key] = difference(values, base[key], weight, most)
    return as_comparison(rows, large_mw, restore_h if all(rates.values()) else None)


def as_comparison(
    rows: dict[str, dict[str, Estimate]], large_mw: float, restore_h: float | None
) -> pd.DataFrame:
    table = Comparison(pd.DataFrame.from_dict(rows, orient="index").rename_axis("measure"))
    table.attrs = {"large_mw": large_mw} | ({"restore_h": restore_h} if restore_h else {})
    return table
