"""Chen, Thorp and Dobson (2005): loading on 118 buses; reserve, relays and control on 179.

The model and the loadings come from hidden.toml, and are the same for every grid and claim. The
package andes supplies the WSCC grid with its series capacitors. With --case, every claim is tested
on each of the given grids in place of the paper's two.
"""

import tomllib
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from study import QUIETLY, Claim, Panel, Study, Verdict, in_parallel, is_near, rises, shown

import gridcascade as gc
from gridcascade.stats.intervals import GROUPS, Bootstrap, group_sums

study = Study("hidden", __doc__, takes_cases=True)
READING = tomllib.loads(Path(__file__).with_name("hidden.toml").read_text(encoding="utf-8"))
MODEL = gc.HiddenFailure(**READING["set"] | ({"pilot_stages": 30} if study.quick else {}))
CASCADES = 100 if study.quick else READING["cascades"]
LOADINGS = READING["loading"][:: 2 if study.quick else 1]
REMEDIES: dict[str, list[float]] = {
    "reserve": [0.01, 0.1, 0.2],
    "p": [0.005, 0.01, 0.02],
    "redispatch_every": [1, 4],
}
SIZES = (0.01, 0.02, 0.04, 0.08)
"""Blackout sizes as shares of demand, each twice the last. Under the paper's exponents of −1 to −2,
P(loss ≥ size) falls by a factor of 2 at most from one size to the next."""
POWER_LAW = 3.0
"""A tail counts as a power law if it falls by at most this factor at every step."""
EXPONENTIAL = 8.0
"""A tail counts as exponential if it falls by at least this factor at some step."""
SHARP = 3.0
"""A knee must multiply the slope of the expected loss by this factor."""

Sweep = dict[float, pd.DataFrame]
"""For each swept value, every cascade's loss as a `share` of demand, and its `weight`."""


class Row(NamedTuple):
    claim: Claim
    verdict: Verdict
    before_cut_off: Verdict | None = None
    """A tail's second verdict, without the last size. The paper, too, sets the very end aside."""


class Results(NamedTuple):
    """All that is simulated on one grid."""

    loadings: Sweep
    knee: gc.Estimate
    critical: float
    """The first swept loading at or above the knee. The remedies are judged there."""
    line_loading: float
    """The mean of |flow| / rating at the critical loading."""
    remedies: dict[str, Sweep]


def swept(
    grid: gc.Grid, model: gc.HiddenFailure, key: str, values: list[float]
) -> tuple[gc.Run, Sweep]:
    run = gc.simulate(
        grid, model, sweep={key: values}, cascades=CASCADES, importance=True, **QUIETLY
    )
    table = run.cascades.assign(share=lambda t: t.shed_mw / t.demand_mw).set_index("cascade")
    return run, {values[at]: rows[["share", "weight"]] for at, rows in table.groupby("point")}


def simulated(case: str) -> Results:
    """Sweep the loadings that the intact grid can serve, and then the remedies at the knee."""
    grid = gc.load_grid(case)
    keys = {key: getattr(MODEL, key) for key in ("ratings", "margin", "dispatch")}
    intact = {loading: gc.least_shed(grid, loading=loading, **keys) for loading in LOADINGS}
    served = [loading for loading, base in intact.items() if not base.shed_mw]
    run, loadings = swept(grid, MODEL, "loading", served)
    knee = gc.estimators.critical_loading(run)
    critical = next(loading for loading in served if loading >= knee.value - 1e-9)
    base = intact[critical]
    line_loading = float(np.mean((abs(base.flow_mw) / base.rating_mw)[grid.in_service]))
    model = replace(MODEL, loading=critical)
    remedies = {key: swept(grid, model, key, values)[1] for key, values in REMEDIES.items()}
    return Results(loadings, knee, critical, line_loading, remedies)


def expected(sizes: pd.DataFrame) -> float:
    return float((sizes.share * sizes.weight).mean())


def saved(remedied: pd.DataFrame, before: pd.DataFrame) -> gc.Estimate | None:
    """Return 1 − E[loss with the remedy] / E[loss without], bootstrapping the paired cascades."""
    weight = before.weight.to_numpy()
    losses = [(sizes.share * sizes.weight).to_numpy() for sizes in (remedied, before)]
    sums = group_sums(before.index % GROUPS, np.ones(len(weight)), weight, weight**2, *losses)
    return Bootstrap(sums).estimate(lambda total: 1 - total[3] / total[4])


