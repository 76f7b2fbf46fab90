"""How the operator dispatches: the keys of the LP."""

from dataclasses import dataclass, replace

from gridcascade.models.keys.parameters import (
    YES_OR_NO,
    Group,
    choice,
    number,
    optional,
    parameter,
    whole,
)
from gridcascade.network.grid import Grid
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.pricing import Policy
from gridcascade.redispatch.schedule import Scheduler
from gridcascade.redispatch.security.generator_cuts import GeneratorSecurity
from gridcascade.redispatch.security.secure import Security
from gridcascade.redispatch.spinning_reserve import SpinningReserve
from gridcascade.support.arrays import FloatArray

HOURLY, WITH_GENERATORS = "hourly", "n-1+generators"
_LIGHT = 0.7
"""Below this loading, segments that suit the case's own demand are too coarse."""


@dataclass(frozen=True, kw_only=True, repr=False)
class DispatchKeys:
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
    costs: str = parameter(
        "random",
        choice("random", "file", "auto"),
        "The units' costs: random, the file's, or auto (the file's if it has any)",
    )
    commitment: str | None = parameter(
        None,
        optional(choice("file", "all", HOURLY)),
        "Which generators run: as in the file, all, or hourly (those with output, and a spinning "
        "reserve); none: all if there is a profile, and else file",
    )
    security: str | None = parameter(
        None,
        optional(choice("n-1", WITH_GENERATORS)),
        "The base case survives the outage of any one branch (n-1), or also of any one generator",
    )
    load_value: float | None = parameter(
        None,
        optional(number(0, 1e6, above=True)),
        "What load is worth, as costs go; none: any cost",
    )
    load_returns: bool = parameter(False, YES_OR_NO, "Each redispatch may serve shed load again")
    tie_break: str = parameter(
        "seed",
        choice("seed", "centre"),
        "Among equal optima: a corner, by tie_break_seed; or their centre",
    )
    links: str = parameter(
        "schedule",
        choice("schedule", "dispatch"),
        "DC links keep to their schedule, or are dispatched within their limits",
    )


class Dispatch(DispatchKeys, Group):
    """Builds a model's LPs, from keys that `on_grid` has settled."""

    @property
    def _policy(self) -> Policy:
        """What the operator optimises after the initiating event."""
        return Policy(
            min_change=self.dispatch == "min-change",
            file_costs=self.costs == "file",
            load_value=self.load_value,
            centre=self.tie_break == "centre",
            load_returns=self.load_returns,
            theta=self.theta,
            seed=self.tie_break_seed,
            moves_links=self.links == "dispatch",
        )

    @property
    def _base_policy(self) -> Policy:
        """With the file's costs the base is the cheapest, whatever the operator does later."""
        policy = self._policy
        if self.costs == "file":
            policy = replace(
                policy, min_change=False, holds_minimum=self.commitment not in ("all", HOURLY)
            )
        # An interior point leaves a little output on every generator, which would commit them all.
        needs_corner = self.security or self.commitment == HOURLY
        return replace(policy, centre=False) if needs_corner else policy

    def dispatcher(self, grid: Grid) -> Dispatcher:
        return Dispatcher(grid, self._policy, self.solver)

    def base_dispatcher(self, grid: Grid) -> Dispatcher:
        return Dispatcher(grid, self._base_policy, self.solver)

    def scheduler(
        self, grid: Grid, governors: Governors, emergency_mw: FloatArray, loading: float
    ) -> Scheduler:
        """The governors' dispatcher, which acts after the event, serves here too if it can."""
        policy, later = self._base_policy, governors.dispatcher
        if policy.file_costs and not policy.centre and loading < _LIGHT:
            policy = replace(policy, loading=loading)
        dispatcher = later if policy == later.policy else Dispatcher(grid, policy, self.solver)
        security = generators = spinning_reserve = None
        if self.security:
            security = Security(dispatcher, emergency_mw, self.solver)
        if security and self.security == WITH_GENERATORS:
            generators = GeneratorSecurity(security, governors, self.reserve)
        if self.commitment == HOURLY:
            spinning_reserve = SpinningReserve(governors, dispatcher.merit_order())
        return Scheduler(dispatcher, security, generators, spinning_reserve)
