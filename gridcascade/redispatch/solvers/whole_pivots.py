"""The LP of a small grid by compiled pivots, with a tableau that holds all its variables.

The optimum is some twenty pivots from the merit order, which takes less time than HiGHS needs to
set up a solve. The tableau starts with the islands' rows. Whenever all its variables are within
their bounds, the flows are worked out, and the limits that they break become new rows.

Flows are worked out from those of the cascade's last LP, since few variables differ from it.
The matrices' rows are `aligned`, so they end in a few zeros.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.union_find import fill_roots
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.redispatch.solvers.tableau import (
    FEASIBLE_MW,
    Tableau,
    add_row,
    add_scaled,
    furthest_row,
    is_optimal,
    largest,
    pivot,
)
from gridcascade.support.arrays import BoolArray, FloatArray, Indices, IntArray, aligned_zeros
from gridcascade.support.machine_code import entry_in_place, in_place, inlined

_MOST_LIMITS = 160
_LIMITS_AT_ONCE = 4
_MOST_PIVOTS = 2000


class Intact(NamedTuple):
    """The grid as it was factorised, and the LP's variables."""

    from_bus: Indices
    to_bus: Indices
    bus: Indices
    gain: FloatArray
    """With `bus`, the terminals: one for each variable, then the links' sending ends."""
    cost: FloatArray
    ptdf: FloatArray
    """Flow per MW, by branch and variable."""
    ptdf_by_variable: FloatArray
    """Its transpose, laid out for speed."""
    shift_flows: FloatArray
    """Row k: the flows under a unit phase shift in branch k."""


class Stage(NamedTuple):
    """What differs from one LP to the next."""

    in_service: BoolArray
    opened: IntArray
    """The outages since the factorisation that broke a loop."""
    lower: FloatArray
    upper: FloatArray
    limit: FloatArray


class Answers(NamedTuple):
    """With a row to each cascade."""

    z: FloatArray
    intact_flow: FloatArray
    """What z would drive with nothing out. These two come in as those of its last LP."""
    flow: FloatArray
    live: BoolArray
    """As `OperatingPoint.live`, on a grid without links."""
    islands: IntArray
    proven: BoolArray


class Room(NamedTuple):
    """To work in. Code that allocates nothing is quicker to compile."""

    tableau: Tableau
    factors: FloatArray
    """By outage and branch."""
    by_variable: FloatArray
    by_branch: FloatArray
    """Three rows, and four."""
    island: Indices
    """By terminal."""
    root: Indices
    """By bus: the lowest bus of its island."""
    by_row: Indices
    """As long as the buses and the limits together."""


def room_for(intact: Intact, buses: int) -> Room:
    branches, n = len(intact.from_bus), len(intact.cost)
    rows = buses + _MOST_LIMITS
    tableau = Tableau(
        original=aligned_zeros(rows, n),
        slopes=aligned_zeros(rows, n),
        basic=np.zeros(rows, dtype=np.uint32),
        resting=np.zeros(n, dtype=np.uint32),
        reduced_cost=aligned_zeros(1, n)[0],
        x=np.zeros(n + rows),
        low=np.zeros(n + rows),
        high=np.zeros(n + rows),
    )
    return Room(
        tableau=tableau,
        factors=aligned_zeros(branches, branches),
        by_variable=aligned_zeros(3, n + rows),
        by_branch=aligned_zeros(4, branches),
        island=np.zeros(len(intact.bus), dtype=np.uint32),
        root=np.zeros(buses, dtype=np.uint32),
        by_row=np.zeros(rows, dtype=np.uint32),
    )


