"""Random Chemistry (Eppstein and Hines, 2012): small sets of outages that cause a blackout."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import combinations

import numpy as np
import pandas as pd

from gridcascade.analyses.contingencies.consequences import COLUMNS, Consequences
from gridcascade.errors import InputError
from gridcascade.execution.processes import map_in_processes, worker_count
from gridcascade.formats.grids.load import load_grid
from gridcascade.models.keys.parameters import POSITIVE, whole
from gridcascade.models.model import Model
from gridcascade.models.presets import Timed
from gridcascade.network.grid import Grid
from gridcascade.stats.metrics import LARGE_SHARE
from gridcascade.support.progress import Progress, metered
from gridcascade.support.threads import one_thread

MOST_ORDER = 10
_FIRST_SIZE = 80
_TRIES = 20
_TASK = 10

Outage = tuple[int, ...]


def random_chemistry(
    grid: Grid | str,
    model: Model | None = None,
    *,
    order: int = 3,
    at_mw: float | None = None,
    trials: int = 100,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> pd.DataFrame:
    """Search for small sets of branches whose loss causes a large blackout.

    A trial draws a large set that causes one, and shrinks it by random subsets that still do. No
    proper subset of a result causes one.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: A deterministic one; by default `Timed()`.
        order: The most branches in a set.
        at_mw: The least shed that counts; by default 5% of demand.
        trials: How many searches.
        seed: Of their random numbers.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        A DataFrame, worst first: `branches`, `shed_mw`, `trips`, `islands`, and how many trials
        `found` the set.

    Example:
        >>> found = gc.random_chemistry("ieee118", order=3, at_mw=400, trials=3, workers=1)
        >>> bool(found.shed_mw.min() >= 400), max(map(len, found.branches)) <= 3
        (True, True)
    """
    order = whole(1, MOST_ORDER)("order", order)
    trials = whole(1)("trials", trials)
    with metered("trials", progress) as report, one_thread():
        consequences = Consequences(load_grid(grid), model or Timed())
        if at_mw is None:
            at_mw = LARGE_SHARE * float(np.maximum(consequences.simulator.base.demand_mw, 0).sum())
        at_mw = POSITIVE("at_mw", at_mw)
        if consequences(()).shed_mw >= at_mw:
            raise InputError(f"the grid sheds {at_mw:g} MW with no outage at all; raise --at")
        search = partial(_trials, consequences, order, at_mw, whole(0)("seed", seed))
        tasks = [range(start, min(start + _TASK, trials)) for start in range(0, trials, _TASK)]
        found = Counter[Outage | None]()
        for results in map_in_processes(search, tasks, worker_count(workers)):
            found.update(results)
            report(found.total(), trials)
        rows = [
            (tuple(branch + 1 for branch in outage), *consequences(outage)[:3], count)
            for outage, count in found.items()
            if outage
        ]
    rows.sort(key=lambda row: (-round(row[1], 6), row[0]))
    table = pd.DataFrame(rows, columns=["branches", *COLUMNS[:3], "found"])
    table.attrs = {"trials": trials, "succeeded": trials - found[None], "at_mw": at_mw}
    return table


def _trials(
    consequences: Consequences, order: int, at_mw: float, seed: int, trials: range
) -> list[Outage | None]:
    branches = tuple(np.flatnonzero(consequences.simulator.grid.in_service).tolist())
    blackout = cache(lambda outage: consequences(outage).shed_mw >= at_mw)
    return [_shrink(branches, order, blackout, np.random.default_rng([seed, t])) for t in trials]


def _shrink(
    outage: Outage, order: int, blackout: Callable[[Outage], bool], random: np.random.Generator
) -> Outage | None:
    for size in _sizes(len(outage), order):
        subsets: Iterable[Outage] = combinations(outage, size)
        if math.comb(len(outage), size) > _TRIES:
            drawn = (random.choice(outage, size, replace=False) for _ in range(_TRIES))
            subsets = (tuple(sorted(subset.tolist())) for subset in drawn)
        outage = next(filter(blackout, subsets), outage)
    if len(outage) > order:
        return None
    # More outages can mean a smaller blackout, so only trying every subset shows one minimal.
    every = (subset for k in range(1, order + 1) for subset in combinations(outage, k))
    return next(filter(blackout, every), None)


def _sizes(branches: int, order: int) -> Iterator[int]:
    """Halves while sets are large, then gentler steps. A step that fails is passed over."""
    size = min(_FIRST_SIZE, branches - 1)
    while size > order:
        yield size
        if size > 20:
            size //= 2
        elif size > 2 * order:
            size = size * 2 // 3
        else:
            size -= 1
    yield min(order, branches)
