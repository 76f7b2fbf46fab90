"""How long work tells how far it has come."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with how much is done, and how much there is in all."""


def unreported(done: int, total: int) -> None:
    """For a caller that has not asked."""


def staged(progress: Progress | None, index: int, count: int) -> Progress:
    """The progress of one of `count` equal pieces of work, as part of them all."""
    report = progress or unreported
    return lambda done, total: report(index * total + done, count * total)
