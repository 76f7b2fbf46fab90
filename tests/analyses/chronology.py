"""Failures and repairs in order of time, on a grid without line limits. It uses no sampler of ours.

Each line, generator and busbar alternates between service and repair. A stuck breaker takes its bus
out for an hour, and that bus's generators for four. Each island serves what its generators can.
Load that a failure takes away returns no sooner than an hour later.
"""

from functools import cache
from itertools import pairwise

import networkx as nx
import numpy as np

import gridcascade as gc
from gridcascade.models.on_grid import on_grid

SWITCHING_H, RESTART_H = 1.0, 4.0
BUS_PER_YEAR, BUS_REPAIR_H = 0.01, 10.0


def outages(random, per_year, repair_h, end_h, *, is_fixed=False):
    """The start and the end of each outage of one element."""
    count = int(1.3 * per_year * end_h / 8760) + 50
    down = np.full(count, repair_h) if is_fixed else random.exponential(repair_h, count)
    ends = (random.exponential(8760 / per_year, count) + down).cumsum()
    assert ends[-1] > end_h
    return [(start, end) for start, end in zip(ends - down, ends, strict=True) if start < end_h]


def changes(grid, stuck_breaker, end_h, random):
    """Rows of a time, the kind of element, its index, and 1 as it goes out or −1 as it returns."""
    spans = []
    for kind, rates, repairs in (
        ("branch", grid.branch_per_year, grid.branch_repair_h),
        ("unit", grid.unit_per_year, grid.unit_repair_h),
        ("bus", [BUS_PER_YEAR] * grid.n_buses, [BUS_REPAIR_H] * grid.n_buses),
    ):
        for index, (rate, repair_h) in enumerate(zip(rates, repairs, strict=True)):
            if rate > 0:
                spans += [(kind, index, *span) for span in outages(random, rate, repair_h, end_h)]
    for bus, degree in enumerate(np.bincount([*grid.from_bus, *grid.to_bus])):
        for span in outages(random, stuck_breaker * degree, SWITCHING_H, end_h, is_fixed=True):
            spans.append(("bus", bus, *span))
    for kind, bus, start, end in list(spans):
        if kind == "bus":
            back = max(end, start + RESTART_H)
            spans += [("unit", unit, start, back) for unit in np.flatnonzero(grid.unit_bus == bus)]
    rows = [(start, kind, index, 1) for kind, index, start, _ in spans]
    return sorted(rows + [(end, kind, index, -1) for kind, index, _, end in spans if end < end_h])


def simulate(grid, years, stuck_breaker, seed):
    """Return the MWh not served and the MW interrupted in each year."""
    hours = on_grid(grid, gc.Planning(rates="case")).hours
    demand_mw = hours.demand_mw(np.arange(hours.count))
    peak_mw, year_h = demand_mw.sum(axis=1).max(), hours.count
    out = {
        "branch": [0] * grid.n_branches,
        "unit": np.zeros(grid.n_units),
        "bus": [0] * grid.n_buses,
    }

    @cache
    def islands(branches, buses):
        """For each island, which generators it has, and its demand by hour."""
        graph = nx.empty_graph(grid.n_buses)
        for start, end, is_out in zip(grid.from_bus, grid.to_bus, branches, strict=True):
            if not (is_out or buses[start] or buses[end]):
                graph.add_edge(start, end)
        members = [list(island) for island in nx.connected_components(graph)]
        return [(np.isin(grid.unit_bus, each), demand_mw[:, each].sum(axis=1)) for each in members]

    energy_mwh, interrupted_mw = np.zeros(years), np.zeros(years)
    rows = changes(grid, stuck_breaker, years * year_h, np.random.default_rng(seed))
    last_mw, held_mw, held_until = 0.0, 0.0, 0.0
    for (now, kind, index, step), (later, *_) in pairwise(rows):
        out[kind][index] += step
        supply_mw = grid.available_mw * (out["unit"] == 0)
        parts = islands(tuple(out["branch"]), tuple(out["bus"]))
        if later == now:
            continue
        if len(parts) == 1 and supply_mw.sum() >= peak_mw and now >= held_until:
            last_mw = 0.0
            continue
        edges = np.array([now, *range(int(now) + 1, int(later) + 1), later])
        hour = edges[:-1].astype(int) % year_h
        dark_mw = sum(load[hour] for units, load in parts if not supply_mw[units].any())
        short_mw = sum((load[hour] - supply_mw[units].sum()).clip(0) for units, load in parts)
        year = int(now // year_h)
        if short_mw[0] > last_mw + 1e-9:
            interrupted_mw[year] += short_mw[0] - last_mw
            held_mw, held_until = short_mw[0], now + SWITCHING_H
        held_h = np.diff(edges.clip(max=held_until))
        energy_mwh[year] += short_mw @ np.diff(edges)
        if not np.any(dark_mw):
            energy_mwh[year] += (held_mw - short_mw).clip(0) @ held_h
        interrupted_mw[year] += np.diff(short_mw - dark_mw).clip(0).sum()
        last_mw = short_mw[-1]
    return energy_mwh, interrupted_mw