def binned(sizes: pd.DataFrame) -> pd.Series:
    """Return the paper's plot, by its equations 16 and 17."""
    bins = gc.estimators.variable_bins(sizes.share, sizes.weight, min_width=0.005)
    return bins.set_index("size").probability


def beyond(sizes: pd.DataFrame, share: float) -> float:
    """Return the probability of losing at least this share of the demand."""
    return float(sizes.weight[sizes.share >= share].sum() / len(sizes))


def exceedance(sizes: pd.DataFrame) -> pd.Series:
    shares = np.geomspace(0.002, 0.5, 80)
    return pd.Series([beyond(sizes, share) for share in shares], shares)


def large_share(sizes: pd.DataFrame) -> float:
    """Return the size that one cascade in a thousand exceeds."""
    largest_first = sizes.sort_values("share", ascending=False)
    reached = largest_first.weight.cumsum().searchsorted(1e-3 * len(sizes))
    return float(largest_first.share.iloc[min(reached, len(sizes) - 1)]) + 1e-6


def factor(value: float) -> str:
    return f"{value:.2g}" if value < 99.5 else "over 100"


def tail_shape(sizes: pd.DataFrame, shares: tuple[float, ...], paper: str) -> Verdict:
    """Judge a tail by the largest factor by which it falls from one of `shares` to the next."""
    tails = np.array([beyond(sizes, share) for share in shares])
    steepest = float((tails[:-1] / tails[1:].clip(1e-300)).max()) if tails[0] else np.inf
    shape = "power law" if steepest <= POWER_LAW else "neither"
    shape = "exponential" if steepest >= EXPONENTIAL else shape
    return Verdict(f"{shape} (falls by {factor(steepest)})", shape == paper)


def tail(text: str, sizes: pd.DataFrame, where: str, paper: str) -> Row:
    test = f"{POWER_LAW:g} at most" if paper == "power law" else f"{EXPONENTIAL:g} or more"
    claim = Claim(f"Tail {text}", where, paper, f"falls by {test}")
    return Row(claim, tail_shape(sizes, SIZES, paper), tail_shape(sizes, SIZES[:-1], paper))


def sharpness(found: Results) -> float:
    """Return the slope of the expected loss above the knee, divided by the slope below it."""
    values, losses = list(found.loadings), list(map(expected, found.loadings.values()))
    at_knee = np.interp(found.knee.value, values, losses)
    below = (at_knee - losses[0]) / max(found.knee.value - values[0], 1e-9)
    above = (losses[-1] - at_knee) / max(values[-1] - found.knee.value, 1e-9)
    return float(above / max(below, 1e-9))


def three_loadings(found: Results) -> list[float]:
    """Return the critical loading, the one two steps below it, and the highest."""
    values = list(found.loadings)
    return [found.critical, values[max(values.index(found.critical) - 2, 0)], values[-1]]


def loading_claims(found: Results) -> Iterator[Row]:
    rise = sharpness(found)
    is_sharp = rise >= SHARP and not found.knee.warning
    knee = Verdict(f"× {factor(rise)} at {found.knee.value:.3g}", is_sharp)
    yield Row(Claim("Expected loss has a knee", "Fig. 2", "sharp", f"slope × {SHARP:g}"), knee)
    there = Verdict(found.line_loading, is_near(found.line_loading, 0.79, 0.05))
    yield Row(Claim("Mean line loading there", "Fig. 2", "0.79", "± 0.05"), there)
    at, below, above = (found.loadings[value] for value in three_loadings(found))
    yield tail("at the knee", at, "Fig. 3", "power law")
    yield tail("below it", below, "Fig. 4", "exponential")
    yield tail("above it", above, "Fig. 5", "exponential")


