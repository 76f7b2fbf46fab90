"""From pypowsybl's bus view, in which closed switches join buses, to MATPOWER's tables."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np
from pypowsybl import PyPowsyblError, loadflow

from gridcascade.errors import counted, some
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import (
    ISOLATED,
    PV,
    REFERENCE,
    Link,
    Location,
    routes_of,
    table_from_rows,
)
from gridcascade.formats.grids.details import substation_names
from gridcascade.formats.grids.powsybl.ac_data import AcData
from gridcascade.formats.grids.powsybl.boundary import BORDER
from gridcascade.formats.grids.powsybl.limits import Limits
from gridcascade.formats.grids.powsybl.unread import notes_on_unread
from gridcascade.network.grid import Grid

_BASE_MVA = 100.0
_UNLIMITED_MW = 1e9
_PLACEHOLDER_MW = 9999.0
_TOLERANCE_MW = 0.05


class _Element(NamedTuple):
    id: str
    name: str
    row: dict[str, float]


def _rows(network: Any, table: str) -> list[Any]:
    found = getattr(network, f"get_{table}")(all_attributes=True)
    found = found.rename(columns={"CGMES.originalClass": "cim_class"})
    return list(found.fillna({"name": ""}).itertuples())


def _is_equivalent(unit: Any) -> bool:
    """Return whether a generator stands for the exchange with another grid."""
    return getattr(unit, "cim_class", "") == "EquivalentInjection"


class _Buses:
    """The buses, numbered from 1. Star points, boundary points and dead ends are added later."""

    def __init__(self, network: Any) -> None:
        self._levels = {row.Index: row for row in _rows(network, "voltage_levels")}
        self._stations = network.get_substations().fillna("")
        self.rows: list[dict[str, float]] = []
        self.names: list[str] = []
        self.substations: list[str] = []
        self.star_points: list[int] = []
        self.border_points: list[int] = []
        self._number_of: dict[str, int] = {}
        self._first_in: dict[str, int] = {}
        for bus in _rows(network, "buses"):
            level = self._levels[bus.voltage_level_id]
            self._number_of[bus.Index] = self.add(self._title(level, bus.Index), level.Index)
            self._first_in.setdefault(level.Index, len(self.rows))
            self.rows[-1]["PD"] = np.nan_to_num(bus.fictitious_p0)

    def _title(self, level: Any, bus: str) -> str:
        """A level's own name is often only its voltage, so its substation's goes before it."""
        if not level.name or level.name == level.Index:
            return bus
        station = self._stations.name.get(level.substation_id, "")
        own = level.name + bus.removeprefix(level.Index).removesuffix("_0")
        return str(own if station in own else f"{station} {own}")

    def add(self, name: str, level: str, kv: float = 0.0, kind: int = PV) -> int:
        number = len(self.rows) + 1
        self.rows.append(
            {"BUS_I": number, "BUS_TYPE": kind, "PD": 0.0, "BASE_KV": kv or self.kv(level)}
        )
        self.names.append(name)
        self.substations.append(self._levels[level].substation_id)
        if self.substations[-1].lstrip("_").startswith(BORDER):
            self.border_points.append(number)
        return number

    def kv(self, level: str) -> float:
        return float(self._levels[level].nominal_v)

    def at(self, bus: str, level: str) -> int:
        """Return a bus's number. A disconnected element is put at a bus of its voltage level."""
        if bus not in self._number_of and level not in self._first_in:
            self._first_in[level] = self.add(
                self._levels[level].name or level, level, kind=ISOLATED
            )
        return self._number_of.get(bus) or self._first_in[level]

    def draw(self, number: int, mw: float) -> None:
        self.rows[number - 1]["PD"] += mw

    def substation_names(self) -> list[str]:
        """Return `Grid.substation`. A point on a border is a line away from any substation."""
        of_bus = list(self.substations)
        names = self._stations.name.to_dict()
        for number in self.border_points:
            of_bus[number - 1] = f"bus {number}"
            names[f"bus {number}"] = self.names[number - 1]
        return substation_names(of_bus, names)

    def countries(self) -> list[str]:
        return [self._stations.country.get(substation, "") for substation in self.substations]


class _End(NamedTuple):
    bus: int
    kv: float
    is_closed: bool


