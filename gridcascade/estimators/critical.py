"""`critical_loading`."""

from typing import Any

from gridcascade.estimators.source import Source, open_log
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.knee import knee_of


def critical_loading(source: Source, **options: Any) -> Estimate:
    """The loading at which expected shed turns upwards: where two fitted lines meet.

    Args:
        source: A run or a log that sweeps `loading`, `line_loading` or `demand_ratio` alone, over
            four values or more.
        **options: How to read a log, as for `estimate`.

    Returns:
        The knee, with a `warning` if it is not clear or lies at the edge of the sweep.

    Example:
        >>> sweep = {"loading": [0.8, 1.0, 1.2, 1.4, 1.6]}
        >>> run = gc.simulate("ieee118", gc.OPA(), cascades=40, sweep=sweep, workers=1)
        >>> round(gc.estimators.critical_loading(run).value, 1)
        1.3
    """
    log = open_log(source, "stages", options)
    return knee_of(log.table, log.loadings())
