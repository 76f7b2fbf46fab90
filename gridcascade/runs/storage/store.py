"""The folder of a run. Every file appears whole or not at all."""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gridcascade.errors import InputError
from gridcascade.formats.text import user_path
from gridcascade.network.grid import Grid
from gridcascade.runs.storage.files import write_whole
from gridcascade.runs.storage.lock import lock
from gridcascade.runs.storage.record import FORMAT_VERSION, GridRecord, RunRecord, as_json
from gridcascade.runs.storage.schema import BUS_SUMS, DROPS, TABLES, arrow_table
from gridcascade.sampling.proposals.odds import Odds
from gridcascade.sampling.recipe import Sampling
from gridcascade.sampling.stratified.design import Design
from gridcascade.sampling.tables import Span, Tables
from gridcascade.stats.shortage import Shortage
from gridcascade.support.arrays import FloatArray

_PART = re.compile(r"part-(\d+)-(\d+)-(\d+)\.parquet")
_SHORTAGE = "shortage.npz"
_WRITTEN = (BUS_SUMS, *TABLES)
_OWN_FILES = {DROPS, *_WRITTEN, "grid.npz", "ratings.npz", "odds.npz", "design.npz", _SHORTAGE}


def _parquet(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        use_dictionary=[name for name in table.column_names if name != "cascade"],
        column_encoding={"cascade": "DELTA_BINARY_PACKED"},
        write_statistics=["point", "cascade"],
    )
    return sink.getvalue()


def _with_rows(tables: Tables) -> tuple[str, ...]:
    return (DROPS, *_WRITTEN) if tables.drops else _WRITTEN


