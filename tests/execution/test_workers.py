import subprocess
import sys

import pytest
from helpers import small_grid

import gridcascade as gc
from gridcascade.execution import cluster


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

    local = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=1, **local) as workers, Client(workers) as client:
        with pytest.raises(gc.RunStopped, match=r"KeyError: 'wind', at .*test_workers\.py, line"):
            gc.simulate(small_grid(), gc.OPA(also=[Broken()]), cascades=2, client=client)
        with pytest.raises(gc.InputError, match="one value for every branch"):
            gc.simulate(small_grid(), gc.OPA(also=[Misshapen()]), cascades=2, client=client)
        monkeypatch.setattr(cluster, "__version__", "9.9")
        with pytest.raises(
            gc.RunStopped, match=f"has gridcascade {gc.__version__}, but this is 9.9"
        ):
            gc.simulate(small_grid(), gc.OPA(), cascades=2, client=client)
