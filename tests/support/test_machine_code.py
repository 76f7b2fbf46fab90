import errno
import importlib
import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numba
import pytest
from filelock import FileLock
from numba.core.caching import IndexDataCacheFile, _CacheLocator

from gridcascade.engine.compiled.stages import follow_all
from gridcascade.support import clock, machine_code
from gridcascade.support.code_digest import digest
from gridcascade.support.machine_code import compiler


@pytest.fixture
def compile_anew(tmp_path, monkeypatch):
    """Compiles `factor * x` as a new process would, with the cache in a folder of its own."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def compiled(factor):
        source, names = tmp_path / "scale.py", {"__name__": __name__}
        if not source.exists() or f"{factor} * x" not in source.read_text():
            source.write_text(f"def scale(x):\n    return {factor} * x\n")
        exec(compile(source.read_text(), source, "exec"), names)
        return compiler()(names["scale"])

    return compiled


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, compile_anew, damaged):
    assert compile_anew(2)(4) == 8
    next(tmp_path.rglob(damaged)).write_bytes(b"")
    for from_cache in (False, True):
        scale = compile_anew(2)
        assert scale(4) == 8 and bool(scale.stats.cache_hits) == from_cache


def test_a_full_disk_never_leaves_older_code_in_use(compile_anew, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert compile_anew(2)(4) == 8
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_space)
    assert compile_anew(30)(4) == compile_anew(30)(4) == 120


def test_an_interrupted_compilation_frees_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @compiler(is_entry=True)
    def twice(x):
        return 2 * x

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(twice._compiler, "compile", interrupt)
        twice(1)
    with FileLock(Path(twice._cache.cache_path, "compiling.lock"), blocking=False):
        pass
    assert twice(4) == 8


@pytest.fixture
def load_anew(tmp_path, monkeypatch):
    """Imports three small modules afresh. The compiled one's own file never changes."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    header = "from gridcascade.support.machine_code import compiler\n"
    (tmp_path / "kernel.py").write_text(
        f"{header}import limits\nfrom helper import TABLE, scaled\n"
        "@compiler()\ndef total(x):\n    return scaled(x) + limits.OFFSET + TABLE[1]\n"
    )

    def load(factor=2, offset=0, entry=0, sign="+"):
        (tmp_path / "limits.py").write_text(f"FACTOR = {factor}\nOFFSET = {offset}\n")
        (tmp_path / "helper.py").write_text(
            f"{header}import numpy\nfrom limits import FACTOR\nTWICE = 2 * FACTOR\n"
            f"TABLE = numpy.array([0, {entry}])\n"
            f"@compiler()\ndef scaled(x):\n    return {sign}TWICE * x\n"
        )
        importlib.invalidate_caches()
        total = importlib.import_module("kernel").total
        found = total(1), bool(total.stats.cache_hits)
        for name in ("kernel", "helper", "limits"):
            del sys.modules[name]
        return found

    return load


def test_code_is_compiled_again_when_anything_that_it_reads_changes(load_anew):
    assert [load_anew(), load_anew()] == [(4, False), (4, True)]
    assert load_anew(factor=3) == (6, False)
    assert load_anew(offset=10) == (14, False)
    assert load_anew(entry=100) == (104, False)
    assert load_anew(sign="-") == (-4, False)


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_another_process_finds_the_same_digest():
    code = (
        "from gridcascade.engine.compiled.stages import follow_all\n"
        "from gridcascade.support.code_digest import digest\nprint(digest(follow_all))"
    )
    assert int(python(code, PYTHONHASHSEED="1").stdout) == digest(follow_all)


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_with_nowhere_to_save_code_it_says_so_and_the_clock_stands_still(
    has_temporary_folder, tmp_path, monkeypatch, capsys
):
    temporary = tmp_path / "temporary"
    if has_temporary_folder:
        temporary.mkdir()
    check = _CacheLocator.ensure_cache_path

    def read_only(locator):
        if not Path(locator.get_cache_path()).is_relative_to(temporary):
            raise OSError(errno.EROFS, "Read-only file system")
        check(locator)

    excused = []
    monkeypatch.setattr(_CacheLocator, "ensure_cache_path", read_only)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(clock, "excuse", excused.append)
    for name in ("_tell_once", "_temporary_folder"):
        monkeypatch.setattr(machine_code, name, cache(getattr(machine_code, name).__wrapped__))

    assert compiler(is_entry=True)(lambda x: 2 * x)(4) == 8
    told = capsys.readouterr().err
    assert told.count("NUMBA_CACHE_DIR") == 1 and "once after an install" not in told
    assert len(excused) == 1
    for_workers = os.environ["NUMBA_CACHE_DIR"]
    assert bool(for_workers and list(Path(for_workers).rglob("*.nbc"))) == has_temporary_folder


STUDIES = """
import json, gridcascade as gc
def studies():
    cases = [
        ("rts79", gc.OPA(k=3, p1=0.5, gamma=1.2, uprate=0.6)),
        ("rts79", gc.SASELab(demand_ratio=0.8)),
        ("rts79", gc.Timed(k=6, uprate=0.6)),
        ("rts79", gc.Planning(p=0.2, uprate=0.6)),
    ]
    runs = [gc.simulate(*case, cascades=6, workers=1, progress=False) for case in cases]
    return [x for run in runs for x in [*run.cascades.shed_mw, *run.outages.branch]]
"""


def test_without_the_compiler_the_results_are_the_same():
    done = python(f"{STUDIES}\nprint(json.dumps(studies()))", NUMBA_DISABLE_JIT="1")
    names = {}
    exec(STUDIES, names)
    assert json.loads(done.stdout) == pytest.approx(names["studies"](), abs=1e-5)
    assert done.stderr.count("NUMBA_DISABLE_JIT") == 1 and "RuntimeWarning" not in done.stderr
