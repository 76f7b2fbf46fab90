"""For `screen` with `ac`: the state right after each contingency, solved in AC."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from gridcascade.analyses.ac.verdicts import (
    ASSUMPTIONS,
    HARMFUL,
    VERDICTS,
    WORSENED,
    Finding,
    Judge,
    State,
    sites_of,
    states_of,
)
from gridcascade.analyses.contingencies.consequences import (
    COLUMNS,
    Consequence,
    Consequences,
)
from gridcascade.analyses.contingencies.pairs import before_second_outage
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError, counted, note, some
from gridcascade.execution.processes import map_in_processes
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, bus_label
from gridcascade.redispatch.control import Ending
from gridcascade.support.arrays import BoolArray
from gridcascade.support.progress import Progress

MOST_PAIRS = 1_000_000
AC_COLUMNS = ["ac_verdict", "min_voltage_pu", "collapse_shed_mw", "ac_detail", "ac_only", "sites"]
_BUSES_PER_TASK = 50_000
"""Contingencies × buses in one task of a worker: a few seconds' work."""

Contingency = tuple[tuple[int, ...], tuple[Event, ...]]
"""A contingency's indices in the ranking, and its outages: one, or two in turn."""


def contingencies_of(
    grid: Grid, events: Sequence[Event], order: int, in_turn: bool
) -> list[Contingency]:
    """Return the `events`; or at order 2, every pair of branches."""
    if order == 1:
        return [((index,), (event,)) for index, event in enumerate(events)]
    branches = np.flatnonzero(grid.in_service).tolist()
    if (count := len(branches) * (len(branches) - 1) // (1 if in_turn else 2)) > MOST_PAIRS:
        raise InputError(
            f"{count:,} pairs are over the limit of {MOST_PAIRS:,} in AC; use --order 1, or give "
            "--outages a list of contingencies"
        )
    if in_turn:
        return [(ab, (Event(ab[:1]), Event(ab[1:]))) for ab in permutations(branches, 2)]
    return [(pair, (Event(pair),)) for pair in combinations(branches, 2)]


def with_ac_verdicts(
    ranked: pd.DataFrame,
    consequences: Consequences,
    grid: Grid,
    contingencies: list[Contingency],
    workers: int,
    report: Progress,
) -> pd.DataFrame:
    """Return DC's ranking with AC's verdicts, and with what only AC finds harmful.

    Collapses come first. The other rows keep DC's order, and are followed by the rest of AC's.
    """
    judge = Judge(consequences.simulator.grid, grid)
    _note_base_case(consequences.simulator, judge)
    size = min(max(_BUSES_PER_TASK // grid.n_buses, 1), 500)
    tasks = [contingencies[start : start + size] for start in range(0, len(contingencies), size)]
    found: list[tuple[Finding, Consequence]] = []
    for part in map_in_processes(partial(_findings, consequences, judge), tasks, workers):
        found += part
        report(len(found), len(contingencies))

    dc_rows = list(ranked.itertuples(index=False, name=None))
    by_key = {row[: -len(COLUMNS)]: place for place, row in enumerate(dc_rows)}
    rows, places = [], []
    for (key, events), (finding, dc) in zip(contingencies, found, strict=True):
        if key in by_key or finding.ac_verdict in HARMFUL:
            dc_cells = dc_rows[by_key[key]] if key in by_key else (*key, *dc)
            sites = [pair for event in events for pair in sites_of(judge.grid, event)]
            rows.append([*dc_cells, *finding[:4], key not in by_key, sites])
            rank, excess = finding.gravity
            dc_place = -1 if rank == len(HARMFUL) else by_key.get(key, len(ranked))
            places.append((dc_place, -rank, -excess))
    table = pd.DataFrame(rows, columns=[*ranked, *AC_COLUMNS])
    table = table.astype(ranked.dtypes.to_dict() | {"ac_only": bool})
    table = table.iloc[sorted(range(len(rows)), key=places.__getitem__)].reset_index(drop=True)
    verdicts = [finding.ac_verdict for finding, _ in found]
    table.attrs = {"ac_verdicts": {verdict: verdicts.count(verdict) for verdict in VERDICTS}}
    return table


def _findings(
    consequences: Consequences, judge: Judge, contingencies: list[Contingency]
) -> list[tuple[Finding, Consequence]]:
    """Return AC's finding for each, and the DC row that it gets if DC finds it harmless."""
    found = []
    for _, (*earlier, event) in contingencies:
        simulator, was_online, dc = consequences.simulator, None, Consequence(0.0, 0, 0)
        if earlier:
            simulator, was_online, dc = _after_first(simulator, earlier[0])
            is_closed = simulator.base.topology.in_service
            event = Event(tuple(branch for branch in event.branches if is_closed[branch]))
        begun = simulator.begin(event)
        cascade = simulator.recorded(begun, Ending(begun.point, "stage_limit"))
        states = states_of(simulator, cascade, simulator.retrace(cascade), was_online)
        found.append((judge.finding(states), dc._replace(islands=cascade.stages[-1].islands)))
    return found


@lru_cache(1)
def _after_first(simulator: Simulator, first: Event) -> tuple[Simulator, BoolArray, Consequence]:
    """N-1-1: return the simulator of the second outage, the generators left, and the harm done."""
    later, cascade, earlier = before_second_outage(simulator, first)
    is_online = states_of(simulator, cascade, simulator.retrace(cascade))[-1].is_online
    return later, is_online, earlier._replace(trips=len(cascade.later_trips))


def _note_base_case(simulator: Simulator, judge: Judge) -> None:
    for assumption in ASSUMPTIONS:
        note(assumption)
    grid = judge.grid
    base = judge.base(State(simulator.intact(Event(), 0), grid.unit_in_service))
    if base is None:
        note(
            "no AC solution was found for the base case, so AC says nothing of the contingencies; "
            "`gridcascade flow --ac` tries the file's own dispatch, and a lower loading may solve"
        )
        return
    if len(buses := np.flatnonzero(base.is_low | base.is_high)):
        note(
            f"the AC base case has {counted(len(buses), 'bus')} outside the voltage limits, which "
            f"no verdict counts: {some([bus_label(grid, bus) for bus in buses[:7]])}"
        )
    if len(branches := np.flatnonzero(base.is_overloaded)):
        note(
            f"the AC base case overloads {some([branch_label(grid, b) for b in branches[:7]])}; "
            f"that counts only where a contingency adds {WORSENED:.0%} of the rating"
        )
