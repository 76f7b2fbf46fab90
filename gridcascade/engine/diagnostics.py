"""What a user should know of a model's base, and of its defaults on the grid at hand."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.errors import counted, note, some
from gridcascade.mechanisms.capacity_error import CapacityError
from gridcascade.mechanisms.interface import GridState
from gridcascade.mechanisms.overload import Overload
from gridcascade.models.assumed import ASSESSED_EVENTS, ours
from gridcascade.models.equipment_notes import note_equipment
from gridcascade.models.keys.events import Events
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.model import Model
from gridcascade.network.costs import costs_of
from gridcascade.network.flow.dc import bridges, outage_factors
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_title, unit_label
from gridcascade.redispatch.commitment import below_minimum
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.support.arrays import IntArray

MANY_OUTAGES = 3.0
_OUTAGES_TRIED = 200
"""For a note, the most loaded branches suffice. `check` tries them all."""


def note_base(simulator: Simulator, loading: float) -> None:
    grid, model, base = simulator.grid, simulator.model, simulator.base
    could_be_files = model.costs != "file" and not model.profile and model.links == "schedule"
    if could_be_files and not simulator.bases.from_file:
        note(
            f"{grid.name}: the file's dispatch does not meet this demand within all limits, "
            f"so the base dispatch is computed ({model.dispatch})"
        )
    if base.shed_mw > NEGLIGIBLE_MW and not model.profile:
        why = "" if model.load_value is None else ", as load is worth less than some units cost"
        note(
            f"at loading {loading:.4g} the intact grid sheds {base.shed_mw:,.1f} MW{why}; "
            "stage 0 includes it"
        )
    if not model.profile:
        _note_intact_trips(simulator, loading)
    security = simulator.bases.scheduler.security
    if security and len(outages := np.unique(security.violations(base).outage)):
        named = [f"{branch + 1} ({branch_title(grid, branch)})" for branch in outages[:7]]
        note(
            f"{grid.name}: no dispatch is N-1 secure at loading {loading:.4g}, so the one with the "
            f"least violation is taken; these outages still break an emergency rating "
            f"({len(outages):,} in all): "
            f"{some(named)}"
        )


def _note_intact_trips(simulator: Simulator, loading: float) -> None:
    """Say so if a mechanism is sure to trip branches even when nothing has failed."""
    grid = simulator.grid
    intact = GridState(simulator.base, 0, math.nan, (), (), None)
    for mechanism in simulator.mechanisms:
        if isinstance(mechanism, CapacityError):
            limit = f"exceed their true capacity, which is 1 − e = {1 - mechanism.e:.3g} of"
            remedy = "lower the loading or e"
        elif isinstance(mechanism, Overload) and mechanism.probability == 1:
            limit = f"reach the load at which they are sure to trip, {mechanism.threshold:.3g} of"
            remedy = "lower the loading or p1"
        else:
            continue
        if len(over := np.flatnonzero(mechanism.trip_probability(intact))):
            note(
                f"at loading {loading:.4g} some lines of the intact grid already {limit} their "
                "rating, so a cascade follows whatever the initiating event; "
                f"{remedy}, or raise these ratings ({len(over):,} in all): "
                f"{some([branch_title(grid, branch) for branch in over[:7]])}"
            )


def note_events(simulator: Simulator) -> None:
    model = simulator.model
    given = Events.of(model).given()
    if not model.rates and given and model.initiating_key() != "outage":
        note(f"{', '.join(given)}: no effect without outage rates; add --set rates=typical")
    if (
        model.stuck_breaker
        and not model.stations
        and model.stuck_breaker != ASSESSED_EVENTS["stuck_breaker"]
    ):
        note("stuck_breaker has no effect at a bus without a layout; add --set stations=typical")
    hours = simulator.settled.hours
    seasonal = [str(storm.name) for storm in model.storms or () if storm.months]
    if seasonal and model.rates and not (hours and hours.has_months):
        note(
            f"the months of the storms are not used ({some(seasonal)}), so they come at any hour; "
            "give a profile that has dates, or a whole year of hours"
        )
    note_equipment(simulator.settled)
    if text := ours(simulator.settled):
        note(text)


def note_overrides(simulator: Simulator, given: Model) -> None:
    """Wherever the dispatch sets aside or repairs something that the file says."""
    grid, model = simulator.grid, simulator.model
    found = _on_links(grid, model.links)
    if model.costs == "file":
        found = chain(found, _on_costs(simulator, given))
    for text, items in found:
        if len(items):
            note(f"{grid.name}: {text}: {some(items)}")


def _on_links(grid: Grid, links: str) -> Iterator[tuple[str, list[str]]]:
    scheduled = dict(zip(grid.link_name.tolist(), grid.link_sent_mw.tolist(), strict=True))
    limits = dict(zip(grid.route_name.tolist(), grid.route_sent_mw.tolist(), strict=True))
    if links == "dispatch":
        yield (
            "DC links whose limit the file does not give go no higher than their schedule",
            [name for name in scheduled if name not in limits],
        )
        return
    yield (
        "DC links keep to their schedule, and can only be curtailed, unless --set links=dispatch",
        [
            f"{name} ({scheduled.get(name, 0):,.1f}"
            + (f" of {limits[name]:,.1f} MW)" if name in limits else " MW)")
            for name in scheduled | limits
        ],
    )


def _on_costs(simulator: Simulator, given: Model) -> Iterator[tuple[str, list[str]]]:
    grid, base = simulator.grid, simulator.base
    costs = costs_of(grid)

    def named(units: IntArray) -> list[str]:
        return [unit_label(grid, unit) for unit in units[:7].tolist()]

    yield "a cost curve that is not convex is replaced by its convex hull", named(costs.made_convex)
    yield "units without a cost curve are taken as free", named(costs.unpriced)
    if simulator.model.commitment == "file":
        stopped = np.flatnonzero(base.ceiling_mw < grid.available_mw)
        yield "units whose Pmin the grid cannot take are stopped", named(stopped)
        yield (
            "no way was found to stop these units or hold their Pmin, so they run below it",
            named(below_minimum(base)),
        )
    elif given.commitment != "all":
        count = int(np.count_nonzero(costs.minimum_mw > 0))
        yield (
            "a generator may run from 0 whatever its Pmin, unless --set commitment=file",
            [counted(count, "unit")] if count else [],
        )


def note_implausible(simulator: Simulator, given: Model) -> None:
    """A paper's defaults suit the paper's grid."""
    grid, model = simulator.grid, simulator.model
    changed = given.changed()
    if model.p0 and "p0" not in changed:
        expected = branch_array(model.p0, grid)[grid.in_service].sum()
        if expected > MANY_OUTAGES:
            note(
                f"{model.name}'s default p0 starts each cascade on {grid.name} with about "
                f"{expected:.0f} outages at once; lower p0, set k=1 or k=2, or use --model planning"
            )
    real = grid.rating_mw[grid.in_service] < abs(grid.demand_mw).sum()
    if model.ratings and "ratings" not in changed and real.mean() > 0.5:
        note(
            f"{model.name} replaces the ratings of {grid.name} by its own rule, {model.ratings}; "
            "--set ratings=file keeps them"
        )
    if not model.security and not model.profile:
        tried, insecure = _insecure_outages(simulator.base)
        if insecure:  # In words, so that the points of a sweep share one note.
            how_many = "most" if 2 * insecure > tried else "some"
            note(
                f"{grid.name}: the base dispatch is not N-1 secure, since {how_many} of the single "
                "outages tried overload a branch; a real grid is not run so, and --set "
                "security=n-1 or --model planning secures it"
            )


def _insecure_outages(base: OperatingPoint) -> tuple[int, int]:
    """How many were tried, and how many of those overload a branch."""
    circuit = base.topology.circuit
    outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
    count = min(_OUTAGES_TRIED, 50_000 // base.grid.n_branches + 10)
    outages = outages[np.argsort(-abs(base.flow_mw[outages]), kind="stable")[:count]]
    with np.errstate(invalid="ignore"):
        after_mw = base.flow_mw + outage_factors(circuit, outages) * base.flow_mw[outages, None]
    return len(outages), int((abs(after_mw) > base.rating_mw + TOLERANCE_MW).any(axis=1).sum())
