"""`screen`: every outage of some kind, cascaded and ranked."""

import math
import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridcascade.analyses.ac.data import ready_for_ac
from gridcascade.analyses.ac.verdicts import COLLAPSE
from gridcascade.analyses.contingencies.consequences import (
    COLUMNS,
    Consequence,
    Consequences,
    base_shed_mw,
    consequence_of,
)
from gridcascade.analyses.contingencies.file_dispatch import (
    single_outage_overloads,
    standing_overloads,
)
from gridcascade.analyses.contingencies.in_ac import AC_COLUMNS, contingencies_of, with_ac_verdicts
from gridcascade.analyses.contingencies.pairs import after_redispatch, sift
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError, note, some
from gridcascade.execution.processes import map_in_processes, worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.contingency_lists import CONTINGENCIES
from gridcascade.models.keys.parameters import number, optional, whole
from gridcascade.models.keys.tables import TYPICAL
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid, studied
from gridcascade.models.presets import Timed
from gridcascade.models.reliability.substations import (
    layouts,
    on_shared_towers,
    stuck_breakers,
    tower_of,
)
from gridcascade.network.events import Event, events_of
from gridcascade.network.flow.dc import dc_flow
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, branch_title, event_label
from gridcascade.network.substations import substation_events
from gridcascade.support.arrays import FloatArray, IntArray
from gridcascade.support.progress import Progress, metered
from gridcascade.support.threads import one_thread

MOST_BRANCHES_FOR_PAIRS = 10_000
_TASK = 3000


class _Found(NamedTuple):
    rows: FloatArray
    """The harmful outages: their indices, then their `Consequence`."""
    outages: int
    simulated: int


def screen(
    grid: Grid | str,
    model: Model | None = None,
    *,
    order: int = 2,
    outages: Any = "branches",
    redispatch_between: bool = False,
    max_shed_mw: float | None = None,
    max_stages: int | None = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
    allow_consequential: bool = False,
    ac: bool = False,
) -> pd.DataFrame:
    """Cascade every outage of a kind, and rank those that shed load, trip or overload a branch.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: A deterministic one; by default `Timed()`. `Planning()` is taken with p = 0.
        order: How many branches are lost: 1 or 2. Other kinds are lost one at a time.
        outages: `branches`; each of the `generators`, `buses`, `substations`, `stuck-breakers`
            or `towers`; or a list of contingencies, as the key `contingencies` takes it.
        redispatch_between: N-1-1: the two branches fail in turn, and the operator acts in between.
        max_shed_mw: An outage that sheds more fails.
        max_stages: So does one with more stages, of which the outage itself is the first.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.
        allow_consequential: Consequential load loss does not count towards `max_shed_mw`.
        ac: Also solve the state right after each contingency in AC. It needs the extra `ac`.

    Returns:
        A DataFrame, worst first. It starts with `branch_a`, and for pairs `branch_b`; or with the
        `contingency`. Then come `shed_mw`, `trips`, `islands` and `stages`; the branch that is
        `overloaded` first (0 if none), and by how much; how many overloads are left `standing`;
        names; given a limit, whether it `passes`; and where a computed base stands in for the
        file's dispatch, whether the overload is only `at_file_dispatch`. Last comes
        `consequential_mw`, the part of the shed that the contingency itself disconnects. Its
        `attrs` count the `outages` considered and those `simulated`, and have the `base_shed_mw`
        of the base case, which `shed_mw` leaves out.

        With `ac`, each row has its `ac_verdict`, `min_voltage_pu`, `collapse_shed_mw`, the worst
        violation in `ac_detail`, and the buses of what it loses in `sites`. Contingencies that only
        AC finds harmful are listed too, as `ac_only`. Collapses come first, and never pass.
        `attrs["ac_verdicts"]` counts the verdicts of all contingencies.

    Example:
        >>> ranked = gc.screen("rts79", gc.Planning(), outages="buses", max_shed_mw=300, workers=1)
        >>> ranked.attrs["outages"], ranked.name[0], bool(ranked.passes[0])
        (24, 'bus 15 (Arthur)', False)
    """
    model = model or Timed()
    grid = studied(load_grid(grid), model)
    count = worker_count(workers)
    max_shed_mw = optional(number(0))("max_shed_mw", max_shed_mw)
    max_stages = optional(whole(1))("max_stages", max_stages)
    if allow_consequential and max_shed_mw is None:
        note("--allow-consequential has no effect without a limit; give --max-shed-mw too")
    by_branch = isinstance(outages, str) and outages == "branches"
    order = _checked_order(grid, order, by_branch=by_branch, in_turn=redispatch_between)
    with metered("outages", progress) as report, one_thread():
        with_ac_data = ready_for_ac(grid) if ac else None
        consequences = Consequences(grid, model)
        events = (
            [] if by_branch and order == 2 else _events(consequences.simulator.settled, outages)
        )
        to_solve = contingencies_of(grid, events, order, redispatch_between) if ac else []
        if redispatch_between:
            found = _in_turn(consequences, count, report)
        elif order == 2:
            found = _at_once(consequences, count, report)
        else:
            found = _listed(consequences, events, count, report)
        of_file = found.rows[:0]
        screens_file = bool(events) and _stands_in_for_file(consequences.simulator)
        if screens_file:
            of_file = _only_at_file_dispatch(consequences.simulator, events, found.rows)
        table = _ranked(np.concatenate([found.rows, of_file]), order)
        if with_ac_data:
            table = with_ac_verdicts(table, consequences, with_ac_data, to_solve, count, report)

    of_ac = {name: table.pop(name) for name in AC_COLUMNS if ac}
    at_file_dispatch = table["first"].isin(of_file[:, 0])
    if by_branch:
        table = _with_branches(table, grid, events)
    else:
        lost = [events[index] for index in table.pop("first")]
        table.insert(0, "contingency", [event.name for event in lost])
        table["name"] = [event_label(consequences.simulator.grid, event) for event in lost]
    rating_mw = consequences.simulator.base.rating_mw[table.overloaded - 1]
    table["overload_percent"] = 100 * table.overload_mw / rating_mw
    table["overloaded_name"] = _titles(grid, table.overloaded)
    if screens_file:
        table["at_file_dispatch"] = at_file_dispatch
    consequential_mw = table.pop("consequential_mw")
    if max_shed_mw is not None or max_stages is not None:
        counted_mw = table.shed_mw - (consequential_mw if allow_consequential else 0.0)
        within_shed = counted_mw.round(6) <= (math.inf if max_shed_mw is None else max_shed_mw)
        table["passes"] = within_shed & (table.stages <= (max_stages or math.inf))
        if ac:
            table["passes"] &= of_ac["ac_verdict"] != COLLAPSE
    table = table.assign(consequential_mw=consequential_mw, **of_ac)
    table.attrs |= {
        "outages": found.outages,
        "simulated": found.simulated,
        "base_shed_mw": base_shed_mw(consequences.simulator),
    }
    return table


