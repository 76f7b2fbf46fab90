"""A scenario: a model, what to sweep, and how many cascades from which seed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from gridcascade.errors import InputError
from gridcascade.models.keys.parameters import whole
from gridcascade.models.model import Model, require_model
from gridcascade.models.settings import owner_of, with_settings

MAX_POINTS = 10_000
AUTO = "auto"
"""As the sweep of `loading`, it asks `simulate` to choose the values."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    model: Model
    cascades: int
    """Per point."""
    seed: int = 0
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    importance: bool = False

    def __post_init__(self) -> None:
        require_model(self.model)
        if self.importance not in (True, False):
            raise InputError(f"importance={self.importance} is not valid; use true or false")
        object.__setattr__(self, "sweep", self._checked_sweep())
        object.__setattr__(self, "cascades", whole(1, 10**12 - 1)("cascades", self.cascades))
        object.__setattr__(self, "seed", whole(0)("seed", self.seed))

    @property
    def chooses_loadings(self) -> bool:
        """Whether the sweep is `loading=auto`, so that its values are still to be chosen."""
        return is_auto(self.sweep.get("loading"))

    def _checked_sweep(self) -> dict[str, list[Any]]:
        """Return the sweep with each value converted as the model would convert it."""
        lists = {key: _listed(key, values) for key, values in self.sweep.items()}
        points = math.prod(map(len, lists.values()))
        if points > MAX_POINTS:
            raise InputError(f"the sweep has {points:,} points; shorten it to {MAX_POINTS:,}")
        return {
            key: [AUTO]
            if key == "loading" and is_auto(values)
            else [self._held(key, value) for value in values]
            for key, values in lists.items()
        }

    def _held(self, key: str, value: Any) -> Any:
        return owner_of(with_settings(self.model, {key: value}), key).value(key)

    def model_at(self, point: int) -> Model:
        return with_settings(self.model, points_of(self.sweep)[point])

    def models(self) -> list[Model]:
        if self.chooses_loadings:
            raise InputError(
                "only `gridcascade run` can choose the loadings; here, give numbers in place of "
                "loading=auto"
            )
        return [with_settings(self.model, values) for values in points_of(self.sweep)]


def is_auto(values: object) -> bool:
    """Whether a sweep's values are the word `auto`, alone or as the only item of a list."""
    word = values[0] if isinstance(values, list | tuple) and len(values) == 1 else values
    return isinstance(word, str) and word.strip().lower() == AUTO


def _listed(key: str, values: object) -> list[Any]:
    if key == "loading" and is_auto(values):
        return [AUTO]
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        only = "; only loading can be auto" * is_auto(values)
        raise InputError(f"sweep {key} needs a list of one value or more{only}")
    return listed


def points_of(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """Return the swept values at each point; the last key varies fastest."""
    return [dict(zip(sweep, row, strict=True)) for row in product(*sweep.values())]
