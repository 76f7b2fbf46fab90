"""What a run takes for granted, in plain words."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from gridcascade.errors import counted
from gridcascade.formats.grids.load import BUNDLED
from gridcascade.models.keys.dispatch import HOURLY, WITH_GENERATORS
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.keys.rating import Rating
from gridcascade.models.on_grid import OnGrid
from gridcascade.network.events import event_of
from gridcascade.network.labels import event_label
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.support.numbers import amount, percent

_MODELLED_RATINGS = {name for name in BUNDLED if not name.startswith("rts")}
_RULES = {
    "file": "the grid file's own",
    "rate_b": "the file's short-term ones",
    "rate_c": "the file's emergency ones",
    "unlimited": "unlimited",
}
_LOSSES = {"generator": "one unit", "bus": "one bus", "branch-or-unit": "one branch or unit"}


def assumptions(reader: Reader, point: Point, restore_h: float) -> Iterator[tuple[str, str]]:
    """Each with its topic."""
    settled = reader.settled(point)
    model = settled.model
    yield "What starts a cascade", _start(settled)
    parts = reader.record.scenario.parts
    trips = [_trips(part.name, part.parameters | point.swept) for part in parts]
    if model.standing_misoperation:
        trips.append(
            "A branch beside a failed one misoperates with probability "
            f"{model.standing_misoperation:g} at each step."
        )
    if model.unit_misoperation:
        trips.append(
            f"A unit beside a trip misoperates with probability {model.unit_misoperation:g}."
        )
    if model.schemes:
        trips.append(f"{counted(len(model.schemes), 'remedial action scheme')} may act.")
    if model.max_stages:
        trips.append(f"A cascade is cut off after {model.max_stages} stages.")
    yield "What spreads it", " ".join(trips)
    yield "Ratings", _ratings(settled)
    yield "Demand and dispatch", " ".join(_operation(settled, point))
    limits = "Flows are DC: voltage collapse and instability are left out."
    if reader.shortage:
        yield (
            "Restoration",
            (
                "What failed returns after its repair time. Healthy branches and buses, and load "
                f"that was shed, return after {model.switching_h:g} h. Generators that tripped or "
                f"were off return after {model.restart_h:g} h. In between, as much load is served "
                "as can be."
            ),
        )
    elif point.events_per_year:
        limits += (
            f" Lost load is taken to stay out for {restore_h:g} h. Load that could not be served "
            "even before the event is not counted."
        )
    yield "Limits", limits


def _start(settled: OnGrid) -> str:
    grid, model = settled
    if settled.events_per_year:
        assert settled.failures
        per_year: Counter[str] = Counter()
        for mode, frequency in zip(settled.failures.modes, settled.failures.frequency, strict=True):
            per_year[mode.kind] += frequency
        kinds = "; ".join(f"{kind} {amount(count)}" for kind, count in per_year.most_common())
        return (
            f"Elements fail at their own rates, {amount(settled.events_per_year)} times a year in "
            f"all ({kinds}), while others may be out for repair."
        )
    if model.outage:
        return f"Always the loss of {event_label(grid, event_of(grid, model.outage)) or 'nothing'}."
    if model.contingencies:
        return f"One of {len(model.contingencies):,} listed contingencies."
    if model.lose:
        return f"The loss of {_LOSSES[model.lose]}, drawn at random."
    if model.k:
        count = " or ".join(map(str, model.k))
        among = " from those with the lowest rating" * (model.among == "weakest")
        return f"The loss of {count} branch{'es' * (count != '1')}, drawn at random{among}."
    p0 = branch_array(model.p0 or 0.0, grid)[grid.in_service]
    return (
        f"Each branch fails independently, {amount(p0.sum())} of them on average. In "
        f"{percent((1 - p0).prod())} of the cascades none does, but a loaded branch may still trip."
    )


def _trips(name: str, keys: dict[str, Any]) -> str:
    def shown(key: str) -> str:
        return f"{keys[key]:g}" if isinstance(keys[key], int | float) else "its own value"

    if name == "opa":
        return (
            f"A branch at its limit trips with probability {shown('p1')}, and the operator "
            "redispatches after each stage."
        )
    if name.startswith("sase"):
        return (
            f"The operator overrates every branch by the share {shown('e')}, and a branch over "
            "its true capacity trips."
        )
    text = ""
    if name in ("hidden", "planning"):
        text = f"A relay beside a trip misoperates with probability {shown('p')}. "
    if name == "hidden":
        return f"{text}A branch at {shown('sure_trip')} times its rating trips."
    if name in ("timed", "planning"):
        operator = "no operator acts"
        if keys["redispatch_interval_s"]:
            operator = f"the operator redispatches after {shown('redispatch_interval_s')} s"
        return (
            f"{text}An overloaded branch trips after a delay. Governors rebalance, and {operator}."
        )
    return f"Your own mechanism {name.rpartition(':')[2]} causes trips too."


def _ratings(settled: OnGrid) -> str:
    grid, model = settled
    rule = Rating.of(model).rule
    if rule not in _RULES:
        text = f"They are modelled from the flows, by the rule {rule}; none is a real rating."
    elif grid.name in _MODELLED_RATINGS and rule != "unlimited":
        text = f"Those of {grid.name} are modelled, not real, so these results describe a model."
    else:
        text = f"They are {_RULES[rule]}."
    if model.line_loading:
        text += f" They are scaled so that branches are {model.line_loading:.0%} loaded on average."
    if model.uprate != 1:
        text += " Some or all are then uprated."
    if model.emergency_ratings:
        text += " After the event, emergency ratings apply where there are any."
    return text


def _operation(settled: OnGrid, point: Point) -> Iterator[str]:
    grid, model = settled
    if settled.hours:
        peak_mw = point.loading * settled.hours.total_demand_mw.max()
        yield (
            f"Each cascade meets one of {settled.hours.count:,} hours, with up to "
            f"{amount(peak_mw)} MW of demand."
        )
    else:
        yield f"Demand is {amount(point.loading * grid.demand_mw.sum())} MW."
    if model.gamma > 1:
        yield f"It varies at random by up to {model.gamma - 1:.0%}."
    yield (
        "Units run at least cost."
        if model.costs == "file"
        else "The units' real costs are not used."
    )
    if model.commitment == HOURLY:
        yield "Only generators with output and a spinning reserve are committed in each hour."
    outages = "branch or generator" if model.security == WITH_GENERATORS else "branch"
    yield (
        f"The dispatch is as N-1 secure as it can be, against the loss of any one {outages}."
        if model.security
        else "The dispatch is not made N-1 secure."
    )
