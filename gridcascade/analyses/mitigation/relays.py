"""`mitigate` for the relays of a hidden-failure run, whose gains come from reweighting it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridcascade.analyses.mitigation.costs import prices
from gridcascade.analyses.mitigation.reweighting import Reweighter
from gridcascade.analyses.mitigation.selector import Selector
from gridcascade.analyses.mitigation.upgrades import Order
from gridcascade.analyses.paired.cascades import sample_cascades
from gridcascade.errors import InputError, note
from gridcascade.models.scenario import Scenario
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import objective
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress
from gridcascade.support.threads import one_thread

FRESH_CASCADES = 200_000
_CLEAR_SHARE = 0.8
"""The share of the chosen relays' gains that must be statistically significant, or it warns."""


@dataclass(frozen=True, repr=False)
class Mitigation:
    """Risk is expected shed in MW, or P(shed ≥ at_mw). A gain is a fall in it."""

    branches: list[int]
    """The relays to upgrade, by their branch."""
    cost: float
    effects: pd.DataFrame
    """By branch, best first: the reweighted `gain` of that upgrade alone, `low`, `high`, `cost`."""
    predicted_gain: Estimate
    """The gain in the run that made the choice, which overstates it."""
    risk: Estimate
    """The risk as it is. This and the two gains below are estimated on a fresh seed."""
    gain: Estimate
    all_relays_gain: Estimate
    warning: str | None
    """Set if the run is too small to rank relays, or the choice rests on relays without a price."""

    def __repr__(self) -> str:
        return (
            f"<Relays {self.branches}, costing {self.cost:,.10g}: gain {self.gain} of risk "
            f"{self.risk}; every relay would gain {self.all_relays_gain}; table: effects>"
        )

    @property
    def share(self) -> float | None:
        """The gain as a share of `all_relays_gain`; None unless that is clearly positive."""
        return (
            self.gain.value / self.all_relays_gain.value if self.all_relays_gain.low > 0 else None
        )


def relays(
    reader: Reader, where: Point, order: Order, cascades: int | None, progress: Progress
) -> Mitigation:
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
    alone = np.zeros(len(cost))
    alone[ranked] = [effects[branch].value for branch in ranked]
    selector = Selector(
        cost, order.budget, lambda s: reweighter.gain(_with(reweighter.p, upgraded, s)).value
    )
    useful = [branch for branch in ranked if alone[branch] > 0]
    # Relays can prevent the same cascades, so the knapsack on their single gains is improved on.
    best_set = selector.swapped(selector.knapsack(alone, {}), useful)
    chosen = [branch for branch in ranked if branch in best_set]
    unpriced = (
        np.isnan(listed_cost[chosen]).sum()
        if order.costs is not None and default_cost is None
        else 0
    )
    doubts = list(_doubts(effects, chosen, unpriced))
    for doubt in doubts:
        note(doubt)

    best = _with(reweighter.p, upgraded, chosen)
    metric = objective(at_mw)
    as_it_is, with_chosen, with_all = sample_cascades(
        reader.grid,
        _fresh_scenario(reader, where, order, cascades),
        [{"p": best}, {"p": upgraded}],
        [metric],
        order.workers,
        progress,
        shares_proposal=False,
    )
    rows = [(b + 1, effects[b].value, effects[b].low, effects[b].high, cost[b]) for b in ranked]
    table = pd.DataFrame(rows, columns=["branch", "gain", "low", "high", "cost"])
    return Mitigation(
        branches=[branch + 1 for branch in chosen],
        cost=float(cost[chosen].sum()),
        effects=table.set_index("branch"),
        predicted_gain=reweighter.gain(best),
        risk=as_it_is.level(metric),
        gain=as_it_is.minus(with_chosen, metric),
        all_relays_gain=as_it_is.minus(with_all, metric),
        warning=". Also, ".join(doubts) or None,
    )


def _fresh_scenario(reader: Reader, point: Point, order: Order, cascades: int | None) -> Scenario:
    """Return the cascades, from the run's next seed, on which the choice is checked."""
    scenario = reader.scenario
    model = scenario.model_at(point.number)
    is_cheap = model.gamma == 1 and reader.grid.n_branches < 1000 and not scenario.importance
    return Scenario(
        model=model,
        cascades=max(order.cascades, FRESH_CASCADES if is_cheap and cascades is None else 2),
        seed=(scenario.seed + 1) % 2**63,
        importance=scenario.importance and order.at_mw is not None,
    )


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
            "the run is too small to rank relays: the effects are not statistically significant; "
            "run it again, or --resume it, with more --cascades"
        )


def _with(p: FloatArray, upgraded: FloatArray, branches: Iterable[int]) -> FloatArray:
    return np.where(np.isin(np.arange(len(p)), list(branches)), upgraded, p)
