"""pandapower nets: objects, JSON files, and the names in `pandapower.networks`."""

import copy
import inspect
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.errors import InputError
from gridcascade.formats.tables import COLUMNS, check_size, grid_from_tables, table_from_rows
from gridcascade.formats.text import read_text
from gridcascade.network.grid import Grid

_BUS = COLUMNS["bus"]
_BRANCH = COLUMNS["branch"]
_SIDES = ("hv", "mv", "lv")
_UNITS = ("ext_grid", "gen", "sgen")
_UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_NEEDED = {
    "line": ("length_km", "x_ohm_per_km"),
    "trafo": ("sn_mva", "vk_percent", "vn_hv_kv", "vn_lv_kv"),
    "load": ("p_mw", "scaling"),
    "gen": ("p_mw", "scaling"),
    "sgen": ("p_mw", "scaling"),
    "bus": ("vn_kv",),
}
_FRAME_KEYS = {"orient", "dtype", "is_multiindex", "is_multicolumn", "index_name", "column_name"}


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


def read_json(path: Path) -> Grid:
    """pandapower's loader builds any object that a file names, so only plain tables reach it."""
    import pandapower

    text = read_text(path)
    try:
        document = json.loads(text)
        entries = document.get("_object", document)
        entries = json.loads(entries) if isinstance(entries, str) else entries
        plain = {key: kept for key, value in entries.items() if (kept := _plain(value)) is not None}
        if "bus" not in plain:
            raise ValueError("it has no bus table")
        net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        with warnings.catch_warnings(action="ignore"):
            loaded = pandapower.from_json_string(json.dumps(net), convert=True)
    except Exception as error:
        cut = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(
            f"{path.name}{cut}: not a whole pandapower net ({str(error)[:100]}); "
            "write it again with pandapower.to_json"
        ) from None
    return grid_from_net(loaded, path.name)


