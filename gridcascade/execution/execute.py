"""`execute`: from spans of cascades to their tables, wherever they are simulated."""

import uuid
from collections.abc import Iterable, Sequence
from typing import Any

from gridcascade.execution.cluster import on_cluster
from gridcascade.execution.plan import Plan
from gridcascade.execution.processes import in_processes
from gridcascade.execution.worker import Chunks, Job, forget, run_chunk
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.tables import Span


def execute(
    points: Sequence[Sampling], spans: Iterable[Span], *, workers: int = 1, client: Any = None
) -> Chunks:
    """The spans' tables, in the order in which they are finished."""
    token = uuid.uuid4().hex
    plan = Plan(spans, points[0].round_size)
    jobs = [Job(f"{token}-{i}", i, sampling) for i, sampling in enumerate(points)]
    if client is not None:
        return on_cluster(jobs, plan, client)
    return _here(jobs, plan) if workers == 1 else in_processes(jobs, plan, workers)


def _here(jobs: list[Job], plan: Plan) -> Chunks:
    try:
        while plan.spans:
            span = plan.next(1)
            chunk = run_chunk(jobs[span.point], span)
            plan.observe(chunk)
            yield chunk
    finally:
        forget()
