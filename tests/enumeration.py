"""Exact answers on tiny grids, by plain enumeration of every state and every cascade."""

import itertools
import math
from decimal import Decimal, localcontext

import numpy as np


def outcomes(simulate):
    """Yield the probability and the result of every path through `simulate(choose)`."""
    waiting = [((), 1.0)]
    while waiting:
        prefix, probability = waiting.pop()
        path = []

        def choose(choice, stage, prefix=prefix, path=path):
            nonlocal probability
            if len(path) < len(prefix):
                outcome = prefix[len(path)]
            else:
                outcome, *others = np.flatnonzero(choice.probability).tolist()
                waiting.extend(((*path, o), probability * choice.probability[o]) for o in others)
                probability *= choice.probability[outcome]
            path.append(outcome)
            return outcome

        result = simulate(choose)
        yield probability, result


def subsets(items):
    return (s for n in range(len(items) + 1) for s in itertools.combinations(items, n))


def unavailabilities(modes):
    """Return U for the modes that are ever out in fair weather, by their numbers."""
    hours_out = {number: mode.per_year * mode.repair_h for number, mode in enumerate(modes)}
    return {number: hours / (8760 + hours) for number, hours in hours_out.items() if hours}


def outage_states(unavailability):
    """Yield each set of independent outages, with its probability."""
    for out in subsets(unavailability):
        yield out, math.prod(u if mode in out else 1 - u for mode, u in unavailability.items())


def hour_shares(hours, months=""):
    """Return the probability of each hour; -1 stands for a study without a profile."""
    if not hours:
        return {-1: 1.0}
    share = hours.probability
    if months and hours.has_months:
        share = share * np.isin(hours.month, [int(month) for month in months.split()])
    return {hour: p / share.sum() for hour, p in enumerate(share) if p}


def fails_after(exposure, mode, earlier):
    """Return the probability that a storm fells `mode` when it has felled just `earlier`.

    This is the integral over s from 0 to 1 of a exp(−a s) · Π (1 − exp(−a′ s)) · Π exp(−a″ s).
    Multiplied out it is a sum of exponentials, whose terms cancel to many digits.
    """
    with localcontext(prec=200):
        a = {line: Decimal(value) for line, value in exposure.items()}
        standing = sum(a[line] for line in a if line not in earlier)
        totals = [(len(s), standing + sum(a[line] for line in s)) for s in subsets(earlier)]
        return float(a[mode] * sum((-1) ** n * (1 - (-x).exp()) / x for n, x in totals))


def yearly_contingencies(settled):
    """Return how often a year each (mode, hour, modes already out) occurs."""
    modes, storms = settled.failures.modes, settled.failures.storms
    unavailability = unavailabilities(modes)
    per_year = {}
    for out, probability in outage_states(unavailability):
        for number, mode in enumerate(modes):
            if mode.kind != "storm" and number not in out:
                for hour, share in hour_shares(settled.hours).items():
                    per_year[number, hour, out] = mode.per_year * probability * share
    for storm in storms:
        exposure = {}
        for number in storm.modes.tolist():
            (line,) = modes[number].event.branches
            own = [m for m in modes if m.kind in ("line", "tower") and line in m.event.branches]
            rate = storm.row.factor * sum(mode.per_year for mode in own)
            exposure[number] = rate * storm.row.duration_h / 8760
        for number in exposure:
            for earlier in subsets([other for other in exposure if other != number]):
                rate = storm.row.per_year * fails_after(exposure, number, earlier)
                for out, probability in outage_states(unavailability):
                    for hour, share in hour_shares(settled.hours, storm.row.months).items():
                        per_year[number, hour, out + earlier] = rate * probability * share
    return per_year


def all_cascades(simulator):
    """Yield every cascade with its frequency a year, or without rates with its probability."""
    failures = simulator.settled.failures
    if not failures:
        yield from outcomes(simulator.cascade)
        return
    for start, per_year in yearly_contingencies(simulator.settled).items():
        event = failures.event(*start)
        for probability, cascade in outcomes(lambda c, e=event: simulator.cascade(c, 0, e)):
            yield per_year * probability, cascade


def all_shortfalls(simulator):
    """Yield the probability of every system state, and the least shed in it by one plain LP."""
    settled = simulator.settled
    for out, probability in outage_states(unavailabilities(settled.failures.modes)):
        for hour, share in hour_shares(settled.hours).items():
            point = simulator.dispatcher.redispatch(simulator.bases.undispatched(hour, out))
            yield probability * share, point.shed_mw
