"""How large a table may be. That is checked on its bytes, before anything is parsed."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from gridcascade.errors import InputError

MAX_TABLE_BYTES = 1 << 30
MAX_CELLS = 120_000_000
_BLOCK_BYTES = 1 << 24


class Limit(NamedTuple):
    rows: int
    kind: str


LIST = Limit(2_000_000, "a list of elements")
"""A grid has fewer elements than that."""
PROFILE = Limit(16_000_000, "a profile")
"""Ten years of five-minute rows for a dozen zones are 12.6 million."""
LOG = Limit(16_000_000, "a log")


def check_size(path: Path, limit: Limit) -> None:
    """Of a text file. One that is missing, or has too many bytes, is left for its reader."""
    marks = (b"\n", b"\r", b",", b";", b"\t", b"|")
    counts = [0] * len(marks)
    try:
        if not path.is_file() or not limit.rows < path.stat().st_size <= MAX_TABLE_BYTES:
            return
        with path.open("rb") as file:
            for block in iter(partial(file.read, _BLOCK_BYTES), b""):
                counts = [n + block.count(mark) for n, mark in zip(counts, marks, strict=True)]
    except OSError:
        return
    rows = max(counts[:2])
    for count, most, what in (
        (rows, limit.rows, "rows"),
        (rows + max(counts[2:]), MAX_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(
                f"{path.name}: {count:,} {what} are over the limit of {most:,} for {limit.kind}; "
                "check that this is the right file, or reduce it"
            )
