"""A grid's AC data: whether it has them, where an older run gets them, and what projects get."""

from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.formats.grids.load import BUNDLED, load_grid
from gridcascade.network.arrays import KEY_ARRAY
from gridcascade.network.grid import ARRAYS, Grid
from gridcascade.network.labels import branch_label, bus_label, unit_label
from gridcascade.support.arrays import FloatArray

_NEW_GENERATOR_MVAR_PER_MW = 0.33
"""The reactive range, either way, of an added generator without a template: power factor 0.95."""
_MEANING = {
    "demand_mvar": "reactive load",
    "shunt_mw": "shunt conductance",
    "shunt_mvar": "shunt susceptance",
    "voltage_pu": "voltage",
    "angle_rad": "voltage angle",
    "voltage_min_pu": "lowest voltage",
    "voltage_max_pu": "highest voltage",
    "resistance_pu": "resistance",
    "charging_pu": "charging",
    "minimum_mvar": "Qmin",
    "maximum_mvar": "Qmax",
}
"""The arrays that AC power flow cannot do without, as messages name them."""
_LABEL = {"bus": bus_label, "branch": branch_label, "unit": unit_label}


def require_solver() -> None:
    if find_spec("lightsim2grid") is None:
        raise InputError(
            'AC power flow needs the package lightsim2grid; in the clone: pip install ".[ac]"'
        )


def ready_for_ac(grid: Grid) -> Grid:
    """Return the grid with AC data for every element, and tell what its reader assumed."""
    require_solver()
    if not has_ac_data(grid):
        raise InputError(
            f"{grid.name} has no AC data, such as the generators' voltage set points; give a case "
            "that was made for AC power flow"
        )
    grid = _with_added_elements(grid)
    _check_numbers(grid)
    for text in grid.ac_notes.tolist():
        note(f"{grid.name}: in AC, {text}")
    return grid


def has_ac_data(grid: Grid) -> bool:
    return all(len(getattr(grid, name)) for name in (*_MEANING, "setpoint_pu"))


def grid_of_run(stored: Grid, case: Any) -> Grid:
    """Return a run's grid, ready for AC. Its AC data are those of `case`, if that is given."""
    require_solver()
    if case is None and has_ac_data(stored):
        return ready_for_ac(stored)
    if case is None and stored.name not in BUNDLED:
        raise InputError(
            f"the run stores no AC data of {stored.name}; if the grid's file has them, give it "
            "with --case"
        )
    source = load_grid(stored.name if case is None else case)
    if not has_ac_data(source):
        return ready_for_ac(source)  # It refuses the grid.
    _check_same_network(stored, source)
    arrays: dict[str, Any] = {}
    for name, declared in ARRAYS.items():
        if declared.for_ac:
            arrays[name] = array = getattr(source, name)
            if declared.over and len(array):  # The run's projects may have added elements.
                added = len(getattr(stored, KEY_ARRAY[declared.over])) - len(array)
                arrays[name] = np.concatenate([array, np.zeros((added, *array.shape[1:]))])
    return ready_for_ac(replace(stored, **arrays))


def _check_same_network(stored: Grid, source: Grid) -> None:
    """The source must be the stored grid, less what projects have added to that."""
    branches = stored.n_branches - len(stored.added_branches)
    units = stored.n_units - len(stored.added_units)
    compared = {
        "buses": (stored.bus_id, source.bus_id),
        "branches": (
            np.array([stored.from_bus, stored.to_bus, stored.reactance_pu])[:, :branches],
            np.array([source.from_bus, source.to_bus, source.reactance_pu]),
        ),
        "generators": (stored.unit_bus[:units], source.unit_bus),
        "loads": (stored.demand_mw - _added_load_mw(stored), source.demand_mw),
    }
    for what, (ours, theirs) in compared.items():
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=1e-9):
            raise InputError(
                f"{source.name} has other {what} than the run's grid, {stored.name}; give --case "
                "the file that the run was made from"
            )


def _added_load_mw(grid: Grid) -> FloatArray:
    return grid.flat_demand_mw if len(grid.flat_demand_mw) else np.zeros(grid.n_buses)


