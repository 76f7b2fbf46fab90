"""Samples as the columns of a run's tables."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.engine.setup import Setup
from gridcascade.mechanisms.interface import UNIT
from gridcascade.models.keys.rating import Rating
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.network.events import Event
from gridcascade.network.grid import Grid
from gridcascade.network.labels import drop_label
from gridcascade.redispatch.point import NEGLIGIBLE_MW
from gridcascade.sampling.columns import CascadeArrays, Drawn
from gridcascade.sampling.substation_sums import cross_products
from gridcascade.stats.metrics import ENERGY_COLUMNS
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
    drops: Columns | None = None
    """The trips of units and loads, if there are any."""


def tabulate(setup: Setup, span: Span, drawn: Drawn, round_size: int = 1) -> Tables:
    """Rows are made once for each distinct cascade, and then repeated."""
    arrays, which, events, energy = drawn
    rating_mw = Rating.of(setup.model).emergency_mw(setup.grid, setup.rating_mw)
    when = _when(on_grid(setup.grid, setup.model), events, which)
    energies: Columns = {n: getattr(energy, n)[which] for n in ENERGY_COLUMNS if energy}
    return Tables(
        cascades=_cascades(setup, span, arrays, which) | when | energies,
        stages=_stages(span, arrays, which),
        outages=_outages(setup.grid, rating_mw, span, arrays, which),
        buses=_buses(setup.grid, drawn, round_size),
        drops=_drops(setup.grid, span, arrays, which) if arrays.drops else None,
    )


def _cascades(setup: Setup, span: Span, arrays: CascadeArrays, which: IntArray) -> Columns:
    return _keys(span, np.arange(span.size)) | {
        "loading": np.full(span.size, setup.loading),
        "weight": arrays.weight[which],
        "stages": arrays.stages.astype(np.int32)[which],
        "lines_out": arrays.lines_out.astype(np.int32)[which],
        "shed_mw": arrays.shed_mw[which],
        "demand_mw": arrays.demand_mw[which],
        "ended": _text(arrays.ended, which),
        "event": _text(arrays.event, which),
    }


def _when(settled: OnGrid, events: list[Event], which: IntArray) -> Columns:
    """Further columns of a run that has a profile or rates."""
    failures = settled.failures
    if not failures and not settled.hours:
        return {}
    spelt = cache(failures.spelt) if failures else lambda entries: ""
    out = [spelt(event.already_out) for event in events]
    return {
        "hour": np.array([event.hour for event in events], np.int32)[which],
        "already_out": _text(out, which),
    }


def _stage_numbers(arrays: CascadeArrays) -> NDArray[np.int32]:
    first = arrays.stages.cumsum() - arrays.stages
    return np.asarray(np.arange(len(arrays.stage_trips)) - first.repeat(arrays.stages), np.int32)


def _stages(span: Span, arrays: CascadeArrays, which: IntArray) -> Columns:
    rows, owner = _expand(arrays.stages, which)
    return _keys(span, owner) | {
        "stage": _stage_numbers(arrays)[rows],
        "lines_out": arrays.stage_trips.astype(np.int32)[rows],
        "shed_mw": arrays.stage_shed_mw[rows],
        "islands": arrays.stage_islands.astype(np.int32)[rows],
    }


def _outages(
    grid: Grid, rating_mw: FloatArray, span: Span, arrays: CascadeArrays, which: IntArray
) -> Columns:
    rows, owner = _expand(arrays.lines_out, which)
    branches = arrays.branch.astype(np.int32)[rows]
    named, code = np.unique(arrays.branch, return_inverse=True)
    return _keys(span, owner) | {
        "stage": _stage_numbers(arrays).repeat(arrays.stage_trips)[rows],
        "branch": branches + 1,
        "cause": _text(arrays.cause, rows),
        "flow_mw": arrays.flow_mw[rows],
        "time_s": arrays.stage_time_s.repeat(arrays.stage_trips)[rows],
        "rating_mw": rating_mw[branches],
        "from_bus": grid.bus_id[grid.from_bus[branches]],
        "to_bus": grid.bus_id[grid.to_bus[branches]],
        "name": _text(grid.branch_name[named].tolist(), code[rows]),
    }


def _drops(grid: Grid, span: Span, arrays: CascadeArrays, which: IntArray) -> Columns:
    rows, owner = _expand(np.array(list(map(len, arrays.drops))), which)
    stages, drops = zip(*(each for listed in arrays.drops for each in listed), strict=True)
    numbers = [d.branch + 1 if d.kind == UNIT else grid.bus_id[d.branch] for d in drops]
    return _keys(span, owner) | {
        "stage": np.array(stages, np.int32)[rows],
        "kind": _text([drop.kind for drop in drops], rows),
        "number": np.array(numbers, np.int64)[rows],
        "cause": _text([drop.cause for drop in drops], rows),
        "mw": np.array([drop.flow_mw for drop in drops], float)[rows],
        "name": _text([drop_label(grid, drop.kind == UNIT, drop.branch) for drop in drops], rows),
    }


def _buses(grid: Grid, drawn: Drawn, round_size: int) -> Columns:
    """Return sums over the cascades by bus, and for intervals the sums of each round's square."""
    arrays, which, _, energy = drawn
    owner = np.arange(len(arrays.weight)).repeat(arrays.buses_out)
    repeats = np.bincount(which, minlength=len(arrays.weight))[owner]
    weight = arrays.weight[owner] * repeats
    if round_size > 1:
        round_of = np.zeros(len(arrays.weight), int)
        round_of[which] = np.arange(len(which)) // round_size
        cells, cell = np.unique(round_of[owner] * grid.n_buses + arrays.bus, return_inverse=True)

    def total(values: NDArray[Any]) -> FloatArray:
        return np.bincount(arrays.bus, weight * values, grid.n_buses).astype(float)

    def squares(values: FloatArray) -> FloatArray:
        if round_size == 1:  # Each cascade is then a round.
            found = np.bincount(arrays.bus, (weight * values) ** 2 / repeats.clip(1), grid.n_buses)
        else:
            by_round = np.bincount(cell, weight * values)
            found = np.bincount(cells % grid.n_buses, by_round**2, grid.n_buses)
        return found.astype(float)

    sums = {
        "shed_mw": total(arrays.bus_shed_mw),
        "weight": total(arrays.bus_shed_mw > NEGLIGIBLE_MW),
        "squares": squares(arrays.bus_shed_mw),
        "cross_products": cross_products(grid, arrays, which, round_size),
    }
    if energy:
        sums |= {"energy_mwh": total(energy.bus_mwh), "energy_squares": squares(energy.bus_mwh)}
    hit = sums["shed_mw"] > 0
    return {"bus": grid.bus_id[hit], **{name: column[hit] for name, column in sums.items()}}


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
