"""`save_case`: one stage of a cascade as a MATPOWER case."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridcascade.analyses.ac.case import DEAD, AcCase, Branches, ComplexArray, Island
from gridcascade.analyses.ac.data import grid_of_run
from gridcascade.analyses.ac.verdicts import ASSUMPTIONS, Judge, states_of
from gridcascade.errors import InputError, note
from gridcascade.formats.grids.case import ISOLATED, PQ, PV, REFERENCE
from gridcascade.formats.grids.matpower.writer import Columns, matpower_text
from gridcascade.formats.text import user_path
from gridcascade.models.keys.parameters import whole
from gridcascade.network.links import sent_per_mw
from gridcascade.runs.run import Run, reader_of
from gridcascade.runs.storage.files import write_whole
from gridcascade.support.arrays import FloatArray
from gridcascade.support.threads import one_thread

BASE = "base"
_UNLIMITED = 1e5
"""Stands for an infinite limit in MW or Mvar, which some tools cannot read."""
_LAYOUT = (
    "Buses, branches and generators keep their rows. What is lost has the status 0, and a dead bus "
    "has the type 4.",
    "Each island has a reference bus. A generator at a reactive limit has the voltage that it "
    "reaches as its Vg.",
    "Any further generators are the ends of the DC links, and then compensators.",
    "RATE_A is the normal rating. RATE_B and RATE_C are the limit that holds during the cascade.",
)


def save_case(
    run: Run | str | os.PathLike[str],
    cascade: int,
    path: str | os.PathLike[str],
    *,
    stage: int | str | None = None,
    point: int | None = None,
    case: Any = None,
) -> Path:
    """Write a stage of a cascade as a MATPOWER case, solved in AC. It needs the extra `ac`.

    A stage that has no AC solution is written too, with a note, and with the last voltages that
    were found.

    Args:
        run: A run, or its folder.
        cascade: The cascade's number, from 0.
        path: A new file, ending in `.m`.
        stage: The stage after which the state is taken, from 0; or `base`, for the state before the
            initiating event. By default, the state in which the cascade ends.
        point: Which point of a sweep.
        case: The grid's file, for a run that stores no AC data.

    Returns:
        That path.

    Example:
        >>> run = gc.simulate("rts-gmlc", gc.Timed(outage=[1]), cascades=1, workers=1)
        >>> saved = gc.load_grid(gc.save_case(run, 0, "after.m", stage=0))
        >>> saved.in_service[:2].tolist()
        [False, True]
    """
    reader, path = reader_of(run), user_path(path)
    if path.suffix != ".m" or path.exists() or not path.parent.is_dir():
        raise InputError(f"cannot save the case as {path}; give a new file, ending in .m")
    number = whole(0, reader.record.scenario.cascades - 1)("cascade", cascade)
    where = reader.point(point)
    grid = grid_of_run(reader.grid, case)
    with one_thread():
        sampler = reader.sampling(where).sampler()
        sample = sampler.one(number)
        states = states_of(sampler.simulator, sample.cascade, sampler.retrace(sample, number))
        count, when = _chosen(stage, len(sample.cascade.stages))
        judge = Judge(sampler.simulator.grid, grid)
        found, voltage, is_solved = judge.last_of(states[:count])
    remarks = [f"Cascade {number} on {grid.name}, {when}.", *_LAYOUT]
    for assumption in ASSUMPTIONS:
        note(assumption)
    if not is_solved:
        note(f"no AC solution was found {when}; {path.name} has the last voltages that were found")
        remarks.insert(1, "No AC solution was found. The voltages are only a starting point.")
    if not grid.bus_id.min():
        remarks.append("MATPOWER has no bus 0, so every bus number is raised by 1.")
        note(f"MATPOWER has no bus 0, so every bus number in {path.name} is raised by 1")
        found = replace(found, grid=replace(found.grid, bus_id=grid.bus_id + 1))
    tables = _tables(found, voltage, is_solved)
    tables["branch"] |= {"RATE_A": _rating(reader.rating_mw(where))}
    tables["branch"] |= dict.fromkeys(("RATE_B", "RATE_C"), _rating(states[0].point.rating_mw))
    text = matpower_text(path.stem, remarks, grid.base_mva, tables, grid.bus_name.tolist())
    write_whole(path, text.encode(errors="replace"))
    return path


def _chosen(stage: int | str | None, stages: int) -> tuple[int, str]:
    """Return how many of the cascade's states lead up to the chosen one, and its description."""
    if stage is None:
        return stages + 2, "at its end"
    if stage == BASE:
        return 1, "before the initiating event"
    if not str(stage).isdecimal() or int(stage) >= stages:
        raise InputError(
            f"this cascade has no stage {stage}; choose from 0 to {stages - 1}, or {BASE}"
        )
    return int(stage) + 2, f"after stage {stage}"


