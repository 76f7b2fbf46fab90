"""Names for the array types used throughout, and a few operations on them."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TextArray = NDArray[np.str_]
Indices = NDArray[np.uint32]
"""For compiled code: unsigned, so that numba does not test each for being negative."""

_Array = TypeVar("_Array", bound=NDArray[Any])

_CACHE_LINE_BYTES = 64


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


def aligned_zeros(rows: int, columns: int) -> FloatArray:
    """With a few more columns, so that each row starts a cache line.

    Wide vector instructions work through such rows nearly twice as fast.
    """
    per_line = _CACHE_LINE_BYTES // 8
    width = -(-columns // per_line) * per_line
    room = np.zeros(rows * width + per_line)
    start = -room.ctypes.data % _CACHE_LINE_BYTES // 8
    return room[start : start + rows * width].reshape(rows, width)


def aligned(matrix: FloatArray) -> FloatArray:
    """A copy in `aligned_zeros`."""
    rows, columns = matrix.shape
    copy = aligned_zeros(rows, columns)
    copy[:, :columns] = matrix
    return copy
