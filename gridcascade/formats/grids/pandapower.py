"""pandapower nets: objects, and the names in `pandapower.networks`."""

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.case import COLUMNS, check_size, grid_from_tables, table_from_rows
from gridcascade.network.grid import Grid

_BUS = COLUMNS["bus"]
_UNITS = ("ext_grid", "gen", "sgen")
_NEEDED = {
    "line": ("length_km", "x_ohm_per_km"),
    "trafo": ("sn_mva", "vk_percent", "vn_hv_kv", "vn_lv_kv"),
    "load": ("p_mw", "scaling"),
    "gen": ("p_mw", "scaling"),
    "sgen": ("p_mw", "scaling"),
    "bus": ("vn_kv",),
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
    for table in (*_NEEDED, "trafo3w", "impedance", "ext_grid", "shunt", "switch", "dcline"):
        frame = net[table]
        if frame.index.has_duplicates:
            index = frame.index[frame.index.duplicated()][0]
            raise InputError(f"{source}: {table} {index} is repeated; give each its own index")
        for column in frame.columns:
            if column in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
                bad = ~frame[column].isin(net.bus.index)
                remedy = "there is no such bus"
            elif column in _NEEDED.get(table, ()):
                bad = ~np.isfinite(frame[column].astype(float))
                remedy = "put a number there"
            else:
                continue
            if bad.any():
                index = frame.index[bad][0]
                value = str(frame.at[index, column]).replace("nan", "NaN")
                raise InputError(f"{source}, {table} {index}: {column} is {value}; {remedy}")


def _convert(net: Any, source: str) -> Grid:
    from gridcascade.formats.grids.pandapower_network import NOT_CONVERTED, network_of

    unsupported = [key for key in NOT_CONVERTED if key in net and net[key].in_service.any()]
    notes = [f"left out: {', '.join(unsupported)}"] if unsupported else []
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if table in net and net[table].in_service.any():
            notes.append(f"{table} counts towards demand, though rundcpp omits it")
    network = network_of(net)
    ids = network.bus[:, _BUS["BUS_I"]].astype(int)
    for line in net.dcline[net.dcline.in_service].itertuples():
        sent = abs(line.p_mw)
        received = sent * (1 - line.loss_percent / 100) - line.loss_mw
        ends = (line.from_bus, line.to_bus) if line.p_mw > 0 else (line.to_bus, line.from_bus)
        network.bus[ids == network.bus_id[ends[0]], _BUS["PD"]] += sent
        network.bus[ids == network.bus_id[ends[1]], _BUS["PD"]] -= received
        notes.append("a DC line is a demand at its sending end and an injection at the other")
    if fused := len(net.bus) - network.bus_id.nunique():
        notes.append(f"{fused} buses are fused with others by closed switches")
    units = [unit | {"GEN_BUS": network.bus_id[unit["GEN_BUS"]]} for unit in _units(net, notes)]
    case = {
        "baseMVA": net.sn_mva,
        "bus": network.bus,
        "gen": table_from_rows("gen", units),
        "branch": network.branch,
        "bus_name": network.bus_names,
    }
    places = {"branch": network.branch_names, "bus": [f"bus {number}" for number in ids]}
    return grid_from_tables(
        case,
        source,
        place=lambda table, row: f"{source}, {places[table][row] if table in places else 'a unit'}",
        branch_names=network.branch_names,
        notes=list(dict.fromkeys(notes)),
    )


def _units(net: Any, notes: list[str]) -> Iterator[dict[str, float]]:
    for table in _UNITS:
        for _, unit in net[table].iterrows():
            output = unit.get("p_mw", 0.0) * unit.get("scaling", 1.0)
            capacity = float(np.array(unit.get("max_p_mw"), dtype=float))
            on = bool(unit.in_service and net.bus.in_service[unit.bus])
            if np.isnan(capacity):
                free = table == "ext_grid" or (table == "gen" and unit.slack)
                capacity = np.inf if free else output
                limit = "is unlimited" if free else "cannot rise above its output"
                notes += [f"{table} without max_p_mw {limit}"] if on else []
            yield {"GEN_BUS": unit.bus, "PG": output, "GEN_STATUS": on, "PMAX": capacity}
