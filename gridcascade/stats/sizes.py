"""The distribution of blackout sizes: observed, predicted by a branching process, and binned."""

import numpy as np
import pandas as pd
import scipy  # It loads `special` on first use, which most commands never reach.
from numpy.typing import ArrayLike

from gridcascade.errors import InputError
from gridcascade.stats.propagation import Chains, Propagation
from gridcascade.support.arrays import FloatArray, IntArray, tail_sums
from gridcascade.theory.branching import BranchingProcess

_SHED_POINTS, _MOST_LINES = 60, 2000


def weighted_sizes(sizes: ArrayLike, weights: ArrayLike | None) -> tuple[FloatArray, FloatArray]:
    """Checked and sorted by size."""
    size = np.asarray(sizes, dtype=float).ravel()
    weight = np.ones(len(size)) if weights is None else np.asarray(weights, dtype=float).ravel()
    if len(size) != len(weight) or not all(
        (a >= 0).all() and np.isfinite(a).all() for a in (size, weight)
    ):
        raise InputError("give finite sizes of at least 0, and one such weight for each")
    if weight.size and weight.min() == weight.max():
        return np.sort(size), weight
    order = np.argsort(size, kind="stable")
    return size[order], weight[order]


def _observed_sf(part: Chains, at: FloatArray) -> FloatArray:
    size, weight = weighted_sizes(part.totals, part.weight)
    above = np.append(tail_sums(weight), 0)
    return np.asarray(above[size.searchsorted(at, "right")] / above[0])


def _borel_tanner(total: IntArray, initial: int, lam: float) -> FloatArray:
    """The pmf of the total, for a fixed start and Poisson(λ) offspring."""
    born = total - initial
    log = (
        scipy.special.xlogy(np.maximum(born, 0), total * lam)
        - total * lam
        - scipy.special.gammaln(born + 1)
    )
    return np.asarray(initial / total * np.exp(log))


def line_sizes(part: Chains, fit: Propagation) -> pd.DataFrame | None:
    """P(total > size), observed and for Poisson(λ) offspring of the observed stage 0."""
    if fit.lam is None:
        return None
    size = np.arange(1, min(int(part.totals.max()), _MOST_LINES) + 1)
    starts, which = np.unique(part.amount[part.first], return_inverse=True)
    shares = np.bincount(which, part.weight) / part.weight.sum()
    pmf = sum(
        share * _borel_tanner(size, int(start), fit.lam.value)
        for start, share in zip(starts, shares, strict=True)
    )
    observed = _observed_sf(part, size.astype(float))
    predicted = np.maximum(1 - np.cumsum(pmf), 0)
    return pd.DataFrame({"size": size, "observed_sf": observed, "predicted_sf": predicted})


def branching_process(fit: Propagation) -> BranchingProcess | None:
    """The process with the estimated parameters, if there is one."""
    if not (fit.lam and fit.theta and fit.var_initial and fit.var_offspring):
        return None
    lam = fit.lam.value
    theta = fit.theta.value
    initial = fit.var_initial.value
    offspring = fit.var_offspring.value if lam else 1.0
    if initial <= 1e-8 * theta**2 or offspring <= 1e-8 * theta:
        return None
    return BranchingProcess(lam, theta, initial, offspring)


def shed_sizes(part: Chains, fit: Propagation) -> pd.DataFrame | None:
    """P(total > size), observed and for the fitted branching process."""
    if (process := branching_process(fit)) is None:
        return None
    totals = part.totals
    spread = np.geomspace(np.quantile(totals, 0.5), totals.max(), _SHED_POINTS // 3)
    size = np.union1d(np.quantile(totals, np.linspace(0, 1, _SHED_POINTS)), spread)
    observed = _observed_sf(part, size)
    return pd.DataFrame({"size": size, "observed_sf": observed, "predicted_sf": process.sf(size)})


def distance(sizes: pd.DataFrame | None) -> float | None:
    """Kolmogorov and Smirnov's: the largest gap between the two distributions."""
    return None if sizes is None else float((sizes.observed_sf - sizes.predicted_sf).abs().max())


def variable_bins(
    sizes: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    min_width: float | None = None,
    min_count: int = 20,
) -> pd.DataFrame:
    """Chen, Thorp and Dobson's binning of blackout sizes (2005, equations 16 and 17).

    Args:
        sizes: One per cascade, zeros too.
        weights: One per cascade; by default all are 1.
        min_width: Of a bin; by default 1% of the largest size.
        min_count: A bin grows until it holds so many blackouts.

    Returns:
        One row per bin, with its `start`, `end` and `count`. Its `size` is the mean of its
        blackouts, and its `probability` keeps their share of the expected loss. `density` is that
        per unit of size, with its interval in `low` and `high`.

    Example:
        >>> bins = gc.estimators.variable_bins([0, 1, 2, 10, 30], min_count=2)
        >>> bins["size"].tolist(), bins.probability.tolist()
        ([1.5, 20.0], [0.4, 0.4])
    """
    size, weight = weighted_sizes(sizes, weights)
    n = len(size)
    start = int(size.searchsorted(0, "right"))
    rows = []
    width = min_width if min_width is not None else size[-1] / 100 if n else 1.0
    if start < n and not (width > 0 and min_count >= 1):
        raise InputError("min_width must be above 0, and min_count at least 1")
    edge = 0.0
    while start < n:
        end = max(edge + width, size[min(start + min_count, n) - 1])
        stop = int(size.searchsorted(end, "right"))
        if n - stop < min_count:
            stop = n
            end = max(end, size[-1])
        mean = size[start:stop].mean()
        shares = size[start:stop] * weight[start:stop] / mean
        p = shares.sum() / n
        spread = np.exp(1.96 * np.sqrt(max((shares**2).sum() - n * p**2, 0)) / max(n * p, 1e-300))
        density = p / (end - edge)
        rows.append((edge, end, stop - start, mean, p, density, density / spread, density * spread))
        start, edge = stop, end
    columns = ["start", "end", "count", "size", "probability", "density", "low", "high"]
    return pd.DataFrame(rows, columns=columns)
