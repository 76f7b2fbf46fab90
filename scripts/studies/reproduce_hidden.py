"""Chen, Thorp and Dobson (2005): loading on 118 buses; reserve, relays and control on 179.

It needs the package andes, for the WSCC grid with its series capacitors.
"""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from study import QUIETLY, Claim, Panel, Study, Verdict, in_parallel, is_near, rises, shown

import gridcascade as gc

study = Study("hidden", __doc__)
CASCADES, PILOT_STAGES = (100, 30) if study.quick else (10_000, 3000)
WECC = str(files("andes") / "cases" / "wecc" / "wecc.raw")


class Variant(NamedTuple):
    small: str = "case118"
    large: str = WECC
    sure_trip: float = 1.0
    tie_break: str = "seed"


VARIANTS = {
    "Ours": Variant(),
    "PGLib's grids": Variant("ieee118", "wscc179"),
    "sure_trip=1.4": Variant(sure_trip=1.4),
    "tie_break=centre": Variant(tie_break="centre"),
}
if study.quick:
    VARIANTS = {"Ours": VARIANTS["PGLib's grids"]}
SWEEPS: dict[str, list[float]] = {
    "line_loading": [0.5, 0.65, 0.79, 0.93]
    if study.quick
    else [0.5, 0.57, 0.65, 0.72, 0.79, 0.86, 0.93],
    "reserve": [0.01, 0.1, 0.2],
    "p": [0.005, 0.01, 0.02],
    "redispatch_every": [1, 4],
}


class Sweep(NamedTuple):
    sizes: dict[float, pd.DataFrame]
    """By the swept value: each cascade's shed as a `share` of demand, and its `weight`."""
    knee: gc.Estimate | None


def sweep(variant: Variant, key: str) -> Sweep:
    keys: dict[str, Any] = {"sure_trip": variant.sure_trip, "tie_break": variant.tie_break}
    model = gc.HiddenFailure(line_loading=0.79, pilot_stages=PILOT_STAGES, **keys)
    case = variant.small if key == "line_loading" else variant.large
    run = gc.simulate(
        case, model, sweep={key: SWEEPS[key]}, cascades=CASCADES, importance=True, **QUIETLY
    )
    table = run.cascades.assign(share=lambda t: t.shed_mw / t.demand_mw)
    sizes = {
        SWEEPS[key][point]: rows[["share", "weight"]] for point, rows in table.groupby("point")
    }
    return Sweep(sizes, gc.estimators.critical_loading(run) if key == "line_loading" else None)


def expected(sizes: pd.DataFrame) -> float:
    return float((sizes.share * sizes.weight).mean())


def binned(sizes: pd.DataFrame) -> pd.Series:
    """The paper's plot, by its equations 16 and 17."""
    bins = gc.estimators.variable_bins(sizes.share, sizes.weight, min_width=0.005)
    return bins.set_index("size").probability


def tail(sizes: pd.DataFrame, paper: str) -> Verdict:
    """Whether the plot is straighter on log-log axes or on log-linear ones, from 1% of demand."""
    plot = binned(sizes).loc[lambda bins: (bins.index >= 0.01) & (bins > 0)]
    if len(plot) < 4:
        return Verdict(f"only {len(plot)} bins", False)
    power, exponential = (
        np.corrcoef(x, np.log(plot))[0, 1] ** 2 for x in (np.log(plot.index), plot.index)
    )
    shape = "power law" if power > exponential else "exponential"
    if max(power, exponential) < 0.7 or abs(power - exponential) < 0.02:
        shape = "neither"
    z = gc.estimators.fit_tail(sizes.share, sizes.weight, start=0.01).log_likelihood_ratio
    return Verdict(f"{shape} (R² {power:.2f}, {exponential:.2f}; z = {z:.1f})", shape == paper)


def beyond(sizes: pd.DataFrame, share: float) -> float:
    return float(sizes.weight[sizes.share >= share].sum() / len(sizes))


