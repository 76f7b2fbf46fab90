"""The LP of a large grid by compiled pivots: `sifted_lp.py`'s method, with a tableau for HiGHS.

The tableau has a fixed number of slots for variables. All others rest at the bound that their last
reduced cost favours. Whenever the pivots end, one solve gives all flows and another all prices:

    a limit that is broken becomes a row, whose PTDF row is solved for then;
    a variable whose reduced cost favours a move gets a slot, and goes to its other bound.

If a row cannot be met from the slots, the same pricing finds the variables that can relieve it.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.star_mesh import (
    Mesh,
    Reduced,
    fill_flows,
    is_balanced,
    reduce,
    solve,
    take_flows,
)
from gridcascade.redispatch.solvers.tableau import (
    FEASIBLE_MW,
    SMALLEST_PIVOT,
    Tableau,
    add_row,
    add_scaled,
    is_optimal,
    pivot,
)
from gridcascade.support.arrays import BoolArray, FloatArray, Indices, IntArray
from gridcascade.support.machine_code import compiled, entry, merged

UNPROVEN, PROVEN, FULL = 0, 1, 2
"""FULL asks for another try, from the prices so far and with more slots."""
_MOST_STEPS = 30_000
_FAVOURS = 1e-7
_LIMITS_AT_ONCE = 12
_RELIEVERS = 50
_SLOTS_PER_ENTRANT = 20
"""A round fills one slot in so many, at most; the first fills two."""


class Market(NamedTuple):
    """A variable injects `gain` per MW at `bus`, and a link also `far_gain` at `far_bus`."""

    bus: Indices
    gain: FloatArray
    far_bus: Indices
    far_gain: FloatArray
    cost: FloatArray


class Stage(NamedTuple):
    in_service: BoolArray
    lower: FloatArray
    upper: FloatArray
    limit: FloatArray


class Answer(NamedTuple):
    z: FloatArray
    flow: FloatArray
    island: IntArray
    reduced_cost: FloatArray
    binding: BoolArray
    """These two come in as those of a similar LP."""


class _Part(NamedTuple):
    """What is in the tableau. Its rows are the islands, then the limits."""

    variable: IntArray
    """By slot."""
    branch: IntArray
    ptdf: FloatArray
    """These two by limit."""
    way_out: FloatArray
    """By variable: +1 if it has no slot and can rise, −1 if it can fall, else 0."""
    free_way: FloatArray
    """The same by column of the tableau."""


@entry
def optimum(
    mesh: Mesh, market: Market, stage: Stage, answer: Answer, slots: int, ptdf: FloatArray
) -> int:
    """Fill in the answer, and say whether it is proven. `ptdf` is room to work in."""
    z, flow, island, reduced_cost, binding = answer
    reduced = reduce(mesh, stage.in_service)
    islands = reduced.n_islands
    tableau = _empty_tableau(slots, islands, len(ptdf))
    branch_of = np.zeros(len(ptdf), np.int64)
    part = _Part(np.zeros(slots, np.int64), branch_of, ptdf, np.zeros(len(z)), np.zeros(slots))
    by_bus = np.zeros(len(island))
    idle = np.zeros(len(island))
    fill_flows(mesh, stage.in_service, by_bus, flow)
    take_flows(mesh, flow, idle)  # Phase shifters act like these injections.
    urge = np.zeros(len(z))
    stress = np.zeros(len(flow))
    relief = np.zeros(slots)
    of_rows = np.zeros(slots + 1, np.int64)

    _rest(stage, reduced_cost, z, part.way_out, urge)
    _fill_injections(market, z, by_bus)
    for bus in range(len(island)):
        island[bus] = reduced.island[bus]
        tableau.x[slots + island[bus]] += by_bus[bus]
    used: int = np.int64(0)  # type: ignore[assignment]  # For a plain 0, numba compiles twice.
    limits = used
    wanted = _top(urge, 2 * slots // _SLOTS_PER_ENTRANT)
    for _ in range(_MOST_STEPS):
        if used + len(wanted) > slots:
            return FULL
        rows = islands + limits
        for variable in wanted:
            _add_column(tableau, part, market, stage, island, z, variable, used, islands, limits)
            used += 1
        _to_cheaper_bounds(tableau, part.free_way, rows)
        row = -1
        for _ in range(_MOST_STEPS):
            row = _steepest_row(tableau, rows, used, of_rows)
            if row < 0 or not pivot(tableau, rows, row, part.free_way, relief[:used]):
                break

        # Row `row` of the tableau prices the variables outside; the reduced costs are one more row.
        slope = tableau.reduced_cost
        if row >= 0:
            _to_cheaper_bounds(tableau, part.free_way, rows)
            slope = tableau.slopes[row]
        _fill_prices(mesh, reduced, tableau, part, slope, row, by_bus)
        if row >= 0:
            leaving = tableau.basic[row]
            way = 1.0 if tableau.x[leaving] < tableau.low[leaving] else -1.0
            for j in range(len(z)):
                help_ = -way * part.way_out[j] * _worth(market, by_bus, j)
                urge[j] = help_ / (abs(reduced_cost[j]) + 1.0) if help_ > SMALLEST_PIVOT else 0.0
            wanted = _top(urge, _RELIEVERS)
            if not len(wanted):
                return UNPROVEN
            continue
        for j in range(len(z)):
            reduced_cost[j] = market.cost[j] - _worth(market, by_bus, j)
            urge[j] = -part.way_out[j] * reduced_cost[j] - _FAVOURS
        wanted = _top(urge, slots // _SLOTS_PER_ENTRANT)

        for slot in range(used):
            z[part.variable[slot]] = min(
                max(tableau.x[slot], tableau.low[slot]), tableau.high[slot]
            )
        _fill_injections(market, z, by_bus)
        add_scaled(by_bus, 1.0, idle)
        solve(mesh, reduced, by_bus)
        fill_flows(mesh, stage.in_service, by_bus, flow)
        broken = _top(stress, _fill_stress(stage, flow, binding, branch_of[:limits], stress))
        if limits + len(broken) > len(branch_of):
            return UNPROVEN
        for branch in broken:
            branch_of[limits] = branch
            _add_limit(mesh, reduced, tableau, part, market, limits, used)
            add_row(tableau, islands + limits, used, flow[branch], stage.limit[branch])
            limits += 1
        if not len(wanted) + len(broken):
            is_proven = _is_proven(mesh, tableau, part, market, answer, used, islands, limits)
            return PROVEN if is_proven else UNPROVEN
    return UNPROVEN


@compiled
def _empty_tableau(slots: int, islands: int, most_limits: int) -> Tableau:
    room = islands + most_limits
    original = np.empty((room, slots))  # Most rows are never used, so each is cleared when it is.
    slopes = np.empty((room, slots))
    for row in range(islands):
        for slot in range(slots):
            original[row, slot] = slopes[row, slot] = 0.0
    order = np.zeros(slots + room, np.uint32)
    for v in range(len(order)):
        order[v] = v
    x = np.zeros(slots + room)
    low = np.zeros(slots + room)
    high = np.zeros(slots + room)
    return Tableau(original, slopes, order[slots:], order[:slots], np.zeros(slots), x, low, high)


@merged
def _rest(
    stage: Stage, reduced_cost: FloatArray, z: FloatArray, way_out: FloatArray, urge: FloatArray
) -> None:
    """Put each variable at its cheaper bound. The nearer it is to moving, the higher its `urge`."""
    for j in range(len(z)):
        z[j] = stage.lower[j] if reduced_cost[j] > 0 else stage.upper[j]
        if stage.upper[j] > stage.lower[j]:
            way_out[j] = 1.0 if reduced_cost[j] > 0 else -1.0
            urge[j] = 1 / (abs(reduced_cost[j]) + _FAVOURS)


@compiled
def _top(values: FloatArray, count: int) -> IntArray:
    """The places of the `count` largest positive values, largest first; by insertion."""
    places = np.zeros(count + 1, np.int64)
    found = 0
    least = 0.0
    for j in range(len(values) if count else 0):
        if values[j] > least:
            at = found
            while at and values[places[at - 1]] < values[j]:
                places[at] = places[at - 1]
                at -= 1
            places[at] = j
            found = min(found + 1, count)
            if found == count:
                least = values[places[count - 1]]
    return places[:found]


@merged
def _worth(market: Market, by_bus: FloatArray, j: int) -> float:
    """From a quantity per MW at each bus, to that per MW of a variable."""
    worth: float = market.gain[j] * by_bus[market.bus[j]]
    if j < len(market.far_bus):
        worth += market.far_gain[j] * by_bus[market.far_bus[j]]
    return worth


@merged
def _fill_injections(market: Market, z: FloatArray, injection: FloatArray) -> None:
    for bus in range(len(injection)):
        injection[bus] = 0.0
    for j in range(len(z)):
        injection[market.bus[j]] += market.gain[j] * z[j]
    for j in range(len(market.far_bus)):
        injection[market.far_bus[j]] += market.far_gain[j] * z[j]


@compiled
def _add_column(
    tableau: Tableau,
    part: _Part,
    market: Market,
    stage: Stage,
    island: IntArray,
    z: FloatArray,
    j: int,
    slot: int,
    islands: int,
    limits: int,
) -> None:
    """Raising z_j moves each row by its entry a. A resting row stays, as if it then moved by −a."""
    original, slopes, basic, resting, reduced_cost, x, low, high = tableau
    slots = len(resting)
    original[island[market.bus[j]], slot] += market.gain[j]
    if j < len(market.far_bus):
        original[island[market.far_bus[j]], slot] += market.far_gain[j]
    for limit in range(limits):
        original[islands + limit, slot] = _worth(market, part.ptdf[limit], j)

    reduced_cost[slot] = market.cost[j]
    for i in range(islands + limits):
        slopes[i, slot] = original[basic[i] - slots, slot] if basic[i] >= slots else 0.0
    for column in range(slot):
        if resting[column] >= slots:
            a = original[resting[column] - slots, slot]
            reduced_cost[slot] -= a * reduced_cost[column]
            for i in range(islands + limits):
                slopes[i, slot] -= a * slopes[i, column]
    x[slot] = z[j]
    low[slot] = stage.lower[j]
    high[slot] = stage.upper[j]
    part.variable[slot] = j
    part.free_way[slot] = part.way_out[j]
    part.way_out[j] = 0.0


@merged
def _to_cheaper_bounds(tableau: Tableau, free_way: FloatArray, rows: int) -> None:
    """Make the tableau dual feasible: each resting variable that would gain by it crosses over."""
    _, slopes, basic, resting, reduced_cost, x, low, high = tableau
    for column in range(len(resting)):
        if free_way[column] * reduced_cost[column] < 0:
            v = resting[column]
            target = high[v] if free_way[column] > 0 else low[v]
            for i in range(rows):
                x[basic[i]] += slopes[i, column] * (target - x[v])
            x[v] = target
            free_way[column] = -free_way[column]


@compiled
def _fill_prices(
    mesh: Mesh,
    reduced: Reduced,
    tableau: Tableau,
    part: _Part,
    slope: FloatArray,
    row: int,
    price: FloatArray,
) -> None:
    """λ[island] + Hᵀ μ by bus, where λ and μ are the slopes of the rows' own variables."""
    slots = len(slope)
    islands = reduced.n_islands
    by_row = np.zeros(len(tableau.basic))
    for column in range(slots):
        if tableau.resting[column] >= slots:
            by_row[tableau.resting[column] - slots] = slope[column]
    if row >= 0 and tableau.basic[row] >= slots:
        by_row[tableau.basic[row] - slots] = -1.0
    for bus in range(len(price)):
        price[bus] = 0.0
    is_congested = False
    for limit in range(len(part.branch)):
        if by_row[islands + limit] != 0:
            branch = part.branch[limit]
            price[mesh.from_bus[branch]] += mesh.susceptance[branch] * by_row[islands + limit]
            price[mesh.to_bus[branch]] -= mesh.susceptance[branch] * by_row[islands + limit]
            is_congested = True
    if is_congested:
        solve(mesh, reduced, price)
    for bus in range(len(price)):
        price[bus] += by_row[reduced.island[bus]]


