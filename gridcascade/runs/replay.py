"""One cascade, simulated again from its address."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from gridcascade.engine.records import Cascade
from gridcascade.errors import InputError, note
from gridcascade.models.keys.parameters import whole
from gridcascade.models.reliability.descriptions import in_words
from gridcascade.network.grid import Grid
from gridcascade.network.labels import event_label, unit_name
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.runs.storage.schema import DROPS, SCHEMAS, arrow_table
from gridcascade.sampling.columns import Batch
from gridcascade.sampling.tables import Span, tabulate
from gridcascade.support.threads import one_thread

if TYPE_CHECKING:
    import pandas as pd

    from gridcascade.engine.restoration.timeline import Timeline


@dataclass(frozen=True, repr=False)
class Replay:
    stages: pd.DataFrame
    outages: pd.DataFrame
    """As in the run, and the `probability` that the mechanism gave each trip."""
    event: str
    shed_mw: float
    ended: str
    matches_log: bool | None
    """None if the run has not reached this cascade."""
    buses: pd.DataFrame
    """Those that lost load, most first."""
    units: pd.DataFrame
    """Those that tripped, each with its `stage` and what it gave just before."""
    time: str | None
    """In a profile."""
    already_out: str
    event_in_words: str
    """For a bus fault, a stuck breaker, a tower or a storm."""
    drops: pd.DataFrame
    """The units and loads that mechanisms tripped, as in the run, each with its `probability`."""
    restoration: pd.DataFrame | None = None
    """In an assessment: the `unserved_mw` from `from_h` to `to_h`, and what it `ends_with`."""
    energy_mwh: float | None = None
    """The energy that is not served until the load is back."""

    def __repr__(self) -> str:
        return (
            f"<Replay: {len(self.outages)} outages in {len(self.stages)} stages, "
            f"{self.shed_mw:,.1f} MW shed at {len(self.buses)} buses, {self.ended}; tables: "
            "stages, outages, buses, units>"
        )


def replay(reader: Reader, point: Point, number: int) -> Replay:
    scenario = reader.record.scenario
    number = whole(0)("cascade", number)
    if number >= scenario.cascades:
        raise InputError(f"there is no cascade {number}; choose from 0 to {scenario.cascades - 1}")
    sampling = reader.sampling(point)
    setup = sampling.setup
    with one_thread():
        sampler = sampling.sampler()
        sample = sampler.one(number)
        points = sampler.retrace(sample, number)
        timeline = sampler.timeline(number) if hasattr(sampler, "timeline") else None
    cascade = sample.cascade
    alone = Batch([sample], which=np.zeros(1, dtype=int))
    tables = tabulate(setup, Span(point.number, number, number + 1), alone.as_arrays())
    stages = arrow_table(tables, "stages").to_pandas()
    outages = arrow_table(tables, "outages").to_pandas()
    outages["probability"] = [trip.probability for stage in cascade.stages for trip in stage.trips]
    drops = (
        arrow_table(tables, DROPS) if tables.drops else SCHEMAS[DROPS].empty_table()
    ).to_pandas()
    drops["probability"] = [drop.probability for stage in cascade.stages for drop in stage.drops]
    matches = _matches_log(reader, point, number, outages, drops)
    settled = reader.settled(point)
    event = cascade.event
    failures = settled.failures
    return Replay(
        stages=stages,
        outages=outages,
        event=event.name,
        shed_mw=cascade.shed_mw,
        ended=cascade.ended,
        matches_log=matches,
        buses=_buses(setup.grid, cascade),
        units=_units(points),
        time=settled.hours.label(event.hour) if settled.hours else None,
        already_out=event_label(settled.grid, failures.together(event.already_out))
        if failures
        else "",
        event_in_words=in_words(settled.grid, failures, event.name),
        drops=drops,
        restoration=_steps(timeline) if timeline else None,
        energy_mwh=timeline.energy_mwh if timeline else None,
    )


def _steps(timeline: Timeline) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(timeline.steps, columns=["from_h", "to_h", "unserved_mw", "ends_with"])


def _buses(grid: Grid, cascade: Cascade) -> pd.DataFrame:
    import pandas as pd

    buses, shed_mw = cascade.unserved or (np.empty(0, dtype=int), np.empty(0))
    columns = {"bus": grid.bus_id[buses], "name": grid.bus_name[buses], "area": grid.area[buses]}
    table = pd.DataFrame(columns | {"shed_mw": shed_mw})
    return table.sort_values("shed_mw", ascending=False, kind="stable", ignore_index=True)


def _units(points: list[OperatingPoint]) -> pd.DataFrame:
    import pandas as pd

    grid = points[0].grid
    rows = [
        (
            stage,
            unit + 1,
            unit_name(grid, unit),
            grid.bus_id[grid.unit_bus[unit]],
            before.generation_mw[unit],
        )
        for stage, (before, after) in enumerate(pairwise(points))
        for unit in np.flatnonzero((before.ceiling_mw > 0) & (after.ceiling_mw == 0)).tolist()
    ]
    return pd.DataFrame(rows, columns=["stage", "generator", "name", "bus", "output_mw"])


def _matches_log(
    reader: Reader, point: Point, number: int, outages: pd.DataFrame, drops: pd.DataFrame
) -> bool | None:
    spans = reader.spans_with(point, number)
    if not spans:
        return None
    logged = reader.table("outages", spans).to_pandas()
    course = ["stage", "branch"]
    matches = np.array_equal(logged.loc[logged.cascade == number, course], outages[course])
    logged, course = reader.drops(spans).to_pandas(), ["stage", "kind", "number"]
    matches &= np.array_equal(logged.loc[logged.cascade == number, course], drops[course])
    if not matches:
        note(
            f"cascade {number} now takes another course than the log shows; the log is what "
            "happened, so compare the versions in run.json, and any mechanism of your own"
        )
    return matches
