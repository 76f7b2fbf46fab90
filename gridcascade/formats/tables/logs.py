"""Outage logs, staged or timestamped, as one kind of table.

Its columns are `point`, `cascade`, `stage`, `weight` and `cut` (the cascade met a stage limit), at
least one of `lines_out` and `shed_mw`, and where known `demand_mw`, `branch` and the LOADINGS.
"""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.arrays import IntArray
from gridcascade.errors import InputError, note
from gridcascade.formats.tables.sheet import Sheet, cell_text, key, read_sheet
from gridcascade.formats.tables.times import read_times
from gridcascade.formats.text import user_path

LOADINGS = ["line_loading", "demand_ratio", "loading"]
_SHAPES = "cascade, stage, and lines_out, shed_mw or branch (for timestamps, pass --time-column)"
_LIKE_SHED = re.compile("shed|lost|loss|^mw$")
_NO_ID = ("", "na", "nan", "none", "null")
_ROUND_OFF_MW, _LARGEST = 1e-6, 1e60


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """How to read a log. Each is also a flag of `gridcascade estimate`."""

    time_column: str | None = None
    id_column: str | None = None
    """Rows that repeat an id are one outage."""
    branch_column: str | None = None
    where: str | Sequence[str] | Mapping[str, Any] = ()
    """`COLUMN=VALUE`. Several values for one column are alternatives."""
    cascade_gap_s: float = 3600.0
    stage_gap_s: float = 60.0
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def read_log(source: pd.DataFrame | str | os.PathLike[str], options: LogOptions) -> pd.DataFrame:
    sheet = _filtered(_sheet(source, options), options.where)
    unused = [h for h in sheet.headings if _LIKE_SHED.search(key(h))]
    if unused and sheet.find("shed_mw") is None:
        note(f"{sheet.source}: the column {unused[0]!r} is not used; to use it, call it shed_mw")
    if options.time_column is not None:
        return _timestamped(sheet, options.time_column, options)
    if sheet.find("cascade") is None or sheet.find("stage") is None:
        raise InputError(f"{sheet.source} needs the columns {_SHAPES}")
    return _staged(sheet, options)


def _sheet(source: Any, options: LogOptions) -> Sheet:
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise InputError("the table has no rows; give at least one cascade")
        frame = source.reset_index() if any(source.index.names) else source
        columns = [
            column.to_numpy()
            if column.dtype.kind in "iuf" and not column.hasnans
            else column.astype(object).where(column.notna(), None).tolist()
            for _, column in frame.items()
        ]
        headings = [str(name) for name in frame.columns]
        return Sheet("the table", headings, source.index, columns, options.decimal)
    time = options.time_column
    needed = [{"cascade", "stage"}] if time is None else [{key(time)}, {*map(key, time.split("+"))}]
    return read_sheet(
        user_path(source),
        lambda keys: any(names <= set(keys) for names in needed),
        f"the columns {_SHAPES}" if time is None else f"the column {time!r}",
        decimal=options.decimal,
        encoding=options.encoding,
    )


def _plain(cell: object) -> str:
    """For comparing labels: ` AUTO` is `auto`, and `230,0` is `230`."""
    text = " ".join(unicodedata.normalize("NFKC", cell_text(cell)).casefold().split())
    whole, mark, decimals = text.replace(",", ".").partition(".")
    return whole if mark and whole.isdecimal() and decimals in ("0", "00") else text


def _filtered(sheet: Sheet, where: str | Sequence[str] | Mapping[str, Any]) -> Sheet:
    if isinstance(where, Mapping):
        where = [f"{name}={value}" for name, value in where.items()]
    wanted: dict[int, set[str]] = {}
    for condition in [where] if isinstance(where, str) else where:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f'--where {condition} is not valid; write it as "COLUMN=VALUE"')
        wanted.setdefault(sheet.require(name), set()).add(_plain(value))
    for column, values in wanted.items():
        keep = [i for i, cell in enumerate(sheet.columns[column]) if _plain(cell) in values]
        if not keep:
            present = ", ".join(sorted(set(sheet.texts(column)))[:12])
            raise InputError(
                f"{sheet.source}: no row has {sheet.headings[column]}={min(values)}; "
                f"choose from: {present}"
            )
        for cell in sorted(set(sheet.texts(column))):
            if _plain(cell) not in values and key(cell) in map(key, values):
                note(
                    f"{sheet.source}: --where leaves out {cell!r}; to keep it, give that value too"
                )
        sheet = sheet.select(keep)
    return sheet


def _labels(sheet: Sheet, column: int) -> IntArray:
    """Whole numbers stand for themselves; other labels are numbered in their sorted order."""
    cells = sheet.columns[column]
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iu":
        return cells.astype(np.int64)
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object), use_na_sentinel=False)
    labels = np.array([_plain(cell) for cell in distinct])
    if (labels == "").any():
        raise sheet.error(int(np.argmax(labels[codes] == "")), column, "needs a value; fill it in")
    if all(label.isdecimal() and len(label) < 19 for label in labels):
        return np.asarray(labels.astype(np.int64)[codes])
    return np.asarray(np.unique(labels, return_inverse=True)[1][codes])


