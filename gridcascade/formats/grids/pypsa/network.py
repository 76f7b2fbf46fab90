"""From PyPSA's components to MATPOWER's tables, on a base of 100 MVA."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import PV, REFERENCE, Location, table_from_rows
from gridcascade.formats.grids.details import POLYNOMIAL
from gridcascade.formats.grids.pypsa.ac_data import with_ac_data
from gridcascade.formats.grids.pypsa.components import Network
from gridcascade.formats.grids.pypsa.devices import devices_of, links_of
from gridcascade.formats.grids.pypsa.injections import Injections, Unit
from gridcascade.formats.grids.pypsa.unread import note_on, note_what_is_not_held
from gridcascade.network.grid import Grid

_BASE_MVA = 100.0


def grid_of(network: Network) -> Grid:
    devices = list(devices_of(network))
    dc_links = [device for device in devices if device.is_dc_link and device.is_active]
    injections = Injections(network, [device for device in devices if not device.is_dc_link])
    links, routes = links_of(network, dc_links)
    branches = pd.concat([_branches(network, "Line"), _branches(network, "Transformer")])
    note_what_is_not_held(network, dc_links)

    buses, numbers, units = network.buses, network.bus_numbers, injections.units
    countries = buses.get("country", pd.Series("", buses.index)).fillna("").astype(str)
    is_slack = np.isin(numbers, _slacks(numbers, branches, units))
    bus_rows = pd.DataFrame(
        {
            "BUS_I": numbers,
            "BUS_TYPE": np.where(is_slack, REFERENCE, PV),
            "PD": injections.demand_mw[0],
            "BUS_AREA": 1 + pd.factorize(countries, sort=True)[0],
            "BASE_KV": buses.v_nom.to_numpy(),
        }
    )
    unit_rows = [
        {"GEN_BUS": u.bus, "PG": u.output_mw, "GEN_STATUS": u.device.is_active}
        | {"PMAX": u.capacity_mw, "PMIN": u.minimum_mw}
        for u in units
    ]
    case = {
        "baseMVA": _BASE_MVA,
        "bus": table_from_rows("bus", bus_rows.to_dict("records")),
        "gen": table_from_rows("gen", unit_rows),
        "branch": table_from_rows("branch", branches.to_dict("records")),
        "bus_name": list(map(str, buses.index)),
        "area_name": countries.tolist(),
        "gen_name": [unit.device.name for unit in units],
        "gencost": _costs(units),
        "branch_km": branches.km.to_numpy(),
    }
    names = {"bus": case["bus_name"], "gen": case["gen_name"], "branch": branches.name.tolist()}
    grid = grid_from_tables(
        case,
        network.source,
        place=lambda table, row: f"{network.source}, {names[table][row]}",
        branch_names=branches.name.tolist(),
        links=links,
        routes=routes,
        location=_location(network),
        notes=network.notes,
    )
    return _with_profile(with_ac_data(grid, network, units), network, injections)


def _branches(network: Network, kind: str) -> pd.DataFrame:
    each = network.of[kind]
    table, is_line = each.table, kind == "Line"
    is_dc = table.bus0.map(network.buses.carrier) == "DC"
    nominal_mw = network.nominal(each, "s_nom")
    most_pu = network.mean(each.over_time("s_max_pu"))
    x_pu = _BASE_MVA * np.where(is_dc, each.fixed("r_pu_eff"), each.fixed("x_pu_eff"))
    tap = np.ones(len(table)) if is_line else each.fixed("tap_ratio")
    was_chosen = network.is_solved & table.s_nom_extendable.to_numpy(bool)
    is_built = np.isfinite(x_pu) & ((nominal_mw > 0) | ~was_chosen)
    for applies, text in (
        (was_chosen & (nominal_mw <= 0), "the optimisation did not build these, so they are open"),
        (
            ~np.isfinite(x_pu),
            "these are open, since their reactance is not finite, as it is for a transformer with "
            "s_nom=0 or a line with num_parallel=0",
        ),
        (
            is_built & (nominal_mw * most_pu == 0),
            "s_nom × s_max_pu is 0, which lets no power through in PyPSA's optimisation, but is "
            "taken as no limit, as in its power flow; give a rating, or set active=False",
        ),
        (
            each.fixed("num_parallel") > 1,
            "each of these has several circuits (num_parallel) and fails as a whole; to study the "
            "loss of one circuit, give each a row",
        ),
    ):
        note_on(network, each, applies, text)
    length_km = each.fixed("length") if is_line else np.zeros(len(table))
    columns = {
        "name": [f"{kind.lower()} {name}" if name.isdecimal() else name for name in each.names],
        "F_BUS": network.bus(each, "bus0"),
        "T_BUS": network.bus(each, "bus1"),
        "BR_X": np.where(is_built, x_pu / tap, 1.0),
        "RATE_A": np.nan_to_num(nominal_mw * most_pu, posinf=np.inf),
        "RATE_B": np.where(most_pu < 1, nominal_mw, 0.0),
        "TAP": tap,
        "SHIFT": 0.0 if is_line else each.over_time("phase_shift")[0],
        "BR_STATUS": each.is_active & is_built,
        "km": np.where(length_km > 0, length_km, np.nan),
    }
    return pd.DataFrame(columns)


def _slacks(buses: list[int], branches: pd.DataFrame, units: list[Unit]) -> list[int]:
    """Return each island's slack bus: that of its first marked generator, else of its first."""
    closed = branches[branches.BR_STATUS]
    graph = nx.Graph(zip(closed.F_BUS, closed.T_BUS, strict=True))
    graph.add_nodes_from(buses)
    island = {bus: at for at, part in enumerate(nx.connected_components(graph)) for bus in part}
    in_turn = sorted((u for u in units if u.device.is_active), key=lambda u: not u.is_slack)
    return list({island[unit.bus]: unit.bus for unit in reversed(in_turn)}.values())


