"""Chen, Thorp and Dobson (2005): loading on 118 buses; reserve, relays and control on 179.

Ratings are sized for N-1 and held while the demand rises, and the remedies are judged at the knee.
It needs the package andes, for the WSCC grid with its series capacitors.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from study import QUIETLY, Claim, Panel, Study, Verdict, in_parallel, is_near, rises, shown

import gridcascade as gc

study = Study("hidden", __doc__)
CASCADES, PILOT_STAGES = (100, 30) if study.quick else (10_000, 3000)
WECC = str(files("andes") / "cases" / "wecc" / "wecc.raw")
SIZED_AT = 0.65
"""The share of its demand for which the 179-bus grid is rated, so that capacity lasts."""
OVER_SECURE = (
    [0.83, 0.95, 1.05, 1.33] if study.quick else [0.83, 0.89, 0.95, 1.01, 1.05, 1.11, 1.19, 1.33]
)
"""Loadings, as multiples of 1 + margin."""
HEADROOMS = [0.5, 0.57, 0.65, 0.72, 0.79, 0.86, 0.93]
REMEDIES: dict[str, list[float]] = {
    "reserve": [0.01, 0.1, 0.2],
    "p": [0.005, 0.01, 0.02],
    "redispatch_every": [1, 4],
}
SIZES = (0.01, 0.02, 0.04, 0.08)
"""Shares of demand, each twice the last. Under the paper's exponents of −1 to −2, P(loss ≥ size)
falls by a factor of 2 at most from one to the next."""
POWER_LAW, EXPONENTIAL = 3.0, 8.0
"""The most that it falls at any step, and the least that it falls at some."""
SHARP = 3.0
"""A knee multiplies the slope by so much."""


class Variant(NamedTuple):
    small: str = "case118"
    large: str = WECC
    margin: float | None = 0.05
    """None for ratings whose headroom shrinks at one demand."""
    sure_trip: float = 1.4


VARIANTS = {
    "Ours": Variant(),
    "margin=0.2": Variant(margin=0.2),
    "sure_trip=1": Variant(sure_trip=1.0),
    "PGLib's grids": Variant("ieee118", "wscc179"),
    "Shrinking headroom": Variant(margin=None, sure_trip=1.0),
}
if study.quick:
    VARIANTS = {"Ours": VARIANTS["PGLib's grids"]}

Sizes = dict[float, pd.DataFrame]
"""By the swept value: each cascade's shed as a `share` of demand, and its `weight`."""


class Loadings(NamedTuple):
    sizes: Sizes
    knee: gc.Estimate
    at: float
    """The first swept value from the knee on."""
    line_loading: float
    """The mean of |flow| / rating there."""


class Found(NamedTuple):
    loadings: Loadings
    remedies: dict[str, Sizes]


def swept(grid: gc.Grid, model: Any, key: str, values: list[float]) -> tuple[gc.Run, Sizes]:
    run = gc.simulate(
        grid, model, sweep={key: values}, cascades=CASCADES, importance=True, **QUIETLY
    )
    table = run.cascades.assign(share=lambda t: t.shed_mw / t.demand_mw)
    return run, {values[at]: rows[["share", "weight"]] for at, rows in table.groupby("point")}


def model_of(variant: Variant) -> Any:
    model = gc.HiddenFailure(sure_trip=variant.sure_trip, pilot_stages=PILOT_STAGES)
    if variant.margin is None:
        return replace(model, line_loading=0.79)
    return replace(model, ratings="n-1", margin=variant.margin, dispatch="min-change")


def over_loadings(grid: gc.Grid, variant: Variant) -> Loadings:
    model = model_of(variant)
    key, values = "line_loading", HEADROOMS
    if variant.margin is not None:
        key, values = "loading", [round((1 + variant.margin) * x, 2) for x in OVER_SECURE]
    run, sizes = swept(grid, model, key, values)
    knee = gc.estimators.critical_loading(run)
    if variant.margin is None:
        return Loadings(sizes, knee, 0.79, knee.value)
    at = next(value for value in values if value >= knee.value - 1e-9)
    base = gc.least_shed(
        grid, ratings="n-1", margin=variant.margin, dispatch="min-change", loading=at
    )
    return Loadings(sizes, knee, at, float(np.mean(abs(base.flow_mw) / base.rating_mw)))


