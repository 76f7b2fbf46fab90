"""Which line each row of a log is about: its name, its end buses, and whether it trips again."""

import re

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.logs import columns
from gridcascade.formats.logs.rows import plain
from gridcascade.formats.tables.sheet import Sheet, key
from gridcascade.support.arrays import IntArray

_PLACE = "(bus|node|station|substation|sub)"
_SUFFIX = "(number|num|no|id|name)?"
# A bare From and To are not taken for ends, since many logs head their times so.
_FROM = re.compile(f"(from{_PLACE}|{_PLACE}from|fbus){_SUFFIX}")
_TO = re.compile(f"(to{_PLACE}|{_PLACE}to|tbus){_SUFFIX}")
_CIRCUIT = re.compile("(circuit|ckt|cct)(id|number|no)?")


def describe_lines(sheet: Sheet) -> dict[str, list[str]]:
    """Return, by row, as many of `from_bus`, `to_bus` and a name for the `line` as the log gives.

    The name serves where the log has no column of branches. Ends alone are no name, since they do
    not tell parallel circuits apart.
    """
    start, end, circuit = (_labels(sheet, pattern) for pattern in (_FROM, _TO, _CIRCUIT))
    found = {"from_bus": start, "to_bus": end} if start and end else {}
    # A circuit such as 1 or 2A only tells parallel lines apart.
    is_short = max(map(len, circuit), default=0) <= 3
    names = columns.like_branches(sheet)
    names = [h for h in names if not (is_short and _CIRCUIT.fullmatch(key(h)))]
    if len(names) == 1:
        found["line"] = sheet.labels(sheet.require(names[0]))
    elif found and circuit:
        found["line"] = [
            f"{min(a, b)} to {max(a, b)} ckt {label}" if a and b and label else ""
            for a, b, label in zip(start, end, circuit, strict=True)
        ]
    return found


def _labels(sheet: Sheet, pattern: re.Pattern[str]) -> list[str]:
    matching = (at for at, heading in enumerate(sheet.headings) if pattern.fullmatch(key(heading)))
    return next(map(sheet.labels, matching), [])


def codes(labels: pd.Series) -> IntArray:
    """Number the labels, alike where they differ only in case or spacing. A blank gets −1."""
    which, distinct = pd.factorize(labels)
    spelt = pd.Series([plain(label) or None for label in distinct], dtype=object)
    return np.asarray(pd.factorize(spelt)[0][which], dtype=np.int64)


def line_names(table: pd.DataFrame) -> pd.Series | None:
    """Return the column of a log's table that tells its lines apart, if it has one."""
    return table.get("branch", table.get("line"))


def with_repeats_handled(table: pd.DataFrame, source: str, *, drop: bool) -> pd.DataFrame:
    """Count in a note the lines that trip again in their cascade, and with `drop` leave them out.

    A row that is left out keeps its shed, and the other outages keep their cascades and stages.
    """
    names = line_names(table)
    if names is None or "lines_out" not in table:
        if drop:
            raise InputError(
                f"{source}: --drop-repeats needs one row per outage, with the line's name; say "
                "which column has it with --branch-column"
            )
        return table
    outages = table[["point", "cascade", "stage"]].assign(line=codes(names))
    outages = outages[outages.line >= 0].sort_values("stage", kind="stable")
    repeats = outages.index[outages.duplicated(["point", "cascade", "line"])]
    if not len(repeats):
        return table
    told = (
        f"{source}: {len(repeats):,} of {counted(table.lines_out.sum(), 'outage')} are repeats, in "
        f"which a line such as {str(names[repeats[0]])!r} trips again within its cascade"
    )
    if not drop:
        note(f"{told}; no simulated line does, and --drop-repeats leaves them out")
        return table
    note(f"{told}; they are left out")
    return table.assign(lines_out=table.lines_out * ~table.index.isin(repeats))
