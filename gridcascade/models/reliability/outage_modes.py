"""What fails by itself, from the key `rates`: the case's own figures, classes, and elements."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.planning.classes import LINE, TRANSFORMER, UNIT, ClassRate
from gridcascade.models.keys.tables import AUTO, CASE, TYPICAL
from gridcascade.models.reliability.equipment_classes import TYPICAL_CLASSES, class_figures
from gridcascade.network.events import Event, Listed, events_of
from gridcascade.network.geography import is_transformer
from gridcascade.network.grid import Grid

BUS, LINK, SEVERAL = "bus fault", "DC link", "listed group"
STUCK, TOWER, STORM = "stuck breaker", "tower", "storm"
"""With `LINE`, `TRANSFORMER` and `UNIT`, these are the kinds of event."""
Rates = Sequence[str | Rate | ClassRate]


class OutageMode(NamedTuple):
    """An element, or several that fail together."""

    event: Event
    per_year: float
    repair_h: float
    kind: str
    is_typical: bool = False
    """Whether its figures are ours."""

    @property
    def lost(self) -> Event:
        """What it takes out, under no name."""
        return self.event._replace(name="")


def listed_modes(grid: Grid, rates: Rates) -> list[OutageMode]:
    """A row for an element beats the case's own figures, and those beat a class."""
    kinds = np.where(is_transformer(grid), TRANSFORMER, LINE).tolist()
    modes = _listed(grid, rates, kinds)
    revived = _with_likes_in_service(grid)
    likes = modes if revived is grid else _listed(revived, rates, kinds)
    return _with_added(grid, modes, likes, _class_rows(rates), kinds)


def _with_likes_in_service(grid: Grid) -> Grid:
    """What replaces an element takes its figures, though that one can no longer fail."""
    branches = [int(like) for _, like, *_ in grid.added_branches if like >= 0]
    units = {int(like): int(unit) for unit, like, *_ in grid.added_units if like >= 0}
    units = {like: unit for like, unit in units.items() if not grid.available_mw[like]}
    if grid.in_service[branches].all() and not units:
        return grid
    in_service, can_run = grid.in_service.copy(), grid.unit_in_service.copy()
    capacity_mw = grid.capacity_mw.copy()
    in_service[branches] = can_run[list(units)] = True
    capacity_mw[list(units)] = capacity_mw[list(units.values())]
    return replace(grid, in_service=in_service, unit_in_service=can_run, capacity_mw=capacity_mw)


def _listed(grid: Grid, rates: Rates, kinds: list[str]) -> list[OutageMode]:
    modes = _of_rows(grid, [rate for rate in rates if isinstance(rate, Rate)], kinds)
    if CASE in rates or AUTO in rates:
        modes = _under(modes, list(_own(grid, kinds)))
    classes = _class_rows(rates)
    if classes:
        typical_tables = {table for table, rate in enumerate(rates) if rate == TYPICAL}
        by_class = _of_classes(grid, classes, kinds, typical_tables)
        modes = _under(modes, [mode for mode in by_class if mode])
    return modes


def _under(modes: list[OutageMode], fallbacks: list[OutageMode]) -> list[OutageMode]:
    replaced = {mode.lost for mode in modes}
    return [mode for mode in fallbacks if mode.lost not in replaced] + modes


def _alone(
    grid: Grid, element: int, kinds: list[str], per_year: float, repair_h: float
) -> OutageMode:
    """Elements are numbered as the branches, and then the units."""
    if element < grid.n_branches:
        return OutageMode(Event((element,)), per_year, repair_h, kinds[element])
    unit = element - grid.n_branches
    return OutageMode(Event(units=(unit,), name=f"generator {unit + 1}"), per_year, repair_h, UNIT)


def _own(grid: Grid, kinds: list[str]) -> Iterator[OutageMode]:
    if not grid.has_rates:
        raise InputError(
            f"{grid.name} has no outage rates of its own; give rates=FILE.csv, or rates=typical"
        )
    for first, per_year, repair_h in (
        (0, grid.branch_per_year, grid.branch_repair_h),
        (grid.n_branches, grid.unit_per_year, grid.unit_repair_h),
    ):
        for index in np.flatnonzero(~np.isnan(per_year)).tolist():
            repair = repair_h[index] if len(repair_h) else 0.0
            yield _alone(grid, first + index, kinds, per_year[index], repair)


