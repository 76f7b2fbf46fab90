"""A parameter is declared once. Its default, range, help and scenario key all come from there."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridcascade.arrays import FloatArray, frozen
from gridcascade.errors import InputError
from gridcascade.formats.branch_lists import (
    Contingency,
    read_branch_values,
    read_contingencies,
    split_elements,
)
from gridcascade.formats.sheet import cell_text
from gridcascade.formats.text import user_path
from gridcascade.network.grid import Grid

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class Kind:
    """Turns what a user typed or passed into one plain, hashable value."""

    wanted: str
    convert: Callable[[Any], Any]

    def __call__(self, name: str, value: Any) -> Any:
        try:
            return self.convert(value)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError):
            raise InputError(f"{name}={str(value)[:60]} is not valid; use {self.wanted}") from None


def parameter(default: Any, kind: Kind, help: str, *, composes: bool = False) -> Any:
    """A model's field. One that `composes` still counts when the model is added to another."""
    return field(default=default, metadata={"kind": kind, "help": help, "composes": composes})


def redefault(model: Any, name: str, default: Any) -> Any:
    """An inherited parameter with another default."""
    return field(default=default, metadata=model.__dataclass_fields__[name].metadata)


def _checked(value: Any, good: bool) -> Any:
    if not good:
        raise ValueError(value)
    return value


def number(low: float, high: float = 1e9, *, above: bool = False, below: bool = False) -> Kind:
    def convert(value: Any) -> float:
        x = float(_checked(value, not isinstance(value, bool)))
        return float(_checked(x, low <= x <= high and x not in [low] * above + [high] * below))

    upper = "" if high == 1e9 else f" and {'below' if below else 'at most'} {high:g}"
    return Kind(f"a number {'above' if above else 'of at least'} {low:g}{upper}", convert)


def whole(low: int, high: int = 2**63 - 1) -> Kind:
    def convert(value: Any) -> int:
        exact = str(value).strip().isdecimal()
        x = int(value) if exact else float(_checked(value, not isinstance(value, bool)))
        return int(_checked(x, x == int(x) and low <= x <= high))

    upper = "" if high == 2**63 - 1 else f" and at most {high:,}"
    return Kind(f"a whole number of at least {low}{upper}", convert)


def choice(*names: str) -> Kind:
    def convert(value: Any) -> str:
        return str(_checked(name := str(value).strip().lower(), name in names))

    return Kind(f"one of {', '.join(names)}", convert)


def optional(kind: Kind) -> Kind:
    def convert(value: Any) -> Any:
        unset = value is None or (isinstance(value, str) and value.strip().lower() == "none")
        return None if unset else kind.convert(value)

    return Kind(f"{kind.wanted}, or none", convert)


def either(first: Kind, second: Kind) -> Kind:
    def convert(value: Any) -> Any:
        try:
            return first.convert(value)
        except ValueError:
            return second.convert(value)

    return Kind(f"{first.wanted}, or {second.wanted}", convert)


POSITIVE = number(0, above=True)
PROBABILITY = Kind("a probability from 0 to 1", number(0, 1).convert)
ELEMENTS = Kind("branches such as 7,8", lambda v: _checked(items := split_elements(v), bool(items)))
COUNTS = Kind(
    "one or more whole numbers, such as 2,3",
    lambda value: tuple(whole(1).convert(item) for item in ELEMENTS.convert(value)),
)


def names_a_table(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value.lower().endswith(TABLE_SUFFIXES)
    )


class BranchValues(dict[str, float]):
    """Values by branch number or name; the key `default` covers the others."""

    amends = False
    """No default was given: these values go over whatever they replace."""

    def over(self, old: "float | BranchValues") -> "BranchValues":
        named = {branch: value for branch, value in self.items() if branch != "default"}
        return BranchValues((old if isinstance(old, dict) else {"default": old}) | named)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def _typed_values(text: str, default: float) -> dict[str, str]:
    values: dict[str, str] = {}
    for branch, _, value in (part.strip().rpartition(":") for part in text.split(",")):
        if not branch and value.isdecimal() and int(value) not in (0, default):
            raise InputError(
                f"in {text[:60]}, {value} could be a branch or a value; give each branch its own, "
                f"as 7:0.5,8:0.5, and one for all others as default:{value}"
            )
        if (branch := branch.strip() or "default") in values:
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
        values = BranchValues(
            {"default": default}
            | {
                cell_text(branch): x if branch == "count" else kind.convert(x)
                for branch, x in value.items()
            }
        )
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
    if (count := named.pop("count", grid.n_branches)) != grid.n_branches:
        raise InputError(f"{count} values for {grid.n_branches} branches; give one for each")
    array[grid.branch_indices(named)] = list(named.values())
    return frozen(array)


def _contingencies(value: Any) -> tuple[Contingency, ...]:
    if isinstance(value, str | os.PathLike):
        listed = read_contingencies(user_path(value))
    elif hasattr(value, "items"):
        listed = tuple(
            Contingency(ELEMENTS.convert(elements), PROBABILITY.convert(probability))
            for elements, probability in value.items()
        )
    else:
        items = list(value)
        listed = tuple(_contingency(item, 1 / len(items)) for item in items)
    if (total := math.fsum(item.probability for item in listed)) > 1 + 1e-6:
        raise InputError(
            f"the contingencies' probabilities sum to {total:g}; one happens at a time, "
            "so scale them to sum to 1 or less"
        )
    if listed and not total:
        raise InputError("every contingency has probability 0; give at least one a chance")
    return tuple(_checked(listed, total > 0))


def _contingency(item: Any, share: float) -> Contingency:
    """From a list of elements, or from (elements, probability) with or without a name."""
    if isinstance(item, list | tuple) and item and isinstance(item[0], list | tuple):
        elements, probability, *name = item
        return Contingency(
            ELEMENTS.convert(elements), PROBABILITY.convert(probability), *map(str, name[:1])
        )
    return Contingency(ELEMENTS.convert(item), share)


CONTINGENCIES = Kind(
    "a CSV file, a list such as [[7, 8], [12]], or probabilities such as {(7, 8): 0.01}",
    _contingencies,
)
