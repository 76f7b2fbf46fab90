"""The simulations of a calibration. All use one seed, so they share their random numbers."""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridcascade.errors import Note
from gridcascade.estimators.branching import places_of
from gridcascade.estimators.calibration.ranges import KeyRange, named
from gridcascade.estimators.calibration.search import Trial, Values
from gridcascade.estimators.calibration.targets import Targets, Terms
from gridcascade.estimators.source import open_log
from gridcascade.execution.processes import Workers
from gridcascade.models.model import Model
from gridcascade.models.scenario import Scenario
from gridcascade.models.settings import with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.simulate import simulate
from gridcascade.support import clock
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress

_SHORT_SHARE = 1 / 8
"""The share of the cascades that a short trial simulates."""


class _Task(NamedTuple):
    grid: Grid
    model: Model
    cascades: int
    seed: int
    with_hops: bool
    deadline: float
    """By `time.monotonic`, which all processes share."""


@dataclass
class Trials:
    """Simulates the values that a search asks for, until the `deadline` on the package's clock."""

    grid: Grid
    scenario: Scenario
    keys: Sequence[KeyRange]
    targets: Targets
    deadline: float
    workers: Workers
    report: Progress
    done: int = 0

    def __call__(self, wanted: list[Values], is_full: bool) -> Iterator[Trial]:
        deadline = time.monotonic() + self.deadline - clock.now()
        # However short the time is, the interpolation needs a few trials.
        needed = 2 * len(self.keys) + 1 - self.done
        tasks = [
            _Task(
                self.grid,
                with_settings(self.scenario.model, named(self.keys, values)),
                self.cascades(is_full=is_full),
                self.scenario.seed,
                "mean_hops" in self.targets.names,
                math.inf if place < needed else deadline,
            )
            for place, values in enumerate(wanted)
        ]
        planned = self.done + len(tasks)
        for values, found in zip(wanted, self.workers.map(_statistics, tasks), strict=True):
            if found is None:
                return
            self.done += 1
            self.report(self.done, planned)
            roots, cascades = found
            yield Trial(values, is_full, cascades, self.targets.scores(roots))

    def cascades(self, *, is_full: bool) -> int:
        return math.ceil(self.scenario.cascades * (1 if is_full else _SHORT_SHARE))


class _OutOfTimeError(Exception):
    """Ends a simulation from within its progress report."""


def _statistics(task: _Task) -> tuple[FloatArray, int] | None:
    """Return a simulation's statistics and its count of cascades with an outage, if time allows."""

    def watch_clock(*_: int) -> None:
        if time.monotonic() > task.deadline:
            raise _OutOfTimeError

    with warnings.catch_warnings(action="ignore", category=Note):  # The final run gives its own.
        try:
            watch_clock()
            run = simulate(
                task.grid,
                task.model,
                cascades=task.cascades,
                seed=task.seed,
                workers=1,
                progress=watch_clock,
            )
        except _OutOfTimeError:
            return None
    log = open_log(run, "stages", {})
    terms = Terms.of(log.table, places_of(log, None) if task.with_hops else None)
    return terms.roots(), len(terms.weight)
