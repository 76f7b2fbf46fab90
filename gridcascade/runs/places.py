"""Where a run loses load."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.schema import as_numpy

if TYPE_CHECKING:
    import pandas as pd


def shed_by_bus(reader: Reader, point: Point) -> pd.DataFrame:
    """For every bus, in the grid's order."""
    import pandas as pd

    grid = reader.grid
    buses = pd.Index(grid.bus_id, name="bus")
    shed_mw = np.zeros(grid.n_buses)
    weight = np.zeros(grid.n_buses)
    for part in reader.bus_sums(point):
        if len(part):
            rows = buses.get_indexer(as_numpy(part["bus"]))
            shed_mw[rows] += as_numpy(part["shed_mw"])
            weight[rows] += as_numpy(part["weight"])
    cascades = sum(span.size for span in reader.spans_at(point))
    columns = {
        "name": grid.bus_name,
        "area": grid.area,
        "demand_mw": point.loading * grid.demand_mw,
        "expected_shed_mw": shed_mw / cascades,
        "probability": weight / cascades,
    }
    if point.events_per_year:
        columns["shed_mw_per_year"] = point.events_per_year * shed_mw / cascades
        columns["blackouts_per_year"] = point.events_per_year * weight / cascades
    return pd.DataFrame(columns, buses)


def shed_by_area(by_bus: pd.DataFrame) -> pd.DataFrame:
    """Probabilities do not add up, since one blackout can reach several buses."""
    return by_bus.groupby("area")[[name for name in by_bus if "_mw" in name]].sum()
