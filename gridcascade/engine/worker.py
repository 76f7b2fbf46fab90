"""What runs in a worker: a range of one point's cascades, from seed to tables."""

import os
import signal
import threading
import time
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import cloudpickle
from threadpoolctl import ThreadpoolController

from gridcascade.engine.sampler import Sampler, sampler_for
from gridcascade.engine.setup import Setup
from gridcascade.engine.tables import Columns, tabulate


@dataclass(frozen=True)
class Job:
    """One sweep point. It travels pickled, and is unpacked only by a worker that is new to it."""

    token: str
    point: int
    seed: int
    importance: bool
    setup: Setup | bytes


class Chunk(NamedTuple):
    point: int
    start: int
    stop: int
    tables: dict[str, Columns]
    seconds: float


class _Current(threading.local):
    token = ""
    setup: Setup
    sampler: Sampler


_current = _Current()


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Linear algebra on one thread: quicker for small matrices, and the same bits everywhere."""
    return _thread_pools().limit(limits=1)


def run_chunk(job: Job, start: int, stop: int) -> Chunk:
    with one_thread():
        if _current.token != job.token:
            forget()
            setup = cloudpickle.loads(job.setup) if isinstance(job.setup, bytes) else job.setup
            _current.setup = setup
            _current.sampler = sampler_for(setup, job.seed, importance=job.importance)
            _current.token = job.token
        began = time.perf_counter()
        tables = tabulate(_current.setup, job.point, start, *_current.sampler.many(start, stop))
    return Chunk(job.point, start, stop, tables, time.perf_counter() - began)


def forget() -> None:
    """Free this thread's caches."""
    vars(_current).clear()


def start_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
