"""Work shared among the workers of a Dask cluster."""

import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from gridcascade import __version__
from gridcascade.errors import InputError, RunStopped
from gridcascade.execution.plan import Plan
from gridcascade.execution.worker import Chunk, Chunks, Job, Packer, run_chunk
from gridcascade.support import clock
from gridcascade.support.progress import tell

POLL_S = 0.05
NO_WORKERS_S = 600
"""How long a cluster may be without workers: a batch queue can take a while to supply them."""


class NoWorkersInTime(RunStopped):
    """The caller's time limit has passed while the cluster had no worker."""


class _Wait:
    """Watches a cluster's workers. While it has none, this says so once and limits the wait."""

    def __init__(self, client: Any, deadline: float) -> None:
        self._client = client
        self._deadline = deadline
        self._since: float | None = None

    def threads(self) -> int:
        """How many threads the workers have in all."""
        if self._client.status != "running":
            raise OSError("the connection is lost")
        if threads := sum(self._client.nthreads().values()):
            self._since = None
            return int(threads)
        remedy = f"start one with `dask worker {self._client.scheduler.address} --nthreads 1`"
        if self._since is None:
            self._since = clock.now()
            limit_s = max(min(NO_WORKERS_S, self._deadline - self._since), 0)
            tell(f"the Dask scheduler has no worker, so this waits up to {limit_s:.0f} s; {remedy}")
        if clock.now() > self._deadline:
            raise NoWorkersInTime(f"the time was up while the cluster had no worker; {remedy}")
        if clock.now() - self._since > NO_WORKERS_S:
            raise RunStopped(f"the cluster has had no workers for {NO_WORKERS_S} s; {remedy}")
        return 0


def on_cluster(jobs: list[Job], plan: Plan, client: Any, deadline: float = math.inf) -> Chunks:
    """Dask runs a dead worker's tasks again. Jobs go out and tables come back through it."""
    import distributed

    packed = Packer(jobs)
    task = _guarded_task(__version__)
    running = set[Any]()
    wait = _Wait(client, deadline)
    try:
        while plan.spans or running:
            threads = wait.threads()
            while plan.spans and len(running) <= 1.5 * threads:
                span = plan.next(max(threads, 1))
                work = pickle.dumps((run_chunk, packed[span.point], span))
                running.add(client.submit(task, work, pure=False))
            time.sleep(POLL_S)  # distributed.wait would need this client to be the default one.
            for future in [future for future in running if future.done()]:
                try:
                    answer = future.result(timeout=30)
                except TimeoutError:  # Its worker died with the result; Dask will make it again.
                    continue
                running.remove(future)
                chunk = _chunk_of(*answer)
                plan.observe(chunk)
                yield chunk
    except (distributed.KilledWorker, CancelledError, OSError) as error:
        raise RunStopped(f"the cluster failed ({error}); check its logs") from None
    finally:
        for future in running:
            future.release()


def _guarded_task(wanted: str) -> Callable[[bytes], tuple[str, Any]]:
    """A task that answers (kind, content), and never raises.

    Being local, it is pickled whole, and it uses nothing of this module. So it runs on a worker
    with any version of gridcascade or none, one that joins late too, and can say which.
    """

    def task(work):  # type: ignore[no-untyped-def]
        import importlib.util
        import pickle
        import socket
        import traceback

        host = socket.gethostname()
        try:
            found = None
            if importlib.util.find_spec("gridcascade"):
                import gridcascade

                found = getattr(gridcascade, "__version__", "0.1.0")
            if found != wanted:
                return "version", (host, found)
            function, *arguments = pickle.loads(work)
            return "chunk", pickle.dumps(function(*arguments))
        except Exception as error:
            if type(error).__name__ == "InputError":
                return "input", str(error)
            last = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{last.filename}, line {last.lineno}"
            return "failure", f"on {host} ({type(error).__name__}: {error}, at {where})"

    return task


def _chunk_of(kind: str, content: Any) -> Chunk:
    if kind == "version":
        host, found = content
        has = f"gridcascade {found}" if found else "no gridcascade"
        raise RunStopped(
            f"the Dask worker on {host} has {has}, but this is {__version__}; install the same "
            "version there, and start the worker again"
        )
    if kind == "input":
        raise InputError(content)
    if kind == "failure":
        raise RunStopped(
            f"a Dask worker failed {content}; to see the whole traceback, run with one local worker"
        )
    chunk: Chunk = pickle.loads(content)
    return chunk
