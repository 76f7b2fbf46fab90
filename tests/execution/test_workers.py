import subprocess
import sys

import pytest
from helpers import small_grid

import gridcascade as gc
from gridcascade.execution import cluster

LOCAL = {"processes": False, "host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
BRIEF = {"rates": {6: (1, 0.1)}, "stations": None, "stuck_breaker": 0}


def test_a_worker_ends_with_its_parent_whatever_its_parent_id_says():
    """On Windows, `getppid` goes on naming a dead parent."""
    code = """
import os, subprocess, sys
from gridcascade.execution.processes import _exit_after
parent = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
os.getppid = lambda: parent.pid
parent.kill()
_exit_after(parent.pid)
"""
    assert (
        subprocess.run([sys.executable, "-P", "-c", code], timeout=300, capture_output=True).stderr
        == b""
    )


class Broken:
    def trip_probability(self, state):
        raise KeyError("wind")


class Misshapen:
    def trip_probability(self, state):
        return 0.1


def test_a_dask_workers_version_and_exceptions_come_as_messages(monkeypatch):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=1, **LOCAL) as workers, Client(workers) as client:
        with pytest.raises(gc.RunStopped, match=r"KeyError: 'wind', at .*test_workers\.py, line"):
            gc.simulate(small_grid(), gc.OPA(also=[Broken()]), cascades=2, client=client)
        with pytest.raises(gc.InputError, match="one value for every branch"):
            gc.simulate(small_grid(), gc.OPA(also=[Misshapen()]), cascades=2, client=client)
        monkeypatch.setattr(cluster, "__version__", "9.9")
        with pytest.raises(
            gc.RunStopped, match=f"has gridcascade {gc.__version__}, but this is 9.9"
        ):
            gc.simulate(small_grid(), gc.OPA(), cascades=2, client=client)


def test_an_assessment_without_a_worker_says_that_it_waits_and_stops_on_time(tmp_path, capsys):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=0, **LOCAL) as scheduler, Client(scheduler) as client:
        with pytest.raises(gc.RunStopped, match="time was up while the cluster had no worker"):
            gc.assess(small_grid(), out=tmp_path, seconds=1e-3, client=client, **BRIEF)
        assert f"`dask worker {scheduler.scheduler_address} " in capsys.readouterr().err

        # Once there are results, losing all workers ends the study as the time limit does.
        done = gc.assess(None, out=tmp_path, seconds=1e-3, workers=1).finished
        again = gc.assess(None, out=tmp_path, seconds=1e-3, precision=1e-6, client=client)
        assert (again.finished, again.assessment["stopped"]) == (done, "time")
        assert again.complete and done


def test_a_run_goes_on_when_a_worker_joins(monkeypatch):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=0, **LOCAL) as scheduler, Client(scheduler) as client:
        told = []
        monkeypatch.setattr(cluster, "tell", lambda text: (told.append(text), scheduler.scale(1)))
        assert gc.simulate(small_grid(), gc.OPA(), cascades=2, client=client).complete
    assert len(told) == 1 and "waits up to 600 s" in told[0]
