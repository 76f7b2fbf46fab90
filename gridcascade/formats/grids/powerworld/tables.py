"""The tables of a PowerWorld auxiliary file, as text."""

import re
from collections import defaultdict

from gridcascade.errors import InputError
from gridcascade.formats.text import line_of

Row = dict[str, str]
"""By the field's name, in lower case."""

BID_CURVE, ACTIONS = "bidcurve", "ctgelement"
"""Subdata of these kinds become one more field of their row. A contingency's keep their lines."""
_HEAD = re.compile(
    r"^[ \t]*(?:DATA\b[^(\n]*\(\s*(\w+)\s*,\s*\[([^\]]*)\][^)]*\)|(\w+)[ \t]*\(([^)]*)\))\s*\{",
    re.MULTILINE | re.IGNORECASE,
)
_END = re.compile(r"^\s*\}", re.MULTILINE)
_SUBDATA = re.compile(r"<SUBDATA\s*(\w*)[^>]*>(.*?)</SUBDATA>", re.DOTALL | re.IGNORECASE)
_TOKEN = re.compile(r'"((?:[^"\n]|"")*)"|//.*|([^\s,"]+)')


def aux_tables(text: str, source: str, wanted: set[str]) -> dict[str, list[Row]]:
    """Return the rows by kind of object, in lower case, under old or concise headers."""
    tables = defaultdict(list)
    for head in _HEAD.finditer(text):
        end = _END.search(text, head.end())
        place = f"{source}, line {line_of(text, head.start())}"
        kind = (head[1] or head[3]).lower()
        if end is None:
            raise InputError(f"{place}: the file ends within this table; save it again")
        if kind not in wanted:
            continue
        fields = [name.lower() for name in tokens(head[2] or head[4])]
        cells: list[str] = []
        subdata: dict[int, Row] = defaultdict(dict)
        # Its parts are in turn: cells, the kind of a block of subdata, and that block.
        parts = _SUBDATA.split(text[head.end() : end.start()])
        for place_of_cells in range(0, len(parts), 3):
            cells += tokens(parts[place_of_cells])
            block = parts[place_of_cells + 1 : place_of_cells + 3]
            if block and block[0].lower() == BID_CURVE:
                subdata[len(cells)][BID_CURVE] = " ".join(tokens(block[1]))
            elif block and block[0].lower() == ACTIONS:
                subdata[len(cells)][ACTIONS] = block[1]
        if not fields or len(cells) % len(fields):
            raise InputError(f"{place}: a row of this table lacks a value; save the file again")
        for stop in range(len(fields), len(cells) + 1, len(fields)):
            row = dict(zip(fields, cells[stop - len(fields) : stop], strict=True))
            tables[kind].append(row | subdata.get(stop, {}))
    return tables


def tokens(text: str) -> list[str]:
    found = (token for token in _TOKEN.finditer(text) if not token[0].startswith("//"))
    return [(token[2] or token[1]).strip().replace('""', '"') for token in found]


def number(row: Row, *names: str, default: float = 0.0) -> float:
    text = cell(row, *names)
    try:
        return float(text) if text else default
    except ValueError:
        raise ValueError(f"{names[0]} is {text[:30]!r}, which is no number") from None


def cell(row: Row, *names: str, default: str = "") -> str:
    """Return the text under the first of these names that is filled in."""
    return next((row[name.lower()] for name in names if row.get(name.lower())), default)
