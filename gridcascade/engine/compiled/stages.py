"""The stage loop of `Simulator`, compiled, for many cascades from one base."""

from typing import NamedTuple

import numpy as np

from gridcascade.engine.compiled.governors import Power, Room, Units, balance, find_rise
from gridcascade.engine.compiled.relays import (
    Memory,
    Relays,
    count_overloads,
    expose,
    find_chances,
    next_redispatch_s,
    time_out,
)
from gridcascade.engine.simulator import START_S
from gridcascade.network.flow.opening import (
    Network,
    Scratch,
    Wiring,
    close_again,
    find_flows,
    flows_balance,
    open_branch,
)
from gridcascade.randomness.compiled import uniform
from gridcascade.randomness.forcing import FREE, HOLDS, NEXT_FIRES, NEXT_HOLDS
from gridcascade.randomness.streams import Keys
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.machine_code import entry_in_place, in_place, inlined, merged

ENDINGS = ("stable", "stage_limit", "time_limit", "redispatched", "lost its precision")
STABLE, STAGE_LIMIT, TIME_LIMIT, NEEDS_LP, IMPRECISE = range(5)
"""The last two are left to the plain loop."""
CAUSES = ("initiating", "hidden", "overload")
_INITIATING, _HIDDEN, _OVERLOAD = range(3)


class Lists(NamedTuple):
    """The i-th is items[starts[i]:starts[i + 1]]."""

    starts: IntArray
    items: IntArray


class Losses(NamedTuple):
    """By event."""

    branches: Lists
    units: Lists
    buses: Lists
    links: Lists


class Rules(NamedTuple):
    wiring: Wiring
    units: Units
    relays: Relays
    max_stages: int
    has_phase_shifters: bool


class Base(NamedTuple):
    network: Network
    power: Power
    flow_mw: FloatArray
    demand_mw: FloatArray
    bridges: IntArray
    link_ends: IntArray
    link_mw: FloatArray
    """By link: the buses from which it takes and to which it gives, and what it gives at each."""


class State(NamedTuple):
    """A copy of the base to work on, which each cascade leaves as it found it."""

    network: Network
    power: Power
    flow_mw: FloatArray
    angle: FloatArray
    memory: Memory
    room: Room
    scratch: Scratch
    trips: IntArray


class Orders(NamedTuple):
    """By cascade."""

    event: IntArray
    key: Keys
    first: IntArray
    goes_on: BoolArray
    """These two are as `Forcing` takes them."""


class Outcomes(NamedTuple):
    """By cascade."""

    chance: FloatArray
    """Of what was forced."""
    shed_mw: FloatArray
    overload_mw: FloatArray
    """The largest that is left at its end."""
    ending: IntArray
    stages: IntArray
    lines_out: IntArray
    buses_out: IntArray
    overloads: IntArray
    """How many branches are over their ratings at its end, if its log is kept."""


class Log(NamedTuple):
    """Rows as in `CascadeArrays`."""

    stage_trips: IntArray
    stage_shed_mw: FloatArray
    stage_islands: IntArray
    stage_time_s: FloatArray
    branch: IntArray
    cause: IntArray
    flow_mw: FloatArray
    bus: IntArray
    bus_shed_mw: FloatArray
    used: IntArray
    """How many stages, trips and buses it holds."""


@entry_in_place
def follow_all(
    rules: Rules,
    base: Base,
    state: State,
    losses: Losses,
    orders: Orders,
    start: int,
    outcomes: Outcomes,
    log: Log,
    keeps: bool,
) -> int:
    """From `start` until the log may be too full for another; returns where to go on.

    Unless it `keeps` them, the log is only room to work in, and flows are found only where
    overloads are looked for. A governor's reserve may then rest on those of an earlier stage.
    """
    for cascade in range(start, len(orders.event)):
        rows_left = len(log.branch) - max(log.used[0], log.used[1], log.used[2])
        if rows_left < max(len(base.flow_mw) + 1, len(base.demand_mw)):
            return cascade
        _follow(rules, base, state, losses, orders, cascade, outcomes, log, keeps)
        if keeps:
            _close_log(rules.wiring, base, state, outcomes, cascade, log)
        _restore(rules.wiring, base, state, outcomes.lines_out[cascade])
    return len(orders.event)


