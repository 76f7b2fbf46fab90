"""Branching-process estimates of how failures propagate (Wierzbicki and Dobson, 2006)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridcascade.stats.intervals import (
    GROUPS,
    Bootstrap,
    Estimate,
    Z,
    effective_size,
    group_sums,
)
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

EMPTY_MW = 1e-6
"""A stage with less shed is empty. The paper's 1e-15 is below the LP's round-off."""
MOST_STAGES = 30
"""How many generations get a λ of their own."""

# The columns of the weighted sums over chains, whose first two stages have the amounts x₀ and x₁.
_COUNT, _W, _W_W = range(3)
_AFTER, _PARENTS = range(3, 5)  # λ is the first over the second.
_X0, _X0_X0 = range(5, 7)
_SEEN, _SEEN_X0, _SEEN_X0_X0, _X1, _X1_X1 = range(7, 12)  # Of the chains whose x₁ is known.
_BY_STAGE = 12  # From here on, for each stage k: x_(k+1), then x_k.


class Chains(NamedTuple):
    """Each cascade's first unbroken row of non-empty stages. Empty cascades are left out."""

    amount: FloatArray
    """The outages or the shed in each stage, one chain after another."""
    first: IntArray
    """Where each chain begins."""
    weight: FloatArray
    cut: BoolArray
    """Whether each chain was stopped before its last stage could propagate."""

    @property
    def totals(self) -> FloatArray:
        return np.add.reduceat(self.amount, self.first) if len(self.first) else self.amount


def chains(
    cascade: IntArray,
    stage: IntArray,
    amount: FloatArray,
    weight: FloatArray,
    at_limit: BoolArray,
    saturation: float | None = None,
) -> Chains:
    """Return the chains in a sorted table of stages. The first empty stage ends a chain.

    `at_limit` marks a stage after which nothing was recorded. A chain that reaches the size
    `saturation` is cut at that stage.
    """
    rows = np.flatnonzero(amount > 0)
    begins = np.diff(cascade[rows], prepend=cascade[rows[:1]] - 1) != 0
    owner = begins.cumsum() - 1
    start = np.flatnonzero(begins)
    stages_since_start = stage[rows] - stage[rows[start]][owner]
    keep = stages_since_start == np.arange(len(rows)) - start[owner]  # No empty stage came between.
    cut = at_limit[rows]
    if saturation is not None:
        capped = np.minimum(amount[rows], saturation)
        before = capped.cumsum() - capped
        before -= before[start][owner]
        keep &= before < saturation * (1 - 1e-9)
        cut = cut | (before + capped >= saturation * (1 - 1e-9))
    first = np.flatnonzero(begins[keep])
    last = np.append(first[1:], keep.sum())[: len(first)] - 1
    return Chains(amount[rows[keep]], first, weight[rows[start]], cut[keep][last])


def line_chains(
    cascade: IntArray,
    lines_out: FloatArray,
    weight: FloatArray,
    cut: BoolArray,
    at_limit: BoolArray | bool = False,
    saturation: float | None = None,
) -> Chains:
    """Return each cascade's generations: its stages in which lines trip.

    A stage without a line outage, such as one in which only a generator or a load trips, does not
    end a cascade. `cut` marks every row of a cascade that a stage limit stopped. The other
    arguments are as for `chains`.
    """
    generation = np.cumsum(lines_out > 0, dtype=np.int64)
    rows = np.flatnonzero(lines_out > 0)
    is_last = np.zeros(len(cascade), dtype=bool)
    is_last[rows] = np.diff(cascade[rows], append=cascade[rows[-1:]] + 1) != 0
    return chains(cascade, generation, lines_out, weight, at_limit | (cut & is_last), saturation)


@dataclass(frozen=True)
class Propagation:
    """A branching process fitted to line outages or to shed. What the data cannot give is None."""

    cascades: int
    """How many cascades are not empty."""
    lam: Estimate | None
    """λ = Σ children / Σ parents: the mean amount that one unit of outage or shed causes next."""
    by_stage: list[Estimate]
    """λ by generation: the amount in generation k + 1 over that in generation k."""
    theta: Estimate | None
    """The mean of stage 0."""
    var_initial: Estimate | None
    var_offspring: Estimate | None
    """The offspring variance, from the moments of stage 1 (equation 13). It can be negative."""


class PropagationSums:
    """The sums behind `Propagation`. Chains are added in parts, in constant memory."""

    def __init__(self) -> None:
        self._sums = np.zeros((GROUPS, _BY_STAGE + 2 * MOST_STAGES))
        self._reached = np.zeros((2, MOST_STAGES))
        self._count = 0

    def add(self, part: Chains) -> "PropagationSums":
        amount, first, w, cut = part
        if not len(first):
            return self
        length = np.diff(first, append=len(amount))
        group = (self._count + np.arange(len(first))) % GROUPS
        self._count += len(first)
        x0, total = amount[first], part.totals
        x1 = amount.take(first + 1, mode="clip") * (length > 1)
        seen = w * ~(cut & (length == 1))
        parents = total - cut * amount[first + length - 1]
        self._sums[:, :_BY_STAGE] += group_sums(
            group, np.ones(len(w)), w, w**2, w * (total - x0), w * parents, w * x0, w * x0**2,
            seen, seen * x0, seen * x0**2, seen * x1, seen * x1**2,
        )  # fmt: skip
        for k in range(min(MOST_STAGES, length.max())):
            going = length - cut > k
            first = first[going]
            length = length[going]
            group = group[going]
            w, cut = w[going], cut[going]
            children = amount.take(first + k + 1, mode="clip") * (length > k + 1)
            column = _BY_STAGE + 2 * k
            self._sums[:, column : column + 2] += group_sums(
                group, w * children, w * amount[first + k]
            )
            self._reached[:, k] += w.sum(), (w**2).sum()
        return self

    def lam(self) -> Estimate | None:
        return _ratio(Bootstrap(self._sums[:, :_X0]), _AFTER, _PARENTS, None)

    def result(self) -> Propagation:
        bootstrap = Bootstrap(self._sums)
        by_stage = []
        for k, reached in enumerate(self._reached.T):
            column = _BY_STAGE + 2 * k
            events = effective_size(*reached)
            if not (estimate := _ratio(bootstrap, column, column + 1, events)):
                break
            by_stage.append(estimate)
        return Propagation(
            cascades=self._count,
            lam=_ratio(bootstrap, _AFTER, _PARENTS, None),
            by_stage=by_stage,
            theta=bootstrap.estimate(lambda s: s[_X0] / s[_W]),
            var_initial=bootstrap.estimate(
                lambda s: np.maximum(s[_X0_X0] / s[_W] - (s[_X0] / s[_W]) ** 2, 0)
            ),
            var_offspring=bootstrap.estimate(_offspring_variance),
        )


def _offspring_variance(sums: FloatArray) -> FloatArray:
    """From E x₁ = λ E x₀ and E x₁² = σ² E x₀ + λ² E x₀²."""
    lam = sums[_X1] / sums[_SEEN_X0]
    return np.asarray((sums[_X1_X1] - lam**2 * sums[_SEEN_X0_X0]) / sums[_SEEN_X0])


def _ratio(bootstrap: Bootstrap, over: int, under: int, events: float | None) -> Estimate | None:
    estimate = bootstrap.estimate(lambda s: s[over] / s[under], events)
    if estimate and not estimate.value:
        # Resampling cannot show what was never seen; allow for one more like the parents.
        return replace(estimate, high=Z**2 / max(estimate.effective_events, 1.0))
    return estimate
