"""The part of a page that lets a run be compared with an outage record."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from scipy import special

from gridcascade.estimators.against import statistics_of
from gridcascade.estimators.branching import estimates_at
from gridcascade.estimators.places import places_in_run
from gridcascade.estimators.source import Log
from gridcascade.report.digest import Digest
from gridcascade.report.figures.axes import BLUE, GREY, finish
from gridcascade.report.figures.image import image_of
from gridcascade.report.section import Section
from gridcascade.stats.branching import Limits
from gridcascade.stats.intervals import Estimate
from gridcascade.support.numbers import Range, with_interval


class Validation(NamedTuple):
    """The validation statistics of one point, and the addresses of their two plots."""

    rows: list[tuple[str, Estimate]]
    sizes: str | None
    hops: str | None


def validation_of(digest: Digest) -> Validation | None:
    """Return None if no cascade has more than one line outage."""
    if not (digest.sizes.lines_out > 1).any():
        return None
    run, spans = digest.run, digest.run.spans_at(digest.point)
    stages = run.log("stages", spans).drop(columns="shed_mw")
    places = places_in_run(run.log("outages", spans), run.grid)
    found = estimates_at(Log(stages, run), Limits(), places)
    exponent, hops = found.zipf_exponent, found.hops
    return Validation(
        [(measure, estimate) for _, measure, estimate in statistics_of(found) if estimate],
        image_of(lambda ax: _draw_sizes(digest.sizes, exponent, ax)),
        image_of(lambda ax: _draw_hops(hops.shares, ax)) if hops else None,
    )


def _draw_sizes(cascades: pd.DataFrame, exponent: Estimate | None, ax: Axes) -> None:
    weight = cascades[cascades.lines_out > 0].groupby("lines_out").weight.sum()
    lines = weight.index.to_numpy()
    share = weight[::-1].cumsum()[::-1] / weight.sum()
    ax.loglog(lines, share, "o", color=BLUE, markersize=4, label="simulated")
    if exponent:
        fitted = special.zeta(exponent.value, lines) / special.zeta(exponent.value)
        ax.loglog(lines, fitted, color=GREY, label=f"Zipf, exponent {exponent.value:.2f}")
    ax.set_ylim(max(ax.get_ylim()[0], 1e-8), 1.5)
    ax.set_xticks([n for n in np.outer([1, 10, 100], [1, 2, 5]).ravel() if n <= lines[-1]])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    finish(ax, "lines out", "share with this many or more")


def _draw_hops(shares: pd.DataFrame, ax: Axes) -> None:
    ax.bar(shares.hops, shares.share, color=BLUE)
    ax.set_xlim(0.4, max(shares.hops.max(), 5) + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "hops between outages", "share of pairs")


def of_log(compared: pd.DataFrame, log_name: str, notes: list[str]) -> Section:
    """Return the section that sets a run beside a log, from the table `against` of `estimate`."""
    rows = [
        [row.measure, _cell(row.simulated), _cell(row.observed), "differs" * bool(row.differs)]
        for row in compared.itertuples()
    ]
    differing = [measure for measure, *_, verdict in rows if verdict]
    advice = "No statistic differs significantly. A longer log would be a stricter test."
    if differing:
        advice = (
            f"The model does not reproduce: {'; '.join(differing)}. Fit its keys to the log with "
            "gridcascade calibrate. What still differs then needs another mechanism."
        )
    return Section(
        name="against",
        title=f"Beside the log {log_name}",
        summary=[
            "Ranges are 95% intervals; those with * rest on few events.",
            "A statistic differs if the gap is significant at 95%.",
        ],
        headings=["statistic", "simulated", "observed", "verdict"],
        rows=rows,
        advice=[advice],
        notes=notes,
    )


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return "–"
    figures = with_interval(Range(estimate.value, estimate.low, estimate.high))
    return f"{figures}*" if estimate.warning else figures