@in_place
def _follow(
    rules: Rules,
    base: Base,
    state: State,
    losses: Losses,
    orders: Orders,
    cascade: int,
    outcomes: Outcomes,
    log: Log,
    keeps: bool,
) -> None:
    wiring, relays, trips = rules.wiring, rules.relays, state.trips
    event = orders.event[cascade]
    state.scratch.searches[0] += 2
    serial = state.scratch.searches[0]
    count = 0
    for branch in _listed(losses.branches, event):
        trips[count] = branch
        count += base.network.in_service[branch]
    done, stage, cause, time_s = 0, 0, _INITIATING, START_S
    n_islands, lost_mw, overload_mw = base.network.factors.n_islands, 0.0, 0.0
    ending, forcing, chance = STABLE, orders.first[cascade], 1.0
    while True:
        latest = trips[done : done + count]
        _log_trips(log, done, latest, cause, state.flow_mw)
        islands_before = n_islands
        for branch in latest:
            n_islands = open_branch(wiring, state.network, state.scratch, branch, n_islands)
        if n_islands > islands_before or (stage == 0 and _unbalances(losses, event)):
            lost_mw = _respond(rules, base, state, losses, -1 if stage else event, n_islands)
        elif stage == 0:
            lost_mw = _lost_mw(base, state)
        _log_stage(log, stage, count, lost_mw, n_islands, time_s)
        done, stage = done + count, stage + 1
        if keeps:
            _solve(rules, state)
        if stage == rules.max_stages:
            ending = STAGE_LIMIT
            break

        is_live = state.power.is_live
        exposed = expose(wiring, state.network, is_live, relays, state.memory, latest, serial)
        count, forcing, share = _misoperations(
            relays, state.memory, exposed, orders, cascade, stage, forcing, trips[done:]
        )
        cause, chance = _HIDDEN, chance * share
        if count:
            continue
        if not keeps:
            _solve(rules, state)
        if not count_overloads(relays, state.flow_mw):
            overload_mw = 0.0
            break
        count, wait_s, overload_mw = time_out(
            relays, state.memory, state.flow_mw, time_s, trips[done:]
        )
        if not count:
            operator_acts = next_redispatch_s(relays, time_s) <= relays.time_limit_s
            ending = NEEDS_LP if operator_acts else TIME_LIMIT
            break
        cause, time_s = _OVERLOAD, time_s + wait_s
    if keeps and not flows_balance(wiring, state.power.injection_mw, state.flow_mw, state.angle):
        ending = IMPRECISE
    outcomes.chance[cascade] = 0.0 if forcing >= 0 or forcing == NEXT_FIRES else chance
    outcomes.shed_mw[cascade] = lost_mw
    outcomes.overload_mw[cascade] = overload_mw
    outcomes.ending[cascade] = ending
    outcomes.stages[cascade] = stage
    outcomes.lines_out[cascade] = done
    if keeps:
        outcomes.overloads[cascade] = count_overloads(relays, state.flow_mw)


@inlined
def _listed(lists: Lists, index: int) -> IntArray:
    return lists.items[lists.starts[index] : lists.starts[index + 1]]


@merged
def _unbalances(losses: Losses, event: int) -> bool:
    lost = len(_listed(losses.units, event)) + len(_listed(losses.buses, event))
    return lost + len(_listed(losses.links, event)) > 0


@in_place
def _respond(
    rules: Rules, base: Base, state: State, losses: Losses, event: int, n_islands: int
) -> float:
    """Take away what the event does, if it is not −1, and balance. Returns the load lost so far."""
    power = state.power
    largest_mw = state.room.largest_mw
    for pool in range(len(largest_mw)):
        largest_mw[pool] = 0.0
    for bridge in base.bridges:
        pool = rules.units.branch_pool[bridge]
        if abs(state.flow_mw[bridge]) > largest_mw[pool]:
            largest_mw[pool] = abs(state.flow_mw[bridge])
    for link in range(len(base.link_mw)):
        pool = rules.units.link_pool[link]
        largest_mw[pool] = max(largest_mw[pool], base.link_mw[link, 1])
    find_rise(rules.units, power, state.room)
    if event >= 0:
        for unit in _listed(losses.units, event):
            power.generation_mw[unit] = power.ceiling_mw[unit] = 0.0
        for bus in _listed(losses.buses, event):
            power.served_mw[rules.wiring.place[bus]] = 0.0
        for link in _listed(losses.links, event):
            for end in range(2):
                power.from_links_mw[base.link_ends[link, end]] -= base.link_mw[link, end]
    balance(rules.units, power, state.network.factors.island, n_islands, state.room)
    return _lost_mw(base, state)


@in_place
def _lost_mw(base: Base, state: State) -> float:
    served, lost_mw = state.power.served_mw, 0.0
    for bus in range(len(served)):
        if served[bus] != base.demand_mw[bus]:
            lost_mw += base.demand_mw[bus] - served[bus]
    return lost_mw if lost_mw > NEGLIGIBLE_MW else 0.0


@in_place
def _solve(rules: Rules, state: State) -> None:
    find_flows(rules.wiring, state.network, state.power.injection_mw, state.angle, state.flow_mw)
    island, from_bus = state.network.factors.island, rules.wiring.mesh.from_bus
    for branch in range(len(from_bus) if rules.has_phase_shifters else 0):
        state.flow_mw[branch] *= state.power.is_live[island[from_bus[branch]]]


