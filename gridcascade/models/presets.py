"""The four published models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridcascade.mechanisms.capacity_error import CapacityError, Misoperation
from gridcascade.mechanisms.hidden_failure import ExposedRelay, SevereOverload
from gridcascade.mechanisms.overload import Overload
from gridcascade.mechanisms.seam import Mechanism
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.models.model import Model
from gridcascade.models.parameters import (
    POSITIVE,
    PROBABILITY,
    branch_array,
    number,
    optional,
    parameter,
    per_branch,
    redefault,
    whole,
)
from gridcascade.network.grid import Grid
from gridcascade.redispatch.control import Control, IntervalRedispatch
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.governor import Governors


@dataclass(frozen=True, kw_only=True, repr=False)
class OPA(Model):
    """Branches fail at random; then the LP and overload tripping take turns (Carreras et al.)."""

    name = "opa"

    p0: Any = redefault(Model, "p0", 0.005)
    max_stages: int | None = redefault(Model, "max_stages", 10)
    p1: float = parameter(
        0.15, PROBABILITY, "A branch at its limit trips with this probability", composes=True
    )
    threshold: float = parameter(
        0.99,
        POSITIVE,
        "The share of its rating from which a branch is at its limit",
        composes=True,
    )

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        return [Overload(threshold=self.threshold, probability=self.p1)]

    def calm_share(self) -> float:
        return min(self.threshold, 1.0)


@dataclass(frozen=True, kw_only=True, repr=False)
class HiddenFailure(Model):
    """One branch trips, and faulty relays nearby may follow (Chen, Thorp and Dobson, 2005)."""

    name = "hidden"

    k: Any = redefault(Model, "k", 1)
    dispatch: str = redefault(Model, "dispatch", "min-change")
    reserve: float | None = redefault(Model, "reserve", 0.05)
    p: Any = parameter(
        0.01,
        per_branch(PROBABILITY, 0.01, high=1),
        "An exposed relay fires with this probability within its rating; per branch too",
        composes=True,
    )
    sure_trip: float = parameter(
        1.4, number(1), "The worst branch trips from this multiple of its rating", composes=True
    )
    redispatch_every: int = parameter(
        3, whole(1), "Overloads are redispatched at every so many trips"
    )

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        relays = ExposedRelay(p=branch_array(self.p, grid), sure_trip=self.sure_trip)
        return [SevereOverload(sure_trip=self.sure_trip), relays]

    def control(self, grid: Grid, dispatcher: Dispatcher) -> Control:
        return IntervalRedispatch(dispatcher, self.redispatch_every)


@dataclass(frozen=True, kw_only=True, repr=False)
class SASE(Model):
    """The operator overrates every branch by the share e (Rahnamay-Naeini et al., 2014)."""

    name = "sase"

    k: Any = redefault(Model, "k", (2, 3))
    ratings: str | None = redefault(Model, "ratings", "classes")
    e: float = parameter(
        0.35, number(0, 1, below=True), "A branch really carries 1 − e of its rating", composes=True
    )
    misoperation: float = parameter(
        0.04, PROBABILITY, "A trip takes a neighbour with it with this probability", composes=True
    )

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        return [CapacityError(e=self.e), Misoperation(probability=self.misoperation)]


@dataclass(frozen=True, kw_only=True, repr=False)
class Timed(Model):
    """Overload relays with a time delay, and governors in place of an LP, as in DCSIMSEP."""

    name = "timed"
    has_clock = True

    k: Any = redefault(Model, "k", 2)
    dispatch: str = redefault(Model, "dispatch", "min-change")
    delay_s: float = parameter(7.5, POSITIVE, "Seconds to trip at twice the rating")
    time_limit_s: float = parameter(900.0, POSITIVE, "No branch trips after this time")
    ramp: float = parameter(
        0.05, number(0), "How far a unit can move at a split, as a share of Pmax"
    )
    min_ramp_mw: float = parameter(1.0, POSITIVE, "How far every unit can move, at least")
    redispatch_interval_s: float | None = parameter(
        None, optional(POSITIVE), "Overloads are redispatched at multiples of this time"
    )

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        relay = TimeDelay(
            delay_s=self.delay_s,
            time_limit_s=self.time_limit_s,
            redispatch_interval_s=self.redispatch_interval_s,
        )
        return [relay]

    def calm_share(self) -> float:
        return 1.0

    def control(self, grid: Grid, dispatcher: Dispatcher) -> Control:
        ramp_mw = np.maximum(self.ramp * grid.available_mw, self.min_ramp_mw)
        ramp_mw = np.where(np.isinf(grid.capacity_mw), np.maximum(grid.available_mw, 1), ramp_mw)
        return Governors(dispatcher, ramp_mw, self.time_limit_s, self.redispatch_interval_s)


MODELS: dict[str, type[Model]] = {model.name: model for model in (OPA, HiddenFailure, SASE, Timed)}
