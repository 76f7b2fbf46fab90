"""Search for the OPA settings that Wierzbicki and Dobson (2006) leave unpublished.

Only their rows for L = 0.85 and L = 1.0 are looked at, so that the middle two stay predictions. The
best settings go to branching.toml and branching_grid.m, which reproduce_branching.py reads.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc
from study import QUIETLY

import gridcascade as gc

SCENARIO = Path(__file__).with_name("branching.toml")
GRID = SCENARIO.with_name("branching_grid.m")
FIGURES = ("λ shed", "λ lines", "θ", "σ² initial", "σ² offspring")
FITTED = {
    0.85: (0.128, 0.115, 0.0520, 0.00198, 0.00431),
    1.0: (0.429, 0.430, 0.0383, 0.0016, 0.0123),
}
CHOICES: dict[str, list[Any]] = {
    "ratings": ["grown", "n-1", "margin", "file"],
    "dispatch": ["economic", "min-change"],
    "tie_break": ["seed", "seed", "seed", "centre"],
    "regions": [1, 3, 6, "bus"],
}
RANGES = {
    "capacity": (1.0, 2.0),
    "uprate": (0.7, 2.0),
    "gamma": (1.05, 2.0),
    "p0": (1e-5, 0.03),
    "p1": (0.02, 1.0),
}
"""Searched on a log scale. `capacity` is a multiple of the base demand."""
BLACKOUTS = 300
MOST_CASCADES = 3000
MOST_STAGES = {"seed": 12_000, "centre": 2500}
"""The centre takes ten times as long, so it also gets fewer of the first tries."""
FEWEST_BLACKOUTS = 30
"""With fewer, the estimates are noise."""


def system(settings: dict[str, Any]) -> tuple[gc.Grid, dict[str, Any]]:
    """The grid with its final ratings, and the keys that are left for OPA."""
    keys = dict(settings)
    grid = gc.load_grid("ieee118")
    scale = keys.pop("capacity") * grid.demand_mw.sum() / grid.capacity_mw.sum()
    grid = replace(grid, capacity_mw=scale * grid.capacity_mw, output_mw=scale * grid.output_mw)
    rule = keys.pop("ratings")
    uprate = keys.pop("uprate")
    if rule == "grown":
        rating_mw = gc.grow_ratings(grid, gc.OPA(**keys, ratings="margin"), days=400)[0].rating_mw
    else:
        sizing = {key: keys[key] for key in ("dispatch", "tie_break")}
        rating_mw = gc.least_shed(grid, ratings=rule, **sizing).rating_mw
    return replace(grid, rating_mw=uprate * rating_mw), keys


def blackout_log(run: gc.Run, most: int | None = None) -> pd.DataFrame:
    """The stages of the cascades that shed load, as the paper keeps them."""
    blackouts = run.cascades.query("shed_mw > 0")[:most]
    return run.stages.merge(blackouts[["cascade", "demand_mw", "ended"]], on="cascade")


def row(point: Any) -> dict[str, gc.Estimate | None]:
    shed = point.shed
    found = point.lambda_shed, point.lambda_lines, point.theta, shed.var_initial, shed.var_offspring
    return dict(zip(FIGURES, found, strict=True))


def settings_at(place: Any) -> dict[str, Any]:
    """From a point of the unit cube."""
    settings = {}
    for (key, values), u in zip(CHOICES.items(), place, strict=False):
        settings[key] = values[int(u * len(values))]
    for (key, (low, high)), u in zip(RANGES.items(), place[len(CHOICES) :], strict=True):
        settings[key] = float(f"{low * (high / low) ** u:.3g}")
    return settings


def row_misfit(grid: gc.Grid, model: gc.OPA, paper: tuple[float, ...]) -> float:
    """Σ log(1 + error²), so that no one hopeless figure decides.

    Errors are in units of 0.05 for either λ, 25% for θ, and a factor of 1.5 for a variance.
    """
    first = gc.simulate(grid, model, cascades=100, **QUIETLY).cascades
    share = (first.shed_mw > 0).mean()
    most = min(MOST_CASCADES, MOST_STAGES[model.tie_break] / first.stages.mean())
    if share * most < FEWEST_BLACKOUTS:
        return np.inf
    cascades = int(min(BLACKOUTS / share, most))
    log = blackout_log(gc.simulate(grid, model, cascades=cascades, seed=1, **QUIETLY))
    found = np.array([float(e or 0) for e in row(gc.estimate(log).points[0]).values()])
    ratios = np.maximum(found / paper, 0.01)
    errors = np.append((found - paper)[:2] / 0.05, np.log(ratios[2:]) / np.log([1.25, 1.5, 1.5]))
    return float(np.log1p(errors**2).sum())


def misfit(place: Any) -> float:
    warnings.simplefilter("ignore", gc.Note)
    grid, keys = system(settings_at(place))
    total = 0.0
    for loading, paper in FITTED.items():
        if np.isfinite(total):
            total += row_misfit(grid, gc.OPA(**keys, loading=loading), paper)
    return total


def write_grid(grid: gc.Grid, path: Path) -> None:
    kind = np.where(np.isnan(grid.reference_angle_rad), 2, 3)
    ends = grid.bus_id[grid.from_bus], grid.bus_id[grid.to_bus]
    tables: dict[str, list[Any]] = {
        "bus": [
            grid.bus_id,
            kind,
            grid.demand_mw,
            0,
            0,
            0,
            grid.area,
            1,
            0,
            grid.base_kv,
            1,
            1.1,
            0.9,
        ],
        "gen": [
            grid.bus_id[grid.unit_bus],
            grid.output_mw,
            0,
            0,
            0,
            1,
            100,
            1,
            grid.capacity_mw,
            0,
        ],
        "branch": [*ends, 0, grid.reactance_pu, 0, grid.rating_mw, 0, 0, grid.tap, 0, 1, -360, 360],
    }
    lines = [
        "% cases/ieee118.m (Richard D. Christie; PGLib-OPF; CC BY 4.0), with the capacities and",
        "% ratings that fit_branching.py found.",
        "function mpc = branching_grid",
        "mpc.version = '2';",
        "mpc.baseMVA = 100;",
    ]
    for name, columns in tables.items():
        rows = np.column_stack(np.broadcast_arrays(*columns))
        lines += [f"mpc.{name} = [", *(" ".join(f"{x:.8g}" for x in r) + ";" for r in rows), "];"]
    path.write_text("\n".join(lines) + "\n")


def write_scenario(settings: dict[str, Any], tried: int) -> None:
    grid, keys = system(settings)
    write_grid(grid, GRID)
    of_grid = ", ".join(f"{key} {settings[key]}" for key in ("ratings", "uprate", "capacity"))
    lines = [
        "# Tables I and II of Wierzbicki and Dobson (2006). `gridcascade estimate DIR` gives λ "
        "and θ.",
        f"# The best of {tried} settings that fit_branching.py tried. The grid has {of_grid}.",
        f'case = "{GRID.name}"',
        'model = "opa"',
        "cascades = 20000",
        "loading = [0.85, 0.9, 0.95, 1.0]",
        "",
        "[set]",
        *(f"{key} = {value!r}".replace("'", '"') for key, value in keys.items()),
    ]
    SCENARIO.write_text("\n".join(lines) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="of 16 tries near the best so far")
    rounds = parser.parse_args().rounds
    warnings.simplefilter("ignore", gc.Note)
    random = np.random.default_rng(0)
    tried = list[tuple[float, Any]]()
    places = qmc.Sobol(len(CHOICES) + len(RANGES), rng=0).random(128)
    with ProcessPoolExecutor() as pool:
        for round_ in range(1 + rounds):
            tried += zip(pool.map(misfit, places), places, strict=True)
            tried.sort(key=lambda entry: entry[0])
            print(f"misfit {tried[0][0]:.1f}: {settings_at(tried[0][1])}", flush=True)
            places = np.array([place for _, place in tried[:4]] * 4)
            places = (places + random.normal(0, 0.15 * 0.8**round_, places.shape)).clip(0, 0.999)
    table = pd.DataFrame([settings_at(place) | {"misfit": score} for score, place in tried])
    for key in CHOICES:
        print(
            f"least misfit by {key}:",
            table.groupby(key, sort=False).misfit.min().round(1).to_dict(),
        )
    write_scenario(settings_at(tried[0][1]), len(tried))


if __name__ == "__main__":
    main()
