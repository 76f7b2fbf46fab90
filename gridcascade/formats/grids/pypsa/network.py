"""From PyPSA's components to MATPOWER's tables, on a base of 100 MVA."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from gridcascade.errors import InputError, counted
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import (
    PV,
    REFERENCE,
    Link,
    Location,
    routes_of,
    table_from_rows,
)
from gridcascade.formats.grids.details import POLYNOMIAL
from gridcascade.formats.grids.pypsa.components import Components
from gridcascade.formats.grids.pypsa.unread import unread
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_BASE_MVA = 100.0
_ELECTRIC = ("ac", "dc", "", "electricity")
_BEHIND_A_LINK = "low voltage"
_SHEDDING = r"(?i)^load$|load.?shed|lost.?load|^voll$|unserved"
_KINDS = ("Line", "Transformer", "Generator", "StorageUnit", "Store", "Load", "Link")


class _Unit(NamedTuple):
    name: str
    bus: int
    output_mw: float
    available_mw: FloatArray
    """By snapshot."""
    capacity_mw: float
    is_active: bool
    is_slack: bool = False
    minimum_mw: float = 0.0
    price: float = np.nan
    """NaN for a unit that is kept in reserve."""
    quadratic: float = 0.0


class Network:
    def __init__(self, network: Any, source: str) -> None:
        self._source = source
        self._notes: list[str] = []
        snapshots, period = network.snapshots, None
        if isinstance(snapshots, pd.MultiIndex):
            period = snapshots[0][0]
            snapshots = snapshots[snapshots.get_level_values(0) == period]
            self._notes.append(f"of its investment periods, only the first is read: {period}")
        self.weights = network.snapshot_weightings.generators.loc[snapshots].to_numpy(float)
        snapshots, self.weights = snapshots[self.weights > 0], self.weights[self.weights > 0]
        times = snapshots.get_level_values(-1)
        self.time_s: FloatArray = np.empty(0)
        if isinstance(times, pd.DatetimeIndex):
            self.time_s = times.tz_localize(None).as_unit("s").asi8.astype(float)
        self._of = {
            k: Components(network, k, snapshots, period) for k in (*_KINDS, "ShuntImpedance")
        }
        self._is_solved = any(
            each.table.filter(regex="_nom_opt$").to_numpy(float).any() for each in self._of.values()
        )
        wired = pd.concat([network.lines, network.transformers])[["bus0", "bus1"]].to_numpy()
        is_electric = network.buses.carrier.str.casefold().isin(_ELECTRIC)
        self._buses = network.buses[is_electric | network.buses.index.isin(wired.ravel())]
        self._numbers = _numbers(list(map(str, self._buses.index)))
        self._number_of = dict(zip(self._buses.index, self._numbers, strict=True))
        self._check_buses(network.buses.index)
        self._join_distribution(network.buses)
        self._demand_mw = self._demands()
        self._units = [*self._generators(), *self._storage(), *self._converters()]
        self._note_unread(getattr(network, "processes", pd.DataFrame()))

    def _note_unread(self, processes: pd.DataFrame) -> None:
        electric = {"Generator": self._bus("Generator") >= 0}
        for kind in ("Line", "Transformer", "Link"):
            electric[kind] = (self._bus(kind, "bus0") >= 0) & (self._bus(kind, "bus1") >= 0)
        self._notes += unread(self._of, electric, is_solved=self._is_solved)
        if len(processes):
            touches = processes.filter(regex=r"^bus\d").isin(list(self._number_of)).any(axis=1)
            nominal_mw = processes[["p_nom", "p_nom_opt"]].max(axis=1)
            self._left_out("processes", touches.to_numpy(), nominal_mw.to_numpy())

    def _check_buses(self, known: pd.Index) -> None:
        for kind, each in self._of.items():
            for column in {"bus", "bus0", "bus1"} & set(each.table):
                if len(unknown := each.table[column][~each.table[column].isin(known)]):
                    raise InputError(
                        f"{self._source}, {kind} {unknown.index[0]}: there is no bus "
                        f"{unknown.iloc[0]!r}; add or fix it"
                    )

    def _join_distribution(self, buses: pd.DataFrame) -> None:
        """PyPSA-Eur puts its demand at buses behind links, which stand for distribution grids."""
        links = self._of["Link"].table
        behind = links[links.bus1.isin(buses.index[buses.carrier == _BEHIND_A_LINK])]
        behind = behind[behind.bus0.isin(self._buses.index)]
        self._number_of |= dict(zip(behind.bus1, behind.bus0.map(self._number_of), strict=True))
        if len(behind):
            self._notes.append(
                f"{len(behind):,} low-voltage buses are joined to those that feed them"
            )

    def _bus(self, kind: str, column: str = "bus") -> IntArray:
        """Each one's number; -1 if it is of another carrier."""
        return np.array([self._number_of.get(b, -1) for b in self._of[kind].table[column]], int)

    def _left_out(self, what: str, which: BoolArray, mw: FloatArray) -> None:
        if which.any():
            self._notes.append(
                f"{what} are left out: {which.sum():,}, of {mw[which].sum():,.1f} MW"
            )

    def _demands(self) -> FloatArray:
        """By snapshot and bus."""
        loads, shunts = self._of["Load"], self._of["ShuntImpedance"]
        drawn_mw = -loads.fixed("sign") * np.nan_to_num(loads.over_time("p_set"))
        self._left_out("loads of other carriers", self._bus("Load") < 0, drawn_mw.mean(axis=0))
        shunt_mw = np.tile(-shunts.fixed("sign") * shunts.fixed("g_pu"), (len(drawn_mw), 1))
        row_of = {number: row for row, number in enumerate(self._numbers)}
        demand_mw = np.zeros((len(self._numbers), len(drawn_mw)))
        for kind, mw in (("Load", drawn_mw), ("ShuntImpedance", shunt_mw)):
            counts = (self._bus(kind) >= 0) & self._of[kind].is_active
            np.add.at(demand_mw, [row_of[bus] for bus in self._bus(kind)[counts]], mw.T[counts])
        return demand_mw.T

    def _generators(self) -> Iterator[_Unit]:
        each, bus = self._of["Generator"], self._bus("Generator")
        nominal_mw = each.fixed("sign") * each.nominal("p_nom", is_solved=self._is_solved)
        available_mw = np.nan_to_num(nominal_mw * each.over_time("p_max_pu"), posinf=np.inf)
        by_name = np.array([bool(re.search(_SHEDDING, name)) for name in each.names], dtype=bool)
        sheds = (each.table.carrier.str.contains(_SHEDDING).to_numpy(bool) | by_name) & (bus >= 0)
        draws = (nominal_mw < 0) & (bus >= 0) & ~sheds
        self._left_out("generators of other carriers", bus < 0, nominal_mw)
        self._left_out("generators that stand for shedding load", sheds, nominal_mw)
        self._left_out("generators that only draw power", draws, -nominal_mw)
        most_mw = available_mw.max(axis=0)
        capacity_mw = np.where(each.varies("p_max_pu"), np.maximum(nominal_mw, most_mw), most_mw)
        least_pu = each.over_time("p_min_pu")[0].clip(0)
        columns = (
            each.names,
            bus,
            each.fixed("sign") * each.scheduled("p"),
            available_mw.T,
            capacity_mw,
            each.is_active,
            each.table.control == "Slack",
            np.where(least_pu > 0, nominal_mw, 0.0) * least_pu,
            self.weights @ each.over_time("marginal_cost") / self.weights.sum(),
            each.over_time("marginal_cost_quadratic")[0],
        )
        if each.varies("marginal_cost").any():
            self._notes.append("marginal costs that vary are taken at their means")
        kept = (bus >= 0) & ~sheds & ~draws
        yield from (unit for unit, keep in zip(map(_Unit, *columns), kept, strict=True) if keep)

    def _storage(self) -> Iterator[_Unit]:
        each, bus = self._of["StorageUnit"], self._bus("StorageUnit")
        available_mw = each.nominal("p_nom", is_solved=self._is_solved) * each.over_time("p_max_pu")
        yield from self._reserves("storage units", each, bus, each.scheduled("p"), available_mw)
        stores = self._of["Store"]
        if count := (self._bus("Store") >= 0).sum():
            mwh = stores.nominal("e_nom", is_solved=self._is_solved)[self._bus("Store") >= 0].sum()
            self._notes.append(f"stores have no MW, and are left out: {count}, of {mwh:,.1f} MWh")

    def _converters(self) -> Iterator[_Unit]:
        each, start, end = self._of["Link"], self._bus("Link", "bus0"), self._bus("Link", "bus1")
        nominal_mw = each.nominal("p_nom", is_solved=self._is_solved)
        self._left_out(
            "links that turn power into other carriers", (start >= 0) & (end < 0), nominal_mw
        )
        efficiency = each.over_time("efficiency")
        available_mw = efficiency * nominal_mw * each.over_time("p_max_pu")
        output_mw = efficiency[0] * each.scheduled("p0")
        bus = np.where(start < 0, end, -1)
        yield from self._reserves("links from other carriers", each, bus, output_mw, available_mw)

    def _reserves(
        self, what: str, each: Components, bus: IntArray, output_mw: FloatArray, mw: FloatArray
    ) -> Iterator[_Unit]:
        rows = np.flatnonzero(bus >= 0).tolist()
        if rows:
            self._notes.append(
                f"{what} count as units that run only after all others, never run empty and never "
                f"draw power: {len(rows):,}, of {mw.max(axis=0)[rows].sum():,.1f} MW"
            )
        for at in rows:
            most_mw = mw[:, at].max()
            yield _Unit(
                each.names[at], bus[at], output_mw[at], mw[:, at], most_mw, each.is_active[at]
            )

    def _branches(self, kind: str) -> pd.DataFrame:
        each = self._of[kind]
        table, start, end = each.table, self._bus(kind, "bus0"), self._bus(kind, "bus1")
        is_line = kind == "Line"
        is_dc = table.bus0.map(self._buses.carrier) == "DC"
        nominal_mw = each.nominal("s_nom", is_solved=self._is_solved)
        most_pu = self.weights @ each.over_time("s_max_pu") / self.weights.sum()
        if each.varies("s_max_pu").any():
            self._notes.append(f"where a {kind.lower()}'s s_max_pu varies, its mean is taken")
        if several := (each.fixed("num_parallel") > 1).sum():
            self._notes.append(
                f"{counted(several, kind.lower())} of several circuits: each fails as a whole; to "
                "study the loss of one circuit, give each a row"
            )
        x_pu = _BASE_MVA * np.where(is_dc, each.fixed("r_pu_eff"), each.fixed("x_pu_eff"))
        tap = np.ones(len(table)) if is_line else each.fixed("tap_ratio")
        is_built = np.isfinite(x_pu) & (
            (nominal_mw > 0) | ~table.s_nom_extendable | (not self._is_solved)
        )
        columns = {
            "name": [f"{kind.lower()} {name}" if name.isdecimal() else name for name in each.names],
            "F_BUS": start,
            "T_BUS": end,
            "BR_X": np.where(is_built, x_pu / tap, 1.0),
            "RATE_A": nominal_mw * most_pu,
            "RATE_B": np.where(most_pu < 1, nominal_mw, 0.0),
            "TAP": tap,
            "SHIFT": 0.0 if is_line else each.over_time("phase_shift")[0],
            "BR_STATUS": each.is_active & np.asarray(is_built),
            "km": np.where(each.fixed("length") > 0, each.fixed("length"), np.nan)
            if is_line
            else np.nan,
        }
        return pd.DataFrame(columns)[(start >= 0) & (end >= 0)]

    def _links(self) -> tuple[list[Link], list[Link]]:
        """At their schedules, and at their limits."""
        each, start, end = self._of["Link"], self._bus("Link", "bus0"), self._bus("Link", "bus1")
        nominal_mw = each.nominal("p_nom", is_solved=self._is_solved)
        sent_mw, efficiency = each.scheduled("p0"), each.over_time("efficiency")[0]
        most_pu, least_pu = (each.over_time(name).mean(axis=0) for name in ("p_max_pu", "p_min_pu"))
        links: list[Link] = []
        routes: list[Link] = []
        for at in np.flatnonzero((start >= 0) & (end >= 0) & (start != end) & each.is_active):
            name, ends = each.names[at], (int(start[at]), int(end[at]))
            at_start, at_end = sent_mw[at], sent_mw[at] * efficiency[at]
            if at_start > 0:
                links.append(Link(name, *ends, at_start, at_end))
            elif at_start < 0:
                links.append(Link(name, ends[1], ends[0], -at_end, -at_start))
            limits_mw = nominal_mw[at] * most_pu[at], -nominal_mw[at] * least_pu[at]
            routes += routes_of(name, ends, limits_mw, (0.0, 1 - efficiency[at]))
        return links, routes

    def grid(self) -> Grid:
        buses, units = self._buses, self._units
        branches = pd.concat([self._branches("Line"), self._branches("Transformer")])
        countries = buses.get("country", pd.Series("", buses.index)).fillna("").astype(str)
        bus_rows = pd.DataFrame(
            {
                "BUS_I": self._numbers,
                "BUS_TYPE": np.where(np.isin(self._numbers, self._slacks(branches)), REFERENCE, PV),
                "PD": self._demand_mw[0],
                "BUS_AREA": 1 + pd.factorize(countries, sort=True)[0],
                "BASE_KV": buses.v_nom.to_numpy(),
            }
        )
        unit_rows = [
            {"GEN_BUS": u.bus, "PG": u.output_mw, "GEN_STATUS": u.is_active}
            | {"PMAX": u.capacity_mw, "PMIN": u.minimum_mw}
            for u in units
        ]
        links, routes = self._links()
        case = {
            "baseMVA": _BASE_MVA,
            "bus": table_from_rows("bus", bus_rows.to_dict("records")),
            "gen": table_from_rows("gen", unit_rows),
            "branch": table_from_rows("branch", branches.to_dict("records")),
            "bus_name": list(map(str, buses.index)),
            "area_name": countries.tolist(),
            "gen_name": [unit.name for unit in units],
            "gencost": _costs(units),
            "branch_km": branches.km.to_numpy(),
        }
        names = {"bus": case["bus_name"], "gen": case["gen_name"], "branch": branches.name.tolist()}
        return grid_from_tables(
            case,
            self._source,
            place=lambda table, row: f"{self._source}, {names[table][row]}",
            branch_names=branches.name.tolist(),
            links=links,
            routes=routes,
            location=self._location(),
            notes=self._notes,
        )

    def _slacks(self, branches: pd.DataFrame) -> list[int]:
        """In each island, as PyPSA has it: the first generator that is marked, else the first."""
        closed = branches[branches.BR_STATUS]
        graph = nx.Graph(zip(closed.F_BUS, closed.T_BUS, strict=True))
        graph.add_nodes_from(self._numbers)
        island = {
            bus: at for at, buses in enumerate(nx.connected_components(graph)) for bus in buses
        }
        in_turn = sorted((u for u in self._units if u.is_active), key=lambda u: not u.is_slack)
        return list({island[unit.bus]: unit.bus for unit in reversed(in_turn)}.values())

    def _location(self) -> Location | None:
        """x and y are degrees by PyPSA's convention, and 0, 0 where they were left out."""
        x, y = self._buses.x.to_numpy(float), self._buses.y.to_numpy(float)
        places = {n: (a, b) for n, a, b in zip(self._numbers, x, y, strict=True) if a or b}
        return Location(places, on_earth=bool((abs(x) <= 180).all() and (abs(y) <= 90).all()))

    def profile(self) -> dict[str, FloatArray]:
        """By heading; empty if nothing changes from one snapshot to the next."""
        by_bus = zip(self._numbers, self._demand_mw.T, strict=True)
        columns = {f"bus {number}": mw for number, mw in by_bus if mw.any()}
        columns |= {
            f"generator {number}": unit.available_mw.clip(0)
            for number, unit in enumerate(self._units, 1)
            if (unit.available_mw != unit.capacity_mw).any()
        }
        is_capped = any(heading.startswith("generator") for heading in columns)
        return columns if is_capped or np.ptp(self._demand_mw, axis=0).any() else {}


def _numbers(names: list[str]) -> list[int]:
    """A bus that is named by a number keeps it. The others follow."""
    is_number = [name.isdecimal() and str(int(name)) == name and len(name) < 10 for name in names]
    last = max((int(name) for name, own in zip(names, is_number, strict=True) if own), default=0)
    later = iter(range(last + 1, last + 1 + len(names)))
    return [int(name) if own else next(later) for name, own in zip(names, is_number, strict=True)]


def _costs(units: list[_Unit]) -> list[list[float]]:
    """In MATPOWER's layout; none if no generator has a cost."""
    prices = [
        u.price + 2 * u.quadratic * min(u.capacity_mw, 1e5) for u in units if not np.isnan(u.price)
    ]
    if not any(prices):
        return []
    last = max(prices) + 1
    return [
        [POLYNOMIAL, 0, 0, 3, u.quadratic, last if np.isnan(u.price) else u.price, 0] for u in units
    ]