class _Converter:
    def __init__(self, network: Any) -> None:
        self._network = network
        self.buses = _Buses(network)
        self._limits = Limits(network)
        self.notes: list[str] = []
        if inactive := self._limits.inactive:
            self.notes.append(
                f"these have groups of limits but none is active, so they have no rating: "
                f"{some(inactive)}"
            )

    def _end(self, row: Any, side: int | str = "") -> _End:
        bus, level = getattr(row, f"bus{side}_id"), getattr(row, f"voltage_level{side}_id")
        return _End(self.buses.at(bus, level), self.buses.kv(level), bool(bus))

    def _branch(
        self,
        element: Any,
        ends: tuple[_End, _End],
        ohm: float,
        limited_at: list[tuple[str, int, float]],
        rho: float | None = None,
        alpha: float = 0.0,
    ) -> _Element:
        """A transformer's ratio and shift are at its start, and its reactance at its end."""
        start, end = ends
        row = {
            "F_BUS": start.bus,
            "T_BUS": end.bus,
            "BR_X": ohm * _BASE_MVA / (end.kv * (start.kv if rho is None else end.kv)),
            "TAP": 1.0 if rho is None else end.kv / (start.kv * rho),
            "SHIFT": -alpha,
            "BR_STATUS": float(start.is_closed and end.is_closed),
        }
        return _Element(element.Index, element.name, row | self._limits.ratings(*limited_at))

    def branches(self) -> Iterator[_Element]:
        for table in ("lines", "2_windings_transformers"):
            for row in _rows(self._network, table):
                ends = self._end(row, 1), self._end(row, 2)
                limited_at = [(row.Index, side, end.kv) for side, end in enumerate(ends, 1)]
                if table == "lines":
                    yield self._branch(row, ends, row.x, limited_at)
                else:
                    yield self._branch(
                        row, ends, row.x_at_current_tap, limited_at, row.rho, row.alpha
                    )
        for row in _rows(self._network, "3_windings_transformers"):
            yield from self._windings(row)
        yield from self._to_boundaries()

    def _windings(self, row: Any) -> Iterator[_Element]:
        ends = [self._end(row, side) for side in (1, 2, 3)]
        kind = PV if any(end.is_closed for end in ends) else ISOLATED
        name = f"{row.name or row.Index} star point"
        star = _End(
            self.buses.add(name, row.voltage_level1_id, row.rated_u0, kind), row.rated_u0, True
        )
        self.buses.star_points.append(star.bus)
        for side, end in enumerate(ends, 1):
            ohm, rho, alpha = (
                getattr(row, n.format(side)) for n in ("x{}_at_current_tap", "rho{}", "alpha{}")
            )
            leg = self._branch(row, (end, star), ohm, [(row.Index, side, end.kv)], rho, alpha)
            suffix = f" winding {side}"
            yield leg._replace(id=leg.id + suffix, name=leg.name and leg.name + suffix)

    def _to_boundaries(self) -> Iterator[_Element]:
        """Two halves make a tie line. One alone ends at a bus that holds the exchange."""
        halves = {row.Index: row for row in _rows(self._network, "boundary_lines")}
        for tie in _rows(self._network, "tie_lines"):
            one, other = halves.pop(tie.boundary_line1_id), halves.pop(tie.boundary_line2_id)
            ends = self._end(one), self._end(other)
            limited_at = [(one.Index, 1, ends[0].kv), (other.Index, 1, ends[1].kv)]
            yield self._branch(tie, ends, one.x + other.x, limited_at)
        generated_mw = self._network.get_boundary_lines_generation().target_p.fillna(0.0)
        exports_mw = []
        for row in halves.values():
            end = self._end(row)
            name = row.pairing_key or f"boundary of {row.name or row.Index}"
            far = self.buses.add(name, row.voltage_level_id, kind=PV if end.is_closed else ISOLATED)
            self.buses.border_points.append(far)
            exports_mw.append(end.is_closed * (row.p0 - generated_mw.get(row.Index, 0.0)))
            self.buses.draw(far, exports_mw[-1])
            yield self._branch(row, (end, end._replace(bus=far)), row.x, [(row.Index, 1, end.kv)])
        if any(exports_mw):
            out_mw, in_mw = (np.clip(way * np.array(exports_mw), 0, None).sum() for way in (1, -1))
            self.notes.append(
                f"over {len(halves)} lines to its boundary, {out_mw:,.1f} MW of exports count as "
                f"load, and {in_mw:,.1f} MW of imports as fixed injections"
            )

    def add_loads(self) -> None:
        for row in _rows(self._network, "loads"):
            if (end := self._end(row)).is_closed:
                self.buses.draw(end.bus, np.nan_to_num(row.p0))
        equivalents = [row for row in _rows(self._network, "generators") if _is_equivalent(row)]
        for row in equivalents:
            if (end := self._end(row)).is_closed:
                self.buses.draw(end.bus, -np.nan_to_num(row.target_p))
        if equivalents:
            self.notes.append(
                f"{len(equivalents)} equivalent injections, of "
                f"{sum(row.target_p for row in equivalents):,.1f} MW net, are held fixed"
            )

    def units(self, *, has_flow: bool) -> Iterator[_Element]:
        """Yield the generators and batteries, at their outputs in the flow where it gave one."""
        for table in ("generators", "batteries"):
            for row in filterfalse(_is_equivalent, _rows(self._network, table)):
                end = self._end(row)
                output_mw = -row.p if has_flow and math.isfinite(row.p) else row.target_p
                columns = {
                    "GEN_BUS": end.bus,
                    "PG": np.nan_to_num(output_mw),
                    "GEN_STATUS": end.is_closed,
                    "PMAX": row.max_p if row.max_p < _UNLIMITED_MW else np.inf,
                    "PMIN": max(row.min_p, 0.0) if output_mw else 0.0,
                }
                yield _Element(row.Index, row.name, columns)

    def settle_unknown_capacities(self, units: list[_Element], slacks: set[str]) -> None:
        """pypowsybl puts 9,999 MW where a file has no limit, even for a synchronous condenser."""
        unknown = [unit for unit in units if unit.row["PMAX"] in (_PLACEHOLDER_MW, np.inf)]
        if not (names := [unit.name or unit.id for unit in unknown if unit.row["GEN_STATUS"]]):
            return
        if self._network.source_format != "UCTE":
            taken = "are 9,999 MW or unlimited, which usually means unknown, and are taken so"
        else:
            taken = "are unknown, so none but a slack node can rise above its present output"
            for unit in unknown:
                if unit.id not in slacks:
                    unit.row["PMAX"] = max(unit.row["PG"], 0.0)
        self.notes.append(
            f"the capacities of {counted(len(names), 'generator')} {taken}; give their limits in "
            f"the file: {some(names)}"
        )

    def links(self, *, has_flow: bool) -> tuple[list[Link], list[Link]]:
        """Return the HVDC lines at their schedules, and at their limits."""
        tables = ("vsc_converter_stations", "lcc_converter_stations")
        stations = {row.Index: row for table in tables for row in _rows(self._network, table)}
        ranges = self._network.get_extensions("hvdcOperatorActivePowerRange")
        allowed_mw = {
            row.Index: (row.opr_from_cs1_to_cs2, row.opr_from_cs2_to_cs1)
            for row in ranges.itertuples()
        }
        links: list[Link] = []
        routes: list[Link] = []
        for line in _rows(self._network, "hvdc_lines"):
            sides = [stations[line.converter_station1_id], stations[line.converter_station2_id]]
            if not all(self._end(side).is_closed for side in sides):
                continue
            # A converter has no flow if pypowsybl could not balance its island.
            is_solved = has_flow and math.isfinite(sides[0].p + sides[1].p)
            flows_back = sides[0].p < 0 if is_solved else "1_INVERTER" in line.converters_mode
            way = slice(None, None, -1 if flows_back else 1)
            sending, receiving = sides[way]
            rectified, inverted = (1 - side.loss_factor / 100 for side in sides[way])
            if is_solved:
                sent_mw, delivered_mw = sending.p, -receiving.p
            else:
                sent_mw, dc_mw = line.target_p, line.target_p * rectified
                delivered_mw = (dc_mw - line.r * (dc_mw / line.nominal_v) ** 2) * inverted
            name, ends = line.name or line.Index, (self._end(sending).bus, self._end(receiving).bus)
            links += [Link(name, *ends, sent_mw, delivered_mw)] * bool(delivered_mw > 0)
            onward_mw, back_mw = np.fmin(allowed_mw.get(line.Index, (np.nan,) * 2), line.max_p)[way]
            routes += routes_of(name, ends, (onward_mw, back_mw), (0.0, 1 - rectified * inverted))
            if sent_mw > onward_mw + _TOLERANCE_MW:
                self.notes.append(
                    f"HVDC line {name} is scheduled at {sent_mw:,.1f} MW, above its limit of "
                    f"{onward_mw:,.1f} MW"
                )
        return links, routes

    def run_flow(self) -> bool:
        """Let pypowsybl's DC flow balance each island, and return whether it ran."""
        parameters = loadflow.Parameters(component_mode=loadflow.ComponentMode.ALL_CONNECTED)
        try:
            results = loadflow.run_dc(self._network, parameters)
        except PyPowsyblError as error:
            self.notes.append(
                f"pypowsybl's DC flow fails, so the set points are taken as they stand: "
                f"{str(error).rpartition('Exception: ')[2][:160]}"
            )
            return False
        failed = [r for r in results if r.status == loadflow.ComponentStatus.FAILED]
        if failed:
            self.notes.append(
                f"pypowsybl's DC flow cannot balance {counted(len(failed), 'island')}, whose set "
                f"points are taken as they stand: at {some([r.reference_bus_id for r in failed])}"
            )
        return True

    def location(self) -> Location:
        places = self._network.get_extensions("substationPosition")
        by_name = {row.Index: (row.longitude, row.latitude) for row in places.itertuples()}
        numbered = enumerate(self.buses.substations, 1)
        return Location({n: by_name[name] for n, name in numbered if name in by_name}, True)


