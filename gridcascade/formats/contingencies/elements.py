"""A contingency, and the names of its elements as users write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from gridcascade.formats.tables.sheet import cell_text
from gridcascade.network.events import Listed

_PIECE = re.compile(r'(?:(?<!\S)"[^"]*"(?=\s*(?:[,;+|\n]|$|at ))|[^,;+|\n])+')


class Contingency(NamedTuple):
    elements: tuple[str, ...]
    """Branch numbers or names, `generator 3`, `bus 12` or `link DC1`."""
    probability: float = 1.0
    name: str = ""


class Rate(NamedTuple):
    """How often some elements fail together, and for how long."""

    elements: tuple[str, ...]
    per_year: float
    repair_h: float
    name: str


def equally_likely(contingencies: Iterable[Contingency]) -> tuple[Contingency, ...]:
    listed = list(contingencies)
    return tuple(item._replace(probability=1 / len(listed)) for item in listed)


def split_elements(value: str | int | Iterable[str | int]) -> tuple[str, ...]:
    """`7,8`, `7 8`, `7+8` or `line 5; bus 12` as a tuple, without repeats.

    A name in double quotes stays whole, and so does one that is `Listed` already.
    """
    if isinstance(value, str | int) or not isinstance(value, Iterable):
        value = [value]
    elements: list[str] = []
    for item in value:
        if isinstance(item, Listed):
            elements.append(item)
            continue
        for piece in _PIECE.findall(cell_text(item)):
            are_numbers = re.fullmatch(r"[\d\s]*", piece)
            elements += piece.split() if are_numbers else [" ".join(piece.split())]
    return tuple(dict.fromkeys(elements))
