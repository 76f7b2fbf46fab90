"""The SASE chain's parameters, fitted to a run by maximum likelihood."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from gridcascade.arrays import FloatArray
from gridcascade.errors import InputError
from gridcascade.estimators.intervals import Estimate, effective_size, resample_counts, too_few
from gridcascade.estimators.source import as_run, one_point
from gridcascade.formats.logs import with_defaults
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
class SaseFit:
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

    def distance(self, run: Any, point: int | None = None, *, empirical: bool = False) -> float:
        """The largest gap between that distribution and another run's (Kolmogorov, Smirnov)."""
        if (other := as_run(run)) is None:
            raise InputError(f"{run} is no run; give one, or the folder that `run --out` wrote")
        cascades = one_point(other.cascades, point).query("lines_out > 0")
        observed = np.bincount(cascades.lines_out, cascades.weight, self.chain.lines + 1).cumsum()
        predicted = self.size(empirical=empirical).cdf(np.arange(len(observed)))
        return float(abs(observed / observed[-1] - predicted).max())


def fit_sase(source: Any, point: int | None = None, *, lines: int | None = None) -> SaseFit:
    """Fit to a run, or to outages (`cascade`, `stage`, `rating_mw`) of a grid of `lines`.

    Outages of one stage after the first count as following one another.
    """
    if (run := as_run(source)) is not None:
        point = run._point(point)
        source = run._log("outages")
        lines = int(run.grid.in_service.sum())
    needed = {"cascade", "stage", "rating_mw"}
    if not isinstance(source, pd.DataFrame) or lines is None or needed - set(source):
        raise InputError("give a run, or a table with cascade, stage and rating_mw, and lines=")
    table = one_point(with_defaults(source), point).sort_values(["cascade", "stage"], kind="stable")
    if table.cascade.nunique() < 2:
        raise InputError("too little data: the chain needs at least 2 cascades with outages")
    counts, start, weight = _count(table, lines)

    total = counts.sum(axis=0)
    best = _fit(total, lines, None)
    resampled = [
        _fit(np.tensordot(drawn, counts, 1), lines, best[:4])
        for drawn in resample_counts(len(counts), _RESAMPLES)
    ]
    low, high = np.quantile([best, *resampled], [0.025, 0.975], axis=0)
    worth = effective_size(weight.sum(), (weight**2).sum())
    parameters = {
        name: Estimate(
            value, min(lo, value), max(hi, value), len(weight), worth, worth, too_few(worth)
        )
        for name, value, lo, hi in zip(
            _NAMES, best.tolist(), low.tolist(), high.tolist(), strict=True
        )
    }
    (a1, a2, a3, a4), beta, gamma, weights = best.reshape(4, 4).tolist()
    chain = SaseChain.parametric(lines, a1, a2, a3, a4, beta=beta, gamma=gamma, weights=weights)

    visits = total.sum(axis=2)
    moves = total[..., :_STOP]
    stop = chain.stop.copy()
    move = chain.move.copy()
    seen = len(total)
    np.divide(total[..., _STOP], visits, out=stop[:seen], where=visits > 0)
    moved = moves.sum(axis=2, keepdims=True)
    np.divide(moves, moved, out=move[:seen], where=moved > 0)
    return SaseFit(parameters, chain, SaseChain(stop, move), start, visits, total[..., _STOP])


def _count(table: pd.DataFrame, lines: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Transitions by group of cascades, the initial states, and each cascade's weight."""
    number = pd.factorize(table.cascade)[0]
    first = np.flatnonzero(np.diff(number, prepend=-1))
    failures = np.arange(len(table)) - first[number] + 1
    if failures.max() > lines:
        raise InputError(
            f"a cascade has {failures.max()} outages, more than lines={lines}; raise it"
        )
    level = np.maximum.accumulate(sase.class_of(table.rating_mw.to_numpy()) + _K * number) % _K
    stage = table.stage.to_numpy()
    weight = table.weight.to_numpy(float)
    last = np.diff(number, append=-1) != 0
    initial = stage == stage[first][number]
    begun = ~initial | last | ~np.roll(initial, -1)
    known = begun & ~(last & table.cut.to_numpy(bool))
    counts = np.zeros((min(len(first), _GROUPS), failures.max() + 1, _K, _K + 1))
    then = np.where(last, _STOP, np.roll(level, -1))
    np.add.at(
        counts, tuple(a[known] for a in (number % _GROUPS, failures, level, then)), weight[known]
    )
    start = np.zeros((lines + 1, _K))
    np.add.at(start, (failures[begun & initial], level[begun & initial]), weight[begun & initial])
    return counts, start / start.sum(), weight[first]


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
    bounds = (
        [(0, 1), (2 / lines, 0.6), (0, 1), (0, 1)]
        if lines > 3
        else [(0, 1), (0.6, 1), (0, 1), (0, 1)]
    )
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
