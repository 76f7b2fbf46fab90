"""`loading=auto`: pilot runs that choose a sweep of the loading around the knee.

The knee is the loading at which the expected shed turns upwards. It is sought only below the
loadability, the highest loading that the intact grid can serve, because the shed beyond that is a
shortage and not a cascade.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridcascade.engine.setup import set_up_ratings
from gridcascade.errors import Note
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.dispatch import Dispatch
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid
from gridcascade.models.scenario import Scenario, points_of
from gridcascade.models.settings import with_settings
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.randomness.streams import cascade_keys
from gridcascade.redispatch.base import unsolved_point
from gridcascade.runs.reader import Reader
from gridcascade.stats.knee import NO_RISE, knee_of
from gridcascade.support.arrays import FloatArray

POINTS = 9
"""How many loadings a sweep has."""
LIGHTEST, HEAVIEST = 0.02, 80.0
"""The loadings between which the loadability is sought."""
PILOT_SIZES = (100, 400, 1600)
"""Cascades per loading. The pilot takes the first size that reaches `PRECISION`, or the last."""
PRECISION = 0.05
"""The relative standard error of the expected shed at the loadability."""
CLEARANCE = 0.02
"""A knee within this share of the loadability is too close to it to be bracketed."""
SHORTAGE_BAND = 0.1
"""Within this share of the loadability, a knee without cascading is the same shortage, which an
initiating outage merely brings on a little earlier."""
_RECENTRINGS = 3
_LOAD_DRAWS = 5


class _Range(NamedTuple):
    loadings: list[float]
    finding: str
    """What the pilot found, as a clause for the note."""


def chosen_loadings(
    grid: Grid, scenario: Scenario, simulate: Callable[[Scenario], Reader]
) -> tuple[list[float], list[str]]:
    """Return the loadings to sweep, and notes that tell the user what the pilot runs found.

    The choice depends on the grid, the model and the seed, but not on the number of cascades. If
    other keys are swept too, one range covers the knees of all their combinations.
    """
    others = points_of({key: v for key, v in scenario.sweep.items() if key != "loading"})
    with warnings.catch_warnings(action="ignore", category=Note):  # The run tells its own notes.
        models = [with_settings(scenario.model, values) for values in others]
        ranges = [_range_for(grid, _Pilot(model, scenario.seed, simulate)) for model in models]
    loadings = ranges[0].loadings
    if len(ranges) > 1:
        every = [loading for found in ranges for loading in found.loadings]
        loadings = _spaced(min(every), max(every))
    findings = []
    for values, found in zip(others, ranges, strict=True):
        where = ", ".join(f"{key}={str(value)[:20]}" for key, value in values.items())
        findings.append(
            f"loading=auto sweeps {loadings[0]:g} to {loadings[-1]:g}; "
            f"{f'with {where}, ' * bool(where)}{found.finding}"
        )
    return loadings, findings


@dataclass(frozen=True)
class _Pilot:
    """Monte Carlo runs of one model, on the random numbers of the run to come."""

    model: Model
    seed: int
    simulate: Callable[[Scenario], Reader]
    cascades: int = PILOT_SIZES[0]

    def stages(self, loadings: list[float]) -> pd.DataFrame:
        sweep = {"loading": loadings}
        scenario = Scenario(model=self.model, cascades=self.cascades, seed=self.seed, sweep=sweep)
        return self.simulate(scenario).log("stages")

    def precise_at(self, loading: float) -> "_Pilot":
        shed_mw = self.stages([loading]).groupby("cascade").shed_mw.sum()
        for size in PILOT_SIZES:
            if shed_mw.std() / math.sqrt(size) < PRECISION * shed_mw.mean():
                break
        return replace(self, cascades=size)


def _range_for(grid: Grid, pilot: _Pilot) -> _Range:
    most = _loadability(grid, pilot.model, pilot.seed)
    scan = _spaced(most / POINTS, most)
    pilot = pilot.precise_at(scan[-1])
    if found := _around_knee(pilot, scan, most):
        return found
    across = _spaced(0.6 * most, 1.2 * most)
    if most < HEAVIEST and _clear_knee(pilot.stages(across), across):
        return _Range(
            across,
            f"the intact grid starts to shed load at loading {most:.3g}, before cascades make a "
            "clear knee, so the bend there is a shortage; other ratings may give a knee below it",
        )
    limit = f"{most:.3g}, where the intact grid starts to shed" if most < HEAVIEST else f"{most:g}"
    return _Range(
        scan,
        f"{pilot.cascades:,} cascades at each loading show no knee in the expected shed up to "
        f"loading {limit}",
    )


def _around_knee(pilot: _Pilot, scan: list[float], most: float) -> _Range | None:
    """Narrow the scan until the knee is well inside it; None if no range shows a clear knee."""
    stages = pilot.stages(scan)
    # Once whole blackouts are common the curve flattens again, which can hide the knee below.
    for count in range(POINTS, POINTS // 2, -1):
        if knee := _clear_knee(stages[stages.point < count], scan[:count]):
            break
    else:
        return None
    best = None
    for _ in range(_RECENTRINGS):
        if knee > (1 - CLEARANCE) * most:
            break
        above = min(most - knee, knee / 3)
        loadings = _spaced(knee - 1.5 * above, knee + above)
        stages = pilot.stages(loadings)
        if not (knee := _clear_knee(stages, loadings)):
            break
        if knee > (1 - SHORTAGE_BAND) * most and not _sheds_by_cascading(stages):
            break
        if loadings[1] < knee < loadings[-2]:
            best = _Range(loadings, f"a pilot run puts the knee near {knee:.3g}")
            if loadings[2] <= knee <= loadings[-3]:
                break
    return best


def _clear_knee(stages: pd.DataFrame, loadings: list[float]) -> float | None:
    """Return the knee if the slope rises there significantly, even if it is at the range's edge."""
    found = knee_of(stages, pd.DataFrame({"loading": loadings}))
    return None if found.warning == NO_RISE else found.value


