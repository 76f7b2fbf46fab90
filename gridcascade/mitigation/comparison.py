"""Measures side by side, on shared random numbers."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.arrays import FloatArray
from gridcascade.engine.setup import loading_of, set_up_all
from gridcascade.errors import InputError
from gridcascade.estimators.intervals import Estimate, effective_size, too_few
from gridcascade.estimators.risk import LARGE_SHARE, SAME_MW, mean_interval, wilson_interval
from gridcascade.formats.load import load_grid
from gridcascade.models.model import Model, require_model
from gridcascade.models.parameters import POSITIVE
from gridcascade.models.scenario import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.simulate import simulate

BASE = "as it is"


def _mean_of(values: FloatArray, weight: FloatArray) -> Estimate:
    """The mean of one weighted value per cascade, or of paired differences of such."""
    value, low, high = mean_interval(len(values), np.array([(values**k).sum() for k in (1, 2, 3)]))
    worth = effective_size(weight.sum(), (weight**2).sum())
    events = effective_size(abs(values).sum(), (values**2).sum())
    return Estimate(value, low, high, len(values), worth, events, too_few(events))


def level(values: FloatArray, weight: FloatArray, most: float) -> Estimate:
    """The mean of weighted values that lie between 0 and `most` before weighting."""
    found = _mean_of(values, weight)
    return replace(found, low=max(found.low, 0.0), high=found.high or _unseen(weight, most))


def difference(one: FloatArray, other: FloatArray, weight: FloatArray, most: float) -> Estimate:
    """The same, of `one` less `other`, cascade by cascade."""
    found = _mean_of(one - other, weight)
    unseen = _unseen(weight, most)
    return found if one.any() or other.any() else replace(found, low=-unseen, high=unseen)


def _unseen(weight: FloatArray, most: float) -> float:
    """What events that never came up may add: Wilson's bound on their probability, at `most`."""
    return float(most * wilson_interval(0.0, len(weight) / weight.max())[1])


def demand_of(grid: Grid, model: Model) -> float:
    return float(loading_of(grid, model) * np.maximum(grid.demand_mw, 0).sum())


def shed_and_weight(grid: Grid, model: Model, **running: Any) -> tuple[FloatArray, FloatArray]:
    table = simulate(grid, model, **running)._table("cascades", columns=["shed_mw", "weight"])
    # Rounding keeps the LP's last bits from counting as a difference between two runs.
    return table["shed_mw"].to_numpy().round(6), table["weight"].to_numpy()


def staged(progress: Callable[[int, int], None] | None, index: int, count: int) -> Any:
    """The progress of one of several equal simulations, as part of them all."""
    return progress and (lambda done, total: progress(index * total + done, count * total))


def compare(
    grid: Grid | str,
    model: Model,
    measures: Mapping[str, Mapping[str, Any]],
    *,
    cascades: int = 10_000,
    seed: int = 0,
    large_mw: float | None = None,
    importance: bool = False,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """What each measure, such as {"more reserve": {"reserve": 0.2}}, changes.

    Cells are `Estimate`s. The first row is the model as it is; the others are paired differences
    from it. Columns are the expected shed, its parts from small and large blackouts, and the
    probability of either. Large means `large_mw` or more; by default 5% of the unchanged demand.
    """
    grid = load_grid(grid)
    require_model(model)
    if not isinstance(measures, Mapping) or not all(
        isinstance(keys, Mapping) for keys in measures.values()
    ):
        raise InputError('give each measure a name and its keys: {"more": {"reserve": 0.2}}')
    if not measures or BASE in measures:
        raise InputError(f'give a measure, as --measure reserve=0.2, by another name than "{BASE}"')
    models = {BASE: model} | {name: with_settings(model, keys) for name, keys in measures.items()}
    set_up_all(grid, models.values())  # Let a bad measure fail before the others take their time.
    if large_mw is None:
        large_mw = LARGE_SHARE * demand_of(grid, model)
    large_mw = POSITIVE("large_mw", large_mw)

    rows: dict[str, dict[str, Estimate]] = {name: {} for name in models}
    base: dict[str, FloatArray] = {}
    for index, (name, changed) in enumerate(models.items()):
        shed, weight = shed_and_weight(
            grid, changed, cascades=cascades, seed=seed, importance=importance,
            workers=workers, progress=staged(progress, index, len(models)),
        )  # fmt: skip
        large = shed >= large_mw - SAME_MW
        demand_mw = demand_of(grid, changed)
        columns = {  # Each cascade's weighted value, and the most that it can be unweighted.
            "expected_shed_mw": (weight * shed, demand_mw),
            "small_shed_mw": (weight * shed * ~large, large_mw),
            "large_shed_mw": (weight * shed * large, demand_mw),
            "small_probability": (weight * (shed > 0) * ~large, 1.0),
            "large_probability": (weight * large, 1.0),
        }
        for key, (values, most) in columns.items():
            if name == BASE:
                base[key] = values
                rows[name][key] = level(values, weight, most)
            else:
                rows[name][key] = difference(values, base[key], weight, most)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("measure")
    table.attrs = {"large_mw": large_mw}
    return table
