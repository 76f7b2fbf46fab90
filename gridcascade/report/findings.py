"""A run's findings in words."""

from collections.abc import Iterator

import pandas as pd

from gridcascade.models.reliability.descriptions import in_words
from gridcascade.network.labels import branch_label
from gridcascade.report.digest import Digest, Large
from gridcascade.runs.summary import Summary
from gridcascade.stats.intervals import ENOUGH_EVENTS
from gridcascade.support.numbers import amount, percent, with_interval

_WORST = 20


def findings(digest: Digest, summaries: list[Summary], large: Large) -> Iterator[str]:
    """`digest` is of the riskiest point, and `large` are its large blackouts."""
    run = digest.run
    focus = next(summary for summary in summaries if summary.point == digest.point)
    if not run.complete:
        yield f"This run is incomplete: it holds {run.finished:,} of {run.planned:,} cascades."
    shed = focus.expected_shed_mw
    if not shed.value:
        bound = max(summary.blackout_probability.high for summary in summaries)
        yield (
            f"None of the {run.finished:,} cascades shed any load. The probability of a blackout "
            f"is below {percent(bound)}, with 95% confidence. To find rarer ones, add cascades or "
            "use importance sampling."
        )
    else:
        where = f"At {focus.point.label}, the riskiest point, " if len(summaries) > 1 else ""
        text = where + _headline(digest, focus)
        yield text[0].upper() + text[1:]
        if shed.warning:
            yield f"That is only a bound: {shed.warning}."
        yield from _sweep(summaries, focus)
        yield _large(digest)
        yield from _cut_off(digest)
        yield from _causes(digest, large)
    if (lam := focus.lambda_lines) and not run.record.assessment:
        trend = "tend to die out" if lam.high < 1 else "may well sustain themselves"
        yield (
            "The propagation λ is how many outages in the next stage follow from one, on "
            f"average; below 1, cascades shrink. Here λ = {lam.value:.2g} ({lam.low:.2g} to "
            f"{lam.high:.2g}), so cascades {trend}."
        )


def _headline(digest: Digest, focus: Summary) -> str:
    shed = with_interval(focus.expected_shed_mw, "MW")
    year = focus.per_year
    if year and year.eens_mwh and year.duration_h:
        return (
            f"the expected energy not served is {with_interval(year.eens_mwh, 'MWh a year')}. Load "
            f"is lost {with_interval(year.blackouts, 'times a year')}, for "
            f"{with_interval(year.duration_h, 'hours')} on average. Ranges in brackets are 95% "
            "intervals."
        )
    if year:
        return (
            f"blackouts cost {with_interval(year.energy_mwh, 'MWh a year')}, if lost load is "
            f"restored in {year.restore_h:g} h. Load is lost "
            f"{with_interval(year.blackouts, 'times a year')}. Ranges in brackets are 95% "
            "intervals."
        )
    if intact_mw := digest.intact_shed_mw:
        (further,) = digest.run.risk(digest.point, [intact_mw + 1e-3]).exceedance()
        return (
            f"the intact grid already sheds {amount(intact_mw)} MW before anything fails, and "
            "every figure here includes that. A cascade sheds more than that with probability "
            f"{percent(further.value)}. The expected shed is {shed}."
        )
    chance = focus.blackout_probability
    return (
        f"a cascade sheds load with probability {percent(chance.value)} (95% interval "
        f"{percent(chance.low)} to {percent(chance.high)}). The expected shed is {shed}."
    )


def _sweep(summaries: list[Summary], focus: Summary) -> Iterator[str]:
    safest = min(summaries, key=lambda summary: summary.expected_shed_mw.value)
    if safest is focus:
        return
    least = safest.expected_shed_mw
    most = focus.expected_shed_mw
    text = f"Risk is lowest at {safest.point.label}, where the expected shed is "
    text += f"{amount(least.value)} MW."
    if least.value > 0 and 0 < most.low <= least.high:
        text += " The intervals overlap, so this may be chance."
    yield text


def _large(digest: Digest) -> str:
    table = digest.sizes
    at_mw = digest.large_mw
    (chance,) = digest.run.risk(digest.point, [at_mw]).exceedance()
    how_often = f"have probability {percent(chance.value)}"
    if rate := digest.point.events_per_year:
        how_often = f"come {with_interval(chance.times(rate), 'times a year')}"
    if rate and chance.warning:
        return f"Blackouts of {amount(at_mw)} MW or more {how_often}."
    loss = table.weight * table.shed_mw
    largest = table.loc[table.shed_mw.idxmax()]
    text = (
        f"Blackouts of {amount(at_mw)} MW or more {how_often}, and make "
        f"{loss[table.shed_mw >= at_mw].sum() / loss.sum():.0%} of the expected shed. The largest "
        f"simulated lost {amount(largest.shed_mw)} MW, {largest.shed_mw / largest.demand_mw:.0%} "
        "of demand"
    )
    return text + (", and was cut off by max_stages." if largest.cut else ".")


def _cut_off(digest: Digest) -> Iterator[str]:
    worst = digest.sizes.query("shed_mw > 0").nlargest(_WORST, "shed_mw")
    if worst.cut.any():
        yield (
            f"{worst.cut.sum()} of the {len(worst)} worst cascades were cut off by max_stages, so "
            "the largest blackouts may be larger than shown."
        )


def _causes(digest: Digest, large: Large) -> Iterator[str]:
    if count := large.uninitiated():
        yield (
            f"{count:,} of the {len(large.blackouts):,} large blackouts had no initiating outage: "
            "the base dispatch itself left a branch ready to trip, or load unserved."
        )

    def label(item: int | str) -> str:
        grid = digest.run.grid
        if isinstance(item, str):
            return in_words(grid, digest.run.settled(digest.point).failures, item) or item
        return branch_label(grid, item - 1)

    roles = {
        "initiating outage": large.starts().rename(label),
        "first trip after the event": large.first_trips().rename(label),
    }
    for role, tally in roles.items():
        if len(tally):
            yield _leader(large, role, tally)


def _leader(large: Large, role: str, tally: pd.DataFrame) -> str:
    blackouts = large.blackouts
    count = int(tally["count"].iloc[0])
    tied = tally.index[tally.weight >= tally.weight.iloc[0] * (1 - 1e-9)]
    if not large.can_rank(tally).iloc[0]:
        return f"Large blackouts are too few to rank by their {role}."
    names = ", ".join(tied[:3])
    if len(tied) > 1:
        text = (
            f"{len(tied)} outages tie as the likeliest {role} of large blackouts, with {count:,} "
            f"each: {names}{', …' * (len(tied) > 3)}."
        )
    else:
        how_many = f"{count:,} of {len(blackouts):,}"
        if (blackouts.weight != 1).any():
            share = tally.weight.iloc[0] * len(large.digest.sizes) / blackouts.weight.sum()
            how_many = f"about {share:.0%} of them"
        text = f"The likeliest {role} of large blackouts is {names}, in {how_many}."
    if count < ENOUGH_EVENTS:
        return f"{text} That rests on few events; more cascades may name others."
    if len(tied) == 1 and len(tally) > 1 and not _is_clearly_first(tally):
        return f"{text} Its lead is within chance; more cascades may name others."
    return text


def _is_clearly_first(tally: pd.DataFrame) -> bool:
    """By two standard errors, where a weight seen n times has the variance weight² / n."""
    first, second = tally.weight.iloc[:2]
    variance = (tally.weight**2 / tally.effective).iloc[:2].sum()
    return bool(first - second > 2 * variance**0.5)
