"""OPA's long-term evolution: demand grows, and the branches behind blackouts are upgraded.

Demand and generating capacity grow alike. So the simulation holds both fixed and shrinks the
ratings, and every MW is in units of the first day's demand.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gridcascade.randomness.choices import Chooser
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.streams import cascade_keys
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.support.arrays import BoolArray, FloatArray, frozen

DAYS = 3000
GROWTH = 1.0005
UPGRADE = 1.05


class Outcome(Protocol):
    """The parts of a cascade that the evolution reads."""

    @property
    def shed_mw(self) -> float: ...

    @property
    def lines_out(self) -> int: ...

    @property
    def later_branches(self) -> list[int]: ...


class System(Protocol):
    """The parts of a simulator that the evolution uses."""

    @property
    def base(self) -> OperatingPoint: ...

    @property
    def normal_mw(self) -> FloatArray: ...

    def cascade(self, choose: Chooser, key: int) -> Outcome: ...

    def rerate(self, rating_mw: FloatArray) -> None: ...


class Day(NamedTuple):
    """One day's cascade, as an upgrade policy sees it. The arrays have an entry for each branch."""

    number: int
    shed_mw: float
    lines_out: int
    tripped: BoolArray
    """Whether the branch tripped in the cascade, other than as the initiating event."""
    rating_mw: FloatArray
    flow_mw: FloatArray
    """The base-case flow before the cascade, without the day's random load factors."""


Policy = Callable[[Day], FloatArray]
"""A function that returns the factor by which each branch's rating is upgraded after a day."""


def after_blackouts(upgrade: float) -> Policy:
    """Return OPA's own policy: if load was shed, upgrade the branches that tripped."""
    return lambda day: np.where(day.tripped & bool(day.shed_mw), upgrade, 1.0)


def evolving(
    system: System, policy: Policy, *, days: int = DAYS, growth: float = GROWTH, seed: int = 0
) -> Iterator[tuple[Day, FloatArray]]:
    """Yield each day with its upgrade factors. `system` then has the next day's ratings."""
    for number, key in enumerate(cascade_keys(seed, np.arange(days)).tolist()):
        cascade = system.cascade(RandomChooser(key), key)
        rating_mw = system.normal_mw
        tripped = np.zeros(len(rating_mw), dtype=bool)
        tripped[cascade.later_branches] = True
        flow_mw = system.base.flow_mw
        day = Day(number, cascade.shed_mw, cascade.lines_out, frozen(tripped), rating_mw, flow_mw)
        factors = policy(day)
        system.rerate(rating_mw / growth * factors)
        yield day, factors


def in_step(other_mw: FloatArray, before_mw: FloatArray, after_mw: FloatArray) -> FloatArray:
    """Scale other ratings of the same branches by the factors by which the normal ones changed."""
    is_rated = np.isfinite(before_mw)
    return other_mw * np.divide(after_mw, before_mw, out=np.ones(len(before_mw)), where=is_rated)
