"""Copies of a grid with elements added or removed, in all the arrays that run over them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridcascade.network.arrays import KEY_ARRAY, Declaration, Element
from gridcascade.network.grid import ARRAYS, Grid
from gridcascade.support.arrays import BoolArray


def with_added(
    grid: Grid, element: Element, values: dict[str, Any], template: int = -1, count: int = 1
) -> Grid:
    """Return the grid with `count` more elements of one kind, after the existing ones.

    `values` has their values by array. An array that it leaves out, or gives as None, gets the
    `template` element's value if the array is declared as inherited, and its blank value if not.
    """
    longer = {}
    for name, array, declared in _arrays_over(grid, element):
        value = values.get(name)
        if value is None and declared.inherited and template >= 0:
            value = array[template]
        elif value is None:
            value = _blank(array) if declared.blank is None else declared.blank
        longer[name] = np.concatenate([array, np.broadcast_to(value, (count, *array.shape[1:]))])
    return replace(grid, **longer)  # type: ignore[arg-type]


def with_only(grid: Grid, element: Element, kept: BoolArray) -> Grid:
    """Return the grid with only the `kept` elements of one kind, which nothing else may index."""
    shorter: dict[str, Any] = {name: array[kept] for name, array, _ in _arrays_over(grid, element)}
    return replace(grid, **shorter)


def _arrays_over(grid: Grid, element: Element) -> Iterator[tuple[str, NDArray[Any], Declaration]]:
    """Yield the arrays that have a row for each such element. Those that the grid lacks do not."""
    rows = len(getattr(grid, KEY_ARRAY[element]))
    for name, declared in ARRAYS.items():
        if declared.over == element and len(array := getattr(grid, name)) == rows:
            yield name, array, declared


def _blank(array: NDArray[Any]) -> Any:
    return np.nan if array.dtype.kind == "f" else array.dtype.type()
