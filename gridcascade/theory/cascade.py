"""CASCADE (Dobson, Carreras and Newman, 2005) and its branching limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from gridcascade.errors import InputError
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.theory.discrete import FiniteDistribution, Seed, Size, require

MAX_COMPONENTS = 20_000_000
MAX_RECURSION = 100


@dataclass(frozen=True)
class Cascade(FiniteDistribution):
    """CASCADE: how many of n components fail. It has the methods of a `scipy.stats` distribution.

    Loads are uniform on [0, 1] and fail above 1. The number S is a saturating quasibinomial:
    P(S = r) = C(n, r) · d · (d + rp)^(r−1) · (1 − d − rp)^(n−r), or 0 where d + rp > 1; the rest of
    the probability is at n (Dobson, Carreras and Newman, 2005, equation 7).

    Args:
        n: How many components.
        d: The load that the disturbance adds to each.
        p: The load that every failure adds to each.

    Example:
        >>> gc.theory.Cascade(n=1000, d=0.001, p=0.001).pmf([0, 1]).round(3).tolist()
        [0.368, 0.135]
    """

    n: int
    d: float
    p: float

    def __post_init__(self) -> None:
        require("n", self.n, 0, MAX_COMPONENTS, whole=True)
        require("d", self.d, -math.inf)
        require("p", self.p, 0)
        object.__setattr__(self, "n", int(self.n))

    @classmethod
    def from_loads(
        cls, n: int, *, low: float, high: float, fail: float, disturbance: float, transfer: float
    ) -> "Cascade":
        """The model of `n` physical loads, uniform on [`low`, `high`] and failing above `fail`.

        Each gains `disturbance` at the start, and `transfer` at every failure (equation 1).
        """
        if not low < high:
            raise InputError(f"low={low} is not below high={high}; give loads a range")
        return cls(n, (disturbance + high - fail) / (high - low), transfer / (high - low))

    @classmethod
    def at_loading(cls, loading: float, n: int = 1000, transfer: float = 0.0004) -> "Cascade":
        """The paper's example: `n` loads of mean `loading` that reach up to failure at 1.

        The disturbance and every failure add `transfer` (section 5.2).
        """
        return cls.from_loads(
            n, low=2 * loading - 1, high=1, fail=1, disturbance=transfer, transfer=transfer
        )

    def _probabilities(self) -> FloatArray:
        n = self.n
        d = self.d
        p = self.p
        table = np.zeros(n + 1)
        if not (0 < d < 1 and n):
            table[n if d >= 1 else 0] = 1.0
            return table
        r = np.arange(n + 1)
        r = r[d + r * p <= 1]
        table[r] = d / (d + r * p) * stats.binom.pmf(r, n, d + r * p)
        if len(r) <= n:
            # Subtracting from P(S > 0), not from 1, keeps the digits of a small P(S = n).
            table[n] = max(-math.expm1(n * math.log1p(-d)) - table[1:n].sum(), 0.0)
        return table

    def pmf_by_recursion(self, r: int) -> float:
        """P(S = `r`) by conditioning on the first stage (equation 14): a slow check."""
        require("n", self.n, 0, MAX_RECURSION)

        @cache
        def chance(before: int, failed: int) -> float:
            """Given that `failed` have failed, and `before` of them earlier than the last stage."""
            passed = self.d + before * self.p if before >= 0 else 0.0
            step = self.d + failed * self.p - passed
            left = self.n - failed
            d = min(max(step / (1 - passed), 0), 1) if passed < 1 else 1.0  # Among those left.
            stop = (1 - d) ** left * (failed == r)
            return stop + sum(
                math.comb(left, k) * d**k * (1 - d) ** (left - k) * chance(failed, failed + k)
                for k in range(1, r - failed + 1)
            )

        return chance(-1, 0) if 0 <= r <= self.n else 0.0

    def stage_pmf(self, failures: Sequence[int]) -> float:
        """The probability that the first stages have these numbers of `failures` (equation 20)."""
        require("failures", failures, 0, whole=True)
        counts = np.asarray(failures)
        if counts.sum() > self.n:
            return 0.0
        reached = np.clip(self.d + (counts.cumsum() - counts) * self.p, 0, 1) * (self.d > 0)
        shares = np.diff(reached, prepend=0, append=1)
        counts = np.append(counts, self.n - counts.sum())
        log = special.xlogy(counts, shares).sum() - special.gammaln(counts + 1).sum()
        return float(np.exp(special.gammaln(self.n + 1) + log))

    def simulate(self, size: int, random_state: Seed = None) -> IntArray:
        """Failures by cascade and stage, for `size` cascades from the seed `random_state`."""
        require("size", size, 1, whole=True)
        random = np.random.default_rng(random_state)
        failed = np.zeros(size, dtype=np.int64)
        passed = np.zeros(size)
        stages = list[IntArray]()
        while not stages or stages[-1].any():
            reach = np.clip(self.d + failed * self.p, 0, 1)
            share = (reach - passed) / np.maximum(1 - passed, 1e-300)
            stages.append(random.binomial(self.n - failed, share))
            failed, passed = failed + stages[-1], reach
        return np.array(stages).T

    def branching_limit(self) -> "GeneralizedPoisson":
        """For large n, with θ = nd and λ = np (equation 24)."""
        return GeneralizedPoisson(self.n * max(self.d, 0), self.n * self.p)


@dataclass(frozen=True)
class GeneralizedPoisson:
    """The total of a branching process with a Poisson start and Poisson offspring.

    P(S = r) = θ (θ + rλ)^(r−1) exp(−θ − rλ) / r!. For λ > 1 the missing mass never stops.

    Args:
        theta: The mean of stage 0.
        lam: The mean offspring of one failure.

    Example:
        >>> gc.theory.GeneralizedPoisson(theta=2, lam=0.5).mean()
        4.0
    """

    theta: float
    lam: float

    def __post_init__(self) -> None:
        require("theta", self.theta, 0)
        require("lam", self.lam, 0)

    def pmf(self, k: ArrayLike) -> Any:
        """P(S = k), for one `k` or an array."""
        if not self.theta:
            return stats.poisson.pmf(k, 0)
        mean = self.theta + np.maximum(k, 0) * self.lam
        return self.theta / mean * stats.poisson.pmf(k, mean)

    def cdf(self, k: ArrayLike) -> Any:
        """P(S ≤ k), for one `k` or an array."""
        require("k", k, -math.inf, MAX_COMPONENTS)
        place = np.maximum(np.floor(k), -1).astype(int) + 1
        return np.minimum(self.pmf(np.arange(-1, place.max())).cumsum(), 1.0)[place]

    def sf(self, k: ArrayLike) -> Any:
        """P(S > `k`), the processes that never stop included."""
        return 1 - self.cdf(k)

    def mean(self) -> float:
        """θ / (1 − λ); infinite from λ = 1 on."""
        if not self.theta:
            return 0.0
        return self.theta / (1 - self.lam) if self.lam < 1 else math.inf

    def rvs(self, size: Size = None, random_state: Seed = None) -> Any:
        """`size` totals, drawn from the seed `random_state`. Over 10¹² counts as infinite."""
        random = np.random.default_rng(random_state)
        stage = np.asarray(random.poisson(self.theta, size))
        total = stage.astype(float)
        while stage.any():
            stage = np.asarray(random.poisson(self.lam * stage * (total < 1e12)))
            total += stage
        return np.where(total < 1e12, total, np.inf)[()] if self.lam >= 1 else total.astype(int)[()]
