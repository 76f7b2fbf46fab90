"""Samples as the columns of a run's three tables."""

from typing import Any

import numpy as np

from gridcascade.arrays import IntArray
from gridcascade.engine.sampler import Sample
from gridcascade.engine.setup import Setup

Columns = dict[str, Any]
"""Arrays by column name. Text is (codes, words), so that no string is repeated."""


def _text(words: list[str], rows: IntArray) -> tuple[Any, list[str]]:
    codes: dict[str, int] = {}
    coded = np.array([codes.setdefault(word, len(codes)) for word in words], dtype=np.int32)
    return coded[rows], list(codes)


def _expand(counts: IntArray, which: IntArray) -> tuple[IntArray, IntArray]:
    """If sample s has counts[s] rows: each cascade's rows among them, and whose each is."""
    own = counts[which]
    owner = np.repeat(np.arange(len(which)), own)
    offset = (counts.cumsum() - counts)[which] - (own.cumsum() - own)
    return np.arange(len(owner)) + offset[owner], owner


def tabulate(
    setup: Setup, point: int, start: int, samples: list[Sample], which: IntArray
) -> dict[str, Columns]:
    """The tables of the cascades from `start` on, of which the i-th is `samples[which[i]]`."""
    cascades = [sample.cascade for sample in samples]
    stage_rows = []
    causes = []
    counts = []
    trip_rows: list[tuple[int, int, float, float]] = []
    for cascade in cascades:
        before = len(trip_rows)
        for number, (stage, shed) in enumerate(
            zip(cascade.stages, cascade.new_shed_mw(), strict=True)
        ):
            stage_rows.append((number, len(stage.trips), shed, stage.islands))
            for trip in stage.trips:
                trip_rows.append((number, trip.branch, trip.flow_mw, stage.time_s))
                causes.append(trip.cause)
        counts.append((len(cascade.stages), len(trip_rows) - before))
    n_stages, n_trips = np.array(counts).T

    def keys(owner: IntArray) -> Columns:
        return {"point": np.full(len(owner), point, dtype=np.int32), "cascade": start + owner}

    cascade_table = keys(np.arange(len(which))) | {
        "loading": np.full(len(which), setup.loading),
        "weight": np.array([sample.weight for sample in samples])[which],
        "stages": n_stages.astype(np.int32)[which],
        "lines_out": n_trips.astype(np.int32)[which],
        "shed_mw": np.array([cascade.shed_mw for cascade in cascades])[which],
        "demand_mw": np.array([cascade.demand_mw for cascade in cascades])[which],
        "ended": _text([cascade.ended for cascade in cascades], which),
        "event": _text([cascade.event.name for cascade in cascades], which),
    }
    rows, owner = _expand(n_stages, which)
    stage, lines_out, shed_mw, islands = np.array(stage_rows).T
    stage_table = keys(owner) | {
        "stage": stage.astype(np.int32)[rows],
        "lines_out": lines_out.astype(np.int32)[rows],
        "shed_mw": shed_mw[rows],
        "islands": islands.astype(np.int32)[rows],
    }
    rows, owner = _expand(n_trips, which)
    stage, branch, flow_mw, time_s = np.array(trip_rows).reshape(-1, 4).T
    branches = branch.astype(np.int32)[rows]
    grid = setup.grid
    outage_table = keys(owner) | {
        "stage": stage.astype(np.int32)[rows],
        "branch": branches + 1,
        "cause": _text(causes, rows),
        "flow_mw": flow_mw[rows],
        "time_s": time_s[rows],
        "rating_mw": setup.rating_mw[branches],
        "from_bus": grid.bus_id[grid.from_bus[branches]],
        "to_bus": grid.bus_id[grid.to_bus[branches]],
        "name": _text(grid.branch_name[branch.astype(int)].tolist(), rows),
    }
    return {"cascades": cascade_table, "stages": stage_table, "outages": outage_table}