def _sheds_by_cascading(stages: pd.DataFrame) -> bool:
    """Whether most shed at the highest loading is in cascades that go beyond their first stage."""
    by_cascade = stages[stages.point == stages.point.max()].groupby("cascade").shed_mw
    shed_mw = by_cascade.sum()
    return bool(shed_mw[by_cascade.size() > 1].sum() > shed_mw.sum() / 2)


def _loadability(grid: Grid, model: Model, seed: int) -> float:
    """Return the highest loading that the intact grid serves; with random loads, a median."""
    rating_mw = set_up_ratings(grid, model, need_ratings=True).rating_mw
    grid = on_grid(grid, model).grid
    dispatcher = Dispatch(links=model.links, solver="highs").dispatcher(grid)
    intact = dispatcher.redispatch(unsolved_point(Topology.of(grid), rating_mw, 1.0))

    def shed_share(demand_mw: FloatArray, loading: float) -> float:
        point = dispatcher.redispatch(intact.with_demand(loading * demand_mw))
        return point.shed_mw / float(point.demand_mw.clip(min=0).sum())

    demands_mw = [grid.demand_mw]
    if random_loads := Demand.of(model).random_loads(grid):
        keys = cascade_keys(seed, np.arange(_LOAD_DRAWS)).tolist()
        demands_mw = [grid.demand_mw * random_loads.factors(key) for key in keys]
    return float(np.median([_onset(partial(shed_share, demand_mw)) for demand_mw in demands_mw]))


def _onset(shed_share: Callable[[float], float]) -> float:
    """Bisect for the loading beyond which a larger share is shed than at the lightest load.

    The share at the lightest load is 0, unless some load has no generator in its island.
    """
    allowed = shed_share(LIGHTEST) + 1e-9
    if shed_share(HEAVIEST) <= allowed:
        return HEAVIEST
    low, high = LIGHTEST, HEAVIEST
    while high > 1.002 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if shed_share(middle) <= allowed else (low, middle)
    return low


def _spaced(low: float, high: float) -> list[float]:
    """Return `POINTS` evenly spaced round numbers, from about `low` to at most `high`."""
    step = (high - low) / (POINTS - 1)
    digits = -math.floor(math.log10(step / 2))
    top, step = (math.floor(value * 10**digits + 1e-9) / 10**digits for value in (high, step))
    return [round(float(top - step * index), digits) for index in np.arange(POINTS)[::-1]]
