"""Samples as the columns of a run's tables."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.engine.flat import Flat
from gridcascade.engine.sampler import Drawn
from gridcascade.engine.setup import Setup
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.models.rating import Rating
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.support.arrays import FloatArray, IntArray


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
    buses: Columns
    """Sums over the span's cascades, for the buses that lose load."""


def tabulate(setup: Setup, span: Span, drawn: Drawn) -> Tables:
    """Rows are made once for each distinct cascade, and then repeated."""
    flat, which, events = drawn
    rating_mw = Rating.of(setup.model).emergency_mw(setup.grid, setup.rating_mw)
    when = _when(on_grid(setup.grid, setup.model), events, which)
    return Tables(
        cascades=_cascades(setup, span, flat, which) | when,
        stages=_stages(span, flat, which),
        outages=_outages(setup.grid, rating_mw, span, flat, which),
        buses=_buses(setup.grid, flat, which),
    )


def _cascades(setup: Setup, span: Span, flat: Flat, which: IntArray) -> Columns:
    return _keys(span, np.arange(span.size)) | {
        "loading": np.full(span.size, setup.loading),
        "weight": flat.weight[which],
        "stages": flat.stages.astype(np.int32)[which],
        "lines_out": flat.lines_out.astype(np.int32)[which],
        "shed_mw": flat.shed_mw[which],
        "demand_mw": flat.demand_mw[which],
        "ended": _text(flat.ended, which),
        "event": _text(flat.event, which),
    }


def _when(settled: OnGrid, events: list[Event], which: IntArray) -> Columns:
    """Further columns of a run that has a profile or rates."""
    failures = settled.failures
    if not failures and not settled.hours:
        return {}
    out = [failures.spelt(event.already_out) if failures else "" for event in events]
    return {
        "hour": np.array([event.hour for event in events], np.int32)[which],
        "already_out": _text(out, which),
    }


def _stage_numbers(flat: Flat) -> NDArray[np.int32]:
    first = flat.stages.cumsum() - flat.stages
    return np.asarray(np.arange(len(flat.stage_trips)) - first.repeat(flat.stages), np.int32)


def _stages(span: Span, flat: Flat, which: IntArray) -> Columns:
    rows, owner = _expand(flat.stages, which)
    return _keys(span, owner) | {
        "stage": _stage_numbers(flat)[rows],
        "lines_out": flat.stage_trips.astype(np.int32)[rows],
        "shed_mw": flat.stage_shed_mw[rows],
        "islands": flat.stage_islands.astype(np.int32)[rows],
    }


def _outages(grid: Grid, rating_mw: FloatArray, span: Span, flat: Flat, which: IntArray) -> Columns:
    rows, owner = _expand(flat.lines_out, which)
    branches = flat.branch.astype(np.int32)[rows]
    named, code = np.unique(flat.branch, return_inverse=True)
    return _keys(span, owner) | {
        "stage": _stage_numbers(flat).repeat(flat.stage_trips)[rows],
        "branch": branches + 1,
        "cause": _text(flat.cause, rows),
        "flow_mw": flat.flow_mw[rows],
        "time_s": flat.stage_time_s.repeat(flat.stage_trips)[rows],
        "rating_mw": rating_mw[branches],
        "from_bus": grid.bus_id[grid.from_bus[branches]],
        "to_bus": grid.bus_id[grid.to_bus[branches]],
        "name": _text(grid.branch_name[named].tolist(), code[rows]),
    }


def _buses(grid: Grid, flat: Flat, which: IntArray) -> Columns:
    weight = (flat.weight * np.bincount(which, minlength=len(flat.weight))).repeat(flat.buses_out)
    shed_mw = np.bincount(flat.bus, weight * flat.bus_shed_mw, grid.n_buses).astype(float)
    lost = np.bincount(flat.bus, weight * (flat.bus_shed_mw > NEGLIGIBLE_MW), grid.n_buses)
    hit = shed_mw > 0
    return {"bus": grid.bus_id[hit], "shed_mw": shed_mw[hit], "weight": lost[hit].astype(float)}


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
