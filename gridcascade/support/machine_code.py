"""numba's cache of machine code, made unable to stop a run or to serve outdated code.

numba raises when its cache cannot be written, as on a full disk, or is damaged, as after a power
cut. Here either costs only the time to compile again.
"""

import atexit
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from gridcascade.support import clock
from gridcascade.support.code_digest import digest
from gridcascade.support.progress import tell

_COMPILING = "compiling a solver for this machine; that takes some seconds, once after an install"
_CANNOT_KEEP = (
    "compiled code cannot be saved, so every command compiles it again, which can take a minute; "
    "set the environment variable NUMBA_CACHE_DIR to a writable folder"
)
_INTERPRETED = "NUMBA_DISABLE_JIT is set, so the solvers run as plain Python, which is far slower"
_LONGEST_WAIT_S = 60
_Function = TypeVar("_Function", bound=Callable[..., Any])


_tell_once = cache(tell)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    allocates = True

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first load all that it needs to compile, which takes half a second."""
        try:
            if self.allocates:
                rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._forget()  # The index is written first, and may now name an older release's code.
            _tell_once(_CANNOT_KEEP)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches a function's own file, and would miss a change in any other."""
        return *super()._index_key(signature, codegen), digest(self._py_func)

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


class _SharedCache(_OptionalCache):
    """Of several processes that lack the code, one compiles it and says so. The others wait."""

    _lock: Any = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (kept := super().load_overload(signature, context)) is not None:
            return kept
        from filelock import FileLock

        with suppress(OSError, NotImplementedError):  # Then each compiles for itself.
            self._lock = FileLock(Path(self.cache_path, "compiling.lock"))
            self._lock.acquire(_LONGEST_WAIT_S)
        if (kept := super().load_overload(signature, context)) is not None:
            return kept
        if not _temporary_folder.cache_info().currsize:
            _tell_once(_COMPILING)
        return None

    def release(self) -> None:
        if self._lock:
            self._lock.release()


@cache
def _temporary_folder() -> None:
    """Keep compiled code in a private folder until exit, so that workers need not compile again."""
    _tell_once(_CANNOT_KEEP)
    with suppress(OSError):
        folder = tempfile.mkdtemp(prefix="gridcascade-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder


def _cache_of(function: Callable[..., Any], kind: type[_OptionalCache]) -> Any:
    with suppress(RuntimeError):  # numba has found no folder that it can write.
        return kind(function)
    _temporary_folder()
    with suppress(RuntimeError):
        return kind(function)
    return NullCache()


def _off_the_clock(compile_: Callable[[Any], Any], kept: Any) -> Callable[[Any], Any]:
    """Wrap numba's `compile`, so that it uses none of a time limit and always frees its lock."""

    def guarded(signature: Any) -> Any:
        began = time.monotonic()
        try:
            return compile_(signature)
        finally:
            clock.excuse(time.monotonic() - began)
            if isinstance(kept, _SharedCache):
                kept.release()

    return guarded


def _interpreted(function: _Function) -> _Function:
    """Run as Python. As in machine code, integers wrap and a division by 0 gives no warning."""

    @wraps(function)
    def quiet(*arguments: Any) -> Any:
        _tell_once(_INTERPRETED)
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(_Function, quiet)


def compiler(*, is_entry: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """As `numba.njit(cache=True, **options)`. An entry is what the package's Python calls."""

    def decorate(function: _Function) -> _Function:
        if numba.config.DISABLE_JIT:
            return _interpreted(function) if is_entry else function
        dispatcher = numba.njit(**options)(function)
        kept = _cache_of(function, _SharedCache if is_entry else _OptionalCache)
        kept.allocates = options.get("_nrt", True)
        dispatcher._cache = kept  # noqa: SLF001  A test watches it.
        if is_entry:
            dispatcher.compile = _off_the_clock(dispatcher.compile, kept)
        return cast(_Function, dispatcher)

    return decorate


OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
entry = compiler(**OPTIONS, is_entry=True)
compiled = compiler(**OPTIONS, no_cpython_wrapper=True)
"""For a function that only compiled code calls, which needs no wrapper for Python."""
in_place = compiler(**OPTIONS, no_cpython_wrapper=True, _nrt=False)
"""As `compiled`, for a function that does not allocate, so that numba counts no references."""
merged = compiler(**OPTIONS, no_cpython_wrapper=True, _nrt=False, forceinline=True)
"""As `in_place`, and LLVM copies it into each caller: quicker to run, and slower to compile."""
entry_in_place = compiler(**OPTIONS, _nrt=False, nogil=True, is_entry=True)
inlined = compiler(inline="always")
