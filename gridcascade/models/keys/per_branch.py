"""Keys that take one value for all branches, or one for each."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.tables.branch_values import read_branch_values
from gridcascade.formats.tables.sheet import cell_text
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import Kind, names_a_table
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray, frozen


class BranchValues(dict[str, float]):
    """Values by branch number or name; the key `default` covers the others.

    Where a value was given for every branch, the key `count` says how many.
    """

    amends = False
    """No default was given: these values go over whatever they replace."""

    def over(self, old: "float | BranchValues") -> "BranchValues":
        named = {branch: value for branch, value in self.items() if branch != "default"}
        return BranchValues((old if isinstance(old, dict) else {"default": old}) | named)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _typed_values(text: str, default: float) -> dict[str, str]:
    """`0.01,7:0.05` as {"default": "0.01", "7": "0.05"}."""
    values: dict[str, str] = {}
    for part in text.split(","):
        branch, _, value = part.strip().rpartition(":")
        if not branch and value.isdecimal() and int(value) not in (0, default):
            raise InputError(
                f"in {text[:60]}, {value} could be a branch or a value; give each branch its own, "
                f"as 7:0.5,8:0.5, and one for all others as default:{value}"
            )
        branch = branch.strip() or "default"
        if branch in values:
            raise InputError(f"{text[:60]} gives {branch} two values; leave one out")
        values[branch] = value
    return values


def is_by_branch(value: Any) -> bool:
    """Whether a value, as typed, may name some branches and leave the others as they were."""
    return names_a_table(value) or (isinstance(value, str) and ":" in value)


def per_branch(kind: Kind, default: float, high: float = math.inf, *, amends: bool = True) -> Kind:
    """One value for all, or: `0.01,7:0.05`, a mapping, a value for every branch, or a CSV file."""

    def convert(value: Any) -> float | BranchValues:
        if names_a_table(value):
            value = read_branch_values(user_path(value), high=high)
        elif isinstance(value, str) and ":" in value:
            value = _typed_values(value, default)
        elif isinstance(value, list | tuple | np.ndarray):
            value = dict(enumerate(value, 1)) | {"count": len(value)}
        elif not hasattr(value, "items"):
            return float(kind.convert(value))
        values = BranchValues(default=default)
        for branch, x in value.items():
            values[cell_text(branch)] = x if branch == "count" else kind.convert(x)
        values.amends = amends and "default" not in value
        return values

    return Kind(
        f"{kind.wanted}; per branch, a list such as {default:g},7:0.5 or a CSV file", convert
    )


def branch_array(value: float | Mapping[str, float], grid: Grid) -> FloatArray:
    """The array that a `per_branch` parameter stands for on this grid."""
    if not isinstance(value, Mapping):
        return frozen(np.full(grid.n_branches, value))
    named = dict(value)
    array = np.full(grid.n_branches, named.pop("default"))
    count = named.pop("count", grid.n_branches)
    if count != grid.n_branches:
        raise InputError(f"{count} values for {grid.n_branches} branches; give one for each")
    array[grid.branch_indices(named)] = list(named.values())
    return frozen(array)