def _checked_order(grid: Grid, order: int, *, by_branch: bool, in_turn: bool) -> int:
    if order not in (1, 2):
        raise InputError(f"order={order} is not valid; use 1 or 2, or Random Chemistry for more")
    order = order if by_branch else 1
    if in_turn and order == 1:
        raise InputError("N-1-1 is of two branches; leave out --order and --outages")
    branches = int(grid.in_service.sum())
    if order == 2 and branches > MOST_BRANCHES_FOR_PAIRS:
        raise InputError(
            f"{branches:,} branches are over the limit of {MOST_BRANCHES_FOR_PAIRS:,} for all "
            "pairs; use --order 3, whose search finds pairs too"
        )
    return order


def _events(settled: OnGrid, outages: Any) -> list[Event]:
    grid, model = settled
    kind = re.sub("[ _]", "-", outages) if isinstance(outages, str) else ""
    if kind in ("stuck-breakers", "stuck-breaker", "breakers"):
        if not model.stations:
            note("the layouts are ours, those of stations=typical; --set stations=FILE gives yours")
        by_bus = layouts(grid, model.stations or [TYPICAL], model.equipment)
        modes = stuck_breakers(grid, by_bus, 1.0, model.equipment)
        return [mode.event for mode in modes if mode.per_year]
    if kind == "towers":
        return list(map(tower_of, on_shared_towers(grid, model.equipment)))
    if kind in ("substations", "substation"):
        return substation_events(grid)
    if kind == "branches":
        return [Event((branch,)) for branch in np.flatnonzero(grid.in_service).tolist()]
    if kind in ("generators", "units"):
        names = [f"generator {unit + 1}" for unit in np.flatnonzero(grid.available_mw)]
    elif kind == "buses":
        names = [f"bus {bus}" for bus in grid.bus_id[grid.bus_in_service]]
    else:
        listed = CONTINGENCIES("outages", outages)
        return events_of(
            grid, [(item.elements, item.name or ", ".join(item.elements)) for item in listed]
        )
    return events_of(grid, [([name], name) for name in names])


def _listed(
    consequences: Consequences, events: list[Event], workers: int, report: Progress
) -> _Found:
    numbered = list(enumerate(events))
    size = _TASK // 6
    tasks = [numbered[start : start + size] for start in range(0, len(events), size)]
    found = [np.empty((0, 1 + len(COLUMNS)))]
    for done, rows in enumerate(
        map_in_processes(partial(_simulate_events, consequences), tasks, workers), 1
    ):
        found.append(rows)
        report(min(done * size, len(events)), len(events))
    return _Found(np.concatenate(found), len(events), len(events))


def _simulate_events(consequences: Consequences, events: list[tuple[int, Event]]) -> FloatArray:
    results = ((index, consequence_of(consequences.simulator, event)) for index, event in events)
    rows = [(index, *found) for index, found in results if found.is_harmful]
    return np.array(rows).reshape(-1, 1 + len(COLUMNS))


