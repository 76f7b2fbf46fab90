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

    def _checked_sweep(self) -> dict[str, list[Any]]:
        """Each value as the model would hold it."""
        lists = {key: _listed(key, values) for key, values in self.sweep.items()}
        points = math.prod(map(len, lists.values()))
        if points > MAX_POINTS:
            raise InputError(f"the sweep has {points:,} points; shorten it to {MAX_POINTS:,}")
        return {key: [self._held(key, v) for v in values] for key, values in lists.items()}

    def _held(self, key: str, value: Any) -> Any:
        return owner_of(with_settings(self.model, {key: value}), key).value(key)

    def model_at(self, point: int) -> Model:
        return with_settings(self.model, points_of(self.sweep)[point])

    def models(self) -> list[Model]:
        return [with_settings(self.model, values) for values in points_of(self.sweep)]


def _listed(key: str, values: object) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed:
        raise InputError(f"sweep {key} needs a list of one value or more")
    return listed


def points_of(sweep: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    """The swept values at each point; the last key varies fastest."""
    return [dict(zip(sweep, row, strict=True)) for row in product(*sweep.values())]