def _plain(value: Any) -> Any:
    """A scalar or a table of scalars; None for anything else."""
    if not isinstance(value, dict | list):
        return None if isinstance(value, str) and "_module" in value else value
    if not isinstance(value, dict):
        return None
    if value.get("_module") == "numpy" and isinstance(value.get("_object"), int | float | str):
        return float(value["_object"])
    if value.get("_class") != "DataFrame":
        return None
    table = json.loads(value["_object"])
    table["data"] = [
        [None if isinstance(cell, dict | list) or "_module" in str(cell) else cell for cell in row]
        for row in table["data"]
    ]
    options = {key: value[key] for key in _FRAME_KEYS & value.keys()}
    if "_module" in json.dumps([options, table]):
        return None
    return options | {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(table),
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


def _convert(original: Any, source: str) -> Grid:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(original)
    net.sgen["in_service"] = False  # They become units, not negative demand.
    unsupported = [key for key in _UNSUPPORTED if key in net and net[key].in_service.any()]
    notes = [f"left out: {', '.join(unsupported)}"] if unsupported else []
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if table in net and net[table].in_service.any():
            notes.append(f"{table} counts towards demand, though rundcpp omits it")
    for table in unsupported:
        net[table]["in_service"] = False
    to_ppc(net, init="flat", mode="pf", check_connectivity=False)
    whole = _pd2ppc(net)[0]  # With to_ppc's options, but keeping what is out of service.
    bus = whole["bus"].real.copy()
    branch = whole["branch"].real.copy()
    row_of = net._pd2ppc_lookups["bus"]

    names, ratings = zip(*_branches(net), strict=True)
    branch[:, _BRANCH["RATE_A"]] = np.nan_to_num(ratings, posinf=0.0)
    branch[:, [_BRANCH["RATE_B"], _BRANCH["RATE_C"]]] = 0.0
    for line in net.dcline[net.dcline.in_service].itertuples():
        sent = abs(line.p_mw)
        ends = [line.from_bus, line.to_bus][:: 1 if line.p_mw > 0 else -1]
        bus[row_of[ends[0]], _BUS["PD"]] += sent
        bus[row_of[ends[1]], _BUS["PD"]] -= sent * (1 - line.loss_percent / 100) - line.loss_mw
        notes.append("a DC line is a demand at its sending end and an injection at the other")

    # A fused group of buses takes the lowest of their indices; pandapower's helpers get new ones.
    ids = np.arange(len(bus)) + net.bus.index.max() + 1
    bus_names = np.full(len(bus), "", dtype=object)
    own = net.bus.sort_index(ascending=False)
    ids[row_of[own.index]] = own.index
    bus_names[row_of[own.index]] = own.name.fillna("").astype(str)
    if fused := len(own) - len(set(row_of[own.index])):
        notes.append(f"{fused} buses are fused with others by closed switches")
    _reattach(net, names, branch)
    ends = branch[:, :2].astype(int)
    bus[:, _BUS["BUS_I"]] = ids
    branch[:, :2] = ids[ends]
    keep = (ids <= net.bus.index.max()) | np.isin(np.arange(len(bus)), ends)

    units = [
        unit | {"GEN_BUS": ids[row_of[int(unit["GEN_BUS"])]]} for unit in _units(original, notes)
    ]
    case = {
        "baseMVA": net.sn_mva,
        "bus": bus[keep],
        "gen": table_from_rows("gen", units),
        "branch": branch,
        "bus_name": bus_names[keep],
    }
    places = {"branch": names, "bus": [f"bus {number}" for number in ids[keep]]}
    return grid_from_tables(
        case,
        source,
        place=lambda table, row: f"{source}, {places[table][row] if table in places else 'a unit'}",
        branch_names=names,
        notes=list(dict.fromkeys(notes)),
    )


def _reattach(net: Any, names: tuple[str, ...], branch: FloatArray) -> None:
    """pandapower lets a switched-off branch dangle from a helper bus; here it is out of service."""
    row_of = net._pd2ppc_lookups["bus"]
    spans = net._pd2ppc_lookups["branch"]
    for table, columns in (("line", ["from_bus", "to_bus"]), ("trafo", ["hv_bus", "lv_bus"])):
        if table in spans:
            branch[slice(*spans[table]), :2] = row_of[net[table][columns].to_numpy(int)]
    for block, side in enumerate(_SIDES if "trafo3w" in spans else ()):
        rows = spans["trafo3w"][0] + block * len(net.trafo3w) + np.arange(len(net.trafo3w))
        branch[rows, min(block, 1)] = row_of[net.trafo3w[f"{side}_bus"].to_numpy(int)]
    row = {name: index for index, name in enumerate(names)}
    for switch in net.switch[~net.switch.closed & (net.switch.et != "b")].itertuples():
        name = f"{'line' if switch.et == 'l' else 'trafo'} {switch.element}"
        if switch.et == "t3":
            ends = net.trafo3w.loc[switch.element]
            side = next(side for side in _SIDES if ends[f"{side}_bus"] == switch.bus)
            name = f"trafo3w {switch.element} {side}"
        branch[row[name], _BRANCH["BR_STATUS"]] = 0


def _branches(net: Any) -> Iterator[tuple[str, float]]:
    """The name and rating of each of pandapower's branch rows."""

    def allowed(frame: Any) -> Any:
        limit = frame.get("max_loading_percent")
        return 1.0 if limit is None else limit.astype(float).fillna(100.0) / 100

    spans = net._pd2ppc_lookups["branch"]
    for table in sorted(spans, key=spans.get):
        frame, suffixes = net[table], {"": 0.0}
        if table == "line":
            kv = net.bus.vn_kv[frame.from_bus].to_numpy()
            suffixes = {"": np.sqrt(3) * kv * frame.max_i_ka * frame.df * frame.parallel}
        elif table == "trafo":
            suffixes = {"": frame.sn_mva * frame.df * frame.parallel}
        elif table == "trafo3w":
            suffixes = {f" {side}": frame[f"sn_{side}_mva"] for side in _SIDES}
        elif table == "switch":
            frame = frame[net._impedance_bb_switches]
            kv = net.bus.vn_kv[frame.bus].to_numpy()
            suffixes = {"": np.sqrt(3) * kv * frame.get("in_ka", 0.0)}
        for suffix, rating in suffixes.items():
            ratings = np.broadcast_to(rating * allowed(frame), len(frame))
            for index, value in zip(frame.index, ratings, strict=True):
                yield f"{table} {index}{suffix}", float(value)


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
