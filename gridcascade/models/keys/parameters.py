"""A parameter is declared once. Its default, range, help and scenario key all come from there."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, NamedTuple, Self

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import split_elements

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".con", ".aux", ".m")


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


class Parameter(NamedTuple):
    default: Any
    kind: Kind
    help: str
    composes: bool
    """It still counts when its model is added to another."""


def parameter(default: Any, kind: Kind, help: str, *, composes: bool = False) -> Any:
    """A dataclass field that is a key."""
    return field(default=default, metadata={"kind": kind, "help": help, "composes": composes})


def declared(keys: type) -> Mapping[str, Parameter]:
    """The keys of a model's class, or of a group's, in the order of their fields."""
    return {f.name: Parameter(f.default, **f.metadata) for f in fields(keys) if f.metadata}


class Group:
    """Some of a model's keys, taken out of it to build one part of the simulation."""

    @classmethod
    def of(cls, model: object) -> Self:
        return cls(**{name: getattr(model, name) for name in declared(cls)})


def uses_only(keys: object, served: frozenset[str]) -> bool:
    """Whether every key but those that a fast path has `served` is at its first default.

    That default leaves results as they were before the key existed. So a new key takes the plain
    path until the fast one lists it.
    """
    first: dict[str, Parameter] = {}
    for base in filter(is_dataclass, type(keys).__mro__):
        first |= declared(base)
    return all(
        getattr(keys, name) == about.kind(name, about.default)
        for name, about in first.items()
        if name not in served
    )


def redefault(keys: type, name: str, default: Any) -> Any:
    """An inherited key with another default."""
    inherited = declared(keys)[name]
    return parameter(default, inherited.kind, inherited.help, composes=inherited.composes)


def _float(value: Any) -> float:
    if isinstance(value, bool):
        raise ValueError(value)
    return float(value)


def number(low: float, high: float = 1e9, *, above: bool = False, below: bool = False) -> Kind:
    """From `low` to `high`; `above` and `below` leave out the ends."""

    def convert(value: Any) -> float:
        x = _float(value)
        at_an_open_end = (above and x == low) or (below and x == high)
        if at_an_open_end or not low <= x <= high:
            raise ValueError(value)
        return x

    upper = "" if high == 1e9 else f" and {'below' if below else 'at most'} {high:g}"
    return Kind(f"a number {'above' if above else 'of at least'} {low:g}{upper}", convert)


def whole(low: int, high: int = 2**63 - 1) -> Kind:
    def convert(value: Any) -> int:
        only_digits = str(value).strip().isdecimal()
        x = int(value) if only_digits else _float(value)  # A float would round a long seed.
        if x != int(x) or not low <= x <= high:
            raise ValueError(value)
        return int(x)

    upper = "" if high == 2**63 - 1 else f" and at most {high:,}"
    return Kind(f"a whole number of at least {low}{upper}", convert)


def choice(*names: str) -> Kind:
    def convert(value: Any) -> str:
        name = str(value).strip().lower()
        if name not in names:
            raise ValueError(value)
        return name

    return Kind(f"one of {', '.join(names)}", convert)


def _yes_or_no(value: Any) -> bool:
    word = choice("true", "yes", "1", "false", "no", "0").convert(value)
    return word in ("true", "yes", "1")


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


def _elements(value: Any) -> tuple[str, ...]:
    elements = split_elements(value)
    if not elements:
        raise ValueError(value)
    return elements


YES_OR_NO = Kind("true or false", _yes_or_no)
POSITIVE = number(0, above=True)
PROBABILITY = Kind("a probability from 0 to 1", number(0, 1).convert)
ELEMENTS = Kind("branches such as 7,8", _elements)
COUNTS = Kind(
    "one or more whole numbers, such as 2,3",
    lambda value: tuple(whole(1).convert(item) for item in ELEMENTS.convert(value)),
)


def names_a_table(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and value.lower().endswith(TABLE_SUFFIXES)
    )