def _stands_in_for_file(simulator: Simulator) -> bool:
    """Whether the base is the nearest thing to a file's dispatch that will not do as it is."""
    grid, model, base = simulator.grid, simulator.model, simulator.base
    same_demand = (base.demand_mw == grid.demand_mw).all()
    same_ratings = (base.rating_mw == grid.rating_mw).all()
    is_nearest = model.dispatch == "min-change" and model.costs != "file" and not model.security
    is_nearest &= model.links == "schedule"
    return bool(same_demand and same_ratings and is_nearest and not simulator.bases.from_file)


def _only_at_file_dispatch(
    simulator: Simulator, events: list[Event], harmful: FloatArray
) -> FloatArray:
    """Rows for the outages that the base withstands, and the file's own dispatch does not."""
    grid, base = simulator.grid, simulator.base
    flow_mw = dc_flow(grid)
    if len(standing := standing_overloads(grid, flow_mw)):
        named = some([branch_label(grid, branch) for branch in standing[:7]])
        note(
            f"overloaded at the file's dispatch with no outage at all: {named}; an outage that "
            "only worsens that is not listed"
        )
    overloads = single_outage_overloads(base.topology.circuit, flow_mw, or_worsened=False)
    listed = set(harmful[:, 0].tolist())
    rows = []
    for index, event in enumerate(events):
        is_single = len(event.branches) == 1 and not event.unbalances
        if is_single and index not in listed and (worst := overloads.get(event.branches[0])):
            found = Consequence(0.0, 0, base.n_islands, 1, worst.branch + 1, worst.excess_mw)
            rows.append([index, *found])
    return np.array(rows).reshape(-1, 1 + len(COLUMNS))


def _at_once(consequences: Consequences, workers: int, report: Progress) -> _Found:
    total = math.comb(int(consequences.simulator.grid.in_service.sum()), 2)
    unknown = [np.empty((0, 2), dtype=np.int64)]
    found = [np.empty((0, 2 + len(COLUMNS)))]
    done = 0
    for branch, partners, known in sift(consequences.simulator):
        pairs = np.sort(np.column_stack([np.full(len(partners), branch), partners]))
        if known is None:
            unknown.append(pairs)
            continue
        if known.shed_mw:
            found.append(np.column_stack([pairs, np.tile(known, (len(pairs), 1))]))
        done += len(pairs)
        report(done, total)
    suspects = np.concatenate(unknown)
    tasks = np.array_split(suspects, math.ceil(len(suspects) / _TASK) or 1)
    results = map_in_processes(partial(_simulate_pairs, consequences), tasks, workers)
    for task, rows in zip(tasks, results, strict=True):
        found.append(rows)
        done += len(task)
        report(done, total)
    return _Found(np.concatenate(found), total, len(suspects))


def _simulate_pairs(consequences: Consequences, pairs: IntArray) -> FloatArray:
    results = ((pair, consequences(pair)) for pair in pairs.tolist())
    rows = [(*pair, *found) for pair, found in results if found.is_harmful]
    return np.array(rows).reshape(-1, 2 + len(COLUMNS))


def _in_turn(consequences: Consequences, workers: int, report: Progress) -> _Found:
    firsts = np.flatnonzero(consequences.simulator.grid.in_service).tolist()
    others = len(firsts) - 1
    found = []
    simulated = 0
    for count, rows in map_in_processes(partial(after_redispatch, consequences), firsts, workers):
        found.append(rows)
        simulated += count
        report(len(found) * others, len(firsts) * others)
    return _Found(np.concatenate(found), len(firsts) * others, simulated)


def _ranked(rows: FloatArray, order: int) -> pd.DataFrame:
    names = ["first", "second"][:order]
    table = pd.DataFrame(rows, columns=names + COLUMNS)
    table = table.astype({name: np.int32 for name in table if not name.endswith("_mw")})
    overload_mw = table.overload_mw.round(6) * (table.shed_mw + table.trips == 0)
    keys = [-table.shed_mw.round(6), -table.trips, -overload_mw, *(table[name] for name in names)]
    return table.iloc[np.lexsort(keys[::-1])].reset_index(drop=True)


def _with_branches(table: pd.DataFrame, grid: Grid, events: list[Event]) -> pd.DataFrame:
    """Numbers and names in place of indices, which are into `events` if there are any."""
    if events:
        table["first"] = np.array([event.branches[0] for event in events], np.int32)[table["first"]]
    for column, letter in (("first", "a"), ("second", "b")):
        if column in table:
            table[column] += 1
            table[f"name_{letter}"] = _titles(grid, table[column])
    return table.rename(columns={"first": "branch_a", "second": "branch_b"})


def _titles(grid: Grid, numbers: pd.Series) -> pd.Categorical:
    """Empty for the number 0."""
    titles = ["", *(branch_title(grid, branch) for branch in range(grid.n_branches))]
    return pd.Categorical(titles)[numbers.to_numpy()]
