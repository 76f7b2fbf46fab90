"""`mitigate`: its arguments, and which of three searches answers them."""

import os
from typing import Any

import numpy as np

from gridcascade.analyses.expansion.portfolio import Market, Portfolio, portfolio
from gridcascade.analyses.expansion.valuation import Valuation
from gridcascade.analyses.mitigation.costs import KINDS, Costs
from gridcascade.analyses.mitigation.relays import Mitigation, relays
from gridcascade.analyses.mitigation.upgrades import Order, Upgrades, for_sale, unit_of, upgrades
from gridcascade.errors import InputError, note
from gridcascade.models.keys.parameters import PROBABILITY, number, optional, whole
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.record import Point
from gridcascade.stats.metrics import RESTORE_H
from gridcascade.support.progress import Progress, metered


def mitigate(
    run: Run | str | os.PathLike[str],
    budget: float,
    *,
    uprate: float | None = None,
    at_mw: float | None = None,
    costs: Costs | None = None,
    default_cost: float | None = None,
    upgraded_p: float = 0.0,
    point: int | None = None,
    cascades: int | None = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    projects: Any = None,
    propose: bool = False,
    value_of_lost_load: float | None = None,
    restore_h: float = RESTORE_H,
    discount_rate: float | None = None,
    life_years: float | None = None,
) -> Mitigation | Upgrades | Portfolio:
    """Choose the projects, lines or relays that lower risk most, and check that on fresh cascades.

    The risk is that of a year, if the run has rates.

    Args:
        run: A run, or its folder.
        budget: In the unit of `costs`; without them, how many upgrades.
        uprate: Choose lines, whose ratings rise by this factor. Without it, relays are chosen.
        at_mw: Lower the probability of shedding this much, in place of the expected shed.
        costs: By branch, as a mapping or a CSV file with `branch` and `cost`. For lines and relays
            to compete, the columns `line_cost` and `relay_cost`, or mappings under those kinds.
        default_cost: Of what `costs` does not list. Without it, that is not for sale; but for the
            relays of a `hidden` run it is 1, with a warning.
        upgraded_p: An upgraded relay's `p`.
        point: Which point of a sweep, from 0.
        cascades: How many fresh ones, for each of the simulations that check the choice.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.
        projects: A table of projects to choose among, as `with_projects` takes it.
        propose: Add candidates from where the risk is.
        value_of_lost_load: Money per MWh. With it, and without `at_mw`, the choice goes by EENS.
        restore_h: For a run without `switching_h`, the hours until load that can return does.
        discount_rate: A share a year, such as 0.07. With this or `life_years`, the set with the
            most benefit less cost is chosen, and nothing that does not pay.
        life_years: For how long each purchase gives its gain.

    Returns:
        The chosen `branches` and their `cost`; the `risk` as it is, and their `gain`; each
        candidate's own gain in `effects`; and a `warning` if the choice is in doubt. For the relays
        of a `hidden` run, also the `all_relays_gain`. Otherwise also the `relays`, the risk's
        `unit`, and the `purchases` in order, with their gain per cost and the risk that is left.
        For an assessment or with projects, also the names of the `projects` to buy, the
        `proposals`, and the gains in the EENS (`gain_total_eens_mwh`) and in adequacy alone
        (`gain_eens_mwh`); and with a value of lost load, `gain_money_per_year`
        and `payback_years`, and the `benefit_cost_ratio` if it is discounted. What is `rejected`
        is listed with the reasons.

    Example:
        >>> run = gc.simulate("ieee118", gc.HiddenFailure(p=0.05), cascades=2000, workers=1)
        >>> len(gc.mitigate(run, budget=3, cascades=500, workers=1).branches)
        3
    """
    reader = reader_of(run)
    where = reader.point(point)
    scenario = reader.record.scenario
    order = Order(
        budget=number(0, 1e15)("budget", budget),
        uprate=optional(number(1, above=True))("uprate", uprate),
        at_mw=optional(number(0))("at_mw", at_mw),
        costs=costs,
        default_cost=optional(number(0, 1e15))("default_cost", default_cost),
        upgraded_p=PROBABILITY("upgraded_p", upgraded_p),
        cascades=max(scenario.cascades, 2) if cascades is None else whole(2)("cascades", cascades),
        workers=workers,
    )
    valuation = Valuation.checked(value_of_lost_load, restore_h, discount_rate, life_years)
    if projects is not None or propose or reader.record.assessment:
        if cascades is not None:
            note("the fresh sample grows until the gain is precise, so cascades is not used")
        market = _market(reader, where, order, projects, propose=propose)
        unit = unit_of(where, order.at_mw)
        with metered("rounds", progress) as report:
            return portfolio(reader, where, market, order.at_mw, unit, valuation, workers, report)
    if value_of_lost_load is not None:
        raise InputError("money needs an assessment, or projects; use `gridcascade assess` first")
    is_hidden = [part.name for part in scenario.parts].count("hidden") == 1
    with metered("steps", progress) as report:
        if order.uprate or where.events_per_year or not is_hidden:
            return upgrades(reader, where, order, report)
        return relays(reader, where, order, cascades, report)


def _market(reader: Reader, point: Point, order: Order, projects: Any, *, propose: bool) -> Market:
    """Beside projects, lines and relays are for sale only if they are asked for."""
    grid = reader.grid
    by_branch = dict.fromkeys(KINDS, np.full(grid.n_branches, np.nan))
    if order.uprate or order.costs is not None or (projects is None and not propose):
        p = getattr(reader.settled(point).model, "p", None)
        p = None if p is None else branch_array(p, grid)
        by_branch = for_sale(grid, reader.rating_mw(point), p, order)
    return Market(
        budget=order.budget,
        projects=projects,
        propose=propose,
        default_cost=order.default_cost,
        by_branch=by_branch,
        uprate=order.uprate,
        upgraded_p=order.upgraded_p,
    )
