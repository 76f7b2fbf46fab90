"""`estimate`: all that a branching process can tell about a run or a log."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.estimators.source import Log, Source, open_log
from gridcascade.stats.branching import Limits, PointEstimates, at_point, stages_within
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.knee import knee_of
from gridcascade.stats.propagation import EMPTY_MW
from gridcascade.support.progress import metered


@dataclass(frozen=True, repr=False)
class Estimates:
    points: list[PointEstimates]
    critical_loading: Estimate | None
    """The knee of expected shed, in a sweep of the loading over four values or more."""

    def table(self) -> pd.DataFrame:
        """One row per point, with the main estimates."""
        names = ("point", "loading", "cascades", "lambda_lines", "lambda_shed", "theta")
        rows = [{name: getattr(point, name) for name in names} for point in self.points]
        return pd.DataFrame(rows).set_index("point")

    def __repr__(self) -> str:
        return str(self.table().map(str))

    def _repr_html_(self) -> str:
        return str(self.table().map(str).to_html())


def estimate(
    source: Source,
    *,
    max_stages: int | None = None,
    saturation_lines: float | None = None,
    saturation_shed: float | None = None,
    tolerance_mw: float = EMPTY_MW,
    **options: Any,
) -> Estimates:
    """Estimate how outages and shed propagate, and the sizes that a branching process predicts.

    Args:
        source: A run or its folder; or a log, as a DataFrame or a CSV or xlsx file.
        max_stages: The log stops after so many stages.
        saturation_lines: A cascade with so many outages is cut there.
        saturation_shed: The same for shed, in the estimates' unit.
        tolerance_mw: A stage with less shed is empty.
        **options: How to read a log: `time_column`, `id_column`, `branch_column`, `where`,
            `cascade_gap_s`, `stage_gap_s`, `date_order`, `decimal` and `encoding`.

    Returns:
        `points`, each with `lambda_lines`, `lambda_shed`, `theta`, sizes, a `tail` and `notes`; the
        `critical_loading` of a sweep; and a `table()` of the main figures.

    Example:
        >>> log = pd.DataFrame({"cascade": [1, 1, 2], "stage": [0, 1, 0], "lines_out": [2, 1, 1]})
        >>> gc.estimate(log).points[0].lambda_lines.value
        0.25
    """
    limits = Limits(max_stages, saturation_lines, saturation_shed, tolerance_mw)
    _check(limits)
    with metered(""):
        log = open_log(source, "stages", options)
        table = stages_within(log.table, max_stages)
        edges = [0, *np.flatnonzero(np.diff(table.point)) + 1, len(table)]
        points = [at_point(table[start:stop], limits) for start, stop in pairwise(edges)]
    if log.run is not None:
        run_points = [log.run.point(p.point) for p in points]
        points = [
            replace(p, swept={key: own.brief()[key] for key in own.swept})
            for p, own in zip(points, run_points, strict=True)
        ]
    critical = None
    with suppress(InputError):  # It is no sweep of the loading.
        critical = knee_of(table, Log(table, log.run).loadings())
    return Estimates(points, critical)


def _check(limits: Limits) -> None:
    for name in ("max_stages", "saturation_lines", "saturation_shed"):
        value = getattr(limits, name)
        if value is not None and not value > 0:
            raise InputError(f"{name}={value} is not valid; use a number above 0")
    if not limits.tolerance_mw >= 0:
        raise InputError(
            f"tolerance_mw={limits.tolerance_mw} is not valid; use a number of at least 0"
        )
