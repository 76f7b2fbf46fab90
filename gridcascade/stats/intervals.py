"""An estimate with its 95% interval, and the intervals for independent cascades."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from gridcascade.support.arrays import FloatArray, IntArray, frozen
from gridcascade.support.notebooks import short_table

_NORMAL = NormalDist()
Z = _NORMAL.inv_cdf(0.975)
GROUPS, RESAMPLES = 1000, 1000
ENOUGH_EVENTS = 10
_TOO_SMALL_TO_CUBE = 1e-100


@dataclass(frozen=True)
class Estimate:
    """A value, its 95% interval, and how much evidence is behind it.

    Args:
        value: The estimate itself; `float(estimate)` gives it too.
        low: The interval's lower end.
        high: The interval's upper end.
        cascades: How many cascades were sampled.
        effective_size: (Σw)² / Σw²: how many unweighted cascades they are worth.
        effective_events: That formula, over only the cascades that contribute to this value.
        warning: Why the interval is not to be trusted, if it is not.

    Example:
        >>> shed = gc.simulate("ieee118", gc.OPA(), cascades=100, workers=1).expected_shed()
        >>> shed.low < shed.value < shed.high, shed.cascades
        (True, 100)
    """

    value: float
    low: float
    high: float
    cascades: int
    effective_size: float
    effective_events: float
    warning: str | None = None

    def times(self, factor: float) -> "Estimate":
        """Return the estimate and its interval multiplied by `factor`, which is positive."""
        return replace(
            self, value=factor * self.value, low=factor * self.low, high=factor * self.high
        )

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.4g} [{self.low:.4g}, {self.high:.4g}]"

    def _repr_html_(self) -> str:
        rows = {
            "value": f"{self.value:.4g}",
            "95% interval": f"{self.low:.4g} to {self.high:.4g}",
            "cascades": f"{self.cascades:,}, worth {self.effective_size:,.0f} unweighted",
        }
        return short_table("Estimate", rows | ({"warning": self.warning} if self.warning else {}))

    def __repr__(self) -> str:
        doubt = f"; {self.warning}" if self.warning else ""
        return (
            f"<{self.value:.4g}, 95% interval {self.low:.4g} to {self.high:.4g}, from "
            f"{self.cascades:,} cascades (effective size {self.effective_size:,.0f}){doubt}>"
        )


def summed(one: Estimate, other: Estimate) -> Estimate:
    """Return the sum of two independent estimates, with the evidence of the first."""
    value = one.value + other.value
    below = math.hypot(one.value - one.low, other.value - other.low)
    above = math.hypot(one.high - one.value, other.high - other.value)
    return replace(one, value=value, low=value - below, high=value + above)


def negated(estimate: Estimate) -> Estimate:
    return replace(estimate, value=-estimate.value, low=-estimate.high, high=-estimate.low)


def effective_size(total: float, total_of_squares: float) -> float:
    return float(total**2 / total_of_squares) if total_of_squares > 0 else 0.0


def too_few(events: float) -> str | None:
    if events >= ENOUGH_EVENTS:
        return None
    return f"only {events:.1f} effective events, too few to trust the interval; add cascades"


def wilson_interval(p: float, trials: float) -> tuple[float, float]:
    """Return Wilson's interval: the q that solve (p − q)² = c · q (1 − q), with c = Z² / trials."""
    c = Z**2 / trials
    centre = (p + c / 2) / (1 + c)
    half = math.sqrt(c) * math.sqrt(p * (1 - p) + c / 4) / (1 + c)
    return min(max(centre - half, 0.0), p), max(min(centre + half, 1.0), p)


def mean_of(values: FloatArray, count: FloatArray, cascades: int, worth: float) -> Estimate:
    """Return the mean over all `cascades`, of which count[i] have values[i] and the rest 0.

    `worth` is the effective size of the whole sample.
    """
    sums = np.array([count @ values**power for power in (1, 2, 3)])
    events = effective_size(float(count @ abs(values)), sums[1])
    return Estimate(*mean_interval(cascades, sums), cascades, worth, events, too_few(events))


