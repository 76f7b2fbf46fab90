"""What the distributions share."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridcascade.errors import InputError
from gridcascade.support.arrays import FloatArray, tail_sums

Seed = int | np.random.Generator | None
Size = int | tuple[int, ...] | None


def require(name: str, value: Any, low: float, high: float = math.inf, whole: bool = False) -> None:
    values = np.asarray(value, dtype=float)
    good = np.isfinite(values) & (low <= values) & (values <= high)
    if not good.all() or (whole and (values % 1).any()):
        span = f" from {low:g} to {high:g}" if high < math.inf else f" of at least {low:g}"
        kind = f"{'whole' if whole else 'finite'} number{span if low > -math.inf else ''}"
        raise InputError(f"{name}={str(value)[:60]} is not valid; use a {kind}")


class FiniteDistribution:
    """A distribution on 0, 1, …, n, with the methods of a frozen `scipy.stats` distribution."""

    def _probabilities(self) -> FloatArray:
        raise NotImplementedError

    @cached_property
    def _table(self) -> FloatArray:
        return self._probabilities()

    def support(self) -> tuple[int, int]:
        """The least and the greatest value."""
        return 0, len(self._table) - 1

    def _look_up(self, table: FloatArray, k: ArrayLike) -> Any:
        """The entry for k, in a table that has one more at each end."""
        place = np.nan_to_num(np.clip(np.floor(k), -1, len(self._table))).astype(int) + 1
        return np.where(np.isnan(k), np.nan, table[place])[()]

    def pmf(self, k: ArrayLike) -> Any:
        """P(S = k), for one `k` or an array."""
        return self._look_up(np.pad(self._table, 1), k) * (np.floor(k) == k)

    def logpmf(self, k: ArrayLike) -> Any:
        """log P(S = k), for one `k` or an array."""
        with np.errstate(divide="ignore"):
            return np.log(self.pmf(k))

    def cdf(self, k: ArrayLike) -> Any:
        """P(S ≤ k), for one `k` or an array."""
        return self._look_up(np.minimum(np.pad(self._table, 1).cumsum(), 1.0), k)

    def sf(self, k: ArrayLike) -> Any:
        """P(S > `k`), summed from the far end, so that a small tail keeps its digits."""
        tail = tail_sums(np.pad(self._table, (0, 2)))
        return self._look_up(np.minimum(tail, 1.0), k)

    def ppf(self, q: ArrayLike) -> Any:
        """The least k with P(S ≤ k) ≥ `q`."""
        require("q", q, 0, 1)
        cumulative = self._table.cumsum()
        return np.searchsorted(cumulative / cumulative[-1], np.asarray(q, dtype=float))

    def mean(self) -> float:
        """E S."""
        return float(np.arange(len(self._table)) @ self._table)

    def var(self) -> float:
        """The variance of S."""
        return float((np.arange(len(self._table)) - self.mean()) ** 2 @ self._table)

    def std(self) -> float:
        """The standard deviation of S."""
        return math.sqrt(self.var())

    def rvs(self, size: Size = None, random_state: Seed = None) -> Any:
        """An array of draws of shape `size`, from the seed or generator `random_state`."""
        return self.ppf(1 - np.random.default_rng(random_state).random(size))


class TabulatedDistribution(FiniteDistribution):
    def __init__(self, probabilities: FloatArray) -> None:
        self._table = probabilities