@merged
def _fill_stress(
    stage: Stage, flow: FloatArray, binding: BoolArray, entered: IntArray, stress: FloatArray
) -> int:
    """|flow| / limit where a limit should enter, and else 0. Gives how many to take."""
    for branch in range(len(flow)):
        stress[branch] = abs(flow[branch]) / (stage.limit[branch] + FEASIBLE_MW)
    for branch in entered:
        stress[branch] = 0.0
    broken = expected = 0
    for branch in range(len(flow)):
        if binding[branch] and stress[branch] > 0:  # It bound in the similar LP.
            stress[branch] += 1e3
            expected += 1
        elif stress[branch] > 1:
            broken += 1
        else:
            stress[branch] = 0.0
        binding[branch] = False
    return expected + min(broken, _LIMITS_AT_ONCE)


@merged
def _add_limit(
    mesh: Mesh,
    reduced: Reduced,
    tableau: Tableau,
    part: _Part,
    market: Market,
    limit: int,
    used: int,
) -> None:
    """Its row of A. Its PTDF row is the angles when its susceptance is sent from end to end."""
    branch = part.branch[limit]
    ptdf = part.ptdf[limit]
    for bus in range(len(ptdf)):
        ptdf[bus] = 0.0
    ptdf[mesh.from_bus[branch]] += mesh.susceptance[branch]
    ptdf[mesh.to_bus[branch]] -= mesh.susceptance[branch]
    solve(mesh, reduced, ptdf)
    row = tableau.original[reduced.n_islands + limit]
    for slot in range(len(row)):
        row[slot] = _worth(market, ptdf, part.variable[slot]) if slot < used else 0.0


