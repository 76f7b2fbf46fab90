"""What projects are worth, and which to buy, for a terminal or a page."""

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridcascade.errors import counted
from gridcascade.network.grid import Grid
from gridcascade.report.section import Section
from gridcascade.stats.intervals import Estimate
from gridcascade.support.numbers import Range, amount, spelt, with_interval

if TYPE_CHECKING:
    from gridcascade.analyses.expansion.portfolio import Portfolio

_MOST_HARMFUL = 3


def _gain(gain: Estimate | Range) -> str:
    return with_interval(gain) if gain.low or gain.high else "no change seen"


def _cost(cost: float) -> str:
    return "-" if math.isnan(cost) else f"{cost:,.10g}"


def _years(years: float | None) -> str:
    return f"{float(f'{years:.2g}'):,g}" if years is not None and math.isfinite(years) else "-"


def of_projects(grid: Grid, found: pd.DataFrame, sites: dict[str, Any], ours: str) -> Section:
    ranked = sorted(found.itertuples(), key=lambda row: -row.gain_mw_per_year.value)
    headings = ["project name", "cost", "saves, MW a year", "saves of EENS, MWh a year"]
    rows = [
        [row.Index, _cost(row.cost), _gain(row.gain_mw_per_year), _gain(row.gain_total_eens_mwh)]
        for row in ranked
    ]
    summary = [
        f"As it is, blackouts shed {with_interval(found.attrs['risk'], 'MW a year')}.",
        "Each project is judged alone. A gain below 0 is a loss. Ranges are 95% intervals.",
    ]
    if "gain_money_per_year" in found:
        headings += ["saves, money a year", "pays back in, years"]
        for cells, row in zip(rows, ranked, strict=True):
            cells += [_gain(row.gain_money_per_year), _years(row.payback_years)]
        summary.append(
            f"Energy not served is worth {amount(found.attrs['value_of_lost_load'])} a MWh."
        )
    losing = [row.Index for row in ranked if row.gain_total_eens_mwh.high < 0]
    gains = {row.Index: row.gain_mw_per_year for row in ranked if row.Index not in losing}
    advice = ["No project clearly lowers the risk of blackouts."]
    if gains and (best := next(iter(gains.values()))).low > 0:
        leaders = [name for name, gain in gains.items() if gain.high >= best.low]
        tie = ", and the sample cannot tell those apart" * (len(leaders) > 1)
        advice = [f"The most is saved by {' and by '.join(leaders[:4])}{tie}."]
    advice += [
        f"The risk rises with {row.Index}." for row in ranked if row.gain_mw_per_year.high < 0
    ]
    advice += [
        f"With {row.Index}, blackouts are spared only because more energy goes unserved."
        for row in ranked
        if row.Index in losing and row.gain_mw_per_year.low > 0
    ]
    return Section(
        name="projects",
        title=f"Projects compared on {grid.name}",
        summary=summary,
        headings=headings,
        rows=rows,
        advice=advice,
        notes=[ours] * bool(ours),
        sites=sites,
    )


def of_portfolio(grid: Grid, plan: "Portfolio", ours: str) -> Section:
    bought = plan.purchases
    alone = {row.name: Range(row.gain, row.low, row.high) for row in plan.effects.itertuples()}

    def added(name: str, gain: float) -> str:
        """To the digits that its gain alone supports."""
        value, low, high, _ = alone[name]
        return spelt(Range(gain, gain + low - value, gain + high - value)).value

    rows = [
        [
            row.name,
            _cost(row.cost),
            added(row.name, row.gain),
            _gain(alone[row.name]),
            _cost(row.spent),
            amount(row.risk),
        ]
        for row in bought.itertuples()
    ]
    advice = [f"{row.name}: {row.reason}" for row in bought.itertuples() if row.reason]
    advice.append(
        f"On a fresh seed, with 95% intervals, today's risk is {with_interval(plan.risk)}."
    )
    if rows:
        advice[-1] += f" Together these save {_gain(plan.gain)}."
        advice.append(
            f"Of the energy not served they save, in MWh: {_gain(plan.gain_total_eens_mwh)}."
        )
    if rows and plan.gain_money_per_year:
        payback = f", and pays back in {_years(plan.payback_years)} years" * bool(
            plan.payback_years
        )
        advice.append(
            f"That is worth {with_interval(plan.gain_money_per_year, 'a year')}{payback}."
        )
    harmful = plan.effects.name[plan.effects.high < 0][::-1][:_MOST_HARMFUL]
    if len(harmful):
        advice.append(f"Bought alone, these would raise the risk: {'; '.join(harmful)}.")
    advice.append(f"Warning: {plan.warning}." if plan.warning else "Buy them in the table's order.")
    first = [(0.0, float(bought.risk.iloc[0] + bought.gain.iloc[0]))] if rows else []
    return Section(
        name="mitigate",
        title=f"What to build on {grid.name}",
        summary=[
            f"{len(rows)} of {counted(len(plan.effects), 'candidate')}, costing "
            f"{_cost(plan.cost)}. Risk and gains are in {plan.unit}."
        ],
        headings=["name", "cost", "adds a gain of", "gain alone", "spent", "risk left"],
        rows=rows,
        advice=advice,
        notes=[ours] * bool(ours),
        curve=first + list(zip(bought.spent.tolist(), bought.risk.tolist(), strict=True)),
        sites=dict(zip(plan.projects, plan.sites, strict=True)),
    )
