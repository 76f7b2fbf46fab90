"""Every single or double outage, sifted and then cascaded."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.contingencies.consequences import COLUMNS, Consequence, Consequences
from gridcascade.engine.simulator import Simulator
from gridcascade.errors import InputError
from gridcascade.execution.processes import map_in_processes, worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.model import Model
from gridcascade.models.presets import Timed
from gridcascade.network.grid import Grid
from gridcascade.network.pairs import PairSieve
from gridcascade.progress import Progress, unreported
from gridcascade.records import Event
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW
from gridcascade.threads import one_thread

MOST_BRANCHES_FOR_PAIRS = 10_000
_TASK = 3000


class _Pairs(NamedTuple):
    """One branch, with each of some partners."""

    branch: int
    partners: IntArray
    known: Consequence | None = None
    """What follows from every one of them; None if they must be simulated."""


def screen(
    grid: Grid | str,
    model: Model | None = None,
    *,
    order: int = 2,
    workers: int | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Cascade every single or double outage, and rank those that shed load or trip another branch.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: A deterministic one; by default `Timed()`.
        order: How many branches are lost: 1 or 2.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total).

    Returns:
        A DataFrame, worst first: `branch_a`, for pairs `branch_b`, then `shed_mw`, `trips` and
        `islands`. Its `attrs` count the `outages` considered and those `simulated`.

    Example:
        >>> ranked = gc.screen("ieee118", gc.Timed(ratings="n-1"), order=1, workers=1)
        >>> ranked.attrs["outages"], list(ranked.columns)
        (186, ['branch_a', 'shed_mw', 'trips', 'islands'])
    """
    grid = load_grid(grid)
    count = worker_count(workers)
    branches = np.flatnonzero(grid.in_service)
    if order not in (1, 2):
        raise InputError(f"order={order} is not valid; use 1 or 2, or Random Chemistry for more")
    if order == 2 and len(branches) > MOST_BRANCHES_FOR_PAIRS:
        raise InputError(
            f"{len(branches):,} branches are over the limit of {MOST_BRANCHES_FOR_PAIRS:,} for all "
            "pairs; use --order 3, whose search finds pairs too"
        )
    with one_thread():
        consequences = Consequences(grid, model or Timed())
        if order == 1:
            suspects = branches[:, None]
            found: list[FloatArray] = []
        else:
            suspects, found = _sorted_out(_sift(consequences.simulator))
        tasks = np.array_split(suspects, math.ceil(len(suspects) / _TASK) or 1)
        report = progress or unreported
        done = 0
        for rows in map_in_processes(partial(_simulate, consequences), tasks, count):
            shed_mw, trips, _ = rows[:, order:].T
            found.append(rows[(shed_mw > 0) | (trips > 0)])
            done += len(rows)
            report(done, len(suspects))
    table = _ranked(np.concatenate(found), order)
    table.attrs = {"outages": math.comb(len(branches), order), "simulated": len(suspects)}
    return table


def _sorted_out(sifted: Iterator[_Pairs]) -> tuple[IntArray, list[FloatArray]]:
    """The pairs that must be simulated, and the rows of those that are known to shed load."""
    suspects = [np.empty((0, 2), dtype=np.int64)]
    found = []
    for branch, partners, known in sifted:
        pairs = np.sort(np.column_stack([np.full(len(partners), branch), partners]))
        if known is None:
            suspects.append(pairs)
        elif known.shed_mw:
            found.append(np.column_stack([pairs, np.tile(known, (len(pairs), 1))]))
    return np.concatenate(suspects), found


def _ranked(rows: FloatArray, order: int) -> pd.DataFrame:
    names = ["branch_a", "branch_b"][:order]
    table = pd.DataFrame(rows, columns=names + COLUMNS)
    table[names] += 1
    table = table.astype({name: np.int32 for name in table if name != "shed_mw"})
    keys = [-table.shed_mw.round(6), -table.trips, *(table[name] for name in names)]
    return table.iloc[np.lexsort(keys[::-1])].reset_index(drop=True)


def _simulate(consequences: Consequences, outages: IntArray) -> FloatArray:
    results = np.array([consequences(outage) for outage in outages.tolist()])
    return np.column_stack([outages, results.reshape(-1, len(COLUMNS))])


def _sift(simulator: Simulator) -> Iterator[_Pairs]:
    """Every pair once. It is spared simulation only if it provably leaves all flows calm."""
    base = simulator.base
    model = simulator.model
    governed = isinstance(simulator.control, Governors)
    share = None if model.also else model.calm_share()
    steady = governed or (simulator.dispatcher.stays_optimal(base) and base.shed_mw < NEGLIGIBLE_MW)
    if share is None or not steady:
        branches = np.flatnonzero(base.topology.in_service)
        for index, branch in enumerate(branches.tolist()):
            yield _Pairs(branch, branches[index + 1 :])
        return
    # Calm means within TOLERANCE_MW of a rating for a relay, but clear of it for the LP and OPA.
    limit_mw = share * base.rating_mw + (0.5 if governed else -2) * TOLERANCE_MW
    sieve = PairSieve(base.topology.circuit, np.maximum(limit_mw, 1e-12))

    def rows(
        branch: int, partners: IntArray, fullest: FloatArray, event: Event
    ) -> Iterator[_Pairs]:
        stage = simulator.begin(event).stages[0]
        calm = fullest <= 1
        yield _Pairs(branch, partners[calm], Consequence(stage.lost_mw, 0, stage.islands))
        yield _Pairs(branch, partners[~calm])

    for index, branch in enumerate(sieve.others.tolist()):
        yield from rows(
            branch, sieve.others[index + 1 :], sieve.after_two(base.flow_mw, index), Event()
        )
    for index, bridge in enumerate(sieve.bridges.tolist()):
        # The islands rebalance alike whichever other branch is lost, unless limits shape the LP.
        event = Event((bridge,))
        flow_mw = simulator.begin(event).point.flow_mw
        if governed or (abs(flow_mw) <= limit_mw).all():
            yield from rows(bridge, sieve.others, sieve.after_one(flow_mw), event)
        else:
            yield _Pairs(bridge, sieve.others)
        yield _Pairs(bridge, sieve.bridges[index + 1 :])
