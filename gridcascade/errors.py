"""How the package speaks to its user: two errors and a warning."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad input. The message, its one argument, names the thing and the remedy.

    Example:
        >>> gc.OPA(p1=2)
        Traceback (most recent call last):
        gridcascade.errors.InputError: p1=2 is not valid; use a probability from 0 to 1
    """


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
    """Tell the user. Python shows a given text once, since all come from this one line."""
    warnings.warn(message, Note, stacklevel=1)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choose from: {', '.join(names)}")


def some(items: Sequence[object]) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, items[:6])) + (", …" if len(items) > 6 else "")
