"""`fit_sase`."""

import os

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.estimators.source import Log, Source, is_run
from gridcascade.formats.logs.columns import with_defaults
from gridcascade.ratings.rules import LAB_FACTOR
from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.sase import ChainFit, fit_chain


class SaseFit(ChainFit):
    def distance(
        self,
        run: Run | str | os.PathLike[str],
        point: int | None = None,
        *,
        empirical: bool = False,
    ) -> float:
        """The largest gap between `size()` and another run's sizes (Kolmogorov, Smirnov)."""
        reader = reader_of(run)
        alone = len(reader.record.points) == 1
        spans = reader.spans_at(reader.point(None if alone else point))
        cascades = reader.table("cascades", spans).to_pandas().query("lines_out > 0")
        observed = np.bincount(cascades.lines_out, cascades.weight, self.chain.lines + 1).cumsum()
        predicted = self.size(empirical=empirical).cdf(np.arange(len(observed)))
        return float(abs(observed / observed[-1] - predicted).max())


def fit_sase(source: Source, point: int | None = None, *, lines: int | None = None) -> SaseFit:
    """Fit the Markov chain of Rahnamay-Naeini et al. (2014) by maximum likelihood.

    Outages of one stage after the first count as following one another.

    Args:
        source: A run, or a DataFrame of outages with `cascade`, `stage` and `rating_mw`.
        point: Which point of a sweep, from 0.
        lines: With a DataFrame, how many lines its grid has.

    Returns:
        The `parameters` with their intervals, the fitted `chain` and the `empirical_chain`; their
        distribution of `size()`, and its `distance(other_run)`.

    Example:
        >>> run = gc.simulate("ieee118", gc.SASE(), cascades=50, workers=1)
        >>> gc.estimators.fit_sase(run).chain
        <SaseChain of 186 lines>
    """
    needed = {"cascade", "stage", "rating_mw"}
    if is_run(source):
        reader = reader_of(source)
        log = Log(reader.log("outages"), reader)
        if (
            reader.settled(reader.point(point)).model.ratings == "lab"
        ):  # The chain goes by the class.
            log.table["rating_mw"] /= LAB_FACTOR
        lines = int(reader.grid.in_service.sum())
    elif isinstance(source, pd.DataFrame) and lines is not None and needed <= set(source):
        log = Log(with_defaults(source), None)
    else:
        raise InputError("give a run, or a table with cascade, stage and rating_mw, and lines=")
    return SaseFit(**vars(fit_chain(log.at_point(point), lines)))
