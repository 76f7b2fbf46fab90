"""`estimate`: how cascades propagate, how large they get and how far they spread."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from gridcascade.errors import InputError, note
from gridcascade.estimators.against import side_by_side
from gridcascade.estimators.places import Places, places_in_log, places_in_run
from gridcascade.estimators.sizes import SizeTail, size_tail
from gridcascade.estimators.source import Log, Source, is_run, open_log
from gridcascade.formats.grids.load import load_grid
from gridcascade.formats.logs.options import GROUPING, LogOptions
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.network.grid import Grid
from gridcascade.stats.branching import Limits, PointEstimates, at_point, stages_within
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.knee import knee_of
from gridcascade.stats.propagation import EMPTY_MW
from gridcascade.stats.validation import hops_of
from gridcascade.support.progress import metered

_MAIN_FIGURES = ("lambda_lines", "lambda_shed", "theta", "zipf_exponent", "mean_hops")


@dataclass(frozen=True, repr=False)
class Estimates:
    points: list[PointEstimates]
    critical_loading: Estimate | None = None
    """The knee of expected shed, in a sweep of the loading over four values or more."""
    against: pd.DataFrame | None = None
    """With `against`: by statistic, the `simulated` and `observed` values, and if it `differs`."""
    sizes: SizeTail | None = None
    """With `sizes_from`: the `tail`, and its `exceedance_exponent`."""

    def table(self) -> pd.DataFrame:
        """Return one row per point, with the main estimates."""
        names = ["point", "loading", "cascades", *_MAIN_FIGURES]
        rows = [[getattr(point, name) for name in names] for point in self.points]
        return pd.DataFrame(rows, columns=names).set_index("point")

    def _shown(self) -> pd.DataFrame:
        if self.sizes:
            return pd.DataFrame({"exceedance_exponent": [str(self.sizes.exceedance_exponent)]})
        return (self.table() if self.against is None else self.against.set_index("measure")).map(
            str
        )

    def __repr__(self) -> str:
        return str(self._shown().to_string())

    def _repr_html_(self) -> str:
        return str(self._shown().to_html())


def estimate(
    source: Source,
    *,
    grid: Grid | str | os.PathLike[str] | None = None,
    against: "Source | None" = None,
    point: int | None = None,
    sizes_from: float | None = None,
    max_stages: int | None = None,
    saturation_lines: float | None = None,
    saturation_shed: float | None = None,
    tolerance_mw: float = EMPTY_MW,
    **options: Any,
) -> Estimates:
    """Estimate how cascades propagate, how large they get and how far they spread.

    Args:
        source: A run or its folder; or a log, as a DataFrame or a CSV or xlsx file.
        grid: The grid that the log describes, for the distances between its outages.
        against: A log to set beside the run `source`. Then `options` and `grid` describe this log.
        point: With `against` or `sizes_from`, which point of a sweep, from 0.
        sizes_from: Fit only the tail of the sizes, from so many MW. The log needs no stages.
        max_stages: The log stops after so many stages.
        saturation_lines: A cascade with so many outages is cut there.
        saturation_shed: A cascade with this much shed, in the estimates' unit, is cut there.
        tolerance_mw: A stage with less shed is empty.
        **options: How to read a log: `time_column`, `id_column`, `branch_column`, `where`,
            `drop_repeats`, `cascade_gap_s`, `stage_gap_s`, `date_order`, `decimal` and `encoding`.

    Returns:
        `points`, each with `lambda_lines`, `lambda_by_generation`, `zipf_exponent`, `mean_hops`,
        `lambda_shed`, `theta`, sizes, a `tail` and `notes`; the `critical_loading` of a sweep; and
        a `table()` of the main figures. With `against`, the comparison is the table `against`.
        With `sizes_from`, there is only `sizes`, with its `tail` and `exceedance_exponent`.

    Example:
        >>> log = pd.DataFrame({"cascade": [1, 1, 2], "stage": [0, 1, 0], "lines_out": [2, 1, 1]})
        >>> gc.estimate(log).points[0].lambda_lines.value
        0.25
    """
    limits = Limits(max_stages, saturation_lines, saturation_shed, tolerance_mw)
    _check(limits)
    if sizes_from is not None:
        others = {"case": grid, "against": against} | limits._asdict()
        others["tolerance_mw"] = None if tolerance_mw == EMPTY_MW else tolerance_mw
        reading = LogOptions(**options)
        given = [name for name, value in others.items() if value is not None]
        reading.note_unused(GROUPING, "--sizes-from reads only the sizes", also=given)
        from_mw = POSITIVE("--sizes-from", sizes_from)
        return Estimates([], sizes=size_tail(source, from_mw, point, reading))
    if point is not None and against is None:
        raise InputError("--point is for --against; without it, every point is estimated")
    with metered(""):
        given_grid = None if grid is None else load_grid(grid)
        if against is not None:
            return _against(source, against, point, limits, given_grid, options)
        log = open_log(source, "stages", options)
        places = places_of(log, given_grid)
        by_point = (Log(rows, log.run) for _, rows in log.table.groupby("point"))
        points = [estimates_at(rows, limits, places) for rows in by_point]
        critical = None
        with suppress(InputError):  # It is no sweep of the loading.
            stages = log.table if max_stages is None else stages_within(log.table, max_stages)
            critical = knee_of(stages, Log(stages, log.run).loadings())
    return Estimates(points, critical)


def _against(
    source: Source,
    against: Source,
    point: int | None,
    limits: Limits,
    grid: Grid | None,
    options: dict[str, Any],
) -> Estimates:
    if not is_run(source):
        raise InputError("--against sets a run beside a log; give the run's folder first")
    run, log = open_log(source, "stages", {}), open_log(against, "stages", options)
    assert run.run
    if run.run.record.assessment:
        note("an assessment seeks out blackouts; for λ, a plain `run` of its year is more precise")
    run_grid = run.run.grid
    run, log = Log(run.at_point(point), run.run), Log(log.at_point(None), log.run)
    simulated = estimates_at(run, limits, places_of(run, None))
    observed = estimates_at(log, limits, places_of(log, grid, run_grid))
    return Estimates([simulated], against=side_by_side(simulated, observed))


def places_of(log: Log, grid: Grid | None, likely_grid: Grid | None = None) -> Places | None:
    """Locate the outages. A log is tried on `likely_grid` if the user has named no `grid`."""
    if log.run is None:
        return places_in_log(log.table, grid or likely_grid, is_sure=grid is not None)
    if grid is not None:
        note("a run has its own grid, so --case is not used")
    return places_in_run(log.run.log("outages"), log.run.grid)


def estimates_at(log: Log, limits: Limits, places: Places | None) -> PointEstimates:
    """Return all estimates for a log whose table has the rows of one point."""
    stages = stages_within(log.table, limits.max_stages)
    round_size = log.run.round_size if log.run else 1
    found = at_point(stages, limits, round_size)
    if places:
        pairs = places.hop_counts(found.point, stages.stage.max())
        found = replace(found, hops=hops_of(pairs, round_size))
    if log.run is None:
        return found
    own = log.run.point(found.point)
    return replace(found, swept={key: own.brief()[key] for key in own.swept})


def _check(limits: Limits) -> None:
    for name in ("max_stages", "saturation_lines", "saturation_shed"):
        value = getattr(limits, name)
        if value is not None and not value > 0:
            raise InputError(f"{name}={value} is not valid; use a number above 0")
    if not limits.tolerance_mw >= 0:
        raise InputError(
            f"tolerance_mw={limits.tolerance_mw} is not valid; use a number of at least 0"
        )
