"""Whatever a user has, as one kind of table: that of `formats.logs.reader`."""

import os
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd

from gridcascade.errors import InputError
from gridcascade.formats.logs.columns import LOADINGS
from gridcascade.formats.logs.options import LogOptions
from gridcascade.formats.logs.reader import read_log
from gridcascade.formats.text import user_path
from gridcascade.runs.reader import Reader
from gridcascade.runs.run import Run, reader_of

Source: TypeAlias = "Run | pd.DataFrame | str | os.PathLike[str]"
"""A run or its folder; a log, as a table or a file; or the folder that `export` wrote."""


class Log(NamedTuple):
    table: pd.DataFrame
    """`point`, `cascade`, `stage`, `weight`, `cut`, and what else is known of each row."""
    run: Reader | None
    """None for a user's own log."""

    def at_point(self, number: int | None) -> pd.DataFrame:
        """The rows of one point. None will do where there is only one."""
        if self.run is not None:
            point = self.run.point(number)
            self.run.spans_at(point)  # It refuses a point that has no cascades yet.
            return self.table[self.table.point == point.number]
        points = sorted(self.table.point.unique().tolist())
        if not points or (number is None and len(points) == 1):
            return self.table
        if number not in points:
            raise InputError(
                f"choose one point, from {points[0]} to {points[-1]}, with point (--point)"
            )
        return self.table[self.table.point == number]

    def loadings(self) -> pd.DataFrame:
        """Each measure of loading that is known, by point."""
        known = [key for key in LOADINGS if key in self.table]
        measures = self.table.groupby("point")[known].first()
        if self.run is None:
            return measures
        points = pd.DataFrame([point.document() for point in self.run.record.points])
        return points.filter(LOADINGS).loc[measures.index].astype(float)


def is_run(source: Source) -> bool:
    if isinstance(source, str | os.PathLike):
        return (user_path(source) / "run.json").is_file()
    return isinstance(source, Run)


def open_log(source: Source, rows: Literal["stages", "outages"], options: Mapping[str, Any]) -> Log:
    """`rows` says which table of a run is wanted. `options` are the fields of `LogOptions`."""
    reading = LogOptions(**options)
    if is_run(source):
        if reading != LogOptions():
            raise InputError("a run has its stages already; leave out the options for reading logs")
        run = reader_of(source)
        return Log(run.log(rows), run)
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"a {type(source).__name__} is no log; give a run, a table or a path")
    if not isinstance(source, pd.DataFrame) and user_path(source).is_dir():
        exported = user_path(source) / f"{rows}.csv"
        if not exported.exists():
            raise InputError(f"{source} holds no run; give a run's folder or a log file")
        source = exported
    return Log(read_log(source, reading), None)
