"""Estimators that need only the sizes of blackouts."""

from dataclasses import dataclass, replace

from gridcascade.estimators.source import Log, Source, is_run, open_log
from gridcascade.formats.logs.options import LogOptions
from gridcascade.formats.logs.reader import read_sizes
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.sizes import variable_bins
from gridcascade.stats.tail import TailFit, fit_tail

__all__ = ["SizeTail", "fit_tail", "size_tail", "variable_bins"]


@dataclass(frozen=True)
class SizeTail:
    """The tail of a record of blackout sizes."""

    sized: int
    """How many events have a known size."""
    tail: TailFit

    @property
    def exceedance_exponent(self) -> Estimate:
        """β in P(size ≥ x) ∝ x^−β, which is 1 less than the exponent of the density."""
        alpha = self.tail.exponent
        return replace(alpha, value=alpha.value - 1, low=alpha.low - 1, high=alpha.high - 1)


def size_tail(source: Source, from_mw: float, point: int | None, options: LogOptions) -> SizeTail:
    """Fit the tail of the total shed per cascade, or per row where a log has no cascades."""
    if is_run(source):
        log = open_log(source, "stages", vars(options))
    else:
        log = Log(read_sizes(source, options), None)
    by_cascade = log.at_point(point).groupby("cascade")
    shed_mw, weight = by_cascade.shed_mw.sum(), by_cascade.weight.first()
    return SizeTail(len(shed_mw), fit_tail(shed_mw, weight, start=from_mw))
