"""`mitigate` on a year: projects, lines and relays for one budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.analyses.expansion.options import clash, options_of, removes
from gridcascade.analyses.expansion.proposals import proposals, uprating
from gridcascade.analyses.expansion.search import ProjectSearch
from gridcascade.analyses.expansion.valuation import Valuation
from gridcascade.analyses.mitigation.selector import doubt
from gridcascade.analyses.paired.rounds import PairedRounds, Stopping, paired_rounds
from gridcascade.analyses.paired.variants import AS_IT_IS, Chosen, Option, Site, Study, sites_of
from gridcascade.errors import InputError, note, some
from gridcascade.formats.planning.projects import Change
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.network.grid import Grid
from gridcascade.runs.groups import Blackouts
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import NET_ENERGY, objective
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
    """The numbers of the lines to uprate; or, if no lines were for sale, of the relays."""
    relays: list[int]
    cost: float
    unit: str
    purchases: pd.DataFrame
    """The purchases in order, with each added `gain`, the sum `spent` and the `risk` left."""
    effects: pd.DataFrame
    """The `gain` of each candidate alone, from `low` to `high`."""
    rejected: pd.DataFrame
    """The rows of `effects` that are not bought, each with `why`."""
    proposals: pd.DataFrame
    """The candidates that it proposed, as a table of projects."""
    sites: list[list[Site]]
    """Where each purchase changes the grid."""
    risk: Estimate
    """The risk as it is. This and the gains below are estimated on a fresh seed."""
    gain: Estimate
    gain_eens_mwh: Estimate
    """The gain in adequacy alone, in which nothing cascades."""
    gain_total_eens_mwh: Estimate
    """The gain in the assessment's EENS, in which each MWh counts once."""
    gain_money_per_year: Estimate | None = None
    payback_years: float | None = None
    benefit_cost_ratio: Estimate | None = None
    warning: str | None

    def __repr__(self) -> str:
        return (
            f"<{self.projects}, costing {self.cost:,.10g}: gain {self.gain} of {self.risk} "
            f"{self.unit}; tables: purchases, effects, rejected, proposals>"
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
    valuation: Valuation,
    workers: int | None,
    report: Progress,
) -> Portfolio:
    study = Study.of(reader, point).with_ratings_kept()._replace(restore_h=valuation.restore_h)
    options, proposed, are_priced = _candidates(reader, point, market)
    seed = reader.record.scenario.seed
    fresh = (seed + 1) % 2**63
    metric = objective(at_mw).yearly("objective")
    by_money = valuation.value_of_lost_load is not None and at_mw is None
    present_value = valuation.present_value if by_money and are_priced else None
    metrics = [NET_ENERGY, metric] if by_money else [metric]
    with paired_rounds(study, options, metrics, workers, report) as rounds:
        barred = _barred(rounds, study.grid, seed)
        search = ProjectSearch(rounds, seed, market.budget, barred, present_value)
        alone = [rounds.gain(single, seed, metric) for single in rounds.singles]
        risk = rounds.sample(AS_IT_IS, seed).level(metric).value
        chosen = search.best(reader.grid.n_branches)
        rounds.add_metric(NET_ENERGY, fresh)
        rounds.refine([chosen], fresh, Stopping.after(_FRESH_S))
        (in_states,) = rounds.state_gains([chosen], fresh)
        gain_mwh = rounds.eens_gain(chosen, fresh)

    order = dict(search.selector.in_order(chosen))
    bought = [options[at] for at in order]
    so_far = [search.gain_in(metric, frozenset(list(order)[:n])) for n in range(len(order) + 1)]
    purchases = _table(bought, np.diff(so_far).tolist())
    purchases["spent"] = purchases.cost.cumsum()
    purchases["risk"] = risk - purchases.gain.cumsum()
    effects = _table(options, [gain.value for gain in alone])
    effects["low"] = [gain.low for gain in alone]
    effects["high"] = [gain.high for gain in alone]
    if by_money:
        purchases["gain_total_eens_mwh"] = list(order.values())
        effects["gain_total_eens_mwh"] = [gain.value for gain in search.alone]
    if present_value:
        for table in (purchases, effects):
            table["benefit_cost_ratio"] = present_value * table.gain_total_eens_mwh / table.cost
    reasons = dict(_rejections(options, search, chosen, present_value))
    rejected = effects.iloc[list(reasons)].assign(why=list(reasons.values()))
    cost, gain = float(purchases.cost.sum()), rounds.gain(chosen, fresh, metric)
    cheapest = min((option.cost for option in options), default=0.0)
    if warning := doubt(cheapest, market.budget, len(bought), gain_mwh if by_money else gain):
        if present_value and not bought and cheapest <= market.budget:
            warning = "no candidate within the budget pays for itself"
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
        rejected=rejected.reset_index(drop=True),
        proposals=pd.DataFrame(proposed, columns=Change._fields),
        sites=[sites_of(study.grid, option) for option in bought],
        risk=rounds.sample(AS_IT_IS, fresh).level(metric),
        gain=gain,
        gain_eens_mwh=in_states.adequacy,
        gain_total_eens_mwh=gain_mwh,
        warning=warning,
        **valuation.money(gain_mwh, cost if are_priced else math.nan),
    )


