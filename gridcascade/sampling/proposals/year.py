"""The importance-sampling proposal of `run` for a year, whose cascades are nearly all harmless.

Beside the model itself, the mixture has three components. Each favours one cause of blackouts.

    Overlap:     a branch fails while one near it is out, at a stressed hour.
    Protection:  a branch fails, and its neighbours' relays misoperate, which `Boosted` favours.
    Scarcity:    a large generator fails when little capacity is to spare.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from gridcascade.models.on_grid import OnGrid
from gridcascade.models.reliability.failures import Failures
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.grid import Grid
from gridcascade.randomness.choices import Choice, Outcomes, first_of_each_row
from gridcascade.sampling.proposals.boosted import Boosted
from gridcascade.sampling.proposals.scarcity import scarcity_of
from gridcascade.support.arrays import FloatArray
from gridcascade.support.cache import LRUCache

SHARES = np.array([0.05, 0.35, 0.5, 0.1])
"""The mixture's shares for the model itself, overlap, protection and scarcity."""
_OVERLAP, _SCARCITY = 1, 3
_NEARNESS = (1.0, 0.4, 0.15, 0.05)
"""The nearness of a branch at the contingency's buses, of one a step further, and so on."""
_FAR = 0.005
_MOST_OUT = 0.5


def _normal(weights: FloatArray, fallback: FloatArray) -> FloatArray:
    return weights / weights.sum() if weights.any() else fallback


class Stressed(Boosted):
    def __init__(self, settled: OnGrid, loading: float) -> None:
        self._hours = settled.hours
        failures = settled.failures
        self._rates = _ByRates(settled, failures, loading) if failures else None

    def chances(self, choice: Choice, stage: int, path: Outcomes) -> FloatArray:
        subject = choice.subject
        if subject and subject.kind == "hour":
            return self._of_hours
        if subject and self._rates and subject.kind == "event":
            return self._rates.of_events
        if subject and self._rates and subject.kind == "out":
            return first_of_each_row(self._rates.of_outages(*subject.given)[:, subject.items[0] :])
        if self._rates and not subject:  # A storm is stress enough.
            return np.tile(choice.probability, (len(SHARES), 1))
        return super().chances(choice, stage, path)

    @cached_property
    def _of_hours(self) -> FloatArray:
        """An hour's stress is the larger of its ranks by demand and by capacity, as of wind."""
        hours = self._hours
        assert hours
        true = hours.probability
        totals = hours.total_demand_mw, hours.total_capacity_mw
        rank = np.max([np.sort(total).searchsorted(total) for total in totals], axis=0)
        stressed = (true + _normal(true * (rank / hours.count) ** 4, true)) / 2
        scarce = self._rates.scarcity.hour_probability if self._rates else stressed
        return np.array([true, stressed, stressed, scarce])


class _ByRates:
    """Each component's probabilities that an outage mode fails, and that it is out already."""

    def __init__(self, settled: OnGrid, failures: Failures, loading: float) -> None:
        self._failures = failures
        self.scarcity = scarcity_of(settled, loading)
        true = failures.frequency / failures.frequency.sum()
        branches = _normal(np.sqrt(true) * failures.has_branches, true)
        units = _normal(true * failures.capacity_mw**2, true)
        self.of_events = np.array([true, branches, branches, units])
        self._nearness = lru_cache(512)(_Nearness(settled.grid, failures))
        self._last: LRUCache[FloatArray] = LRUCache(1)

    def of_outages(self, hour: int, mode: int) -> FloatArray:
        if (cached := self._last.get((hour, mode))) is not None:
            return cached
        true = self._failures.unavailability_beside(mode)
        chances = np.tile(true, (len(SHARES), 1))
        # One more outage is expected, shared by nearness and by how often each is out at all.
        nearby = self._nearness(mode) * np.sqrt(true) * self._failures.has_branches
        nearby = _normal(nearby, 0 * true)
        chances[_OVERLAP] = np.maximum(true, np.minimum(true + nearby, _MOST_OUT))
        chances[_SCARCITY] = self.scarcity.unavailability(max(hour, 0)) * (true > 0)
        return self._last.keep((hour, mode), chances)


class _Nearness:
    """Called with an outage mode, it returns how near every mode is to that one."""

    def __init__(self, grid: Grid, failures: Failures) -> None:
        self._grid = grid
        self._failures = failures

    def __call__(self, mode: int) -> FloatArray:
        touches, steps = self._adjacency
        reached = touches[[mode]].toarray().ravel()
        nearness = np.full(touches.shape[0], _FAR)
        for level in _NEARNESS:
            nearness = np.maximum(nearness, level * (touches @ reached > 0))
            reached = steps @ reached
        return nearness

    @cached_property
    def _adjacency(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The matrices of modes by the buses that they touch, and of buses by their neighbours."""
        ends = abs(incidence_matrix(self._grid))
        lost = sparse.lil_array((len(self._failures.events), self._grid.n_branches))
        for mode, event in enumerate(self._failures.events):
            lost[mode, list(event.branches)] = 1.0
        return sparse.csr_array(lost @ ends), sparse.csr_array(ends.T @ ends)
