"""Redispatch: shed the least load, and among the ways to do so choose one by fixed costs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridcascade.arrays import BoolArray, FloatArray
from gridcascade.network.grid import Grid
from gridcascade.network.links import sent_per_mw
from gridcascade.redispatch.dense_lp import DenseLP
from gridcascade.redispatch.loop_lp import LoopLP
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.redispatch.problem import Penalty, Problem, Solver, Variables
from gridcascade.redispatch.relaxation import OVERLOAD_PRICE, solve_hard_case
from gridcascade.redispatch.sifted_lp import SiftedLP

LOAD_VALUE = 1e6
LINK_VALUE = 1e3
"""Of a MW of a link's schedule: far above any unit's cost, and far below any load's value."""
SMALL_GRID_BRANCHES = 1200
"""And half as many buses."""


class Dispatcher:
    """Turns operating points into LPs with one optimum.

    A source is a unit or a negative demand. Under `economic`, units cost 1 + U(0, 1) per MW and
    negative demand U(0, 1). Under `min-change` a source is two variables: its present output,
    worth keeping, and the rest of its range, which costs. Load is worth 10⁶ + U(0, 1).
    """

    def __init__(
        self, grid: Grid, policy: str, *, tie_break_seed: int, theta: float, solver: str
    ) -> None:
        self._grid, self._theta = grid, theta
        self._economic = policy == "economic"
        self._shortcuts = solver != "reference"
        self._units = np.flatnonzero(grid.available_mw > 0)
        self._injections = np.flatnonzero(grid.demand_mw < 0)
        self._loads = np.flatnonzero(grid.demand_mw > 0)

        # The variables in order: links, sources, under `min-change` the sources again, loads.
        sources = len(self._units) + len(self._injections)
        self._z_links = slice(grid.n_links)
        self._z_first = slice(grid.n_links, grid.n_links + sources)
        self._z_sources = slice(grid.n_links, self._z_first.stop + sources * (not self._economic))
        self._z_second = slice(self._z_first.stop, self._z_sources.stop)
        self._z_loads = slice(self._z_sources.stop, None)

        random = np.random.default_rng(tie_break_seed)
        bus = np.concatenate([grid.unit_bus[self._units], self._injections])
        is_unit = np.arange(len(bus)) < len(self._units)
        cost = is_unit + random.random(len(bus))
        value = LOAD_VALUE + random.random(len(self._loads))
        if not self._economic:
            keep = 2 - is_unit + random.random(len(bus))
            bus = np.tile(bus, 2)
            cost = np.concatenate([-keep, cost])
        overload_price = OVERLOAD_PRICE + random.random(grid.n_branches)
        link_value = LINK_VALUE + random.random(grid.n_links)
        self.variables = Variables(
            bus=np.concatenate([grid.link_to_bus, bus, self._loads]),
            sign=np.repeat([1.0, -1.0], [grid.n_links + len(bus), len(self._loads)]),
            cost=np.concatenate([-link_value, cost, -value]),
            sending_bus=grid.link_from_bus,
            sent_per_mw=sent_per_mw(grid),
        )
        per_mw_served = np.zeros(len(self.variables.cost))
        per_mw_served[self._z_loads] = -1.0
        self._penalty = Penalty(per_mw_served, overload_price)
        self._solver: Solver
        if solver == "reference":
            from gridcascade.redispatch.reference_lp import ReferenceLP

            self._solver = ReferenceLP(grid, self.variables)
        elif max(2 * grid.n_buses, grid.n_branches) > SMALL_GRID_BRANCHES:
            self._solver = SiftedLP(self.variables)
        else:
            self._solver = (LoopLP if solver == "highs" else DenseLP)(grid, self.variables)

    def stays_optimal(self, before: OperatingPoint) -> bool:
        """Whether `before`'s dispatch is the optimum of any outage that it survives within limits.

        It is if it would be optimal without any limits: under `min-change` unless a link is
        curtailed, and under `economic` if it came from an LP in which no limit bound.
        """
        if not self._economic:
            curtailed = (
                self._grid.n_links and (before.links.delivered_mw < before.links.ceiling_mw).any()
            )
            return self._shortcuts and not curtailed
        return self._shortcuts and bool(before.excess_mw.max() < -TOLERANCE_MW)

    def redispatch(self, point: OperatingPoint, buses: BoolArray | None = None) -> OperatingPoint:
        """The optimal point; only for the islands of `buses`, if given. Shed load stays shed.

        Those must include every island that a link joins to one of them.
        """
        problem = self._problem(point)
        solution = self._solver.solve(problem, point.start)
        if solution is None:
            solution = solve_hard_case(self._solver, problem, self._penalty, point.start)
        generation, served = self._read(solution.z, problem)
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

    def _read(self, z: FloatArray, problem: Problem) -> tuple[FloatArray, FloatArray]:
        """The generation by unit and the demand served by bus."""
        given = z[self._z_first]
        if not self._economic:
            given = given + z[self._z_second]
        generation = np.zeros(self._grid.n_units)
        generation[self._units] = given[: len(self._units)]
        served = np.zeros(self._grid.n_buses)
        served[self._injections] = -given[len(self._units) :]
        wanted = problem.upper[self._z_loads]
        taken = z[self._z_loads]
        served[self._loads] = np.where(wanted - taken < NEGLIGIBLE_MW / 10, wanted, taken)
        return generation, served

    def _problem(self, point: OperatingPoint) -> Problem:
        ceiling = point.ceiling_mw[self._units]
        if len(self._injections):
            ceiling = np.concatenate([ceiling, -point.demand_mw[self._injections]])
        served = point.served_mw[self._loads]
        if self._economic:
            upper = np.concatenate([point.links.ceiling_mw, ceiling, served])
        else:
            now = np.concatenate(
                [point.generation_mw[self._units], -point.served_mw[self._injections]]
            )
            now = np.minimum(now, ceiling)
            upper = np.concatenate([point.links.ceiling_mw, now, ceiling - now, served])
        lower = np.zeros(len(upper))
        if self._theta:
            self._fix_load(point, lower, upper)
        return Problem(point.topology, lower, upper, point.rating_mw)

    def _fix_load(self, point: OperatingPoint, lower: FloatArray, upper: FloatArray) -> None:
        """Hold the share theta of each load; black out an island that cannot supply that much."""
        served = upper[self._z_loads]
        fixed = np.minimum(self._theta * point.demand_mw[self._loads], served)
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