def _barred(rounds: PairedRounds, grid: Grid, seed: int) -> list[Chosen]:
    """Return the pairs that cannot both be built, and the removals that leave more unserved."""
    options = rounds.options
    pairs = combinations(range(len(options)), 2)
    barred = [frozenset((a, b)) for a, b in pairs if clash(grid, options[a], options[b])]
    removals = [frozenset([at]) for at, option in enumerate(options) if removes(option)]
    if not removals:
        return barred
    rounds.add_metric(NET_ENERGY, seed)
    rounds.extend(removals, seed, rounds.first_rounds)
    rounds.state_gains(removals, seed)
    for single in removals:
        if rounds.eens_gain(single, seed).high < 0:
            barred.append(single)
            note(f"{options[min(single)].name} leaves more energy unserved, so it is not bought")
    return barred


def _rejections(
    options: list[Option], search: ProjectSearch, chosen: Chosen, present_value: float | None
) -> Iterator[tuple[int, str]]:
    """Yield each option that is not bought, the best first, with the reason."""
    selector = search.selector
    for at in sorted(set(range(len(options))) - chosen, key=lambda at: -search.alone[at].value):
        gain, cost = search.alone[at], options[at].cost
        rivals = [min(pair - {at}) for pair in selector.barred if len(pair) == 2 and at in pair]
        if frozenset([at]) in selector.barred:
            yield at, "it leaves more energy unserved"
        elif gain.high < 0:
            yield at, "it raises the risk"
        elif gain.value <= 0:
            yield at, "it saves nothing that the sample shows"
        elif present_value and present_value * gain.value < cost:
            ratio = present_value * gain.value / cost
            yield at, f"it does not pay: its benefit-cost ratio is {ratio:.2g}"
        elif cost > selector.budget:
            yield at, "it costs more than the budget"
        elif built := [options[rival].name for rival in rivals if rival in chosen]:
            yield at, f"it cannot be built with {built[0]}"
        elif not selector.allows(chosen | {at}):
            yield at, "the budget saves more when spent on the others"
        else:
            yield at, "it adds too little to what is bought"


def _table(options: list[Option], gains: list[float]) -> pd.DataFrame:
    rows = [(o.kind, o.branch + 1, o.name, o.cost, o.reason) for o in options]
    table = pd.DataFrame(rows, columns=["kind", "branch", "name", "cost", "reason"])
    table = table.assign(gain=np.array(gains), cost=table.cost.astype(float))
    return table.assign(gain_per_cost=table.gain / table.cost)


def _candidates(
    reader: Reader, point: Point, market: Market
) -> tuple[list[Option], list[Change], bool]:
    """Return the options that have a cost, the proposals, and whether the user gave the costs."""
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
    """Yield the `count` lines, and as many relays, that trip first in the most risk per cost."""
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
