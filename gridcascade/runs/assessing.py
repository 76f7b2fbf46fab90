"""Sampling rounds until the figures are precise enough, or the time is up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

from gridcascade.errors import InputError
from gridcascade.execution.cluster import NoWorkersInTime
from gridcascade.execution.execute import execute
from gridcascade.execution.worker import Chunk, Chunks
from gridcascade.runs import resuming
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import RunRecord
from gridcascade.runs.storage.store import MemoryStore, Store
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.tables import Span
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import ENERGY
from gridcascade.stats.risk import Risk
from gridcascade.stats.round_risk import RoundRisk
from gridcascade.support import clock

FEWEST_ROUNDS = 24
"""With fewer rounds, the intervals are too uncertain to stop on."""
_MOST_ROUNDS = 10**6


class Goal(NamedTuple):
    at_mw: list[float]
    precision: float
    deadline: float
    """The time at which to stop, on the clock of `clock.now`."""
    cascades: int | None
    """A fixed number of cascades, which replaces the precision and the deadline."""


class Status(NamedTuple):
    done: int
    expected: int
    shed_spread: float
    """The relative half-width of the interval of the MW a year."""
    spread: float
    """The largest relative half-width, over the MW a year and all the sizes."""


def is_unfinished_assessment(reader: Reader) -> bool:
    """Whether `assess` was stopped, or is still at work. Its planned length is then provisional."""
    assessment = reader.record.assessment
    return bool(assessment and assessment.stopped is None and not reader.complete)


def check_resumable(reader: Reader, cascades: int) -> None:
    """Refuse to let `run` fill an assessment's provisional length, and call that complete."""
    if is_unfinished_assessment(reader) and cascades == reader.planned:
        raise InputError(
            f"{reader.folder} holds an unfinished assessment, which goes on until it is precise "
            "enough; continue it with `gridcascade assess --out` and this folder"
        )


def spread(estimate: Estimate) -> float:
    """Return the longer side of the interval over the value; infinite if it is unresolved."""
    if estimate.warning or not estimate.value:
        return float("inf")
    return max(estimate.high - estimate.value, estimate.value - estimate.low) / estimate.value


def within(spread: float) -> str:
    return f"±{spread:.{int(spread < 0.095)}%}" if spread < 10 else "unresolved"


def checkpoints(most: int = _MOST_ROUNDS) -> list[int]:
    """Return the counts of rounds at which precision is tested, on any number of workers."""
    rounds = [FEWEST_ROUNDS]
    while rounds[-1] < most:
        rounds.append(rounds[-1] + rounds[-1] // 8)
    return [*rounds[:-1], most]


def in_order(chunks: Chunks, spans: list[Span]) -> Iterator[Chunk]:
    """Yield the chunks in order, so that a run holds the first rounds and not the quickest."""
    waiting: dict[int, Chunk] = {}
    for _, start, stop in spans:
        while start < stop:
            while start not in waiting:
                chunk = next(chunks)
                waiting[chunk.span.start] = chunk
            chunk = waiting.pop(start)
            start = chunk.span.stop
            yield chunk


@dataclass
class Rounds:
    store: Store | MemoryStore
    record: RunRecord
    sampling: Sampling
    goal: Goal
    report: Callable[[Status], None]

    def fill(self, workers: int, client: Any) -> RunRecord:
        """Sample rounds until the goal is met, and return the record of the finished run."""
        reader = Reader(self.store, self.record)
        size = reader.round_size
        self._risk: Risk = RoundRisk(self.goal.at_mw, size)
        shortage, events = reader.shortage, reader.point(0).events_per_year or 1.0
        self._shortage_mwh = shortage.total_mwh[0] / events if shortage else None
        """The energy of the shortages of supply, per initiating event."""
        for span in reader.spans:
            self._risk.add(reader.columns(span))
        self._stored_to = max((span.stop for span in reader.spans), default=0)
        most = max(-(-(self.goal.cascades or 0) // size), self._stored_to // size)
        self._stops = [size * n for n in checkpoints(most if self.goal.cascades else _MOST_ROUNDS)]
        spans = self._missing(reader.spans)
        stopped = self._reason(0.0, may_be_precise=self._stored_to >= size * FEWEST_ROUNDS)
        deadline = math.inf if self.goal.cascades else self.goal.deadline
        chunks = execute([self.sampling], spans, workers=workers, client=client, deadline=deadline)
        try:
            self._began = clock.now(), self._risk.cascades
            for chunk in () if stopped == "precision" else in_order(chunks, spans):
                self._keep(chunk)
                next_s = chunk.seconds / (1 if client else workers)
                if stopped := self._reason(next_s, may_be_precise=chunk.span.stop in self._stops):
                    break
        except NoWorkersInTime:
            if not (stopped := self._reason(0.0, may_be_precise=False)):
                raise
        finally:
            chunks.close()
        assert self.record.assessment
        assessment = self.record.assessment._replace(stopped=stopped or "cascades")
        return replace(self.record.of_length(self._risk.cascades), complete=True).assessed(
            assessment
        )

    def _missing(self, finished: list[Span]) -> list[Span]:
        """Return the spans that are still to be sampled, cut at the checkpoints."""
        spans = []
        for _, start, stop in resuming.missing(finished, 1, self._stops[-1]):
            edges = [start, *(edge for edge in self._stops if start < edge < stop), stop]
            spans += [Span(0, *ends) for ends in pairwise(edges)]
        return spans

    def _keep(self, chunk: Chunk) -> None:
        """The record always plans for more than is stored, so that a kill leaves it incomplete."""
        if chunk.span.stop >= self.record.scenario.cascades or self.record.complete:
            later = (stop for stop in self._stops if stop > max(chunk.span.stop, self._stored_to))
            self.record = replace(self.record, complete=False).of_length(
                next(later, self._stops[-1])
            )
            if isinstance(self.store, Store):
                self.store.write_record(self.record)
                self.store.page.unlink(missing_ok=True)
        self.store.write_part(chunk.span, chunk.tables)
        self._risk.add(chunk.tables.cascades)  # type: ignore[arg-type]
        self._stored_to = max(self._stored_to, chunk.span.stop)
        self.report(self._status())

    def _spreads(self) -> list[float]:
        """Return the relative precision of the MW a year, of each size, and of any EENS."""
        risk = self._risk
        spreads = list(map(spread, [risk.expected_shed(), *risk.exceedance()]))
        if self._shortage_mwh is not None and (energy := risk.mean(ENERGY)).value:
            # More rounds narrow only the cascades' part of the EENS.
            spreads.append((energy.high - energy.value) / (energy.value + self._shortage_mwh))
        return spreads

    def _status(self) -> Status:
        """An interval's width falls as 1 / √rounds."""
        done, spreads, now = self._risk.cascades, self._spreads(), clock.now()
        began, before = self._began
        in_time = done + (done - before) * max(self.goal.deadline - now, 0) / (now - began + 1e-9)
        needed = max(done * (max(spreads) / self.goal.precision) ** 2, self._stops[0], done)
        expected = self._stops[-1] if self.goal.cascades else min(needed, in_time, self._stops[-1])
        return Status(done, int(expected), spreads[0], max(spreads))

    def _reason(self, next_s: float, *, may_be_precise: bool) -> str | None:
        """Return the reason to stop now, if any. The next chunk is `next_s` seconds away."""
        done = self._risk.cascades
        if self.goal.cascades or done < max(self._stored_to, 2 * self.sampling.round_size):
            return None
        if may_be_precise and max(self._spreads()) <= self.goal.precision:
            return "precision"
        return "time" if clock.now() + next_s > self.goal.deadline else None
