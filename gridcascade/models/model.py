"""What all models share: the loading, the ratings, the redispatch and the initiating event."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from gridcascade.errors import InputError, note
from gridcascade.mechanisms.seam import Mechanism, rule_of
from gridcascade.models import parameters as kinds
from gridcascade.models.parameters import POSITIVE, choice, number, optional, parameter, whole
from gridcascade.network.grid import Grid
from gridcascade.redispatch.control import AlwaysRedispatch, Control
from gridcascade.redispatch.dispatcher import Dispatcher

INITIATING_KEYS = ("outage", "contingencies", "lose", "k", "p0")
"""Of those that the user gives, the first counts."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """The parameters of every model. `gridcascade keys` lists them with their help.

    `also` adds further models' mechanisms, or the user's own.
    """

    name: ClassVar[str]
    has_clock: ClassVar[bool] = False

    loading: float = parameter(1.0, number(0, 100, above=True), "Multiplies the case's demand")
    demand_ratio: float | None = parameter(
        None, optional(number(0, 10, above=True)), "Demand over capacity, in place of loading"
    )
    gamma: float = parameter(1.0, number(1, 2), "Demand is multiplied by U(2 − gamma, gamma)")
    regions: str | int = parameter(
        "bus",
        kinds.either(choice("bus", "area"), whole(1)),
        "What shares a random factor: bus, area, or so many connected regions",
    )

    ratings: str | None = parameter(
        None,
        optional(choice("file", "rate_b", "rate_c", "margin", "n-1", "classes", "grown")),
        "file, rate_b, rate_c, margin, n-1, classes or grown; none: file, or margin if "
        "line_loading is set",
    )
    margin: float = parameter(0.2, POSITIVE, "Headroom of the rules margin and n-1")
    line_loading: float | None = parameter(
        None,
        optional(number(0, 1, above=True, below=True)),
        "Scales all headroom until |flow| / rating has this mean at loading 1",
    )
    uprate: Any = parameter(
        1.0, kinds.per_branch(POSITIVE, 1.0), "Multiplies ratings, last of all; per branch too"
    )

    dispatch: str = parameter(
        "economic", choice("economic", "min-change"), "Second to least shed: economic or min-change"
    )
    reserve: float | None = parameter(
        None, optional(number(0)), "A unit can rise by this share of its base output; none: to Pmax"
    )
    theta: float = parameter(0.0, number(0, 1), "The share of each load that cannot be shed")
    tie_break_seed: int = parameter(0, whole(0), "Draws the costs that make the optimum unique")
    solver: str = parameter(
        "auto",
        choice("auto", "highs", "reference"),
        "auto; highs, without the compiled fast path; or reference (cvxpy). All agree",
    )

    outage: Any = parameter(
        None, optional(kinds.ELEMENTS), "Start: these fail, such as 7,8 or generator 5 or bus 12"
    )
    contingencies: Any = parameter(
        None, optional(kinds.CONTINGENCIES), "Start: one contingency from this CSV file"
    )
    lose: str | None = parameter(
        None, optional(choice("generator", "bus")), "Start: one random generator or bus is lost"
    )
    k: Any = parameter(None, optional(kinds.COUNTS), "Start: k random branches fail; 2,3 is either")
    p0: Any = parameter(
        None,
        optional(kinds.per_branch(kinds.PROBABILITY, 0.0, high=1, amends=False)),
        "Start: each branch fails with this probability; per branch too",
    )
    max_stages: int | None = parameter(None, optional(whole(1)), "Stop after so many, 0 included")
    pilot_stages: int = parameter(
        20_000, whole(1), "Importance sampling first enumerates so many; fewer on large grids"
    )

    also: Any = ()

    def __post_init__(self) -> None:
        for name, declared in self.parameters().items():
            object.__setattr__(self, name, declared["kind"](name, getattr(self, name)))
        also = tuple(self.also) if isinstance(self.also, list | tuple) else (self.also,)
        object.__setattr__(self, "also", also)
        if self.demand_ratio is not None and self.loading != 1:
            raise InputError("loading and demand_ratio both set the demand; give only one")
        for part in also:
            if not isinstance(part, Model):
                rule_of(part)
            elif part.has_clock:
                raise InputError(f"{part.name} brings the clock, so it must lead; name it first")
            elif idle := [k for k in part.changed() if not part.parameters()[k]["composes"]]:
                raise InputError(
                    f"{idle[0]} has no effect on {part.name} when it is added to {self.name}; "
                    "only the leading model's counts, so set it there"
                )

    @classmethod
    def parameters(cls) -> dict[str, dict[str, Any]]:
        """Each key's default, kind and help."""
        return {f.name: {**f.metadata, "default": f.default} for f in fields(cls) if f.metadata}

    def changed(self) -> dict[str, Any]:
        """The parameters that differ from their defaults."""
        return {
            name: getattr(self, name)
            for name, declared in self.parameters().items()
            if getattr(self, name) != declared["kind"](name, declared["default"])
        }

    def initiating_key(self, given: Iterable[str] | None = None) -> str:
        """Which key sets the initiating event; `given` are by default those that are changed."""
        changed = self.changed()
        keys = [key for key in INITIATING_KEYS if getattr(self, key) is not None]
        chosen = next(iter([key for key in keys if key in (given or changed)] or keys), "p0")
        for key in keys:
            if key != chosen and getattr(self, key) and key in (*changed, *(given or ())):
                note(f"{chosen} sets the initiating event, so {key} is not used")
        return chosen

    def started_by(self, key: str | None) -> Model:
        """A copy in which no other key sets an initiating event."""
        unset: dict[str, Any] = {other: None for other in INITIATING_KEYS if other != key}
        return replace(self, **unset)

    def own_mechanisms(self, grid: Grid) -> list[Mechanism]:
        return []

    def mechanisms(self, grid: Grid) -> list[Mechanism]:
        """All mechanisms, in the order in which each stage asks them."""
        own = self.own_mechanisms(grid)
        added = list[Mechanism]()
        for part in self.also:
            added += part.mechanisms(grid) if isinstance(part, Model) else [part]
        return added + own if self.has_clock else own + added

    def calm_share(self) -> float | None:
        """A share of the ratings below which its own mechanisms trip nothing, if there is one."""
        return None

    def dispatcher(self, grid: Grid) -> Dispatcher:
        return Dispatcher(
            grid,
            self.dispatch,
            tie_break_seed=self.tie_break_seed,
            theta=self.theta,
            solver=self.solver,
        )

    def control(self, grid: Grid, dispatcher: Dispatcher) -> Control:
        return AlwaysRedispatch(dispatcher)

    def __repr__(self) -> str:
        shown = self.changed() | ({"also": list(self.also)} if self.also else {})
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{model!r} is no model; give one such as OPA(), and add a mechanism of "
            "your own with OPA(also=[mine])"
        )
