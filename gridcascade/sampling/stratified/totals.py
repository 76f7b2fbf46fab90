"""A year's totals of some metrics, round by round, for comparing grids. No cascade is stored.

Every candidate is summed as the compiled loop screened it. A few of the candidates that the loop
may have wrong are then simulated in full, and each adds its error divided by its probability of
being picked. This difference estimator is unbiased, and far more precise than a subsample alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.randomness import streams
from gridcascade.sampling.stratified.base_cases import BaseCase, BaseCaseSampler
from gridcascade.sampling.stratified.candidates import CandidateScreener
from gridcascade.sampling.stratified.common_numbers import Pairing, stratum_ids
from gridcascade.sampling.stratified.design import inclusion_probabilities
from gridcascade.sampling.stratified.energy import ScreenedEnergy
from gridcascade.sampling.stratified.sampler import candidates_at, sampling_sizes
from gridcascade.stats.metrics import ENERGY_COLUMNS, SAME_MW, Cascades, Metric
from gridcascade.stats.round_risk import over_rounds
from gridcascade.stats.unseen import LADDER_MW, bound_in_rounds
from gridcascade.support.arrays import FloatArray

_CHECKED = (1 << 61) + 1
"""The random stream that decides whether a candidate is simulated in full."""
_CHECKS_PER_SAMPLED = 1 / 24
"""Candidates simulated in full, for each cascade that an assessment would store."""
_EDGES_MW = np.array([-np.inf, SAME_MW, *(LADDER_MW - SAME_MW)])
"""The least shed of any cascade, of any blackout, and of each size on the ladder."""


class Totals(NamedTuple):
    by_round: FloatArray
    """By round and metric, the metric's sum over a year."""
    by_mode: FloatArray
    """The first metric over all rounds, by the first grid's outage modes and then all others."""
    by_size: FloatArray
    """By round and edge, the screened cascades a year that shed at least that much."""
    heaviest: FloatArray
    """By edge, the most that one of those cascades added to its round."""
    events_per_year: float
    demand_mw: float
    """The year's peak."""

    def followed_by(self, later: "Totals") -> "Totals":
        return self._replace(
            by_round=np.concatenate([self.by_round, later.by_round]),
            by_mode=self.by_mode + later.by_mode,
            by_size=np.concatenate([self.by_size, later.by_size]),
            heaviest=np.maximum(self.heaviest, later.heaviest),
        )

    def unseen_per_year(self, from_mw: float) -> float:
        """Return the bound on the frequency of blackouts from this size, none of which was seen."""
        if from_mw > self.demand_mw + SAME_MW:
            return 0.0
        rounds = len(self.by_size)
        smaller = (
            (over_rounds(self.by_size[:, edge], rounds, heaviest, np.inf), heaviest)
            for edge, heaviest in reversed(list(enumerate(self.heaviest.tolist())))
            if 0 < _EDGES_MW[edge] <= from_mw
        )
        return bound_in_rounds(rounds, self.heaviest[0], smaller)


class TotalsSampler:
    def __init__(
        self, simulator: Simulator, pairing: Pairing, metrics: Sequence[Metric], restore_h: float
    ) -> None:
        self._simulator = simulator
        self._metrics = metrics
        self._needs_energy = any(metric.columns == ENERGY_COLUMNS for metric in metrics)
        self._screener = screener = CandidateScreener(simulator, restore_h)
        self._design, common = pairing.design_for(screener)
        self._base_cases = BaseCaseSampler(
            simulator.settled, simulator.loading, screener.strata, self._design, common
        )
        self._ids = stratum_ids(screener.strata, common.numbers)
        self._modes = pairing.numbering.count + 1
        self._cell = common.numbers.clip(max=self._modes - 1)[screener.strata.mode]

    def totals(self, seed: int, rounds: range) -> Totals:
        simulator = self._simulator
        loads_mw = simulator.settled.total_demand_mw(simulator.loading)
        injections_mw = simulator.loading * simulator.grid.demand_mw.clip(max=0).sum()
        totals = Totals(
            by_round=np.zeros((len(rounds), len(self._metrics))),
            by_mode=np.zeros(self._modes),
            by_size=np.zeros((len(rounds), len(_EDGES_MW))),
            heaviest=np.zeros(len(_EDGES_MW)),
            events_per_year=float(self._screener.failures.frequency.sum()),
            demand_mw=simulator.model.gamma * float(loads_mw.max() - injections_mw),
        )
        for row, number in enumerate(rounds):
            for slot in range(len(self._base_cases.slots)):
                base = self._base_cases.draw(seed, number, slot)
                if base.per_year.any():
                    self._add(totals, row, base)
        # So far each cascade is counted at the highest edge that it reaches, and at no lower one.
        return totals._replace(
            by_size=totals.by_size[:, ::-1].cumsum(axis=1)[:, ::-1],
            heaviest=np.maximum.accumulate(totals.heaviest[::-1])[::-1],
        )

    def _add(self, totals: Totals, row: int, base: BaseCase) -> None:
        """Add the candidates at one base case to the round in this row."""
        screener, design = self._screener, self._design
        candidates, per_year = candidates_at(screener.strata, design, base, self._ids)
        screened = screener.screened(screener.compiled_at(base), candidates)
        frequency = per_year * screened.probability
        energy = ScreenedEnergy(screener, base, candidates) if self._needs_energy else None
        values = screened.probability * self._values(screened.shed_mw, energy, slice(None))
        count = design.sampled[base.strategy]
        if screener.is_exact:
            size = frequency * screened.unverified_mw
            count = max(round(count * _CHECKS_PER_SAMPLED), 2)
        else:
            stake = frequency * screened.shed_mw
            size = sampling_sizes(stake, per_year, screened.probability, is_exact=False)
        checked = inclusion_probabilities(size, count)
        for at in np.flatnonzero(streams.uniform(candidates.key, _CHECKED) < checked).tolist():
            cascade, probability = screener.plain(
                base, int(candidates.stratum[at]), int(candidates.key[at])
            )
            in_full = probability * self._values(np.array(cascade.shed_mw), energy, at)
            values[:, at] += (in_full - values[:, at]) / checked[at]
        if energy:
            followed = energy.followed(screened, frequency, int(design.sampled[base.strategy]))
            values += screened.probability * self._of(followed)
        values *= per_year
        totals.by_round[row] += values.sum(axis=1)
        totals.by_mode[:] += np.bincount(self._cell[candidates.stratum], values[0], self._modes)
        edge = _EDGES_MW.searchsorted(screened.shed_mw, "right") - 1
        totals.by_size[row] += np.bincount(edge, frequency, len(_EDGES_MW))
        np.maximum.at(totals.heaviest, edge, frequency)

    def _values(
        self, shed_mw: FloatArray, energy: ScreenedEnergy | None, at: int | slice
    ) -> FloatArray:
        """Return, by metric, the values of the candidates `at` if they shed this much."""
        return self._of({"shed_mw": shed_mw} | (energy.first(shed_mw, at) if energy else {}))

    def _of(self, cascades: Cascades) -> FloatArray:
        return np.array([metric.of(cascades) for metric in self._metrics], dtype=float)
