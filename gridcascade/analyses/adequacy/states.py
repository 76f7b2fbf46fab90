"""Two samplers of system states for adequacy, on the mixtures of `sampling/system_states.py`.

`AdaptiveStates` serves the command `adequacy`, and tunes its mixture as it goes. `SharedStates`
draws by address, so that variants of a grid can meet the same states.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.analyses.adequacy.shortfall import Shortfall
from gridcascade.engine.simulator import Simulator
from gridcascade.models.on_grid import OnGrid
from gridcascade.randomness import streams
from gridcascade.sampling.floor import cut_off_mw
from gridcascade.sampling.proposals.scarcity import Scarcity
from gridcascade.sampling.stratified.strata import Strata
from gridcascade.sampling.system_states import (
    CommonNumbers,
    ForcedOutages,
    IndependentOutages,
    StateSpace,
    mixture_weight,
)
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, as_shares

_FIRST_SHARES = (0.2, 0.6, 0.2)
_LEAST_SHARES = np.array([0.1, 0.05, 0.03])
"""The shares of `AdaptiveStates`' three distributions never fall below these."""
_BRANCHES_OUT = 1.5
"""The mean number of branch outages under the third of those distributions."""

_MONTE_CARLO, _SCARCE, _FORCED = range(3)
_HOUR, _WHICH, _SECOND, _OUT = range(4)
"""The random streams of a shared state. Each outage mode has its own, from `_OUT` on."""
_SECOND_OUT = 0.6
"""The probability that a second mode, which completes a cut set, is forced out with the first."""
_ISLANDING_SHARE = 0.6
"""The share of the forced outages that go to modes which cut load off by themselves."""
_SUPPLY_SHARE = 0.1
"""In finding those, an island's generators count with this share of capacity, as they may fail."""


def _scarce(space: StateSpace, settled: OnGrid, loading: float) -> IndependentOutages:
    assert settled.failures
    size_mw, margin_mw = settled.failures.capacity_mw, settled.margin_mw(loading)
    scarcity = Scarcity(size_mw, space.unavailability, margin_mw, space.hour_probability)
    return IndependentOutages.scarce(space, scarcity)


class SystemStates(NamedTuple):
    hour: IntArray
    out: BoolArray
    """By state and outage mode, whether the mode is out."""
    weight: FloatArray
    """Each state's true probability over its probability in the mixture."""
    origin: FloatArray
    """By distribution and state, the probability that the state came from that distribution."""


class AdaptiveStates:
    """A mixture of the true distribution, scarce capacity, and more frequent branch outages.

    After each batch, the shares move towards the distributions that found the most lost load. They
    depend only on earlier batches, so the mean of every batch is unbiased.
    """

    def __init__(self, settled: OnGrid, loading: float, seed: int) -> None:
        assert settled.failures
        self._random = np.random.default_rng(seed)
        space = StateSpace(settled, loading)
        true, scarce = IndependentOutages.true(space), _scarce(space, settled, loading)
        raised = _BRANCHES_OUT * as_shares(
            np.sqrt(space.unavailability) * settled.failures.has_branches
        )
        more_branches = IndependentOutages(
            space,
            (true.hour_probability + scarce.hour_probability) / 2,
            np.maximum(space.unavailability, raised.clip(max=0.5)),
        )
        self._distributions = true, scarce, more_branches
        self._shares = np.array(_FIRST_SHARES)
        self._found_mw = np.zeros(len(self._shares))

    def draw(self, count: int) -> SystemStates:
        random = self._random
        hours, unavailability = [], []
        for q, n in zip(self._distributions, random.multinomial(count, self._shares), strict=True):
            hours.append(random.choice(len(q.hour_probability), n, p=q.hour_probability))
            unavailability.append(q.unavailability_at(hours[-1]))
        hour = np.concatenate(hours)
        out = np.vstack([random.random(part.shape) < part for part in unavailability])
        ratios = np.array([q.ratio(hour, out) for q in self._distributions])
        weight = mixture_weight(self._shares, ratios)
        return SystemStates(hour, out, weight, self._shares[:, None] * ratios * weight)

    def learn(self, states: SystemStates, shed_mw: FloatArray) -> None:
        self._found_mw += states.origin @ (states.weight * shed_mw)
        if self._found_mw.any():
            self._shares = _LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * as_shares(self._found_mw)


