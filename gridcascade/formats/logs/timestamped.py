"""A log of outages with their times, grouped into cascades and stages by the gaps between them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.logs import columns
from gridcascade.formats.logs.lines import describe_lines
from gridcascade.formats.logs.options import LogOptions
from gridcascade.formats.logs.rows import plain
from gridcascade.formats.tables.sheet import Sheet
from gridcascade.formats.tables.times import read_times
from gridcascade.support.arrays import FloatArray

_OF_CASCADES = ("point", *columns.LOADINGS, "weight", "demand_mw", "ended")
_MOST_WITHOUT_TIME = 0.25
"""Of the rows. With more, the column is likely the wrong one."""


def read_timestamped(sheet: Sheet, time_column: str, options: LogOptions) -> pd.DataFrame:
    if not 0 <= options.stage_gap_s <= options.cascade_gap_s:
        raise InputError("--stage-gap-s must lie between 0 and --cascade-gap-s; change one")
    sheet = with_times(sheet, time_column)
    table = _of_cascades(sheet)
    table["time"] = times_of(sheet, time_column, options)
    if (branches := columns.branches(sheet, options.branch_column)) is not None:
        table["branch"] = branches
    if (shed_mw := columns.shed_mw(sheet)) is not None:
        table["shed_mw"] = shed_mw
    lines_out = sheet.find("lines_out")
    table["lines_out"] = 1 if lines_out is None else columns.counts(sheet, lines_out)
    if lines_out is None:
        table = table.assign(**describe_lines(sheet))
    if options.id_column is not None:
        cells = sheet.columns[sheet.require(options.id_column)]
        table["id"] = ["" if columns.is_unknown(cell) else plain(cell) for cell in cells]

    own = ["point", "cascade"] if "cascade" in table else ["point"]
    last = [name for name in ("branch", "shed_mw", "id", "line") if name in table]
    table = table.sort_values([*own, "time", *last])  # So that the order of rows cannot matter.
    if "id" in table:
        table = _one_row_per_id(table, sheet.source, options.cascade_gap_s)
    if "branch" in table:
        table = _without_snapshots(table, own, sheet.source)
    elif options.id_column is None and lines_out is None:
        _note_shared_times(table.filter([*own, "time", "line"]).duplicated().sum(), sheet)

    gap = table.groupby(own).time.diff().round(3)
    if "cascade" not in table:
        table["cascade"] = (gap > options.cascade_gap_s).cumsum()
    stage = (gap > options.stage_gap_s).cumsum()
    table["stage"] = stage - stage.groupby([table.point, table.cascade]).transform("first")
    return table.drop(columns="time").reset_index(drop=True)


def _of_cascades(sheet: Sheet) -> pd.DataFrame:
    """What describes a whole cascade is used only where the log says which rows make one."""
    has_cascades = sheet.find("cascade") is not None
    idle = ["stage"] if has_cascades else ["stage", *_OF_CASCADES]
    if unused := [name for name in idle if sheet.find(name) is not None]:
        why = "times set the stages" if has_cascades else "times set the cascades and stages"
        note(f"{sheet.source}: these columns are not used, since {why}: {', '.join(unused)}")
    if has_cascades:
        return columns.of_cascades(sheet)
    return columns.with_defaults(pd.DataFrame(index=pd.RangeIndex(len(sheet.rows))))


def times_of(sheet: Sheet, name: str, options: LogOptions) -> FloatArray:
    return read_times(*_time_column(sheet, name), options.date_order)


def with_times(sheet: Sheet, name: str) -> Sheet:
    """Leave out the few rows whose time is not known, with a note."""
    parts = [name] if sheet.find(name) is not None or name.count("+") != 1 else name.split("+")
    lacks = np.all([sheet.is_missing(sheet.require(part)) for part in parts], axis=0)
    if not 0 < lacks.sum() <= _MOST_WITHOUT_TIME * len(lacks):
        return sheet
    rows = [sheet.rows[index] for index in np.flatnonzero(lacks)[:7]]
    note(f"{sheet.source}: {counted(lacks.sum(), 'row')} without a time left out: {some(rows)}")
    return sheet.select(np.flatnonzero(~lacks).tolist())


def _time_column(sheet: Sheet, name: str) -> tuple[Sheet, int]:
    """`Date+Time` joins two columns."""
    if sheet.find(name) is not None or name.count("+") != 1:
        return sheet, sheet.require(name)
    days, clocks = (sheet.texts(sheet.require(part)) for part in name.split("+"))
    joined = [
        f"{day.removesuffix(' 00:00:00')} {clock}" if clock else ""
        for day, clock in zip(days, clocks, strict=True)
    ]
    return replace(sheet, headings=[name], columns=[joined]), 0


def _one_row_per_id(table: pd.DataFrame, source: str, cascade_gap_s: float) -> pd.DataFrame:
    """Merge the rows of each id into one outage, at its earliest time and with its largest shed."""
    named = table[table.id != ""]
    late = named.time - named.groupby("id").time.transform("min") > cascade_gap_s
    if late.any():
        note(
            f"{source}: rows further apart than --cascade-gap-s share an id, such as "
            f"{named.id[late].iloc[0]!r}, and count as one outage; if ids are reused, make them "
            "unique"
        )
    table = table.copy()
    if "shed_mw" in table:
        table.loc[named.index, "shed_mw"] = named.groupby("id").shed_mw.transform("max")
    if "branch" in table:
        table.loc[named.index, "branch"] = _one_branch_per_id(named, source)
    return table[(table.id == "") | ~table.id.duplicated()].drop(columns="id")


def _one_branch_per_id(rows: pd.DataFrame, source: str) -> pd.Series:
    """Logs list a line with its taps and sections. The line is the name that most ids have."""
    pairs = rows.loc[rows.branch != "", ["id", "branch"]].drop_duplicates()
    mixed = pairs.id[pairs.id.duplicated()]
    if len(mixed):
        note(
            f"{source}: the rows of {mixed.nunique()} ids, such as {mixed.iloc[0]!r}, name "
            "different branches; each id counts for the one that the log names most often"
        )
    pairs["ids"] = pairs.groupby("branch").id.transform("size")
    pairs["length"] = pairs.branch.astype(str).str.len()  # A tap's name contains its line's.
    ranked = pairs.sort_values(["ids", "length"], ascending=[False, True], kind="stable")
    chosen = ranked.drop_duplicates("id").set_index("id").branch
    return rows.id.map(chosen).fillna("")


def _without_snapshots(table: pd.DataFrame, own: list[str], source: str) -> pd.DataFrame:
    """One branch at one instant is one outage, however many snapshots list it."""
    keys = [*own, "time", "branch"]
    repeated = table.duplicated(keys) & (table.branch != "")
    if not repeated.any():
        return table
    note(f"{source}: {repeated.sum()} rows repeat an earlier one's branch and time, and count once")
    if "shed_mw" in table:
        largest = table.groupby(keys).shed_mw.transform("max")
        table = table.assign(shed_mw=largest.where(table.branch != "", table.shed_mw))
    return table[~repeated]


def _note_shared_times(count: int, sheet: Sheet) -> None:
    candidates = columns.like_branches(sheet)
    if count and candidates:
        note(
            f"{sheet.source}: {count} rows share their time with an earlier one, and count as "
            f"further outages; if they repeat it, give --branch-column, such as {some(candidates)}"
        )
