"""Outage logs, staged or timestamped, as one kind of table.

The table has the columns `point`, `cascade`, `stage`, `weight` and `cut` (the cascade met a stage
limit), and at least one of `lines_out` and `shed_mw`. Where the log gives them, it also has
`demand_mw`, the LOADINGS, `branch` or another name for the `line`, `from_bus` and `to_bus`. A
`shed_mw` that is unknown is NaN. If lines trip after an empty stage, `gaps` counts the empty stages
between each row and its cascade's first outage.
"""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted, note
from gridcascade.formats.logs import columns
from gridcascade.formats.logs.lines import describe_lines, with_repeats_handled
from gridcascade.formats.logs.options import GAPS, LogOptions
from gridcascade.formats.logs.rows import without_headings
from gridcascade.formats.logs.timestamped import read_timestamped
from gridcascade.formats.logs.where import filtered
from gridcascade.formats.tables.limits import LOG
from gridcascade.formats.tables.sheet import IsHeader, Sheet, key, read_sheet
from gridcascade.formats.text import user_path

_SHAPES = "cascade, stage, and lines_out, shed_mw or branch (for timestamps, pass --time-column)"


def read_log(source: pd.DataFrame | str | os.PathLike[str], options: LogOptions) -> pd.DataFrame:
    sheet = log_sheet(source, options)
    time = options.time_column
    if time is None and (sheet.find("cascade") is None or sheet.find("stage") is None):
        raise InputError(f"{sheet.source} needs the columns {_SHAPES}")
    needed = sheet.find("stage") if time is None else sheet.find(time, time.partition("+")[0])
    if needed is not None:
        sheet = without_headings(sheet, needed)
    sheet = filtered(sheet, options.where, options.date_order)
    table = _staged(sheet, options) if time is None else read_timestamped(sheet, time, options)
    return with_repeats_handled(table, sheet.source, drop=options.drop_repeats)


def log_sheet(
    source: Any, options: LogOptions, is_header: IsHeader | None = None, wanted: str = ""
) -> Sheet:
    """Read a log's cells, by default under the header of a log of stages or of times."""
    return replace(_sheet(source, options, is_header, wanted), is_log=True).without_units_row()


def _sheet(source: Any, options: LogOptions, is_header: IsHeader | None, wanted: str) -> Sheet:
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError("the table has no rows; give at least one cascade")
        frame = source.reset_index() if any(source.index.names) else source
        cells = [
            column.to_numpy()
            if column.dtype.kind in "iuf" and not column.hasnans
            else column.astype(object).where(column.notna(), None).tolist()
            for _, column in frame.items()
        ]
        headings = [str(name) for name in frame.columns]
        return Sheet("the table", headings, source.index, cells, options.decimal)
    time = options.time_column
    needed = [{"cascade", "stage"}] if time is None else [{key(time)}, {*map(key, time.split("+"))}]
    return read_sheet(
        user_path(source),
        is_header or (lambda keys: any(names <= set(keys) for names in needed)),
        wanted or (f"the columns {_SHAPES}" if time is None else f"the column {time!r}"),
        decimal=options.decimal,
        encoding=options.encoding,
        limit=LOG,
    )


def read_sizes(source: Any, options: LogOptions) -> pd.DataFrame:
    """Return the known `shed_mw`, by `point` and `cascade`. Without those, each row is an event."""
    sheet = log_sheet(source, options, columns.has_shed, "a column of MW lost, such as shed_mw")
    sheet = filtered(sheet, options.where, options.date_order)
    shed_mw = columns.shed_mw(sheet)
    if shed_mw is None:
        raise InputError(f"{sheet.source} has no one column of MW lost; call it shed_mw")
    if sheet.find("cascade") is not None:
        table = columns.of_cascades(sheet)
    else:
        table = columns.with_defaults(pd.DataFrame({"cascade": np.arange(len(shed_mw))}))
        if (column := sheet.find("weight")) is not None:
            table["weight"] = sheet.numbers(column, 0)
    return columns.with_known_shed(table.assign(shed_mw=shed_mw))


def _staged(sheet: Sheet, options: LogOptions) -> pd.DataFrame:
    if options.id_column is not None:
        note(f"{sheet.source} has its stages, so the column {options.id_column!r} is not used")
    options.note_unused(GAPS, f"{sheet.source} has its stages")
    table = columns.of_cascades(sheet)
    table["stage"] = columns.counts(sheet, sheet.require("stage"))
    measures = [name for name in columns.LOADINGS if name in table]
    if measures and sheet.find("point") is None:
        _check_points(sheet, table, sheet.require(measures[0]))
    if (shed_mw := columns.shed_mw(sheet)) is not None:
        table["shed_mw"] = shed_mw

    keys = ["point", "cascade", "stage"]
    branches = columns.branches(sheet, options.branch_column)
    if (column := sheet.find("lines_out")) is not None:
        table["lines_out"] = columns.counts(sheet, column)
        if branches is not None:
            note(f"{sheet.source}: lines_out counts the outages, so the column branch is not used")
    elif branches is not None:
        table = table.assign(
            **describe_lines(sheet), branch=branches, lines_out=(branches != "") * 1
        )
        keys.append("branch")
    elif "from_bus" in (described := describe_lines(sheet)):
        table = table.assign(**described)
        table["lines_out"] = (table.from_bus != "") * 1
        keys += ["from_bus", "to_bus", "line"] if "line" in table else []
    elif "shed_mw" not in table:
        raise InputError(f"{sheet.source} has no lines_out, shed_mw or branch column; add one")
    repeated = table.duplicated(keys)
    if repeated.any() and ("from_bus" not in table or len(keys) > 3):  # Else parallel circuits.
        problem = f"repeats an earlier row's {', '.join(keys[1:])}; merge the two or delete one"
        raise sheet.error(int(repeated.argmax()), sheet.require("stage"), problem)
    # A run's own tables have one of these columns, and something trips in each of their stages.
    is_of_a_run = sheet.find("islands", "cause") is not None
    return table if is_of_a_run or "lines_out" not in table else _with_gaps(table, sheet.source)


def _with_gaps(table: pd.DataFrame, source: str) -> pd.DataFrame:
    """Add `gaps`, if lines trip after an empty stage: one with neither an outage nor shed."""
    keys = [table.point, table.cascade]
    has_lines = table.lines_out > 0
    first = table.stage.where(has_lines).groupby(keys).transform("min")
    is_used = (has_lines | (table.get("shed_mw", 0) > columns.ROUND_OFF_MW)) & (
        table.stage >= first
    )
    used_before = table.stage.where(is_used).groupby(keys).rank(method="dense") - 1
    gaps = (table.stage - first - used_before).fillna(0).astype(int)
    if not (late := table.lines_out[gaps > 0].sum()):
        return table
    note(
        f"{source}: an empty stage ends a cascade, so λ leaves out {counted(late, 'outage')}; "
        "if generators or loads tripped in such stages, number the stages without them"
    )
    return table.assign(gaps=gaps)


def _check_points(sheet: Sheet, table: pd.DataFrame, column: int) -> None:
    """Numbers may start again at each loading, but then some cascade's stage comes up twice."""
    moved = table.point != table.groupby("cascade").point.transform("first")
    if moved.any() and table.groupby(["cascade", "stage"]).point.nunique().max() == 1:
        problem = "differs within a cascade; use one, or add a column point"
        raise sheet.error(int(moved.argmax()), column, problem)
