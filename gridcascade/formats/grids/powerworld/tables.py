"""The tables of a PowerWorld auxiliary file, as text."""

import re
from collections import defaultdict

from gridcascade.errors import InputError
from gridcascade.formats.text import line_of

Row = dict[str, str]
"""By the field's name, in lower case."""

_HEAD = re.compile(
    r"^[ \t]*(?:DATA\b[^(\n]*\(\s*(\w+)\s*,\s*\[([^\]]*)\][^)]*\)|(\w+)[ \t]*\(([^)]*)\))\s*\{",
    re.MULTILINE | re.IGNORECASE,
)
_END = re.compile(r"^\s*\}", re.MULTILINE)
_SUBDATA = re.compile(r"<SUBDATA.*?</SUBDATA>", re.DOTALL | re.IGNORECASE)
_TOKEN = re.compile(r'"((?:[^"\n]|"")*)"|//.*|([^\s,"]+)')


def aux_tables(text: str, source: str, wanted: set[str]) -> dict[str, list[Row]]:
    """By kind of object, in lower case. Both the old and the concise headers are read."""
    tables = defaultdict(list)
    for head in _HEAD.finditer(text):
        end = _END.search(text, head.end())
        place = f"{source}, line {line_of(text, head.start())}"
        kind = (head[1] or head[3]).lower()
        if end is None:
            raise InputError(f"{place}: the file ends within this table; save it again")
        if kind not in wanted:
            continue
        fields = [name.lower() for name in _tokens(head[2] or head[4])]
        cells = _tokens(_SUBDATA.sub("", text[head.end() : end.start()]))
        if not fields or len(cells) % len(fields):
            raise InputError(f"{place}: a row of this table lacks a value; save the file again")
        for start in range(0, len(cells), len(fields)):
            tables[kind].append(dict(zip(fields, cells[start : start + len(fields)], strict=True)))
    return tables


def _tokens(text: str) -> list[str]:
    found = (token for token in _TOKEN.finditer(text) if not token[0].startswith("//"))
    return [(token[2] or token[1]).strip().replace('""', '"') for token in found]


def cell(row: Row, *names: str, default: str = "") -> str:
    """Under the first of these names that is filled in."""
    return next((row[name.lower()] for name in names if row.get(name.lower())), default)
