"""The quick way of `mitigate`, for the relays of a hidden-failure run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize

from gridcascade.analyses.mitigation.paired import difference, level, losses
from gridcascade.analyses.mitigation.prices import prices
from gridcascade.analyses.mitigation.reweighting import Reweighter
from gridcascade.analyses.mitigation.upgrades import Order
from gridcascade.errors import InputError, note
from gridcascade.models.keys.demand import Demand
from gridcascade.models.keys.parameters import whole
from gridcascade.models.model import Model
from gridcascade.models.settings import with_settings
from gridcascade.runs.reader import Reader
from gridcascade.runs.simulate import simulate
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import SAME_MW
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, staged
from gridcascade.support.threads import one_thread

FRESH_CASCADES = 200_000
_NEWCOMERS, _WEAKEST = 5, 10
"""The best so many that are left out are each tried in place of the weakest so many chosen."""
_CLEAR_SHARE = 0.8
"""Of the chosen relays' summed effect, this much must come from relays whose effect is clear."""


@dataclass(frozen=True, repr=False)
class Mitigation:
    """Risk is expected shed in MW, or P(shed ≥ at_mw). A gain is a fall in it."""

    branches: list[int]
    """The relays to upgrade, by their branch."""
    cost: float
    effects: pd.DataFrame
    """By branch, best first: the reweighted `gain` of that upgrade alone, `low`, `high`, `cost`."""
    predicted_gain: Estimate
    """From the run itself, so flattered by the choice."""
    risk: Estimate
    gain: Estimate
    all_relays_gain: Estimate
    """These three come from fresh, paired simulations."""
    warning: str | None
    """Set if the run is too small to rank relays, or the choice rests on relays without a price."""

    def __repr__(self) -> str:
        return (
            f"<Relays {self.branches}, costing {self.cost:,.10g}: gain {self.gain} of risk "
            f"{self.risk}; every relay would gain {self.all_relays_gain}; table: effects>"
        )

    @property
    def share(self) -> float | None:
        """Of the gain from upgrading every relay; None unless that is clearly positive."""
        return (
            self.gain.value / self.all_relays_gain.value if self.all_relays_gain.low > 0 else None
        )


def relays(
    reader: Reader, where: Point, order: Order, cascades: int | None, progress: Progress
) -> Mitigation:
    trial = _Trial.of(reader, where, order.at_mw, cascades, order.workers)
    at_mw, upgraded_p, default_cost = order.at_mw, order.upgraded_p, order.default_cost
    listed_cost = prices(reader.grid, order.costs, "relay")["relay"]
    cost = np.nan_to_num(listed_cost, nan=1.0 if default_cost is None else default_cost)
    with one_thread():
        reweighter = Reweighter(reader, where, at_mw)
    upgraded = np.minimum(reweighter.p, upgraded_p)
    if (upgraded == reweighter.p).all():
        raise InputError(
            f"no relay's p is above {upgraded_p:g}, so an upgrade changes nothing; "
            "lower --upgraded-p, or run with a higher p"
        )
    effects = reweighter.effects(upgraded)
    ranked = sorted(effects, key=lambda branch: -effects[branch].value)
    chosen = _choose(
        reweighter, upgraded, {b: effects[b].value for b in ranked}, cost, order.budget
    )
    unpriced = (
        np.isnan(listed_cost[chosen]).sum()
        if order.costs is not None and default_cost is None
        else 0
    )
    doubts = list(_doubts(effects, chosen, unpriced))
    for doubt in doubts:
        note(doubt)

    best = _with(reweighter.p, upgraded, chosen)
    as_it_is, weight = trial.objective(reweighter.p, staged(progress, 0, 3))
    with_chosen, _ = trial.objective(best, staged(progress, 1, 3))
    with_all, _ = trial.objective(upgraded, staged(progress, 2, 3))
    most = Demand.of(trial.model).total_mw(reader.grid) if at_mw is None else 1.0
    rows = [(b + 1, effects[b].value, effects[b].low, effects[b].high, cost[b]) for b in ranked]
    table = pd.DataFrame(rows, columns=["branch", "gain", "low", "high", "cost"])
    return Mitigation(
        branches=[branch + 1 for branch in chosen],
        cost=float(cost[chosen].sum()),
        effects=table.set_index("branch"),
        predicted_gain=reweighter.gain(best),
        risk=level(as_it_is, weight, most),
        gain=difference(as_it_is, with_chosen, weight, most),
        all_relays_gain=difference(as_it_is, with_all, weight, most),
        warning=". Also, ".join(doubts) or None,
    )


