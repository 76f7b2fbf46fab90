"""The SASE chain's parameters, by maximum likelihood from a table of outages."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from gridcascade.errors import InputError
from gridcascade.stats.intervals import Estimate, effective_size, resample_counts, too_few
from gridcascade.support.arrays import FloatArray
from gridcascade.theory import sase
from gridcascade.theory.discrete import TabulatedDistribution
from gridcascade.theory.sase import CLASSES_MW, SaseChain

_K = len(CLASSES_MW)
_STOP = _K
"""Counts are indexed [failures, class, what came next]: a class, or this."""
_GROUPS, _RESAMPLES = 200, 100
_BETAS = np.arange(-60, 120, 0.5)
_NAMES = [
    *("a1", "a2", "a3", "a4"),
    *(f"{name}_{mw:.0f}" for name in ("beta", "gamma") for mw in CLASSES_MW[:-1]),
    *(f"weight_{mw:.0f}" for mw in CLASSES_MW[1:]),
]


@dataclass(frozen=True)
class ChainFit:
    parameters: dict[str, Estimate]
    """a1 to a4, and by class beta, gamma and weight, such as `beta_20`."""
    chain: SaseChain
    """The paper's formulas at those values."""
    empirical_chain: SaseChain
    """The observed frequencies, unsmoothed; the formulas fill in where nothing was seen."""
    start: FloatArray = field(repr=False)
    """The distribution of initial states, by failures and class."""
    visits: FloatArray = field(repr=False)
    stops: FloatArray = field(repr=False)
    """Weighted counts, by failures and class."""

    def size(self, *, empirical: bool = False) -> TabulatedDistribution:
        """The chain's distribution of failed lines, from the observed initial states."""
        return (self.empirical_chain if empirical else self.chain).size_from(self.start)


class _Observed(NamedTuple):
    counts: FloatArray
    """Weighted transitions, by group of cascades first."""
    start: FloatArray
    weight: FloatArray
    """Of each cascade."""


def fit_chain(outages: pd.DataFrame, lines: int) -> ChainFit:
    """From one point's `cascade`, `stage`, `rating_mw`, `weight` and `cut`."""
    if outages.cascade.nunique() < 2:
        raise InputError("too little data: the chain needs at least 2 cascades with outages")
    observed = _count(outages.sort_values(["cascade", "stage"], kind="stable"), lines)
    total = observed.counts.sum(axis=0)
    best = _fit(total, lines, None)
    (a1, a2, a3, a4), beta, gamma, weights = best.reshape(4, 4).tolist()
    chain = SaseChain.parametric(lines, a1, a2, a3, a4, beta=beta, gamma=gamma, weights=weights)
    return ChainFit(
        parameters=_with_intervals(best, observed, lines),
        chain=chain,
        empirical_chain=_empirical(total, chain),
        start=observed.start,
        visits=total.sum(axis=2),
        stops=total[..., _STOP],
    )


def _with_intervals(best: FloatArray, observed: _Observed, lines: int) -> dict[str, Estimate]:
    """Percentiles of the fits to resampled groups of cascades."""
    resampled = [
        _fit(np.tensordot(drawn, observed.counts, 1), lines, best[:4])
        for drawn in resample_counts(len(observed.counts), _RESAMPLES)
    ]
    low, high = np.quantile([best, *resampled], [0.025, 0.975], axis=0).tolist()
    cascades = len(observed.weight)
    worth = effective_size(observed.weight.sum(), (observed.weight**2).sum())
    return {
        name: Estimate(
            value, min(lo, value), max(hi, value), cascades, worth, worth, too_few(worth)
        )
        for name, value, lo, hi in zip(_NAMES, best.tolist(), low, high, strict=True)
    }


def _empirical(counts: FloatArray, fitted: SaseChain) -> SaseChain:
    seen = len(counts)
    visits = counts.sum(axis=2)
    stop = fitted.stop.copy()
    np.divide(counts[..., _STOP], visits, out=stop[:seen], where=visits > 0)
    moves = counts[..., :_STOP]
    moved = moves.sum(axis=2, keepdims=True)
    move = fitted.move.copy()
    np.divide(moves, moved, out=move[:seen], where=moved > 0)
    return SaseChain(stop, move)


