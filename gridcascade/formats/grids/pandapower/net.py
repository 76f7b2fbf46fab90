"""pandapower nets: objects, and the names in `pandapower.networks`."""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import COLUMNS, PQ, PV, check_size, table_from_rows
from gridcascade.network.grid import Grid

_BUS = COLUMNS["bus"]
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_NEEDED = {
    "bus": ("vn_kv",),
    "line": ("length_km", "x_ohm_per_km", "parallel"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent", "vn_hv_kv", "vn_lv_kv", "shift_degree"),
    "trafo3w": (
        *("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vn_hv_kv", "vn_mv_kv", "vn_lv_kv"),
        *("vk_hv_percent", "vk_mv_percent", "vk_lv_percent", "shift_mv_degree", "shift_lv_degree"),
    ),
    "impedance": ("xft_pu", "sn_mva"),
    "load": ("p_mw", "scaling"),
    "gen": ("p_mw", "scaling"),
    "sgen": ("p_mw", "scaling"),
    "storage": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "scaling"),
    "shunt": ("p_mw", "step"),
    "ward": ("ps_mw", "pz_mw"),
    "xward": ("ps_mw", "pz_mw", "x_ohm"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
    "ext_grid": (),
    "switch": (),
}
_WORDS = {
    "BR_X": "the reactance",
    "TAP": "the turns ratio",
    "SHIFT": "the phase shift",
    "RATE_A": "the rating",
    "PD": "the demand",
    "GS": "the shunts' p_mw",
    "VA": "va_degree",
    "PG": "p_mw",
    "PMAX": "max_p_mw",
}


def network_names() -> dict[str, Any]:
    """The functions of `pandapower.networks` that build a net from no arguments."""
    import pandapower.networks

    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and not name.startswith(("_", "get_"))
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD
            for p in inspect.signature(function).parameters.values()
        )
    }


