"""How long work tells how far it has come."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridcascade.errors import InputError

Progress = Callable[[int, int], None]
"""Called with how much is done, and how much there is in all."""

QUIET_S = 3.0
"""Shorter work says nothing."""
LOG_EVERY_S = 20.0
_TICK_S = 0.5


def unreported(done: int, total: int) -> None:
    """For a caller that has not asked."""


def staged(progress: Progress | None, index: int, count: int) -> Progress:
    """The progress of one of `count` equal pieces of work, as part of them all."""
    report = progress or unreported
    return lambda done, total: report(index * total + done, count * total)


class Meter:
    """A line on standard error: rewritten on a terminal or in a notebook, and seldom in a log.

    It has its own thread, so it also speaks during one long solve.
    """

    def __init__(self) -> None:
        self.unit = ""
        self.muted = False
        self._count: tuple[int, int] | None = None
        self._is_live = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._next_s = QUIET_S
        self._width = 0

    def __call__(self, done: int, total: int) -> None:
        self._count = done, total

    def begin(self, unit: str) -> None:
        self.unit = unit
        self._count = None

    def tick(self, elapsed_s: float) -> None:
        if self.muted or elapsed_s < self._next_s:
            return
        text = f"working, {elapsed_s:,.0f} s"
        if self._count:
            text += ": {:,} of {:,} {}".format(*self._count, self.unit)
        if self._is_live:
            self._width = max(self._width, len(text))
            print(f"\r{text:{self._width}}", end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)
            self._next_s = elapsed_s + max(LOG_EVERY_S, elapsed_s / 10)

    def clear(self) -> None:
        """Make way for other output."""
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = 0


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


def current_meter() -> Meter:
    return _meter.get() or Meter()


def tell(message: str) -> None:
    """Say on standard error why the work takes long. Unlike a note, no run stores it."""
    current_meter().clear()
    print(message, file=sys.stderr, flush=True)


@contextmanager
def metered(unit: str, progress: Progress | bool | None = None) -> Iterator[Progress]:
    """The caller's own `progress`; none for False; or else a meter, which work within shares."""
    meter = _meter.get()
    if callable(progress):
        yield progress
    elif progress not in (None, True, False):
        raise InputError(f"progress={progress!r} is not valid; give a function, or False for quiet")
    elif progress is not None and not progress:
        yield unreported
    elif meter is not None:
        meter.begin(unit)
        yield meter
    else:
        with _ticking() as meter:
            meter.begin(unit)
            yield meter


@contextmanager
def _ticking() -> Iterator[Meter]:
    meter = Meter()
    finished = threading.Event()
    began = time.monotonic()

    def keep_time() -> None:
        while not finished.wait(_TICK_S):
            meter.tick(time.monotonic() - began)

    thread = threading.Thread(target=keep_time, daemon=True)
    token = _meter.set(meter)
    thread.start()
    try:
        yield meter
    finally:
        finished.set()
        thread.join()
        meter.clear()
        _meter.reset(token)
