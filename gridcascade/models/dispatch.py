"""How the operator dispatches: the keys of the LP."""

from dataclasses import dataclass

from gridcascade.models.parameters import Group, choice, number, optional, parameter, whole
from gridcascade.network.grid import Grid
from gridcascade.redispatch.dispatcher import Dispatcher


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


class Dispatch(DispatchKeys, Group):
    def dispatcher(self, grid: Grid) -> Dispatcher:
        return Dispatcher(
            grid,
            self.dispatch,
            tie_break_seed=self.tie_break_seed,
            theta=self.theta,
            solver=self.solver,
        )
