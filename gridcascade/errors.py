"""How the package speaks to its user: two errors and a warning."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the thing and the remedy."""


class RunStopped(RuntimeError):
    """The machine failed a run: a full disk, dying workers. What was finished is kept."""


class Note(UserWarning):
    """Something was assumed or left out, and the work goes on."""


def note(message: str) -> None:
    """Tell the user. Python shows a given text once, since all come from this one line."""
    warnings.warn(message, Note, stacklevel=1)


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.0)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    return InputError(f"unknown {kind} {name!r}{hint} Choose from: {', '.join(names)}")
