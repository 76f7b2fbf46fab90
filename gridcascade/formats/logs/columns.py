"""The columns of a log whose meaning is known, each read in one way for every shape of log."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import note, some
from gridcascade.formats.logs.rows import plain
from gridcascade.formats.tables.sheet import Sheet, cell_text, key
from gridcascade.support.arrays import FloatArray, IntArray

LOADINGS = ["line_loading", "demand_ratio", "loading"]
ROUND_OFF_MW = 1e-6
_LARGEST = 1e60
_SHED = re.compile(
    r"(demand|load)?(shed|lost|loss)(in)?(mw)+|mw(of)?(demand|load)?(shed|lost|loss)"
)
_LIKE_SHED = re.compile("shed|lost|loss|^mw$")
_LIKE_BRANCH = re.compile(
    r"(branch|line|equipment|facility|element|circuit)(name|id|number|no)?|name"
)
_UNKNOWN = re.compile(r"|unknown|unk|na|nan|none|null|tbd|not(available|known|reported)|missing")
"""As `key` leaves it, so that a dash or a question mark is blank."""


def labels(sheet: Sheet, column: int) -> IntArray:
    """Whole numbers stand for themselves; other labels are numbered in their sorted order."""
    cells = sheet.columns[column]
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        return cells.astype(np.int64)
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
    texts = np.array([plain(cell) for cell in distinct])
    if (texts == "").any():
        raise sheet.error(int(np.argmax(texts[codes] == "")), column, "needs a value; fill it in")
    if all(label.isdecimal() and len(label) < 19 for label in texts):
        return np.asarray(texts.astype(np.int64)[codes])
    return np.asarray(np.unique(texts, return_inverse=True)[1][codes])


def counts(sheet: Sheet, column: int) -> IntArray:
    values = sheet.numbers(column, 0, 1e9)
    if (values % 1).any():
        problem = "is not a whole number; correct it, or set the decimal mark with --decimal"
        raise sheet.error(int(np.argmax(values % 1 > 0)), column, problem)
    return values.astype(np.int64)


def is_unknown(cell: object) -> bool:
    return bool(_UNKNOWN.fullmatch(key(cell_text(cell))))


def branches(sheet: Sheet, name: str | None) -> Any:
    """Numbers if all are, else text; None if the log has no such column."""
    column = sheet.require(name) if name else sheet.find("branch", "ptid")
    if column is None:
        return None
    texts = pd.Series(sheet.labels(column))
    if texts.str.fullmatch(r"\d{1,18}").all():
        return texts.astype(np.int64).to_numpy()
    several = texts.str.fullmatch(r"\d+([,;+ ]+\d+)+")
    if several.any():
        problem = "counts as one branch; if it is several, give each a row"
        note(str(sheet.error(int(several.argmax()), column, problem)))
    return texts


def like_branches(sheet: Sheet) -> list[str]:
    return [heading for heading in sheet.headings if _LIKE_BRANCH.fullmatch(key(heading))]


def has_shed(keys: Sequence[str]) -> bool:
    return any(map(_SHED.fullmatch, keys))


def shed_mw(sheet: Sheet) -> FloatArray | None:
    """NaN where it is unknown; None if the log has no such column."""
    column = sheet.find("shed_mw")
    own_name = column is not None
    if column is None:
        column = _shed_by_another_name(sheet)
    if column is None:
        return None
    cells = sheet.columns[column]
    if isinstance(cells, np.ndarray):
        return sheet.numbers(column, -ROUND_OFF_MW)
    if own_name:
        unknown = {cell for cell in set(cells) if is_unknown(cell)}
    else:  # A column that was not asked for must not stop the work.
        unknown = {cell for cell in set(cells) if not sheet.number(cell) >= 0}
    missing = np.array([cell in unknown for cell in cells])
    if missing.any():
        example = cell_text(cells[int(missing.argmax())])[:20]
        note(
            f"{sheet.source}: {sheet.headings[column]!r} is missing in {missing.sum()} rows, such "
            f"as row {sheet.rows[int(missing.argmax())]} ({example or 'blank'}); their cascades "
            "count for outages, but not for shed"
        )
    return sheet.numbers(column, -ROUND_OFF_MW, missing=missing)


def _shed_by_another_name(sheet: Sheet) -> int | None:
    keys = [key(heading) for heading in sheet.headings]
    in_mw = [column for column, name in enumerate(keys) if _SHED.fullmatch(name)]
    if len(in_mw) == 1:
        note(f"{sheet.source}: the column {sheet.headings[in_mw[0]]!r} is taken as the load shed")
        return in_mw[0]
    unused = [repr(heading) for heading in sheet.headings if _LIKE_SHED.search(key(heading))]
    if unused:
        note(f"{sheet.source}: the column {some(unused)} is not used; to use it, call it shed_mw")
    return None


def of_cascades(sheet: Sheet) -> pd.DataFrame:
    """By row, what it has of `cascade`, `point`, the loadings, `weight`, `demand_mw` and `cut`."""
    table = pd.DataFrame(index=pd.RangeIndex(len(sheet.rows)))
    if (column := sheet.find("cascade")) is not None:
        table["cascade"] = labels(sheet, column)
    for name in (*LOADINGS, "weight", "demand_mw"):
        if (column := sheet.find(name)) is not None:
            table[name] = sheet.numbers(column, 0, _LARGEST)
    if (column := sheet.find("point")) is not None:
        table["point"] = labels(sheet, column)
    elif measures := [name for name in LOADINGS if name in table]:
        table["point"] = table.groupby(measures).ngroup()
    if (column := sheet.find("ended")) is not None:
        table["cut"] = [key(cell) == "stagelimit" for cell in sheet.columns[column]]
    table = with_defaults(table)
    if "cascade" in table and (column := sheet.find("weight")) is not None:
        differs = table.weight != table.groupby(["point", "cascade"]).weight.transform("first")
        if differs.any():
            raise sheet.error(int(differs.argmax()), column, "differs within a cascade; use one")
    return table


def with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    defaults = {"point": 0, "weight": 1.0, "cut": False}
    return table.assign(**{name: value for name, value in defaults.items() if name not in table})


def with_known_shed(log: pd.DataFrame) -> pd.DataFrame:
    """Without the cascades in which any shed is unknown."""
    if not log.shed_mw.hasnans:
        return log
    return log[~log.shed_mw.isna().groupby([log.point, log.cascade]).transform("any")]