@compiled
def _is_proven(
    mesh: Mesh,
    tableau: Tableau,
    part: _Part,
    market: Market,
    answer: Answer,
    used: int,
    islands: int,
    limits: int,
) -> bool:
    """From z and the flows again, not from the tableau's running sums. Marks what is binding."""
    slots = len(part.variable)
    row_values = tableau.x[slots:]
    left = np.zeros(len(answer.island))
    _fill_injections(market, answer.z, left)
    take_flows(mesh, answer.flow, left)
    for row in range(islands):
        row_values[row] = 0.0
    for bus in range(len(left)):
        row_values[answer.island[bus]] += left[bus]
    for limit in range(limits):
        row_values[islands + limit] = answer.flow[part.branch[limit]]
    cost = np.zeros(slots)
    for slot in range(used):
        cost[slot] = market.cost[part.variable[slot]]
        if tableau.resting[slot] >= slots + islands:
            answer.binding[part.branch[tableau.resting[slot] - slots - islands]] = True
    room = np.zeros(len(tableau.x))
    return is_balanced(left) and is_optimal(tableau, islands + limits, cost, room)


@merged
def _steepest_row(tableau: Tableau, rows: int, used: int, of_rows: IntArray) -> int:
    """The row with the largest excess² / ‖its row of B⁻¹‖², or −1: the dual steepest edge.

    Many limits here are nearly parallel, and the largest excess alone would zigzag among them.
    """
    _, slopes, basic, resting, _, x, low, high = tableau
    count = 0
    for column in range(used):
        of_rows[count] = column
        count += resting[column] >= len(resting)
    row, steepest = -1, 0.0
    for i in range(rows):
        excess = max(low[basic[i]] - x[basic[i]], x[basic[i]] - high[basic[i]])
        if excess > FEASIBLE_MW:
            norm = 1.0 if basic[i] >= len(resting) else 1e-9
            for column in of_rows[:count]:
                norm += slopes[i, column] ** 2
            if excess**2 > steepest * norm:
                row, steepest = i, excess**2 / norm
    return row
