"""Rates of like elements, each drawn towards the others' as far as its own record is short.

Element i has n_i events in the exposure t_i, at a rate that is Gamma(α, α / m) among its like.
Given α and m, its own is then Gamma(α + n_i, α / m + t_i). Both are unknown, so that is averaged
over a lattice of them, each as likely as it makes the counts. The intervals therefore allow for not
knowing how much the elements differ.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gridcascade.support.arrays import FloatArray

_SHAPES = np.geomspace(0.3, 60, 24)[:, None, None]
_MEANS = 41


class Rates(NamedTuple):
    value: FloatArray
    low: FloatArray
    high: FloatArray


def shrunk(count: FloatArray, exposure: FloatArray, *, lacks_zeros: bool = False) -> Rates:
    """With `lacks_zeros`, the elements that had no event are missing from the list."""
    seen = count.sum() + 0.5
    reach = min(5 * np.sqrt(1 / seen + 1 / len(count)), 3.0)
    spread = np.linspace(-reach - lacks_zeros * 2 * len(count) / seen, reach, _MEANS)
    mean = seen / exposure.sum() * np.exp(spread)[None, :, None]
    shape, rate = _SHAPES + count, _SHAPES / mean + exposure
    log_none = _SHAPES * np.log(_SHAPES / mean / rate)
    log_chance = special.gammaln(shape) - special.gammaln(_SHAPES) + log_none - count * np.log(rate)
    if lacks_zeros:
        log_chance -= np.log(-np.expm1(log_none))
    log_weight = log_chance.sum(axis=2, keepdims=True) + np.log(mean) / 2  # Jeffreys' prior.
    weight = special.softmax(log_weight)

    value = (weight * shape / rate).sum(axis=(0, 1))
    variance = (weight * shape * (shape + 1) / rate**2).sum(axis=(0, 1)) - value**2
    low, high = (
        special.gammaincinv(value**2 / variance, q) * variance / value for q in (0.025, 0.975)
    )
    return Rates(value, low, high)
