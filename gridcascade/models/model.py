"""What all models share: groups of keys, and the way in which models compose."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from gridcascade.errors import InputError, note
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.mechanisms.capacity_error import StandingMisoperation
from gridcascade.mechanisms.interface import Mechanism, rule_of
from gridcascade.models.keys.demand import DemandKeys
from gridcascade.models.keys.dispatch import Dispatch, DispatchKeys
from gridcascade.models.keys.events import EventKeys
from gridcascade.models.keys.parameters import (
    PROBABILITY,
    choice,
    declared,
    optional,
    parameter,
    whole,
)
from gridcascade.models.keys.protection import Protection, ProtectionKeys, trips_loads
from gridcascade.models.keys.rating import RatingKeys
from gridcascade.models.keys.start import INITIATING_KEYS, StartKeys
from gridcascade.models.keys.tables import COORDINATES, PROJECTS
from gridcascade.network.grid import Grid
from gridcascade.redispatch.control import AlwaysRedispatch, Control
from gridcascade.redispatch.dispatcher import Dispatcher


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(ProtectionKeys, EventKeys, StartKeys, DispatchKeys, RatingKeys, DemandKeys):
    """The keys of every model, flat, as users give them.

    The bases hold fields alone. What a group of keys builds is in its own class, so that
    `Demand.of(model)`, `Rating`, `Dispatch` and `Start` each see no keys but their own.
    """

    name: ClassVar[str]
    has_clock: ClassVar[bool] = False

    among: str = parameter(
        "all", choice("all", "weakest"), "The branches that k draws from: all, or the lowest rated"
    )
    standing_misoperation: float = parameter(
        0.0,
        PROBABILITY,
        "When nothing else trips, each branch beside a failed one fires with this probability",
    )
    coordinates: Any = parameter(
        None, optional(COORDINATES), "A table that places the buses, and names their substations"
    )
    projects: Any = parameter(
        None, optional(PROJECTS), "A table of changes to make to the grid first"
    )
    max_stages: int | None = parameter(None, optional(whole(1)), "Stop after so many, 0 included")
    pilot_stages: int = parameter(
        20_000, whole(1), "Importance sampling first learns from so many; fewer on some grids"
    )
    also: Any = ()
    """Further models, whose mechanisms are added, or mechanisms of the user's own."""

    def __post_init__(self) -> None:
        for name, about in declared(type(self)).items():
            object.__setattr__(self, name, about.kind(name, getattr(self, name)))
        also = tuple(self.also) if isinstance(self.also, list | tuple) else (self.also,)
        object.__setattr__(self, "also", also)
        if self.contingencies and isinstance(self.contingencies[0], Rate):
            object.__setattr__(self, "rates", (*(self.rates or ()), *self.contingencies))
            object.__setattr__(self, "contingencies", None)
        if self.demand_ratio is not None and self.loading != 1:
            raise InputError("loading and demand_ratio both set the demand; give only one")
        for part in also:
            if isinstance(part, Model):
                self._check_added(part)
            else:
                rule_of(part)

    def _check_added(self, part: Model) -> None:
        if part.has_clock:
            raise InputError(f"{part.name} brings the clock, so it must lead; name it first")
        for key in part.changed():
            if not declared(type(part))[key].composes:
                raise InputError(
                    f"{key} has no effect on {part.name} when it is added to {self.name}; "
                    "only the leading model's counts, so set it there"
                )

    @classmethod
    def parameters(cls) -> dict[str, dict[str, Any]]:
        """Each key's `default`, `kind` and `help`, and whether it `composes`."""
        return {name: about._asdict() for name, about in declared(cls).items()}

    def changed(self) -> dict[str, Any]:
        """The keys that differ from their defaults, with their values."""
        return {
            name: getattr(self, name)
            for name, about in declared(type(self)).items()
            if getattr(self, name) != about.kind(name, about.default)
        }

    def initiating_key(self, given: Iterable[str] | None = None) -> str:
        """Which key sets the initiating event; `given` are by default those that are changed."""
        changed = set(self.changed())
        wanted = set(given or changed)
        candidates = [key for key in INITIATING_KEYS if getattr(self, key) is not None]
        if not candidates:
            return "p0"  # Under which, unset, nothing fails.
        preferred = [key for key in candidates if key in wanted]
        chosen = (preferred or candidates)[0]
        for key in candidates:
            if key != chosen and getattr(self, key) and key in changed | wanted:
                note(f"{chosen} sets the initiating event, so {key} is not used")
        return chosen

    def started_by(self, key: str | None) -> Model:
        """A copy in which none but `key` sets an initiating event."""
        unset: dict[str, Any] = {other: None for other in INITIATING_KEYS if other != key}
        return replace(self, **unset)

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        """Why branches of `grid` trip under this model, without what `also` adds."""
        return []

    def mechanisms(self, grid: Grid) -> list[Mechanism]:
        """All mechanisms on `grid`, in the order in which each stage asks them."""
        own = self.own_mechanisms(grid)
        added: list[Mechanism] = Protection.of(self).mechanisms(grid)
        for part in self.also:
            added += part.mechanisms(grid) if isinstance(part, Model) else [part]
        mechanisms = added + own if self.has_clock else own + added
        if self.standing_misoperation:
            mechanisms.append(StandingMisoperation(probability=self.standing_misoperation))
        if self.load_returns and any(map(trips_loads, mechanisms)):
            raise InputError("load_returns would bring back the loads that trip; set it to false")
        return mechanisms

    def calm_share(self) -> float | None:
        """A share of the ratings below which its own mechanisms trip nothing, if there is one."""
        return None

    def dispatcher(self, grid: Grid) -> Dispatcher:
        """The LP of this model on `grid`."""
        return Dispatch.of(self).dispatcher(grid)

    def control(self, grid: Grid, dispatcher: Dispatcher) -> Control:
        """What the system does between trips on `grid`, with the LP `dispatcher`."""
        return AlwaysRedispatch(dispatcher)

    def __repr__(self) -> str:
        shown = self.changed()
        if self.also:
            shown["also"] = list(self.also)
        arguments = ", ".join(f"{key}={value!r}" for key, value in shown.items())
        return f"{type(self).__name__}({arguments})"


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{model!r} is no model; give one such as OPA(), and add a mechanism of "
            "your own with OPA(also=[mine])"
        )


def require_fixed_loads(model: Model, task: str) -> None:
    require_model(model)
    if model.gamma > 1:
        raise InputError(
            f"gamma={model.gamma:g} draws loads from a continuous range, so there are infinitely "
            f"many cascades and they cannot be {task}; use --set gamma=1, or sample with `run`"
        )
