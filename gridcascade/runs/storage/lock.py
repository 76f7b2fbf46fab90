"""One writer to a run's folder.

Where the file system has `flock`, the system frees the lock when the process ends, however it
ends. Many cluster file systems lack it. There the lock is a file that names its owner.
"""

import json
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from gridcascade.errors import InputError

LOCK, OWNER = ".lock", ".owner"


def lock(folder: Path) -> AbstractContextManager[None]:
    _remove_dead_owner(folder)  # Machines that share the folder may differ in what they can lock.
    return _system_lock(folder) if _has_flock(folder) else _owner_file(folder)


def _has_flock(folder: Path) -> bool:
    """Tried on a file that no one else holds, since filelock takes some failures for "busy"."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _system_lock(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    held = FileLock(folder / LOCK, blocking=False)
    try:
        held.acquire()
    except Timeout:
        raise _busy(folder) from None
    try:
        yield
    finally:
        held.release()


@contextmanager
def _owner_file(folder: Path) -> Iterator[None]:
    path = folder / OWNER
    owner = {"host": socket.gethostname(), "pid": os.getpid()}
    try:
        file = path.open("x")
    except FileExistsError:
        raise _busy(folder) from None
    try:
        with file:
            json.dump(owner, file)
        yield
    finally:
        path.unlink(missing_ok=True)


def _remove_dead_owner(folder: Path) -> None:
    """Only a process on this machine can be known to be dead."""
    path = folder / OWNER
    try:
        owner = json.loads(path.read_text())
        host, pid = str(owner["host"]), int(owner["pid"])
    except FileNotFoundError:
        return
    except (ValueError, KeyError, TypeError):  # It was killed as it wrote its name.
        raise _perhaps_busy(path, "another process") from None
    if host != socket.gethostname() or _is_running(pid):
        raise _perhaps_busy(path, f"process {pid} on {host}")
    path.unlink(missing_ok=True)


def _is_running(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _busy(folder: Path) -> InputError:
    return InputError(f"another process is writing {folder}; wait for it, or choose another --out")


def _perhaps_busy(path: Path, owner: str) -> InputError:
    return InputError(
        f"{owner} is writing {path.parent}, or was when it was killed: this file system has no "
        f"flock, so a lock outlives its process. If that run has ended, delete {path} and run "
        "again with --resume"
    )
