"""PowerWorld's auxiliary files, `.aux`, through powerio."""

from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import COLUMNS, OPTIONAL_COLUMNS, Location
from gridcascade.formats.grids.details import substation_names
from gridcascade.formats.grids.parser import parse
from gridcascade.formats.grids.powerworld.ac_data import add_ac_data
from gridcascade.formats.grids.powerworld.costs import gencost_of
from gridcascade.formats.grids.powerworld.notes import TABLES, notes_on
from gridcascade.formats.grids.powerworld.tables import Row, aux_tables, cell, number
from gridcascade.formats.text import read_text
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import FloatArray

Key = tuple[str, ...]
"""An object's bus numbers, and its identifier there."""

# Each field has an old name and a concise one.
_BUS = ("BusNum", "Number")
_FROM = ("BusNum", "BusNumFrom")
_TO = ("BusNum:1", "BusNumTo")
_CIRCUIT = ("LineCircuit", "Circuit")
_UNIT_ID = ("GenID", "ID")
_LOAD_ID = ("LoadID", "ID")
_OPTIONS = "sim_solution_options"


def read_aux(path: Path) -> Grid:
    text = read_text(path)
    wanted = {"bus", "gen", "load", "branch", "transformer", _OPTIONS, f"{_OPTIONS}_value", *TABLES}
    tables = aux_tables(text, path.name, wanted | {"substation"})
    tables["branch"] += tables["transformer"]
    module = parse(text, path.name, "powerworld")
    network = module.value
    if not network.n_buses:
        raise InputError(f"{path.name} holds no buses; save the complete case as an auxiliary file")
    case = network.to_ppc()
    _leave_out_open(case, network)
    names = {cell(row, *_BUS): cell(row, "BusName", "Name") for row in reversed(tables["bus"])}
    case["bus_name"] = [names.get(str(bus["id"]), "") for bus in network.buses]
    case["substation"] = _substations(tables, [str(bus["id"]) for bus in network.buses])
    rows = _in_order(
        _merged(tables["branch"], _FROM, _TO, _CIRCUIT), case["branch"][:, :2], path.name
    )
    units = _in_order(_merged(tables["gen"], _BUS, _UNIT_ID), case["gen"][:, :1], path.name)
    loads = _merged(tables["load"], _BUS, _LOAD_ID)
    try:
        case["baseMVA"] = _system_base(tables, case["baseMVA"])
        _to_system_base(case, [row for _, row in rows])
        notes = [
            *_bypass(case, [row for _, row in rows]),
            *_net_distributed(case, loads),
        ]
        case["gencost"], on_costs = gencost_of(
            {f"{x} at bus {bus}": row for (bus, x), row in units}
        )
    except ValueError as error:
        raise InputError(f"{path.name}: {error}; correct it") from None
    return grid_from_tables(
        case,
        path.name,
        branch_names=[f"{start}-{end} ckt {circuit}" for (start, end, circuit), _ in rows],
        unit_ids=[label for (_, label), _ in units],
        location=_location(network),
        notes=[*notes, *on_costs, *notes_on(module, tables)],
        more_ac=add_ac_data(case, loads, (row for _, row in units), (row for _, row in rows)),
    )


def refuse_pwb(path: Path) -> NoReturn:
    raise InputError(
        f"{path.name}: PowerWorld's binary format cannot be read reliably; in Simulator, save the "
        "case as an auxiliary file (.aux)"
    )


def _merged(rows: list[Row], *key_fields: tuple[str, ...]) -> dict[Key, Row]:
    """A later table may add fields to the objects of an earlier one."""
    merged: dict[Key, Row] = {}
    for row in rows:
        key = tuple(cell(row, *names, default="1") for names in key_fields)
        merged.setdefault(key, {}).update(row)
    return merged


def _in_order(rows: dict[Key, Row], buses: FloatArray, source: str) -> list[tuple[Key, Row]]:
    """The file's rows in powerio's order, of which `buses` has the bus numbers."""
    at_buses: dict[Key, deque[tuple[Key, Row]]] = defaultdict(deque)
    for key, row in rows.items():
        at_buses[key[:-1]].append((key, row))
    try:
        ordered = [at_buses[tuple(f"{bus:.0f}" for bus in ends)].popleft() for ends in buses]
    except IndexError:
        ordered = []
    if len(ordered) != len(rows) or len(ordered) != len(buses):
        raise InputError(
            f"{source}: some branches or generators could not be read; save the case again, with "
            "bus numbers as its key fields"
        )
    return ordered


def _substations(tables: dict[str, list[Row]], buses: list[str]) -> list[str]:
    """Return the name of each bus's substation."""
    rows = {bus: row for (bus,), row in _merged(tables["bus"], _BUS).items()}
    of_bus = [cell(rows.get(bus, {}), "SubNum", "SubNumber", "SubName") for bus in buses]
    substations = _merged(tables["substation"], ("SubNum", "Number"))
    names = {key: cell(row, "SubName", "Name") for (key,), row in substations.items()}
    return substation_names([None if key == "0" else key for key in of_bus], names)


