"""OPA's slow process: demand grows, and the branches that blackouts blame are upgraded."""

from typing import NamedTuple, Protocol

import numpy as np

from gridcascade.randomness.choices import Chooser
from gridcascade.randomness.chooser import RandomChooser
from gridcascade.randomness.streams import cascade_keys
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, unreported

DAYS = 3000
GROWTH = 1.0005
UPGRADE = 1.05


class Outcome(Protocol):
    """What the process needs of a cascade."""

    @property
    def shed_mw(self) -> float: ...

    @property
    def lines_out(self) -> int: ...

    @property
    def later_branches(self) -> list[int]: ...


class System(Protocol):
    """What the process needs of a simulator."""

    @property
    def base(self) -> OperatingPoint: ...

    @property
    def normal_mw(self) -> FloatArray: ...

    def cascade(self, choose: Chooser, key: int) -> Outcome: ...

    def rerate(self, rating_mw: FloatArray) -> None: ...


class Day(NamedTuple):
    shed_mw: float
    lines_out: int
    line_loading: float
    """The mean of |flow| / rating, before the day's cascade."""


class Evolution(NamedTuple):
    rating_mw: FloatArray
    days: list[Day]


def in_step(other_mw: FloatArray, before_mw: FloatArray, after_mw: FloatArray) -> FloatArray:
    """Other ratings of the same branches, changed by the same factors as the normal ones."""
    is_rated = np.isfinite(before_mw)
    return other_mw * np.divide(after_mw, before_mw, out=np.ones(len(before_mw)), where=is_rated)


def evolve(
    system: System,
    *,
    days: int = DAYS,
    growth: float = GROWTH,
    upgrade: float = UPGRADE,
    seed: int = 0,
    report: Progress = unreported,
) -> Evolution:
    """Demand and capacity grow alike, so in units of today's demand the ratings shrink."""
    rating = system.normal_mw
    history = []
    for key in cascade_keys(seed, np.arange(days)).tolist():
        cascade = system.cascade(RandomChooser(key), key)
        rated = system.base.topology.in_service & np.isfinite(rating)
        loading = (abs(system.base.flow_mw) / rating)[rated]
        history.append(Day(cascade.shed_mw, cascade.lines_out, float(loading.mean())))
        rating = rating / growth
        if cascade.shed_mw:
            rating[cascade.later_branches] *= upgrade
        system.rerate(rating)
        report(len(history), days)
    return Evolution(rating, history)
