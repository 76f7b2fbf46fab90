"""A run's load shed by substation."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from gridcascade.network.substations import note_if_unknown, substations_of
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.schema import as_numpy, squares_of
from gridcascade.stats.parts import Parts, parts_of
from gridcascade.support.arrays import FloatArray

if TYPE_CHECKING:
    import pandas as pd

_ADDS_UP = re.compile(r"_mwh?(_|$)|^eens_")
"""The ends of the EENS's interval add too, as they do for buses that always lose load together."""


def shed_by_substation(reader: Reader, point: Point, by_bus: pd.DataFrame) -> pd.DataFrame:
    """Return the MW and MWh of `by_bus` summed by substation, with the interval of the shed."""
    import pandas as pd

    note_if_unknown(reader.grid)
    substations = substations_of(reader.grid)
    table = by_bus[list(filter(_ADDS_UP.search, by_bus))].groupby(substations.of_bus).sum()
    table.insert(0, "buses", np.bincount(substations.of_bus))
    if "low" in by_bus:
        shed, rate = _shed(reader, point), point.events_per_year or 1.0
        table = table.assign(low=rate * shed.low, high=rate * shed.high, resolved=shed.resolved)
    return table.set_axis(pd.Index(substations.names, name="substation"))


def _shed(reader: Reader, point: Point) -> Parts:
    """Return each substation's shed per cascade.

    A part of a run from an earlier release lacks the products between buses. The buses are then
    taken as perfectly correlated, which is the widest case: their standard deviations add.
    """
    import pandas as pd

    substations, buses = substations_of(reader.grid), pd.Index(reader.grid.bus_id)
    sums = np.zeros((3, len(buses)))
    for part in filter(len, reader.bus_sums(point)):
        columns = as_numpy(part["shed_mw"]), squares_of(part), squares_of(part, "cross_products")
        sums[:, buses.get_indexer(as_numpy(part["bus"]))] += np.broadcast_arrays(*columns)
    total, squares, products = sums

    def summed(by_bus: FloatArray) -> FloatArray:
        return np.bincount(substations.of_bus, by_bus).astype(float)

    cascades = sum(span.size for span in reader.spans_at(point))
    rounds = cascades // reader.round_size
    spread = np.sqrt((squares - total**2 / rounds).clip(0))
    widest = summed(spread) ** 2 + summed(total) ** 2 / rounds
    exact = summed(squares + products)
    return parts_of(summed(total), np.fmin(exact, widest), cascades, reader.round_size)
