"""Remedial action schemes: on some outages or overloads, they trip units, loads or branches."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcascade.mechanisms.interface import GridState
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import BoolArray, FloatArray


class Scheme(NamedTuple):
    """On a grid, as array indices."""

    name: str
    if_out: list[int]
    """All of these branches must be out."""
    if_overloaded: list[int]
    """And one of these over its rating, if there are any."""
    targets: list[tuple[str, int]]
    """Each with its kind."""
    fails: float

    def is_called(self, state: GridState) -> bool:
        are_out = not state.in_service[self.if_out].any()
        is_over = not self.if_overloaded or state.excess_mw[self.if_overloaded].max() > TOLERANCE_MW
        return bool(are_out and is_over)


@dataclass(frozen=True, eq=False)
class Schemes:
    """Each is called on once in a cascade at most. It then trips all its targets, or none."""

    schemes: list[Scheme]
    cause = "scheme"

    def _called(self, state: GridState) -> BoolArray:
        return np.array([scheme.is_called(state) for scheme in self.schemes])

    def scheme_probability(self, state: GridState) -> FloatArray:
        """That each acts."""
        is_new = True if state.memory is None else ~state.memory
        acts = [1 - scheme.fails for scheme in self.schemes]
        return np.where(self._called(state) & is_new, acts, 0.0)

    def remember(self, state: GridState) -> BoolArray:
        return self._called(state) if state.memory is None else self._called(state) | state.memory
