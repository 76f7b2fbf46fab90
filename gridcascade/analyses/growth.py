"""`evolve` and `grow_ratings`: OPA's long-term evolution, as a study and as a source of ratings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gridcascade.engine.setup import set_up
from gridcascade.errors import InputError, counted, note
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.parameters import number, whole
from gridcascade.models.model import Model, require_model
from gridcascade.models.on_grid import studied
from gridcascade.network.grid import Grid
from gridcascade.ratings.growth import (
    DAYS,
    GROWTH,
    UPGRADE,
    Day,
    Policy,
    after_blackouts,
    evolving,
    in_step,
)
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, metered
from gridcascade.support.threads import one_thread

SETTLED_DRIFT = 0.05
"""In a settled run, the ratings drift by at most this share of the demand's growth."""

Upgrade = float | Callable[[Day], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Evolution:
    """The result of `evolve`, whose docstring describes the attributes."""

    grid: Grid
    days: pd.DataFrame
    drift: float
    _by_day_and_branch: dict[str, NDArray[Any]]

    @property
    def settled(self) -> bool:
        return self.drift <= SETTLED_DRIFT

    @property
    def branches(self) -> pd.DataFrame:
        table = self._by_day_and_branch
        columns = {
            "name": self.grid.branch_name,
            "first_rating_mw": table["rating_mw"][0],
            "last_rating_mw": self.grid.rating_mw,
            "trips": table["tripped"].sum(axis=0),
            "upgrades": (table["upgrade"] > 1).sum(axis=0),
        }
        return pd.DataFrame(columns, index=self.grid.branches.index)

    def history(self, branch: int | str) -> pd.DataFrame:
        (index,) = self.grid.branch_indices([branch])
        columns = {name: values[:, index] for name, values in self._by_day_and_branch.items()}
        return pd.DataFrame(columns, index=self.days.index)

    def __repr__(self) -> str:
        state = "settled" if self.settled else "not settled"
        return f"<Evolution of {self.grid.name}: {counted(len(self.days), 'day')}, {state}>"


def evolve(
    grid: Grid | str,
    model: Model,
    *,
    days: int = DAYS,
    growth: float = GROWTH,
    upgrade: Upgrade = UPGRADE,
    seed: int = 0,
    progress: Progress | bool | None = None,
) -> Evolution:
    """Simulate OPA's long-term evolution: each day has a cascade, upgrades and growth in demand.

    Every MW is in units of the first day's demand, so a rating that is never upgraded shrinks. A
    note warns if the run has not settled.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: Gives the first ratings, and the cascades.
        days: How many days to simulate.
        growth: Multiplies demand and generating capacity each day.
        upgrade: After a blackout, multiplies the ratings of the branches that tripped past stage 0.
            Or your own policy: a function of the day, which returns a factor for each branch, one
            factor for all, or None. The day has `number`, `shed_mw` and `lines_out`, and arrays by
            branch: `tripped` (past stage 0), `rating_mw`, and the base case's `flow_mw`.
        seed: Of the random numbers.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        An object with `grid`, which has the final ratings; `days`, a DataFrame of `shed_mw`,
        `lines_out`, mean `line_loading`, `upgrades` and the `added_mw` of rating; `branches`, a
        DataFrame of `name`, `first_rating_mw`, `last_rating_mw`, `trips` and `upgrades`; and
        `history(branch)`, a DataFrame of one branch's `rating_mw`, `flow_mw`, `tripped` and
        `upgrade` factor by day, given its number or name. `drift` is how fast the ratings still
        change in the second half of the run, as a share of the growth, and `settled` is whether
        that is at most 0.05.

    Example:
        >>> def when_nearly_full(day):
        ...     return np.where(abs(day.flow_mw) > 0.9 * day.rating_mw, 1.1, 1.0)
        >>> found = gc.evolve("ieee118", gc.OPA(), days=30, upgrade=when_nearly_full)
        >>> found.settled, found.history("4-5").shape
        (False, (30, 4))
    """
    require_model(model)
    grid = studied(load_grid(grid), model)
    days = whole(1)("days", days)
    growth = number(1, 2)("growth", growth)
    seed = whole(0)("seed", seed)
    policy = _policy(upgrade)
    shape = days, grid.n_branches
    rating_mw, flow_mw, factors = np.empty(shape), np.empty(shape), np.empty(shape)
    tripped = np.empty(shape, dtype=bool)
    rows = []
    with metered("days", progress) as report, one_thread():
        simulator = set_up(grid, model).simulator(0)
        rated = simulator.base.topology.in_service & np.isfinite(simulator.normal_mw)
        for day, factor in evolving(simulator, policy, days=days, growth=growth, seed=seed):
            at = day.number
            rating_mw[at], flow_mw[at], tripped[at] = day.rating_mw, day.flow_mw, day.tripped
            factors[at] = np.where(rated, factor, 1.0)
            loading = (abs(day.flow_mw) / day.rating_mw)[rated].mean() if rated.any() else np.nan
            added_mw = float(day.rating_mw[rated] @ (factor[rated] - 1))
            rows.append((day.shed_mw, day.lines_out, loading, (factors[at] > 1).sum(), added_mw))
            report(at + 1, days)

    last_mw = simulator.normal_mw
    if isinstance(simulator.model.emergency_ratings, str):
        grid = replace(
            grid,
            rating_b_mw=in_step(grid.rating_b_mw, rating_mw[0], last_mw),
            rating_c_mw=in_step(grid.rating_c_mw, rating_mw[0], last_mw),
        )
    columns = ["shed_mw", "lines_out", "line_loading", "upgrades", "added_mw"]
    # A branch that never carries power is never upgraded, and its rating does not matter.
    used = rated & (abs(flow_mw[days // 2 :]).max(axis=0) > TOLERANCE_MW)
    found = Evolution(
        replace(grid, rating_mw=last_mw),
        pd.DataFrame(rows, columns=columns).rename_axis("day"),
        _drift(rating_mw[days // 2 :, used], growth),
        {"rating_mw": rating_mw, "flow_mw": flow_mw, "tripped": tripped, "upgrade": factors},
    )
    if not found.settled:
        note(_unsettled(found))
    return found


def _policy(upgrade: Upgrade) -> Policy:
    """Return OPA's policy for a number, or else the user's function with its answers checked."""
    if not callable(upgrade):
        return after_blackouts(number(1, 2)("upgrade", upgrade))

    def checked(day: Day) -> FloatArray:
        answer = upgrade(day)
        factors = np.asarray(1.0 if answer is None else answer)
        count = len(day.rating_mw)
        if factors.dtype.kind not in "iuf" or factors.shape not in ((), (count,)):
            problem = f"{type(answer).__name__} ({factors.dtype}, shape {factors.shape})"
        elif (wrong := factors[~(np.isfinite(factors) & (factors > 0))]).size:
            problem = f"the factor {wrong[0]:g}"
        else:
            return np.full(count, factors, dtype=float)
        raise InputError(
            f"on day {day.number} the upgrade policy returned {problem}; return a factor above 0 "
            f"for each of the {count:,} branches, such as np.where(day.tripped, 1.05, 1.0)"
        )

    return checked


def _drift(rating_mw: FloatArray, growth: float) -> float:
    """Return how fast ratings (by day and branch) change, as a share of the demand's growth.

    Each branch's mean log rating is compared between the two halves of these days. The result is 1
    if nothing is ever upgraded, and tends to 0 once the upgrades of every branch offset the growth.
    """
    half = len(rating_mw) // 2
    if not rating_mw.size:
        return 0.0
    if not half:
        return np.inf
    earlier, later = np.log(rating_mw[:half]), np.log(rating_mw[-half:])
    per_day = abs((later - earlier).mean(axis=0)).mean() / (len(rating_mw) - half)
    if growth == 1:
        return np.inf if per_day else 0.0
    return float(per_day / np.log(growth))


def _unsettled(found: Evolution) -> str:
    how = "the ratings may still be changing"
    if np.isfinite(found.drift):
        how = (
            f"in its second half the ratings still drift by {found.drift:.0%} of the demand's "
            f"growth, and {SETTLED_DRIFT:.0%} counts as settled"
        )
    return (
        f"the evolution has not settled in {counted(len(found.days), 'day')}: {how}; simulate more "
        "days, and if the drift does not fall, check that the upgrades can match the growth"
    )


def grow_ratings(
    grid: Grid | str,
    model: Model,
    *,
    days: int = DAYS,
    growth: float = GROWTH,
    upgrade: Upgrade = UPGRADE,
    seed: int = 0,
) -> tuple[Grid, pd.DataFrame]:
    """Run `evolve`, and return only the final grid and the daily figures.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: Gives the first ratings, and one cascade a day.
        days: How many days to simulate.
        growth: Multiplies demand and generating capacity each day.
        upgrade: A factor or your own policy, as for `evolve`.
        seed: Of the random numbers.

    Returns:
        The grid with the final ratings, in units of the first day's demand; and a DataFrame of
        `shed_mw`, `lines_out` and `line_loading` by day. Emergency ratings that the model uses
        keep their ratio to the normal ones.

    Example:
        >>> grid, history = gc.grow_ratings("ieee118", gc.OPA(gamma=1.3), days=30)
        >>> history.shape
        (30, 3)
    """
    found = evolve(grid, model, days=days, growth=growth, upgrade=upgrade, seed=seed)
    return found.grid, found.days[["shed_mw", "lines_out", "line_loading"]].copy()
