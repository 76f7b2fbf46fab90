"""The value of the key `contingencies`, from a file or from Python."""

import math
import os
from typing import Any

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Contingency, Rate
from gridcascade.formats.contingencies.load import read_contingencies
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import ELEMENTS, PROBABILITY, Kind


def _contingencies(value: Any) -> tuple[Contingency, ...] | tuple[Rate, ...]:
    """A table with rates gives those, and the model then adds them to its `rates`."""
    if isinstance(value, str | os.PathLike):
        value = read_contingencies(user_path(value))
    if isinstance(value, tuple) and value and isinstance(value[0], Rate):
        return value
    if hasattr(value, "items"):
        listed = tuple(
            Contingency(ELEMENTS.convert(elements), PROBABILITY.convert(probability))
            for elements, probability in value.items()
        )
    else:
        items = list(value)
        listed = tuple(_contingency(item, 1 / len(items)) for item in items)
    total = math.fsum(item.probability for item in listed)
    if total > 1 + 1e-6:
        raise InputError(
            f"the contingencies' probabilities sum to {total:g}; one happens at a time, "
            "so scale them to sum to 1 or less"
        )
    if listed and not total:
        raise InputError("every contingency has probability 0; give at least one a chance")
    if not listed:
        raise ValueError(value)
    return listed


def _contingency(item: Any, share: float) -> Contingency:
    """From a list of elements, or from (elements, probability) with or without a name."""
    if isinstance(item, Contingency):
        return item
    if isinstance(item, list | tuple) and item and isinstance(item[0], list | tuple):
        elements, probability, *name = item
        return Contingency(
            ELEMENTS.convert(elements), PROBABILITY.convert(probability), *map(str, name[:1])
        )
    return Contingency(ELEMENTS.convert(item), share)


CONTINGENCIES = Kind(
    "a file, a list such as [[7, 8], [12]], or probabilities such as {(7, 8): 0.01}",
    _contingencies,
)
