"""`--where`: the conditions that choose a log's rows."""

import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.logs.rows import plain
from gridcascade.formats.tables.sheet import Sheet, key
from gridcascade.formats.tables.times import read_times

Where = str | Sequence[str] | Mapping[str, Any]
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SYNONYMS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_SIGN = re.compile(r"==|<>|[!<>]\s*=|[=<>≠≤≥]")
_FOREIGN_SIGN = re.compile(r"[~^*|&+!-]\s*$")
"""The start of an operator such as ~= or *=, which would otherwise be read as plain =."""
_DAY_S = 86_400


class _Condition(NamedTuple):
    column: int
    sign: str
    value: str


def filtered(sheet: Sheet, where: Where, date_order: str | None) -> Sheet:
    """Keep the rows that meet every condition. Several `=` on one column are alternatives."""
    conditions = [_parsed(sheet, text) for text in _as_texts(where)]
    values: dict[tuple[int, bool], set[str]] = defaultdict(set)
    for column, sign, value in conditions:
        if sign not in _COMPARISONS:
            values[column, sign == "="].add(plain(value))
    for (column, keeps), named in values.items():
        sheet = _matching(sheet, column, named, keeps=keeps)
    for condition in conditions:
        if condition.sign in _COMPARISONS:
            sheet = _compared(sheet, condition, date_order)
    return sheet


def _as_texts(where: Where) -> Iterator[str]:
    if not isinstance(where, Mapping):
        yield from [where] if isinstance(where, str) else where
        return
    for name, given in where.items():
        sign = "" if str(name).rstrip().endswith(tuple("=<>≠≤≥")) else "="
        for value in given if isinstance(given, list | tuple | set) else [given]:
            yield f"{name}{sign} {value}"


def _parsed(sheet: Sheet, text: str) -> _Condition:
    """Split at the first sign that follows a column's name, since a heading may hold a sign too."""
    signs = list(_SIGN.finditer(text))
    named = [sign for sign in signs if sheet.find(text[: sign.start()]) is not None]
    sign = next(iter(named or signs), None)
    name = text[: sign.start()] if sign else ""
    if not sign or (_FOREIGN_SIGN.search(name) and name.strip() not in sheet.headings):
        raise InputError(
            f'--where {text} is not valid; write it as "COLUMN=VALUE", or with !=, <, <=, > or >='
        )
    spelt = "".join(sign[0].split())
    return _Condition(sheet.require(name), _SYNONYMS.get(spelt, spelt), text[sign.end() :].strip())


def _compared(sheet: Sheet, condition: _Condition, date_order: str | None) -> Sheet:
    """Compare numbers, or times. A date without a time stands for its whole day."""
    column, sign, value = condition
    heading = sheet.headings[column]
    missing = sheet.is_missing(column)
    if missing.any():
        rows = counted(missing.sum(), "row")
        note(f"{sheet.source}: --where leaves out {rows} with no {heading!r} to compare")
        sheet = sheet.select(np.flatnonzero(~missing).tolist())
    limit = _limit(value)
    if isinstance(limit, datetime):
        figures = read_times(sheet, column, date_order)
        if len(value) <= len("2020-01-31"):
            figures = figures // _DAY_S * _DAY_S
        limit = limit.replace(tzinfo=limit.tzinfo or UTC).timestamp()
    else:
        figures = sheet.numbers(column)
    kept = np.flatnonzero(_COMPARISONS[sign](figures, limit))
    if not len(kept):
        raise InputError(f"{sheet.source}: no row has {heading}{sign}{value}; change --where")
    return sheet.select(kept.tolist())


def _limit(value: str) -> float | datetime:
    for convert in (float, datetime.fromisoformat):
        try:
            return convert(value)
        except ValueError:
            continue
    raise InputError(
        f"--where cannot compare with {value!r}; give one number such as 230.5, or one date such "
        "as 2021-01-31"
    )


def _matching(sheet: Sheet, column: int, values: set[str], *, keeps: bool) -> Sheet:
    heading = sheet.headings[column]
    present = sorted(set(sheet.texts(column)))
    choices = f"choose from: {', '.join(present[:12])}"
    rows = [i for i, cell in enumerate(sheet.columns[column]) if (plain(cell) in values) == keeps]
    if not rows:
        sign = "=" if keeps else "!="
        raise InputError(f"{sheet.source}: no row has {heading}{sign}{min(values)}; {choices}")
    for value in sorted(values - set(map(plain, present))):
        note(f"{sheet.source}: no row has {heading}={value}; {choices}")
    for cell in present:
        if plain(cell) not in values and key(cell) in map(key, values):
            does, remedy = ("leaves out", "keep it") if keeps else ("keeps", "leave it out")
            note(f"{sheet.source}: --where {does} {cell!r}; to {remedy}, give that value too")
    return sheet.select(rows)
