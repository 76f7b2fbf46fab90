"""Double outages: which of them need simulating, at once or with a redispatch in between."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.analyses.contingencies.consequences import (
    Consequence,
    Consequences,
    beyond_base,
    consequence_of,
    only_outcome,
)
from gridcascade.engine.fast_paths import is_served
from gridcascade.engine.records import Cascade
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.mechanisms.overload import Overload
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.models.keys.dispatch import Dispatch
from gridcascade.models.keys.parameters import uses_only
from gridcascade.network.events import Event
from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import bridges
from gridcascade.network.flow.double_outages import PairSieve
from gridcascade.network.flow.outage_screen import OutageScreen
from gridcascade.redispatch.control import AlwaysRedispatch
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW
from gridcascade.support.arrays import FloatArray, IntArray

SERVED_KEYS = frozenset(
    {
        *("loading", "demand_ratio", "regions", "negative_demand"),
        *("ratings", "margin", "line_loading", "uprate", "emergency_ratings"),
        *("dispatch", "reserve", "theta", "tie_break_seed", "solver", "costs", "commitment"),
        *("security", "load_value", "load_returns", "tie_break"),
        *("among", "coordinates", "max_stages", "pilot_stages", "p1", "threshold"),
        *("delay_s", "time_limit_s", "ramp", "min_ramp_mw", "redispatch_interval_s"),
        *("p", "governor_reserve"),
    }
)
"""Under these keys, an outage that leaves all flows calm needs no simulating."""
_SERVED_MECHANISMS = (Overload, TimeDelay, ExposedRelay)
_STEADY_KEYS = frozenset(
    {"dispatch", "reserve", "theta", "tie_break_seed", "solver", "costs", "commitment", "security"}
)
"""The dispatch keys under which an operator who always redispatches leaves calm flows alone."""


class Pairs(NamedTuple):
    """One branch, with each of some partners."""

    branch: int
    partners: IntArray
    known: Consequence | None = None
    """What follows from every one of them; None if they must be simulated."""


def sift(simulator: Simulator) -> Iterator[Pairs]:
    """Every pair once. It is spared simulation only if it provably leaves all flows calm."""
    base = simulator.base
    governed = isinstance(simulator.control, Governors)
    limit_mw = _calm_mw(simulator)
    if limit_mw is None:
        branches = np.flatnonzero(base.topology.in_service)
        for index, branch in enumerate(branches.tolist()):
            yield Pairs(branch, branches[index + 1 :])
        return
    sieve = PairSieve(base.topology.circuit, np.maximum(limit_mw, 1e-12))

    def rows(branch: int, partners: IntArray, fullest: FloatArray, event: Event) -> Iterator[Pairs]:
        begun = simulator.begin(event)
        known = Consequence(begun.stages[0].lost_mw, 0, begun.stages[0].islands)
        calm = fullest <= 1
        yield Pairs(branch, partners[calm], beyond_base(simulator, begun, known))
        yield Pairs(branch, partners[~calm])

    for index, branch in enumerate(sieve.others.tolist()):
        yield from rows(
            branch, sieve.others[index + 1 :], sieve.after_two(base.flow_mw, index), Event()
        )
    for index, bridge in enumerate(sieve.bridges.tolist()):
        # The islands rebalance alike whichever other branch is lost, unless limits shape the LP.
        event = Event((bridge,))
        flow_mw = simulator.begin(event).point.flow_mw
        if governed or (abs(flow_mw) <= limit_mw).all():
            yield from rows(bridge, sieve.others, sieve.after_one(flow_mw), event)
        else:
            yield Pairs(bridge, sieve.others)
        yield Pairs(bridge, sieve.bridges[index + 1 :])


def _calm_mw(simulator: Simulator) -> FloatArray | None:
    """Flows below which nothing trips and nothing is redispatched, if the model has such."""
    if not is_served(simulator, SERVED_KEYS, _SERVED_MECHANISMS, (Governors, AlwaysRedispatch)):
        return None
    base, mechanisms = simulator.base, simulator.mechanisms
    governed = isinstance(simulator.control, Governors)
    steady = governed or (_stays_optimal(simulator) and base.shed_mw < NEGLIGIBLE_MW)
    can_misoperate = any(m.p.any() for m in mechanisms if isinstance(m, ExposedRelay))
    thresholds = [m.threshold for m in mechanisms if isinstance(m, Overload)]
    if can_misoperate or not steady:
        return None
    share = min([1.0, *thresholds])
    # Calm means within TOLERANCE_MW of a rating for a relay, but clear of it for the LP and OPA.
    return share * base.rating_mw + (0.5 if governed and not thresholds else -2) * TOLERANCE_MW


def _stays_optimal(simulator: Simulator) -> bool:
    """Whether the base dispatch is the LP's optimum after any outage that it survives in limits.

    It is if it would be optimal without any limits: under `min-change` unless a link is curtailed,
    and under `economic` if it came from that very LP, and no limit bound.
    """
    base, model = simulator.base, simulator.model
    if not uses_only(Dispatch.of(model), _STEADY_KEYS) or model.solver == "reference":
        return False
    if model.dispatch == "min-change":
        return bool((base.links.delivered_mw >= base.links.ceiling_mw).all())
    is_own = simulator.bases.scheduler.dispatcher is simulator.dispatcher and not model.security
    return is_own and bool(base.excess_mw.max() < -TOLERANCE_MW)


def before_second_outage(
    simulator: Simulator, first: Event
) -> tuple[Simulator, Cascade, Consequence]:
    """N-1-1: return the simulator of the second outage, and the first one's cascade and shed.

    The first outage runs its course. The operator then removes all overloads and, under
    `security`, secures what is left.
    """
    cascade = simulator.cascade(only_outcome, event=first)
    point = simulator.retrace(cascade)[-1]
    if point.is_overloaded:
        point = simulator.dispatcher.redispatch(point)
    point = simulator.bases.scheduler.secured_again(point)
    lost_mw = max(cascade.shed_mw, simulator.control.lost_mw(point))
    earlier = beyond_base(simulator, simulator.begin(cascade.event), Consequence(lost_mw, 0, 0))
    later = simulator.starting_at(replace(point, demand_mw=point.served_mw))
    return later, cascade, earlier


def after_redispatch(consequences: Consequences, first: int) -> tuple[int, FloatArray]:
    """N-1-1: how many second outages were simulated, and a row for each that adds harm.

    A row's shed and trips are those of both outages together.
    """
    later, cascade, earlier = before_second_outage(consequences.simulator, Event((first,)))
    point = later.base
    seconds = np.flatnonzero(point.topology.in_service)
    limit_mw = _calm_mw(later)
    if limit_mw is not None and (abs(point.flow_mw) <= limit_mw).all():
        circuit = Circuit(point.grid, point.topology.in_service)
        screen = OutageScreen(circuit, abs(point.flow_mw), limit_mw)
        seconds = np.union1d(screen.violations(point.flow_mw, 0.0).outage, bridges(circuit))
    rows = []
    for second in seconds.tolist():
        found = consequence_of(later, Event((second,)))
        if found.is_harmful:
            both = found._replace(
                shed_mw=found.shed_mw + earlier.shed_mw,
                consequential_mw=found.consequential_mw + earlier.consequential_mw,
                trips=found.trips + len(cascade.later_trips),
            )
            rows.append([first, second, *both])
    return len(seconds), np.array(rows).reshape(-1, 2 + len(Consequence._fields))