def _titles(elements: list[_Element]) -> list[str]:
    """Return each element's name if that is unique, and else its id."""
    count = Counter(element.name for element in elements)
    return [e.name if e.name and count[e.name] == 1 else e.id for e in elements]


def grid_of(network: Any, source: str) -> Grid:
    network.per_unit = False
    converter = _Converter(network)
    buses = converter.buses
    ac_data = AcData(network, buses.at)
    branches = list(converter.branches())
    converter.add_loads()
    converter.notes += notes_on_unread(network)
    wanted_mw = sum(u.row["PG"] * u.row["GEN_STATUS"] for u in converter.units(has_flow=False))
    slacks = set(network.get_extensions("slackTerminal").element_id)  # The flow overwrites them.
    has_flow = converter.run_flow()
    units = list(converter.units(has_flow=has_flow))
    converter.settle_unknown_capacities(units, slacks)
    links, routes = converter.links(has_flow=has_flow)
    running = [unit.row for unit in units if unit.row["GEN_STATUS"]]
    if abs(moved_mw := sum(row["PG"] for row in running) - wanted_mw) > _TOLERANCE_MW:
        converter.notes.append(
            f"its generators' set points are moved by {moved_mw:,.1f} MW in all, as pypowsybl's DC "
            "flow moves them, to balance the load without losses"
        )
    if running:
        largest = max(running, key=lambda row: row["PG"])
        buses.rows[int(largest["GEN_BUS"]) - 1]["BUS_TYPE"] = REFERENCE
    countries = buses.countries()
    for row, area in zip(buses.rows, np.unique(countries, return_inverse=True)[1], strict=True):
        row["BUS_AREA"] = area + 1
    case = {
        "baseMVA": _BASE_MVA,
        "bus": table_from_rows("bus", buses.rows),
        "gen": table_from_rows("gen", [unit.row for unit in units]),
        "branch": table_from_rows("branch", [branch.row for branch in branches]),
        "bus_name": buses.names,
        "area_name": countries,
        "substation": buses.substation_names(),
        "gen_name": _titles(units),
    }
    names = {"bus": buses.names, "gen": _titles(units), "branch": _titles(branches)}
    grid = grid_from_tables(
        case,
        source,
        place=lambda table, row: f"{source}, {names[table][row]}",
        branch_names=names["branch"],
        links=links,
        routes=routes,
        unit_aliases=[unit.id for unit in units],
        location=converter.location(),
        notes=converter.notes,
        fictitious_buses=buses.star_points + buses.border_points,
    )
    return ac_data.added_to(replace(grid, branch_alias=np.array([b.id for b in branches])))
