"""Whether a grid is fit for cascades, and what to do where it is not."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridcascade.analyses.checking.finding import Finding
from gridcascade.analyses.checking.tables import understood
from gridcascade.analyses.contingencies.consequences import Consequences, only_outcome
from gridcascade.analyses.contingencies.file_dispatch import (
    single_outage_overloads,
    standing_overloads,
)
from gridcascade.engine.setup import set_up_ratings
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError, Note, counted, some
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.model import Model
from gridcascade.models.on_grid import on_grid, studied
from gridcascade.models.presets import Planning
from gridcascade.models.settings import with_settings
from gridcascade.network.events import Event
from gridcascade.network.flow.dc import bridges, dc_flow
from gridcascade.network.flow.topology import Topology
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_title, unit_label
from gridcascade.network.links import with_linked
from gridcascade.redispatch.base import file_point
from gridcascade.redispatch.point import TOLERANCE_MW
from gridcascade.support.arrays import FloatArray

_PLACEHOLDER_MW = 9900
_MOST_BRANCHES_TO_SECURE = 13_000


def check(
    grid: Grid | str | os.PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
    single_outages: bool = True,
) -> dict[str, Any]:
    """Check a grid's islands, balance, ratings and overloads, and the tables that go with it.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        settings: Keys of the model `planning`, such as `loading`, `rates` or `profile`.
        single_outages: Also try every single outage, which takes a minute at 30,000 buses.

    Returns:
        What `gridcascade check --json` prints: the `findings`, each with its `topic`, its `text`
        and a `remedy` if it needs one; the figures behind them; and the reader's `notes`.

    Example:
        >>> gc.check("ieee118", single_outages=False)["buses"]
        118
    """
    grid = load_grid(grid)
    findings = _findings(grid, settings, single_outages)
    figures = {key: value for finding in findings for key, value in finding.figures.items()}
    told = [{"topic": f.topic, "text": f.text, "remedy": f.remedy} for f in findings]
    return figures | {"findings": told, "notes": grid.notes}


def _findings(
    grid: Grid, settings: Mapping[str, Any] | None, single_outages: bool
) -> list[Finding]:
    model = with_settings(Planning(), settings or {})
    grid = studied(grid, model)
    as_set = _as_set(grid, model) if settings else grid
    topology = Topology.of(as_set)
    flow_mw = dc_flow(as_set)
    findings = [_size(as_set), _islands(topology), _balance(topology), _ratings(as_set)]
    if np.isfinite(as_set.rating_mw[grid.in_service]).any():
        findings.append(_overloads(as_set, flow_mw))
        if single_outages:
            findings.append(_single_outages(topology, flow_mw))
            findings.append(_under_planning(grid, model))
    return [*findings, *understood(grid, model)]


def _as_set(grid: Grid, model: Model) -> Grid:
    """With the model's ratings and demand, and the file's dispatch scaled to that."""
    setup = set_up_ratings(grid, model, need_ratings=False)
    settled = on_grid(grid, model)
    return replace(
        on_grid(grid, replace(model, profile=None, links="schedule")).grid,
        rating_mw=setup.rating_mw,
        demand_mw=setup.loading * settled.grid.demand_mw,
        output_mw=setup.loading * settled.grid.output_mw,
    )


def _size(grid: Grid) -> Finding:
    on = int(grid.in_service.sum())
    units = int((grid.available_mw > 0).sum())
    text = (
        f"{counted(grid.n_buses, 'bus')}, {counted(grid.n_branches, 'branch')} ({on:,} in "
        f"service), {counted(grid.n_units, 'unit')} ({units:,} can run)"
    )
    if grid.n_links:
        text += f", {counted(grid.n_links, 'DC link')} ({grid.link_sent_mw.sum():,.1f} MW)"
    figures = {"buses": grid.n_buses, "branches": grid.n_branches, "units": grid.n_units}
    return Finding("size", text, None, figures)


def _islands(topology: Topology) -> Finding:
    grid = topology.circuit.grid
    count = topology.n_islands - grid.n_idle_buses
    splitting = len(bridges(topology.circuit))
    capacity = np.bincount(topology.island[grid.unit_bus], grid.available_mw, topology.n_islands)
    supplied = with_linked(grid, topology.island, capacity > 0)
    dark = ~supplied[topology.island] & (grid.demand_mw > 0)
    splits = "splits" if splitting == 1 else "split"
    text = f"{counted(count, 'island')}; {counted(splitting, 'branch')} {splits} it when lost alone"
    remedy = (
        None if count == 1 else "Each island balances alone. If it should be one, check statuses."
    )
    if dark.any():
        buses = some(grid.bus_id[dark].tolist())
        text += f"; {grid.demand_mw[dark].sum():,.1f} MW has no unit (buses {buses})"
        remedy = (
            "Connect those buses or take them out of service, or every cascade sheds their load."
        )
    return Finding("islands", text, remedy, {"islands": count, "bridges": splitting})


def _balance(topology: Topology) -> Finding:
    grid = topology.circuit.grid
    demand = float(grid.demand_mw.sum())
    output = float(grid.output_mw[grid.unit_in_service].sum())
    capacity = float(np.maximum(grid.capacity_mw[grid.unit_in_service], 0).sum())
    text = f"demand {demand:,.1f} MW, dispatch {output:,.1f} MW, capacity {capacity:,.1f} MW"
    minimum_mw = grid.minimum_mw if len(grid.minimum_mw) else np.zeros(grid.n_units)
    floor_mw = np.minimum(minimum_mw, 0) * (grid.available_mw > 0)
    remedy = None
    if capacity < demand:
        remedy = "Capacity is short, so every cascade sheds load. Check Pmax, or lower --loading."
    elif file_point(topology, grid.rating_mw, floor_mw) is None:
        remedy = (
            "The reference bus cannot balance this dispatch within the units' limits, so runs "
            "compute their own. To keep yours, balance it in the file."
        )
    figures = {"demand_mw": demand, "generation_mw": output, "capacity_mw": capacity}
    return Finding("balance", text, remedy, figures)


def _ratings(grid: Grid) -> Finding:
    rating = grid.rating_mw[grid.in_service]
    unrated = int(np.isinf(rating).sum())
    out_of_reach = np.isfinite(rating) & (rating >= max(_PLACEHOLDER_MW, grid.demand_mw.sum()))
    text = f"{len(rating) - unrated:,} of {len(rating):,} branches are rated"
    if out_of_reach.any():
        text += f", {out_of_reach.sum():,} of them above the whole demand"
    remedy = None
    if unrated or out_of_reach.any():
        remedy = (
            "A branch without a real rating never overloads. Rate it in the file, or choose "
            "--set ratings=n-1 or ratings=margin."
        )
    return Finding("ratings", text, remedy, {"unrated": unrated})


def _overloads(grid: Grid, flow_mw: FloatArray) -> Finding:
    ratio = abs(flow_mw) / grid.rating_mw
    over = (standing_overloads(grid, flow_mw) + 1).tolist()
    text = f"none; the fullest branch is at {ratio.max():.0%}"
    remedy = None
    if over:
        text = f"{len(over):,} at the file's dispatch, up to {ratio.max():.0%}"
        text += f" (branches {_branches(grid, over)})"
        remedy = "Runs redispatch to remove them. To keep the dispatch, try --set ratings=margin."
    return Finding("base overloads", text, remedy, {"base_overloads": over})


def _single_outages(topology: Topology, flow_mw: FloatArray) -> Finding:
    grid = topology.circuit.grid
    overloads = single_outage_overloads(topology.circuit, flow_mw, or_worsened=True)
    violating = [outage + 1 for outage in overloads]
    text = "no single outage that leaves the grid whole overloads a branch"
    remedy = None
    if violating:
        cause = "causes or worsens" if len(violating) == 1 else "cause or worsen"
        text = (
            f"{counted(len(violating), 'outage')} {cause} an overload at the file's dispatch "
            f"(branches {_branches(grid, violating)})"
        )
        remedy = "Rank them with `gridcascade screen --order 1`. --model planning secures the base."
    return Finding("N-1", text, remedy, {"n_1_violations": violating})


def _branches(grid: Grid, numbers: list[int]) -> str:
    """With their names, if their buses have any."""
    titles = {number: branch_title(grid, number - 1) for number in numbers[:7]}
    return some([f"{n} [{title}]" if " to " in title else n for n, title in titles.items()])


def _under_planning(grid: Grid, model: Model) -> Finding:
    """Which single outages the secure base cannot withstand, other than by cutting load off."""
    advice = "For a real grid, use `gridcascade run --model planning`"
    if grid.n_branches > _MOST_BRANCHES_TO_SECURE:
        return Finding("planning", f"not tried on so large a grid. {advice}", None, {})
    try:
        with warnings.catch_warnings(action="ignore", category=Note):
            simulator = Consequences(grid, with_settings(model, {"p": 0, "gamma": 1})).simulator
    except InputError as error:
        return Finding("planning", "the model cannot run", f"{error}.", {})
    base = simulator.base
    security = simulator.bases.scheduler.security
    if security is None:
        return Finding("planning", "not tried, since security is none", None, {})
    overloading = security.violations(base).outage.tolist()
    splitting = [
        b for b in bridges(base.topology.circuit).tolist() if _sheds(simulator, Event((b,)))
    ]
    running = np.flatnonzero(base.ceiling_mw).tolist()
    units = [unit for unit in running if _sheds(simulator, Event(units=(unit,)))]
    branches = [branch + 1 for branch in sorted({*overloading, *splitting})]
    figures = {"not_securable": branches, "not_securable_units": [unit + 1 for unit in units]}
    if not branches and not units:
        text = f"a base dispatch withstands every single outage that cuts no load off. {advice}"
        return Finding("planning", text, None, figures)
    parts = []
    if branches:
        parts.append(f"{counted(len(branches), 'branch')} ({_branches(grid, branches)})")
    if units:
        named = some([unit_label(grid, unit) for unit in units[:7]])
        parts.append(f"{counted(len(units), 'unit')} ({named})")
    remedy = (
        f"{advice}, which takes the least violation. Check the emergency ratings and the reserve."
    )
    return Finding("planning", f"not securable: the loss of {', or '.join(parts)}", remedy, figures)


def _sheds(simulator: Simulator, event: Event) -> bool:
    """Beyond what the base sheds, and in the main island: a load that is cut off does not count."""
    cascade = simulator.cascade(only_outcome, event=event)
    if not cascade.shed_mw:
        return False
    before, first, *_, last = simulator.retrace(cascade)
    island = first.topology.island
    was = before.topology.island
    size = np.bincount(island)[island]
    largest = np.zeros(was.max() + 1, dtype=int)
    np.maximum.at(largest, was, size)
    lost_mw = (before.served_mw - last.served_mw)[size == largest[was]]
    return bool(lost_mw.sum() > TOLERANCE_MW)
