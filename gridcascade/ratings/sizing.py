"""The inputs of a rating rule: the grid, and its flows when no rating limits them."""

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
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.support.arrays import FloatArray

FLOOR = 0.25
"""A margin is taken on at least this share of the mean flow, so that idle branches have room."""


class Operator(Hashable, Protocol):
    """How the grid is run while it is sized. The engine supplies it."""

    def dispatcher(self, grid: Grid) -> Dispatcher: ...

    def under_opa(self, grid: Grid, rating_mw: FloatArray, **keys: float) -> System:
        """Return a simulator of the model `opa` with these keys, at these ratings."""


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
    def dispatcher(self) -> Dispatcher:
        return self.operator.dispatcher(self.grid)

    def _point_at(self, loading: float) -> OperatingPoint:
        base = base_point(self.dispatcher, self.topology, self._unlimited, loading)
        return self.dispatcher.redispatch(base.point)

    def flow_at(self, loading: float) -> FloatArray:
        """Return the flows in MW of the model's dispatch, at this multiple of the demand."""
        return self._point_at(loading).flow_mw

    def base_cases(self) -> list[OperatingPoint]:
        """Return the model's dispatch, and also the file's own dispatch if that is balanced."""
        points = [self._point_at(1.0)]
        own = file_point(self.topology, self._unlimited)
        if own and not self.dispatcher.policy.moves_links:
            points.append(own)
        return points

    def base_flows(self) -> list[FloatArray]:
        return [point.flow_mw for point in self.base_cases()]

    def worst_single_outage_flow(self, flows_mw: list[FloatArray]) -> FloatArray:
        """Return each branch's largest |flow| over these dispatches, intact or with one branch out.

        Outages that split the grid are left out, because their flows depend on the redispatch.
        Outages after which reactances cancel are left out too, because they have no DC flow.
        """
        worst = np.abs(flows_mw).max(axis=0)
        for outages, factors in single_outage_factors(self.topology.circuit):
            factors[~np.isfinite(factors).all(axis=1)] = 0.0
            for flow in flows_mw:
                after = flow + factors * flow[outages, None]
                worst = np.maximum(worst, abs(after).max(axis=0))
        return np.asarray(worst)

    def with_margin(self, need_mw: FloatArray) -> FloatArray:
        """Return need + margin · max(need, FLOOR · mean need)."""
        least = FLOOR * need_mw[self.grid.in_service].mean()
        return np.asarray(need_mw + self.margin * np.maximum(need_mw, least))
