"""Which relays to upgrade, for a budget."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import optimize

from gridcascade.arrays import FloatArray
from gridcascade.engine.worker import one_thread
from gridcascade.errors import InputError, note
from gridcascade.estimators.intervals import Estimate
from gridcascade.estimators.risk import SAME_MW
from gridcascade.formats.branch_lists import read_branch_values
from gridcascade.formats.sheet import cell_text
from gridcascade.formats.text import user_path
from gridcascade.mitigation.comparison import demand_of, difference, level, shed_and_weight, staged
from gridcascade.mitigation.reweighting import Reweighter
from gridcascade.models.parameters import PROBABILITY, branch_array, number, optional, whole
from gridcascade.models.scenario import with_settings
from gridcascade.runs.run import Run, open_run

FRESH_CASCADES = 200_000
_CLEAR_SHARE = 0.8
"""Of the chosen relays' summed effect, this much must come from relays whose effect is clear."""

Costs = Mapping[int | str, float] | str | os.PathLike[str]


@dataclass(frozen=True)
class Mitigation:
    """Risk is expected shed in MW, or P(shed ≥ at_mw). A gain is a fall in it."""

    branches: list[int]
    """The relays to upgrade, by their branch."""
    cost: float
    effects: pd.DataFrame = field(repr=False)
    """By branch, best first: the reweighted `gain` of that upgrade alone, `low`, `high`, `cost`."""
    predicted_gain: Estimate
    """From the run itself, so flattered by the choice."""
    risk: Estimate
    gain: Estimate
    all_relays_gain: Estimate
    """These three come from fresh, paired simulations."""
    warning: str | None
    """Set if the run is too small to rank relays."""

    @property
    def share(self) -> float | None:
        """Of the gain from upgrading every relay; None unless that is clearly positive."""
        return (
            self.gain.value / self.all_relays_gain.value if self.all_relays_gain.low > 0 else None
        )


def mitigate(
    run: Run | str | os.PathLike[str],
    budget: float,
    *,
    at_mw: float | None = None,
    costs: Costs | None = None,
    upgraded_p: float = 0.0,
    point: int | None = None,
    cascades: int | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Mitigation:
    """Choose the relays whose upgrade to `upgraded_p` lowers risk most, and check by simulation.

    `costs` is a mapping or a CSV file with `branch` and `cost`; a relay that it does not list costs
    1. The check takes `cascades` new ones for each of: no upgrade, the chosen, and all relays.
    """
    run = run if isinstance(run, Run) else open_run(run)
    if run.record["scenario"]["model"].split("+").count("hidden") != 1:
        raise InputError("this run has no hidden failures; make one with `run --model hidden`")
    point = run._point(point)
    budget = number(0, 1e15)("budget", budget)
    at_mw = optional(number(0))("at_mw", at_mw)
    upgraded_p = PROBABILITY("upgraded_p", upgraded_p)
    cost = _costs(run, costs)
    scenario = run._scenario
    model = scenario.models()[point]
    cheap = model.gamma == 1 and run.grid.n_branches < 1000 and not scenario.importance
    default = max(scenario.cascades, FRESH_CASCADES * cheap, 2)
    cascades = whole(2)("cascades", default if cascades is None else cascades)
    with one_thread():
        reweighter = Reweighter(run, point, at_mw)
    upgraded = np.minimum(reweighter.p, upgraded_p)
    if (upgraded == reweighter.p).all():
        raise InputError(
            f"no relay's p is above {upgraded_p:g}, so an upgrade changes nothing; "
            "lower --upgraded-p, or run with a higher p"
        )
    effects = reweighter.effects(upgraded)
    ranked = sorted(effects, key=lambda branch: -effects[branch].value)
    chosen = _choose(reweighter, upgraded, {b: effects[b].value for b in ranked}, cost, budget)

    clear = sum(effects[b].value for b in chosen if effects[b].low > 0 and not effects[b].warning)
    warning = None
    if clear < _CLEAR_SHARE * sum(effects[b].value for b in chosen) or all(
        e.warning for e in effects.values()
    ):
        warning = (
            "the run is too small to rank relays: the effects are not clear of chance; "
            "extend it with --resume and more --cascades, or run with --importance"
        )
        note(warning)

    fresh = []
    best = _with(reweighter.p, upgraded, chosen)
    for index, p in enumerate((reweighter.p, best, upgraded)):
        shed, weight = shed_and_weight(
            run.grid, with_settings(model, {"p": p}), cascades=cascades,
            seed=(scenario.seed + 1) % 2**63, importance=scenario.importance and at_mw is not None,
            workers=workers, progress=staged(progress, index, 3),
        )  # fmt: skip
        fresh.append((weight * (shed if at_mw is None else shed >= at_mw - SAME_MW), weight))
    (as_it_is, weight), (with_chosen, _), (with_all, _) = fresh
    most = demand_of(run.grid, model) if at_mw is None else 1.0
    rows = [(b + 1, effects[b].value, effects[b].low, effects[b].high, cost[b]) for b in ranked]
    return Mitigation(
        branches=[branch + 1 for branch in chosen],
        cost=float(cost[chosen].sum()),
        effects=pd.DataFrame(rows, columns=["branch", "gain", "low", "high", "cost"]).set_index(
            "branch"
        ),
        predicted_gain=reweighter.gain(best),
        risk=level(as_it_is, weight, most),
        gain=difference(as_it_is, with_chosen, weight, most),
        all_relays_gain=difference(as_it_is, with_all, weight, most),
        warning=warning,
    )


def _costs(run: Run, costs: Costs | None) -> FloatArray:
    listed = {} if costs is None else costs
    if isinstance(listed, str | os.PathLike):
        listed = dict(read_branch_values(user_path(listed), ("cost", "costs", "price")).items())
    values = {cell_text(branch): number(0, 1e15)("cost", value) for branch, value in listed.items()}
    if values and len(values) < run.grid.in_service.sum():
        note(f"costs are given for {len(values)} relays; each of the others costs 1")
    return branch_array(values | {"default": 1.0}, run.grid)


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
    for newcomer in [branch for branch in useful if branch not in chosen][:5]:
        swaps = [[b for b in chosen if b != out] + [newcomer] for out in chosen[-10:]]
        for swap in (swap for swap in swaps if cost[swap].sum() <= budget):
            if (gain := joint(swap)) > best:
                best, chosen = gain, swap
    return sorted(chosen, key=lambda branch: -gains[branch])
