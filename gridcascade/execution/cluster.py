"""Work shared among the workers of a Dask cluster."""

import time
from concurrent.futures import CancelledError
from typing import Any

from gridcascade.errors import RunStopped
from gridcascade.execution.plan import Plan
from gridcascade.execution.worker import Chunks, Job, Packer, run_chunk

POLL_S = 0.05
NO_WORKERS_S = 600
"""How long a cluster may be without workers: a batch queue can take a while to supply them."""


def on_cluster(jobs: list[Job], plan: Plan, client: Any) -> Chunks:
    """Dask runs a dead worker's tasks again. Jobs go out and tables come back through it."""
    import distributed

    packed = Packer(jobs)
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
                running.add(client.submit(run_chunk, packed[span.point], span, pure=False))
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