def large_share(sizes: pd.DataFrame) -> float:
    """The size that one cascade in a thousand exceeds."""
    largest_first = sizes.sort_values("share", ascending=False)
    reached = largest_first.weight.cumsum().searchsorted(1e-3 * len(sizes))
    return float(largest_first.share.iloc[min(reached, len(sizes) - 1)]) + 1e-6


def verdicts(found: dict[str, Sweep]) -> Iterator[tuple[Claim, Verdict]]:
    def shape(key: str, value: float, where: str, paper: str) -> tuple[Claim, Verdict]:
        claim = Claim(
            f"Tail at {key} {value:g}", where, paper, "R² ≥ 0.7, and 0.02 above the other"
        )
        return claim, tail(found[key].sizes[value], paper)

    def trend(key: str, where: str, paper: str, sign: int) -> tuple[Claim, Verdict]:
        sizes = list(found[key].sizes.values())
        chances = [beyond(each, large_share(sizes[1])) for each in sizes]
        holds = rises([sign * chance for chance in chances]) and max(chances) > 1.5 * min(chances)
        text = f"Large blackouts at {key} {shown(SWEEPS[key])}"
        return Claim(text, where, paper, "at each step, 1.5 times in all"), Verdict(chances, holds)

    knee = found["line_loading"].knee
    is_there = knee is not None and knee.warning is None and is_near(knee, 0.79, 0.05)
    yield Claim("Knee of expected loss", "Fig. 2", "0.79", "± 0.05"), Verdict(knee, is_there)
    yield shape("line_loading", 0.79, "Fig. 3", "power law")
    yield shape("line_loading", 0.65, "Fig. 4", "exponential")
    yield shape("line_loading", 0.93, "Fig. 5", "exponential")
    yield shape("reserve", 0.01, "Fig. 6", "power law")
    yield shape("reserve", 0.1, "Fig. 6", "power law")
    yield shape("reserve", 0.2, "Fig. 7", "exponential")
    yield trend("reserve", "Figs. 6, 7", "rarer", -1)
    yield shape("p", 0.005, "Fig. 8", "power law")
    yield shape("p", 0.02, "Fig. 8", "power law")
    yield trend("p", "Fig. 8", "likelier", 1)
    prompt, slow = map(expected, found["redispatch_every"].sizes.values())
    saved = 1 - prompt / slow
    text = "Loss saved by redispatch at every trip, not every fourth"
    yield Claim(text, "Fig. 9", "almost 0.6", "± 0.1"), Verdict(saved, is_near(saved, 0.6, 0.1))


def plot(key: str, found: Sweep, values: list[float], title: str) -> Panel:
    data = pd.DataFrame({f"{key} {value:g}": binned(found.sizes[value]) for value in values})
    return Panel(data.rename_axis("shed, share of demand"), "probability", "xy", ("o",), title)


swept = in_parallel(
    study, sweep, [(variant, key) for key in SWEEPS for variant in VARIANTS.values()]
)
by_variant = {
    name: {key: swept[variant, key] for key in SWEEPS} for name, variant in VARIANTS.items()
}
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
    name: {value: expected(sizes) for value, sizes in found["line_loading"].sizes.items()}
    for name, found in by_variant.items()
}
study.figure(
    "figures_2_5",
    Panel(
        pd.DataFrame(losses).rename_axis("line_loading"),
        "expected loss",
        styles=("o-",),
        title="Fig. 2",
    ),
    *(
        plot("line_loading", ours["line_loading"], [value], f"Fig. {number}: L = {value}")
        for number, value in ((3, 0.79), (4, 0.65), (5, 0.93))
    ),
)
study.figure(
    "figures_6_9",
    plot("reserve", ours["reserve"], [0.01, 0.1], "Fig. 6"),
    plot("reserve", ours["reserve"], [0.1, 0.2], "Fig. 7"),
    plot("p", ours["p"], SWEEPS["p"], "Fig. 8"),
    plot("redispatch_every", ours["redispatch_every"], [1, 4], "Fig. 9"),
)
study.finish()