def on_grid(variant: Variant, is_large: bool) -> Loadings | dict[str, Sizes]:
    if not is_large:
        return over_loadings(gc.load_grid(variant.small), variant)
    grid, model = gc.load_grid(variant.large), model_of(variant)
    if variant.margin is not None:
        grid = replace(
            grid, demand_mw=SIZED_AT * grid.demand_mw, output_mw=SIZED_AT * grid.output_mw
        )
        model = replace(model, loading=over_loadings(grid, variant).at)
    return {key: swept(grid, model, key, values)[1] for key, values in REMEDIES.items()}


def expected(sizes: pd.DataFrame) -> float:
    return float((sizes.share * sizes.weight).mean())


def binned(sizes: pd.DataFrame) -> pd.Series:
    """The paper's plot, by its equations 16 and 17."""
    bins = gc.estimators.variable_bins(sizes.share, sizes.weight, min_width=0.005)
    return bins.set_index("size").probability


def beyond(sizes: pd.DataFrame, share: float) -> float:
    return float(sizes.weight[sizes.share >= share].sum() / len(sizes))


def exceedance(sizes: pd.DataFrame) -> pd.Series:
    shares = np.geomspace(0.002, 0.5, 80)
    return pd.Series([beyond(sizes, share) for share in shares], shares)


def tail(sizes: pd.DataFrame, paper: str) -> Verdict:
    chances = np.array([beyond(sizes, share) for share in SIZES])
    steepest = float((chances[:-1] / chances[1:].clip(1e-300)).max()) if chances[0] else np.inf
    shape = "power law" if steepest <= POWER_LAW else "neither"
    shape = "exponential" if steepest >= EXPONENTIAL else shape
    fall = f"{steepest:.2g}" if steepest < 100 else "over 100"
    return Verdict(f"{shape} (falls by {fall})", shape == paper)


def large_share(sizes: pd.DataFrame) -> float:
    """The size that one cascade in a thousand exceeds."""
    largest_first = sizes.sort_values("share", ascending=False)
    reached = largest_first.weight.cumsum().searchsorted(1e-3 * len(sizes))
    return float(largest_first.share.iloc[min(reached, len(sizes) - 1)]) + 1e-6


def sharpness(found: Loadings) -> float:
    """The slope of the expected loss above the knee, over that below it."""
    values, losses = list(found.sizes), list(map(expected, found.sizes.values()))
    at_knee = np.interp(found.knee.value, values, losses)
    below = (at_knee - losses[0]) / max(found.knee.value - values[0], 1e-9)
    return float(
        (losses[-1] - at_knee) / max(values[-1] - found.knee.value, 1e-9) / max(below, 1e-9)
    )


def three_loadings(found: Loadings) -> list[float]:
    """At the knee, below it and above it."""
    values = list(found.sizes)
    return [found.at, values[max(values.index(found.at) - 2, 0)], values[-1]]


