"""Other people's machines: file systems without locks, many cores, Windows, mixed clusters."""

import errno
import fcntl
import json
import os
import socket
import subprocess
import sys

import pytest
from support import small_grid

import gridcascade as gc
from gridcascade.execution import cluster


def python(code, **environment):
    command = [sys.executable, "-P", "-c", code]
    return subprocess.run(
        command, capture_output=True, check=True, env=os.environ | environment
    ).stdout


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def without_flock(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def simulate(folder, cascades, **more):
    stored = {"out": folder, "resume": True, "workers": 1}
    return gc.simulate(small_grid(), gc.OPA(), cascades=cascades, **stored, **more)


def test_without_flock_a_second_writer_is_still_refused(tmp_path, without_flock):
    def second_writer(done, total):
        with pytest.raises(gc.InputError, match=rf"process {os.getpid()} .*no flock.*\.owner"):
            simulate(tmp_path, 5)

    assert simulate(tmp_path, 5, progress=second_writer).complete
    assert simulate(tmp_path, 9).finished == 9


def test_without_flock_a_killed_run_can_be_resumed(tmp_path, without_flock):
    simulate(tmp_path, 5)
    dead = int(python("import os; print(os.getpid())"))
    (tmp_path / ".owner").write_text(json.dumps({"host": socket.gethostname(), "pid": dead}))
    assert simulate(tmp_path, 9).finished == 9
    (tmp_path / ".owner").write_text(json.dumps({"host": "node-17", "pid": dead}))
    with pytest.raises(gc.InputError, match=r"on node-17 .* delete .*\.owner .*resume=True"):
        simulate(tmp_path, 12)
    (tmp_path / ".owner").unlink()
    assert simulate(tmp_path, 12).finished == 12


def test_highs_has_one_thread_unless_the_user_has_started_more():
    code = """
import highspy
from gridcascade.redispatch.solvers.highs import new_highs
import gridcascade as gc

print(new_highs(warm=True).getOptionValue("threads")[1])
highspy.Highs.resetGlobalScheduler(True)
theirs = highspy.Highs()
theirs.setOptionValue("output_flag", False)
theirs.setOptionValue("threads", 3)
theirs.addVar(0, 1)
assert theirs.run() == highspy.HighsStatus.kOk
print(round(gc.least_shed("ieee118", [184]).shed_mw))
"""
    assert python(code).split() == [b"1", b"20"]


def test_output_to_a_windows_file_spells_out_its_symbols(tmp_path):
    simulate(tmp_path, 5)
    code = f"from gridcascade.cli import main; main(['risk', {str(tmp_path)!r}, '--at', '5'])"
    heading, rule, _ = python(code, PYTHONIOENCODING="cp1252").decode("cp1252").splitlines()
    assert "P(shed >= 5 MW)" in heading and rule.rindex(" ") + 1 == heading.index("P(shed")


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
        with pytest.raises(gc.RunStopped, match=r"KeyError: 'wind', at .*test_machines\.py, line"):
            gc.simulate(small_grid(), gc.OPA(also=[Broken()]), cascades=2, client=client)
        with pytest.raises(gc.InputError, match="one value for every branch"):
            gc.simulate(small_grid(), gc.OPA(also=[Misshapen()]), cascades=2, client=client)
        monkeypatch.setattr(cluster, "__version__", "9.9")
        with pytest.raises(
            gc.RunStopped, match=f"has gridcascade {gc.__version__}, but this is 9.9"
        ):
            gc.simulate(small_grid(), gc.OPA(), cascades=2, client=client)
