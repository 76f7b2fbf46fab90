"""Every single or double outage, sifted and then cascaded."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from gridcascade.analysis.contingency import COLUMNS, Consequences
from gridcascade.arrays import FloatArray, IntArray
from gridcascade.engine.execution import map_in_processes, worker_count
from gridcascade.engine.records import Event
from gridcascade.engine.simulator import Simulator
from gridcascade.engine.worker import one_thread
from gridcascade.errors import InputError
from gridcascade.formats.load import load_grid
from gridcascade.models.model import Model
from gridcascade.models.presets import Timed
from gridcascade.network.grid import Grid
from gridcascade.network.pairs import PairSieve
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW

MOST_BRANCHES_FOR_PAIRS = 10_000
_TASK = 3000

_Row = tuple[int, IntArray, tuple[float, int, int] | None]
"""A branch, its partners, and what follows from each such pair; None if it must be simulated."""


def screen(
    grid: Grid | str,
    model: Model | None = None,
    *,
    order: int = 2,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Every outage of `order` branches (1 or 2) that sheds load or trips another, worst first.

    The model must be deterministic; by default it is `Timed()`. Columns are `branch_a`, for pairs
    `branch_b`, then `shed_mw`, `trips` and `islands`. `attrs` counts the `outages` considered and
    those `simulated`.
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
        found = [np.empty((0, order + len(COLUMNS)))]
        suspects = [branches[:, None]]
        if order == 2:
            suspects = [np.empty((0, 2), dtype=np.int64)]
            for branch, partners, known in _sift(consequences.simulator):
                pairs = np.sort(np.column_stack([np.full(len(partners), branch), partners]))
                if known is None:
                    suspects.append(pairs)
                elif known[0]:
                    found.append(np.column_stack([pairs, np.tile(known, (len(pairs), 1))]))
        outages = np.concatenate(suspects)
        tasks = np.array_split(outages, math.ceil(len(outages) / _TASK) or 1)
        done = 0
        report = progress or (lambda *_: None)
        for rows in map_in_processes(partial(_simulate, consequences), tasks, count):
            found.append(rows[rows[:, order : order + 2].any(axis=1)])
            report(done := done + len(rows), len(outages))

    names = ["branch_a", "branch_b"][:order]
    table = pd.DataFrame(np.concatenate(found), columns=names + COLUMNS)
    table[names] += 1
    table = table.astype({name: np.int32 for name in table if name != "shed_mw"})
    keys = [table[name] for name in reversed(names)] + [-table.trips, -table.shed_mw.round(6)]
    table = table.iloc[np.lexsort(keys)].reset_index(drop=True)
    table.attrs = {"outages": math.comb(len(branches), order), "simulated": len(outages)}
    return table


def _simulate(consequences: Consequences, outages: IntArray) -> FloatArray:
    results = np.array([consequences(outage) for outage in outages.tolist()])
    return np.column_stack([outages, results.reshape(-1, len(COLUMNS))])


def _sift(simulator: Simulator) -> Iterator[_Row]:
    """Every pair once. It is spared simulation only if it provably leaves all flows calm."""
    base = simulator.base
    model = simulator.model
    governed = isinstance(simulator.control, Governors)
    share = None if model.also else model.calm_share()
    steady = governed or (simulator.dispatcher.stays_optimal(base) and base.shed_mw < NEGLIGIBLE_MW)
    if share is None or not steady:
        branches = np.flatnonzero(base.topology.in_service)
        yield from ((branch, branches[i + 1 :], None) for i, branch in enumerate(branches.tolist()))
        return
    # Calm means within TOLERANCE_MW of a rating for a relay, but clear of it for the LP and OPA.
    limit_mw = share * base.rating_mw + (0.5 if governed else -2) * TOLERANCE_MW
    sieve = PairSieve(base.topology.circuit, np.maximum(limit_mw, 1e-12))

    def rows(branch: int, partners: IntArray, fullest: FloatArray, event: Event) -> Iterator[_Row]:
        stage = simulator.begin(event).stages[0]
        yield branch, partners[fullest <= 1], (stage.lost_mw, 0, stage.islands)
        yield branch, partners[~(fullest <= 1)], None

    for index, branch in enumerate(sieve.others.tolist()):
        yield from rows(
            branch, sieve.others[index + 1 :], sieve.after_two(base.flow_mw, index), Event()
        )
    for index, bridge in enumerate(sieve.bridges.tolist()):
        # The islands rebalance alike whichever other branch is lost, unless limits shape the LP.
        flow_mw = simulator.begin(event := Event((bridge,))).point.flow_mw
        if governed or (abs(flow_mw) <= limit_mw).all():
            yield from rows(bridge, sieve.others, sieve.after_one(flow_mw), event)
        else:
            yield bridge, sieve.others, None
        yield bridge, sieve.bridges[index + 1 :], None
