"""`mitigate` on a year: projects, lines and relays for one budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.analyses.expansion.choice import Choice
from gridcascade.analyses.expansion.options import (
    Option,
    Site,
    clash,
    options_of,
    removes,
    sites_of,
)
from gridcascade.analyses.expansion.paired_years import Chosen, PairedYears, Subject, paired_years
from gridcascade.analyses.expansion.proposals import proposals, uprating
from gridcascade.analyses.expansion.worth import Prices, loses_energy
from gridcascade.errors import InputError, note, some
from gridcascade.formats.planning.projects import Change
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.network.grid import Grid
from gridcascade.runs.groups import Blackouts
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress

_FEWEST_CANDIDATES, _MOST_CANDIDATES = 10, 20
_ALL_UP_TO_BRANCHES = 8
_FRESH_S = 60.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Portfolio:
    projects: list[str]
    """The names of what to buy, in order."""
    branches: list[int]
    """The lines among them; or, if no lines were for sale, the relays."""
    relays: list[int]
    cost: float
    unit: str
    purchases: pd.DataFrame
    """In that order, each with what it adds, what is `spent` by then and the `risk` left."""
    effects: pd.DataFrame
    """The `gain` of each candidate alone, from `low` to `high`."""
    proposals: pd.DataFrame
    """The candidates that it proposed, as a table of projects."""
    sites: list[list[Site]]
    """Of each purchase."""
    risk: Estimate
    gain: Estimate
    gain_eens_mwh: Estimate
    """These three come from a fresh seed."""
    gain_money_per_year: Estimate | None = None
    payback_years: float | None = None
    warning: str | None

    def __repr__(self) -> str:
        return (
            f"<{self.projects}, costing {self.cost:,.10g}: gain {self.gain} of {self.risk} "
            f"{self.unit}; tables: purchases, effects, proposals>"
        )


@dataclass(frozen=True, kw_only=True)
class Market:
    """What is for sale."""

    budget: float
    projects: Any
    propose: bool
    default_cost: float | None
    by_branch: dict[str, FloatArray]
    """The cost of each `line` and each `relay`; NaN where it is not for sale."""
    uprate: float | None
    upgraded_p: float


def portfolio(
    reader: Reader,
    point: Point,
    market: Market,
    at_mw: float | None,
    unit: str,
    prices: Prices,
    workers: int | None,
    report: Progress,
) -> Portfolio:
    subject = Subject.of(reader, point).with_ratings_kept()
    options, proposed, are_priced = _candidates(reader, point, market)
    seed = reader.record.scenario.seed
    fresh = (seed + 1) % 2**63
    field = "shed_mw" if at_mw is None else "large_blackouts"
    large_mw = math.inf if at_mw is None else at_mw
    with paired_years(subject, options, large_mw, workers, report) as years:
        choice = Choice(years, seed, field, _barred(years, subject.grid, seed, prices))
        chosen = choice.best(market.budget, reader.grid.n_branches)
        years.refine([chosen], fresh, _FRESH_S, field)
        (gain_mwh,) = years.eens_gains([chosen], fresh)

    order = dict(choice.in_order(chosen))
    bought = [options[at] for at in order]
    purchases = _table(bought, list(order.values()))
    purchases["spent"] = purchases.cost.cumsum()
    purchases["risk"] = choice.risk - purchases.gain.cumsum()
    effects = _table(options, [gain.value for gain in choice.alone])
    effects["low"] = [gain.low for gain in choice.alone]
    effects["high"] = [gain.high for gain in choice.alone]
    cost, gain = float(purchases.cost.sum()), years.gain(chosen, fresh, field)
    gain_mw = years.gain(chosen, fresh, "shed_mw")
    warning = _doubt(options, bought, gain, market.budget)
    if warning:
        note(warning)

    def numbers(kind: str) -> list[int]:
        return [option.branch + 1 for option in bought if option.kind == kind]

    return Portfolio(
        projects=[option.name for option in bought],
        branches=numbers("line" if market.uprate else "relay"),
        relays=numbers("relay"),
        cost=cost,
        unit=unit,
        purchases=purchases,
        effects=effects.sort_values("gain", ascending=False, kind="stable", ignore_index=True),
        proposals=pd.DataFrame(proposed, columns=Change._fields),
        sites=[sites_of(subject.grid, option) for option in bought],
        risk=years.risk(fresh, field),
        gain=gain,
        gain_eens_mwh=gain_mwh,
        warning=warning,
        **prices.money(gain_mw, gain_mwh, cost if are_priced else math.nan),
    )


def _barred(years: PairedYears, grid: Grid, seed: int, prices: Prices) -> list[Chosen]:
    """Pairs that cannot both be built; and removals that only spare load by not serving it."""
    options = years.options
    pairs = combinations(range(len(options)), 2)
    barred = [frozenset((a, b)) for a, b in pairs if clash(grid, options[a], options[b])]
    removals = [frozenset([at]) for at, option in enumerate(options) if removes(option)]
    if not removals:
        return barred
    years.sample(removals, seed, years.first_rounds)
    for single, gain_mwh in zip(removals, years.eens_gains(removals, seed), strict=True):
        if loses_energy(years.gain(single, seed, "shed_mw"), gain_mwh, prices.restore_h):
            barred.append(single)
            note(f"{options[min(single)].name} leaves more energy unserved, so it is not bought")
    return barred


def _table(options: list[Option], gains: list[float]) -> pd.DataFrame:
    rows = [(o.kind, o.branch + 1, o.name, o.cost, o.reason) for o in options]
    table = pd.DataFrame(rows, columns=["kind", "branch", "name", "cost", "reason"])
    table = table.assign(gain=np.array(gains), cost=table.cost.astype(float))
    return table.assign(gain_per_cost=table.gain / table.cost)


def _candidates(
    reader: Reader, point: Point, market: Market
) -> tuple[list[Option], list[Change], bool]:
    """The options that have a cost; the proposals; and whether the costs are the user's."""
    given = [] if market.projects is None else PROJECTS("projects", market.projects)
    listed = [cost[np.isfinite(cost)] for cost in market.by_branch.values()]
    costs = {*np.concatenate(listed).tolist(), *(change.cost for change in given)} - {None}
    are_priced = market.default_cost is not None or bool(costs - {1.0})
    default = market.default_cost if are_priced else 1.0
    wanted = market.budget / default if default else math.inf
    count = int(np.clip(2 * wanted, _FEWEST_CANDIDATES, _MOST_CANDIDATES))

    blackouts = Blackouts(reader, point)
    proposed = []
    if market.propose:
        rating_mw = reader.rating_mw(point)
        proposed = proposals(reader.settled(point), point.loading, blackouts, rating_mw, count)
        taken = {change.project for change in given}
        proposed = [change for change in proposed if change.project not in taken]
    options = options_of([*given, *proposed])
    if default is not None:
        options = [o._replace(cost=default) if math.isnan(o.cost) else o for o in options]
    elif unpriced := [option.name for option in options if math.isnan(option.cost)]:
        note(
            f"these have no cost, so they are not for sale: {some(unpriced)}; price them, or give "
            "--default-cost"
        )
    options = [option for option in options if not math.isnan(option.cost)]
    options += _of_branches(reader, blackouts, market, count)
    if not options and not proposed and not given and len(blackouts.table):
        raise InputError("no line or relay that is for sale has a part in the risk; try --propose")
    return options, proposed, are_priced


