"""numba's cache of machine code, made unable to stop a run.

numba raises when its cache cannot be written, as on a full disk, or is damaged, as after a power
cut. Here either costs only the time to compile again.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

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


def compiler(**options: Any) -> Callable[[_Function], _Function]:
    """As `numba.njit(cache=True, **options)`."""

    def compiled(function: _Function) -> _Function:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError):  # There is no folder in which to keep the code.
            dispatcher._cache = _OptionalCache(function)  # noqa: SLF001  A test watches it.
        return cast(_Function, dispatcher)

    return compiled
