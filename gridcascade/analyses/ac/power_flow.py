"""One island's AC power flow within reactive limits, by lightsim2grid's Newton solver.

A regulated bus is in one of three states. It holds its set point (a PV bus), or it gives its most
Mvar below the set point, or its least Mvar above it (a PQ bus). The states are switched here, since
lightsim2grid's own outer loop lets the last regulated bus exceed its limits, and accepts a bus that
is stuck on the wrong side of its set point. Either would hide a collapse.
"""

from typing import Any

import numpy as np

from gridcascade.analyses.ac.case import ComplexArray, Island
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

AT_MINIMUM, REGULATING, AT_MAXIMUM = -1, 0, 1
_ITERATIONS = 12
_MISMATCH_MVA = 1e-5
_BEYOND_LIMIT_MVAR = 1e-4
_OFF_SETPOINT_PU = 1e-7
_MOST_RELEASES = 2
"""A bus that has left a limit so often stays at it the next time, so that the states settle."""
_WRONG_SIDE_PU = 1e-3
"""If such a bus is further than this on the wrong side of its set point, the solve fails."""
_PLAUSIBLE_PU = 0.2, 2.0
"""A voltage outside this range marks a spurious root of the equations."""


def limit_states(island: Island, voltage: ComplexArray) -> IntArray:
    """Return the state of each bus that these voltages imply."""
    below_pu = island.setpoint_pu - abs(voltage)
    at_maximum = (below_pu > _OFF_SETPOINT_PU) & np.isfinite(island.maximum_mvar)
    at_minimum = (below_pu < -_OFF_SETPOINT_PU) & np.isfinite(island.minimum_mvar)
    return np.asarray(AT_MAXIMUM * at_maximum + AT_MINIMUM * at_minimum, dtype=np.int64)


def at_setpoints(island: Island, voltage: ComplexArray) -> ComplexArray:
    """Return the voltages with each regulated bus at its set point."""
    magnitude = np.where(np.isnan(island.setpoint_pu), abs(voltage), island.setpoint_pu)
    return np.asarray(magnitude * np.exp(1j * np.angle(voltage)))


def solve(island: Island, voltage: ComplexArray) -> ComplexArray | None:
    """Return the solution that Newton's method reaches from these voltages, or None."""
    can_move = np.isfinite(island.setpoint_pu) & (island.maximum_mvar > island.minimum_mvar)
    state = limit_states(island, voltage)
    if (state[can_move] != REGULATING).all():
        state[:] = REGULATING
    releases = np.zeros(len(state), dtype=int)
    while (found := newton(island, voltage, can_move & (state == REGULATING), state)) is not None:
        voltage = found
        is_regulating = can_move & (state == REGULATING)
        exceeded = _exceeded_limits(island, island.needed_mva(voltage).imag) * is_regulating
        wrong_side_pu = np.where(can_move, state * (abs(voltage) - island.setpoint_pu), 0.0)
        is_released = (wrong_side_pu > _OFF_SETPOINT_PU) & (releases < _MOST_RELEASES)
        if (wrong_side_pu * ~is_released > _WRONG_SIDE_PU).any():
            return None
        if not (exceeded.any() or is_released.any()):
            return voltage
        if exceeded[is_regulating].all() and not is_released.any():
            if not (exceeded.min() < 0 < exceeded.max()):
                return None  # No bus would be left to hold the voltage.
            exceeded = exceeded.clip(min=0)
        state = np.where(is_released, REGULATING, state + exceeded)
        releases += is_released
    return None


def solve_as_matpower(island: Island, voltage: ComplexArray) -> ComplexArray | None:
    """Return the solution by the rule of `runpf` with `pf.enforce_q_lims`, or None.

    All regulated buses start at their set points, and one that reaches a limit never leaves it. If
    that is the slack bus, it keeps its MW, and the first bus that still regulates is the slack.
    """
    state = np.zeros(len(voltage), dtype=np.int64)
    while (is_regulating := np.isfinite(island.setpoint_pu) & (state == REGULATING)).any():
        if not island.slack_share[is_regulating].any() and state.any():
            island = island.with_slack(int(is_regulating.argmax()), voltage)
        if (found := newton(island, voltage, is_regulating, state)) is None:
            return None
        voltage = found
        exceeded = _exceeded_limits(island, island.needed_mva(voltage).imag) * is_regulating
        if not exceeded.any():
            return voltage
        state += exceeded
    return None


