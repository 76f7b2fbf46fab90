"""numba's cache of machine code, made unable to stop a run.

numba raises when its cache cannot be written, as on a full disk, or is damaged, as after a power
cut. Here either costs only the time to compile again.
"""

import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from gridcascade.support import clock
from gridcascade.support.progress import current_meter

_COMPILING = "compiling a solver for this machine; that takes some seconds, once after an install"
_LONGEST_WAIT_S = 60
_COMPILED_ROOMS = ("engine", "network", "randomness", "redispatch")
_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _sources_digest() -> int:
    package = Path(__file__).parents[1]
    paths = sorted(path for room in _COMPILED_ROOMS for path in (package / room).rglob("*.py"))
    sources = (path.read_bytes() for path in paths)
    return zlib.crc32(b"".join(source for source in sources if b"machine_code import" in source))


@cache
def _tell_once() -> None:
    current_meter().clear()
    print(_COMPILING, file=sys.stderr, flush=True)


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

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba watches a function's own file, and would miss a change in the one that it calls."""
        return *super()._index_key(signature, codegen), _sources_digest()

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
        _tell_once()
        return None

    def releasing(self, compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """numba's `compile`, made to free the lock however it ends: by an interrupt too."""

        def guarded(signature: Any) -> Any:
            began = time.monotonic()
            try:
                return compile_(signature)
            finally:
                clock.excuse(time.monotonic() - began)
                if self._lock:
                    self._lock.release()

        return guarded


def compiler(*, is_entry: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """As `numba.njit(cache=True, **options)`. An entry is what the package's Python calls."""
    kind = _SharedCache if is_entry else _OptionalCache

    def decorate(function: _Function) -> _Function:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # There is no folder in which to keep the code.
            kept = dispatcher._cache = kind(function)  # noqa: SLF001  A test watches it.
            kept.allocates = options.get("_nrt", True)
            if isinstance(kept, _SharedCache):
                dispatcher.compile = kept.releasing(dispatcher.compile)
        return cast(_Function, dispatcher)

    return decorate


OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
entry = compiler(**OPTIONS, is_entry=True)
compiled = compiler(**OPTIONS, no_cpython_wrapper=True)
"""It cannot be called from Python, which spares compiling the way in."""
in_place = compiler(**OPTIONS, no_cpython_wrapper=True, _nrt=False)
"""Nor can it allocate, so numba counts no references."""
merged = compiler(**OPTIONS, no_cpython_wrapper=True, _nrt=False, forceinline=True)
"""The same, and LLVM copies it into each caller. That is quicker to run, and slower to compile."""
entry_in_place = compiler(**OPTIONS, _nrt=False, nogil=True, is_entry=True)
inlined = compiler(inline="always")
