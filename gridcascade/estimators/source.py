"""Whatever a user has, as the table of `formats.logs`."""

import os
from typing import Any

import pandas as pd

from gridcascade.errors import InputError
from gridcascade.formats.logs import LogOptions, read_log
from gridcascade.formats.text import user_path


def as_run(source: Any) -> Any:
    """The run that `source` is or names; None for a log."""
    if isinstance(source, str | os.PathLike) and (user_path(source) / "run.json").is_file():
        from gridcascade.runs.run import open_run

        return open_run(source)
    return source if hasattr(type(source), "_log") else None


def log_of(source: Any, table: str, options: dict[str, Any]) -> pd.DataFrame:
    """A run's `stages` or `outages` with what is known of their cascades; or a log, read."""
    if (run := as_run(source)) is None:
        if not isinstance(source, str | os.PathLike | pd.DataFrame):
            raise InputError(f"a {type(source).__name__} is no log; give a run, a table or a path")
        if not isinstance(source, pd.DataFrame) and user_path(source).is_dir():
            if not (exported := user_path(source) / f"{table}.csv").exists():
                raise InputError(f"{source} holds no run; give a run's folder or a log file")
            source = exported
        return read_log(source, LogOptions(**options))
    if LogOptions(**options) != LogOptions():
        raise InputError("a run has its stages already; leave out the options for reading logs")
    return run._log(table)


def one_point(table: pd.DataFrame, point: int | None, *, must_exist: bool = False) -> pd.DataFrame:
    points = sorted(table.point.unique().tolist())
    if not points or (point is None and len(points) == 1):
        return table
    if point is None or (must_exist and point not in points):
        raise InputError(
            f"choose one point, from {points[0]} to {points[-1]}, with point (--point)"
        )
    return table[table.point == point]
