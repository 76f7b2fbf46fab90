"""The data of templates/map.js. Buses and branches are array indices there."""

import base64
from typing import Any

import numpy as np

from gridcascade.models.reliability.descriptions import in_words
from gridcascade.network.grid import Grid
from gridcascade.network.labels import event_label
from gridcascade.redispatch.point import OperatingPoint
from gridcascade.report.digest import Digest, Large, LoggedStage
from gridcascade.report.figures.layout import bus_positions
from gridcascade.runs.groups import shed_column
from gridcascade.support.arrays import FloatArray

WORST_CASCADES = 8
SIZE = 20_000
"""Of the map, in its own units."""
_MOST_TRIPS = 8000
_MOST_STATE_BYTES = 2_000_000
"""For the loadings and the lost load, of all stages together."""


def map_data(digest: Digest, large: Large) -> dict[str, Any]:
    grid = digest.run.grid
    x, y = (bus_positions(grid) * SIZE).T
    rating_mw = digest.run.rating_mw(digest.point)
    return {
        "xy": np.column_stack([x, y.max() - y]).round().astype(int).tolist(),
        "busIds": grid.bus_id.tolist(),
        "busNames": grid.bus_name.tolist(),
        "kv": grid.base_kv.round(1).tolist(),
        "demand": (digest.point.loading * grid.demand_mw).round(1).tolist(),
        "from": grid.from_bus.tolist(),
        "to": grid.to_bus.tolist(),
        "names": grid.branch_name.tolist(),
        "ratings": np.nan_to_num(rating_mw, posinf=0).round().tolist(),
        "idle": (~grid.in_service).nonzero()[0].tolist(),
        "risk": _risk(digest, large),
        "cascades": _cascades(digest),
    }


def _risk(digest: Digest, large: Large) -> dict[str, Any]:
    """Each bus's expected shed; and each branch's share of the large blackouts, in either role."""
    yearly = bool(digest.point.events_per_year)
    shed: dict[int, float] = {}
    if digest.by_bus is not None:
        values = digest.by_bus[shed_column(digest.by_bus)].to_numpy()
        shed = {bus: float(f"{values[bus]:.3g}") for bus in np.flatnonzero(values).tolist()}
    total = large.blackouts.weight.sum() / len(digest.sizes)

    def shares(tally: Any) -> dict[int, float]:
        weight = tally.weight[large.can_rank(tally) | (not large.is_weighted)]
        return {branch - 1: float(f"{value / total:.3g}") for branch, value in weight.items()}

    return {
        "unit": "MW a year" if yearly else "MW per cascade",
        "shed": shed,
        "starts": shares(large.initiating()),
        "trips": shares(large.later_trips()),
    }


def _cascades(digest: Digest) -> list[dict[str, Any]]:
    """The worst, for as long as the page has room."""
    grid = digest.run.grid
    cut = digest.sizes.set_index("cascade").cut
    room = _MOST_STATE_BYTES // (4 * grid.n_branches // 3 + 4 * grid.n_buses)
    cascades: list[dict[str, Any]] = []
    trips = 0
    for number in digest.worst_cascades(WORST_CASCADES):
        story = digest.story(number)
        trips += sum(len(stage.trips) for stage in story)
        if cascades and (trips > _MOST_TRIPS or len(story) > room):
            break
        stages = [_stage(grid, stage) for stage in story]
        cascade = {"number": number, "cut": bool(cut[number]), "stages": stages}
        cascades.append(cascade | _simulated_again(digest, number, stages, room))
        room -= len(story)
    return cascades


def _simulated_again(
    digest: Digest, number: int, stages: list[dict[str, Any]], room: int
) -> dict[str, Any]:
    """Adds its flows and losses to so many of the stages, and gives its circumstances."""
    sampler = digest.sampler
    if sampler is None:
        return {}
    sample = sampler.one(number)
    course = [[trip.branch + 1 for trip in stage.trips] for stage in sample.cascade.stages]
    if course != [[trip["branch"] for trip in stage["trips"]] for stage in stages]:
        return {}  # Another version took another course, and the log is what happened.
    intact, *points, last = sampler.retrace(sample, number)
    for index in np.unique(
        np.linspace(0, len(stages) - 1, min(len(stages), max(room, 2))).round()
    ).astype(int):
        point = points[index]
        stages[index] |= {
            "loading": _loading(point),
            "lost": _lost(last if point is points[-1] else point),
        }
    event = sample.cascade.event
    settled = digest.run.settled(digest.point)
    out = settled.failures.together(event.already_out) if settled.failures else None
    return {
        "event": in_words(intact.grid, settled.failures, event.name)
        or event_label(intact.grid, event),
        "time": settled.hours.label(event.hour) if settled.hours else "",
        "out": event_label(intact.grid, out) if out else "",
        "outBranches": out.branches if out else [],
    }


def _loading(point: OperatingPoint) -> str:
    """One byte to a branch: percent of its rating, up to 255."""
    percent: FloatArray = 100 * abs(point.flow_mw) / point.rating_mw
    return base64.b64encode(percent.round().clip(0, 255).astype(np.uint8).tobytes()).decode()


def _lost(point: OperatingPoint) -> dict[int, float]:
    lost_mw = (point.demand_mw - point.served_mw).round(1)
    return {bus: float(lost_mw[bus]) for bus in np.flatnonzero(lost_mw > 0).tolist()}


def _stage(grid: Grid, stage: LoggedStage) -> dict[str, Any]:
    trips = [
        {
            "branch": trip.branch,
            "cause": trip.cause,
            "flow": round(abs(trip.flow_mw), 1),
            "loaded": round(100 * abs(trip.flow_mw) / trip.rating_mw),
        }
        for trip in stage.trips
    ]
    time = None if stage.time_s is None else round(stage.time_s, 2)
    figures = {"shed": stage.shed_mw, "islands": stage.islands, "time": time}
    return figures | {"trips": trips, "drops": [_drop(grid, drop) for drop in stage.drops]}


def _drop(grid: Grid, drop: dict[str, Any]) -> dict[str, Any]:
    is_unit = drop["kind"] == "unit"
    bus = grid.unit_bus[drop["number"] - 1] if is_unit else (grid.bus_id == drop["number"]).argmax()
    return {
        "bus": int(bus),
        "name": drop["name"],
        "cause": drop["cause"],
        "mw": round(drop["mw"], 1),
    }
