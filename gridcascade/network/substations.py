"""Which buses form a substation, which branches are bus ties, and which buses are no busbars.

A bus tie joins two buses of one voltage inside one substation. The evidence for a substation is,
in falling order of trust:

1. `Grid.substation`, from the grid's file or from the table of coordinates.
2. Equal coordinates, or bus names that differ only in a last number, such as `ODESSA 2 0`.
3. The branch's own data: a transformer, or a branch too short to have any charging.
"""

import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridcascade.errors import note
from gridcascade.network.events import Event, event_of_buses
from gridcascade.network.geography import branch_kv, bus_kv, is_transformer, span_km
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_LONGEST_TIE_KM = 1.0
TWO_SITES_KM = 10.0
"""Buses that are further apart are in two substations, however rough their coordinates."""
_JUMPER_PU = 1e-4
"""The usual reactance of a closed switch. It is on 100 MVA, as are the next two."""
_TINY_PU, _SHORT_PU, _SHORT_OHM = 1.5e-3, 5e-3, 1.0
"""A tie's reactance is at most the first, or else at most both of the others."""
_NEARLY_ALL = 0.9
"""A file follows a convention if this share of the branches that can show it do."""
_LAST_NUMBER = re.compile(r"[\s_]+\d+$")


class Substations(NamedTuple):
    of_bus: IntArray
    """Each bus's substation, numbered from 0. A bus that is joined to no other has its own."""
    names: list[str]
    """Each substation's name. No two are the same."""
    is_tie: BoolArray
    """Whether each branch is a bus tie."""
    are_known: bool
    """Whether the grid shows more of its substations than that a transformer lies within one."""

    def buses(self) -> list[IntArray]:
        """Return the buses of each substation."""
        order = np.argsort(self.of_bus, kind="stable")
        return np.split(order, np.bincount(self.of_bus).cumsum()[:-1])


@lru_cache(4)
def substations_of(grid: Grid) -> Substations:
    """Return the substations. Open branches count too, so that switching changes none."""
    start, end = grid.from_bus, grid.to_bus
    given = grid.substation.tolist() if len(grid.substation) else [""] * grid.n_buses
    first_named = _first_alike([name.casefold() or None for name in given])
    first_placed = _first_alike(_places(grid))
    stems = _name_stems(grid)

    is_named = np.array(list(map(bool, given)))
    same_stem = (stems[start] == stems[end]) & (stems[start] != "")
    seems_inside = (first_placed[start] == first_placed[end]) | same_stem
    km, is_wound = span_km(grid), is_winding(grid)
    is_near = km <= _LONGEST_TIE_KM
    is_inside = np.where(
        is_named[start] & is_named[end],
        first_named[start] == first_named[end],
        is_near & ((seems_inside & ~_is_charged_line(grid)) | _is_too_short_for_a_line(grid)),
    )
    joins = is_inside | (is_wound & (km <= TWO_SITES_KM))
    pairs = [*enumerate(first_placed.tolist()), *np.column_stack([start, end])[joins].tolist()]
    of_bus = _joined(first_named.tolist(), is_named.tolist(), pairs)

    is_series_capacitor = grid.reactance_pu < 0
    is_tie = is_inside & ~is_wound & ~is_series_capacitor
    for branch, template in grid.added_branches.reshape(-1, 4)[:, :2].astype(int).tolist():
        is_within = of_bus[start[branch]] == of_bus[end[branch]]
        is_tie[branch] |= template >= 0 and is_tie[template] and is_within
    shares_a_place = first_placed != np.arange(grid.n_buses)
    are_known = bool(is_named.any() or is_inside.any() or shares_a_place.any())
    return Substations(of_bus, _names(grid, of_bus, given, stems.tolist()), is_tie, are_known)


def substation_events(grid: Grid) -> list[Event]:
    """Return the loss of each substation that has a busbar in service, with all its buses."""
    note_if_unknown(grid)
    substations, is_busbar = substations_of(grid), grid.bus_in_service & ~is_fictitious(grid)
    return [
        event_of_buses(grid, buses[grid.bus_in_service[buses]].tolist(), f"substation {name}")
        for name, buses in zip(substations.names, substations.buses(), strict=True)
        if is_busbar[buses].any()
    ]


def note_if_unknown(grid: Grid) -> None:
    if not substations_of(grid).are_known:
        note(
            f"{grid.name} does not show its substations, so each is taken to be a bus and those "
            "that transformers join to it; a column `substation` in the table of --set "
            "coordinates=FILE gives yours"
        )


def is_fictitious(grid: Grid) -> BoolArray:
    """Return which buses exist only in the model: star points and border points.

    A format that has no three-winding transformers holds each as three branches. Their star point
    has nothing else connected, and has a placeholder for its voltage or a negative reactance.
    """

    def at_each_bus(counts: BoolArray) -> IntArray:
        ends = np.concatenate([grid.from_bus[counts], grid.to_bus[counts]])
        return np.bincount(ends, minlength=grid.n_buses)

    is_wound = is_transformer(grid)
    is_star = (at_each_bus(is_wound) == 3) & (at_each_bus(~is_wound) == 0)
    is_star &= np.isin(bus_kv(grid), (0, 1, 999)) | (at_each_bus(grid.reactance_pu < 0) > 0)
    is_star &= grid.demand_mw == 0
    is_star[np.concatenate([grid.unit_bus, grid.link_from_bus, grid.link_to_bus])] = False
    return np.asarray(is_star | grid.is_fictitious if len(grid.is_fictitious) else is_star)


