"""Descriptions of a year's contingencies, for tables and pages."""

from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.outage_modes import BUS, STORM, STUCK, TOWER
from gridcascade.network.grid import Grid
from gridcascade.network.labels import branch_label, bus_label


def in_words(grid: Grid, failures: Failures | None, name: str) -> str:
    """Describe the contingency that a run logs as `name`. A single outage gives an empty text."""
    if not failures or name not in failures.by_name:
        return ""
    number = failures.by_name[name]
    event, kind = failures.events[number], failures.modes[number].kind
    branches = " and ".join(branch_label(grid, branch) for branch in event.branches)
    if kind == BUS:
        own_name = f"{name}: " * (not name.startswith("bus "))
        return f"{own_name}a fault takes out {bus_label(grid, event.buses[0])}"
    if kind == STUCK and event.buses:
        return f"a stuck breaker takes out {bus_label(grid, event.buses[0])}"
    if kind == STUCK:
        return f"a {name.partition(':')[0]} takes out {branches}"
    if kind == TOWER:
        return f"a tower fails with {branches}"
    if kind == STORM:
        return f"the {name.rpartition(':')[0]} takes out {branches}"
    return ""
