"""Samples as the columns of a run's three tables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.arrays import IntArray
from gridcascade.engine.sampler import Batch
from gridcascade.engine.setup import Setup


class Span(NamedTuple):
    """The cascades of one point from `start` up to, but without, `stop`."""

    point: int
    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Text(NamedTuple):
    """A column of text, in which no string is repeated: row i is `words[codes[i]]`."""

    codes: NDArray[np.int32]
    words: list[str]


Columns = dict[str, NDArray[Any] | Text]


class Tables(NamedTuple):
    cascades: Columns
    stages: Columns
    outages: Columns


def tabulate(setup: Setup, span: Span, batch: Batch) -> Tables:
    """Rows are made once for each distinct sample, and then repeated for the cascades."""
    return Tables(_cascades(setup, span, batch), _stages(span, batch), _outages(setup, span, batch))


def _cascades(setup: Setup, span: Span, batch: Batch) -> Columns:
    which = batch.which
    cascades = [sample.cascade for sample in batch.samples]
    return _keys(span, np.arange(span.size)) | {
        "loading": np.full(span.size, setup.loading),
        "weight": np.array([sample.weight for sample in batch.samples])[which],
        "stages": np.array([len(cascade.stages) for cascade in cascades], np.int32)[which],
        "lines_out": np.array([cascade.lines_out for cascade in cascades], np.int32)[which],
        "shed_mw": np.array([cascade.shed_mw for cascade in cascades])[which],
        "demand_mw": np.array([cascade.demand_mw for cascade in cascades])[which],
        "ended": _text([cascade.ended for cascade in cascades], which),
        "event": _text([cascade.event.name for cascade in cascades], which),
    }


def _stages(span: Span, batch: Batch) -> Columns:
    distinct = []
    counts = []
    for cascade, _ in batch.samples:
        shed = cascade.new_shed_mw()
        for number, stage in enumerate(cascade.stages):
            distinct.append((number, len(stage.trips), shed[number], stage.islands))
        counts.append(len(cascade.stages))
    rows, owner = _expand(np.array(counts), batch.which)
    stages, lines_out, shed_mw, islands = np.array(distinct).T
    return _keys(span, owner) | {
        "stage": stages.astype(np.int32)[rows],
        "lines_out": lines_out.astype(np.int32)[rows],
        "shed_mw": shed_mw[rows],
        "islands": islands.astype(np.int32)[rows],
    }


def _outages(setup: Setup, span: Span, batch: Batch) -> Columns:
    distinct: list[tuple[int, int, float, float]] = []
    causes = []
    counts = []
    for cascade, _ in batch.samples:
        before = len(distinct)
        for number, stage in enumerate(cascade.stages):
            for trip in stage.trips:
                distinct.append((number, trip.branch, trip.flow_mw, stage.time_s))
                causes.append(trip.cause)
        counts.append(len(distinct) - before)
    rows, owner = _expand(np.array(counts), batch.which)
    stages, branch, flow_mw, time_s = np.array(distinct).reshape(-1, 4).T
    branches = branch.astype(np.int32)[rows]
    grid = setup.grid
    return _keys(span, owner) | {
        "stage": stages.astype(np.int32)[rows],
        "branch": branches + 1,
        "cause": _text(causes, rows),
        "flow_mw": flow_mw[rows],
        "time_s": time_s[rows],
        "rating_mw": setup.rating_mw[branches],
        "from_bus": grid.bus_id[grid.from_bus[branches]],
        "to_bus": grid.bus_id[grid.to_bus[branches]],
        "name": _text(grid.branch_name[branch.astype(int)].tolist(), rows),
    }


def _keys(span: Span, owner: IntArray) -> Columns:
    """`owner` is each row's cascade, counted from the span's first."""
    return {"point": np.full(len(owner), span.point, np.int32), "cascade": span.start + owner}


def _text(words: list[str], rows: IntArray) -> Text:
    code_of: dict[str, int] = {}
    codes = np.array([code_of.setdefault(word, len(code_of)) for word in words], dtype=np.int32)
    return Text(codes[rows], list(code_of))


def _expand(counts: IntArray, which: IntArray) -> tuple[IntArray, IntArray]:
    """If sample s has counts[s] distinct rows: which of them each row is, and whose."""
    own = counts[which]
    owner = np.repeat(np.arange(len(which)), own)
    first_distinct = (counts.cumsum() - counts)[which]
    first_row = own.cumsum() - own
    return np.arange(len(owner)) + (first_distinct - first_row)[owner], owner