def _leave_out_open(case: dict[str, Any], network: Any) -> None:
    """powerio's table of buses sums all loads and shunts, whatever their status."""
    column = COLUMNS["bus"] | OPTIONAL_COLUMNS["bus"]
    row_of = {bus: row for row, bus in enumerate(case["bus"][:, 0].tolist())}
    for elements, parts in (
        (network.loads, {"PD": "p", "QD": "q"}),
        (network.shunts, {"GS": "g", "BS": "b"}),
    ):
        for name, part in parts.items():
            case["bus"][:, column[name]] = 0.0
            for element in elements:
                if element["in_service"]:
                    case["bus"][row_of[element["bus"]], column[name]] += element[part]


def _system_base(tables: dict[str, list[Row]], usual_mva: float) -> float:
    """The options are one row of many fields, or a row to each."""
    options = {name: text for row in tables[_OPTIONS] for name, text in row.items()}
    for row in tables[f"{_OPTIONS}_value"]:
        options[cell(row, "VariableName", "Option").lower()] = cell(row, "ValueField", "Value")
    return number(options, "MVABase", default=usual_mva)


def _bypass(case: dict[str, Any], rows: list[Row]) -> Iterator[str]:
    """A bypassed series capacitor is a closed switch."""
    states = [cell(row, "SeriesCapStatus", "ByPass").lower() for row in rows]
    is_bypassed = np.isin(states, ["bypassed", "yes"])
    case["branch"][is_bypassed, COLUMNS["branch"]["BR_X"]] = 0.0
    case["branch"][is_bypassed, OPTIONAL_COLUMNS["branch"]["BR_R"]] = 0.0
    if is_bypassed.any():
        yield f"{is_bypassed.sum()} series capacitors are bypassed"


def _net_distributed(case: dict[str, Any], loads: dict[Key, Row]) -> Iterator[str]:
    """Distributed generation runs only while it and its load are both closed."""
    row_of = {f"{bus:.0f}": row for row, bus in enumerate(case["bus"][:, 0])}
    total_mw = 0.0
    for (bus, _), load in loads.items():
        states = cell(load, "LoadStatus", "Status"), cell(load, "DistStatus")
        output_mw = number(load, "DistMWInput", "DistMW")
        if output_mw and "open" not in map(str.lower, states) and bus in row_of:
            case["bus"][row_of[bus], COLUMNS["bus"]["PD"]] -= output_mw
            total_mw += output_mw
    if total_mw:
        yield f"{total_mw:,.1f} MW of distributed generation is netted from its loads"


def _to_system_base(case: dict[str, Any], rows: list[Row]) -> None:
    """powerio takes a transformer's figures as they stand, though they are on its own base.

    With each winding's ratio t in per unit of its bus's voltage,
    x = x_own · (system MVA / own MVA) · t_to², and tap = t_from / t_to. The resistance is scaled
    like x, and the charging inversely.
    """
    bus_kv = dict(case["bus"][:, [0, OPTIONAL_COLUMNS["bus"]["BASE_KV"]]])
    for branch, row in zip(case["branch"], rows, strict=True):
        own_x = cell(row, "LineX:1", "Xxfbase")
        if not own_x or cell(row, "LineX", "X"):
            continue
        from_kv, to_kv = bus_kv[branch[0]], bus_kv[branch[1]]
        if not from_kv or not to_kv:
            raise ValueError(f"the transformer {branch[0]:.0f}-{branch[1]:.0f} has a bus of 0 kV")
        moving = _number(row, 1.0, "LineTap:1", "Tapxfbase") - 1
        t_from = _number(row, 1.0, "XFFixedTap", "TapFixedFrom") + moving
        t_from *= _number(row, from_kv, "XFNominalKV", "XFNomkVbaseFrom") / from_kv
        t_to = _number(row, 1.0, "XFFixedTap:1", "TapFixedTo")
        t_to *= _number(row, to_kv, "XFNominalKV:1", "XFNomkVbaseTo") / to_kv
        mva_ratio = case["baseMVA"] / _number(row, case["baseMVA"], "XFMVABase")
        branch[COLUMNS["branch"]["BR_X"]] = float(own_x) * mva_ratio * t_to**2
        branch[COLUMNS["branch"]["TAP"]] = t_from / t_to
        branch[OPTIONAL_COLUMNS["branch"]["BR_R"]] *= mva_ratio * t_to**2
        branch[OPTIONAL_COLUMNS["branch"]["BR_B"]] /= mva_ratio * t_to**2


def _number(row: Row, default: float, *names: str) -> float:
    """0 stands for the default too."""
    return number(row, *names) or float(default)


def _location(network: Any) -> Location | None:
    import powerio

    try:
        features = network.to_geo_layer()["features"]
    except powerio.PowerIOError:  # It has no coordinates.
        return None
    places = {
        int(feature["properties"]["id"]): tuple(feature["geometry"]["coordinates"])
        for feature in features
        if feature["properties"]["target"] == "bus"
    }
    return Location(places, on_earth=True)