@entry_in_place
def optima(intact: Intact, cascades: IntArray, stages: Stage, answers: Answers, room: Room) -> None:
    """Solve an LP for each of these cascades. None depends on the others.

    In `stages` the bounds have a row to each of them. `in_service` has one to every cascade, and so
    has `opened`, padded with −1.
    """
    for lp in range(len(cascades)):
        at = cascades[lp]
        count = 0
        while count < stages.opened.shape[1] and stages.opened[at, count] >= 0:
            count += 1
        opened = stages.opened[at][:count]
        stage = Stage(
            stages.in_service[at], opened, stages.lower[lp], stages.upper[lp], stages.limit
        )
        z = answers.z[at]
        intact_flow, flow = room.by_branch[2], room.by_branch[3]
        _copy(intact_flow, answers.intact_flow[at])
        answers.proven[at] &= _optimum(intact, stage, room, z, intact_flow, flow)
        _copy(answers.intact_flow[at], intact_flow)
        _copy(answers.flow[at], flow)
        answers.islands[at] = _fill_live(intact, stage.in_service, z, room, answers.live[at])


@in_place
def _fill_live(
    intact: Intact, in_service: BoolArray, z: FloatArray, room: Room, live: BoolArray
) -> int:
    """And count the islands."""
    root, served_mw, bus, gain = room.root, room.by_variable[0], intact.bus, intact.gain
    islands = 0
    for i in range(len(root)):
        islands += root[i] == i
        served_mw[i] = 0.0
    for j in range(len(z)):
        if gain[j] < 0 and served_mw[root[bus[j]]] <= NEGLIGIBLE_MW:
            served_mw[root[bus[j]]] += z[j]
    for branch in range(len(live)):
        serves = served_mw[root[intact.from_bus[branch]]] > NEGLIGIBLE_MW
        live[branch] = in_service[branch] & serves
    return islands


@inlined
def _optimum(
    intact: Intact,
    stage: Stage,
    room: Room,
    z: FloatArray,
    intact_flow: FloatArray,
    flow: FloatArray,
) -> bool:
    tableau, factors, by_variable, by_branch, island, root, branch_of_row = room
    relief = by_variable[0][: len(z)]
    free_way = by_variable[1][: len(z)]
    overload = by_branch[0]

    islands = _number_islands(intact, stage.in_service, root, room.by_row, island)
    _fill_outage_factors(intact.shift_flows, stage.opened, factors, by_branch[1])
    _to_cheaper_bounds(intact, stage, tableau, islands, island, free_way)
    rows = islands

    for _ in range(_MOST_PIVOTS):
        row = furthest_row(tableau, rows)
        if row >= 0:
            if not pivot(tableau, rows, row, free_way, relief):
                return False
            continue

        _overloads(intact, stage, factors, tableau.x, z, intact_flow, flow, overload)
        for row in range(islands, rows):
            overload[branch_of_row[row]] = 0.0
        if largest(overload) < 0:
            # The rows' values come from z again, not from the tableau's running sums.
            row_values = tableau.x[len(z) :]
            for row in range(rows):
                row_values[row] = 0.0 if row < islands else flow[branch_of_row[row]]
            _add_by_island(row_values, island, intact.gain, z)
            return is_optimal(tableau, rows, intact.cost, by_variable[2])

        for _ in range(_LIMITS_AT_ONCE):
            branch = largest(overload)
            if branch < 0:
                break
            if rows == islands + _MOST_LIMITS:
                return False
            overload[branch] = 0.0
            branch_of_row[rows] = branch
            new = tableau.original[rows]
            _fill_ptdf_row(new, intact.ptdf, stage.opened, factors, branch, by_branch[1])
            add_row(tableau, rows, len(z), flow[branch], stage.limit[branch])
            rows += 1
    return False


@in_place
def _copy(target: FloatArray, source: FloatArray) -> None:
    for i in range(min(len(target), len(source))):
        target[i] = source[i]


@in_place
def _number_islands(
    intact: Intact, in_service: BoolArray, root: Indices, number: Indices, island: Indices
) -> int:
    """Fill in each terminal's `island`, and say how many have any."""
    fill_roots(intact.from_bus, intact.to_bus, in_service, root)
    bus = intact.bus
    for i in range(len(root)):
        number[i] = 0
    count = 0
    for j in range(len(bus)):
        if not number[root[bus[j]]]:
            count += 1
            number[root[bus[j]]] = count
        island[j] = number[root[bus[j]]] - 1
    return count


