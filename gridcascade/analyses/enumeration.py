"""Risk with no sampling: bounds from the likeliest cascades."""

import heapq
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcascade.engine.setup import set_up
from gridcascade.engine.states import LARGE_CACHE_BYTES
from gridcascade.formats.grids.load import load_grid
from gridcascade.mechanisms.interface import UNIT
from gridcascade.models.keys.parameters import POSITIVE, number, whole
from gridcascade.models.model import Model, require_fixed_loads
from gridcascade.models.on_grid import studied
from gridcascade.network.grid import Grid
from gridcascade.network.labels import drop_label
from gridcascade.sampling.explorer import Leaf, TreeExplorer
from gridcascade.stats.metrics import SAME_MW
from gridcascade.stats.risk import thresholds
from gridcascade.support.progress import metered
from gridcascade.support.threads import one_thread

_ROUND_OFF = 1e-12


class Interval(NamedTuple):
    low: float
    high: float


class OutageSequence(NamedTuple):
    probability: float
    shed_mw: float
    stages: list[list[int]]
    """Branch numbers, stage by stage."""
    causes: list[list[str]]
    event: str
    drops: list[list[str]]
    """The units and loads that trip, stage by stage."""


@dataclass(frozen=True)
class Bounds:
    exceedance: dict[float, Interval]
    """P(shed ≥ x), by x in MW."""
    expected_shed_mw: Interval
    gap: float
    """The probability of the cascades that were not followed."""
    cascades: int
    stopped: str
    """`exhausted`, `tolerance`, `time` or `memory`."""
    sequences: dict[float, list[OutageSequence]]
    """For each x, the likeliest cascades that shed that much."""


def enumerate_risk(
    grid: Grid | str,
    model: Model,
    at_mw: Sequence[float] = (),
    *,
    tolerance: float = 1e-9,
    seconds: float = 60.0,
    memory_mb: float = 1000.0,
    sequences: int = 10,
) -> Bounds:
    """Bound the risk with no sampling, by following cascades, likeliest first.

    Args:
        grid: A `Grid`, or anything that `load_grid` takes.
        model: One whose loads are not random.
        at_mw: The blackout sizes whose probabilities are wanted.
        tolerance: Stop when the cascades not yet followed have this probability or less.
        seconds: Or after this long.
        memory_mb: Or when the tree and the cache take about this much.
        sequences: How many of the likeliest cascades to keep for each size.

    Returns:
        Bounds (`low`, `high`) on the `exceedance` of each size and on `expected_shed_mw`; the
        `sequences`; the `gap` that is left; and why it `stopped`.

    Example:
        >>> model = gc.HiddenFailure(outage=[8])
        >>> bounds = gc.enumerate_risk("ieee118", model, at_mw=[50], tolerance=1e-4)
        >>> low, high = bounds.exceedance[50]
        >>> high - low <= 1e-4, bounds.stopped
        (True, 'tolerance')
    """
    require_fixed_loads(model, "enumerated")
    tolerance = number(0, 1)("tolerance", tolerance)
    sequences = whole(0)("sequences", sequences)
    deadline = time.monotonic() + POSITIVE("seconds", seconds)
    room = POSITIVE("memory_mb", memory_mb) * 2**20
    cache_bytes = int(min(room / 2, LARGE_CACHE_BYTES))
    tallies = {at: _Tally(sequences) for at in thresholds(np.ravel(at_mw).tolist())}
    grid = studied(load_grid(grid), model)
    gap = recounted = 1.0
    expected = 0.0
    count = 0
    stopped = ""
    with metered("cascades followed") as report, one_thread():
        explorer = TreeExplorer(set_up(grid, model).simulator(cache_bytes))
        while not stopped:
            leaf = explorer.step()
            count += 1
            report(count, count + len(explorer))
            expected += leaf.probability * leaf.cascade.shed_mw
            for at, tally in tallies.items():
                if leaf.cascade.shed_mw >= at - SAME_MW:
                    tally.add(leaf)
            gap -= leaf.probability
            if gap <= max(tolerance, 1e-6 * recounted):
                gap = recounted = explorer.unexplored()  # Subtraction has lost digits by now.
            reasons = {
                "exhausted": not len(explorer),
                "tolerance": gap <= tolerance,
                "time": time.monotonic() > deadline,
                "memory": explorer.bytes > room - cache_bytes,
            }
            stopped = next((reason for reason, holds in reasons.items() if holds), "")
    gap = explorer.unexplored()

    def bounds(known: float, most: float) -> Interval:
        return Interval(
            known * (1 - _ROUND_OFF), min((known + gap * most) * (1 + _ROUND_OFF), most)
        )

    return Bounds(
        exceedance={at: bounds(tally.probability, 1.0) for at, tally in tallies.items()},
        expected_shed_mw=bounds(expected, leaf.cascade.demand_mw),
        gap=gap,
        cascades=count,
        stopped=stopped,
        sequences={at: tally.likeliest(grid) for at, tally in tallies.items()},
    )


class _Tally:
    def __init__(self, keep: int) -> None:
        self._keep, self._parts = keep, [0.0]
        self._best: list[tuple[float, tuple[int, ...], Leaf]] = []

    @property
    def probability(self) -> float:
        return math.fsum(self._parts)

    def add(self, leaf: Leaf) -> None:
        self._parts.append(leaf.probability)
        if len(self._parts) > 1000:
            self._parts = [self.probability]
        heapq.heappush(self._best, (leaf.probability, leaf.path, leaf))
        if len(self._best) > self._keep:
            heapq.heappop(self._best)

    def likeliest(self, grid: Grid) -> list[OutageSequence]:
        return [_sequence(grid, leaf) for _, _, leaf in sorted(self._best, reverse=True)]


def _sequence(grid: Grid, leaf: Leaf) -> OutageSequence:
    stages = leaf.cascade.stages
    return OutageSequence(
        probability=leaf.probability,
        shed_mw=leaf.cascade.shed_mw,
        stages=[[trip.branch + 1 for trip in stage.trips] for stage in stages],
        causes=[[trip.cause for trip in stage.trips] for stage in stages],
        event=leaf.cascade.event.name,
        drops=[[drop_label(grid, d.kind == UNIT, d.branch) for d in s.drops] for s in stages],
    )
