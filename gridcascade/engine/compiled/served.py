"""When the compiled loop follows all of a model's rules, and when it is worth its cost.

Importing this module does not load the compiler.
"""

import math

import numpy as np

from gridcascade.engine.fast_paths import is_served
from gridcascade.engine.simulator import Simulator
from gridcascade.mechanisms.hidden_failure import ExposedRelay
from gridcascade.mechanisms.time_delay import TimeDelay
from gridcascade.redispatch.governor import Governors
from gridcascade.support.arrays import FloatArray

LARGE_BRANCHES = 500
"""On a smaller grid, cascades from one or two outages share most of their states."""
SERVED_KEYS = frozenset(
    {
        # These shape the base case, the contingency, and the LP that is left to the plain loop.
        *("loading", "demand_ratio", "gamma", "regions", "negative_demand"),
        *("profile", "profile_columns", "coordinates", "projects"),
        *("ratings", "margin", "line_loading", "uprate", "emergency_ratings"),
        *("dispatch", "reserve", "theta", "tie_break_seed", "solver", "costs", "commitment"),
        *("security", "load_value", "load_returns", "tie_break", "links"),
        *("contingencies", "rates", "lose", "k", "p0", "among", "pilot_stages"),
        *("stations", "stuck_breaker", "common_mode", "storms", "equipment"),
        *("switching_h", "restart_h"),
        # The compiled loop restates the rules of these.
        *("max_stages", "delay_s", "time_limit_s", "redispatch_interval_s"),
        *("ramp", "min_ramp_mw", "governor_reserve", "p"),
    }
)


def is_exact(simulator: Simulator) -> bool:
    """Whether the compiled loop gives the same cascades as the plain one.

    It knows one `TimeDelay` on the clock of the `Governors`, and before it at most one
    `ExposedRelay` whose probability does not depend on the flows.
    """
    if not is_served(simulator, SERVED_KEYS, (ExposedRelay, TimeDelay), (Governors,)):
        return False
    governors = simulator.control
    match simulator.mechanisms:
        case [TimeDelay() as timer] | [
            ExposedRelay(ramps=False, sure_trip=math.inf),
            TimeDelay() as timer,
        ] if isinstance(governors, Governors):
            return (
                simulator.model.has_clock
                and timer.time_limit_s == governors.time_limit_s
                and timer.redispatch_interval_s == governors.redispatch_interval_s
                and not simulator.grid.n_links
                and not simulator.base.topology.circuit.has_stiff
            )
    return False


def misoperation_chances(simulator: Simulator) -> FloatArray:
    """Each relay's probability of misoperating: the `p` of `planning`, and 0 under `timed`."""
    for mechanism in reversed(simulator.mechanisms):  # The model's own come last.
        if isinstance(mechanism, ExposedRelay) and not mechanism.ramps:
            return mechanism.p
    return np.zeros(simulator.grid.n_branches)


def pays(simulator: Simulator) -> bool:
    """Whether `run` uses the compiled loop, which needs all cascades to share one base case.

    The answer depends on the model alone, so that every chunk of a run takes the same path.
    """
    model = simulator.model
    is_varied = simulator.grid.n_branches >= LARGE_BRANCHES or (model.k and max(model.k) > 2)
    has_one_base = simulator.shares_states and not simulator.in_a_year
    return bool(is_varied and has_one_base and is_exact(simulator))
