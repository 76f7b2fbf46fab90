"""`ExposedRelay` as `planning` has it, and `TimeDelay`, compiled."""

from typing import NamedTuple

import numpy as np

from gridcascade.mechanisms.time_delay import TOGETHER_S
from gridcascade.network.flow.opening import Network, Wiring
from gridcascade.randomness.choices import EQUAL
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray
from gridcascade.support.machine_code import in_place


class Relays(NamedTuple):
    rating_mw: FloatArray
    p: FloatArray
    delay_s: float
    time_limit_s: float
    interval_s: float
    """Between the operator's redispatches; infinite if there are none."""


class Memory(NamedTuple):
    """By branch."""

    gathered: FloatArray
    exposed_in: IntArray
    """The last cascade that exposed it."""
    at_risk: IntArray
    group: IntArray
    chance: FloatArray
    """These three list the relays that are exposed now."""

    @classmethod
    def of(cls, branches: int) -> "Memory":
        exposed_in, at_risk, group = np.zeros((3, branches), np.int64)
        return cls(np.zeros(branches), exposed_in, at_risk, group, np.zeros(branches))


@in_place
def expose(
    wiring: Wiring,
    network: Network,
    is_live: BoolArray,
    relays: Relays,
    memory: Memory,
    tripped: IntArray,
    cascade: int,
) -> int:
    """List the relays that these trips put at risk, by island and by branch, and count them."""
    mesh, island = wiring.mesh, network.factors.island
    count = 0
    is_one_island = True
    for trip in tripped:
        for bus in (mesh.from_bus[trip], mesh.to_bus[trip]):
            for at in range(wiring.starts[bus], wiring.starts[bus + 1]):
                branch = wiring.branch[at]
                is_new = memory.exposed_in[branch] != cascade and relays.p[branch] > 0
                if is_new and network.in_service[branch] and is_live[island[bus]]:
                    memory.exposed_in[branch] = cascade
                    memory.at_risk[count], memory.group[count] = branch, island[bus]
                    is_one_island &= memory.group[count] == memory.group[0]
                    count += 1
    for at in range(0 if is_one_island else count):  # Islands go in the order of their first buses.
        first = 0
        while island[wiring.place[first]] != memory.group[at]:
            first += 1
        memory.group[at] = first
    _sort(memory.group, memory.at_risk, count)
    return count


@in_place
def _sort(group: IntArray, branch: IntArray, count: int) -> None:
    for end in range(1, count):
        at = end
        while at and (group[at - 1], branch[at - 1]) > (group[at], branch[at]):
            group[at - 1], group[at] = group[at], group[at - 1]
            branch[at - 1], branch[at] = branch[at], branch[at - 1]
            at -= 1


@in_place
def find_chances(p: FloatArray, branches: IntArray, chance: FloatArray) -> float:
    """As `likeliest_to_fire`. Returns the chance that none does."""
    none = 1.0
    for at in range(len(branches)):
        own = p[branches[at]]
        none_likelier, none_equal, equals = 1.0, 1.0, 0
        for other in branches:
            if own < p[other] * (1 - EQUAL):
                none_likelier *= 1 - p[other]
            elif p[other] >= own * (1 - EQUAL):
                none_equal *= 1 - p[other]
                equals += 1
        chance[at] = none_likelier * (1 - none_equal) / equals
        none *= 1 - own
    return none


@in_place
def next_redispatch_s(relays: Relays, time_s: float) -> float:
    return float((time_s // relays.interval_s + 1) * relays.interval_s)


@in_place
def count_overloads(relays: Relays, flow_mw: FloatArray) -> int:
    count = 0
    for branch in range(len(flow_mw)):
        count += abs(flow_mw[branch]) - relays.rating_mw[branch] > TOLERANCE_MW
    return count


@in_place
def time_out(
    relays: Relays, memory: Memory, flow_mw: FloatArray, time_s: float, trips: IntArray
) -> tuple[int, float, float]:
    """Wait for the next overloads to trip, and list them.

    Returns how many they are, the wait, and the largest overload in MW.
    """
    rating, gathered, waits = relays.rating_mw, memory.gathered, memory.chance
    over, wait_s, worst_mw = 0, np.inf, 0.0
    for branch in range(len(flow_mw)):
        excess = abs(flow_mw[branch]) - rating[branch]
        if excess > TOLERANCE_MW:
            trips[over] = branch
            waits[over] = max(relays.delay_s * rating[branch] - gathered[branch], 0.0) / excess
            wait_s, worst_mw = min(wait_s, waits[over]), max(worst_mw, excess)
            over += 1
    if time_s + wait_s > min(relays.time_limit_s, next_redispatch_s(relays, time_s)):
        return 0, 0.0, worst_mw
    count = 0
    for at in range(over):
        trips[count] = trips[at]
        count += waits[at] <= wait_s + TOGETHER_S
    for branch in range(len(flow_mw) if wait_s else 0):
        excess = abs(flow_mw[branch]) - rating[branch]
        gathered[branch] = max(gathered[branch] + excess * wait_s, 0.0)
    return count, wait_s, worst_mw