def is_winding(grid: Grid) -> BoolArray:
    """Return which branches are transformers, or windings at their star point's own voltage."""
    degree = np.bincount(np.concatenate([grid.from_bus, grid.to_bus]), minlength=grid.n_buses)
    is_star = is_fictitious(grid) & (degree == 3)
    return np.asarray(is_transformer(grid) | is_star[grid.from_bus] | is_star[grid.to_bus])


def _reactance_on_100_mva(grid: Grid) -> FloatArray:
    return grid.reactance_pu * 100 / grid.base_mva


def _is_short(grid: Grid) -> BoolArray:
    x_pu = _reactance_on_100_mva(grid)
    ohm = x_pu * branch_kv(grid) ** 2 / 100
    return np.asarray((x_pu <= _TINY_PU) | ((x_pu <= _SHORT_PU) & (ohm <= _SHORT_OHM)))


def _charging_pu(grid: Grid) -> FloatArray:
    """Return each branch's charging; 0 if the grid has none, and NaN for one that was added."""
    return grid.charging_pu if len(grid.charging_pu) else np.zeros(grid.n_branches)


def _is_charged_line(grid: Grid) -> BoolArray:
    """Return which branches have charging, and more reactance than a substation has room for."""
    return np.asarray((_charging_pu(grid) != 0) & ~_is_short(grid))


def _is_too_short_for_a_line(grid: Grid) -> BoolArray:
    """Return which branches have no charging and next to no reactance.

    Many files leave out the charging of all lines, or of those at some voltages. So a lack of it
    counts only at a voltage whose longer lines have it. Elsewhere only a jumper is short enough,
    and only if the grid gives it no length.
    """
    x_pu, charging_pu, kv = _reactance_on_100_mva(grid), _charging_pu(grid), branch_kv(grid)
    is_line = ~is_winding(grid)
    level = np.unique(kv, return_inverse=True)[1]
    is_longer = is_line & (x_pu > _SHORT_PU) & ~np.isnan(charging_pu)
    longer, charged = (np.bincount(level, of) for of in (is_longer, is_longer & (charging_pu != 0)))
    in_all = charged.sum() / max(longer.sum(), 1)
    charged_share = np.where(longer > 0, charged / longer.clip(1), in_all)[level]
    is_jumper = (x_pu < 1.001 * _JUMPER_PU) & (span_km(grid) == 0)
    is_short = np.where(charged_share >= _NEARLY_ALL, _is_short(grid), is_jumper)
    return np.asarray(is_line & (charging_pu == 0) & (x_pu >= 0) & is_short)


def _places(grid: Grid) -> list[tuple[float, float] | None]:
    """Return each bus's coordinates, or None where they are unknown or the placeholder 0, 0."""
    x, y = (grid.longitude, grid.latitude) if len(grid.latitude) else (grid.bus_x, grid.bus_y)
    if not len(x):
        return [None] * grid.n_buses
    is_placed = np.isfinite(x + y) & ((x != 0) | (y != 0))
    rows = zip(x.tolist(), y.tolist(), is_placed.tolist(), strict=True)
    return [(east, north) if is_known else None for east, north, is_known in rows]


def _name_stems(grid: Grid) -> np.ndarray:
    """Return each bus's name without its last number, if that is how the grid names substations.

    It is if nearly all transformers, and hardly any longer lines, have one stem at both ends.
    """
    stems = np.array([_LAST_NUMBER.sub("", name) for name in grid.bus_name.tolist()])
    is_shared = (stems[grid.from_bus] == stems[grid.to_bus]) & (stems[grid.from_bus] != "")
    is_wound = is_transformer(grid)
    is_longer = ~is_wound & (_reactance_on_100_mva(grid) > _SHORT_PU)
    signs = is_shared[is_wound], ~is_shared[is_longer]
    is_convention = all(len(sign) and sign.mean() >= _NEARLY_ALL for sign in signs)
    return stems if is_convention else np.full(grid.n_buses, "")


def _first_alike(labels: list[str | None] | list[tuple[float, float] | None]) -> IntArray:
    """Return, for each bus, the first bus with the same label. None equals no other label."""
    first: dict[object, int] = {}
    return np.array([first.setdefault(label or bus, bus) for bus, label in enumerate(labels)])


def _joined(leader: list[int], is_named: list[bool], pairs: list[tuple[int, int]]) -> IntArray:
    """Return the groups that these pairs of buses form, which never merge two named substations."""

    def root(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for pair in pairs:
        kept, other = sorted(map(root, pair), key=lambda bus: (not is_named[bus], bus))
        if not is_named[other]:
            leader[other] = kept
    return np.unique([root(bus) for bus in range(len(leader))], return_inverse=True)[1]


def _names(grid: Grid, of_bus: IntArray, given: list[str], stems: list[str]) -> list[str]:
    """Name each substation as the grid does, or else after its bus of the highest voltage."""
    in_turn = np.lexsort((-bus_kv(grid), is_fictitious(grid), np.array(given) == ""))
    main_bus = in_turn[np.unique(of_bus[in_turn], return_index=True)[1]].tolist()
    own = [" ".join(name.split()) for name in grid.bus_name.tolist()]
    own = ["" if name.isdecimal() else name for name in own]
    names = [given[bus] or stems[bus] or own[bus] or f"bus {grid.bus_id[bus]}" for bus in main_bus]
    count = Counter(names)
    return [
        name if count[name] == 1 else f"{name} (bus {grid.bus_id[bus]})"
        for name, bus in zip(names, main_bus, strict=True)
    ]
