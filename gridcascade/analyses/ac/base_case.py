"""The AC state before a contingency. DC gives its MW, and this module sets its shunts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.ac.case import AcCase, ComplexArray, Island
from gridcascade.analyses.ac.continuation import approach
from gridcascade.support.arrays import FloatArray


class BaseCase(NamedTuple):
    shunt_mvar: FloatArray
    """What each bus's shunts give at 1 pu. They stay so throughout the cascade."""
    voltage: ComplexArray


def solve_base_case(case: AcCase, usual: ComplexArray, demand_share: float) -> BaseCase | None:
    """Return the base case's shunts and voltages, or None if no solution is found.

    `usual` is the AC state of the file's own dispatch. At the file's demand the shunts stay as they
    are if that has a solution. Otherwise they are switched by voltage, as an operator would.
    """
    shunt_mvar = case.shunt_mva.imag.copy()
    voltage = np.full(case.grid.n_buses, np.nan, dtype=complex)
    for island in case.islands():
        start = usual[island.buses]
        found = approach(island, start) if abs(demand_share - 1) < 1e-9 else None
        if found is None:
            island, start = _with_switched_shunts(island, start, demand_share)
            found = approach(island, start)
        if found is None:
            return None
        shunt_mvar[island.buses], voltage[island.buses] = island.shunt_mva.imag, found
    return BaseCase(shunt_mvar, voltage)


def _with_switched_shunts(
    island: Island, usual: ComplexArray, demand_share: float
) -> tuple[Island, ComplexArray]:
    """Return the island with its shunts switched, and voltages near its solution.

    Each capacitor or reactor is on by the share, from 0 to 1, that brings its bus nearest to its
    `usual` voltage. At a bus that is regulated already, a capacitor's share is that of the demand.
    """
    full_mvar = island.shunt_mva.imag
    is_switched = (full_mvar != 0) & np.isnan(island.setpoint_pu)
    fixed_mvar = np.where(full_mvar > 0, min(demand_share, 1.0), 1.0) * full_mvar * ~is_switched
    range_mvar = full_mvar * abs(usual) ** 2 * is_switched
    regulated = replace(
        island,
        shunt_mva=island.shunt_mva.real + 1j * fixed_mvar,
        setpoint_pu=np.where(is_switched, abs(usual), island.setpoint_pu),
        minimum_mvar=island.minimum_mvar + range_mvar.clip(max=0),
        maximum_mvar=island.maximum_mvar + range_mvar.clip(min=0),
    )
    found = approach(regulated, usual)
    if found is None:
        return island, usual
    given_mvar = regulated.needed_mva(found).imag - np.where(is_switched, island.minimum_mvar, 0)
    switched_mvar = (given_mvar / abs(found) ** 2).clip(full_mvar.clip(max=0), full_mvar.clip(0))
    shunt_mvar = np.where(is_switched, switched_mvar, fixed_mvar)
    return replace(island, shunt_mva=island.shunt_mva.real + 1j * shunt_mvar), found