def _rating(rating_mw: FloatArray) -> FloatArray:
    return np.nan_to_num(rating_mw, posinf=0.0)


def _tables(case: AcCase, voltage: ComplexArray, is_solved: bool) -> dict[str, Columns]:
    grid, is_live = case.grid, case.island != DEAD
    kind, held_pu = np.full(grid.n_buses, ISOLATED), abs(voltage)
    given_mva = np.zeros(grid.n_buses, dtype=complex)
    gen = _generators(case)
    for island in case.islands():
        buses, regulates = island.buses, np.isfinite(island.setpoint_pu)
        given_mva[buses] = island.needed_mva(voltage[buses]) if is_solved else island.generation_mw
        if not is_solved:
            held_pu[buses[regulates]] = island.setpoint_pu[regulates]
        regulates &= island.maximum_mvar > island.minimum_mvar
        kind[buses] = np.where(regulates, PV, PQ)
        kind[
            buses[regulates][_fitness_as_reference(island, given_mva[buses])[regulates].argmax()]
        ] = REFERENCE
        gen = _with_compensators(gen, island)
    at = gen.pop("at").astype(int)
    gen |= _outputs(gen, at, given_mva)
    gen |= {"GEN_BUS": grid.bus_id[at], "VG": held_pu[at], "MBASE": grid.base_mva}
    return {"bus": _buses(case, voltage, kind, is_live), "gen": gen, "branch": _branches(case)}


def _fitness_as_reference(island: Island, given_mva: ComplexArray) -> FloatArray:
    """The reference bus should generate, and be far from its reactive limits."""
    margin = np.minimum(island.maximum_mvar - given_mva.imag, given_mva.imag - island.minimum_mvar)
    return np.asarray(margin.clip(max=_UNLIMITED) * np.where(island.slack_share > 0, 1, 1e-3))


def _generators(case: AcCase) -> dict[str, Any]:
    """Return the grid's generators, and then each DC link's two ends. `at` is the bus's index."""
    grid = case.grid
    link_mw = np.append(-case.delivered_mw * sent_per_mw(grid), case.delivered_mw)
    at = np.concatenate([grid.unit_bus, grid.link_from_bus, grid.link_to_bus])
    is_on = np.append(case.is_online, link_mw != 0) & (case.island[at] != DEAD)
    minimum_mw = grid.minimum_mw if len(grid.minimum_mw) else np.zeros(grid.n_units)
    no_mvar = np.zeros(len(link_mw))
    return {
        "at": at,
        "GEN_STATUS": is_on.astype(float),
        "PG": np.append(case.generation_mw, link_mw) * is_on,
        "PMAX": np.append(grid.capacity_mw.clip(0, _UNLIMITED), link_mw),
        "PMIN": np.append(minimum_mw.clip(0, case.generation_mw.clip(0)), link_mw),
        "QMIN": np.append(grid.minimum_mvar, no_mvar).clip(-_UNLIMITED, _UNLIMITED),
        "QMAX": np.append(grid.maximum_mvar, no_mvar).clip(-_UNLIMITED, _UNLIMITED),
        "is_link": np.arange(len(at)) >= grid.n_units,
    }