def _with_added_elements(grid: Grid) -> Grid:
    """Return the grid with AC data for the branches, generators and loads that projects added."""
    added_mw = _added_load_mw(grid)
    if not (len(grid.added_branches) or len(grid.added_units) or added_mw.any()):
        return grid
    note(
        "in AC, a branch or a generator that a project adds is like its template, or else like "
        "the grid's others, and an added load has the grid's mean power factor"
    )
    mvar_per_mw = grid.demand_mvar.sum() / max((grid.demand_mw - added_mw).sum(), 1e-9)
    return replace(
        grid,
        demand_mvar=grid.demand_mvar + mvar_per_mw * added_mw,
        **_added_branches(grid),
        **_added_generators(grid),
    )


def _added_branches(grid: Grid) -> dict[str, Any]:
    """An added branch has the R/X and B/X of its template, or the median of its voltage levels."""
    x, kv = grid.reactance_pu, grid.base_kv if len(grid.base_kv) else np.zeros(grid.n_buses)
    levels = np.sort([kv[grid.from_bus], kv[grid.to_bus]], axis=0).T
    is_own = (np.arange(grid.n_branches) < grid.n_branches - len(grid.added_branches)) & (x > 0)
    arrays = {name: getattr(grid, name).copy() for name in ("resistance_pu", "charging_pu")}
    for branch, template in grid.added_branches.reshape(-1, 4)[:, :2].astype(int):
        alike = is_own & (levels == levels[branch]).all(axis=1)
        peers = [template] if template >= 0 else np.flatnonzero(alike if alike.any() else is_own)
        for values in arrays.values():
            has_ratio = len(peers) and x[peers].all()
            values[branch] = x[branch] * np.median(values[peers] / x[peers]) if has_ratio else 0.0
    return arrays


def _added_generators(grid: Grid) -> dict[str, Any]:
    """An added generator has its template's Mvar per MW, and holds the voltage of its bus."""
    setpoint_pu = grid.setpoint_pu.copy()
    limits_mvar = np.array([grid.minimum_mvar, grid.maximum_mvar])
    for unit, template in grid.added_units.reshape(-1, 4)[:, :2].astype(int):
        per_mw = _NEW_GENERATOR_MVAR_PER_MW * np.array([-1, 1])
        if template >= 0 and 0 < grid.capacity_mw[template] < np.inf:
            per_mw = limits_mvar[:, template] / grid.capacity_mw[template]
        limits_mvar[:, unit] = per_mw * max(grid.available_mw[unit], 1e-9)
        bus = grid.unit_bus[unit]
        held_there = setpoint_pu[:unit][(grid.unit_bus[:unit] == bus) & (setpoint_pu[:unit] > 0)]
        setpoint_pu[unit] = held_there[-1] if len(held_there) else grid.voltage_pu[bus]
    lowest, highest = limits_mvar
    return {"setpoint_pu": setpoint_pu, "minimum_mvar": lowest, "maximum_mvar": highest}


def _check_numbers(grid: Grid) -> None:
    faults = {}
    for name, meaning in _MEANING.items():
        values = getattr(grid, name)
        is_limit = name in ("minimum_mvar", "maximum_mvar")
        faults[f"its {meaning} is no usable number", ARRAYS[name].over] = (
            np.isnan(values) if is_limit else ~np.isfinite(values)
        )
    faults["its Qmin is above its Qmax", "unit"] = grid.unit_in_service & (
        grid.minimum_mvar > grid.maximum_mvar
    )
    faults["its voltage set point is not in per unit", "unit"] = grid.unit_in_service & (
        (grid.setpoint_pu < 0.5) | (grid.setpoint_pu > 1.5)
    )
    if len(grid.end_shunt_pu):
        is_finite = np.isfinite(grid.end_shunt_pu).all(axis=1)
        faults["one of its shunts is no usable number", "branch"] = ~is_finite
    for (fault, element), is_faulty in faults.items():
        if is_faulty.any():
            label = _LABEL[str(element)](grid, int(is_faulty.argmax()))
            raise InputError(f"{grid.name}, {label}: {fault}; correct it for AC power flow")