def _count(table: pd.DataFrame, lines: int) -> _Observed:
    """Each row is the state after its outage: so many failures, and the largest one's class."""
    number = pd.factorize(table.cascade)[0]
    first = np.flatnonzero(np.diff(number, prepend=-1))
    last = np.diff(number, append=-1) != 0
    failures = np.arange(len(table)) - first[number] + 1
    if failures.max() > lines:
        raise InputError(
            f"a cascade has {failures.max()} outages, more than lines={lines}; raise it"
        )
    # A running maximum that starts again with each cascade, since each is lifted above the last.
    level = np.maximum.accumulate(sase.class_of(table.rating_mw.to_numpy()) + _K * number) % _K
    then = np.where(last, _STOP, np.roll(level, -1))

    stage = table.stage.to_numpy()
    initial = stage == stage[first][number]
    starts = initial & (last | ~np.roll(initial, -1))  # The last of the initial outages.
    cut_here = last & table.cut.to_numpy(bool)
    known = (starts | ~initial) & ~cut_here

    weight = table.weight.to_numpy(float)
    counts = np.zeros((min(len(first), _GROUPS), failures.max() + 1, _K, _K + 1))
    cells = (number[known] % _GROUPS, failures[known], level[known], then[known])
    np.add.at(counts, cells, weight[known])
    start = np.zeros((lines + 1, _K))
    np.add.at(start, (failures[starts], level[starts]), weight[starts])
    return _Observed(counts, start / start.sum(), weight[first])


def _log_likelihood(p: FloatArray, yes: FloatArray, no: FloatArray) -> FloatArray:
    p = p.clip(1e-9, 1 - 1e-9)
    return np.asarray(special.xlogy(yes, p) + special.xlog1py(no, -p))


def _fit(counts: FloatArray, lines: int, near: FloatArray | None) -> FloatArray:
    """All parameters, in the order of their names."""
    counts = counts / max(counts.sum(), 1e-300)
    failures = np.arange(len(counts))[:, None]
    moves = counts[..., :_STOP]
    stops = counts[..., _STOP]
    going = moves.sum(axis=2)

    def misfit(a: FloatArray) -> float:
        stop = sase.stop_by_failures(failures, lines, a[0], a[1]) + sase.stop_by_class(a[2], a[3])
        return -float(_log_likelihood(stop / 2, stops, going).sum())

    starts = [(0.5, a2, a3, 0.1) for a2 in (0.03, 0.1, 0.4) for a3 in (0.3, 0.9)]
    a2_range = (2 / lines, 0.6) if lines > 3 else (0.6, 1)
    bounds = [(0, 1), a2_range, (0, 1), (0, 1)]
    fits = (
        optimize.minimize(
            misfit, np.clip(a, *np.transpose(bounds)), method="SLSQP", bounds=bounds, tol=1e-11
        )
        for a in (starts if near is None else [near])
    )
    a = min(fits, key=lambda fit: fit.fun).x

    stayed = np.diagonal(moves, axis1=1, axis2=2)[:, :-1]
    rose = going[:, :-1] - stayed
    # Γ is the last count of failures at which a class was kept; β is fitted up to there.
    gamma = np.where(stayed.any(axis=0), (failures * (stayed > 0)).max(axis=0), 0)
    chance = sase.higher_class(failures, _BETAS[:, None, None], gamma)
    beta = _BETAS[_log_likelihood(chance, rose, stayed).sum(axis=1).argmax(axis=0)]
    return np.concatenate([a, beta, gamma, _weights(np.triu(moves.sum(axis=0), 1))])


def _weights(jumps: FloatArray) -> FloatArray:
    """Equation 12's weights, by Hunter's iteration (2004), scaled to the sum of the paper's."""
    weights = np.array(sase.WEIGHTS)
    above = np.triu(np.ones((_K - 1, _K - 1)))
    into = jumps.sum(axis=0)[1:]
    out_of = jumps.sum(axis=1)[:-1]
    for _ in range(100):
        offered = (out_of / (above @ weights)) @ above
        weights = np.where(offered > 0, into / np.maximum(offered, 1e-300), weights)
        weights = np.maximum(weights * sum(sase.WEIGHTS) / weights.sum(), 1e-9)
    return weights
