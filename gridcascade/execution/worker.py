"""What runs in a worker: a range of one point's cascades, from seed to tables."""

import threading
import time
import warnings
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import NamedTuple

import cloudpickle

from gridcascade.errors import Note
from gridcascade.sampling.recipe import AnySampler, Sampling
from gridcascade.sampling.tables import Span, Tables, tabulate
from gridcascade.support.threads import one_thread


@dataclass(frozen=True)
class Job:
    """One sweep point. It travels pickled, and is unpacked only by a worker that is new to it."""

    token: str
    point: int
    sampling: Sampling | bytes


class Packer:
    """Pickles a point's job once. cloudpickle also carries classes from scripts and notebooks."""

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs, self._last = jobs, jobs[0]

    def __getitem__(self, point: int) -> Job:
        if self._last.point != point or isinstance(self._last.sampling, Sampling):
            job = self._jobs[point]
            self._last = replace(job, sampling=cloudpickle.dumps(job.sampling))
        return self._last


class Chunk(NamedTuple):
    span: Span
    tables: Tables
    seconds: float


Chunks = Generator[Chunk, None, None]


class _Current(threading.local):
    token = ""
    sampling: Sampling
    sampler: AnySampler


_current = _Current()


def run_chunk(job: Job, span: Span) -> Chunk:
    with one_thread():
        if _current.token != job.token:
            forget()
            packed = job.sampling
            sampling = cloudpickle.loads(packed) if isinstance(packed, bytes) else packed
            _current.sampling = sampling
            with warnings.catch_warnings(action="ignore", category=Note):  # The set-up gave them.
                _current.sampler = sampling.sampler()
            _current.token = job.token
        began = time.perf_counter()
        drawn = _current.sampler.drawn(span.start, span.stop)
        tables = tabulate(_current.sampling.setup, span, drawn, _current.sampling.round_size)
    return Chunk(span, tables, time.perf_counter() - began)


def forget() -> None:
    """Free this thread's caches."""
    vars(_current).clear()
