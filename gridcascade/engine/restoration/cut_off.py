"""Consequential load loss: the buses that failed elements cut off from all supply, and how long.

A bus is cut off if no closed branch or DC link joins it to a generator or another injection. An
outage is critical for that bus if its repair alone would bring the bus back. With the repair rates
μ_i = 1 / repair_h, the mean time until the first of the critical repairs is

    d = 1 / Σ μ_i.

That is `repair_h` for a single feed, and r₁ r₂ / (r₁ + r₂) for two parallel ones. Failures lead
into a state as often as repairs lead out of it. So if each loss of a bus is given the duration d,
the year's sum is exactly the time that the bus spends cut off with at least one critical outage.

A line that a storm has felled is repaired only after the storm has ended.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.models.reliability.failures import Failures
from gridcascade.network.flow.union_find import fill_roots
from gridcascade.network.graph import membership
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.machine_code import compiled, entry

_AT_ONCE_H = 1e-12
"""Stands in for a repair time of 0."""
_NO_FAILURE = -1


class _Network(NamedTuple):
    """The elements, numbered through the branches, links, generators and buses."""

    one_end: IntArray
    other_end: IntArray
    """The buses of each element; the same one twice for a generator or a bus."""
    is_closed: BoolArray
    """By branch and link, whether it is in service when nothing has failed."""
    first_element: IntArray
    elements: IntArray
    """Outage mode m takes out elements[first_element[m] : first_element[m + 1]]."""
    repair_rate: FloatArray
    """By mode, μ per hour: in column 0 for fair weather, and in column 1 for a storm."""


class CutOffBuses(NamedTuple):
    """One row for each bus that a failure cuts off, in order of failure and then of bus."""

    failure: IntArray
    """The failure's index among those that were asked about."""
    bus: IntArray
    hours: FloatArray
    """The mean time d until a repair brings the bus back; infinite if no single repair does."""


class CutOff:
    def __init__(self, grid: Grid, failures: Failures) -> None:
        self._grid = grid
        offsets = np.cumsum([0, grid.n_branches, grid.n_links, grid.n_units, grid.n_buses]).tolist()
        taken = membership(
            [
                tuple(
                    offset + index
                    for offset, part in zip(offsets, parts, strict=False)
                    for index in part
                )
                for event in failures.events
                for parts in [(event.branches, event.links, event.units, event.buses)]
            ],
            offsets[-1],
        )
        repair_rate = np.zeros((len(failures.modes), 2))
        repair_rate[np.arange(len(repair_rate)), failures.is_in_storm.astype(int)] = 1 / np.maximum(
            failures.repair_h, _AT_ONCE_H
        )
        buses = np.arange(grid.n_buses)
        self._network = _Network(
            one_end=np.concatenate([grid.from_bus, grid.link_from_bus, grid.unit_bus, buses]),
            other_end=np.concatenate([grid.to_bus, grid.link_to_bus, grid.unit_bus, buses]),
            is_closed=np.append(grid.in_service, np.ones(grid.n_links, dtype=bool)),
            first_element=taken.indptr.astype(np.int64),
            elements=taken.indices.astype(np.int64),
            repair_rate=repair_rate,
        )

    def by_failures(
        self,
        modes: IntArray,
        out: tuple[int, ...],
        demand_mw: FloatArray,
        ceiling_mw: FloatArray,
        storm_left_h: float = 0.0,
    ) -> CutOffBuses:
        """Return the loads that each of `modes` cuts off, if it alone fails while `out` are out.

        `demand_mw` and `ceiling_mw` are the hour's, with every generator that could be started.
        """
        is_source = np.append(ceiling_mw > 0, demand_mw < 0)
        arguments = np.asarray(modes, np.int64), np.array(out, np.int64), is_source, demand_mw > 0
        room = 4 * len(modes) + 16
        while True:
            failure, bus, rates = np.empty(room, int), np.empty(room, int), np.zeros((room, 2))
            rows = _cut_off(self._network, *arguments, failure, bus, rates)
            if rows <= room:
                break
            room = rows
        with np.errstate(divide="ignore"):
            fair_h, storm_h = 1 / rates[:rows].T
        return CutOffBuses(failure[:rows], bus[:rows], np.minimum(fair_h, storm_left_h + storm_h))

    def awaiting_a_repair(
        self, out: tuple[int, ...], demand_mw: FloatArray, ceiling_mw: FloatArray
    ) -> IntArray:
        """Return the loads that are cut off in this state, and that one repair would bring back."""
        found = self.by_failures(np.array([_NO_FAILURE]), out, demand_mw, ceiling_mw)
        return found.bus[np.isfinite(found.hours)]


