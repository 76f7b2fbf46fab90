"""The folder of a run. Every file appears whole or not at all."""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridcascade.arrays import FloatArray
from gridcascade.engine.execution import Span
from gridcascade.engine.tables import Columns
from gridcascade.errors import InputError, RunStopped
from gridcascade.formats.text import user_path
from gridcascade.models.stored import stored
from gridcascade.network.grid import Grid

FORMAT_VERSION = 1
TABLES = ("outages", "stages", "cascades")
"""In the order of writing: a span is finished once its part is in `cascades`."""
ROWS_PER_CASCADE = {"stages": "stages", "outages": "lines_out"}
"""The column of `cascades` that counts each cascade's rows in another table."""
_TYPES = {
    "cascades": "loading:float64 weight:float64 stages:int32 lines_out:int32 shed_mw:float64 "
    "demand_mw:float64 ended:string event:string",
    "stages": "stage:int32 lines_out:int32 shed_mw:float64 islands:int32",
    "outages": "stage:int32 branch:int32 cause:string flow_mw:float64 time_s:float64 "
    "rating_mw:float64 from_bus:int64 to_bus:int64 name:string",
}
SCHEMAS = {
    table: pa.schema(
        tuple(column.split(":")) for column in f"point:int32 cascade:int64 {columns}".split()
    )
    for table, columns in _TYPES.items()
}
_PART = re.compile(r"part-(\d+)-(\d+)-(\d+)\.parquet")
_RECORD_KEYS = {"complete", "scenario", "points", "grid"}
_OWN_FILES = {*TABLES, "grid.npz", "ratings.npz"}


def arrow_tables(tables: dict[str, Columns]) -> dict[str, pa.Table]:
    return {
        name: pa.Table.from_arrays(
            [_array(columns[c]) for c in SCHEMAS[name].names], schema=SCHEMAS[name]
        )
        for name, columns in tables.items()
    }


def _array(column: Any) -> pa.Array:
    """From buffers, since `pyarrow.array` spends half a second on importing pandas."""
    if not isinstance(column, tuple):
        kind = pa.from_numpy_dtype(column.dtype)
        return pa.Array.from_buffers(kind, len(column), [None, pa.py_buffer(column)])
    codes = column[0]
    words = [word.encode(errors="replace") for word in column[1]]
    starts = np.cumsum([0, *map(len, words)], dtype=np.int32)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(b"".join(words))]
    return pa.Array.from_buffers(pa.string(), len(words), buffers).take(_array(codes))


def as_numpy(column: pa.ChunkedArray | pa.Array) -> Any:
    """The other way, for numbers."""
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(whole)


