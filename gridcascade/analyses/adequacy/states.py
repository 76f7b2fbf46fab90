"""A year's states, drawn in batches by importance: an hour, and what is out.

They come from a mixture of three ways: as the rates say; with capacity scarce; and with more
branches out. A state's weight is its true probability over its probability in the mixture. After
each batch, the shares move towards the ways that found the loss. That looks only at the past, so
every batch's mean is unbiased.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.models.reliability.failures import Failures
from gridcascade.sampling.proposals.scarcity import Scarcity
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_FIRST_SHARES = (0.2, 0.6, 0.2)
_LEAST_SHARES = np.array([0.1, 0.05, 0.03])
_BRANCHES_OUT = 1.5
"""How many the third way expects."""


class States(NamedTuple):
    hour: IntArray
    out: BoolArray
    """By state and entry of the rates."""
    weight: FloatArray
    origin: FloatArray
    """By way and state: the probability that it came from that way."""


class StateSampler:
    def __init__(
        self, failures: Failures, margin_mw: FloatArray, hour_shares: FloatArray, seed: int
    ) -> None:
        """`margin_mw` is each hour's capacity less its demand."""
        self._random = np.random.default_rng(seed)
        true = failures.unavailability
        scarcity = Scarcity(failures.capacity_mw, true, margin_mw, hour_shares)
        of_branches = np.sqrt(true) * failures.has_branches
        more = np.minimum(_BRANCHES_OUT * of_branches / max(of_branches.sum(), 1e-300), 0.5)
        # The rows: the true chances, those with more branches out, then Scarcity's.
        self._chances = np.vstack([true, np.maximum(true, more), scarcity.tilted])
        self._scarce_row = 2 + scarcity.step
        self._log_none = np.log1p(-self._chances).sum(axis=1)
        self._log_odds = np.log(np.maximum(self._chances, 1e-300)) - np.log1p(-self._chances)
        scarce = scarcity.hour_chances
        self._hours = np.array([hour_shares, scarce, (hour_shares + scarce) / 2])
        self._shares = np.array(_FIRST_SHARES)
        self._found = np.zeros(3)

    def draw(self, count: int) -> States:
        counts = self._random.multinomial(count, self._shares)
        hour = np.concatenate(
            [self._random.choice(len(p), n, p=p) for n, p in zip(counts, self._hours, strict=True)]
        )
        rows = np.array([np.zeros_like(hour), self._scarce_row[hour], np.ones_like(hour)])
        everyone = np.arange(count)
        own = rows[np.repeat(range(3), counts), everyone]
        out = self._random.random((count, self._chances.shape[1])) < self._chances[own]

        by_row = out @ self._log_odds.T + self._log_none
        log_outages = by_row[everyone, rows]
        over_true = np.exp((log_outages - log_outages[0]).clip(max=600))
        mixture = self._shares[:, None] * over_true * self._hours[:, hour] / self._hours[0, hour]
        weight = 1 / mixture.sum(axis=0)
        return States(hour, out, weight, mixture * weight)

    def learn(self, states: States, shed_mw: FloatArray) -> None:
        self._found += states.origin @ (states.weight * shed_mw)
        if self._found.any():
            self._shares = (
                _LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * self._found / self._found.sum()
            )
