"""Paired samples whose independent draws are cascades."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridcascade.analyses.paired.sample import Sample
from gridcascade.models.keys.demand import Demand
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import reader_of
from gridcascade.runs.simulate import paired
from gridcascade.sampling.proposals.odds import Odds
from gridcascade.stats.intervals import Estimate, effective_size, mean_of
from gridcascade.stats.metrics import Metric
from gridcascade.stats.unseen import bound_in_cascades
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, staged

_SAME_PROPOSAL = {"uprate", "p"}
"""A grid with other values of these keys fails in much the same ways, and needs no new pilot."""


def sample_cascades(
    grid: Grid,
    scenario: Scenario,
    variants: Sequence[Mapping[str, Any]],
    metrics: Sequence[Metric],
    workers: int | None,
    report: Progress,
    *,
    odds: Odds | None = None,
    shares_proposal: bool = True,
) -> Iterator[Sample]:
    """Yield a sample of the scenario as it is, and then one with each variant's keys.

    Under importance sampling, a variant that is close to the scenario shares its proposal, so that
    it draws the same cascades. `odds` is that proposal, if a run has learnt it already.
    """
    for index, keys in enumerate([{}, *variants]):
        variant = replace(scenario, model=with_settings(scenario.model, keys))
        shared = odds if shares_proposal and keys.keys() <= _SAME_PROPOSAL else None
        progress = staged(report, index, 1 + len(variants))
        reader = reader_of(paired(grid, variant, shared, workers, progress))
        if index == 0:
            odds = reader.sampling(reader.point(0)).odds
        yield _sample_of(reader, metrics)


def _sample_of(reader: Reader, metrics: Sequence[Metric]) -> Sample:
    names = sorted({"weight", "shed_mw"}.union(*(metric.columns for metric in metrics)))
    table = reader.table("cascades", columns=names)
    cascades = {name: table[name].to_numpy() for name in names}
    # Rounding keeps the LP's last bits from counting as a difference between two variants.
    cascades["shed_mw"] = cascades["shed_mw"].round(6)
    weight, count = cascades["weight"], len(table)
    worth = effective_size(weight.sum(), (weight**2).sum())
    demand_mw = Demand.of(reader.scenario.model).total_mw(reader.grid)
    events_per_year = reader.point(0).events_per_year or 1.0

    def scale(metric: Metric) -> float:
        return events_per_year if metric.per_year else 1.0

    def mean(values: FloatArray) -> Estimate:
        return mean_of(values, np.ones(count), count, worth)

    def unseen(metric: Metric) -> float:
        most = metric.most(demand_mw) if metric.most else 1.0
        return scale(metric) * most * bound_in_cascades(count, float(weight.max()))

    return Sample({m.name: scale(m) * weight * m.of(cascades) for m in metrics}, mean, unseen)