def mean_interval(n: int, sums: FloatArray) -> tuple[float, float, float]:
    """Return a mean and its interval from Σx, Σx² and Σx³, corrected for skew (Hall, 1992)."""
    mean, second, third = (sums / n).tolist()
    if mean and second < _TOO_SMALL_TO_CUBE**2:  # The spread is lost; take that of a single event.
        return mean, mean - Z * abs(mean), mean + Z * abs(mean)
    variance = second - mean**2
    if variance <= 1e-12 * second:
        return mean, mean, mean
    skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    # Beyond this the cubic turns over, and would widen the interval without limit.
    a = min(max(skew / (3 * math.sqrt(n)), -0.12), 0.12)
    error = math.sqrt(variance / (n - 1))
    return mean, mean - error * _skewed(Z, a), mean - error * _skewed(-Z, a)


def _skewed(z: float, a: float) -> float:
    """Return the t at which Hall's cubic, t + a t² + a² t³ / 3 + a / 2, is the quantile z."""
    return z if abs(a) < 1e-9 else (math.cbrt(1 + 3 * a * (z - a / 2)) - 1) / a


def group_sums(group: IntArray, *columns: FloatArray) -> FloatArray:
    """One row per group, one column per argument."""
    return np.stack([np.bincount(group, column, GROUPS) for column in columns], axis=1)


@lru_cache(2)
def resample_counts(groups: int, resamples: int = RESAMPLES) -> FloatArray:
    """How often each group is drawn, in each resample. Seeded, so that intervals repeat."""
    draws = np.random.default_rng(0).integers(groups, size=(resamples, groups))
    draws += groups * np.arange(resamples)[:, None]
    counts = np.bincount(draws.ravel(), minlength=draws.size)
    return frozen(counts.reshape(draws.shape).astype(float))


class Bootstrap:
    """Intervals for any function of sums over cascades.

    Cascades are dealt into at most GROUPS groups, and groups are resampled. That resamples whole
    cascades, at a cost that does not grow with their number.
    """

    def __init__(self, sums: FloatArray) -> None:
        """`sums` has a row per group, and its first three columns are Σ1, Σw and Σw²."""
        sums = sums[sums[:, 0] > 0]
        self.total = sums.sum(axis=0)
        self.cascades = int(self.total[0])
        self.effective_size = effective_size(*self.total[1:3])
        self._resampled = resample_counts(len(sums)) @ sums if len(sums) else sums
        self._without_one = self.total - sums

    def estimate(
        self, statistic: Callable[[FloatArray], FloatArray], events: float | None = None
    ) -> Estimate | None:
        """The bias-corrected and accelerated interval (Efron, 1987); None if there is no value.

        The statistic takes the sums along its argument's first axis.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            value = float(statistic(self.total))
            resampled = statistic(self._resampled.T)
            jackknife = statistic(self._without_one.T)
        if self.cascades < 2 or not np.isfinite(value):
            return None
        resampled = resampled[np.isfinite(resampled)]
        jackknife = jackknife[np.isfinite(jackknife)]
        tie = 1e-9 * abs(value)
        below = (np.sum(resampled < value - tie) + np.sum(resampled <= value + tie) + 1) / 2
        bias = _NORMAL.inv_cdf(float(below) / (len(resampled) + 1))
        pull = jackknife.mean() - jackknife if len(jackknife) else jackknife
        skew = (pull**3).sum() / (6 * (pull**2).sum() ** 1.5 + 1e-300)
        levels = [_NORMAL.cdf(bias + (bias + z) / (1 - skew * (bias + z))) for z in (-Z, Z)]
        low, high = np.quantile(resampled, levels).tolist()
        events = self.effective_size if events is None else events
        return Estimate(
            value,
            min(low, value),
            max(high, value),
            self.cascades,
            self.effective_size,
            events,
            too_few(events),
        )
