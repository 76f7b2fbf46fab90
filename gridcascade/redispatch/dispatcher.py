"""Redispatch: shed the least load, and among the ways to do so choose one by fixed costs."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.grid import Grid
from gridcascade.network.links import sent_per_mw
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.redispatch.pricing import Policy, pricing
from gridcascade.redispatch.problem import Penalty, Problem, Segments, Variables
from gridcascade.redispatch.relaxation import solve_hard_case
from gridcascade.redispatch.solvers.choice import solver_for
from gridcascade.redispatch.solvers.whole_compiled import CompiledWholeLP, Pivots
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class Power(Protocol):
    """An operating point's; or that of many, with a row to each."""

    @property
    def demand_mw(self) -> FloatArray: ...
    @property
    def served_mw(self) -> FloatArray: ...
    @property
    def generation_mw(self) -> FloatArray: ...
    @property
    def ceiling_mw(self) -> FloatArray: ...


class Dispatcher:
    """Turns operating points into LPs with one answer. A source is a unit or a negative demand."""

    def __init__(self, grid: Grid, policy: Policy, solver: str) -> None:
        self._grid = grid
        self.policy = policy
        self._units = np.flatnonzero(grid.available_mw > 0)
        self._injections = np.flatnonzero(grid.demand_mw < 0)
        self._loads = np.flatnonzero(grid.demand_mw > 0)
        self._prices = prices = pricing(grid, policy)

        # The variables in order: links, the sources' own, loads.
        self._z_links = slice(grid.n_links)
        self._z_sources = slice(grid.n_links, grid.n_links + len(prices.source))
        self._z_loads = slice(self._z_sources.stop, None)
        source_bus = np.concatenate([grid.unit_bus[self._units], self._injections])
        self.variables = Variables(
            bus=np.concatenate([grid.link_to_bus, source_bus[prices.source], self._loads]),
            sign=np.repeat([1.0, -1.0], [self._z_sources.stop, len(self._loads)]),
            cost=np.concatenate([-prices.link_value, prices.source_cost, -prices.load_value]),
            sending_bus=grid.link_from_bus,
            sent_per_mw=sent_per_mw(grid),
        )
        per_mw_served = np.zeros(len(self.variables.cost))
        per_mw_served[self._z_loads] = -1.0
        self._penalty = Penalty(per_mw_served, prices.overload_price)
        curvature = np.zeros(len(self.variables.cost)) if policy.centre else None
        if curvature is not None and prices.offers:
            curvature[self._z_sources] = prices.offers.curvature
        self._solver = solver_for(grid, self.variables, solver, curvature)

    def redispatch(self, point: OperatingPoint, buses: BoolArray | None = None) -> OperatingPoint:
        """The optimal point; only for the islands of `buses`, if given.

        Those must include every island that a link joins to one of them.
        """
        problem = self._problem(point)
        solution = self._solver.solve(problem, point.start)
        if solution is None:
            solution = solve_hard_case(self._solver, problem, self._penalty, point.start)
        generation, served = self.read(solution.z, problem.upper)
        links = point.links
        if self._grid.n_links:
            links = links._replace(delivered_mw=solution.z[self._z_links])
        if buses is not None:
            kept = ~buses[self._grid.link_to_bus]
            links = links._replace(
                delivered_mw=np.where(kept, point.links.delivered_mw, links.delivered_mw)
            )
            generation = np.where(buses[self._grid.unit_bus], generation, point.generation_mw)
            served = np.where(buses, served, point.served_mw)
        result = OperatingPoint(
            topology=point.topology,
            rating_mw=point.rating_mw,
            demand_mw=point.demand_mw,
            served_mw=served,
            generation_mw=generation,
            ceiling_mw=point.ceiling_mw,
            links=links,
            start=solution.start or point.start,
        )
        return result.knowing(solution.flow_mw) if buses is None else result

    def read(self, z: FloatArray, upper: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The generation by unit and the demand served by bus; from a solution, or rows of them."""
        given: FloatArray = z[..., self._z_sources]
        if self._prices.offers:
            given = np.bincount(self._prices.source, given).astype(float)
        elif self.policy.min_change:
            sources = given.shape[-1] // 2
            given = given[..., :sources] + given[..., sources:]
        generation = np.zeros((*z.shape[:-1], self._grid.n_units))
        generation[..., self._units] = given[..., : len(self._units)]
        served = np.zeros((*z.shape[:-1], self._grid.n_buses))
        served[..., self._injections] = -given[..., len(self._units) :]
        wanted = upper[..., self._z_loads]
        taken = z[..., self._z_loads]
        served[..., self._loads] = np.where(wanted - taken < NEGLIGIBLE_MW / 10, wanted, taken)
        return generation, served

    def merit_order(self) -> IntArray:
        """Return the generators that can run, by the rising price of their first MW from idle."""
        prices = self._prices
        # Under min-change, a negative price is that of keeping an output that is there already.
        can_start = (prices.source_cost > 0) | (not self.policy.min_change)
        first_price = np.full(len(self._units) + len(self._injections), np.inf)
        np.minimum.at(first_price, prices.source[can_start], prices.source_cost[can_start])
        return self._units[first_price[: len(self._units)].argsort(kind="stable")]

    def batched(self, circuit: Circuit) -> Pivots | None:
        """What solves many of its LPs in one call, if they are of the plain kind that allows it."""
        is_plain = not (self._grid.n_links or self.policy.theta or self._prices.offers)
        if not (is_plain and isinstance(self._solver, CompiledWholeLP)) or circuit.ties:
            return None
        return Pivots(circuit, self.variables)

    def upper_bounds(self, power: Power) -> FloatArray:
        """Of all variables but the links."""
        wanted = power.demand_mw if self.policy.load_returns else power.served_mw
        return np.concatenate([self._source_bounds(power)[1], wanted.take(self._loads, -1)], -1)

    def _problem(self, point: OperatingPoint) -> Problem:
        upper = self.upper_bounds(point)
        if self._grid.n_links:
            upper = np.concatenate([point.links.ceiling_mw, upper])
        lower = np.zeros(len(upper))
        if self._prices.offers:
            lower[self._z_sources] = self._source_bounds(point)[0]
        if self.policy.theta:
            self._fix_load(point, lower, upper)
        return Problem(point.topology, lower, upper, point.rating_mw)

    def _source_bounds(self, power: Power) -> tuple[FloatArray | float, FloatArray]:
        ceiling = self._by_source(power.ceiling_mw, power.demand_mw)
        if self._prices.offers:
            return self._prices.offers.bounds(ceiling)
        if not self.policy.min_change:
            return 0.0, ceiling
        now = self._by_source(power.generation_mw, power.served_mw)
        now = np.minimum(np.maximum(now, 0.0), ceiling)
        return 0.0, np.concatenate([now, ceiling - now], -1)

    def _by_source(self, by_unit: FloatArray, by_bus: FloatArray) -> FloatArray:
        of_units = by_unit.take(self._units, -1)
        if not len(self._injections):
            return of_units
        return np.concatenate([of_units, -by_bus.take(self._injections, -1)], -1)

    def segments(self, point: OperatingPoint) -> Segments:
        """The ways in which units and links can move from `point`. Output that must run stays."""
        floor, upper = self._source_bounds(point)
        lower = floor + np.zeros(len(upper))
        of_unit = self._prices.source < len(self._units)
        unit = self._units[self._prices.source[of_unit]]
        lower, upper = lower[of_unit], upper[of_unit]
        if self._prices.offers:
            must_run = self._prices.offers.must_run[of_unit]
            lower = np.where(must_run, point.generation_mw[unit].clip(0, upper), lower)
        grid = self._grid
        links = np.arange(grid.n_links * self.policy.moves_links)
        bus = np.append(grid.link_to_bus[links], grid.unit_bus)
        ones = np.ones(len(bus))
        return Segments(
            mover=np.append(links, len(links) + unit),
            lower=np.append(np.zeros(len(links)), lower),
            upper=np.append(point.links.ceiling_mw[links], upper),
            cost=np.append(self.variables.cost[links], self._prices.source_cost[of_unit]),
            movers=Variables(bus, ones, ones, grid.link_from_bus[links], sent_per_mw(grid)[links]),
        )

    def _fix_load(self, point: OperatingPoint, lower: FloatArray, upper: FloatArray) -> None:
        """Hold the share theta of each load; black out an island that cannot supply that much."""
        served = upper[self._z_loads]
        fixed = np.minimum(self.policy.theta * point.demand_mw[self._loads], served)
        island = point.topology.island[self.variables.bus]
        offered = np.concatenate([upper[self._z_sources], -fixed])
        spare = np.bincount(island[self._z_sources.start :], offered, point.topology.n_islands)
        if self._grid.n_links:
            _lend(spare, point)
        dark = spare[island[self._z_loads]] < -NEGLIGIBLE_MW / 100
        lower[self._z_loads] = np.where(dark, 0.0, fixed)
        upper[self._z_loads] = np.where(dark, 0.0, served)


def _lend(spare_mw: NDArray[Any], point: OperatingPoint) -> None:
    """Let islands with power to spare cover, over links, what others lack for their fixed load."""
    grid = point.grid
    senders = point.topology.island[grid.link_from_bus]
    receivers = point.topology.island[grid.link_to_bus]
    links = zip(senders, receivers, point.links.ceiling_mw, sent_per_mw(grid), strict=True)
    for sender, receiver, ceiling_mw, sent in links:
        lent_mw = max(min(ceiling_mw, -spare_mw[receiver], spare_mw[sender] / sent), 0.0)
        spare_mw[receiver] += lent_mw
        spare_mw[sender] -= lent_mw * sent