@entry
def _cut_off(
    network: _Network,
    modes: IntArray,
    out: IntArray,
    is_source: BoolArray,
    has_load: BoolArray,
    failure: IntArray,
    bus: IntArray,
    rates: FloatArray,
) -> int:
    """Fill in the last three arrays as far as they reach, and return the rows that are needed."""
    outages = np.zeros(len(network.one_end), np.int64)  # By element, the modes that hold it out.
    for mode in out:
        _count(network, outages, mode, 1)
    was_dead = _dead(network, outages, is_source, len(has_load))
    rows = 0
    for place in range(len(modes)):
        new = modes[place]
        if new == _NO_FAILURE:
            is_dead, lost = was_dead, np.flatnonzero(was_dead & has_load)
        else:
            _count(network, outages, new, 1)
            is_dead = _dead(network, outages, is_source, len(has_load))
            lost = np.flatnonzero(is_dead & ~was_dead & has_load)
        if len(lost) and rows + len(lost) <= len(bus):
            for row in range(len(lost)):
                failure[rows + row], bus[rows + row] = place, lost[row]
                if new != _NO_FAILURE:
                    _add_rate(network, rates, rows + row, new)
            for mode in out:
                if _touches(network, mode, is_dead):
                    _count(network, outages, mode, -1)
                    stays_dead = _dead(network, outages, is_source, len(has_load))
                    _count(network, outages, mode, 1)
                    for row in range(len(lost)):
                        if not stays_dead[lost[row]]:
                            _add_rate(network, rates, rows + row, mode)
        rows += len(lost)
        if new != _NO_FAILURE:
            _count(network, outages, new, -1)
    return rows


@compiled
def _count(network: _Network, outages: IntArray, mode: int, step: int) -> None:
    for at in range(network.first_element[mode], network.first_element[mode + 1]):
        outages[network.elements[at]] += step


@compiled
def _add_rate(network: _Network, rates: FloatArray, row: int, mode: int) -> None:
    for column in range(2):
        rates[row, column] += network.repair_rate[mode, column]


@compiled
def _touches(network: _Network, mode: int, is_dead: BoolArray) -> bool:
    for at in range(network.first_element[mode], network.first_element[mode + 1]):
        element = network.elements[at]
        if is_dead[network.one_end[element]] or is_dead[network.other_end[element]]:
            return True
    return False


@compiled
def _dead(network: _Network, outages: IntArray, is_source: BoolArray, buses: int) -> BoolArray:
    """Return, by bus, whether its island has no source."""
    edges = len(network.is_closed)
    is_closed, root = np.empty(edges, np.bool_), np.empty(buses, np.int64)
    for edge in range(edges):
        is_closed[edge] = network.is_closed[edge] and outages[edge] == 0
    fill_roots(network.one_end[:edges], network.other_end[:edges], is_closed, root)
    is_dead = np.ones(buses, np.bool_)
    for source in range(len(is_source)):
        if is_source[source] and outages[edges + source] == 0:
            is_dead[root[network.one_end[edges + source]]] = False
    for at in range(buses):  # A root is the lowest bus of its island, so it is final by now.
        is_dead[at] = is_dead[root[at]]
    return is_dead
