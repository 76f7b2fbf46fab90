"""File systems without locks."""

import errno
import fcntl
import json
import os
import socket

import pytest
from helpers import python, small_grid

import gridcascade as gc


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
