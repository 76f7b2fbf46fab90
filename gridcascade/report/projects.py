"""What projects are worth, and which to buy, for a terminal or a page."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from gridcascade.errors import counted, some
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label
from gridcascade.report.section import Section
from gridcascade.stats.intervals import Estimate
from gridcascade.support.numbers import Range, amount, percent, spelt, two_digits, with_interval

if TYPE_CHECKING:
    from gridcascade.analyses.expansion.portfolio import Portfolio

_MOST_REJECTED = 8
_BY_MONEY = {"gain_total_eens_mwh": "saves, MWh a year", "benefit_cost_ratio": "benefit-cost ratio"}


def _gain(gain: Estimate | Range) -> str:
    return with_interval(gain) if gain.low or gain.high else "no change seen"


def _cost(cost: float) -> str:
    return "-" if math.isnan(cost) else f"{cost:,.10g}"


def _two_digits(value: float | None) -> str:
    return two_digits(value) if value is not None and math.isfinite(value) else "-"


def of_projects(grid: Grid, found: pd.DataFrame, sites: dict[str, Any], ours: str) -> Section:
    measure = "gain_money_per_year" if "gain_money_per_year" in found else "gain_mw_per_year"
    ranked = sorted(found.itertuples(), key=lambda row: -getattr(row, measure).value)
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
            cells += [_gain(row.gain_money_per_year), _two_digits(row.payback_years)]
        summary.append(
            f"Energy not served is worth {amount(found.attrs['value_of_lost_load'])} a MWh."
        )
    if "benefit_cost_ratio" in found:
        headings.append("benefit-cost ratio")
        for cells, row in zip(rows, ranked, strict=True):
            cells.append(
                _gain(row.benefit_cost_ratio) if _is_given(row.benefit_cost_ratio) else "-"
            )
        rate, years = found.attrs["discount_rate"], found.attrs["life_years"]
        summary.append(f"Gains last {years:g} years, and are discounted at {percent(rate)} a year.")
    losing = [row.Index for row in ranked if row.gain_total_eens_mwh.high < 0]
    gains = {row.Index: getattr(row, measure) for row in ranked if row.Index not in losing}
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
    advice += [text for row in ranked for text in _side_effects(grid, row)]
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


def _is_given(cell: Any) -> bool:
    return isinstance(cell, Estimate)


def _side_effects(grid: Grid, row: Any) -> Iterator[str]:
    """Yield what a project's row of `compare_projects` says beside its gains."""
    ratio = getattr(row, "benefit_cost_ratio", None)
    if isinstance(ratio, Estimate) and ratio.value < 1:
        yield f"{row.Index} does not pay for itself{'' if ratio.high < 1 else ', on the estimate'}."
    if row.newly_insecure:
        names = [
            branch_label(grid, n - 1) if n <= grid.n_branches else f"its new branch {n}"
            for n in row.newly_insecure
        ]
        yield (
            f"With {row.Index}, the grid is no longer N-1 secure at the peak: no dispatch survives "
            f"the loss of {some(names)}."
        )
    if _is_given(getattr(row, "own_mw_per_year", None)):
        yield (
            f"The load of {row.Index} itself loses {with_interval(row.own_mw_per_year, 'MW')} and "
            f"{with_interval(row.own_eens_mwh, 'MWh')} a year. The existing customers gain "
            f"{with_interval(row.existing_gain_mw_per_year, 'MW')} and "
            f"{with_interval(row.existing_gain_eens_mwh, 'MWh')}."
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
        payback = f", and pays back in {_two_digits(plan.payback_years)} years" * bool(
            plan.payback_years
        )
        advice.append(
            f"That is worth {with_interval(plan.gain_money_per_year, 'a year')}{payback}."
        )
    if rows and plan.benefit_cost_ratio:
        advice.append(f"The benefit-cost ratio is {with_interval(plan.benefit_cost_ratio)}.")
    advice += [
        f"{row.name} is not bought, since {row.why}."
        for row in plan.rejected.head(_MOST_REJECTED).itertuples()
    ]
    if (more := len(plan.rejected) - _MOST_REJECTED) > 0:
        advice.append(f"{counted(more, 'other')} with less gain are not bought; --json lists them.")
    headings = ["name", "cost", "adds a gain of", "gain alone", "spent", "risk left"]
    for column, heading in _BY_MONEY.items():
        if column in bought:
            headings.append(heading)
            for cells, value in zip(rows, bought[column], strict=True):
                cells.append(_two_digits(value))
    advice.append(f"Warning: {plan.warning}." if plan.warning else "Buy them in the table's order.")
    first = [(0.0, float(bought.risk.iloc[0] + bought.gain.iloc[0]))] if rows else []
    return Section(
        name="mitigate",
        title=f"What to build on {grid.name}",
        summary=[
            f"{len(rows)} of {counted(len(plan.effects), 'candidate')}, costing "
            f"{_cost(plan.cost)}. Risk and gains are in {plan.unit}."
            + " The choice goes by the energy not served, and so by money."
            * ("gain_total_eens_mwh" in bought)
        ],
        headings=headings,
        rows=rows,
        advice=advice,
        notes=[ours] * bool(ours),
        curve=first + list(zip(bought.spent.tolist(), bought.risk.tolist(), strict=True)),
        sites=dict(zip(plan.projects, plan.sites, strict=True)),
    )