def verdicts(found: Found) -> Iterator[tuple[Claim, Verdict]]:
    def shape(text: str, sizes: pd.DataFrame, where: str, paper: str) -> tuple[Claim, Verdict]:
        test = (
            f"falls by {POWER_LAW:g} at most"
            if paper == "power law"
            else f"by {EXPONENTIAL:g} or more"
        )
        return Claim(f"Tail {text}", where, paper, test), tail(sizes, paper)

    def remedy(key: str, value: float, where: str, paper: str) -> tuple[Claim, Verdict]:
        return shape(f"at {key} {value:g}", found.remedies[key][value], where, paper)

    def trend(key: str, where: str, paper: str, sign: int) -> tuple[Claim, Verdict]:
        sizes = list(found.remedies[key].values())
        chances = [beyond(each, large_share(sizes[1])) for each in sizes]
        holds = rises([sign * chance for chance in chances]) and max(chances) > 1.5 * min(chances)
        text = f"Large blackouts at {key} {shown(REMEDIES[key])}"
        return Claim(text, where, paper, "at each step, 1.5 times in all"), Verdict(chances, holds)

    loadings = found.loadings
    rise = sharpness(loadings)
    times = f"{rise:.2g}" if rise < 100 else "over 100"
    knee = Verdict(
        f"× {times} at {loadings.knee.value:.3g}", rise >= SHARP and not loadings.knee.warning
    )
    yield Claim("Expected loss has a knee", "Fig. 2", "sharp", f"slope × {SHARP:g}"), knee
    there = Verdict(loadings.line_loading, is_near(loadings.line_loading, 0.79, 0.05))
    yield Claim("Mean line loading there", "Fig. 2", "0.79", "± 0.05"), there
    at, below, above = (loadings.sizes[value] for value in three_loadings(loadings))
    yield shape("at the knee", at, "Fig. 3", "power law")
    yield shape("below it", below, "Fig. 4", "exponential")
    yield shape("above it", above, "Fig. 5", "exponential")
    yield remedy("reserve", 0.01, "Fig. 6", "power law")
    yield remedy("reserve", 0.1, "Fig. 6", "power law")
    yield remedy("reserve", 0.2, "Fig. 7", "exponential")
    yield trend("reserve", "Figs. 6, 7", "rarer", -1)
    yield remedy("p", 0.005, "Fig. 8", "power law")
    yield remedy("p", 0.02, "Fig. 8", "power law")
    yield trend("p", "Fig. 8", "likelier", 1)
    prompt, slow = map(expected, found.remedies["redispatch_every"].values())
    saved = 1 - prompt / slow
    text = "Loss saved by redispatch at every trip, not every fourth"
    yield Claim(text, "Fig. 9", "almost 0.6", "± 0.1"), Verdict(saved, is_near(saved, 0.6, 0.1))


def plots(key: str, sizes: Sizes, values: list[float], title: str) -> Iterator[Panel]:
    """The paper's binned plot, and the exceedance curves of the same cascades."""
    for curve, y, style in ((binned, "probability", "o"), (exceedance, "P(this or more)", "-")):
        data = pd.DataFrame({f"{key} {value:g}": curve(sizes[value]) for value in values})
        data = data.where(data > 1e-8).rename_axis("shed, share of demand")
        yield Panel(data, y, "xy", (style,), title)


tasks = [(variant, is_large) for is_large in (True, False) for variant in VARIANTS.values()]
done = in_parallel(study, on_grid, tasks)
by_variant = {name: Found(done[each, False], done[each, True]) for name, each in VARIANTS.items()}
judged = {name: dict(verdicts(found)) for name, found in by_variant.items()}
for claim, verdict in judged["Ours"].items():
    study.claim(claim, Ours=verdict)
rows: list[dict[str, object]] = [
    {"Claim": claim.text}
    | {name: str(each[claim]).partition(" (")[0] for name, each in judged.items()}
    for claim in judged["Ours"]
]
totals = {name: sum(verdict.holds for verdict in each.values()) for name, each in judged.items()}
study.finding("variants", [*rows, {"Claim": "Reproduced", **totals}])

ours = by_variant["Ours"]
losses = {
    name: {value: expected(sizes) for value, sizes in found.loadings.sizes.items()}
    for name, found in by_variant.items()
    if VARIANTS[name].margin
}
study.figure(
    "figures_2_5",
    Panel(
        pd.DataFrame(losses).rename_axis("loading"), "expected loss", styles=("o-",), title="Fig. 2"
    ),
    *plots("loading", ours.loadings.sizes, three_loadings(ours.loadings), "Figs. 3 to 5"),
)
study.figure(
    "figures_6_8",
    *plots("reserve", ours.remedies["reserve"], REMEDIES["reserve"], "Figs. 6 and 7"),
    *plots("p", ours.remedies["p"], REMEDIES["p"], "Fig. 8"),
)
study.figure(
    "figure_9", *plots("redispatch_every", ours.remedies["redispatch_every"], [1, 4], "Fig. 9")
)
study.finish()
