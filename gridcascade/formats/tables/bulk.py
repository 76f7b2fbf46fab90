"""A long and regular CSV file, read by Arrow. Anything irregular is left to `read_sheet`."""

import csv
import io
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.sheet import (
    MISSING,
    TITLE_ROWS,
    IsHeader,
    Sheet,
    cell_text,
    is_units_row,
    key,
    with_units,
)

_HEAD_BYTES = 1 << 18


def read_in_bulk(path: Path, is_header: IsHeader) -> Sheet | None:
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode("utf-8-sig", "replace")
        delimiter = max(",;\t|", key=head.count)
        rows = list(islice(csv.reader(io.StringIO(head), delimiter=delimiter), TITLE_ROWS + 2))
        at = next(at for at, row in enumerate(rows[:-2]) if is_header(list(map(key, row))))
        headings = list(map(cell_text, rows[at]))
        if is_units_row(rows[at + 1], rows[at + 2]):
            at += 1
            headings = with_units(headings, rows[at])
        table = _table(path, delimiter, at + 1, len(headings))
    except (OSError, StopIteration, csv.Error, pa.ArrowException):
        return None
    if "\ufffd" in head:
        return None
    columns = []
    while table.num_columns:  # One by one, so that each is freed as it is converted.
        columns.append(_column(table.column(0)))
        table = table.remove_column(0)
    pa.default_memory_pool().release_unused()
    numbers = range(at + 2, at + 2 + len(columns[0]))
    return Sheet(path.name, headings, numbers, columns, None, delimiter)


def _table(path: Path, delimiter: str, skipped: int, width: int) -> pa.Table:
    """Block by block, with the types of the first. Only with commas is a point surely decimal."""
    names = list(map(str, range(width)))
    reading = pyarrow.csv.ReadOptions(skip_rows=skipped, column_names=names, block_size=1 << 24)
    parsing = pyarrow.csv.ParseOptions(delimiter=delimiter)

    def opened(types: dict[str, Any]) -> Any:
        converting = pyarrow.csv.ConvertOptions(
            column_types=types, null_values=[*MISSING, *map(str.upper, MISSING)]
        )
        return pyarrow.csv.open_csv(path, reading, parsing, converting)

    is_number = [pa.types.is_integer(t) or pa.types.is_floating(t) for t in opened({}).schema.types]
    text = pa.dictionary(pa.int32(), pa.string())
    types = [pa.float64() if number and delimiter == "," else text for number in is_number]
    return opened(dict(zip(names, types, strict=True))).read_all()


def _column(column: pa.ChunkedArray) -> Any:
    if pa.types.is_floating(column.type):
        return column.to_numpy()
    whole = column.combine_chunks()
    return Coded(whole.indices.to_numpy(), whole.dictionary.to_pylist())
