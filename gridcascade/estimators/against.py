"""A run beside a log, in the statistics that both have."""

import math
from collections.abc import Iterator

import pandas as pd

from gridcascade.stats.branching import PointEstimates
from gridcascade.stats.intervals import Estimate

GENERATIONS = 4
"""How many generations are compared by a λ of their own."""


def side_by_side(simulated: PointEstimates, observed: PointEstimates) -> pd.DataFrame:
    """Return a row for each statistic that the log has.

    The columns are its name as a `measure`, the `simulated` and the `observed` estimate, and
    whether they differ significantly (`differs`).
    """
    ours = {name: estimate for name, _, estimate in statistics_of(simulated, rough=True)}
    rows = {
        name: (measure, ours.get(name), theirs, _differ(ours.get(name), theirs))
        for name, measure, theirs in statistics_of(observed)
        if theirs or is_released(name)
    }
    columns = ["measure", "simulated", "observed", "differs"]
    return pd.DataFrame(list(rows.values()), list(rows), columns, object).rename_axis("statistic")


def is_released(statistic: str) -> bool:
    """Whether the JSON lists this row under `against`, whose rows are fixed, or `validation`."""
    return not statistic.startswith(("zipf", "lambda_generation", "mean_hops"))


def statistics_of(
    point: PointEstimates, *, rough: bool = False
) -> Iterator[tuple[str, str, Estimate | None]]:
    """Yield (name, label, estimate). A generation with few cascades comes only with `rough`."""
    if point.lines:
        yield "lambda_lines", "λ of lines", point.lambda_lines
        for k, lam in enumerate(point.lambda_by_generation[:GENERATIONS]):
            if rough or not lam.warning:
                yield f"lambda_generation_{k}", f"λ, generation {k} to {k + 1}", lam
        yield "initial_lines", "lines out in stage 0", point.lines.theta
        for count, share in point.line_shares.items():
            yield f"share_{count}_lines", f"share with {count} or more lines out", share
        yield "zipf_exponent", "Zipf exponent of lines per cascade", point.zipf_exponent
        yield "mean_hops", "mean hops between generations", point.mean_hops
    if point.shed:
        yield "lambda_shed", "λ of shed", point.lambda_shed
        for size_mw, share in point.shed_shares.items():
            yield f"share_{size_mw}_mw", f"share of blackouts from {size_mw:,} MW", share


def _differ(first: Estimate | None, second: Estimate | None) -> bool | None:
    """Whether the interval of the difference excludes 0, by combining the arms that face."""
    if first is None or second is None:
        return None
    lower, upper = sorted((first, second), key=float)
    # Where a sample does not vary at all, the rule of three allows for what it has not shown.
    reach = math.hypot(
        lower.high - lower.value or 3 / lower.effective_size,
        upper.value - upper.low or 3 / upper.effective_size,
    )
    return upper.value - lower.value > reach
