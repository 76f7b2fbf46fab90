"""Work shared among processes on this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing, suppress
from typing import Any, TypeVar

from gridcascade.errors import RunStopped
from gridcascade.execution.plan import Plan
from gridcascade.execution.worker import Chunk, Chunks, Job, Packer, run_chunk
from gridcascade.models.keys.parameters import whole
from gridcascade.sampling.tables import Span
from gridcascade.support.threads import ONE_THREAD

MAX_RESTARTS = 3
_DYING = "worker processes are dying, perhaps for lack of memory; try fewer --workers"

_Result = TypeVar("_Result")


def worker_count(workers: int | None) -> int:
    """All cores by default."""
    if workers is not None:
        return int(whole(1, 1024)("workers", workers))
    from loky import cpu_count

    return int(cpu_count())


def _start_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(pid: int) -> None:
    """By the process itself, since on Windows an orphan's parent id does not change."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    os._exit(1)


def _process_pool(workers: int) -> Any:
    from loky import ProcessPoolExecutor

    # Our caches are bounded, but loky would take their filling for a leak, and restart the worker.
    env = ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": str(2**40)}
    return ProcessPoolExecutor(
        workers, initializer=_start_process, initargs=(os.getpid(),), env=env
    )


class Workers:
    """For work that is not a run. The processes start when first needed, and stay until `close`."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: Any = None

    def map(self, function: Callable[[Any], _Result], tasks: Sequence[Any]) -> Iterator[_Result]:
        """In order."""
        if self.count == 1 or len(tasks) < 2:
            yield from map(function, tasks)
            return
        self._pool = self._pool or _process_pool(self.count)
        try:
            yield from self._pool.map(function, tasks)
        except BrokenExecutor:
            raise RunStopped(_DYING) from None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)


def map_in_processes(
    function: Callable[[Any], _Result], tasks: Sequence[Any], workers: int
) -> Iterator[_Result]:
    with closing(Workers(workers)) as pool:
        yield from pool.map(function, tasks)


def in_processes(jobs: list[Job], plan: Plan, workers: int) -> Chunks:
    """If a worker dies, the pool starts again with the spans that were under way."""
    packed = Packer(jobs)
    for _ in range(1 + MAX_RESTARTS):
        pool = _process_pool(workers)
        running: dict[Future[Chunk], Span] = {}
        try:
            while plan.spans or running:
                while plan.spans and len(running) <= workers:
                    span = plan.next(workers)
                    plan.spans.appendleft(span)  # It stays in the plan should the pool be broken.
                    running[pool.submit(run_chunk, packed[span.point], span)] = span
                    plan.spans.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    chunk = future.result()
                    plan.observe(chunk)
                    del running[future]
                    yield chunk
            return
        except BrokenExecutor:
            plan.spans.extendleft(sorted(running.values(), reverse=True))
        finally:
            pool.shutdown(kill_workers=True)
    raise RunStopped(_DYING)
