"""The columns of a run's tables, and their way between numpy and Arrow."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridcascade.sampling.tables import Tables, Text
from gridcascade.stats.metrics import ENERGY_COLUMNS

TABLES = ("outages", "stages", "cascades")
"""In the order of writing: a span is finished once its part is in `cascades`."""
BUS_SUMS = "buses"
"""A further table, with each span's sums by bus. Runs of format 1 lack it."""
DROPS = "drops"
"""A further table, of units and loads that trip. A span in which none does has no part."""
ROWS_PER_CASCADE = {"stages": "stages", "outages": "lines_out"}
"""The column of `cascades` that counts each cascade's rows in another table."""


def _schema(**types: str) -> pa.Schema:
    return pa.schema({"point": "int32", "cascade": "int64", **types}.items())


SCHEMAS = {
    "cascades": _schema(
        loading="float64",
        weight="float64",
        stages="int32",
        lines_out="int32",
        shed_mw="float64",
        demand_mw="float64",
        ended="string",
        event="string",
    ),
    "stages": _schema(stage="int32", lines_out="int32", shed_mw="float64", islands="int32"),
    "outages": _schema(
        stage="int32",
        branch="int32",
        cause="string",
        flow_mw="float64",
        time_s="float64",
        rating_mw="float64",
        from_bus="int64",
        to_bus="int64",
        name="string",
    ),
    DROPS: _schema(
        stage="int32", kind="string", number="int64", cause="string", mw="float64", name="string"
    ),
    BUS_SUMS: pa.schema({"bus": "int64", "shed_mw": "float64", "weight": "float64"}.items()),
}
_FURTHER = {"hour": "int32", "already_out": "string"} | dict.fromkeys(
    (*ENERGY_COLUMNS, "energy_squares"), "float64"
)
"""Columns that only a run with a profile or rates has, or only one that models restoration."""


def arrow_table(tables: Tables, name: str) -> pa.Table:
    columns = getattr(tables, name)
    schema = SCHEMAS[name]
    if further := [(column, kind) for column, kind in _FURTHER.items() if column in columns]:
        schema = pa.unify_schemas([schema, pa.schema(further)])
    if name == BUS_SUMS:  # Beside the columns, since released programs count on which those are.
        beside = "squares", "cross_products"
        schema = schema.with_metadata({key: json.dumps(columns[key].tolist()) for key in beside})
    return pa.Table.from_arrays([_array(columns[column]) for column in schema.names], schema=schema)


def squares_of(bus_sums: pa.Table, which: str = "squares") -> list[float] | float:
    """Return each row's `squares` or `cross_products`; NaN if an earlier release kept none."""
    squares: list[float] | float = json.loads(
        (bus_sums.schema.metadata or {}).get(which.encode(), "NaN")
    )
    return squares


def _array(column: NDArray[Any] | Text) -> pa.Array:
    """From buffers, since `pyarrow.array` spends half a second on importing pandas."""
    if not isinstance(column, Text):
        kind = pa.from_numpy_dtype(column.dtype)
        return pa.Array.from_buffers(kind, len(column), [None, pa.py_buffer(column)])
    words = [word.encode(errors="replace") for word in column.words]
    starts = np.cumsum([0, *map(len, words)], dtype=np.int32)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(b"".join(words))]
    distinct = pa.Array.from_buffers(pa.string(), len(words), buffers)
    return distinct.take(_array(column.codes))


def as_numpy(column: pa.ChunkedArray | pa.Array) -> NDArray[Any]:
    """The other way, for numbers."""
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(whole)
