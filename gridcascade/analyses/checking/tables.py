"""What was understood of a year's tables."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from gridcascade.analyses.checking.finding import Finding
from gridcascade.errors import counted
from gridcascade.models.keys.tables import AUTO, CASE
from gridcascade.models.model import Model
from gridcascade.models.on_grid import OnGrid, on_grid
from gridcascade.models.reliability.hours import Hours
from gridcascade.models.reliability.outage_modes import STORM
from gridcascade.models.reliability.profile_columns import BUS, UNIT
from gridcascade.network.grid import Grid
from gridcascade.support.numbers import amount

_MOST_LISTED = 6
"""Of the buses, or of the units."""


def understood(grid: Grid, model: Model) -> Iterator[Finding]:
    """Of those that the keys name; and of the grid's own profile, if it has no rates beside it."""
    if model.profile == AUTO and len(grid.profile_values) and not grid.has_rates:
        model = replace(model, profile=CASE)
    settled = on_grid(grid, model)
    if settled.hours and model.profile != AUTO:
        yield _profile(settled, settled.hours)
    if settled.failures and model.changed().keys() & {"rates", "stations", "storms"}:
        yield _rates(settled)


def _profile(settled: OnGrid, hours: Hours) -> Finding:
    grid = settled.grid
    peak = int(hours.total_demand_mw.argmax())
    figures = {
        "hours": hours.count,
        "first": hours.label(0),
        "last": hours.label(hours.count - 1),
        "step_minutes": hours.step_s / 60,
        "peak_mw": float(hours.total_demand_mw[peak]),
        "peak_at": hours.label(peak),
        "columns": {heading: role.spelt(grid) for heading, role in hours.roles.items()},
    }
    kinds = Counter(role.kind for role in hours.roles.values())
    many = {kind: kinds[kind] for kind in (BUS, UNIT) if kinds[kind] > _MOST_LISTED}
    columns = [
        f"{heading!r} is {role.spelt(grid).replace('none', 'not used')}"
        for heading, role in hours.roles.items()
        if role.kind not in many
    ]
    columns += [f"{counted(count, kind)} have their own" for kind, count in many.items()]
    span = f", from {figures['first']} to {figures['last']}" * hours.has_dates
    text = (
        f"{counted(hours.count, 'hour')}{span}, read at steps of {hours.step_s / 60:g} min; the "
        f"peak is {amount(hours.total_demand_mw[peak])} MW, at {hours.label(peak)}; "
        f"{'; '.join(columns)}"
    )
    return Finding("profile", text, None, {"profile": figures})


def _rates(settled: OnGrid) -> Finding:
    failures = settled.failures
    assert failures
    kinds = Counter(mode.kind for mode in failures.modes)
    text = f"{amount(failures.frequency.sum())} events a year, from " + ", ".join(
        counted(count, "storm-exposed line" if kind == STORM else kind)
        for kind, count in kinds.most_common()
    )
    listed = {branch for event in failures.events for branch in event.branches}
    if never := int(settled.grid.in_service.sum()) - len(listed):
        text += f"; {never:,} of the branches never fail"
    return Finding(
        "rates", text, None, {"events_per_year": settled.events_per_year, "kinds": kinds}
    )
