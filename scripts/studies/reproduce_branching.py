"""Wierzbicki and Dobson (2006): branching estimators on OPA, Tables I and II and Figures 1 to 6.

The settings come from fit_branching.py, which sees only the first and the last row.
"""

import tomllib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from fit_branching import FITTED, GRID, SCENARIO, blackout_log, row
from study import Claim, Panel, Study, Verdict, rises, shown

import gridcascade as gc

PAPER = {
    0.85: FITTED[0.85],
    0.9: (0.159, 0.188, 0.0482, 0.00195, 0.00568),
    0.95: (0.264, 0.288, 0.0445, 0.00182, 0.00995),
    1.0: FITTED[1.0],
}

study = Study("branching", __doc__)
grid = gc.load_grid(GRID)
model = gc.OPA(**tomllib.loads(SCENARIO.read_text(encoding="utf-8"))["set"])
wanted = 60 if study.quick else 5000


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
    role = "fitted" if loading in FITTED else "predicted"
    for (name, ours), paper in zip(row(points[loading]).items(), printed, strict=True):
        within = 0.05 if name.startswith("λ") else paper * (0.25 if name == "θ" else 0.5)
        where = "Table I" if name.startswith("λ") else "Table II"
        study.near(f"L = {loading} ({role}): {name}", where, paper, ours, within)
tables = pd.DataFrame({loading: row(point) for loading, point in points.items()}).T.rename_axis("L")
tables.map(shown).to_csv(study.out / "tables_1_2.csv")
shed, lines = (tables[name].map(lambda e: float(e or 0)) for name in ("λ shed", "λ lines"))
rising = Claim("λ of shed rises with loading", "Table I", "yes", "at every step")
study.claim(rising, Ours=Verdict(shed.tolist(), rises(shed)))
study.near(
    "Largest gap between λ of shed and of lines", "Table I", 0.029, abs(shed - lines).max(), 0.05
)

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
    where = f"Figs. {figure}, {figure + 1}"
    claim = Claim(f"L = {loading}: predicted sizes", where, "match", "cdfs within 0.1")
    study.claim(claim, Ours=Verdict(gap, gap is not None and gap < 0.1))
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
worth = [
    {"Blackouts used": size, "Direct samples that they are worth": round(0.01 * 0.99 / error**2)}
    for size, error in errors.items()
]
study.finding("efficiency", list(map(dict[str, object], worth)))
study.finish()
