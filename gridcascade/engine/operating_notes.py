"""Notes on a study's operating states: which hours and generators it uses, and what is insecure."""

import numpy as np

from gridcascade.engine.simulator import Simulator
from gridcascade.errors import counted, note
from gridcascade.models.on_grid import OnGrid, switched_off
from gridcascade.models.projects import changed
from gridcascade.network.grid import Grid
from gridcascade.network.labels import unit_label
from gridcascade.support.arrays import IntArray

_WORK = 60_000
"""The budget for trying hours of a profile, in hours times branches."""
_FEWEST_HOURS, _MOST_HOURS = 4, 48
_MOST_NAMED = 6


def note_operating_states(given: Grid, simulator: Simulator) -> None:
    """`given` is the grid as the file has it."""
    grid, model = simulator.settled
    if model.rates and not model.profile:
        demand_mw = simulator.settled.total_demand_mw(simulator.loading)[0]
        note(
            f"{grid.name}: without a profile, one hour with {demand_mw:,.0f} MW of demand stands "
            "for the whole year. If that is a peak, the yearly figures are far too high; give "
            "hourly demand with --set profile=FILE"
        )
    if model.commitment != "file" and (off := switched_off(changed(given, model.projects))).any():
        note(
            f"{grid.name}: the study can run {counted(int(off.sum()), 'generator')} that the file "
            f"has off ({grid.available_mw[off].sum():,.0f} MW). Give a retired one a Pmax of 0, or "
            "keep them all off with --set commitment=file"
        )
    if simulator.bases.scheduler.generator_security:
        _note_insecure_generators(simulator)


def _note_insecure_generators(simulator: Simulator) -> None:
    grid, bases = simulator.grid, simulator.bases
    security = bases.scheduler.generator_security
    assert security
    hours = _hours_to_try(simulator.settled, simulator.loading).tolist()
    points = [bases.of_hour(hour) for hour in hours] or [simulator.base]
    insecure = [security.breaches(point).generator for point in points]
    generators = np.unique(np.concatenate(insecure)).tolist()
    if not generators:
        return
    when = f"at loading {simulator.loading:.4g}"
    if hours:
        count = sum(len(found) > 0 for found in insecure)
        when = f"in {count} of the {counted(len(hours), 'hour')} tried, which favour the hardest"
    named = [unit_label(grid, unit) for unit in generators[:_MOST_NAMED]]
    if others := generators[_MOST_NAMED:]:
        named.append(f"and generators {', '.join(str(unit + 1) for unit in others)}")
    note(
        f"{grid.name}: the loss of {counted(len(generators), 'generator')} cannot be secured "
        f"{when}, since the governors lack the reserve or overload a branch. The dispatch with the "
        f"least violation is taken: {', '.join(named)}"
    )


def _hours_to_try(settled: OnGrid, loading: float) -> IntArray:
    """Return hours from the whole range of demand and of spare capacity, most at the hard end."""
    if not settled.hours:
        return np.empty(0, dtype=np.int64)
    count = int(np.clip(_WORK // settled.grid.n_branches, _FEWEST_HOURS, _MOST_HOURS))
    if settled.hours.count <= count:
        return np.flatnonzero(settled.hour_shares)
    occurs = np.flatnonzero(settled.hour_shares)
    ranks = (np.linspace(0, 1, count // 2) ** 3 * (len(occurs) - 1)).astype(int)
    hardness = -settled.total_demand_mw(loading), settled.margin_mw(loading)
    return np.unique([occurs[key[occurs].argsort(kind="stable")[ranks]] for key in hardness])
