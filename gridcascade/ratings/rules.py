"""The values of the key `ratings`: one function for each rule.

A rule never sees the loading, so that a sweep of it stresses one and the same grid.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.dc import bridges, dc_flow
from gridcascade.network.grid import Grid
from gridcascade.ratings import growth
from gridcascade.ratings.generators import full_output_flow, worst_rebalanced_flow
from gridcascade.ratings.sizing import Operator, Sizing
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.support.arrays import FloatArray, frozen

CLASSES_MW = (20.0, 80.0, 200.0, 500.0, 800.0)
"""The rating classes of Rahnamay-Naeini et al. (2014)."""
LAB_FACTOR = 2.0
BRIDGE_FACTOR = 2.0
"""A bridge gets the capacity of a double circuit in which either circuit can carry all its flow."""
_MOST_LOADING_FOR_CLASSES = 2.5

Size = Callable[[Sizing], FloatArray]
"""A function that returns every branch's rating in MW; infinite for no limit."""


class Rule(NamedTuple):
    size: Size
    uses_margin: bool


RULES: dict[str, Rule] = {}


def rule(name: str, *, uses_margin: bool = False) -> Callable[[Size], Size]:
    """Make a function the rule `ratings=name`."""

    def register(size: Size) -> Size:
        RULES[name] = Rule(size, uses_margin)
        return size

    return register


@lru_cache(2)
def ratings_by(name: str, grid: Grid, margin: float, operator: Operator) -> FloatArray:
    """Return a rule's ratings in MW, cached because the points of a sweep mostly share them."""
    return frozen(RULES[name].size(Sizing(grid, margin, operator)))


@rule("file")
def normal_in_file(sizing: Sizing) -> FloatArray:
    return sizing.grid.rating_mw


@rule("rate_b")
def short_term_in_file(sizing: Sizing) -> FloatArray:
    return sizing.grid.rating_b_mw


@rule("rate_c")
def emergency_in_file(sizing: Sizing) -> FloatArray:
    return sizing.grid.rating_c_mw


@rule("unlimited")
def without_limits(sizing: Sizing) -> FloatArray:
    return np.full(sizing.grid.n_branches, np.inf)


@rule("margin", uses_margin=True)
def above_intact_flow(sizing: Sizing) -> FloatArray:
    need_mw = np.abs(sizing.base_flows()).max(axis=0)
    return sizing.with_margin(need_mw)


@rule("n-1", uses_margin=True)
def above_worst_single_outage(sizing: Sizing) -> FloatArray:
    need_mw = sizing.worst_single_outage_flow(sizing.base_flows())
    return sizing.with_margin(need_mw)


@rule("n-1+generators", uses_margin=True)
def above_every_single_outage(sizing: Sizing) -> FloatArray:
    """Size for the loss of any one branch, generator or DC link, and let generators reach Pmax.

    No outage raises a bridge's flow much, so the margin alone would make bridges the first limit
    on any rise in demand or output. They therefore get `BRIDGE_FACTOR` times that rating.
    """
    bases = sizing.base_cases()
    # Phase shifters drive a flow that does not shrink with the demand, so no load is a case too.
    unloaded_mw = sizing.topology.flow_mw(np.zeros(sizing.grid.n_buses))
    need_mw = sizing.worst_single_outage_flow([unloaded_mw, *(base.flow_mw for base in bases)])
    for base in bases:
        need_mw = np.maximum(need_mw, worst_rebalanced_flow(base, sizing.dispatcher))
    rating_mw = sizing.with_margin(need_mw)
    rating_mw[bridges(sizing.topology.circuit)] *= BRIDGE_FACTOR
    return np.maximum(rating_mw, (1 + sizing.margin) * full_output_flow(bases[0]))


@rule("classes")
def in_classes(sizing: Sizing) -> FloatArray:
    """The smallest class that is N-1 secure at any demand; above the top class, twice the need.

    The paper's errors reach e = 0.5, so a branch that its classes do not cover starts no cascade.
    """
    grid = sizing.grid
    full = grid.available_mw.sum() / max(grid.demand_mw.sum(), NEGLIGIBLE_MW)
    ratios = np.arange(1, 11) / 10
    flows = [sizing.flow_at(ratio * min(full, _MOST_LOADING_FOR_CLASSES)) for ratio in ratios]
    secure = sizing.worst_single_outage_flow([sizing.flow_at(1.0), *flows])
    # The cheap units run flat out at any demand. Without this second need, a light load would
    # stress their branches as much as a heavy one.
    intact = (np.abs(flows) / np.maximum(ratios, 0.5)[:, None]).max(axis=0)
    need_mw: FloatArray = np.maximum(secure, intact).round(6)
    classes: FloatArray = np.take(CLASSES_MW, np.searchsorted(CLASSES_MW, need_mw), mode="clip")
    return np.where(need_mw > CLASSES_MW[-1], np.ceil(2 * need_mw), classes)


@rule("lab")
def twice_the_class(sizing: Sizing) -> FloatArray:
    """The SASE authors' lab: each flow at full output is rounded up to a class, and doubled."""
    grid = sizing.grid
    output_mw = grid.available_mw
    demand_mw = abs(grid.demand_mw) * output_mw.sum() / abs(grid.demand_mw).sum()
    at_full_output = replace(grid, demand_mw=demand_mw, output_mw=output_mw)
    need_mw = abs(dc_flow(at_full_output)).round(6)
    classes: FloatArray = np.take(CLASSES_MW, np.searchsorted(CLASSES_MW, need_mw), mode="clip")
    return LAB_FACTOR * np.maximum(classes, need_mw)


@rule("grown", uses_margin=True)
def grown_by_blackouts(sizing: Sizing) -> FloatArray:
    """Start from the rule `margin`, and return the ratings after OPA's long-term evolution."""
    start_mw = above_intact_flow(sizing)
    system = sizing.operator.under_opa(sizing.grid, start_mw, gamma=1.3, p0=0.001, p1=0.5)
    for _ in growth.evolving(system, growth.after_blackouts(growth.UPGRADE)):
        pass
    return system.normal_mw
