"""What a rating rule may go by: the grid, and its flows when nothing limits them."""

from collections.abc import Hashable
from functools import cached_property
from typing import Protocol

import numpy as np

from gridcascade.network.flow.dc import single_outage_factors
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.ratings.growth import System
from gridcascade.redispatch.base import base_point, file_point
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.support.arrays import FloatArray

FLOOR = 0.25
"""A margin is taken on at least this share of the mean flow, so that idle branches have room."""


class Operator(Hashable, Protocol):
    """How the grid is run while it is sized. The engine supplies it."""

    def dispatcher(self, grid: Grid) -> Dispatcher: ...

    def under_opa(self, grid: Grid, rating_mw: FloatArray, **keys: float) -> System:
        """The grid at these ratings, cascading by the model `opa` with these keys."""


class Sizing:
    def __init__(self, grid: Grid, margin: float, operator: Operator) -> None:
        self.grid = grid
        self.margin = margin
        self.operator = operator
        self._unlimited = np.full(grid.n_branches, np.inf)

    @cached_property
    def topology(self) -> Topology:
        return Topology.of(self.grid)

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return self.operator.dispatcher(self.grid)

    def flow_at(self, loading: float) -> FloatArray:
        """The flows of the model's dispatch, at this multiple of the demand."""
        base = base_point(self._dispatcher, self.topology, self._unlimited, loading)
        return self._dispatcher.redispatch(base.point).flow_mw

    def base_flows(self) -> list[FloatArray]:
        """Those of the model's dispatch, and of the file's own if that is balanced."""
        flows = [self.flow_at(1.0)]
        own = file_point(self.topology, self._unlimited)
        if own and not self._dispatcher.policy.moves_links:
            flows.append(own.flow_mw)
        return flows

    def worst_single_outage_flow(self, flows_mw: list[FloatArray]) -> FloatArray:
        """The largest |flow| per branch over these dispatches, intact or with one branch out.

        Outages that split the grid are left out: what follows them depends on the redispatch.
        So are those after which reactances cancel, and there is no flow.
        """
        worst = np.abs(flows_mw).max(axis=0)
        for outages, factors in single_outage_factors(self.topology.circuit):
            factors[~np.isfinite(factors).all(axis=1)] = 0.0
            for flow in flows_mw:
                after = flow + factors * flow[outages, None]
                worst = np.maximum(worst, abs(after).max(axis=0))
        return np.asarray(worst)

    def with_margin(self, need_mw: FloatArray) -> FloatArray:
        """need + margin · max(need, FLOOR · mean need)."""
        least = FLOOR * need_mw[self.grid.in_service].mean()
        return np.asarray(need_mw + self.margin * np.maximum(need_mw, least))
