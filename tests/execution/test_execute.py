"""When a run starts workers of its own accord."""

from helpers import assert_same_tables, small_grid

import gridcascade as gc
from gridcascade.execution import execute


def test_a_brief_run_starts_none_and_a_long_one_hands_the_rest_over(monkeypatch):
    handed = []

    def in_processes(jobs, plan, workers):
        handed.append(sum(span.size for span in plan.spans))
        return execute._here(jobs, plan)

    monkeypatch.setattr(execute, "in_processes", in_processes)
    monkeypatch.setattr(execute, "worker_count", lambda workers: workers or 2)
    monkeypatch.setattr(execute, "_TRIAL_S", 0)
    runs = []
    for worth_s in (1e9, 0):
        monkeypatch.setattr(execute, "_WORTH_WORKERS_S", worth_s)
        runs.append(gc.simulate(small_grid(), gc.OPA(k=1), cascades=3000))
        assert len(handed) == (worth_s == 0)
    assert 0 < handed[0] < 3000
    assert_same_tables(*runs)