def _counts(sheet: Sheet, column: int) -> IntArray:
    values = sheet.numbers(column, 0, 1e9)
    if (values % 1).any():
        problem = "is not a whole number; correct it, or set the decimal mark with --decimal"
        raise sheet.error(int(np.argmax(values % 1 > 0)), column, problem)
    return values.astype(np.int64)


def _branches(sheet: Sheet, options: LogOptions) -> Any:
    name = options.branch_column
    if (column := sheet.require(name) if name else sheet.find("branch")) is None:
        return None
    texts = pd.Series(sheet.labels(column))
    if texts.str.fullmatch(r"\d{1,18}").all():
        return texts.astype(np.int64).to_numpy()
    if (several := texts.str.fullmatch(r"\d+([,;+ ]+\d+)+")).any():
        problem = "counts as one branch; if it is several, give each a row"
        note(str(sheet.error(int(several.argmax()), column, problem)))
    return texts


def _staged(sheet: Sheet, options: LogOptions) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "cascade": _labels(sheet, sheet.require("cascade")),
            "stage": _counts(sheet, sheet.require("stage")),
        }
    )
    for name in (*LOADINGS, "weight", "demand_mw"):
        if (column := sheet.find(name)) is not None:
            table[name] = sheet.numbers(column, 0, _LARGEST)
    if (column := sheet.find("point")) is not None:
        table["point"] = _labels(sheet, column)
    elif measures := [name for name in LOADINGS if name in table]:
        table["point"] = table.groupby(measures).ngroup()
        _check_points(sheet, table, sheet.require(measures[0]))
    if (column := sheet.find("shed_mw")) is not None:
        table["shed_mw"] = sheet.numbers(column, -_ROUND_OFF_MW)
    if (column := sheet.find("ended")) is not None:
        table["cut"] = [key(cell) == "stagelimit" for cell in sheet.columns[column]]
    table = with_defaults(table)
    keys = ["point", "cascade", "stage"]
    if (column := sheet.find("lines_out")) is not None:
        table["lines_out"] = _counts(sheet, column)
    elif (branches := _branches(sheet, options)) is not None:
        table["branch"] = branches
        table["lines_out"] = (branches != "") * 1
        keys.append("branch")
    elif "shed_mw" not in table:
        raise InputError(f"{sheet.source} has no lines_out, shed_mw or branch column; add one")
    if (repeated := table.duplicated(keys)).any():
        problem = f"repeats an earlier row's {', '.join(keys[1:])}; merge the two or delete one"
        raise sheet.error(int(repeated.argmax()), sheet.require("stage"), problem)
    if (column := sheet.find("weight")) is not None:
        differs = table.weight != table.groupby(["point", "cascade"]).weight.transform("first")
        if differs.any():
            raise sheet.error(int(differs.argmax()), column, "differs within a cascade; use one")
    return table


def _check_points(sheet: Sheet, table: pd.DataFrame, column: int) -> None:
    """Numbers may start again at each loading, but then some cascade's stage comes up twice."""
    moved = table.point != table.groupby("cascade").point.transform("first")
    if moved.any() and table.groupby(["cascade", "stage"]).point.nunique().max() == 1:
        problem = "differs within a cascade; use one, or add a column point"
        raise sheet.error(int(moved.argmax()), column, problem)


def with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    defaults = {"point": 0, "weight": 1.0, "cut": False}
    return table.assign(**{name: value for name, value in defaults.items() if name not in table})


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


def _timestamped(sheet: Sheet, time_column: str, options: LogOptions) -> pd.DataFrame:
    if not 0 <= options.stage_gap_s <= options.cascade_gap_s:
        raise InputError("--stage-gap-s must lie between 0 and --cascade-gap-s; change one")
    table = pd.DataFrame(
        {"time": read_times(*_time_column(sheet, time_column), options.date_order)}
    )
    if (branches := _branches(sheet, options)) is not None:
        table["branch"] = branches
    if (column := sheet.find("shed_mw")) is not None:
        table["shed_mw"] = sheet.numbers(column, -_ROUND_OFF_MW)
    if options.id_column is not None:
        ids = map(_plain, sheet.columns[sheet.require(options.id_column)])
        table["id"] = ["" if key(label) in _NO_ID else label for label in ids]
    table = table.sort_values(list(table.columns))
    if "id" in table:
        late = table.time - table.groupby("id").time.transform("min") > options.cascade_gap_s
        if len(apart := table.id[late & (table.id != "")]):
            note(
                f"{sheet.source}: rows further apart than --cascade-gap-s share an id, such as "
                f"{apart.iloc[0]!r}, and count as one outage; if ids are reused, make them unique"
            )
        if "shed_mw" in table:
            largest = table.groupby("id").shed_mw.transform("max")
            table["shed_mw"] = table.shed_mw.where(table.id == "", largest)
        table = table[(table.id == "") | ~table.id.duplicated()].drop(columns="id")
    gap = table.pop("time").diff().round(3)
    table["cascade"] = (gap > options.cascade_gap_s).cumsum()
    stage = (gap > options.stage_gap_s).cumsum()
    table["stage"] = stage - stage.groupby(table.cascade).transform("first")
    return with_defaults(table.assign(lines_out=1)).reset_index(drop=True)
