"""The models that users choose by name."""

import inspect
from dataclasses import dataclass, replace
from typing import Any, TypeVar, dataclass_transform

import numpy as np

from gridcascade.mechanisms.capacity_error import CapacityError, Misoperation
from gridcascade.mechanisms.hidden_failure import ExposedRelay, SevereOverload
from gridcascade.mechanisms.interface import Mechanism
from gridcascade.mechanisms.overload import Overload
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.models.keys.dispatch import HOURLY
from gridcascade.models.keys.parameters import (
    POSITIVE,
    PROBABILITY,
    declared,
    number,
    optional,
    parameter,
    redefault,
    whole,
)
from gridcascade.models.keys.per_branch import branch_array, per_branch
from gridcascade.models.model import Model
from gridcascade.network.graph import Connections
from gridcascade.network.grid import Grid
from gridcascade.redispatch.control import Control, IntervalRedispatch
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.governor import Governors

MODELS: dict[str, type[Model]] = {}
"""By the name that `--model` takes."""

_Model = TypeVar("_Model", bound=Model)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def preset(model: type[_Model]) -> type[_Model]:
    """Make a class a model: a frozen dataclass, known by its name, with its keys in `help()`."""
    model = dataclass(frozen=True, kw_only=True, repr=False)(model)
    own_first = sorted(declared(model).items(), key=lambda item: item[0] in declared(Model))
    keys = [f"{key}: {about.help} (default {about.default})." for key, about in own_first]
    keys.append("also: Further models, whose mechanisms are added, or mechanisms of your own.")
    summary, heading, example = inspect.cleandoc(model.__doc__ or "").partition("Example:")
    arguments = "".join(f"    {line}\n" for line in keys)
    model.__doc__ = f"{summary.rstrip()}\n\nArgs:\n{arguments}\n{heading}{example}"
    MODELS[model.name] = model
    return model


@preset
class OPA(Model):
    """Branches fail at random; then the LP and overload trips take turns (Carreras et al.).

    Example:
        >>> gc.OPA(p0=0.001, p1=0.5, gamma=1.3)
        OPA(gamma=1.3, p0=0.001, p1=0.5)
    """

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


@preset
class HiddenFailure(Model):
    """One branch trips, and faulty relays nearby may follow (Chen, Thorp and Dobson, 2005).

    Example:
        >>> run = gc.simulate("ieee118", gc.HiddenFailure(p=0.2), cascades=50, workers=1)
        >>> "hidden" in set(run.outages.cause)
        True
    """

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


@preset
class SASE(Model):
    """The operator overrates every branch by the share e (Rahnamay-Naeini et al., 2014).

    Example:
        >>> run = gc.simulate("ieee118", gc.SASE(e=0.45), cascades=20, workers=1)
        >>> "capacity_error" in set(run.outages.cause)
        True
    """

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


@preset
class Timed(Model):
    """Overload relays with a time delay, and governors in place of an LP, as in DCSIMSEP.

    Example:
        >>> run = gc.simulate("ieee118", gc.Timed(outage=[8]), cascades=1, workers=1)
        >>> run.outages.time_s.is_monotonic_increasing, len(run.outages) > 1
        (True, True)
    """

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
        pool = np.zeros(grid.n_buses, dtype=np.int64)
        if self.commitment == HOURLY:  # Each synchronous area holds a reserve of its own.
            pool = Connections(grid).islands(grid.in_service)
        return Governors(dispatcher, ramp_mw, self.time_limit_s, self.redispatch_interval_s, pool)


@preset
class SASELab(SASE):
    """SASE by the rules of its authors' own simulator, which give the paper's numbers.

    Example:
        >>> model = gc.SASELab(demand_ratio=0.7, e=0.25)
        >>> run = gc.simulate("ieee118", model, cascades=5, workers=1)
        >>> set(run.outages.query("stage == 0").rating_mw)
        {40.0}
    """

    name = "sase-lab"

    k: Any = redefault(SASE, "k", 2)
    among: str = redefault(SASE, "among", "weakest")
    ratings: str | None = redefault(SASE, "ratings", "lab")
    negative_demand: str = redefault(SASE, "negative_demand", "load")
    costs: str = redefault(SASE, "costs", "file")
    load_value: float | None = redefault(SASE, "load_value", 30.0)
    load_returns: bool = redefault(SASE, "load_returns", True)
    tie_break: str = redefault(SASE, "tie_break", "centre")
    misoperation: float = redefault(SASE, "misoperation", 0.0)
    standing_misoperation: float = redefault(SASE, "standing_misoperation", 0.06)


@preset
class Planning(Timed):
    """A grid as it is really run: a cheap and secure base, relays, governors and an operator.

    Example:
        >>> run = gc.simulate("rts-gmlc", gc.Planning(outage=[52]), cascades=1, workers=1)
        >>> run.outages.name.tolist()
        ['207-208']
    """

    name = "planning"

    k: Any = redefault(Timed, "k", None)
    rates: Any = redefault(Timed, "rates", "auto")
    lose: str | None = redefault(Timed, "lose", "branch-or-unit")
    profile: Any = redefault(Timed, "profile", "auto")
    costs: str = redefault(Timed, "costs", "auto")
    emergency_ratings: str | float | None = redefault(Timed, "emergency_ratings", "file")
    security: str | None = redefault(Timed, "security", "n-1")
    delay_s: float = redefault(Timed, "delay_s", 60.0)
    ramp: float = redefault(Timed, "ramp", 1.0)
    redispatch_interval_s: float | None = redefault(Timed, "redispatch_interval_s", 900.0)
    time_limit_s: float = redefault(Timed, "time_limit_s", 3600.0)
    p: Any = parameter(
        0.01,
        per_branch(PROBABILITY, 0.01, high=1),
        "A relay beside a trip misoperates with this probability; per branch too",
    )
    governor_reserve: float | None = parameter(
        1.25, optional(POSITIVE), "What governors can add at once, in largest single losses"
    )

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        relays = ExposedRelay(p=branch_array(self.p, grid), sure_trip=np.inf, ramps=False)
        return [relays, *super().own_mechanisms(grid)]

    def control(self, grid: Grid, dispatcher: Dispatcher) -> Control:
        governors = super().control(grid, dispatcher)
        assert isinstance(governors, Governors)
        return replace(governors, reserve=self.governor_reserve)
