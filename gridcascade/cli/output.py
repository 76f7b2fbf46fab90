"""Results go to standard output, as text or as one JSON document; all else to standard error."""

import codecs
import dataclasses
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gridcascade.errors import Note, RunStopped
from gridcascade.support.numbers import Spelt, amount, spelt
from gridcascade.support.progress import Progress, current_meter

_notes: dict[str, bool] = {}
"""Each note, and whether it has been shown. They wait, so that an error stands alone."""


SPELT_OUT = "gridcascade.spelt_out"
"""An error handler for a stream whose encoding lacks our symbols, as a file's does on Windows."""
_IN_ASCII = {
    "≥": ">=",
    "≤": "<=",
    "λ": "lambda",
    "θ": "theta",
    "−": "-",
    "…": "...",
    "×": "x",
    "·": "*",
    "━": "-",
    "∞": "inf",
    "±": "+-",
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Any other character, as in a user's names, becomes an escape, so that it is not lost."""
    assert isinstance(error, UnicodeEncodeError)
    characters = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in characters), error.end


codecs.register_error(SPELT_OUT, _spell_out)


def collect_notes() -> None:
    _notes.clear()
    show = warnings.showwarning

    def collect(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, Note):
            _notes.setdefault(str(message), False)
        else:
            show(message, category, *rest, **more)

    warnings.simplefilter("always", Note)
    warnings.showwarning = collect


def show_notes() -> None:
    for message, shown in _notes.items():
        if not shown:
            _notes[message] = True
            tell(f"note: {message}")


def _safe(text: str) -> str:
    from gridcascade.formats.text import printable

    return printable(text)


def tell(message: str) -> None:
    current_meter().clear()
    print(_safe(message), file=sys.stderr)


def plain(value: Any) -> Any:
    """Data that JSON can hold. What is not finite becomes null."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif hasattr(value, "columns"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def emit(as_json: bool, data: Any, lines: Iterable[str]) -> None:
    """`lines` is only run through when text is wanted."""
    text = json.dumps(plain(data)) if as_json else _safe("\n".join(lines))
    meter = current_meter()
    meter.muted = True
    meter.clear()
    show_notes()
    try:
        print(text, flush=True)
    except BrokenPipeError:  # As with `| head`; typer ends quietly.
        raise
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes at exit.
        raise RunStopped(f"cannot write the output: {error.strerror}; send it elsewhere") from None


def figure(value: Any) -> str:
    """A table's cell. An estimate comes with its interval."""
    if isinstance(value, Spelt):
        return value.bracketed()
    if hasattr(value, "low") and hasattr(value, "value"):
        return spelt(value).bracketed()
    if isinstance(value, float):
        return amount(value) if math.isfinite(value) else "-"
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return "-" if value is None else str(value)


def label(value: Any) -> str:
    """A swept value, with all its digits."""
    return (f"{value:.10g}" if isinstance(value, float) else figure(value))[:30]


def _as_printed(cell: object) -> str:
    """On one line, and as wide as it will be in the output's encoding."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return " ".join(_safe(figure(cell)).split()).encode(encoding, SPELT_OUT).decode(encoding)


def table(headings: Sequence[str], rows: Iterable[Iterable[Any]]) -> Iterator[str]:
    """Plain aligned columns, which no terminal's width can cut short."""
    cells = [[_as_printed(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    numeric = [
        all(re.fullmatch(r"[-+\d.,e%]*", cell) for cell in column)
        for column in zip(*cells[1:], strict=True)
    ] or [False] * len(widths)
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        columns = zip(row, widths, numeric, strict=True)
        yield "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in columns).rstrip()


def doubts(estimates: Iterable[Any]) -> None:
    """Explain why `figure` gives only a bound."""
    if any(getattr(estimate, "warning", None) for estimate in estimates):
        advice = "too few effective events for more; add cascades"
        _notes.setdefault(f"a figure given as a bound (`warning` in JSON) rests on {advice}", False)


@contextmanager
def progress_bar(unit: str) -> Iterator[Progress]:
    """Gives a function of (done, total). The bar appears at its first call."""
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.TextColumn(f"{{task.completed:,.0f}} of {{task.total:,.0f}} {unit},"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        refresh_per_second=2,
        redirect_stdout=False,
    )

    meter = current_meter()
    meter.begin(unit)

    def update(done: int, total: int) -> None:
        meter(done, total)
        if not bar.task_ids:
            meter.muted = bar.console.is_terminal
            meter.clear()
            show_notes()
            bar.add_task("", total=total, completed=done)
            bar.start()
        bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield update
    finally:
        if bar.task_ids:
            bar.stop()
        meter.begin("")
        meter.muted = False
