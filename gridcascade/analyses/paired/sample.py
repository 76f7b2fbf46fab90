"""One variant's metrics in each independent draw, and the estimates that follow from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import Metric
from gridcascade.stats.unseen import with_unseen
from gridcascade.support.arrays import FloatArray

_DECIMALS = 9
"""Differences between rounds are rounded to this, so that round-off does not count as a change."""


@dataclass(frozen=True)
class Sample:
    values: Mapping[str, FloatArray]
    """By metric name, an unbiased estimate of the metric from each draw."""
    mean: Callable[[FloatArray], Estimate]
    """Returns the mean of one number per draw, with its interval."""
    unseen: Callable[[Metric], float]
    """Returns the most that a metric can be if it is 0 in every draw."""
    is_in_rounds: bool = False

    def level(self, metric: Metric) -> Estimate:
        """Return the metric's estimate for this variant."""
        values = self.values[metric.name]
        found = self.mean(values)
        if not values.any():
            return with_unseen(found, self.unseen(metric))
        return replace(found, low=max(found.low, 0.0))

    def minus(self, other: "Sample", metric: Metric) -> Estimate:
        """Return this variant's metric less the other's, over the draws that both have."""
        mine, theirs = self.values[metric.name], other.values[metric.name]
        mine, theirs = mine[: len(theirs)], theirs[: len(mine)]
        found = self.mean((mine - theirs).round(_DECIMALS) if self.is_in_rounds else mine - theirs)
        if mine.any() or theirs.any():
            return found
        return with_unseen(found, self.unseen(metric), is_difference=True)
