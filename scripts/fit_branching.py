"""Search for the OPA settings that Wierzbicki and Dobson (2006) leave unpublished.

Only their row for L = 1.0 is looked at, so that the other three stay predictions. The best
settings go to branching_settings.json, which reproduce_branching.py reads.
"""

import argparse
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import gridcascade as gc

SETTINGS = Path(__file__).with_name("branching_settings.json")
TARGET = {
    "λ shed": 0.429,
    "λ lines": 0.430,
    "θ": 0.0383,
    "σ² initial": 0.0016,
    "σ² offspring": 0.0123,
}
CHOICES: dict[str, list[Any]] = {
    "ratings": ["grown", "n-1", "margin", "file"],
    "dispatch": ["economic", "min-change"],
    "regions": [1, 3, 6, "bus"],
}
RANGES = {
    "capacity": (1.05, 1.6),
    "uprate": (0.7, 1.8),
    "gamma": (1.05, 1.9),
    "p0": (1e-4, 0.02),
    "p1": (0.03, 1.0),
}
"""Searched on a log scale. `capacity` is a multiple of the base demand."""
FEWEST_BLACKOUTS = 0.1
"""As a share of cascades, so that 5,000 blackouts at lower loadings stay within reach."""


def system(settings: dict[str, Any], days: int = 2000) -> tuple[gc.Grid, gc.OPA]:
    keys = dict(settings)
    grid = gc.load_grid("ieee118")
    scale = keys.pop("capacity") * grid.demand_mw.sum() / grid.capacity_mw.sum()
    grid = replace(grid, capacity_mw=scale * grid.capacity_mw, output_mw=scale * grid.output_mw)
    model = gc.OPA(**keys)
    if model.ratings == "grown":
        grid = gc.grow_ratings(grid, replace(model, ratings="margin", uprate=1), days=days)[0]
        model = replace(model, ratings="file")
    return grid, model


def blackout_log(run: gc.Run, most: int | None = None) -> pd.DataFrame:
    """The stages of the cascades that shed load, as the paper keeps them."""
    blackouts = run.cascades.query("shed_mw > 0")[:most]
    return run.stages.merge(blackouts[["cascade", "demand_mw", "ended"]], on="cascade")


def row(point: Any) -> dict[str, gc.Estimate | None]:
    found = point.lambda_shed, point.lambda_lines, point.theta
    return dict(
        zip(TARGET, (*found, point.shed.var_initial, point.shed.var_offspring), strict=True)
    )


def settings_at(place: Any) -> dict[str, Any]:
    chosen = {
        key: values[int(u * len(values))]
        for (key, values), u in zip(CHOICES.items(), place, strict=False)
    }
    scaled = zip(RANGES.items(), place[len(CHOICES) :], strict=True)
    return chosen | {
        key: float(f"{low * (high / low) ** u:.3g}") for (key, (low, high)), u in scaled
    }


def misfit(place: Any) -> float:
    """In units of 0.025 for either λ, 15% for θ, and a factor of 1.5 for a variance."""
    warnings.simplefilter("ignore", gc.Note)
    grid, model = system(settings_at(place))
    share = (gc.simulate(grid, model, cascades=300, workers=1).cascades.shed_mw > 0).mean()
    if share < FEWEST_BLACKOUTS:
        return np.inf
    run = gc.simulate(grid, model, cascades=int(1200 / share), seed=1, workers=1)
    found = np.array(
        [float(e) if e else np.nan for e in row(gc.estimate(blackout_log(run)).points[0]).values()]
    )
    target = np.array(list(TARGET.values()))
    errors = np.append(
        (found - target)[:2] / 0.025,
        np.log(np.maximum(found / target, 1e-9))[2:] / np.log([1.15, 1.5, 1.5]),
    )
    return float(np.nan_to_num(errors @ errors, nan=np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=6, help="of 16 tries near the best so far")
    random = np.random.default_rng(0)
    tried = list[tuple[float, Any]]()
    places = qmc.Sobol(len(CHOICES) + len(RANGES), rng=0).random(64)
    with ProcessPoolExecutor() as pool:
        for round_ in range(1 + parser.parse_args().rounds):
            tried += zip(pool.map(misfit, places), places, strict=True)
            tried.sort(key=lambda entry: entry[0])
            print(f"misfit {tried[0][0]:.1f}: {settings_at(tried[0][1])}", flush=True)
            places = np.array([place for _, place in tried[:4]] * 4)
            places = (places + random.normal(0, 0.15 * 0.8**round_, places.shape)).clip(0, 0.999)
    result = {
        "settings": settings_at(tried[0][1]),
        "misfit": round(tried[0][0], 1),
        "tried": len(tried),
    }
    SETTINGS.write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    main()
