"""Wierzbicki and Dobson (2006): branching estimators on OPA, Tables I and II and Figures 1 to 6.

The settings come from fit_branching.py, which sees only the row for L = 1.0.
"""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from fit_branching import SETTINGS, TARGET, blackout_log, row, system
from study import Panel, Study, rises, shown

import gridcascade as gc

PAPER = {
    0.85: (0.128, 0.115, 0.0520, 0.00198, 0.00431),
    0.9: (0.159, 0.188, 0.0482, 0.00195, 0.00568),
    0.95: (0.264, 0.288, 0.0445, 0.00182, 0.00995),
    1.0: tuple(TARGET.values()),
}

study = Study("branching", __doc__)
fitted = json.loads(SETTINGS.read_text())
grid, model = system(fitted["settings"], 300 if study.quick else 2000)
wanted = 150 if study.quick else 5000


def blackouts(model: gc.OPA, count: int) -> pd.DataFrame:
    """The first so many. A longer run begins with the same cascades."""
    cascades = count
    while True:
        run = gc.simulate(grid, model, cascades=cascades, seed=2, workers=study.workers)
        if (found := (run.cascades.shed_mw > 0).sum()) >= count:
            return blackout_log(run, count).assign(shed=lambda t: t.shed_mw / t.demand_mw)
        cascades = int(1.15 * cascades * count / max(found, 5))


def process(point: Any) -> gc.theory.BranchingProcess:
    lam, _, theta, initial, offspring = (float(value or 0) for value in row(point).values())
    return gc.theory.BranchingProcess(lam, theta, initial, max(offspring, 1e-4))


def density(sizes: pd.Series, pdf: Any, title: str) -> Panel:
    bins = gc.estimators.variable_bins(sizes, min_width=0.004).set_index("size")
    data = pd.DataFrame({"OPA": bins.density, "branching": pdf(bins.index)})
    return Panel(data.rename_axis("shed, share of demand"), "density", "xy", ("o", "--"), title)


logs = {loading: blackouts(replace(model, loading=loading), wanted) for loading in PAPER}
points = {loading: gc.estimate(log).points[0] for loading, log in logs.items()}
for loading, printed in PAPER.items():
    role = "fitted" if loading == 1 else "predicted"
    for (name, ours), paper in zip(row(points[loading]).items(), printed, strict=True):
        within = 0.05 if name.startswith("λ") else paper * (0.25 if name == "θ" else 0.5)
        study.near(f"L = {loading} ({role}): {name}", paper, ours, within)
tables = pd.DataFrame({loading: row(point) for loading, point in points.items()}).T.rename_axis("L")
tables.map(shown).to_csv(study.out / "tables_1_2.csv")
shed, lines = (tables[name].map(lambda e: float(e or 0)) for name in ("λ shed", "λ lines"))
study.claim("λ of shed rises with loading", "yes", shed.tolist(), rises(shed))
study.near("Largest gap between λ of shed and of lines", 0.029, abs(shed - lines).max(), 0.05)

panels = []
for loading, figure in ((0.85, 1), (1.0, 3)):
    point = points[loading]
    totals = logs[loading].groupby("cascade").shed.sum()
    y = pd.Index(np.linspace(0.001, totals.max(), 200), name="shed, share of demand")
    cdf = {"OPA": np.sort(totals).searchsorted(y) / len(totals), "branching": process(point).cdf(y)}
    panels += [
        density(totals, process(point).pdf, f"Figure {figure}: L = {loading}"),
        Panel(
            pd.DataFrame(cdf, y),
            "cdf",
            styles=("-", "--"),
            title=f"Figure {figure + 1}: L = {loading}",
        ),
    ]
    gap = point.shed_distance
    study.claim(
        f"L = {loading}: distance of the predicted sizes",
        "small (here: < 0.1)",
        gap,
        gap is not None and gap < 0.1,
    )
study.figure("figures_1_4", *panels)
base = process(points[1.0])
log = logs[1.0]
x = pd.Index(np.linspace(0.005, 1.2, 200), name="shed begotten by one unit")
study.figure(
    "figures_5_6",
    density(
        log.query("shed > 0").groupby("cascade").shed.first(), base.initial.pdf, "Figure 5: stage 0"
    ),
    Panel(
        pd.DataFrame({"gamma": base.offspring.pdf(x)}, x), "density", title="Figure 6: offspring"
    ),
)

# How many blackouts does each method need for the size that 1% of them exceed?
large = np.quantile(totals, 0.99)
ids = totals.index.to_numpy()
errors = {}
random = np.random.default_rng(0)
for size in (50,) if study.quick else (25, 50, 100, 200, 400):
    samples = (
        log[log.cascade.isin(random.choice(ids, size, replace=False))]
        for _ in range(5 if study.quick else 40)
    )
    predicted = np.array([process(gc.estimate(sample).points[0]).sf(large) for sample in samples])
    errors[size] = np.sqrt(np.mean((predicted - 0.01) ** 2))
worth = [round(0.01 * 0.99 / error**2) for error in errors.values()]
text = f"Direct samples worth the 1% tail predicted from {shown(list(errors))} blackouts"
study.claim(
    text,
    "many more (here: twice)",
    worth,
    any(w > 2 * n for n, w in zip(errors, worth, strict=True)),
)

spread = [
    gc.estimate(blackouts(replace(model, tie_break_seed=seed), wanted // 2)).points[0].lambda_shed
    for seed in range(5)
]
study.claim(
    "λ of shed at L = 1.0, for tie_break_seed 0 to 4", "", [float(e or 0) for e in spread], None
)
study.claim(
    f"Settings, the best of {fitted['tried']} tried",
    "not given",
    [f"{k} {v}" for k, v in fitted["settings"].items()],
    None,
)
study.finish()
