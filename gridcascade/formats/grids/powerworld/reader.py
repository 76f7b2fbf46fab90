"""PowerWorld's auxiliary files, `.aux`, through powerio."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from gridcascade.errors import InputError
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import COLUMNS, OPTIONAL_COLUMNS, Location
from gridcascade.formats.grids.details import POLYNOMIAL
from gridcascade.formats.grids.parser import parse
from gridcascade.formats.grids.powerworld.tables import Row, aux_tables, cell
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
_LEFT_OUT = re.compile(r"DATA (\S+) has (\d+) row")
_WITHOUT_EFFECT = re.compile(
    r"Area|Zone|Owner|Substation|BalancingAuthority|SuperArea|PWCaseInformation|LimitSet|GIC.*"
    r"|Contingency.*|CTG.*|RatingSetName.*|PostPowerFlowActions|DataMaintainer|.*_Options(_Value)?",
    re.IGNORECASE,
)
_CARRIES_POWER = re.compile(r"3WXFormer|(VSC|MT)?DC.*", re.IGNORECASE)


def read_aux(path: Path) -> Grid:
    text = read_text(path)
    tables = aux_tables(text, path.name, {"bus", "gen", "branch", "transformer"})
    module = parse(text, path.name, "powerworld")
    network = module.value
    if not network.n_buses:
        raise InputError(f"{path.name} holds no buses; save the complete case as an auxiliary file")
    case = network.to_ppc()
    names = {cell(row, *_BUS): cell(row, "BusName", "Name") for row in reversed(tables["bus"])}
    case["bus_name"] = [names.get(str(bus["id"]), "") for bus in network.buses]

    branch_rows = _merged([*tables["branch"], *tables["transformer"]], _FROM, _TO, _CIRCUIT)
    rows = _in_order(branch_rows, case["branch"][:, :2], path.name)
    try:
        _to_system_base(case, [row for _, row in rows])
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path.name}: a transformer's base is not valid ({error})") from None
    units = _in_order(_merged(tables["gen"], _BUS, _UNIT_ID), case["gen"][:, :1], path.name)
    case["gencost"] = _gencost(network, [row for _, row in units])
    return grid_from_tables(
        case,
        path.name,
        branch_names=[f"{start}-{end} ckt {circuit}" for (start, end, circuit), _ in rows],
        unit_ids=[label for (_, label), _ in units],
        location=_location(network),
        notes=list(_notes(module)),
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


def _to_system_base(case: dict[str, Any], rows: list[Row]) -> None:
    """powerio takes a transformer's figures as they stand, though they are on its own base.

    With each winding's ratio t in per unit of its bus's voltage,
    x = x_own · (system MVA / own MVA) · t_to², and tap = t_from / t_to.
    """
    bus_kv = dict(case["bus"][:, [0, OPTIONAL_COLUMNS["bus"]["BASE_KV"]]])
    for branch, row in zip(case["branch"], rows, strict=True):
        own_x = cell(row, "LineX:1", "Xxfbase")
        if not own_x or cell(row, "LineX", "X"):
            continue
        from_kv, to_kv = bus_kv[branch[0]], bus_kv[branch[1]]
        moving = _number(row, 1.0, "LineTap:1", "Tapxfbase") - 1
        t_from = _number(row, 1.0, "XFFixedTap", "TapFixedFrom") + moving
        t_from *= _number(row, from_kv, "XFNominalKV", "XFNomkVbaseFrom") / from_kv
        t_to = _number(row, 1.0, "XFFixedTap:1", "TapFixedTo")
        t_to *= _number(row, to_kv, "XFNominalKV:1", "XFNomkVbaseTo") / to_kv
        mva_ratio = case["baseMVA"] / _number(row, case["baseMVA"], "XFMVABase")
        branch[COLUMNS["branch"]["BR_X"]] = float(own_x) * mva_ratio * t_to**2
        branch[COLUMNS["branch"]["TAP"]] = t_from / t_to


def _number(row: Row, default: float, *names: str) -> float:
    return float(cell(row, *names, default="0")) or float(default)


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


def _gencost(network: Any, rows: list[Row]) -> list[list[float]]:
    """In MATPOWER's layout. A unit whose cost model is None, as wind's often is, is free."""
    gencost = []
    for unit, row in zip(network.generators, rows, strict=True):
        cost = unit["cost"] or {"model": POLYNOMIAL, "ncost": 1, "coeffs": [0.0]}
        gencost.append([cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]])
        fixed = cell(row, "GenTotalFixedCosts", "GenFixedCost")
        if fixed and unit["cost"] and cost["model"] == POLYNOMIAL:
            gencost[-1][-1] = float(fixed)  # It is in $/h already; powerio takes it for fuel.
    return gencost if any(unit["cost"] for unit in network.generators) else []


def _notes(module: Any) -> Iterator[str]:
    left_out = []
    for finding in module.diagnostics:
        table = _LEFT_OUT.search(finding.message)
        if not table:
            yield finding.message[:200]
        elif not _WITHOUT_EFFECT.fullmatch(table[1]):
            effect = ", which carry power" if _CARRIES_POWER.fullmatch(table[1]) else ""
            left_out.append(f"{table[1]} ({table[2]} rows{effect})")
    if left_out:
        yield f"these tables are left out: {', '.join(left_out)}"
