"""The clock for a user's `seconds`. It stands still while code compiles, after an install."""

import time

_LOADING_S = 2.0
"""Less than this is the loading of code that is compiled already."""
_excused: list[float] = []


def excuse(seconds: float) -> None:
    if seconds > _LOADING_S:
        _excused.append(seconds)


def now() -> float:
    return time.monotonic() - sum(_excused)
