"""The outage modes that the key `rates` lists: by element, by class, or from the grid's file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.contingencies.elements import Rate
from gridcascade.formats.planning.classes import LINE, TIE, UNIT, ClassRate
from gridcascade.models.keys.tables import AUTO, CASE, TYPICAL
from gridcascade.models.reliability.equipment_classes import (
    TYPICAL_CLASSES,
    TYPICAL_TIE,
    branch_kinds,
    class_rates,
)
from gridcascade.network.events import Event, Listed, events_of
from gridcascade.network.grid import Grid

BUS, LINK, SEVERAL = "bus fault", "DC link", "listed group"
STUCK, TOWER, STORM = "stuck breaker", "tower", "storm"
"""With `LINE`, `TRANSFORMER`, `TIE` and `UNIT`, these are the kinds of outage mode."""
Rates = Sequence[str | Rate | ClassRate]
_ASSUMED = -1
"""The `table` of a default row that no table in `rates` holds. Every table overrides it."""


class OutageMode(NamedTuple):
    """One element, or several that fail together, with a failure rate and a mean repair time."""

    event: Event
    per_year: float
    repair_h: float
    kind: str
    is_typical: bool = False
    """Whether the rate is a default assumption, and not the user's data."""

    @property
    def lost(self) -> Event:
        """The elements that the mode takes out, as an event without a name."""
        return self.event._replace(name="")


def listed_modes(grid: Grid, rates: Rates, equipment: str) -> list[OutageMode]:
    """Return the modes. An element's row overrides the grid's own rate, and that its class's."""
    kinds = branch_kinds(grid, equipment).tolist()
    modes = _listed(grid, rates, kinds)
    revived = _with_templates_in_service(grid)
    templates = modes if revived is grid else _listed(revived, rates, kinds)
    return _with_added(grid, modes, templates, _class_rows(rates), kinds)


def _with_templates_in_service(grid: Grid) -> Grid:
    """Return the grid with the templates of added elements in service, so that they have rates.

    A project may add an element and remove its template, and the new one still inherits the rate.
    """
    branches = [int(template) for _, template, *_ in grid.added_branches if template >= 0]
    units = {int(template): int(unit) for unit, template, *_ in grid.added_units if template >= 0}
    units = {template: unit for template, unit in units.items() if not grid.available_mw[template]}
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
        modes = _with_fallbacks(modes, list(_from_grid_file(grid, kinds)))
    classes = _class_rows(rates)
    if classes:
        typical_tables = {table for table, rate in enumerate(rates) if rate == TYPICAL}
        by_class = _of_classes(grid, classes, kinds, typical_tables | {_ASSUMED})
        modes = _with_fallbacks(modes, [mode for mode in by_class if mode])
    return modes


def _with_fallbacks(modes: list[OutageMode], fallbacks: list[OutageMode]) -> list[OutageMode]:
    replaced = {mode.lost for mode in modes}
    return [mode for mode in fallbacks if mode.lost not in replaced] + modes


def _single_outage(
    grid: Grid, element: int, kinds: list[str], per_year: float, repair_h: float
) -> OutageMode:
    """Return the mode of one element. Elements count the branches first, then the generators."""
    if element < grid.n_branches:
        return OutageMode(Event((element,)), per_year, repair_h, kinds[element])
    unit = element - grid.n_branches
    return OutageMode(Event(units=(unit,), name=f"generator {unit + 1}"), per_year, repair_h, UNIT)


def _from_grid_file(grid: Grid, kinds: list[str]) -> Iterator[OutageMode]:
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
            yield _single_outage(grid, first + index, kinds, per_year[index], repair)


def _class_rows(rates: Rates) -> list[ClassRate]:
    """Return the rows for classes. Each one's `table` is where its table begins in `rates`.

    Where lines have a class and bus ties have none, the ties take the typical one.
    """
    rows: list[ClassRate] = []
    starts: dict[int, int] = {}
    for place, rate in enumerate(rates):
        if rate == TYPICAL:
            rows += [row._replace(table=place) for row in TYPICAL_CLASSES]
        elif isinstance(rate, ClassRate):
            rows.append(rate._replace(table=starts.setdefault(rate.table, place)))
    kinds = {row.kind for row in rows}
    if LINE in kinds and TIE not in kinds:
        rows.append(TYPICAL_TIE._replace(table=_ASSUMED))
    return rows


def _of_classes(
    grid: Grid, rows: Sequence[ClassRate], kinds: list[str], typical_tables: set[int]
) -> list[OutageMode | None]:
    """Return each element's mode according to its class, or None if it has no class."""
    return [
        None
        if np.isnan(table)
        else _single_outage(grid, element, kinds, *rate)._replace(
            is_typical=table in typical_tables
        )
        for element, (*rate, table) in enumerate(class_rates(grid, rows, kinds).tolist())
    ]


def _with_added(
    grid: Grid,
    modes: list[OutageMode],
    templates: list[OutageMode],
    classes: list[ClassRate],
    kinds: list[str],
) -> list[OutageMode]:
    """Give each element that a project adds its own rate, else its template's or its class's."""
    added = [(0, row) for row in grid.added_branches] + [
        (grid.n_branches, row) for row in grid.added_units
    ]
    if not added:
        return modes
    typical = [row._replace(table=_ASSUMED) for row in TYPICAL_CLASSES]
    by_class = _of_classes(grid, [*typical, *classes], kinds, {_ASSUMED})
    for first, (index, template, per_year, repair_h) in added:
        mode = by_class[first + int(index)]
        assert mode
        if template >= 0:
            source = _single_outage(grid, first + int(template), kinds, 0.0, 0.0)
            source = next(
                (other for other in [*modes, *templates] if other.lost == source.lost), source
            )
            mode = source._replace(event=mode.event, kind=mode.kind)
        if not np.isnan(per_year):
            mode = mode._replace(per_year=per_year, is_typical=False)
        if not np.isnan(repair_h):
            mode = mode._replace(repair_h=repair_h)
        modes = [other for other in modes if other.lost != mode.lost] + [mode]
    return modes


def _of_rows(grid: Grid, rates: list[Rate], kinds: list[str]) -> list[OutageMode]:
    """Return the modes of the rows that name elements.

    Rows with different names may take out the same elements. Otherwise the later table counts.
    """
    events = events_of(grid, [(rate.elements, _name(rate)) for rate in rates])
    by_cause: dict[Event, tuple[Rate, OutageMode]] = {}
    for rate, event in zip(rates, events, strict=True):
        cause = event._replace(name=rate.name)
        if cause in by_cause and (event.branches or event.unbalances):
            _check_other_table(by_cause[cause][0], rate)
        by_cause[cause] = rate, OutageMode(event, rate.per_year, rate.repair_h, _kind(event, kinds))
    return [mode for _, mode in by_cause.values()]


def _check_other_table(earlier: Rate, rate: Rate) -> None:
    """Refuse a row that repeats one of its own table. A stored run's rows were checked before."""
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
    """Name a row of several elements, since its branches alone may not identify it in a run."""
    if rate.name or len(rate.elements) == 1:
        return rate.name
    return " + ".join(f"branch {name}" if name.isdecimal() else name for name in rate.elements)
