"""Work shared among the workers of a Dask cluster."""

import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from gridcascade import __version__
from gridcascade.errors import InputError, RunStopped
from gridcascade.execution.plan import Plan
from gridcascade.execution.worker import Chunk, Chunks, Job, Packer, run_chunk

POLL_S = 0.05
NO_WORKERS_S = 600
"""How long a cluster may be without workers: a batch queue can take a while to supply them."""


def on_cluster(jobs: list[Job], plan: Plan, client: Any) -> Chunks:
    """Dask runs a dead worker's tasks again. Jobs go out and tables come back through it."""
    import distributed

    packed = Packer(jobs)
    task = _guarded_task(__version__)
    running = set[Any]()
    alive_at = time.monotonic()
    try:
        while plan.spans or running:
            if client.status != "running":
                raise OSError("the connection is lost")
            threads = sum(client.nthreads().values())
            if threads:
                alive_at = time.monotonic()
            elif time.monotonic() - alive_at > NO_WORKERS_S:
                raise RunStopped(f"the cluster has had no workers for {NO_WORKERS_S} s; start some")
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
