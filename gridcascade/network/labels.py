"""How the parts of a grid are shown to people: by number, and by name where they have one."""

from gridcascade.network.events import Event
from gridcascade.network.grid import Grid


def bus_label(grid: Grid, bus: int) -> str:
    """`bus 101 (Abel)`."""
    name = _own_name(grid, bus)
    return f"bus {grid.bus_id[bus]} ({name})" if name else f"bus {grid.bus_id[bus]}"


def unit_name(grid: Grid, unit: int) -> str:
    """Its own name; or else where it stands."""
    if len(grid.unit_name) and grid.unit_name[unit]:
        return str(grid.unit_name[unit])
    bus = grid.unit_bus[unit]
    return f"at {_own_name(grid, bus) or f'bus {grid.bus_id[bus]}'}"


def unit_label(grid: Grid, unit: int) -> str:
    """`generator 74 (121_NUCLEAR_1)`."""
    return f"generator {unit + 1} ({unit_name(grid, unit)})"


def drop_label(grid: Grid, is_unit: bool, index: int) -> str:
    """Of a unit; or else of the load at a bus."""
    return unit_label(grid, index) if is_unit else f"the load at {bus_label(grid, index)}"


def branch_title(grid: Grid, branch: int) -> str:
    """`101-102, Abel to Adams`."""
    start = _own_name(grid, grid.from_bus[branch])
    end = _own_name(grid, grid.to_bus[branch])
    name = str(grid.branch_name[branch])
    return f"{name}, {start} to {end}" if start and end else name


def branch_label(grid: Grid, branch: int) -> str:
    """`branch 1 (101-102, Abel to Adams)`."""
    return f"branch {branch + 1} ({branch_title(grid, branch)})"


def event_label(grid: Grid, event: Event) -> str:
    """What it takes out. A lost bus stands for all that is connected to it."""
    buses = set(event.buses)
    labels = [bus_label(grid, bus) for bus in event.buses]
    labels += [
        branch_label(grid, branch)
        for branch in event.branches
        if buses.isdisjoint((grid.from_bus[branch], grid.to_bus[branch]))
    ]
    labels += [unit_label(grid, unit) for unit in event.units if grid.unit_bus[unit] not in buses]
    labels += [f"link {grid.link_name[link]}" for link in event.links if not buses]
    return "; ".join(labels)


def _own_name(grid: Grid, bus: int) -> str:
    """Empty if the name only repeats a number."""
    name = " ".join(str(grid.bus_name[bus]).split())
    return "" if name.isdecimal() else name
