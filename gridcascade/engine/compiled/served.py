"""When the compiled loop follows all of a model's rules, and when it pays. It loads no compiler."""

from gridcascade.engine.simulator import Simulator
from gridcascade.models.keys.demand import DemandKeys
from gridcascade.models.keys.dispatch import DispatchKeys
from gridcascade.models.keys.events import EventKeys
from gridcascade.models.keys.parameters import declared, uses_only
from gridcascade.models.keys.rating import RatingKeys
from gridcascade.models.keys.start import StartKeys

LARGE_BRANCHES = 500
"""On a smaller grid, cascades from one or two outages share most of their states."""
SERVED_KEYS = frozenset(
    {
        # These only shape the base and the event, and the LP that is left to the plain loop.
        *(key for keys in (DemandKeys, DispatchKeys, RatingKeys) for key in declared(keys)),
        *(key for keys in (StartKeys, EventKeys) for key in declared(keys)),
        *("among", "coordinates", "projects", "pilot_stages", "max_stages"),
        *("delay_s", "time_limit_s", "ramp", "min_ramp_mw", "redispatch_interval_s"),
        *("p", "governor_reserve"),
    }
)


def is_exact(simulator: Simulator) -> bool:
    model = simulator.model
    is_plain = not (simulator.grid.n_links or simulator.base.topology.circuit.has_stiff)
    return model.has_clock and is_plain and not model.also and uses_only(model, SERVED_KEYS)


def pays(simulator: Simulator) -> bool:
    """For cascades that all meet one base. It goes by the model, so that no chunk differs."""
    model = simulator.model
    is_varied = simulator.grid.n_branches >= LARGE_BRANCHES or (model.k and max(model.k) > 2)
    has_one_base = simulator.shares_states and not simulator.in_a_year
    return bool(is_varied and has_one_base and not model.outage and is_exact(simulator))
