"""One cascade, simulated again from its address."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridcascade.engine.sampler import Batch, sampler_for
from gridcascade.engine.tables import Span, tabulate
from gridcascade.errors import InputError, note
from gridcascade.models.parameters import whole
from gridcascade.runs.reader import Reader
from gridcascade.runs.record import Point
from gridcascade.runs.schema import arrow_table
from gridcascade.threads import one_thread

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Replay:
    stages: pd.DataFrame
    outages: pd.DataFrame
    """As in the run, and the `probability` that the mechanism gave each trip."""
    event: str
    shed_mw: float
    ended: str
    matches_log: bool | None
    """None if the run has not reached this cascade."""


def replay(reader: Reader, point: Point, number: int) -> Replay:
    scenario = reader.record.scenario
    number = whole(0)("cascade", number)
    if number >= scenario.cascades:
        raise InputError(f"there is no cascade {number}; choose from 0 to {scenario.cascades - 1}")
    setup = reader.setup(point)
    with one_thread():
        sample = sampler_for(setup, scenario.seed, importance=scenario.importance).one(number)
    cascade = sample.cascade
    alone = Batch([sample], which=np.zeros(1, dtype=int))
    tables = tabulate(setup, Span(point.number, number, number + 1), alone)
    stages = arrow_table(tables, "stages").to_pandas()
    outages = arrow_table(tables, "outages").to_pandas()
    outages["probability"] = [trip.probability for stage in cascade.stages for trip in stage.trips]
    matches = _matches_log(reader, point, number, outages)
    return Replay(stages, outages, cascade.event.name, cascade.shed_mw, cascade.ended, matches)


def _matches_log(reader: Reader, point: Point, number: int, outages: pd.DataFrame) -> bool | None:
    spans = reader.spans_with(point, number)
    if not spans:
        return None
    logged = reader.table("outages", spans).to_pandas()
    course = ["stage", "branch"]
    matches = np.array_equal(logged.loc[logged.cascade == number, course], outages[course])
    if not matches:
        note(
            f"cascade {number} now takes another course than the log shows; the log is what "
            "happened, so compare the versions in run.json, and any mechanism of your own"
        )
    return matches