def _of_branches(
    reader: Reader, blackouts: Blackouts, market: Market, count: int
) -> Iterator[Option]:
    """Those of each kind that are to blame for the most risk, per cost."""
    grid = reader.grid
    for kind, cause in (("line", "overload"), ("relay", "hidden")):
        cost = market.by_branch[kind]
        blame = blackouts.blame(cause) + 1e-12 * (grid.n_branches <= _ALL_UP_TO_BRANCHES)
        for_sale = np.flatnonzero((cost <= market.budget) & (blame > 0))
        worth = blame[for_sale] / np.maximum(cost[for_sale], 1e-300)
        for branch in for_sale[np.argsort(-worth, kind="stable")[:count]].tolist():
            if market.uprate and kind == "line":
                change = uprating(grid, branch, market.uprate)
                yield Option(change.project, (change,), {}, cost[branch], kind, branch)
            else:
                name = f"relay {branch + 1} ({grid.branch_name[branch]})"
                yield Option(name, (), {"p": market.upgraded_p}, cost[branch], kind, branch)


def _doubt(
    options: list[Option], bought: list[Option], gain: Estimate, budget: float
) -> str | None:
    cheapest = min((option.cost for option in options), default=0.0)
    if cheapest > budget:
        return f"the cheapest costs {cheapest:,.10g}; raise --budget from {budget:,.10g}"
    if not bought:
        return "nothing within the budget lowers the risk"
    if gain.high < 0:
        return "on a fresh seed these raise the risk; do not buy them"
    return "on a fresh seed the gain is not clear of chance" if gain.low <= 0 else None