def _class_rows(rates: Rates) -> list[ClassRate]:
    """Each with the place in `rates` at which its table begins."""
    rows: list[ClassRate] = []
    starts: dict[int, int] = {}
    for place, rate in enumerate(rates):
        if rate == TYPICAL:
            rows += [row._replace(table=place) for row in TYPICAL_CLASSES]
        elif isinstance(rate, ClassRate):
            rows.append(rate._replace(table=starts.setdefault(rate.table, place)))
    return rows


def _of_classes(
    grid: Grid, rows: Sequence[ClassRate], kinds: list[str], typical_tables: set[int]
) -> list[OutageMode | None]:
    """By element."""
    return [
        None
        if np.isnan(table)
        else _alone(grid, element, kinds, *figures)._replace(is_typical=table in typical_tables)
        for element, (*figures, table) in enumerate(class_figures(grid, rows).tolist())
    ]


def _with_added(
    grid: Grid,
    modes: list[OutageMode],
    likes: list[OutageMode],
    classes: list[ClassRate],
    kinds: list[str],
) -> list[OutageMode]:
    """What a project adds has its own figures, or those of its like, or else its class's."""
    added = [(0, row) for row in grid.added_branches] + [
        (grid.n_branches, row) for row in grid.added_units
    ]
    if not added:
        return modes
    ours = [row._replace(table=-1) for row in TYPICAL_CLASSES]
    by_class = _of_classes(grid, [*ours, *classes], kinds, {-1})
    for first, (index, like, per_year, repair_h) in added:
        mode = by_class[first + int(index)]
        assert mode
        if like >= 0:
            model = _alone(grid, first + int(like), kinds, 0.0, 0.0)
            model = next((other for other in [*modes, *likes] if other.lost == model.lost), model)
            mode = model._replace(event=mode.event, kind=mode.kind)
        if not np.isnan(per_year):
            mode = mode._replace(per_year=per_year, is_typical=False)
        if not np.isnan(repair_h):
            mode = mode._replace(repair_h=repair_h)
        modes = [other for other in modes if other.lost != mode.lost] + [mode]
    return modes


def _of_rows(grid: Grid, rates: list[Rate], kinds: list[str]) -> list[OutageMode]:
    """Two named causes may take out the same elements. Otherwise the later table counts."""
    events = events_of(grid, [(rate.elements, _name(rate)) for rate in rates])
    kept: dict[Event, tuple[Rate, OutageMode]] = {}
    for rate, event in zip(rates, events, strict=True):
        cause = event._replace(name=rate.name)
        if cause in kept and (event.branches or event.unbalances):
            _check_other_table(kept[cause][0], rate)
        kept[cause] = rate, OutageMode(event, rate.per_year, rate.repair_h, _kind(event, kinds))
    return [mode for _, mode in kept.values()]


def _check_other_table(earlier: Rate, rate: Rate) -> None:
    """Within one table a repeat is a slip. A stored run's rows have passed this already."""
    first, second = earlier.elements[0], rate.elements[0]
    if not isinstance(second, Listed):
        raise InputError(f"rates: {second} has a rate already; keep one, or add them up")
    if second.place and isinstance(first, Listed) and first.table == second.table:
        raise InputError(f"{second.place}: {second} has a rate already; keep one, or add them up")


def _kind(event: Event, kinds: list[str]) -> str:
    if event.buses:
        return BUS if len(event.buses) == 1 else SEVERAL
    if len(event.branches) + len(event.units) + bool(event.links) > 1:
        return SEVERAL
    return kinds[event.branches[0]] if event.branches else UNIT if event.units else LINK


def _name(rate: Rate) -> str:
    """Several elements need one, since some of them may be out already when they fail."""
    if rate.name or len(rate.elements) == 1:
        return rate.name
    return " + ".join(f"branch {name}" if name.isdecimal() else name for name in rate.elements)
