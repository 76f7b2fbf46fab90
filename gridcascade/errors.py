"""How the package speaks to its user: two errors and a warning."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_NOT_THE_USERS = ("gridcascade", "dataclasses", "functools", "contextlib")
_keepers: ContextVar[tuple[dict[str, None], ...]] = ContextVar("keepers", default=())
_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)

_ARGUMENTS = {
    r'--set (?="?\w+=)': "",
    r"--model ([\w-]+)": r"the model \1",
    r"--at\b": "at_mw",
    r"--resume\b": "resume=True",
    r"--importance\b": "importance=True",
}
"""Messages are written with flags. These turn them into Python's arguments."""
_FLAG = re.compile(r'(?<![\w-])--([a-z][a-z-]*)(?: (?=["\d]|\w+-first|\w+\+))?')
"""Any other, and the space before a value that follows it."""


class InputError(ValueError):
    """Bad input. The message, its one argument, names the thing and the remedy.

    Example:
        >>> gc.OPA(p1=2)
        Traceback (most recent call last):
        gridcascade.errors.InputError: p1=2 is not valid; use a probability from 0 to 1
    """

    def __init__(self, message: str) -> None:
        super().__init__(_for_the_caller(message))


class RunStopped(RuntimeError):
    """The machine failed a run: a full disk, dying workers. What was finished is kept.

    The message, its one argument, says what happened. `resume=True` goes on from there.

    Example:
        >>> try:
        ...     run = gc.simulate("ieee118", gc.OPA(), cascades=9, out="dir", workers=1)
        ... except gc.RunStopped as reason:
        ...     print(reason)
    """


class Note(UserWarning):
    """A warning that something was assumed or left out, and that the work goes on.

    Its one argument is the text. Python's `warnings` can collect or silence it.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always", category=gc.Note) as notes:
        ...     _ = gc.least_shed("ieee118", margin=0.5)
        >>> print(notes[0].message)
        margin has no effect with ratings=file; choose ratings=margin or ratings=n-1
    """


def note(message: str) -> None:
    """Tell the user, as from the line of theirs that called the package."""
    message = _for_the_caller(message)
    for kept in _keepers.get():
        kept.setdefault(message)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame = frame.f_back
        level += 1
    warnings.warn(message, Note, stacklevel=level)


@contextmanager
def kept_notes() -> Iterator[dict[str, None]]:
    """The notes that are told meanwhile, in order, as keys."""
    kept: dict[str, None] = {}
    token = _keepers.set((*_keepers.get(), kept))
    try:
        yield kept
    finally:
        _keepers.reset(token)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choose from: {', '.join(names)}")


def some(items: Sequence[object]) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, items[:6])) + (", …" if len(items) > 6 else "")


def counted(count: int, noun: str) -> str:
    """Such as "1 bus" or "1,200 branches"."""
    ending = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending * bool(count != 1)}"


@contextmanager
def on_command_line() -> Iterator[None]:
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def _for_the_caller(message: str) -> str:
    """A whole command in backquotes stays as it is, and so does a user's text in quotes."""
    if _on_command_line.get() or "--" not in str(message):
        return message
    pieces = re.split(r"(`[^`]*`|(?<!\w)'[^']*')", message)
    for pattern, argument in _ARGUMENTS.items():
        pieces[::2] = [re.sub(pattern, argument, piece) for piece in pieces[::2]]
    pieces[::2] = [_FLAG.sub(lambda flag: f"{flag[1].replace('-', '_')}=", p) for p in pieces[::2]]
    return "".join(pieces)
