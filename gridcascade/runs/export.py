"""A run's tables as CSV."""

import os
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from gridcascade.errors import InputError, note
from gridcascade.formats.text import printable, user_path
from gridcascade.runs.groups import shed_by_area, shed_by_bus
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.files import whole_file
from gridcascade.runs.storage.schema import ROWS_PER_CASCADE, TABLES
from gridcascade.sampling.tables import Span

PLACES = ("buses.csv", "areas.csv")
_DROPS = "drops.csv"
_FROM_CASCADE = ("loading", "weight", "demand_mw", "ended")
"""Repeated beside stages and outages, so that either file alone gives the run's estimates."""


def spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from making a formula, or of `4-5` a date."""
    risky = re.match(r"\s*[=+\-@]|[\t\r\n]|\d{1,4}[-/]\d{1,4}$", text)
    return printable(f"'{text}" if risky else text)


def write_table(frame: Any, path: Path) -> None:
    """A DataFrame as CSV."""
    with whole_file(path) as file:
        _write_csv(pa.Table.from_pandas(frame, preserve_index=False), file, header=True)


def _write_csv(table: pa.Table, file: BinaryIO, *, header: bool) -> None:
    for index, column in enumerate(table.columns):
        if pa.types.is_dictionary(column.type):
            column = column.cast(pa.string())
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            coded = column.combine_chunks().dictionary_encode()
            words = pa.array(map(spreadsheet_text, coded.dictionary.to_pylist()), pa.string())
            column = words.take(coded.indices)
        elif pa.types.is_floating(column.type):
            column = pa.array(column.to_numpy(), from_pandas=True)  # NaN becomes an empty cell.
        table = table.set_column(index, table.column_names[index], column)
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=header))


def export_csv(
    run: Reader, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write cascades.csv, stages.csv and outages.csv, part by part; and any drops.csv."""
    folder = user_path(folder)
    paths = {name: folder / f"{name}.csv" for name in reversed(TABLES)}
    for path in (*paths.values(), *(folder / name for name in (*PLACES, _DROPS))):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another folder, or pass --overwrite")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; --csv takes a folder") from None
    swept = _swept_numbers(run)
    for name, path in paths.items():
        with whole_file(path) as file:
            parts = [[span] for span in run.spans] or [[]]  # An empty run still gets its header.
            for index, spans in enumerate(parts):
                table = _with_cascade_columns(run, name, spans)
                for key, values in swept.items():
                    table = table.append_column(key, values.take(table["point"]))
                _write_csv(table, file, header=index == 0)
    if len(drops := run.drops()):
        paths["drops"] = folder / _DROPS
        write_table(drops.to_pandas(), paths["drops"])
    return list(paths.values())


def _with_cascade_columns(run: Reader, name: str, spans: list[Span]) -> pa.Table:
    table = run.table(name, spans)
    if count := ROWS_PER_CASCADE.get(name):
        cascades = run.table("cascades", spans, [count, *_FROM_CASCADE])
        owner = np.arange(len(cascades)).repeat(cascades[count].to_numpy())
        for column in _FROM_CASCADE:
            table = table.append_column(column, cascades[column].take(owner))
    return table


def _swept_numbers(run: Reader) -> dict[str, pa.Array]:
    """By point, for each swept key whose values are all numbers. Loading is a column already."""
    swept = {key: [p.swept[key] for p in run.record.points] for key in run.record.scenario.sweep}
    return {
        key: pa.array(values)
        for key, values in swept.items()
        if key != "loading" and all(isinstance(value, int | float) for value in values)
    }


def export_places(run: Reader, folder: str | os.PathLike[str]) -> list[Path]:
    """Write buses.csv and areas.csv beside the tables that `export_csv` has written."""
    import pandas as pd

    if not run.spans:
        return []
    if not run.stores_bus_sums:
        note("the run is older than shed by bus; in Python, run.shed_by_bus() simulates it again")
        return []
    by_bus = {point.number: shed_by_bus(run, point) for point in run.started_points()}
    by_area = {number: shed_by_area(table) for number, table in by_bus.items()}
    paths = [user_path(folder) / name for name in PLACES]
    for path, tables in zip(paths, (by_bus, by_area), strict=True):
        write_table(pd.concat(tables, names=["point"]).reset_index(), path)
    return paths
