from functools import partial

import pytest
from helpers import small_grid

import gridcascade as gc
from gridcascade.support.progress import Meter


def test_a_log_hears_of_progress_now_and_then(capsys):
    meter = Meter()
    meter.begin("outages")
    meter(5, 1000)
    for elapsed_s in (1, 4, 5, 30):
        meter.tick(elapsed_s)
    lines = capsys.readouterr().err.splitlines()
    assert lines == ["working, 4 s: 5 of 1,000 outages", "working, 30 s: 5 of 1,000 outages"]


@pytest.mark.parametrize(
    "work",
    [
        partial(gc.simulate, small_grid(), gc.OPA(), cascades=5, workers=1),
        partial(gc.screen, small_grid(), workers=1),
        partial(gc.random_chemistry, small_grid(), trials=1, workers=1),
        partial(gc.compare, small_grid(), gc.OPA(), {"a": {"p1": 1}}, cascades=5, workers=1),
        partial(gc.adequacy, "rts79", tolerance=0.5),
    ],
    ids=lambda work: work.func.__name__,
)
def test_progress_false_is_quiet_and_true_is_the_meter(work, monkeypatch):
    counts = []
    monkeypatch.setattr(Meter, "__call__", lambda self, *count: counts.append(count))
    work(progress=False)
    assert not counts
    work(progress=True)
    assert counts
    with pytest.raises(gc.InputError, match="give a function, or False"):
        work(progress="yes")