@in_place
def _misoperations(
    relays: Relays,
    memory: Memory,
    exposed: int,
    orders: Orders,
    cascade: int,
    stage: int,
    forcing: int,
    trips: IntArray,
) -> tuple[int, int, float]:
    """One choice to an island, as `Forcing` and `RandomChooser` make it.

    Returns how many trip, what is still to be forced, and the chance of what has been.
    """
    count, draw, start, share = 0, 0, 0, 1.0
    while start < exposed:
        stop = start + 1
        while stop < exposed and memory.group[stop] == memory.group[start]:
            stop += 1
        branches, chances = memory.at_risk[start:stop], memory.chance[: stop - start]
        start = stop
        none = find_chances(relays.p, branches, chances)
        fires = -1
        if forcing >= 0 or forcing in (HOLDS, NEXT_HOLDS):
            for at in range(len(branches)):
                fires = at if branches[at] == forcing and stage == 1 else fires
            share *= none if fires < 0 else chances[fires]
            if fires >= 0:
                forcing = NEXT_FIRES if orders.goes_on[cascade] else NEXT_HOLDS
            elif forcing == NEXT_HOLDS:
                forcing = FREE
        else:
            left = _uniform(orders.key[cascade], stage, draw)
            if forcing == NEXT_FIRES:
                left, share, forcing = left * (1 - none), share * (1 - none), FREE
            for at in range(len(branches)):
                fires = at if 0 <= left < chances[at] else fires
                left -= chances[at]
        draw += 1
        if fires >= 0:
            trips[count] = branches[fires]
            count += 1
    return count, FREE if forcing == HOLDS else forcing, share


@merged
def _uniform(key: np.uint64, stage: int, draw: int) -> float:
    return uniform(key, stage << 32 | draw)


@merged
def _log_trips(log: Log, earlier: int, trips: IntArray, cause: int, flow_mw: FloatArray) -> None:
    for at in range(len(trips)):
        row = log.used[1] + earlier + at
        log.branch[row], log.cause[row], log.flow_mw[row] = trips[at], cause, flow_mw[trips[at]]


@merged
def _log_stage(
    log: Log, stage: int, trips: int, lost_mw: float, n_islands: int, time_s: float
) -> None:
    row = log.used[0] + stage
    log.stage_trips[row], log.stage_shed_mw[row] = trips, lost_mw
    log.stage_islands[row], log.stage_time_s[row] = n_islands, time_s


@in_place
def _close_log(
    wiring: Wiring, base: Base, state: State, outcomes: Outcomes, cascade: int, log: Log
) -> None:
    """Turn the losses so far into `Cascade.new_shed_mw`, and list the buses as `Unserved` does."""
    shed_mw = later = outcomes.shed_mw[cascade]
    first = log.used[0]
    for row in range(first + outcomes.stages[cascade] - 1, first - 1, -1):
        earlier = min(log.stage_shed_mw[row - 1], later) if row > first else 0.0
        log.stage_shed_mw[row], later = later - earlier, earlier
    row, total_mw = log.used[2], 0.0
    for bus in range(len(wiring.place) if shed_mw else 0):
        lost_mw = base.demand_mw[wiring.place[bus]] - state.power.served_mw[wiring.place[bus]]
        if lost_mw > 0:
            log.bus[row], log.bus_shed_mw[row] = bus, lost_mw
            row, total_mw = row + 1, total_mw + lost_mw
    for at in range(log.used[2], row):
        log.bus_shed_mw[at] *= shed_mw / total_mw
    outcomes.buses_out[cascade] = row - log.used[2]
    log.used[0] += outcomes.stages[cascade]
    log.used[1] += outcomes.lines_out[cascade]
    log.used[2] = row


@in_place
def _restore(wiring: Wiring, base: Base, state: State, lines_out: int) -> None:
    for branch in state.trips[:lines_out]:
        close_again(wiring, state.network, base.network, branch)
    now, was = state.power, base.power
    for bus in range(len(was.served_mw)):
        state.network.factors.island[bus] = base.network.factors.island[bus]
    for island in range(base.network.factors.n_islands):
        now.is_live[island] = was.is_live[island]
    _copy(now.served_mw, was.served_mw)
    _copy(now.injection_mw, was.injection_mw)
    _copy(now.generation_mw, was.generation_mw)
    _copy(now.ceiling_mw, was.ceiling_mw)
    _copy(state.flow_mw, base.flow_mw)
    if len(base.link_mw):
        _copy(now.from_links_mw, was.from_links_mw)
    for branch in range(len(base.flow_mw)):
        state.memory.gathered[branch] = 0.0


@in_place
def _copy(target: FloatArray, source: FloatArray) -> None:
    for at in range(len(source)):
        target[at] = source[at]