@in_place
def _fill_outage_factors(
    shift_flows: FloatArray, opened: IntArray, factors: FloatArray, row: FloatArray
) -> None:
    """The LODF row L_i of each outage, in the grid that the earlier ones leave.

    Opening them in turn changes any flows f to f + f[opened[i]] · L_i.
    """
    for i in range(len(opened)):
        _copy(row, shift_flows[opened[i]])
        for j in range(i):
            add_scaled(row, row[opened[j]], factors[j])
        scale = -1 / row[opened[i]]
        for branch in range(len(row)):
            factors[i, branch] = scale * row[branch]


@in_place
def _to_cheaper_bounds(
    intact: Intact,
    stage: Stage,
    tableau: Tableau,
    islands: int,
    island: Indices,
    free_way: FloatArray,
) -> None:
    """All load served and no unit running, with a row for each island's mismatch."""
    original, slopes, basic, resting, reduced_cost, x, low, high = tableau
    n = len(resting)
    for row in range(islands + _MOST_LIMITS):
        basic[row] = n + row
    for row in range(islands):
        x[n + row] = low[n + row] = high[n + row] = 0.0
        for j in range(n):
            original[row, j] = slopes[row, j] = 0.0
    for j in range(n):
        resting[j] = j
        reduced_cost[j] = intact.cost[j]
        low[j] = stage.lower[j]
        high[j] = stage.upper[j]
        x[j] = low[j] if intact.cost[j] > 0 else high[j]
        free_way[j] = (high[j] > low[j]) * (1.0 if intact.cost[j] > 0 else -1.0)
    for terminal in range(len(island)):
        row, j = island[terminal], terminal if terminal < n else terminal - n
        original[row, j] += intact.gain[terminal]
        slopes[row, j] = original[row, j]
    _add_by_island(x[n:], island, intact.gain, x[:n])


@in_place
def _add_by_island(total: FloatArray, island: Indices, gain: FloatArray, z: FloatArray) -> None:
    """What the terminals inject. The first island has most, so its sum stays in a register."""
    first = 0.0
    for terminal in range(len(island)):
        mw = gain[terminal] * z[terminal if terminal < len(z) else terminal - len(z)]
        if island[terminal]:
            total[island[terminal]] += mw
        else:
            first += mw
    total[0] += first


@in_place
def _overloads(
    intact: Intact,
    stage: Stage,
    factors: FloatArray,
    x: FloatArray,
    z: FloatArray,
    intact_flow: FloatArray,
    flow: FloatArray,
    overload: FloatArray,
) -> None:
    """Move `z` to x, with its flows in the intact grid and in this one.

    `overload` becomes |flow| / limit where a limit is broken, and else 0.
    """
    in_service, opened, lower, upper, limit = stage
    ptdf_by_variable = intact.ptdf_by_variable
    for j in range(len(z)):
        moved = min(max(x[j], lower[j]), upper[j])
        if moved != z[j]:
            add_scaled(intact_flow, moved - z[j], ptdf_by_variable[j])
            z[j] = moved
    _copy(flow, intact_flow)
    for i in range(len(opened)):
        add_scaled(flow, flow[opened[i]], factors[i])
    for branch in range(len(limit)):
        flow[branch] *= in_service[branch]
        overload[branch] = 0.0
        if not abs(flow[branch]) <= limit[branch] + FEASIBLE_MW:
            overload[branch] = abs(flow[branch]) / limit[branch]


@in_place
def _fill_ptdf_row(
    row: FloatArray,
    ptdf: FloatArray,
    opened: IntArray,
    factors: FloatArray,
    branch: int,
    share: FloatArray,
) -> None:
    """H[branch] + Σ_i share_i · H[opened[i]], from the intact grid's H.

    share_i is how much of outage i's flow reaches the branch, directly or through later outages.
    """
    _copy(row, ptdf[branch])
    for i in range(len(opened) - 1, -1, -1):
        share[i] = factors[i, branch]
        for later in range(i + 1, len(opened)):
            share[i] += share[later] * factors[i, opened[later]]
        add_scaled(row, share[i], ptdf[opened[i]])
