"""The best lines and relays for one budget, under any model."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridcascade.analyses.mitigation.costs import KINDS, Costs, prices
from gridcascade.analyses.mitigation.search import Purchase, Search
from gridcascade.analyses.mitigation.selector import doubt
from gridcascade.analyses.mitigation.trial_set import TrialSet, with_lines
from gridcascade.analyses.paired.cascades import sample_cascades
from gridcascade.errors import InputError, note
from gridcascade.execution.processes import Workers, worker_count
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.scenario import Scenario
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_title
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate, Z
from gridcascade.stats.metrics import objective
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress
from gridcascade.support.threads import one_thread


@dataclass(frozen=True, repr=False)
class Upgrades:
    branches: list[int]
    """The lines to uprate; or, if no lines were for sale, the relays."""
    relays: list[int]
    cost: float
    unit: str
    """The unit of the risk, and of a gain, which is a fall in the risk."""
    purchases: pd.DataFrame
    """The purchases in order, each with the sum `spent` by then and the `risk` that is left."""
    effects: pd.DataFrame
    """The `gain` of each candidate alone, from `low` to `high`. One below 0 raises the risk."""
    risk: Estimate
    """The risk as it is. This and the `gain` are estimated on a fresh seed."""
    gain: Estimate
    warning: str | None

    def __repr__(self) -> str:
        return (
            f"<{len(self.purchases)} upgrades, costing {self.cost:,.10g}, gain {self.gain} of "
            f"{self.risk} {self.unit}; tables: purchases, effects>"
        )


@dataclass(frozen=True, kw_only=True)
class Order:
    """`mitigate`'s arguments, checked."""

    budget: float
    uprate: float | None
    at_mw: float | None
    costs: Costs | None
    default_cost: float | None
    upgraded_p: float
    cascades: int
    workers: int | None


def upgrades(reader: Reader, point: Point, order: Order, report: Progress) -> Upgrades:
    def searching(done: int, total: int) -> None:
        report(100 * done // max(total, 1), 300)

    with one_thread(), closing(Workers(worker_count(order.workers))) as workers:
        trials = TrialSet(reader, point, order.at_mw, order.uprate or 1.0)
        cost = for_sale(reader.grid, trials.setup.rating_mw, trials.p, order)
        search = Search(trials, cost, order.upgraded_p, workers, searching)
        search.spend(order.budget)
    bought = {kind: [p.branch for p in search.purchases if p.kind == kind] for kind in KINDS}
    risk, gain = _on_fresh_cascades(reader, point, trials, bought, order, report)

    def named(table: pd.DataFrame) -> pd.DataFrame:
        table.insert(2, "name", [branch_title(reader.grid, branch) for branch in table.branch])
        return table.assign(branch=table.branch + 1, gain_per_cost=table.gain / table.cost)

    purchases = named(pd.DataFrame(search.purchases, columns=Purchase._fields))
    purchases["spent"] = purchases.cost.cumsum()
    purchases["risk"] = search.risk - purchases.gain.cumsum()
    alone = [Purchase(kind, b, cost[kind][b], x.gain) for (kind, b), x in search.alone.items()]
    effects = named(pd.DataFrame(alone, columns=Purchase._fields))
    half = Z * np.array([effect.error for effect in search.alone.values()])
    effects = effects.assign(low=effects.gain - half, high=effects.gain + half)
    cheapest = np.fmin.reduce(np.concatenate(list(cost.values())))
    if warning := doubt(cheapest, order.budget, len(purchases), gain):
        note(warning)
    return Upgrades(
        branches=[branch + 1 for branch in bought["line" if order.uprate else "relay"]],
        relays=[branch + 1 for branch in bought["relay"]],
        cost=float(purchases.cost.sum()),
        unit=unit_of(point, order.at_mw),
        purchases=purchases,
        effects=effects.sort_values("gain", ascending=False, kind="stable", ignore_index=True),
        risk=risk,
        gain=gain,
        warning=warning,
    )


def for_sale(
    grid: Grid, rating_mw: FloatArray, p: FloatArray | None, order: Order
) -> dict[str, FloatArray]:
    """Return the cost of each line and relay, NaN if it is not for sale; with no costs, 1 each."""
    usual = "line" if order.uprate else "relay"
    cost = prices(grid, order.costs, usual)
    default = 1.0 if order.costs is None and order.default_cost is None else order.default_cost
    if default is not None:
        cost[usual] = np.nan_to_num(cost[usual], nan=default)
    if np.isfinite(cost["line"]).any() and not order.uprate:
        note("the costs of lines are not used; --uprate says by what factor their ratings rise")
    if np.isfinite(cost["relay"]).any() and p is None:
        if not order.uprate:
            raise InputError(
                "this run has no hidden failures; give --uprate 1.5 to choose lines, or make a run "
                "with `run --model hidden`"
            )
        note("the model has no hidden failures, so the costs of relays are not used")
    if order.costs is not None and p is not None and np.isnan(cost["relay"]).all():
        note("the costs are those of lines alone; for relays to compete, add a column relay_cost")
    for kind, listed in cost.items():
        unlisted = np.count_nonzero(np.isnan(listed) & grid.in_service)
        if unlisted and np.isfinite(listed).any():
            note(
                f"{unlisted:,} of the {kind}s have no cost, so they are not for sale; list them"
                + ", or give --default-cost" * (kind == usual)
            )
    can_uprate = grid.in_service & np.isfinite(rating_mw) & bool(order.uprate)
    can_improve = p is not None and p > order.upgraded_p
    return {
        "line": np.where(can_uprate, cost["line"], np.nan),
        "relay": np.where(can_improve, cost["relay"], np.nan),
    }


def _on_fresh_cascades(
    reader: Reader,
    point: Point,
    trials: TrialSet,
    bought: dict[str, list[int]],
    order: Order,
    report: Progress,
) -> tuple[Estimate, Estimate]:
    """Return the risk as it is, and the gain, from the run's next seed."""
    upgraded = with_lines(trials.setup, frozenset(bought["line"]), order.uprate or 1.0).model
    keys = {"uprate": branch_array(upgraded.uprate, trials.setup.grid)}
    if trials.p is not None and bought["relay"]:
        keys["p"] = trials.p.copy()
        keys["p"][bought["relay"]] = order.upgraded_p
    scenario = reader.record.scenario
    fresh = Scenario(
        model=trials.setup.model,
        cascades=order.cascades,
        seed=(scenario.seed + 1) % 2**63,
        importance=scenario.importance and bool(point.events_per_year or order.at_mw),
    )

    def checking(done: int, total: int) -> None:
        report(100 + 200 * done // total, 300)

    metric = objective(order.at_mw).yearly("objective")
    before, after = sample_cascades(
        reader.grid, fresh, [keys], [metric], order.workers, checking, odds=trials.odds
    )
    return before.level(metric), before.minus(after, metric)


def unit_of(point: Point, at_mw: float | None) -> str:
    if at_mw is None:
        return "MW shed a year" if point.events_per_year else "MW shed per cascade"
    return f"blackouts of {at_mw:g} MW or more " + (
        "a year" if point.events_per_year else "per cascade"
    )
