"""`execute`: from spans of cascades to their tables, wherever they are simulated."""

import math
import uuid
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any

from gridcascade.execution.cluster import on_cluster
from gridcascade.execution.plan import Plan
from gridcascade.execution.processes import in_processes, worker_count
from gridcascade.execution.worker import Chunks, Job, forget, run_chunk
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.tables import Span
from gridcascade.support import clock

_QUICK_TO_SET_UP = 1200
"""Branches."""
_TRIAL_S = 0.5
_WORTH_WORKERS_S = 3.0
"""A worker takes half of that to start."""


def execute(
    points: Sequence[Sampling],
    spans: Iterable[Span],
    *,
    workers: int | None = 1,
    client: Any = None,
    deadline: float = math.inf,
) -> Chunks:
    """The spans' tables, in the order in which they are finished.

    With no number of `workers`, there is one to a core, unless the work is over sooner without.
    A cluster that has no worker is waited for until the `deadline`, by `clock.now`.
    """
    token = uuid.uuid4().hex
    plan = Plan(spans, points[0].round_size)
    jobs = [Job(f"{token}-{i}", i, sampling) for i, sampling in enumerate(points)]
    if client is not None:
        return on_cluster(jobs, plan, client, deadline)
    if workers is None and points[0].setup.grid.n_branches <= _QUICK_TO_SET_UP:
        return _here_if_brief(jobs, plan)
    workers = worker_count(workers)
    return _here(jobs, plan) if workers == 1 else in_processes(jobs, plan, workers)


def _here_if_brief(jobs: list[Job], plan: Plan) -> Chunks:
    began = clock.now()
    with closing(_here(jobs, plan)) as chunks:
        for chunk in chunks:
            yield chunk
            left_s = chunk.seconds / chunk.span.size * sum(span.size for span in plan.spans)
            is_long = clock.now() - began > _TRIAL_S and left_s > _WORTH_WORKERS_S
            if is_long and plan.has_pace and worker_count(None) > 1:
                break
    if plan.spans:
        yield from in_processes(jobs, plan, worker_count(None))


def _here(jobs: list[Job], plan: Plan) -> Chunks:
    try:
        while plan.spans:
            span = plan.next(1)
            chunk = run_chunk(jobs[span.point], span)
            plan.observe(chunk)
            yield chunk
    finally:
        forget()