def remedy_claims(found: Results) -> Iterator[Row]:
    reserve, p, every = found.remedies.values()

    def trend(key: str, where: str, paper: str, sign: int) -> Row:
        sizes = list(found.remedies[key].values())
        tails = [beyond(each, large_share(sizes[1])) for each in sizes]
        holds = rises([sign * each for each in tails]) and max(tails) > 1.5 * min(tails)
        text = f"Large blackouts at {key} {shown(REMEDIES[key])}"
        return Row(
            Claim(text, where, paper, "at each step, 1.5 times in all"), Verdict(tails, holds)
        )

    yield tail("at reserve 0.01", reserve[0.01], "Fig. 6", "power law")
    yield tail("at reserve 0.1", reserve[0.1], "Fig. 6", "power law")
    yield tail("at reserve 0.2", reserve[0.2], "Fig. 7", "exponential")
    yield trend("reserve", "Figs. 6, 7", "rarer", -1)
    yield tail("at p 0.005", p[0.005], "Fig. 8", "power law")
    yield tail("at p 0.02", p[0.02], "Fig. 8", "power law")
    yield trend("p", "Fig. 8", "likelier", 1)
    prompt = saved(every[1], every[4])
    text = "Loss saved by redispatch at every trip, not every fourth"
    verdict = Verdict(prompt, is_near(prompt, 0.6, 0.1))
    yield Row(Claim(text, "Fig. 9", "almost 0.6", "± 0.1"), verdict)


def effects(case: str, found: Results) -> dict[str, object]:
    """Return one row: the knee, and the share of the expected loss that each remedy saves."""
    reserve, p, every = found.remedies.values()
    return {
        "Grid": Path(case).name,
        "Knee": found.knee,
        "Slope ×": factor(sharpness(found)),
        "Judged at": found.critical,
        "`reserve` 0.01 → 0.2": saved(reserve[0.2], reserve[0.01]),
        "`p` 0.02 → 0.005": saved(p[0.005], p[0.02]),
        "`redispatch_every` 4 → 1": saved(every[1], every[4]),
    }


def plots(key: str, sweep: Sweep, values: list[float], title: str) -> Iterator[Panel]:
    """Yield the paper's binned plot, and the exceedance curves of the same cascades."""
    for curve, y, style in ((binned, "probability", "o"), (exceedance, "P(this or more)", "-")):
        data = pd.DataFrame({f"{key} {value:g}": curve(sweep[value]) for value in values})
        data = data.where(data > 1e-8).rename_axis("shed, share of demand")
        yield Panel(data, y, "xy", (style,), title)


def draw(by_case: dict[str, Results], for_loading: Results, for_remedies: Results) -> None:
    def remedy(key: str, title: str) -> Iterator[Panel]:
        return plots(key, for_remedies.remedies[key], REMEDIES[key], title)

    losses = {
        Path(case).name: {value: expected(sizes) for value, sizes in found.loadings.items()}
        for case, found in by_case.items()
    }
    curves = pd.DataFrame(losses).rename_axis("loading")
    study.figure(
        "figures_2_5",
        Panel(curves, "expected loss, share of demand", styles=("o-",), title="Fig. 2"),
        *plots(
            "loading", for_loading.loadings, sorted(three_loadings(for_loading)), "Figs. 3 to 5"
        ),
    )
    study.figure("figures_6_8", *remedy("reserve", "Figs. 6 and 7"), *remedy("p", "Fig. 8"))
    study.figure("figure_9", *remedy("redispatch_every", "Fig. 9"))


if study.cases:
    columns = {Path(case).name: (case, case) for case in study.cases}
elif study.quick:
    columns = {"Ours": ("ieee118", "ieee118")}
else:
    columns = {"Ours": (READING["case"], str(files("andes") / "cases" / "wecc" / "wecc.raw"))}
"""For each column of verdicts, the grid for the loading's claims and the grid for the remedies'."""

tasks = list(dict.fromkeys((case,) for pair in columns.values() for case in pair))
by_case = {case: found for (case,), found in in_parallel(study, simulated, tasks).items()}
judged = {
    name: [*loading_claims(by_case[first]), *remedy_claims(by_case[second])]
    for name, (first, second) in columns.items()
}
second_verdicts: list[dict[str, object]] = []
for rows in zip(*judged.values(), strict=True):
    claim, by_name = rows[0].claim, dict(zip(judged, rows, strict=True))
    study.claim(claim, **{name: row.verdict for name, row in by_name.items()})
    if rows[0].before_cut_off:
        verdicts = {name: str(row.before_cut_off) for name, row in by_name.items()}
        second_verdicts.append({"Claim": claim.text, "Paper": claim.paper, **verdicts})
study.finding("tails_before_cut_off", second_verdicts)
study.finding("effects", [effects(case, found) for case, found in by_case.items()])
draw(by_case, *(by_case[case] for case in next(iter(columns.values()))))
study.finish()