def _ratings(points: list[Sampling]) -> FloatArray:
    return np.array([sampling.setup.rating_mw for sampling in points])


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
        # A run that was killed before it had a record has left its tables' folders, empty.
        started = all((self.folder / table).is_dir() for table in TABLES)
        for name in sorted(_OWN_FILES):
            path = self.folder / name
            taken = any(path.iterdir()) if path.is_dir() else path.exists() and not started
            if taken:
                raise InputError(f"{path} is in the way; choose a new folder for --out")

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Make the folder, and hold its lock."""
        with ExitStack() as stack:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(lock(self.folder))
                for table in _WRITTEN:
                    (self.folder / table).mkdir(exist_ok=True)
            except OSError as error:
                raise InputError(f"{self.folder}: {error.strerror}; choose another --out") from None
            yield

    def create(
        self, record: RunRecord, grid: Grid, points: list[Sampling], shortage: Shortage | None
    ) -> None:
        self._write_arrays("grid.npz", grid.arrays())
        self._write_arrays("ratings.npz", {"rating_mw": _ratings(points)})
        learnt = {
            f"{point} {name}": array
            for point, sampling in enumerate(points)
            if sampling.odds
            for name, array in (sampling.odds.factors | {"shares": sampling.odds.shares}).items()
        }
        if learnt:
            self._write_arrays("odds.npz", learnt)
        if design := points[0].design:
            self._write_arrays("design.npz", design.as_stored())
        if shortage:
            self._write_arrays(_SHORTAGE, shortage._asdict())
        self.write_record(record)

    def _write_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        write_whole(self.folder / name, buffer.getvalue())

    def write_record(self, record: RunRecord) -> None:
        write_whole(self.folder / "run.json", as_json(record.document()).encode())

    def _part(self, table: str, span: Span) -> Path:
        return self.folder / table / "part-{:05}-{:012}-{:012}.parquet".format(*span)

    def write_part(self, span: Span, tables: Tables) -> None:
        try:
            if tables.drops:
                (self.folder / DROPS).mkdir(exist_ok=True)
            for name in _with_rows(tables):
                write_whole(self._part(name, span), _parquet(arrow_table(tables, name)))
        except BaseException:
            self.tidy()
            raise

    def tidy(self) -> None:
        """Remove what a kill left of a span that was being written."""
        finished = {self._part("cascades", span).name for span in self.spans()}
        for table in (DROPS, *_WRITTEN):
            for path in (self.folder / table).glob("*part-*"):
                ours = _PART.fullmatch(path.name) or path.name.endswith(".partial")
                if ours and path.name not in finished:
                    path.unlink()

    @property
    def page(self) -> Path:
        """Where its report goes."""
        return self.folder / "report.html"

    def spans(self) -> list[Span]:
        """The finished spans, in order."""
        names = (_PART.fullmatch(path.name) for path in (self.folder / "cascades").glob("*"))
        spans = [Span(*map(int, name.groups())) for name in names if name]
        return sorted(s for s in spans if all(self._part(t, s).exists() for t in TABLES[:-1]))

    def has_part(self, table: str, span: Span) -> bool:
        return self._part(table, span).exists()

    def read_part(self, table: str, span: Span, columns: list[str] | None = None) -> pa.Table:
        path = self._part(table, span)
        try:
            return pq.ParquetFile(path).read(columns, use_threads=False)
        except (OSError, pa.ArrowException):
            raise InputError(f"{path} is damaged; delete it, and run again with --resume") from None

    def read_record(self) -> RunRecord:
        if not self.holds_run:
            raise InputError(f"{self.folder} holds no run; give the folder that `run --out` wrote")
        with self._reading("run.json") as path:
            document = json.loads(path.read_bytes())
            version = document["format_version"]
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{self.folder} is in format version {version}, from a newer gridcascade; "
                    f"this one reads up to version {FORMAT_VERSION}, so upgrade it"
                )
            return RunRecord.parse(document)

    def read_grid(self, about: GridRecord) -> Grid:
        with self._reading("grid.npz") as path, np.load(path, allow_pickle=False) as arrays:
            grid = Grid(
                name=about.name, base_mva=about.base_mva, notes=tuple(about.notes), **arrays
            )
            if grid.hash != about.hash:
                raise ValueError("it is not the grid that run.json names")
            return grid

    def grid_fields(self) -> list[str]:
        """The arrays that `Grid` had when the run was stored."""
        with self._reading("grid.npz") as path, np.load(path, allow_pickle=False) as arrays:
            return list(arrays)

    def read_ratings(self) -> FloatArray:
        with self._reading("ratings.npz") as path, np.load(path, allow_pickle=False) as arrays:
            return np.asarray(arrays["rating_mw"])

    def read_odds(self, point: int) -> Odds | None:
        """What the pilot learnt. A run without it, as of format 1, is sampled without it."""
        if not (self.folder / "odds.npz").exists():
            return None
        with self._reading("odds.npz") as path, np.load(path, allow_pickle=False) as arrays:
            own = {name.split()[1]: arrays[name] for name in arrays if name.startswith(f"{point} ")}
        return Odds(own.pop("shares"), own) if own else None

    def read_design(self) -> Design:
        with self._reading("design.npz") as path, np.load(path, allow_pickle=False) as arrays:
            return Design.from_stored(arrays)

    def read_shortage(self) -> Shortage:
        with self._reading(_SHORTAGE) as path, np.load(path, allow_pickle=False) as arrays:
            return Shortage(**arrays)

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

    def __init__(
        self, grid: Grid, points: list[Sampling], shortage: Shortage | None = None
    ) -> None:
        self._grid = grid
        self._shortage = shortage
        self._odds = [sampling.odds for sampling in points]
        self._design = points[0].design
        self._ratings = _ratings(points)
        self._parts: dict[Span, dict[str, pa.Table]] = {}

    def write_part(self, span: Span, tables: Tables) -> None:
        self._parts[span] = {name: arrow_table(tables, name) for name in _with_rows(tables)}

    def has_part(self, table: str, span: Span) -> bool:
        return table in self._parts[span]

    def spans(self) -> list[Span]:
        return sorted(self._parts)

    def read_part(self, table: str, span: Span, columns: list[str] | None = None) -> pa.Table:
        part = self._parts[span][table]
        return part if columns is None else part.select(columns)

    def read_odds(self, point: int) -> Odds | None:
        return self._odds[point]

    def read_design(self) -> Design | None:
        return self._design

    def read_shortage(self) -> Shortage | None:
        return self._shortage

    def read_grid(self, about: GridRecord) -> Grid:
        return self._grid

    def read_ratings(self) -> FloatArray:
        return self._ratings