def _location(network: Network) -> Location:
    """x and y are degrees by PyPSA's convention, and 0, 0 where they were left out."""
    x, y = network.buses.x.to_numpy(float), network.buses.y.to_numpy(float)
    places = {n: (a, b) for n, a, b in zip(network.bus_numbers, x, y, strict=True) if a or b}
    return Location(places, on_earth=bool((abs(x) <= 180).all() and (abs(y) <= 90).all()))


def _costs(units: list[Unit]) -> list[list[float]]:
    """Return MATPOWER's `gencost`, which is empty if no generator has a cost."""
    prices = [
        u.price + 2 * u.quadratic * min(u.capacity_mw, 1e5) for u in units if not np.isnan(u.price)
    ]
    if not any(prices):
        return []
    last = max(prices) + 1
    return [
        [POLYNOMIAL, 0, 0, 3, u.quadratic, last if np.isnan(u.price) else u.price, 0] for u in units
    ]


def _with_profile(grid: Grid, network: Network, injections: Injections) -> Grid:
    """Add the snapshots as the grid's profile, unless each of them equals the case."""
    available_mw = {
        f"generator {number}": unit.available_mw
        for number, unit in enumerate(injections.units, 1)
        if (unit.available_mw != unit.capacity_mw).any()
    }
    if not available_mw and not np.ptp(injections.demand_mw, axis=0).any():
        return grid
    by_bus = zip(network.bus_numbers, injections.demand_mw.T, strict=True)
    columns = {f"bus {number}": mw for number, mw in by_bus if mw.any()} | available_mw
    times, weights = network.snapshots.get_level_values(-1), network.weights
    has_dates = isinstance(times, pd.DatetimeIndex)
    return replace(
        grid,
        profile_columns=np.array(list(columns)),
        profile_values=np.column_stack(list(columns.values())),
        profile_time_s=times.tz_localize(None).as_unit("s").asi8 if has_dates else np.empty(0),
        profile_weight=weights / weights.sum() if np.ptp(weights) else np.empty(0),
    )
