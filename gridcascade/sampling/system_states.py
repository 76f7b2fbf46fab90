"""Distributions over system states, from which the yearly samplers build their mixtures.

A system state is an hour h of the profile and the set x of outage modes that are out. If the hour
stands for the share s_h of the year and mode j has the unavailability U_j, its true probability is

    p(h, x) = s_h · Π_{j ∈ x} U_j · Π_{j ∉ x} (1 − U_j),

which is what `models/reliability/contingencies.py` draws from. The states that lose load are rare
under p, so `assess` and `adequacy` draw n_c states from each of several distributions q_c, and join
them by the balance heuristic (Veach and Guibas, 1995):

    weight(h, x) = 1 / Σ_c n_c · q_c(h, x) / p(h, x).

The sum of weight · f over all the states drawn is then an unbiased estimate of the mean of f under
p. Each class here describes one q_c, and gives its likelihood ratio q_c / p.
"""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gridcascade.models.on_grid import OnGrid
from gridcascade.sampling.proposals.scarcity import Scarcity
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_LARGEST_LOG_RATIO = 600.0
"""Keeps a likelihood ratio finite. A state beyond it has a weight of practically 0 either way."""


def mixture_weight(counts: Iterable[Any], ratios: Iterable[Any]) -> FloatArray:
    """Return 1 / Σ n_c · q_c / p, or 0 where no distribution could have drawn the state."""
    density = np.asarray(sum(n * ratio for n, ratio in zip(counts, ratios, strict=True)), float)
    return np.asarray(np.divide(1, density, out=np.zeros_like(density), where=density > 0))


def inverse_cdf(size: FloatArray, uniform: Any) -> Any:
    """Map uniform numbers to indices, each index with a probability proportional to its size."""
    ends = size.cumsum()
    return ends.searchsorted(np.minimum(uniform, 1 - 1e-15) * ends[-1], "right")


class StateSpace:
    """The true distribution p of a study's system states."""

    def __init__(self, settled: OnGrid, loading: float) -> None:
        assert settled.failures
        self.hour_probability = settled.hour_shares
        self.unavailability = settled.failures.unavailability
        self.hours_by_demand = np.argsort(settled.total_demand_mw(loading), kind="stable")

    def hour_at(self, quantile: Any, hour_probability: FloatArray | None = None) -> Any:
        """Return the hour at a quantile of the demand, by default under the true distribution."""
        probability = self.hour_probability if hour_probability is None else hour_probability
        return self.hours_by_demand[inverse_cdf(probability[self.hours_by_demand], quantile)]


class IndependentOutages:
    """A distribution that draws an hour, and then each outage independently of the others."""

    def __init__(
        self,
        space: StateSpace,
        hour_probability: FloatArray,
        unavailability: FloatArray,
        row_of_hour: IntArray | None = None,
    ) -> None:
        """`unavailability` is by mode, or has several rows among which `row_of_hour` chooses."""
        self._space = space
        self.hour_probability = hour_probability
        self._rows = np.atleast_2d(unavailability)
        self._row = np.zeros(len(hour_probability), int) if row_of_hour is None else row_of_hour

    @classmethod
    def true(cls, space: StateSpace) -> Self:
        return cls(space, space.hour_probability, space.unavailability)

    @classmethod
    def scarce(cls, space: StateSpace, scarcity: Scarcity) -> Self:
        """Favour the hours and the generator outages in which capacity runs short."""
        return cls(space, scarcity.hour_probability, scarcity.tilted, scarcity.step)

    def unavailability_at(self, hour: Any) -> FloatArray:
        """Return the probability that each mode is drawn out, in one hour or in each of several."""
        return np.asarray(self._rows[self._row[hour]])

    def ratio(self, hour: IntArray, out: BoolArray) -> FloatArray:
        """Return q / p for each state. `out` is by state and mode."""
        row, (state, mode) = self._row[hour], out.nonzero()
        drawn, true = self._rows[row[state], mode], self._space.unavailability[mode]
        log_odds_ratio = np.log(drawn / true) - np.log1p(-drawn) + np.log1p(-true)
        log_ratio = self._log_ratio_of_none[row] + np.bincount(state, log_odds_ratio, len(hour))
        of_hour = self.hour_probability[hour] / self._space.hour_probability[hour]
        return np.asarray(of_hour * np.exp(log_ratio.clip(max=_LARGEST_LOG_RATIO)))

    @cached_property
    def _log_ratio_of_none(self) -> FloatArray:
        """By row, the logarithm of q / p for the state in which nothing is out."""
        return np.asarray((np.log1p(-self._rows) - np.log1p(-self._space.unavailability)).sum(1))


class CommonNumbers(NamedTuple):
    """Common random numbers, which give a mode the same draws in every variant of a grid."""

    numbers: IntArray
    """By mode, the offset of its random stream."""
    forced_from: FloatArray
    """By mode, where the interval of uniform numbers begins that forces it out."""

    @classmethod
    def own(cls, forced_probability: FloatArray) -> "CommonNumbers":
        """Number the modes in order, for a study of one grid."""
        starts = forced_probability.cumsum() - forced_probability
        return cls(np.arange(len(forced_probability)), starts)


class ForcedOutages:
    """A distribution that draws independent outages, then forces one or two more modes out.

    The first mode f is chosen with probability π_f, and then a second mode s with probability σ_fs,
    where Σ_s σ_fs < 1. Against the distribution p of the independent outages alone,

        q / p = Σ_{f ∈ x} (π_f / U_f) · (1 − Σ_s σ_fs + Σ_{s ∈ x} σ_fs / U_s).
    """

    def __init__(
        self,
        unavailability: FloatArray,
        probability: FloatArray,
        second: Callable[[int], tuple[IntArray, FloatArray]],
        common: CommonNumbers,
    ) -> None:
        """`probability` is π. `second(f)` returns the modes s that have σ_fs > 0, and σ_fs."""
        self._unavailability = unavailability
        self._probability = probability
        self._second = cache(second)
        self._starts = common.forced_from

    def draw(self, first_uniform: float, second_uniform: float) -> list[int]:
        """Return the modes to force out; none if the draw falls to a mode of another variant."""
        is_hit = (self._starts <= first_uniform) & (
            first_uniform < self._starts + self._probability
        )
        if not is_hit.any():
            return []
        first = int(is_hit.argmax())
        modes, probability = self._second(first)
        place = probability.cumsum().searchsorted(second_uniform, "right")
        return [first, *modes[place : place + 1].tolist()]

    def ratio_terms(self, out: BoolArray) -> tuple[IntArray, IntArray, FloatArray]:
        """Return the terms of the sum over f, each with its state and its f."""
        state, first = (out & (self._probability > 0)).nonzero()
        if not len(first):
            return state, first, np.zeros(0)
        modes, probabilities = zip(*map(self._second, first.tolist()), strict=True)
        term = np.arange(len(first)).repeat(list(map(len, modes)))
        second, probability = np.concatenate(modes), np.concatenate(probabilities)
        change = probability * (out[state[term], second] / self._unavailability[second] - 1)
        of_second = 1 + np.bincount(term, change, len(first))
        return state, first, self._probability[first] / self._unavailability[first] * of_second

    def ratio(self, out: BoolArray) -> FloatArray:
        """Return q / p for each state. `out` is by state and mode."""
        state, _, terms = self.ratio_terms(out)
        return np.bincount(state, terms, len(out)).astype(float)
