"""Names for the array types used throughout, and two operations on them."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TextArray = NDArray[np.str_]

_Array = TypeVar("_Array", bound=NDArray[Any])


def frozen(array: _Array) -> _Array:
    """The same array, made read-only so that states can share it."""
    array.setflags(write=False)
    return array


def tail_sums(values: NDArray[Any]) -> FloatArray:
    """Each entry plus all that follow it, summed from the far end to keep a small tail's digits."""
    return values[::-1].cumsum()[::-1]


def row_sums(values: FloatArray) -> FloatArray:
    """Over the last axis, which is kept. In plain order, so that padding changes no bit."""
    return values.cumsum(axis=-1)[..., -1:]


def as_shares(size: FloatArray) -> FloatArray:
    """They sum to 1, unless all are 0."""
    return size / (size.sum() or 1.0)