def as_json(data: Any) -> str:
    return json.dumps(data, indent=1, default=stored)


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Write through a hidden file, which Parquet readers skip, and a rename."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise RunStopped(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, data: Any) -> None:
    with whole_file(path) as file:
        file.write(data)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = user_path(folder)

    @property
    def holds_run(self) -> bool:
        return (self.folder / "run.json").is_file()

    def check_free(self) -> None:
        """Refuse a folder in which starting a run would overwrite or mix with anything."""
        if self.holds_run:
            raise InputError(
                f"{self.folder} already holds a run; choose another --out, "
                "or continue it with --resume"
            )
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; choose a new folder for --out")
        started = (self.folder / ".lock").exists()  # A run was killed before it had a record.
        for name in sorted(_OWN_FILES):
            path = self.folder / name
            if any(path.iterdir()) if path.is_dir() else path.exists() and not started:
                raise InputError(f"{path} is in the way; choose a new folder for --out")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the folder's lock. The system frees it when the process ends, however it ends."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.folder / ".lock", blocking=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            for table in TABLES:
                (self.folder / table).mkdir(exist_ok=True)
        except Timeout:
            raise InputError(
                f"another process is writing {self.folder}; wait for it, or choose another --out"
            ) from None
        except OSError as error:
            raise InputError(f"{self.folder}: {error.strerror}; choose another --out") from None
        try:
            yield
        finally:
            lock.release()

    def create(self, record: dict[str, Any], grid: Grid, ratings: list[FloatArray]) -> None:
        self._write_arrays("grid.npz", grid.arrays())
        self._write_arrays("ratings.npz", {"rating_mw": np.array(ratings)})
        self.write_record(record)

    def _write_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        write_whole(self.folder / name, buffer.getvalue())

    def write_record(self, record: dict[str, Any]) -> None:
        write_whole(self.folder / "run.json", as_json(record).encode())

    def _part(self, table: str, span: Span) -> Path:
        return self.folder / table / "part-{:05}-{:012}-{:012}.parquet".format(*span)

    def write_part(self, span: Span, tables: dict[str, pa.Table]) -> None:
        try:
            for table in TABLES:
                pq.write_table(
                    tables[table],
                    sink := pa.BufferOutputStream(),
                    use_dictionary=[n for n in tables[table].column_names if n != "cascade"],
                    column_encoding={"cascade": "DELTA_BINARY_PACKED"},
                    write_statistics=["point", "cascade"],
                )
                write_whole(self._part(table, span), sink.getvalue())
        except BaseException:
            self.tidy()
            raise

    def tidy(self) -> None:
        """Remove what a kill left of a span that was being written."""
        finished = {self._part("cascades", span).name for span in self.spans()}
        for table in TABLES:
            for path in (self.folder / table).glob("*part-*"):
                ours = _PART.fullmatch(path.name) or path.name.endswith(".partial")
                if ours and path.name not in finished:
                    path.unlink()

    def spans(self) -> list[Span]:
        """The finished spans, in order."""
        names = (_PART.fullmatch(path.name) for path in (self.folder / "cascades").glob("*"))
        spans = [Span(*map(int, name.groups())) for name in names if name]
        return sorted(s for s in spans if all(self._part(t, s).exists() for t in TABLES[:-1]))

    def read_part(self, table: str, span: Span, columns: list[str] | None = None) -> pa.Table:
        path = self._part(table, span)
        try:
            return pq.ParquetFile(path).read(columns, use_threads=False)
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is damaged; delete it, and run again with --resume") from None

    def read_record(self) -> dict[str, Any]:
        if not self.holds_run:
            raise InputError(f"{self.folder} holds no run; give the folder that `run --out` wrote")
        with self._reading("run.json") as path:
            record: dict[str, Any] = json.loads(path.read_bytes())
            if (version := record["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder} is in format version {version}, from a newer gridcascade; "
                    f"this one reads up to version {FORMAT_VERSION}, so upgrade it"
                )
            if missing := _RECORD_KEYS - record.keys():
                raise KeyError(*missing)
            return record

    def read_grid(self, record: dict[str, Any]) -> Grid:
        with self._reading("grid.npz") as path, np.load(path, allow_pickle=False) as arrays:
            about = record["grid"]
            grid = Grid(
                name=about["name"],
                base_mva=about["base_mva"],
                notes=tuple(about["notes"]),
                **arrays,
            )
            if grid.hash != about["hash"]:
                raise ValueError("it is not the grid that run.json names")
            return grid

    def read_ratings(self) -> FloatArray:
        with self._reading("ratings.npz") as path, np.load(path, allow_pickle=False) as arrays:
            return np.asarray(arrays["rating_mw"])

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        try:
            yield self.folder / name
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.folder / name} is damaged ({error!r}); restore it from a copy"
            ) from None


class MemoryStore:
    """The reading half of `Store`, for a run that was given no folder."""

    folder = None

    def __init__(self, grid: Grid, ratings: list[FloatArray]) -> None:
        self._grid = grid
        self._ratings = np.array(ratings)
        self._parts: dict[Span, dict[str, pa.Table]] = {}

    def write_part(self, span: Span, tables: dict[str, pa.Table]) -> None:
        self._parts[span] = tables

    def spans(self) -> list[Span]:
        return sorted(self._parts)

    def read_part(self, table: str, span: Span, columns: list[str] | None = None) -> pa.Table:
        part = self._parts[span][table]
        return part if columns is None else part.select(columns)

    def read_grid(self, record: dict[str, Any]) -> Grid:
        return self._grid

    def read_ratings(self) -> FloatArray:
        return self._ratings
