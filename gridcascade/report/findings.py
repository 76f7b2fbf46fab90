"""A run's findings in words."""

from collections.abc import Iterator

import pandas as pd

from gridcascade.report.digest import Digest
from gridcascade.runs.summary import Summary
from gridcascade.stats.intervals import ENOUGH_EVENTS


def amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def percent(value: float) -> str:
    return f"{100 * value:.3g}%"


def findings(digest: Digest, summaries: list[Summary], nodes: pd.DataFrame) -> Iterator[str]:
    """`digest` is of the riskiest point, and `nodes` are those of its large blackouts."""
    run = digest.run
    focus = next(summary for summary in summaries if summary.point == digest.point)
    if not run.complete:
        yield f"This run is incomplete: it holds {run.finished:,} of {run.planned:,} cascades."
    chance = focus.blackout_probability
    shed = focus.expected_shed_mw
    if not shed.value:
        bound = max(summary.blackout_probability.high for summary in summaries)
        yield (
            f"None of the {run.finished:,} cascades shed any load. The probability of a blackout "
            f"is below {percent(bound)}, with 95% confidence. To find rarer ones, add cascades or "
            "use importance sampling."
        )
    else:
        where = f"At {focus.point.label}, the riskiest point, a" if len(summaries) > 1 else "A"
        yield (
            f"{where} cascade sheds load with probability {percent(chance.value)} (95% interval "
            f"{percent(chance.low)} to {percent(chance.high)}). The expected shed is "
            f"{amount(shed.value)} MW ({amount(shed.low)} to {amount(shed.high)})."
        )
        if shed.warning:
            yield f"Treat that interval with care: {shed.warning}."
        yield from _sweep(summaries, focus)
        yield _large(digest)
        yield from _leaders(digest, nodes)
    if lam := focus.lambda_lines:
        trend = "tend to die out" if lam.high < 1 else "may well sustain themselves"
        more = f"{lam.value:.2f} more ({lam.low:.2f} to {lam.high:.2f})"
        yield f"An outage is followed by λ = {more}, so cascades {trend}."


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
    loss = table.weight * table.shed_mw
    largest = table.loc[table.shed_mw.idxmax()]
    return (
        f"Blackouts of {amount(at_mw)} MW or more have probability {percent(chance.value)}, and "
        f"make {loss[table.shed_mw >= at_mw].sum() / loss.sum():.0%} of the expected shed. The "
        f"largest lost {amount(largest.shed_mw)} MW, {largest.shed_mw / largest.demand_mw:.0%} of "
        "demand."
    )


def _leaders(digest: Digest, nodes: pd.DataFrame) -> Iterator[str]:
    leaders = []
    for column, verb in (("started", "starts them most often"), ("spread", "spreads them most")):
        if nodes[column].max() > 0:
            branch = nodes[column].idxmax()
            leaders.append(f"branch {branch} ({digest.run.grid.branch_name[branch - 1]}) {verb}")
    if not leaders:
        return
    text = f"Of all branches, {', and '.join(leaders)}."
    table = digest.sizes
    mean_weight = table.weight[table.shed_mw >= digest.large_mw].mean()
    if nodes.started.max() * len(table) / mean_weight < ENOUGH_EVENTS:
        text += " That rests on few events; more cascades may name others."
    yield text
