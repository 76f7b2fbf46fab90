"""One cascade, simulated again from its address."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridcascade.engine.sampler import sampler_for
from gridcascade.engine.setup import Setup
from gridcascade.engine.tables import tabulate
from gridcascade.engine.worker import one_thread
from gridcascade.errors import note
from gridcascade.models.scenario import Scenario
from gridcascade.runs.store import arrow_tables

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


def replay(
    setup: Setup, scenario: Scenario, point: int, number: int, logged: pd.DataFrame | None
) -> Replay:
    with one_thread():
        sampler = sampler_for(setup, scenario.seed, importance=scenario.importance)
        sample = sampler.one(number)
    cascade = sample.cascade
    tables = arrow_tables(tabulate(setup, point, number, [sample], np.zeros(1, dtype=int)))
    stages, outages = (tables[name].to_pandas() for name in ("stages", "outages"))
    outages["probability"] = [trip.probability for stage in cascade.stages for trip in stage.trips]
    matches = None
    if logged is not None:
        then, now = (
            t[t.cascade == number][["stage", "branch"]].to_numpy() for t in (logged, outages)
        )
        if not (matches := np.array_equal(then, now)):
            note(
                f"cascade {number} now takes another course than the log shows; the log is what "
                "happened, so compare the versions in run.json, and any mechanism of your own"
            )
    return Replay(stages, outages, cascade.event.name, cascade.shed_mw, cascade.ended, matches)