def _with_compensators(gen: dict[str, Any], island: Island) -> dict[str, Any]:
    """Add a generator at each bus that has a reactive range beyond that of its generators."""
    count = max(island.buses.max(), gen["at"].max()) + 1
    more = {}
    for name, limit_mvar in (("QMIN", island.minimum_mvar), ("QMAX", island.maximum_mvar)):
        known_mvar = np.bincount(gen["at"], gen[name] * gen["GEN_STATUS"], count)[island.buses]
        is_unlimited = np.isinf(limit_mvar) & (abs(known_mvar) > _UNLIMITED / 2)
        more[name] = np.where(is_unlimited, 0, limit_mvar - known_mvar).clip(
            -_UNLIMITED, _UNLIMITED
        )
    lacks = more["QMAX"] - more["QMIN"] > 1e-6
    added = {name: limit_mvar[lacks] for name, limit_mvar in more.items()}
    added |= {"at": island.buses[lacks], "GEN_STATUS": np.ones(lacks.sum())}
    return {
        name: np.append(column, added.get(name, np.zeros(lacks.sum(), column.dtype)))
        for name, column in gen.items()
    }


def _outputs(gen: dict[str, Any], at: Any, given_mva: ComplexArray) -> dict[str, FloatArray]:
    """Share each bus's power: MW in proportion to the DC outputs, and Mvar to the ranges."""
    is_on, is_link = gen["GEN_STATUS"] > 0, gen.pop("is_link")

    def shares(weight: FloatArray) -> FloatArray:
        weight = (weight + 1e-12) * (is_on & ~is_link)
        return np.asarray(weight / np.maximum(np.bincount(at, weight)[at], 1e-300))

    dc_mw, least_mvar = gen["PG"] * ~is_link, gen["QMIN"] * is_on
    more_mw = given_mva.real[at] - np.bincount(at, dc_mw)[at]
    more_mvar = given_mva.imag[at] - np.bincount(at, least_mvar)[at]
    output_mvar = least_mvar + more_mvar * shares(gen["QMAX"] - gen["QMIN"])
    return {
        "PG": gen["PG"] + more_mw * shares(abs(dc_mw)),
        "QG": output_mvar.clip(gen["QMIN"], gen["QMAX"]) * is_on,
    }


def _buses(case: AcCase, voltage: ComplexArray, kind: Any, is_live: Any) -> Columns:
    """MATPOWER's branches have no shunts beyond their charging, so any others go to the buses."""
    grid, closed = case.grid, case.is_energised
    branches, half_pu = Branches.of(grid, closed), 0.5j * grid.charging_pu[closed]
    shunt_mva = case.shunt_mva.copy()
    from_shunt_pu = (branches.from_shunt_pu - half_pu) / branches.tap**2
    np.add.at(shunt_mva, branches.from_bus, grid.base_mva * from_shunt_pu)
    np.add.at(shunt_mva, branches.to_bus, grid.base_mva * (branches.to_shunt_pu - half_pu))
    return {
        "BUS_I": grid.bus_id,
        "BUS_TYPE": kind,
        "PD": case.load_mva.real * is_live,
        "QD": case.load_mva.imag * is_live,
        "GS": shunt_mva.real,
        "BS": shunt_mva.imag,
        "BUS_AREA": grid.area,
        "VM": np.where(is_live, abs(voltage), 0.0),
        "VA": np.degrees(np.angle(voltage)) * is_live,
        "BASE_KV": grid.base_kv if len(grid.base_kv) else 0.0,
        "ZONE": 1,
        "VMAX": grid.voltage_max_pu,
        "VMIN": grid.voltage_min_pu,
    }


def _branches(case: AcCase) -> Columns:
    grid = case.grid
    impedance_pu = Branches.of(grid, np.ones(grid.n_branches, dtype=bool)).impedance_pu
    return {
        "F_BUS": grid.bus_id[grid.from_bus],
        "T_BUS": grid.bus_id[grid.to_bus],
        "BR_R": impedance_pu.real,
        "BR_X": impedance_pu.imag,
        "BR_B": grid.charging_pu,
        "TAP": np.where(grid.tap == 1, 0.0, grid.tap),
        "SHIFT": np.degrees(grid.shift_rad),
        "BR_STATUS": case.is_energised,
        "ANGMIN": -360,
        "ANGMAX": 360,
    }
