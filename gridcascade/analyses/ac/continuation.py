"""Solving a case that Newton's method may miss, and the load shed that ends a voltage collapse.

A failure to converge does not show that there is no solution. So an island is also approached in
steps from a known state, and then from a lighter load. Only if both fail has it collapsed.

Just past a bifurcation that a reactive limit induces, MATPOWER still finds solutions, in which a
generator is at its limit on the wrong side of its set point. Those count as solutions here too, but
only where there is no other.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.ac.case import AcCase, ComplexArray, Island
from gridcascade.analyses.ac.power_flow import (
    AT_MAXIMUM,
    AT_MINIMUM,
    at_setpoints,
    limit_states,
    solve,
    solve_as_matpower,
    with_dc_angles,
)
from gridcascade.support.arrays import FloatArray

_SHORTEST_STEP = 1 / 32
_LIGHTER_LOADS = 0.9, 0.8, 0.65, 0.5, 0.3, 0.1, 0.01
"""The shares of the load at which a solution is sought, to start from."""
_SHED_TO_MW, _SHED_TO_SHARE = 0.01, 0.002
"""The shed is found to within so many MW or such a share of itself, whichever is more."""
_JUST_PAST = 0.002
"""The step beyond the last solution, as a share of the load, at which MATPOWER's rule is tried."""
_SUSPECT_PU = 0.7
"""A leap to a lower voltage than this may have landed on the lower half of the P–V curve."""


class Solution(NamedTuple):
    voltage: ComplexArray
    """By bus; NaN where it is dead or has collapsed."""
    collapse_shed_mw: float | None = None
    """The least shed that gives every island a solution; None if each has one."""
    shedding_helps: bool = True
    """False if an island has no solution at any load, so that all of its load counts."""


def solve_case(case: AcCase, start: ComplexArray) -> Solution:
    """Solve every live island from the voltages of a nearby state, such as the stage before."""
    voltage = np.full(case.grid.n_buses, np.nan, dtype=complex)
    shed_mw, least_share = [], 1.0
    for island in case.islands():
        load_mw = float(case.load_mva.real[island.buses].clip(0).sum())
        share, found = most_load(island, start[island.buses], load_mw)
        least_share = min(share, least_share)
        if share == 1:
            voltage[island.buses] = found
        else:
            shed_mw.append((1 - share) * load_mw)
    return Solution(voltage, sum(shed_mw) if shed_mw else None, least_share > 0)


def most_load(island: Island, start: ComplexArray, load_mw: float) -> tuple[float, ComplexArray]:
    """Return the greatest share of the load, up to 1, that has a solution, and that solution."""
    start = np.where(np.isnan(start), 1.0, start)
    if (found := approach(island, start)) is not None:
        return 1.0, found
    if (found := solve_as_matpower(island, start)) is not None:
        return 1.0, found

    def is_close(reached: float, step: float) -> bool:
        return step * load_mw < _SHED_TO_MW or step < _SHED_TO_SHARE * (1 - reached)

    for lighter, share, found in _at_lighter_loads(island, start):
        if found is not None and abs(found).min() > _SUSPECT_PU:
            share, found = _follow(lighter, share, found, is_close)
            if share < 1 and solve_as_matpower(lighter(share + _JUST_PAST), found) is not None:
                return _follow(lighter, share, found, is_close, solve_as_matpower)
            return share, found
    return 0.0, start


def _at_lighter_loads(
    island: Island, start: ComplexArray
) -> Iterator[tuple[Callable[[float], Island], float, ComplexArray | None]]:
    """Yield attempts at a solution, each after its way to lighten the island and its share.

    After a deep shed the capacitors may leave no solution either, so then they are cut alike.
    """
    has_capacitors = (island.shunt_mva.imag > 0).any()
    for lighter in (island.scaled, *[island.scaled_with_capacitors] * bool(has_capacitors)):
        for share in _LIGHTER_LOADS:
            yield lighter, share, _from_dc_angles(lighter(share), start)
    yield lighter, 0.5, approach(lighter(0.5), start)


def _from_dc_angles(island: Island, start: ComplexArray) -> ComplexArray | None:
    return solve(island, with_dc_angles(island, at_setpoints(island, start)))


def approach(island: Island, start: ComplexArray) -> ComplexArray | None:
    """Return the island's solution, reached at once or in steps from `start`; or else None.

    The steps follow a homotopy. Each bus gets the injection that makes `start` a solution, and
    those injections then fade to 0. For an opened branch, they are the power that it carried.
    """
    if (leap := solve(island, start)) is None:
        leap = _from_dc_angles(island, start)
    if leap is not None and abs(leap).min() > _SUSPECT_PU:
        return leap
    lacking_mva = _lacking_mva(island, start)

    def on_the_way(done: float) -> Island:
        return replace(island, load_mva=island.load_mva - (1 - done) * lacking_mva)

    done, found = _follow(on_the_way, 0.0, start, lambda _, step: step < _SHORTEST_STEP)
    return found if done == 1 else leap


def _lacking_mva(island: Island, voltage: ComplexArray) -> ComplexArray:
    """Return what each bus needs at these voltages, beyond what its generators give."""
    needed_mva = island.needed_mva(voltage)
    state = limit_states(island, voltage)
    lowest: FloatArray = np.where(state == AT_MAXIMUM, island.maximum_mvar, island.minimum_mvar)
    highest: FloatArray = np.where(state == AT_MINIMUM, island.minimum_mvar, island.maximum_mvar)
    return np.asarray(
        needed_mva - island.generation_mw - 1j * needed_mva.imag.clip(lowest, highest)
    )


def _follow(
    island_at: Callable[[float], Island],
    reached: float,
    voltage: ComplexArray,
    is_close: Callable[[float, float], bool],
    solver: Callable[[Island, ComplexArray], ComplexArray | None] = solve,
) -> tuple[float, ComplexArray]:
    """Raise a parameter towards 1, and return the last value that has a solution, with that.

    A step that fails is halved, until `is_close(reached, step)`.
    """
    step = (1 - reached) / 2
    while reached < 1:
        target = 1.0 if reached + step > 1 - 1e-12 else reached + step
        if (found := solver(island_at(target), voltage)) is not None:
            reached, voltage = target, found
        elif is_close(reached, step):
            break
        else:
            step /= 2
    return reached, voltage
