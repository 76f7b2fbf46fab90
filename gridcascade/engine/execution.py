"""Chunks of cascades, run in this process, in worker processes, or on a Dask cluster.

A cascade depends on its address alone, so chunks can be cut by the clock and run anywhere, again
if need be, without changing a bit of the result.
"""

import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import cloudpickle

from gridcascade.engine import worker
from gridcascade.engine.setup import Setup
from gridcascade.engine.worker import Chunk, Job, run_chunk
from gridcascade.errors import RunStopped
from gridcascade.models.parameters import whole

MAX_CHUNK = 100_000
MAX_RESTARTS = 3
POLL_S = 0.05
NO_WORKERS_S = 600
"""How long a cluster may be without workers: a batch queue can take a while to supply them."""


_DYING = "worker processes are dying, perhaps for lack of memory; try fewer --workers"

_Result = TypeVar("_Result")
Chunks = Generator[Chunk, None, None]


class Span(NamedTuple):
    """The cascades of one point from `start` up to, but without, `stop`."""

    point: int
    start: int
    stop: int


class _Plan:
    """Hands out spans that take about a second; longer in a long run, to keep files few."""

    def __init__(self, spans: Iterable[Span]) -> None:
        self.spans = deque(spans)
        self._size = 4
        self._began = time.monotonic()

    def next(self, workers: int) -> Span:
        span = self.spans.popleft()
        left = span.stop - span.start + sum(later.stop - later.start for later in self.spans)
        size = (
            self._size
            if workers == 1
            else min(self._size, max(left // workers, self._size // 8, 1))
        )
        if span.start + size < span.stop:
            self.spans.appendleft(span._replace(start=span.start + size))
        return span._replace(stop=min(span.start + size, span.stop))

    def observe(self, chunk: Chunk) -> None:
        target_s = min(max(1.0, (time.monotonic() - self._began) / 50), 60.0)
        growth = min(target_s / max(chunk.seconds, 1e-6), 16)
        self._size = min(max(int((chunk.stop - chunk.start) * growth), 1), MAX_CHUNK)


def execute(
    setups: Sequence[Setup],
    spans: Iterable[Span],
    *,
    seed: int,
    importance: bool,
    workers: int,
    client: Any = None,
) -> Chunks:
    """The spans' tables, in the order in which they are finished."""
    token = uuid.uuid4().hex
    plan = _Plan(spans)
    jobs = [Job(f"{token}-{i}", i, seed, importance, setup) for i, setup in enumerate(setups)]
    if client is not None:
        return _on_cluster(jobs, plan, client)
    return _here(jobs, plan) if workers == 1 else _in_processes(jobs, plan, workers)


def worker_count(workers: int | None) -> int:
    """All cores by default."""
    from loky import cpu_count

    return int(cpu_count() if workers is None else whole(1, 1024)("workers", workers))


def _here(jobs: list[Job], plan: _Plan) -> Chunks:
    try:
        while plan.spans:
            point, start, stop = plan.next(1)
            plan.observe(chunk := run_chunk(jobs[point], start, stop))
            yield chunk
    finally:
        worker.forget()


class _Packer:
    """Pickles a point's job once. cloudpickle also carries classes from scripts and notebooks."""

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs, self._last = jobs, jobs[0]

    def __getitem__(self, point: int) -> Job:
        if self._last.point != point or isinstance(self._last.setup, Setup):
            job = self._jobs[point]
            self._last = replace(job, setup=cloudpickle.dumps(job.setup))
        return self._last


def _process_pool(workers: int) -> Any:
    from loky import ProcessPoolExecutor

    single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return ProcessPoolExecutor(
        workers, initializer=worker.start_process, initargs=(os.getpid(),), env=single
    )


def map_in_processes(
    function: Callable[[Any], _Result], tasks: Sequence[Any], workers: int
) -> Iterator[_Result]:
    """`map`, in order, for work that is not a run."""
    if workers == 1 or len(tasks) < 2:
        yield from map(function, tasks)
        return
    pool = _process_pool(workers)
    try:
        yield from pool.map(function, tasks)
    except BrokenExecutor:
        raise RunStopped(_DYING) from None
    finally:
        pool.shutdown(kill_workers=True)


def _in_processes(jobs: list[Job], plan: _Plan, workers: int) -> Chunks:
    packed = _Packer(jobs)
    for _ in range(1 + MAX_RESTARTS):
        pool = _process_pool(workers)
        running: dict[Future[Chunk], Span] = {}
        try:
            while plan.spans or running:
                while plan.spans and len(running) <= workers:
                    point, start, stop = span = plan.next(workers)
                    plan.spans.appendleft(span)  # It stays in the plan should the pool be broken.
                    running[pool.submit(run_chunk, packed[point], start, stop)] = span
                    plan.spans.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    plan.observe(chunk := future.result())
                    del running[future]
                    yield chunk
            return
        except BrokenExecutor:
            plan.spans.extendleft(sorted(running.values(), reverse=True))
        finally:
            pool.shutdown(kill_workers=True)
    raise RunStopped(_DYING)


def _on_cluster(jobs: list[Job], plan: _Plan, client: Any) -> Chunks:
    """Dask runs a dead worker's tasks again. Jobs go out and tables come back through it."""
    import distributed

    packed = _Packer(jobs)
    running = set[Any]()
    alive_at = time.monotonic()
    try:
        while plan.spans or running:
            if client.status != "running":
                raise OSError("the connection is lost")
            if threads := sum(client.nthreads().values()):
                alive_at = time.monotonic()
            elif time.monotonic() - alive_at > NO_WORKERS_S:
                raise RunStopped(f"the cluster has had no workers for {NO_WORKERS_S} s; start some")
            while plan.spans and len(running) <= 1.5 * threads:
                point, start, stop = plan.next(max(threads, 1))
                running.add(client.submit(run_chunk, packed[point], start, stop, pure=False))
            time.sleep(POLL_S)  # distributed.wait would need this client to be the default one.
            for future in [future for future in running if future.done()]:
                try:
                    chunk = future.result(timeout=30)
                except TimeoutError:  # Its worker died with the result; Dask will make it again.
                    continue
                running.remove(future)
                plan.observe(chunk)
                yield chunk
    except (distributed.KilledWorker, CancelledError, OSError) as error:
        raise RunStopped(f"the cluster failed ({error}); check its logs") from None
    finally:
        for future in running:
            future.release()
