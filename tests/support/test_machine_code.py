import errno
from pathlib import Path

import numba
import pytest
from filelock import FileLock
from numba.core.caching import IndexDataCacheFile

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
