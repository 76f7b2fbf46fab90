"""The range that the default assumptions, and the sampling error, put on a yearly figure.

Each assumption k moves the figure F up by at most the factor u_k, at one of its two settings. The
upper end of the 95% interval is the factor u_0. The assumptions are taken to err independently, so
their logarithms add in quadrature:

    upper end = F · exp √(Σ ln² u_k),

and likewise downwards. The range therefore holds each single setting's estimate, but is narrower
than if every assumption were at its worst at once.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from gridcascade.stats.intervals import Estimate

SHED, EENS = "shed_mw", "eens_mwh"
"""Two of the figures. Any other is the frequency of a blackout size, and is keyed by its MW."""
SAMPLING = "sampling"
_TO_NOTHING = 1e-6
"""An estimate of 0 counts as this share of the figure, to keep its logarithm finite."""


class FullRange(NamedTuple):
    figure: str
    """`shed_mw`, `eens_mwh`, or `per_year` for the frequency of blackouts of `at_mw` or more."""
    at_mw: float | None
    value: float
    low: float
    high: float
    narrowed_most_by: str
    """The assumption that spreads the figure most; or `sampling`, if more cascades help more."""


def document(
    name: str,
    settings: Sequence[Any],
    at_mw: Sequence[float],
    figures: Sequence[Mapping[str | float, Estimate]],
) -> dict[str, Any]:
    """Return one assumption as a run stores it. `figures` is empty if it was not varied."""
    found: dict[str, Any] = {"name": name, "varied": bool(figures), "low": None, "high": None}
    for end, setting, by_figure in zip(("low", "high"), settings, figures, strict=False):
        totals = {key: vars(x) for key, x in by_figure.items() if isinstance(key, str)}
        sizes = [{"at_mw": mw, "per_year": vars(by_figure[mw])} for mw in at_mw]
        found[end] = {"setting": setting, **totals, "exceedance": sizes}
    return found


def figures_of(at_setting: Mapping[str, Any]) -> dict[str | float, Estimate]:
    """Return the estimates in the `low` or the `high` of such a document."""
    fields = {key: at_setting[key] for key in (SHED, EENS) if key in at_setting}
    by_size = {size["at_mw"]: size["per_year"] for size in at_setting["exceedance"]}
    return {key: Estimate(**each) for key, each in (fields | by_size).items()}


def full_ranges(
    figures: Mapping[str | float, Estimate], assumptions: Sequence[Mapping[str, Any]]
) -> Iterator[FullRange]:
    """Yield the range of each figure that is resolved, and that the assumptions were varied for."""
    by_name = {
        each["name"]: [figures_of(each[end]) for end in ("low", "high")]
        for each in assumptions
        if each["varied"]
    }
    for key, figure in figures.items():
        ends = {name: [at[key] for at in both if key in at] for name, both in by_name.items()}
        if figure.warning or not figure.value or not all(ends.values()) or not ends:
            continue

        def log(value: float, of: float = figure.value) -> float:
            return math.log(max(value / of, _TO_NOTHING))

        logs = {name: [log(each.value) for each in both] for name, both in ends.items()}
        logs[SAMPLING] = [log(figure.low), log(figure.high)]
        down, up = (math.hypot(*(end(0, *both) for both in logs.values())) for end in (min, max))
        # A shift that may be noise in the few paired rounds does not name the assumption to check.
        sure = {
            name: sum(
                max(log(x.low) - log(figure.low), log(figure.high) - log(x.high), 0) for x in both
            )
            for name, both in ends.items()
        }
        sure[SAMPLING] = logs[SAMPLING][1] - logs[SAMPLING][0]
        low = figure.value * math.exp(-down) * (down < -math.log(_TO_NOTHING))
        name, at_mw = (key, None) if isinstance(key, str) else ("per_year", key)
        leader = max(sure, key=lambda each: sure[each])
        yield FullRange(name, at_mw, figure.value, low, figure.value * math.exp(up), leader)
