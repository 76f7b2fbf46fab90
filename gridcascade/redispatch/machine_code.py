"""numba's cache of machine code, made unable to stop a run.

numba raises when its cache cannot be written, as on a full disk, or is damaged, as after a power
cut. Here either costs only the time to compile again.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from gridcascade.progress import current_meter

_COMPILING = (
    "compiling the LP solver for this machine; that takes some seconds, once after an install"
)
_LONGEST_WAIT_S = 60
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self._forget()  # The index is written first, and may now name an older release's code.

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
            self._lock = (
                FileLock(Path(self.cache_path, "compiling.lock")).acquire(_LONGEST_WAIT_S).lock
            )
        if (kept := super().load_overload(signature, context)) is not None:
            self._release()
            return kept
        current_meter().clear()
        print(_COMPILING, file=sys.stderr, flush=True)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled)
        self._release()

    def _release(self) -> None:
        if self._lock:
            self._lock.release()


def compiler(*, is_entry: bool = False, **options: Any) -> Callable[[_Function], _Function]:
    """As `numba.njit(cache=True, **options)`. An entry is what the package's Python calls."""
    cache = _SharedCache if is_entry else _OptionalCache

    def compiled(function: _Function) -> _Function:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # There is no folder in which to keep the code.
            dispatcher._cache = cache(function)  # noqa: SLF001  A test watches it.
        return cast(_Function, dispatcher)

    return compiled
