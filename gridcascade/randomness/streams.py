"""Random numbers by address: (seed, cascade, stream) always gives the same number.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th output can be had directly.
The seed's sequence gives each cascade a key, and that key's sequence gives the cascade its numbers.
numpy's counter-based Philox would need a new generator for every cascade and stream.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridcascade.support.arrays import FloatArray, IntArray

_MASK = 2**64 - 1
STEP, FIRST_MIX, SECOND_MIX = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_LOADS = 1 << 62
LOAD_COMPONENT = _LOADS - 1
"""The stream that picks which proposal draws the loads."""

Keys = NDArray[np.uint64]
Loads = int | FloatArray
"""A cascade's random loads: its key, or the uniform numbers that a proposal has drawn for them."""


def _output(key: Any, position: Any) -> Any:
    """For Python integers and for arrays of uint64 alike."""
    z = (key + ((position + 1) * STEP & _MASK)) & _MASK
    z = (z ^ (z >> 30)) * FIRST_MIX & _MASK
    z = (z ^ (z >> 27)) * SECOND_MIX & _MASK
    return z ^ (z >> 31)


def cascade_keys(seed: int, cascades: IntArray) -> Keys:
    keys: Keys = _output(_output(seed, 0), cascades.astype(np.uint64))
    return keys


def stream(stage: int, draw: int) -> int:
    """The stream of the `draw`-th choice that decides a stage's trips."""
    return stage << 32 | draw


def uniform(key: Any, stream: Any) -> Any:
    """U[0, 1), for one key or an array of them."""
    return (_output(key, stream) >> 11) * 2.0**-53


def load_uniforms(key: int | Keys, count: int) -> FloatArray:
    """For one key; or a row to each of a column of keys."""
    return np.asarray(uniform(key, np.arange(_LOADS, _LOADS + count, dtype=np.uint64)))
