"""Each branch's outage rate and repair time, from a utility's log."""

import os
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted, note, some
from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.grids.load import load_grid
from gridcascade.formats.logs.options import GAPS, LogOptions
from gridcascade.formats.logs.records import read_outages
from gridcascade.formats.planning.cells import refused
from gridcascade.formats.planning.classes import LINE, TRANSFORMER
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.models.reliability.equipment_classes import TYPICAL_CLASSES
from gridcascade.network.geography import branch_kv, is_transformer
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_title
from gridcascade.network.names import names_of
from gridcascade.runs.export import write_table
from gridcascade.runs.storage.files import new_file
from gridcascade.stats.shrinkage import shrunk

_YEAR_S = 3600 * YEAR_H
_SHORTEST_PERIOD = 0.98
"""A given period may be this share of the time from the first outage to the last, for rounding."""
_FEWEST_IN_CLASS = 4
"""A voltage with fewer elements is pooled with the others of its kind."""
_MOMENT_H = 1 / 60
"""An outage that is logged as lasting no time is taken to last this long."""


def outage_rates(
    log: pd.DataFrame | str | os.PathLike[str],
    grid: Grid | str | os.PathLike[str] | None = None,
    *,
    years: float | None = None,
    duration_column: str | None = None,
    end_column: str | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate each branch's outage rate and repair time, drawn towards its class if data are few.

    Args:
        log: One row to an outage, as a DataFrame or a CSV or xlsx file.
        grid: With it, branches that never failed count too, and classes are by its voltages.
        years: How long the log was kept; by default, as its first and last outage suggest.
        duration_column: How long each outage lasted; in hours, unless its heading says otherwise.
        end_column: When each outage ended, if the log has no durations.
        out: A CSV file to write the table to, for the key `rates`. It must not exist yet.
        **options: How to read the log, as for `estimate`.

    Returns:
        A table that the key `rates` takes: `element`, `per_year` and `repair_h`; their 95%
        intervals; the outages `logged`; and each one's `pool`. Its `attrs` have the `years`.

    Example:
        >>> times = pd.date_range("2020-01-01 06:00", periods=8, freq="90D")
        >>> log = pd.DataFrame({"time": times, "branch": [1] * 7 + [2], "duration_h": 5.0})
        >>> gc.estimators.outage_rates(log, years=2).per_year.round(1).tolist()
        [3.1, 1.0]
    """
    path = None if out is None else new_file("--out", out)
    reading = LogOptions(**options)
    reading.note_unused(("drop_repeats", *GAPS), "rates do not group outages into cascades")
    if duration_column and end_column:
        note("--duration-column gives the repair times, so --end-column has no effect")
    outages = read_outages(log, reading, duration_column, end_column)
    if years is None:
        years = _inferred_years(outages)
    else:
        years = POSITIVE("years", years)
        outages = _within(outages, years)
    if grid is None:
        note("branches that never failed are missing; give the grid with --case to count them")
        table = outages.groupby("element", sort=False).kv.first().to_frame().assign(kind=LINE)
    else:
        grid = load_grid(grid)
        outages["element"] = _numbers(grid, outages.element)
        table = _branches(grid, outages.element)
    by_element = outages.assign(hours=outages.hours.clip(lower=_MOMENT_H)).groupby("element").hours
    counts = by_element.agg(logged="size", repairs="count", hours="sum")
    table = table.join(counts).fillna(dict.fromkeys(counts, 0)).astype({"logged": int})
    is_few = table.groupby(["kind", "kv"], dropna=False).kind.transform("size") < _FEWEST_IN_CLASS
    # A case without voltages has 0 or 1 kV for them.
    voltage = table.kv.map(" of {:g} kV".format).where(~is_few & (table.kv > 1), "")
    table["pool"] = table.kind + "s" + voltage
    pools = [_of_pool(rows, years, lacks_zeros=grid is None) for _, rows in table.groupby("pool")]
    found = pd.concat(pools).loc[table.index].join(table.filter(["logged", "pool", "title"]))
    found = found.rename_axis("element").reset_index()
    found.attrs = {"years": years}
    if path:
        write_table(found.map(lambda x: float(f"{x:.4g}") if isinstance(x, float) else x), path)
    return found


def _inferred_years(outages: pd.DataFrame) -> float:
    """n times at random span (n − 1) / (n + 1) of their period, on average."""
    count = outages.time.nunique()
    if count < 2:
        raise InputError("one outage does not tell how long the log was kept; give --years")
    span_s = float(np.ptp(outages.time))
    years = span_s / _YEAR_S * (count + 1) / (count - 1)
    # Whatever ended before the log was opened would not be in it.
    opened_by_s = (outages.time + 3600 * outages.hours).min()
    doubt = ""
    if (outages.time < opened_by_s).sum() > 1 and opened_by_s - outages.time.min() > span_s / 10:
        doubt = ", as when its first outages were carried over from an earlier period"
    note(f"the log is taken to cover {years:.3g} years; if it does not{doubt}, give --years")
    return float(years)


def _within(outages: pd.DataFrame, years: float) -> pd.DataFrame:
    """Leave out the outages that began before the log's period and lasted into it."""
    start_s = outages.time.max() - years * _YEAR_S / _SHORTEST_PERIOD
    early = outages[outages.time < start_s]
    is_still_out = early.hours.isna() & (outages.hours.count() > len(outages) / 2)
    if not (is_still_out | (early.time + 3600 * early.hours >= start_s)).all():
        span = np.ptp(outages.time) / _YEAR_S
        raise InputError(f"the log spans {span:.3g} years, and not {years:g}; correct --years")
    if len(early):
        note(
            f"the rates leave out {counted(len(early), 'outage')} carried over from before the "
            f"{years:g}-year period: {some(early.element.tolist())}"
        )
    return outages.drop(early.index)


def _numbers(grid: Grid, elements: pd.Series) -> list[int]:
    numbers: dict[str, int] = {}
    for element in dict.fromkeys(elements):
        try:
            numbers[element] = names_of(grid).branch(element) + 1
        except InputError as error:
            raise refused(element, f"{error}; or leave its rows out with --where") from None
    return [numbers[element] for element in elements]


def _branches(grid: Grid, failed: pd.Series) -> pd.DataFrame:
    columns = {
        "kv": branch_kv(grid),
        "kind": np.where(is_transformer(grid), TRANSFORMER, LINE),
        "title": [branch_title(grid, branch) for branch in range(grid.n_branches)],
    }
    table = pd.DataFrame(columns, pd.RangeIndex(1, grid.n_branches + 1))
    return table[grid.in_service | table.index.isin(failed)]


def _of_pool(rows: pd.DataFrame, years: float, *, lacks_zeros: bool) -> pd.DataFrame:
    """Repairs are events too, whose exposure is the time spent out."""
    in_service = (years - rows.hours.to_numpy(float) / YEAR_H).clip(0.05 * years)
    per_year = shrunk(rows.logged.to_numpy(float), in_service, lacks_zeros=lacks_zeros)
    if rows.repairs.any():
        repairs = shrunk(rows.repairs.to_numpy(float), rows.hours.to_numpy(float))
        repair_h, longest_h, shortest_h = 1 / np.array(repairs)
        # With very few repairs the upper end is all but unbounded, so it is cut off.
        longest_h = np.minimum(longest_h, np.maximum(10 * repair_h, YEAR_H))
    else:
        repair_h = next(row.repair_h for row in TYPICAL_CLASSES if row.kind == rows.kind.iloc[0])
        longest_h = shortest_h = np.nan
        note(f"the log has no repair of {rows.pool.iloc[0]}, so {repair_h:g} h is assumed")
    columns = {
        "per_year": per_year.value,
        "repair_h": repair_h,
        "per_year_low": per_year.low,
        "per_year_high": per_year.high,
        "repair_h_low": shortest_h,
        "repair_h_high": longest_h,
    }
    return pd.DataFrame(columns, rows.index)