def _exceeded_limits(island: Island, needed_mvar: FloatArray) -> IntArray:
    above = needed_mvar > island.maximum_mvar + _BEYOND_LIMIT_MVAR
    below = needed_mvar < island.minimum_mvar - _BEYOND_LIMIT_MVAR
    return np.asarray(AT_MAXIMUM * above + AT_MINIMUM * below, dtype=np.int64)


def newton(
    island: Island, voltage: ComplexArray, is_regulating: BoolArray, state: IntArray
) -> ComplexArray | None:
    """Solve with fixed bus types. A bus that does not regulate gives the Mvar of its `state`."""
    magnitude = np.where(is_regulating, island.setpoint_pu, abs(voltage))
    start = magnitude * np.exp(1j * np.angle(voltage))
    if len(start) == 1:
        return np.asarray(start)
    found = _model(island, is_regulating, state).ac_pf(start.copy(), _ITERATIONS, _MISMATCH_MVA)
    is_plausible = (abs(found) > _PLAUSIBLE_PU[0]) & (abs(found) < _PLAUSIBLE_PU[1])
    return np.array(found) if len(found) and is_plausible.all() else None


def with_dc_angles(island: Island, voltage: ComplexArray) -> ComplexArray:
    """Return voltages of these magnitudes at the angles of the island's DC power flow."""
    is_regulating = np.isfinite(island.setpoint_pu)
    model = _model(island, is_regulating, np.zeros(len(voltage), dtype=np.int64))
    found = model.dc_pf(np.ones(len(voltage), dtype=complex), 1, _MISMATCH_MVA)
    is_solved = len(found) and np.isfinite(found).all()
    return np.asarray(abs(voltage) * np.exp(1j * np.angle(found))) if is_solved else voltage


def _model(island: Island, is_regulating: BoolArray, state: IntArray) -> Any:
    """Build lightsim2grid's model. That is quick beside a solve, so none is kept or changed."""
    # Its `network` package would import pandapower, which takes seconds.
    from lightsim2grid.lightsim2grid_cpp import LSGrid

    branches, buses = island.branches, np.arange(len(island.buses), dtype=np.int32)
    count = len(branches.tap)
    model = LSGrid()
    model.set_sn_mva(island.base_mva)
    model.init_bus(len(buses), 1, np.ones(len(buses)), 0, count)
    model.init_trafo(
        branches.impedance_pu.real,
        branches.impedance_pu.imag,
        np.zeros(count, dtype=complex),
        branches.tap,
        np.degrees(branches.shift_rad),
        [True] * count,
        branches.from_bus,
        branches.to_bus,
        True,
    )
    # Its transformers have equal shunts at both ends, so the branches' shunts go to the buses.
    shunt_mva = island.shunt_mva.copy()
    from_shunt_pu = branches.from_shunt_pu / branches.tap**2
    np.add.at(shunt_mva, branches.from_bus, island.base_mva * from_shunt_pu)
    np.add.at(shunt_mva, branches.to_bus, island.base_mva * branches.to_shunt_pu)
    model.init_shunt(shunt_mva.real, -shunt_mva.imag, buses)
    held_mvar = np.where(state == AT_MAXIMUM, island.maximum_mvar, island.minimum_mvar)
    load_mvar = island.load_mva.imag - np.where(is_regulating, 0.0, held_mvar)
    model.init_loads(island.load_mva.real - island.generation_mw, load_mvar, buses)

    sources = buses[is_regulating | (island.slack_share > 0)]
    zeros = np.zeros(len(sources))
    setpoint_pu = np.nan_to_num(island.setpoint_pu[sources], nan=1.0)
    regulators = is_regulating[sources].tolist()
    model.init_generators_full(zeros, setpoint_pu, zeros, regulators, zeros - 1, zeros + 1, sources)
    model.turnedoff_pv()  # A generator of 0 MW regulates too.
    share = island.slack_share[sources] / island.slack_share.max()
    for source in np.flatnonzero(share > 1e-6).tolist():
        model.add_gen_slackbus(source, share[source])
    model.deactivate_result_computation()
    if "NR_KLU" in model.available_algorithm_names():  # A build may lack it.
        model.change_algorithm("NR_KLU")
    return model
