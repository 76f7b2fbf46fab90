"""What the plots and the page draw from a run."""

from typing import Any

import numpy as np
import pandas as pd

from gridcascade.estimators.interactions import interactions
from gridcascade.estimators.propagation import Propagation
from gridcascade.estimators.risk import LARGE_SHARE, SAME_MW
from gridcascade.runs.run import Run

MOST_CURVES = 6


def shown_points(run: Run) -> list[int]:
    """All points, or an even choice of them if there are too many for one plot."""
    points = [about["point"] for about in run._started_points()]
    places = np.linspace(0, len(points) - 1, min(len(points), MOST_CURVES)).round().astype(int)
    return [points[place] for place in places]


def riskiest_point(run: Run) -> int:
    points = [about["point"] for about in run._started_points()] or [0]
    return int(max(points, key=lambda point: run.expected_shed(point).value))


def sizes(run: Run, point: int) -> pd.DataFrame:
    columns = ["cascade", "weight", "shed_mw", "lines_out", "demand_mw"]
    return run._table("cascades", run._spans_at(point), columns).to_pandas()


def large_mw(run: Run, point: int) -> float:
    """5% of demand; if blackouts that large are too few to study, the largest tenth of them."""
    table = sizes(run, point)
    usual = LARGE_SHARE * table.demand_mw.mean()
    shed = table.shed_mw[table.shed_mw > 0]
    return float(
        usual
        if (shed >= usual).sum() >= 30 or shed.empty
        else min(usual, shed.quantile(0.9, "lower"))
    )


def propagation(run: Run, point: int) -> Propagation:
    return run._line_sums(point).result()


def interactions_of(run: Run, point: int, at_mw: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The interaction graph of the cascades that shed `at_mw` or more, per simulated cascade."""
    table = sizes(run, point)
    outages = run._table(
        "outages", run._spans_at(point), ["cascade", "stage", "branch"]
    ).to_pandas()
    outages["weight"] = table.weight.to_numpy().repeat(table.lines_out) / len(table)
    return interactions(
        outages[(table.shed_mw >= at_mw - SAME_MW).to_numpy().repeat(table.lines_out)]
    )


def story(run: Run, point: int, cascade: int) -> list[dict[str, Any]]:
    """A cascade's stages from the log, each with its trips."""
    spans = [span for span in run._spans_at(point) if span.start <= cascade < span.stop]
    tables = (run._table(name, spans) for name in ("stages", "outages"))
    stages, outages = (t.filter(t["cascade"].to_numpy() == cascade).to_pylist() for t in tables)
    return [
        stage | {"trips": [o for o in outages if o["stage"] == stage["stage"]]} for stage in stages
    ]


def worst_cascades(run: Run, point: int, count: int) -> list[int]:
    """The largest by shed and then by outages, one of each size."""
    table = sizes(run, point).query("lines_out > 0 or shed_mw > 0").round({"shed_mw": 3})
    keys = ["shed_mw", "lines_out"]
    ranked = table.drop_duplicates(keys).sort_values(keys, ascending=False, kind="stable")
    return [int(cascade) for cascade in ranked.cascade[:count]]