@dataclass(frozen=True)
class _Trial:
    """Fresh cascades, from the run's next seed, on which to judge what the run has chosen."""

    reader: Reader
    model: Model
    at_mw: float | None
    cascades: int
    workers: int | None

    @classmethod
    def of(
        cls,
        reader: Reader,
        point: Point,
        at_mw: float | None,
        cascades: int | None,
        workers: int | None,
    ) -> Self:
        scenario = reader.scenario
        model = scenario.model_at(point.number)
        if cascades is None:
            cheap = model.gamma == 1 and reader.grid.n_branches < 1000 and not scenario.importance
            cascades = max(scenario.cascades, FRESH_CASCADES if cheap else 2)
        return cls(reader, model, at_mw, whole(2)("cascades", cascades), workers)

    def objective(self, p: FloatArray, progress: Progress) -> tuple[FloatArray, FloatArray]:
        """Each cascade's weighted value under these relay probabilities, and its weight."""
        scenario = self.reader.scenario
        run = simulate(
            self.reader.grid,
            with_settings(self.model, {"p": p}),
            cascades=self.cascades,
            seed=(scenario.seed + 1) % 2**63,
            importance=scenario.importance and self.at_mw is not None,
            workers=self.workers,
            progress=progress,
        )
        shed, weight = losses(run)
        value = shed if self.at_mw is None else shed >= self.at_mw - SAME_MW
        return weight * value, weight


def _doubts(effects: dict[int, Estimate], chosen: list[int], unpriced: int) -> Iterator[str]:
    if unpriced:
        yield (
            f"the choice rests on {unpriced} unpriced relays, each taken to cost 1; list them in "
            "the costs, or give --default-cost"
        )
    total = sum(effects[b].value for b in chosen)
    clear = sum(effects[b].value for b in chosen if effects[b].low > 0 and not effects[b].warning)
    if clear < _CLEAR_SHARE * total or all(effect.warning for effect in effects.values()):
        yield (
            "the run is too small to rank relays: the effects are not clear of chance; "
            "run it again, or --resume it, with more --cascades"
        )


def _with(p: FloatArray, upgraded: FloatArray, branches: list[int]) -> FloatArray:
    return np.where(np.isin(np.arange(len(p)), branches), upgraded, p)


def _choose(
    reweighter: Reweighter,
    upgraded: FloatArray,
    gains: dict[int, float],
    cost: FloatArray,
    budget: float,
) -> list[int]:
    """The knapsack on single effects; then swaps, since relays can prevent the same cascades."""
    useful = [branch for branch, gain in gains.items() if gain > 0 and cost[branch] <= budget]
    if not useful:
        return []
    value = np.array([gains[branch] for branch in useful])
    scale = max(budget, 1e-300)
    packed = optimize.milp(
        -value / value.max(),
        integrality=np.ones(len(useful)),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(cost[useful] / scale, ub=1),
        options={"mip_rel_gap": 1e-9, "time_limit": 20},
    )
    chosen = [branch for branch, taken in zip(useful, packed.x, strict=True) if taken > 0.5]
    while cost[chosen].sum() > budget * (1 + 1e-12):  # The solver's tolerance can overspend.
        chosen.pop()

    def joint(branches: list[int]) -> float:
        return reweighter.gain(_with(reweighter.p, upgraded, branches)).value

    best = joint(chosen)
    for newcomer in [branch for branch in useful if branch not in chosen][:_NEWCOMERS]:
        swaps = [[b for b in chosen if b != out] + [newcomer] for out in chosen[-_WEAKEST:]]
        for swap in (swap for swap in swaps if cost[swap].sum() <= budget):
            gain = joint(swap)
            if gain > best:
                best, chosen = gain, swap
    return sorted(chosen, key=lambda branch: -gains[branch])
