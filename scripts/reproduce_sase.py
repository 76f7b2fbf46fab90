"""Rahnamay-Naeini et al. (2014): the SASE chain against simulation, Figures 4 to 17."""

import warnings
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from study import Panel, Study

import gridcascade as gc

study = Study("sase", __doc__)
GRIDS = {118: gc.load_grid("case118"), 300: gc.load_grid("ieee300")}  # The classic 54 units.
CLASSES = pd.Index([20, 80, 200, 500, 800], name="largest failed class, MW")
CASCADES, MANY = (60, 60) if study.quick else (1000, 10_000)  # Many, to see late stages.
R = [0.5, 0.7, 0.8, 0.9] if study.quick else [0.5, 0.6, 0.7, 0.8, 0.9]
THETA = [0.0, 0.2, 0.4] if study.quick else [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
E = [0.1, 0.35] if study.quick else [0.1, 0.2, 0.35, 0.45]
CALM = (0.7, 0.25, 0.0)
STRESSED = (0.7, 0.35, 0.2)


def simulate(
    grid: gc.Grid,
    r: float,
    e: float,
    theta: float,
    seed: int = 0,
    cascades: int = CASCADES,
    **keys: Any,
) -> gc.Run:
    model = gc.SASE(demand_ratio=r, e=e, theta=theta, **keys)
    return gc.simulate(grid, model, cascades=cascades, seed=seed, workers=1)


RATINGS = simulate(GRIDS[118], *CALM).ratings()
LEAST = RATINGS.min()  # The paper starts from 20 MW lines, but N-1 security leaves us none.


def fit_at(r: float, e: float, theta: float, buses: int, cascades: int) -> Any:
    warnings.simplefilter("ignore", gc.Note)
    return gc.estimators.fit_sase(simulate(GRIDS[buses], r, e, theta, cascades=cascades))


def fit(r: float, e: float, theta: float, buses: int = 118, cascades: int = CASCADES) -> Any:
    return FITS[r, e, theta, buses, cascades]


WANTED = {
    *((r, e, 0.0, 118, CASCADES) for r in R for e in E),
    *((0.7, e, theta, 118, CASCADES) for e in E for theta in THETA),
    *((*setting, 118, MANY) for setting in (CALM, STRESSED, (0.7, 0.2, 0.1))),
    *((0.7, e, 0.0, buses, MANY) for e in (0.1, 0.35) for buses in GRIDS),
    *((0.7, 0.1, theta, 118, MANY) for theta in THETA[:3]),
}
with ProcessPoolExecutor() as pool:
    FITS = dict(zip(WANTED, pool.map(fit_at, *zip(*WANTED, strict=True)), strict=True))


def stop(found: Any, axis: int) -> pd.Series:
    """The observed stop probability by failures (axis 1) or by class (axis 0)."""
    visits = found.visits.sum(axis)
    index = pd.RangeIndex(len(visits), name="failed lines") if axis else CLASSES
    return pd.Series(found.stops.sum(axis) / np.where(visits >= 10, visits, np.nan), index)


def over_r(measure: Any, y: str) -> Panel:
    data = {f"e = {e}": [measure(fit(r, e, 0.0)) for r in R] for e in E}
    return Panel(pd.DataFrame(data, pd.Index(R, name="r")), y, styles=("o-",))


def over_e(measure: Any, y: str) -> Panel:
    data = {f"θ = {theta}": [measure(fit(0.7, e, theta)) for e in E] for theta in THETA}
    return Panel(pd.DataFrame(data, pd.Index(E, name="e")), y, styles=("o-",))


def stops(fits: dict[str, Any]) -> list[Panel]:
    curves = (
        pd.DataFrame({name: stop(found, axis) for name, found in fits.items()}) for axis in (1, 0)
    )
    return [Panel(data, "stop probability", styles=("o-",), floor=0) for data in curves]


deep = {
    f"{buses} buses, e = {e}": fit(0.7, e, 0.0, buses, MANY) for buses in GRIDS for e in (0.1, 0.35)
}
study.figure("figure_4", *stops(deep))
study.figure(
    "figures_5_6", *stops({f"θ = {theta}": fit(0.7, 0.1, theta, 118, MANY) for theta in THETA[:3]})
)
for name, found in deep.items():
    curve = stop(found, 1).dropna().to_numpy()
    shape = [part.mean() for part in np.split(curve, [1, max(len(curve) * 3 // 4, 1)]) if len(part)]
    bowl = len(shape) == 3 and shape[1] + 0.05 < min(shape[0], shape[2])
    study.claim(f"{name}: stop probability at first, in the middle, at last", "a bowl", shape, bowl)

found = fit(0.7, E[-1], 0.0)
moves = found.empirical_chain.move[: len(found.visits)] * (found.visits - found.stops)[..., None]
rose = 1 - np.diagonal(moves, axis1=1, axis2=2) / np.where(moves.sum(2) >= 10, moves.sum(2), np.nan)
jumps = np.triu(moves.sum(0), 1)[:-1]
jumps = np.where(jumps > 0, jumps / np.maximum(jumps.sum(1, keepdims=True), 1), np.nan)
sources = [f"from {mw} MW" for mw in CLASSES[:-1]]
study.figure(
    "figures_7_8",
    Panel(
        pd.DataFrame(rose[:, :-1], columns=sources).rename_axis("failed lines"),
        "P(a higher class fails)",
        styles=("o-",),
    ),
    Panel(pd.DataFrame(jumps.T, CLASSES, sources), "share of such moves", styles=("o-",)),
)

for figure, over in ((9, over_r), (10, over_e)):
    panels = [over(lambda f, a=a: f.parameters[a].value, a) for a in ("a1", "a2", "a3", "a4")]
    study.figure(f"figure_{figure}", *panels)
    trends = [(p.data.iloc[-1] - p.data.iloc[0]).mean() for p in panels]
    study.claim(
        f"Mean change of a1…a4 over {panels[0].data.index.name}",
        "all fall",
        trends,
        max(trends) < 0,
    )
trends = [(p.data.iloc[:, -1] - p.data.iloc[:, 0]).mean() for p in panels]
study.claim("Mean change of a1…a4 over θ", "all fall", trends, max(trends) < 0)

lines = pd.RangeIndex(2, 60, name="failed lines")
settings = [(0.7, 0.1, 0.0), (0.7, 0.35, 0.0), STRESSED, (0.9, 0.35, 0.0)]
sizes = pd.DataFrame(
    {f"r, e, θ = {s}": fit(*s).chain.size(2, LEAST).pmf(lines) for s in settings}, lines
)
panels = [Panel(sizes, "probability", "y", title="Figure 11", floor=1e-6)]
weakest = list(combinations(RATINGS.index[RATINGS == LEAST], 2))
for name, setting, paper in (("without stress", CALM, 4), ("with stress", STRESSED, 61)):
    found = fit(*setting, 118, MANY)
    weak = simulate(GRIDS[118], *setting, seed=1, contingencies=weakest)
    fresh = simulate(GRIDS[118], *setting, seed=1, cascades=MANY)
    for start, run, chain in (
        (f"two {LEAST:g} MW lines", weak, found.chain.size(2, LEAST)),
        ("any two or three", fresh, found.size()),
    ):
        mean, low, high = run.summary().filter(like="mean_outages").iloc[0]
        ours = f"{mean:.3g} [{low:.3g}, {high:.3g}]; chain {chain.mean():.3g}"
        close = abs(mean / paper - 1) < 0.25 if run is weak else None
        study.claim(
            f"Mean size {name}, from {start}", f"{paper} ± 25%" * (run is weak), ours, close
        )
    gaps = [found.distance(fresh, empirical=raw) for raw in (False, True)]
    text = "Distance from that fresh run: fitted chain, empirical chain"
    study.claim(text, "small (here: < 0.1)", gaps, gaps[0] < 0.1)
    simulated = fresh.cascades.lines_out.value_counts(normalize=True)
    data = pd.DataFrame({"chain": found.size().pmf(lines), "simulated": simulated}, lines)
    panels.append(Panel(data, "probability", "y", ("-", "o"), f"Figure 12: {name}", 1e-6))
study.figure("figures_11_12", *panels)

study.figure(
    "figure_13",
    *(
        over(lambda f: f.chain.rho(40, 2, LEAST), "P(40 lines or more)")
        for over in (over_r, over_e)
    ),
)
chain = fit(0.7, 0.2, 0.1, 118, MANY).chain
minutes = pd.Index(np.linspace(0, 6, 61), name="minutes")
in_time = [
    {f"{mw} MW": chain.blackout_probability(minutes, 30, start, mw) for mw in CLASSES}
    for start in (3, 6)
]
paths = sorted((chain.sample_path(2, 80, seed) for seed in range(300)), key=len)[-4:]
grown = pd.DataFrame(
    {f"path {i + 1}": pd.Series(path[:, 1], path[:, 0]) for i, path in enumerate(paths)}
)
study.figure(
    "figures_14_15",
    *(
        Panel(pd.DataFrame(d, minutes), "P(30 lines or more)", title=f"from {n} lines")
        for d, n in zip(in_time, (3, 6), strict=True)
    ),
    Panel(
        grown.rename_axis("minutes"),
        "failed lines",
        styles=(".-",),
        title="the longest of 300 paths",
    ),
)

by_theta, by_r = (
    over(lambda f: f.chain.severity(3, LEAST), "severity E[R]") for over in (over_e, over_r)
)
by_theta = replace(
    by_theta, data=by_theta.data.T.set_axis(pd.Index(THETA, name="θ")).add_prefix("e = ")
)
study.figure("figures_16_17", by_theta, by_r)
for name, panel, critical in (("θ", by_theta, 0.2), ("r", by_r, 0.8)):
    curve = panel.data.mean(axis=1)
    bend = curve.diff().diff().shift(-1).idxmax()
    growth = curve.iloc[-1] / curve.iloc[0]
    ours = f"bends most at {bend:g}; severity grows {growth:.2f} times in all"
    study.claim(
        f"Critical {name}",
        f"{critical}, then a sharp rise",
        ours,
        abs(bend - critical) < 0.05 and growth > 2,
    )

spread = [
    simulate(GRIDS[118], *STRESSED, tie_break_seed=s).cascades.lines_out.mean() for s in range(5)
]
study.claim("Mean size with stress, any start, for tie_break_seed 0 to 4", "", spread, None)
grid = GRIDS[118]
for rule, flows, r in (("n-1", "N-1", 1.0), ("n-1", "N-1", 0.7), ("margin", "base", 0.7)):
    at_r = replace(
        grid, demand_mw=grid.demand_mw * r * grid.capacity_mw.sum() / grid.demand_mw.sum()
    )
    need = gc.least_shed(at_r, ratings=rule, margin=1e-6).rating_mw
    classed = replace(
        grid,
        rating_mw=np.maximum(
            CLASSES.to_numpy().take(CLASSES.searchsorted(need), mode="clip"),
            2 * need * (need > 800),
        ),
    )
    means = [
        simulate(classed, *s, cascades=CASCADES // 5, ratings="file").cascades.lines_out.mean()
        for s in (CALM, STRESSED)
    ]
    study.claim(
        f"Also tried: both mean sizes, with classes from {flows} flows at r = {r} alone",
        "4, 61",
        means,
        None,
    )
study.finish()