def forced_probabilities(settled: OnGrid, loading: float) -> FloatArray:
    """Return, by mode, the probability that it is the one which a shared state forces out."""
    assert settled.failures
    true = settled.failures.unavailability
    islanding = as_shares(true * cut_off_mw(settled, loading, _SUPPLY_SHARE))
    others = as_shares(np.sqrt(true) * settled.failures.has_branches)
    return as_shares(_ISLANDING_SHARE * islanding + (1 - _ISLANDING_SHARE) * others)


def _second_probabilities(settled: OnGrid) -> sparse.csr_array:
    """Return σ: by the first mode that is forced out, the probability that each other is too."""
    grid, failures = settled.grid, settled.failures
    assert failures
    strata = Strata(grid, failures, np.zeros(grid.n_branches))
    cuts = ((strata.lost @ strata.in_series) > 0) > (strata.lost > 0)
    size = sparse.csr_array(((cuts @ strata.lost.T) > 0).multiply(failures.unavailability))
    size.eliminate_zeros()
    scale = _SECOND_OUT / size.sum(axis=1).clip(1e-300)
    return sparse.csr_array(size.multiply(scale[:, None]))


class SampledStates(NamedTuple):
    weight: FloatArray
    shed_mw: FloatArray
    hour: IntArray
    out: BoolArray


class SharedStates:
    """An equal mixture of the true distribution, scarce capacity, and forced outages."""

    def __init__(
        self,
        simulator: Simulator,
        forced_probability: FloatArray,
        common: CommonNumbers | None = None,
    ) -> None:
        settled, loading = simulator.settled, simulator.loading
        assert settled.failures
        self.shortfall = Shortfall(simulator, settled.failures, settled.hours, loading)
        self._space = space = StateSpace(settled, loading)
        self._scarce = _scarce(space, settled, loading)
        common = common or CommonNumbers.own(forced_probability)
        self._streams = (_OUT + common.numbers).astype(np.uint64)
        second = _second_probabilities(settled)

        def second_outages(first: int) -> tuple[IntArray, FloatArray]:
            row = slice(*second.indptr[first : first + 2])
            return second.indices[row], second.data[row]

        self._forced = ForcedOutages(
            space.unavailability, forced_probability, second_outages, common
        )

    def batch(self, seed: int, number: int, each: int) -> SampledStates:
        """Draw `each` states from each distribution, and find the least shed in each."""
        space, scarce = self._space, self._scarce
        keys = streams.cascade_keys(seed, (number << 20) + np.arange(3 * each))
        strategy, place = np.divmod(np.arange(3 * each), each)
        is_scarce = strategy == _SCARCE
        quantile = streams.uniform(keys, _HOUR)
        hour = space.hour_at(quantile)
        hour[is_scarce] = space.hour_at(quantile[is_scarce], scarce.hour_probability)
        uniform = streams.uniform(keys[:, None], self._streams)
        out = uniform < space.unavailability
        out[is_scarce] = uniform[is_scarce] < scarce.unavailability_at(hour[is_scarce])

        which = (place + streams.uniform(keys, _WHICH)) / each
        second = streams.uniform(keys, _SECOND)
        is_drawn = np.ones(len(keys), dtype=bool)
        for state in np.flatnonzero(strategy == _FORCED).tolist():
            forced = self._forced.draw(which[state], second[state])
            is_drawn[state] = bool(forced)
            out[state, forced] = True

        ratios = 1.0, scarce.ratio(hour, out), self._forced.ratio(out)
        weight = is_drawn * mixture_weight([1 / 3] * 3, ratios)
        shed_mw = np.zeros(len(keys))
        counts = weight > 0
        shed_mw[counts] = self.shortfall.shed_mw(hour[counts], out[counts])
        return SampledStates(weight, shed_mw, hour, out)
