"""`Governors`, compiled. DC links keep their transfers here, so with them it is an estimate."""

from typing import NamedTuple

import numpy as np

from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.machine_code import in_place, merged


class Units(NamedTuple):
    bus: IntArray
    ramp_mw: FloatArray
    is_limited: BoolArray
    reserve: float
    """In largest single losses; infinite for no limit."""
    pool: IntArray
    branch_pool: IntArray
    link_pool: IntArray
    """The reserve pool of each generator, branch and link."""


class Power(NamedTuple):
    served_mw: FloatArray
    injection_mw: FloatArray
    from_links_mw: FloatArray
    """These three are by bus."""
    generation_mw: FloatArray
    ceiling_mw: FloatArray
    is_live: BoolArray
    """By island."""


class Room(NamedTuple):
    """To work in."""

    rise_mw: FloatArray
    highest_mw: FloatArray
    room_mw: FloatArray
    members: IntArray
    """The four arrays up to `members` are by generator, and the next three are by island."""
    mismatch_mw: FloatArray
    demand_mw: FloatArray
    share: FloatArray
    largest_mw: FloatArray
    headroom_mw: FloatArray
    """The largest single loss and the total headroom of each reserve pool."""

    @classmethod
    def of(cls, units: int, buses: int, pools: int) -> "Room":
        rise_mw, highest_mw, room_mw = np.zeros((3, units))
        members = np.zeros(units, np.int64)
        return cls(
            rise_mw, highest_mw, room_mw, members, *np.zeros((3, buses)), *np.zeros((2, pools))
        )


@in_place
def find_rise(units: Units, power: Power, room: Room) -> None:
    """As `Governors.rise_mw`, once the bridges and links are counted in `room.largest_mw`."""
    rise_mw, largest_mw, headroom_mw = room.rise_mw, room.largest_mw, room.headroom_mw
    for pool in range(len(headroom_mw)):
        headroom_mw[pool] = 0.0
    for unit in range(len(rise_mw)):
        pool, output, ceiling = units.pool[unit], power.generation_mw[unit], power.ceiling_mw[unit]
        loss_mw = max(output, ceiling * (units.is_limited[unit] and output > 0))
        if loss_mw > largest_mw[pool]:
            largest_mw[pool] = loss_mw
        rise_mw[unit] = max(ceiling - output, 0.0)
        headroom_mw[pool] += rise_mw[unit]
    for unit in range(len(rise_mw)):
        pool, limited_mw = units.pool[unit], np.inf
        if units.reserve < np.inf:
            share = units.reserve * largest_mw[pool] / max(headroom_mw[pool], NEGLIGIBLE_MW)
            limited_mw = min(share, 1.0) * rise_mw[unit]
        rise_mw[unit] = min(limited_mw, units.ramp_mw[unit])


@in_place
def balance(units: Units, power: Power, island: IntArray, n_islands: int, room: Room) -> None:
    """As `Governors._balanced`, with the rise that is in `room`."""
    served, injection = power.served_mw, power.injection_mw
    _sum_by_island(served, island, n_islands, room.demand_mw)
    _sum_by_island(power.from_links_mw, island, n_islands, room.mismatch_mw)
    for unit in range(len(units.bus)):
        room.mismatch_mw[island[units.bus[unit]]] += power.generation_mw[unit]
    for each in range(n_islands):
        room.mismatch_mw[each] -= room.demand_mw[each]
        room.share[each] = 1.0
        if abs(room.mismatch_mw[each]) > NEGLIGIBLE_MW:
            room.share[each] = _share_served(units, power, island, each, room)
    for bus in range(len(served)):
        served[bus] *= room.share[island[bus]]
        injection[bus] = max(served[bus], 0.0)
    _sum_by_island(injection, island, n_islands, room.demand_mw)
    for each in range(n_islands):
        power.is_live[each] = room.demand_mw[each] > NEGLIGIBLE_MW
    for bus in range(len(served)):
        injection[bus] = power.from_links_mw[bus] - served[bus]
    for unit in range(len(units.bus)):
        injection[units.bus[unit]] += power.generation_mw[unit]


@in_place
def _sum_by_island(values: FloatArray, island: IntArray, n_islands: int, sums: FloatArray) -> None:
    """Nearly all buses are in the island of the last, whose sum is kept in a register."""
    for each in range(n_islands):
        sums[each] = 0.0
    main, total = island[len(island) - 1], 0.0
    for bus in range(len(values)):
        if island[bus] == main:
            total += values[bus]
        else:
            sums[island[bus]] += values[bus]
    sums[main] = total


@merged
def _share_served(units: Units, power: Power, island: IntArray, which: int, room: Room) -> float:
    """Move one island's units as far as they go."""
    output = power.generation_mw
    count = 0
    for unit in range(len(units.bus)):
        room.members[count] = unit
        count += island[units.bus[unit]] == which
    members = room.members[:count]
    wanted = _total(output, members) - room.mismatch_mw[which]
    if wanted <= NEGLIGIBLE_MW:
        for unit in members:
            output[unit] = power.ceiling_mw[unit] = 0.0
    elif count:
        _meet(units, power, members, wanted, room)
    lacking = wanted - _total(output, members)
    demand = room.demand_mw[which]
    if abs(demand) <= NEGLIGIBLE_MW:
        running = 0
        for unit in members:
            running += output[unit] != 0
        return 1.0 if running else 0.0
    share = 1 - lacking / demand if abs(lacking) > NEGLIGIBLE_MW else 1.0
    return min(share, 1.0) if share > 1e-12 else 0.0


@in_place
def _total(values: FloatArray, members: IntArray) -> float:
    total = 0.0
    for unit in members:
        total += values[unit]
    return total


@merged
def _meet(units: Units, power: Power, members: IntArray, wanted: float, room: Room) -> None:
    output, highest = power.generation_mw, room.highest_mw
    for unit in members:
        highest[unit] = min(output[unit] + room.rise_mw[unit], power.ceiling_mw[unit])
        room.room_mw[unit] = min(max(output[unit], 0.0), units.ramp_mw[unit])
    surplus = _total(output, members) - wanted
    if surplus > 0:
        _move(units, output, members, room.room_mw, surplus, -1.0)
        surplus = _total(output, members) - wanted
        if surplus <= NEGLIGIBLE_MW:
            return
    while surplus > NEGLIGIBLE_MW:
        smallest = -1
        for unit in members:
            if output[unit] > 0 and (smallest < 0 or output[unit] < output[smallest]):
                smallest = unit
        if smallest < 0:
            break
        surplus -= output[smallest]
        output[smallest] = power.ceiling_mw[smallest] = highest[smallest] = 0.0
    for unit in members:
        room.room_mw[unit] = highest[unit] - output[unit]
    _move(units, output, members, room.room_mw, max(-surplus, 0.0), 1.0)


@in_place
def _move(
    units: Units, output: FloatArray, members: IntArray, room: FloatArray, total: float, sign: float
) -> None:
    """By min(room, t · ramp) each. Their sum is concave in t, so Newton's steps end on the root."""
    t, moving = 0.0, -1
    while True:
        stopped_mw, slope, count = 0.0, 0.0, 0
        for unit in members:
            moves = room[unit] > t * units.ramp_mw[unit]
            stopped_mw += room[unit] * (not moves)
            slope += units.ramp_mw[unit] * moves
            count += moves
        if count in (0, moving):
            break
        t, moving = max((total - stopped_mw) / slope, t), count
    for unit in members:
        output[unit] += sign * min(room[unit], t * units.ramp_mw[unit])
