"""The compiled `timed` loop as a way of sampling: when it is exact, and its cascades as arrays."""

import numpy as np

from gridcascade.engine.compiled.stages import CAUSES, ENDINGS, NEEDS_LP, Losses, Orders
from gridcascade.engine.compiled.timed import CompiledTimed
from gridcascade.engine.simulator import Simulator
from gridcascade.models.keys.demand import DemandKeys
from gridcascade.models.keys.dispatch import DispatchKeys
from gridcascade.models.keys.events import EventKeys
from gridcascade.models.keys.parameters import declared, uses_only
from gridcascade.models.keys.rating import RatingKeys
from gridcascade.models.keys.start import StartKeys
from gridcascade.sampling.columns import CascadeArrays
from gridcascade.support.arrays import BoolArray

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


def logged_arrays(
    compiled: CompiledTimed, losses: Losses, orders: Orders, names: list[str]
) -> tuple[CascadeArrays, BoolArray]:
    """Each weighs the chance of what was forced. Those that do not stand need the plain loop."""
    outcomes, log = compiled.logged(losses, orders)
    arrays = CascadeArrays(
        weight=outcomes.chance,
        shed_mw=outcomes.shed_mw,
        demand_mw=np.full(len(names), compiled.demand_mw),
        ended=[ENDINGS[ending] for ending in outcomes.ending.tolist()],
        event=names,
        stages=outcomes.stages,
        lines_out=outcomes.lines_out,
        buses_out=outcomes.buses_out,
        stage_trips=log.stage_trips,
        stage_shed_mw=log.stage_shed_mw,
        stage_islands=log.stage_islands - compiled.idle_buses,
        stage_time_s=log.stage_time_s,
        branch=log.branch,
        cause=[CAUSES[cause] for cause in log.cause.tolist()],
        flow_mw=log.flow_mw,
        bus=log.bus,
        bus_shed_mw=log.bus_shed_mw,
    )
    return arrays, outcomes.ending < NEEDS_LP
