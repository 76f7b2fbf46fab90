"""The cascade with unequal load increments (Lefèvre, 2006; Păltănea)."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np
from scipy import special, stats

from gridcascade.errors import InputError
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.theory.discrete import FiniteDistribution, Seed, require

MAX_COMPONENTS = 20_000


class GeneralizedCascade(FiniteDistribution):
    """CASCADE with unequal load increments. It has the methods of a `scipy.stats` distribution.

    With s_k the sum of the first k increments and U_(k) the k-th smallest margin, k components
    fail if U_(j) < s_j for all j ≤ k, and U_(k+1) > s_(k+1).

    Args:
        increments: One per component: what the disturbance adds to every load, then what the first
            failure adds, and so on.

    Example:
        >>> gc.theory.GeneralizedCascade([0.5, 0.25]).pmf([0, 1, 2]).round(6).tolist()
        [0.25, 0.25, 0.5]
    """

    def __init__(self, increments: Sequence[float] | FloatArray) -> None:
        require("increments", increments, 0)
        require("the number of increments", len(increments), 1, MAX_COMPONENTS)
        self.increments = np.array(increments, dtype=float)
        self.n = len(increments)
        self._reach = np.minimum(self.increments.cumsum(), 1.0)

    def __repr__(self) -> str:
        return f"GeneralizedCascade({self.increments!r})"

    def _probabilities(self) -> FloatArray:
        """Follow how many margins lie below each s_k. No term is ever subtracted.

        The margins are taken as a Poisson process, conditioned at the end on there being n, which
        makes each step a convolution.
        """
        n = self.n
        counts = np.arange(self.n + 1)
        going = (counts == 0).astype(float)
        stopped = np.zeros(n + 1)
        for k, step in enumerate(np.diff(self._reach, prepend=0)):
            arrivals = np.trim_zeros(stats.poisson.pmf(counts[: len(going)], n * step), "b")
            going = np.convolve(going, arrivals if len(arrivals) else [0.0])[: len(going)]
            stopped[k], going = going[0], going[1:]
        stopped[n] = going[0]
        beyond = stats.poisson.pmf(n - counts, n * (1 - np.append(self._reach, self._reach[-1])))
        return np.asarray(stopped * beyond / stats.poisson.pmf(n, n))

    def simulate(self, size: int, random_state: Seed = None) -> IntArray:
        """The number of failures in `size` cascades, with loads from the seed `random_state`."""
        require("size", size, 1, whole=True)
        random = np.random.default_rng(random_state)
        rows = 2**20 // self.n
        sizes = []
        for start in range(0, size, rows):
            margins = np.sort(random.random((min(rows, size - start), self.n)))
            sizes.append(np.logical_and.accumulate(margins < self._reach, axis=1).sum(axis=1))
        return np.concatenate(sizes)

    def _exact_reach(self) -> list[Fraction]:
        reach = list(accumulate(Fraction(repr(step)) for step in self.increments.tolist()))
        if reach[-1] >= 1:
            raise InputError("the papers' methods need increments that sum to less than 1; use pmf")
        return [*reach, reach[-1]]

    def pmf_by_triangular_system(self) -> list[Fraction]:
        """Lefèvre's Σ_j C(n−j, k−j) P(j) / (1 − s_(j+1))^(n−k) = C(n, k), in exact arithmetic.

        In floating point it has no correct digit left at n = 50.
        """
        n = self.n
        reach = self._exact_reach()
        solved = list[Fraction]()
        for k in range(n + 1):
            earlier = sum(
                math.comb(n - j, k - j) * solved[j] / (1 - reach[j]) ** (n - k) for j in range(k)
            )
            solved.append((math.comb(n, k) - earlier) * (1 - reach[k]) ** (n - k))
        return solved

    def polynomial(self, k: int) -> list[Fraction]:
        """Păltănea's g_k(x, s_1, …, s_k) for this `k`: its coefficients in x, lowest first."""
        require("k", k, 0, self.n, whole=True)
        coefficients = [Fraction(1)]
        for upper in reversed(self._exact_reach()[:k]):
            integral = [c / (power + 1) for power, c in enumerate(coefficients)]
            at_upper = sum((c * upper ** (i + 1) for i, c in enumerate(integral)), Fraction(0))
            coefficients = [at_upper, *(-c for c in integral)]
        return coefficients

    def pmf_by_polynomials(self) -> list[Fraction]:
        """P(k) = n! / (n − k)! · g_k(0, s_1, …, s_k) · (1 − s_(k+1))^(n−k), in exact arithmetic."""
        return [
            math.perm(self.n, k) * self.polynomial(k)[0] * (1 - reach) ** (self.n - k)
            for k, reach in enumerate(self._exact_reach())
        ]

    def lower_bounds(self) -> tuple[FloatArray, FloatArray]:
        """Păltănea's two corollaries, as lower bounds on P(0), …, P(n).

        g_k ≥ Π (s_i − s_(i−1)), and g_k ≥ max_j Π_(i≤j) s_i · Π_(i>j) (s_i − s_j) / (j! (k − j)!).
        """
        n = self.n
        k = np.arange(self.n + 1)
        reach = np.append(0, self._reach)
        with np.errstate(divide="ignore"):
            first = np.append(0, np.log(np.diff(reach)).cumsum())
            head = np.append(0, np.log(reach[1:] / k[1:]).cumsum())
            second = np.where(k < 2, first, -np.inf)
            for j in range(1, n):
                tail = np.log((reach[j + 1 :] - reach[j]) / k[1 : n - j + 1]).cumsum()
                second[j + 1 :] = np.maximum(second[j + 1 :], head[j] + tail)
        rest = special.gammaln(n + 1) - special.gammaln(n - k + 1)
        rest += special.xlog1py(n - k, -np.append(self._reach, 0))
        return np.exp(first + rest), np.exp(second + rest)
