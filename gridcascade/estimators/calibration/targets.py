"""The statistics that a calibration matches, and the misfit between a simulation and a log.

Each statistic is a ratio r = Σ w · top / Σ w · bottom over the cascades with an outage: the mean of
log(lines out), which fixes the Zipf exponent; the shares with many lines out; λ, overall and for
each of the first generations; and the mean hops. They are compared as √r, whose sampling error
depends little on r:

    misfit = Σ ((√r_simulated − √r_observed) / standard error of √r_observed)²
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gridcascade.errors import InputError
from gridcascade.estimators.against import GENERATIONS
from gridcascade.estimators.places import Places
from gridcascade.stats.branching import generations_of, stages_within
from gridcascade.stats.intervals import ENOUGH_EVENTS, effective_size
from gridcascade.stats.propagation import Chains
from gridcascade.stats.validation import hop_sums
from gridcascade.support.arrays import FloatArray

_LINE_COUNTS = (2, 5, 10)
NAMES = (
    "zipf_exponent",
    *(f"share_{count}_lines" for count in _LINE_COUNTS),
    "lambda_lines",
    *(f"lambda_generation_{k}" for k in range(GENERATIONS)),
    "mean_hops",
)
_CHI_SQUARED_95 = float(special.chdtri(1, 0.05))


class Terms(NamedTuple):
    """The terms of the ratios. `top` and `bottom` have a row per cascade and a column per name."""

    top: FloatArray
    bottom: FloatArray
    weight: FloatArray

    @classmethod
    def of(cls, log: pd.DataFrame, places: Places | None) -> "Terms":
        """Work them out from one point's rows of a log or of a run's stages."""
        stages = stages_within(log, None)
        lines = stages.lines_out[stages.weight > 0].groupby(stages.cascade).sum()
        lines = lines[lines > 0]
        hops = None
        if places:
            sums = hop_sums(places.hop_counts(stages.point.iloc[0]))
            hops = sums.reindex(lines.index, fill_value=0)[["hops", "pairs"]].to_numpy(float).T
        return cls.of_chains(generations_of(stages), lines.to_numpy(float), hops)

    @classmethod
    def of_chains(cls, chains: Chains, lines: FloatArray, hops: FloatArray | None) -> "Terms":
        """Work them out from each cascade's generations, lines out, and sums of hops and pairs."""
        amount, first, weight, cut = chains
        length = np.diff(first, append=len(amount))
        ones = np.ones(len(first))

        def generation(k: int) -> FloatArray:
            return np.asarray(amount.take(first + k, mode="clip") * (length > k))

        last = amount[first + length - 1]
        ratios = [
            (np.log(lines), ones),
            *((lines >= count, ones) for count in _LINE_COUNTS),
            (chains.totals - generation(0), chains.totals - cut * last),
            *((generation(k + 1), generation(k) * (length - cut > k)) for k in range(GENERATIONS)),
            (0 * ones, 0 * ones) if hops is None else hops,
        ]
        top, bottom = np.array(ratios, dtype=float).transpose(1, 2, 0)
        return cls(top, bottom, weight)

    def roots(self) -> FloatArray:
        """Return √r for each statistic, or 0 where no cascade bears on it."""
        return np.sqrt(self.weight @ self.top / np.maximum(self.weight @ self.bottom, 1e-300))


class Targets:
    """The statistics that a log has enough cascades for, with their standard errors."""

    def __init__(self, log: Terms) -> None:
        top, bottom, w = log
        events = [effective_size(w[rows].sum(), w[rows] @ w[rows]) for rows in bottom.T > 0]
        self.cascades = len(w)
        self.effective_size = events[0]
        self._used = np.array(events) >= ENOUGH_EVENTS
        if not self._used.any():
            raise InputError(
                f"the log has {self.cascades} cascades with a line outage, and a fit needs "
                f"{ENOUGH_EVENTS}; give a longer log"
            )
        self.names = [name for name, is_used in zip(NAMES, self._used, strict=True) if is_used]
        self._observed = log.roots()[self._used]
        top, bottom, ratio = top[:, self._used], bottom[:, self._used], self._observed**2

        # The delta method: a cascade moves r by w (top − r · bottom) / Σ w · bottom.
        influence = w[:, None] * (top - ratio * bottom) / (w @ bottom)
        influence /= 2 * np.maximum(self._observed, 1e-300)
        # A log in which nothing varies still leaves room for one more event.
        one_more = np.sqrt(ratio + w**2 @ (bottom > 0) / (w @ (bottom > 0)) / (w @ bottom))
        covariance = influence.T @ influence + np.diag((one_more - self._observed) ** 2)
        self._error = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(self._error, self._error)
        self._overlap = float(np.linalg.eigvalsh(correlation).max())

    def scores(self, simulated: FloatArray) -> FloatArray:
        """Return how many standard errors the `roots` of a simulation lie from the log's."""
        return np.asarray((simulated[self._used] - self._observed) / self._error)

    def tolerance(self, simulated_cascades: int) -> float:
        """Return the 95% quantile of the misfit at a key's true value, less the least misfit.

        With independent statistics that is the χ² quantile. Their correlation multiplies it by at
        most the largest eigenvalue of the correlation matrix, and the simulation's own noise by
        1 + (the log's cascades) / (the simulated ones).
        """
        noise = 1 + self.effective_size / max(simulated_cascades, 1)
        return _CHI_SQUARED_95 * self._overlap * noise
