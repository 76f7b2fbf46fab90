"""Cascades as arrays, from which the tables are cut."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridcascade.engine.records import Cascade, Trip
from gridcascade.network.events import Event
from gridcascade.support.arrays import FloatArray, IntArray


class CascadeArrays(NamedTuple):
    """By cascade, then by stage, by trip, and by bus that loses load; each in order."""

    weight: FloatArray
    shed_mw: FloatArray
    demand_mw: FloatArray
    ended: list[str]
    event: list[str]
    stages: IntArray
    lines_out: IntArray
    buses_out: IntArray
    """These three count each cascade's rows below."""

    stage_trips: IntArray
    stage_shed_mw: FloatArray
    stage_islands: IntArray
    stage_time_s: FloatArray

    branch: IntArray
    cause: list[str]
    flow_mw: FloatArray

    bus: IntArray
    bus_shed_mw: FloatArray

    drops: Sequence[list[tuple[int, Trip]]] = []
    """By cascade, each with its stage. It may be empty if none has any."""

    @classmethod
    def of(cls, cascades: list[Cascade], weights: list[float]) -> "CascadeArrays":
        stages = [stage for cascade in cascades for stage in cascade.stages]
        trips = [trip for stage in stages for trip in stage.trips]
        unserved = [cascade.unserved for cascade in cascades if cascade.unserved]
        return cls(
            weight=np.array(weights, float),
            shed_mw=np.array([cascade.shed_mw for cascade in cascades], float),
            demand_mw=np.array([cascade.demand_mw for cascade in cascades], float),
            ended=[cascade.ended for cascade in cascades],
            event=[cascade.event.name for cascade in cascades],
            stages=np.array([len(cascade.stages) for cascade in cascades], int),
            lines_out=np.array([cascade.lines_out for cascade in cascades], int),
            buses_out=np.array([len(c.unserved.buses) if c.unserved else 0 for c in cascades], int),
            stage_trips=np.array([len(stage.trips) for stage in stages], int),
            stage_shed_mw=np.array(
                [mw for cascade in cascades for mw in cascade.new_shed_mw()], float
            ),
            stage_islands=np.array([stage.islands for stage in stages], int),
            stage_time_s=np.array([stage.time_s for stage in stages], float),
            branch=np.array([trip.branch for trip in trips], int),
            cause=[trip.cause for trip in trips],
            flow_mw=np.array([trip.flow_mw for trip in trips], float),
            bus=np.concatenate([np.empty(0, int), *(lost.buses for lost in unserved)]),
            bus_shed_mw=np.concatenate([np.empty(0), *(lost.shed_mw for lost in unserved)]),
            drops=list(map(_drops, cascades)) if any(stage.drops for stage in stages) else [],
        )


def _drops(cascade: Cascade) -> list[tuple[int, Trip]]:
    return [(number, drop) for number, stage in enumerate(cascade.stages) for drop in stage.drops]


def joined(parts: list[CascadeArrays]) -> CascadeArrays:
    def join(columns: tuple[Any, ...]) -> Any:
        if isinstance(columns[0], list):
            return [word for column in columns for word in column]
        return np.concatenate(columns)

    if any(part.drops for part in parts):
        parts = [part._replace(drops=part.drops or [[]] * len(part.weight)) for part in parts]
    return CascadeArrays(*map(join, zip(*parts, strict=True)))


class Sample(NamedTuple):
    cascade: Cascade
    weight: float
    """The likelihood ratio of all its choices."""


class Batch(NamedTuple):
    """Some cascades in a row, of which the i-th is `samples[which[i]]`."""

    samples: list[Sample]
    which: IntArray

    def as_arrays(self) -> "Drawn":
        cascades = [sample.cascade for sample in self.samples]
        arrays = CascadeArrays.of(cascades, [sample.weight for sample in self.samples])
        return Drawn(arrays, self.which, [cascade.event for cascade in cascades])


class CascadeEnergy(NamedTuple):
    """The energy that each of some cascades leaves unserved; see `stratified/energy.py`."""

    energy_mwh: FloatArray
    """The first estimate: until the repair for load that is cut off, and else until switching."""
    switched_mw: FloatArray
    """The load that the first estimate brings back with the switching."""
    restart_mwh: FloatArray
    shortage_mwh: FloatArray
    shortage_mw: FloatArray
    """This and the two before are a `Timeline`'s, over the probability of having followed it."""
    bus_mwh: FloatArray
    """`energy_mwh` + `restart_mwh`, for each bus that loses load."""


class Drawn(NamedTuple):
    """A `Batch` as arrays."""

    arrays: CascadeArrays
    which: IntArray
    events: list[Event]
    """The contingency of each distinct cascade, which is needed only in a year."""
    energy: CascadeEnergy | None = None
