"""Risk with no sampling: bounds from the likeliest cascades."""

import heapq
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridcascade.engine.explorer import Explorer, Leaf
from gridcascade.engine.setup import set_up
from gridcascade.engine.states import LARGE_CACHE_BYTES
from gridcascade.engine.worker import one_thread
from gridcascade.errors import InputError
from gridcascade.estimators.risk import SAME_MW, thresholds
from gridcascade.formats.load import load_grid
from gridcascade.models.model import Model, require_model
from gridcascade.models.parameters import POSITIVE, number, whole
from gridcascade.network.grid import Grid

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


def require_fixed_loads(model: Model, task: str) -> None:
    require_model(model)
    if model.gamma > 1:
        raise InputError(
            f"gamma={model.gamma:g} draws loads from a continuous range, so there are infinitely "
            f"many cascades and they cannot be {task}; use --set gamma=1, or sample with `run`"
        )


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
    """Follow cascades, likeliest first, until the rest have probability `tolerance` or less.

    It also stops after `seconds`, or when its tree and cache reach about `memory_mb`.
    """
    require_fixed_loads(model, "enumerated")
    tolerance = number(0, 1)("tolerance", tolerance)
    sequences = whole(0)("sequences", sequences)
    deadline = time.monotonic() + POSITIVE("seconds", seconds)
    room = POSITIVE("memory_mb", memory_mb) * 2**20
    cache_bytes = int(min(room / 2, LARGE_CACHE_BYTES))
    tallies = {at: _Tally(sequences) for at in thresholds(np.ravel(at_mw).tolist())}
    gap = recounted = 1.0
    expected = 0.0
    count = 0
    stopped = ""
    with one_thread():
        explorer = Explorer(set_up(load_grid(grid), model).simulator(cache_bytes))
        while not stopped:
            leaf = explorer.step()
            count = count + 1
            expected += leaf.probability * leaf.cascade.shed_mw
            for at, tally in tallies.items():
                if leaf.cascade.shed_mw >= at - SAME_MW:
                    tally.add(leaf)
            if (gap := gap - leaf.probability) <= max(tolerance, 1e-6 * recounted):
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
        sequences={at: tally.likeliest() for at, tally in tallies.items()},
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

    def likeliest(self) -> list[OutageSequence]:
        return [
            OutageSequence(
                probability,
                cascade.shed_mw,
                [[trip.branch + 1 for trip in stage.trips] for stage in cascade.stages],
                [[trip.cause for trip in stage.trips] for stage in cascade.stages],
                cascade.event.name,
            )
            for probability, _, (_, _, cascade) in sorted(self._best, reverse=True)
        ]
