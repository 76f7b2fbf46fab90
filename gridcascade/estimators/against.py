"""A run beside a log, in the measures that both have."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError, note
from gridcascade.estimators.source import Source, is_run, open_log
from gridcascade.stats.branching import Limits, at_point, stages_within
from gridcascade.stats.intervals import GROUPS, Bootstrap, Estimate, effective_size, group_sums
from gridcascade.support.arrays import BoolArray

_LINES = (2, 3, 5, 10)
_SHED_MW = (100, 300, 1000)


def side_by_side(
    simulated: Source, observed: Source, point: int | None, limits: Limits, options: dict[str, Any]
) -> dict[str, tuple[Estimate | None, Estimate | None]]:
    """By measure. `options` say how to read the observed log."""
    if not is_run(simulated):
        raise InputError("--against sets a run beside a log; give the run's folder first")
    run = open_log(simulated, "stages", {})
    assert run.run
    if run.run.record.assessment:
        note("an assessment seeks out blackouts; for λ, a plain `run` of its year is more precise")
    ours = _measures(run.at_point(point), limits, run.run.round_size)
    theirs = _measures(open_log(observed, "stages", options).at_point(None), limits, 1)
    return {name: (ours.get(name), found) for name, found in theirs.items()}


def _measures(log: pd.DataFrame, limits: Limits, round_size: int) -> dict[str, Estimate | None]:
    """Sizes are among the cascades that a log would show: with an outage, or with any shed."""
    stages = stages_within(log, limits.max_stages)
    fits = at_point(stages, limits)
    by_cascade = stages.groupby("cascade")
    weight = by_cascade.weight.first()

    def share(hit: BoolArray, among: BoolArray) -> Estimate | None:
        w = weight.to_numpy() * among
        group = weight.index.to_numpy() // round_size % GROUPS
        sums = group_sums(group, among.astype(float), w, w**2, w * hit)
        events = effective_size((w * hit).sum(), ((w * hit) ** 2).sum())
        if not among.any():
            return None
        found = Bootstrap(sums).estimate(lambda total: total[3] / total[1], events)
        if found and not found.value:  # The rule of three.
            return replace(found, high=min(3 / found.effective_size, 1.0))
        return found

    found: dict[str, Estimate | None] = {}
    if fits.lines:
        found["λ of lines"] = fits.lines.lam
        found["lines out in stage 0"] = fits.lines.theta
        lines = by_cascade.lines_out.sum().to_numpy()
        found |= {f"share with {n} or more lines out": share(lines >= n, lines > 0) for n in _LINES}
    if fits.shed:
        found["λ of shed"] = fits.shed.lam
        shed_mw = np.nan_to_num(by_cascade.shed_mw.sum().to_numpy())
        sheds = shed_mw > limits.tolerance_mw
        found |= {f"share of blackouts from {x:,} MW": share(shed_mw >= x, sheds) for x in _SHED_MW}
    return found
