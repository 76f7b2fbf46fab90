"""Chen, Thorp and Dobson (2005): loading, reserve, relays and control, by importance sampling."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from study import Panel, Study, rises, shown

import gridcascade as gc

study = Study("hidden", __doc__)
base = gc.HiddenFailure(line_loading=0.79, pilot_stages=100 if study.quick else 4000)
running: dict[str, Any] = {"cascades": 250 if study.quick else 20_000, "workers": study.workers}
LOADINGS = [0.5, 0.65, 0.79, 0.93] if study.quick else [0.5, 0.57, 0.65, 0.72, 0.79, 0.86, 0.93]


def sweep(case: str, key: str, values: list[float]) -> gc.Run:
    return gc.simulate(case, base, sweep={key: values}, importance=True, **running)


def sizes(run: gc.Run, value: float) -> tuple[pd.Series, pd.Series]:
    """Each cascade's shed, as a share of demand, and its weight."""
    table = run.cascades[run.cascades.point.map(run.points[run.swept[0]]) == value]
    return table.shed_mw / table.demand_mw, table.weight


def densities(run: gc.Run, values: list[float]) -> Panel:
    bins = {f"{v:g}": gc.estimators.variable_bins(*sizes(run, v), min_width=0.005) for v in values}
    data = pd.DataFrame({name: b.set_index("size").density for name, b in bins.items()})
    return Panel(
        data.rename_axis("shed, share of demand"),
        "density",
        "xy",
        ("o-",),
        f"{run.grid.name}: {run.swept[0]}",
    )


def exceedances(run: gc.Run, values: list[float]) -> Panel:
    """Sizes cluster on a few values, so this reads more easily than their density."""
    shares = pd.Index(np.geomspace(0.005, 0.25, 100), name="shed, share of demand")
    data = {}
    for value in values:
        share, weight = sizes(run, value)
        data[f"{value:g}"] = [weight[share >= at].sum() / len(share) for at in shares]
    title = f"{run.grid.name}: {run.swept[0]}"
    return Panel(pd.DataFrame(data, shares), "P(at least this)", "xy", title=title)


def tail_claim(run: gc.Run, value: float, power: bool) -> None:
    """Which shape fits the blackouts above 1% of demand better."""
    try:
        ratio = gc.estimators.fit_tail(*sizes(run, value), start=0.01).log_likelihood_ratio
    except gc.InputError:
        ratio = 0.0
    ours = "power law" if ratio > 1.645 else "exponential" if ratio < -1.645 else "undecided"
    paper = "power law" if power else "exponential"
    text = f"{run.grid.name}: tail at {run.swept[0]} {value:g}"
    study.claim(text, paper, f"{ours} (Vuong's z = {ratio:.1f})", ours == paper)


def saving(case: str, model: gc.HiddenFailure) -> gc.Estimate:
    """The share of expected loss that redispatch at every trip saves, over every fourth."""
    slow = replace(model, redispatch_every=4)
    found = gc.compare(case, slow, {"prompt": {"redispatch_every": 1}}, **running).expected_shed_mw
    loss: gc.Estimate = found.iloc[0]
    change: gc.Estimate = found.iloc[1]
    return replace(
        change,
        value=-change.value / loss.value,
        low=-change.high / loss.value,
        high=-change.low / loss.value,
    )


losses = {}
for case in ("ieee118", "wscc179"):
    loading = sweep(case, "line_loading", LOADINGS)
    demand = loading.cascades.demand_mw.iloc[0]  # Without the negative demands.
    losses[case] = loading.summary().set_index("line_loading").expected_shed_mw / demand
    knee = gc.estimators.critical_loading(loading)
    near = abs(knee.value - 0.79) <= 0.05 and knee.warning is None
    study.claim(f"{case}: knee of expected loss", "0.79 ± 0.05", knee, near)
    for value in (0.65, 0.79, 0.93):
        tail_claim(loading, value, power=value == 0.79)

    reserve = sweep(case, "reserve", [0.01, 0.1, 0.2])
    relays = sweep(case, "p", [0.005, 0.01, 0.02])
    share, weight = sizes(loading, 0.79)
    order = share.sort_values(ascending=False).index
    rare = share[order][weight[order].cumsum() > 1e-5 * len(share)].iloc[0] + 1e-6
    # Reserve is judged at 10% of demand; relays at a size that one cascade in 100,000 exceeds.
    for run, size, trend, sign in ((reserve, 0.1, "falls", -1), (relays, rare, "rises", 1)):
        at_mw = size * demand
        values = run.points[run.swept[0]].tolist()
        large = [run.exceedance(at_mw, point) for point in run.points.index]
        text = f"{case}: P(shed ≥ {size:.1%}) at {run.swept[0]} {shown(values)}"
        clear = (
            np.diff([large[0].high, large[-1].low] if sign > 0 else [large[-1].high, large[0].low])
            > 0
        )
        study.claim(text, trend, large, rises([sign * e.value for e in large]) and bool(clear))
    for run, value in (
        (reserve, 0.01),
        (reserve, 0.1),
        (reserve, 0.2),
        (relays, 0.005),
        (relays, 0.02),
    ):
        tail_claim(run, value, power=value != 0.2)

    savings = [saving(case, replace(base, tie_break_seed=seed)) for seed in range(5)]
    study.near(
        f"{case}: loss saved by redispatch at every trip, not every fourth", 0.6, savings[0], 0.1
    )
    study.claim("The same for tie_break_seed 0 to 4", "", [e.value for e in savings], None)
    variants = replace(base, line_loading=0.65), replace(base, sure_trip=1.0)
    others = [saving(case, variant).value for variant in variants]
    study.claim("The same at line_loading 0.65, and with sure_trip 1", "", others, None)
    compared: list[tuple[gc.Run, list[float]]] = [
        (loading, [0.65, 0.79, 0.93]),
        (reserve, [0.01, 0.1, 0.2]),
        (relays, [0.005, 0.01, 0.02]),
        (sweep(case, "redispatch_every", [1, 4]), [1, 4]),
    ]
    study.figure(f"figures_3_9_{case}", *(densities(*pair) for pair in compared))
    study.figure(f"exceedance_{case}", *(exceedances(*pair) for pair in compared))
study.figure(
    "figure_2", Panel(pd.DataFrame(losses), "expected loss, share of demand", styles=("o-",))
)
study.finish()