def grid_from_net(net: Any, source: str) -> Grid:
    """Branches are lines, then transformers and so on, named `line 5`, `trafo3w 0 hv`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _check(net, source)
            return _convert(net, source)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source}: pandapower cannot convert this net ({type(error).__name__}: "
            f"{str(error)[:100]}); run pandapower.diagnostic on it"
        ) from None


def _check(net: Any, source: str) -> None:
    check_size(source, "bus", len(net.bus))
    for table, needed in _NEEDED.items():
        frame = net[table]
        if frame.index.has_duplicates:
            index = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{source}: {table} {index} is repeated; give each its own index")
        for column in frame.columns:
            if column in _BUS_COLUMNS:
                bad = ~frame[column].isin(net.bus.index)
                remedy = "there is no such bus"
            elif column in needed:
                bad = ~np.isfinite(frame[column].astype(float))
                if table == "dcline":  # Of all else, what is out of service is converted too.
                    bad &= frame.in_service
                remedy = "put a number there"
            else:
                continue
            if bad.any():
                index = frame.index[bad][0]
                value = str(frame.at[index, column]).replace("nan", "NaN")
                raise InputError(f"{source}, {table} {index}: {column} is {value}; {remedy}")


def _convert(net: Any, source: str) -> Grid:
    from gridcascade.formats.grids.pandapower.ac_data import add_ac_data
    from gridcascade.formats.grids.pandapower.details import (
        gencost_of,
        location_of,
        notes_on_costs,
        substations_in,
    )
    from gridcascade.formats.grids.pandapower.extras import links_of, notes_on, routes_in
    from gridcascade.formats.grids.pandapower.network import network_of

    network = network_of(net)
    more_ac = add_ac_data(net, network)
    bus = network.bus
    ids = bus[:, _BUS["BUS_I"]].astype(int)
    # Its sgens are units too, and pandapower has no doubt that they run on a load bus.
    bus[bus[:, _BUS["BUS_TYPE"]] == PQ, _BUS["BUS_TYPE"]] = PV
    links = []
    for link in links_of(net):
        start, end = network.bus_id[[link.from_bus, link.to_bus]]
        if link.delivered_mw > 0:
            links.append(link._replace(from_bus=start, to_bus=end))
        else:  # Nothing but its losses is scheduled.
            bus[ids == start, _BUS["PD"]] += link.sent_mw
            bus[ids == end, _BUS["PD"]] -= link.delivered_mw

    routes = [
        route._replace(from_bus=network.bus_id[route.from_bus], to_bus=network.bus_id[route.to_bus])
        for route in routes_in(net)
    ]
    units = list(_units(net))
    names = [unit.name for unit in units]
    notes = [*notes_on(net), *dict.fromkeys(unit.note for unit in units if unit.note)]
    notes += notes_on_costs(net, names)
    if fused := len(net.bus) - network.bus_id.nunique():
        notes.append(f"{fused} buses are fused with others by closed switches")
    rows = [unit.row | {"GEN_BUS": network.bus_id[unit.bus]} for unit in units]
    # A net that was converted from per-unit data has lines of 1 km, which is no length.
    km = {f"line {index}": length for index, length in net.line.length_km.items() if length != 1}
    case = {
        "baseMVA": net.sn_mva,
        "bus": bus,
        "gen": table_from_rows("gen", rows),
        "branch": network.branch,
        "bus_name": network.bus_names,
        "gen_name": [unit.own_name or unit.name for unit in units],
        "substation": substations_in(net, ids.tolist()),
        "gencost": gencost_of(net, names),
        "branch_km": [km.get(name, np.nan) for name in network.branch_names],
    }
    places = {
        "bus": [f"bus {number}" for number in ids],
        "gen": names,
        "branch": network.branch_names,
    }
    return grid_from_tables(
        case,
        source,
        place=lambda table, row: f"{source}, {places[table][row]}",
        words=_WORDS,
        branch_names=network.branch_names,
        links=links,
        routes=routes,
        unit_aliases=names,
        location=location_of(net),
        notes=notes,
        more_ac=more_ac,
        fictitious_buses=np.setdiff1d(ids, network.bus_id).tolist(),
    )


class _Unit(NamedTuple):
    name: str
    """Its table and index."""
    own_name: str
    bus: int
    row: dict[str, float]
    note: str


def _units(net: Any) -> Iterator[_Unit]:
    from gridcascade.formats.grids.pandapower.ac_data import generator_columns

    for table in ("ext_grid", "gen", "sgen"):
        for index, unit in net[table].iterrows():
            output = unit.get("p_mw", 0.0) * unit.get("scaling", 1.0)
            capacity, assumed = _capacity(table, unit, output)
            on = bool(unit.in_service and net.bus.in_service[unit.bus])
            row = {"PG": output, "GEN_STATUS": on, "PMAX": capacity}
            row |= {"PMIN": _minimum(table, unit, capacity)} | generator_columns(table, unit)
            own_name = unit["name"] if isinstance(unit.get("name"), str) else ""
            yield _Unit(f"{table} {index}", own_name, unit.bus, row, assumed if on else "")


def _capacity(table: str, unit: Any, output: float) -> tuple[float, str]:
    """As in pandapower's OPF, with what had to be assumed."""
    capacity = float(np.array(unit.get("max_p_mw"), dtype=float))
    if np.isnan(capacity):
        if table == "ext_grid" or (table == "gen" and unit.slack):
            return np.inf, f"{table} without max_p_mw is unlimited"
        return output, f"{table} without max_p_mw cannot rise above its output"
    if _is_controllable(table, unit):
        return capacity, ""
    return output, f"{table} that is not controllable cannot rise above its output"


def _is_controllable(table: str, unit: Any) -> bool:
    """An ext_grid's flag is about its voltage."""
    flag = unit.get("controllable")
    if table == "ext_grid" or not isinstance(flag, bool | np.bool_):
        return table != "sgen"
    return bool(flag)


def _minimum(table: str, unit: Any, capacity: float) -> float:
    if capacity <= 0:  # Its p_mw says what it draws.
        return 0.0
    if not _is_controllable(table, unit) and np.isfinite(capacity):
        return capacity
    return float(np.nan_to_num(np.array(unit.get("min_p_mw"), dtype=float)))
