"""The rows of a MATPOWER change table, which may hold contingencies or a profile."""

import re
from collections.abc import Iterator
from pathlib import Path

from gridcascade.errors import InputError
from gridcascade.formats import matlab
from gridcascade.formats.text import read_text
from gridcascade.network.events import Listed

_HARMLESS = re.compile(
    r"function\b.*|define_constants|end|return|\[[\w\s,~]*\]\s*=\s*idx_\w+", re.DOTALL
)
_TABLE = re.compile(r"\w+\s*=\s*\[([^\[\]]*)\]")


def change_rows(path: Path) -> Iterator[Listed]:
    """The rows of the file's one table, as text."""
    seen = False
    for line, text in matlab.statements(read_text(path), path.name):
        if _HARMLESS.fullmatch(text):
            continue
        table = _TABLE.fullmatch(text)
        if seen or not table:
            raise InputError(
                f"{path.name}, line {line}: cannot follow `{' '.join(text[:200].split())[:70]}`, "
                "and no file is executed; give one plain change table"
            )
        seen = True
        line += matlab.count_lines(text[: table.start(1)])
        for written in table[1].split("\n"):
            for row in written.replace(",", " ").split(";"):
                if row.strip():
                    yield Listed.at(f"{path.name}, line {line}", " ".join(row.split()))
            line += 1 + written.count(matlab.CONTINUED)
