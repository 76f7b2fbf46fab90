"""From a RAW file to a Grid. powerio brings impedances and taps to the system base."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.grids.build import grid_from_tables
from gridcascade.formats.grids.case import Location, table_from_rows
from gridcascade.formats.grids.details import substation_names
from gridcascade.formats.grids.parser import parse
from gridcascade.formats.grids.raw.ac_data import add_ac_data, branch_columns
from gridcascade.formats.grids.raw.dc_lines import links_of, vsc_routes
from gridcascade.formats.grids.raw.defaults import fill_defaults, modernise
from gridcascade.formats.grids.raw.later import Later, read_later
from gridcascade.formats.grids.raw.notes import notes_on
from gridcascade.formats.grids.raw.records import SWITCHES, RawFile, Record
from gridcascade.formats.grids.raw.revision36 import to_revision_35
from gridcascade.formats.grids.raw.substations import apply_substations
from gridcascade.formats.text import read_text
from gridcascade.network.geography import OHM_PER_KM
from gridcascade.network.grid import Grid

_BUS_FIELDS = {"BRANCH": 2, SWITCHES: 2, "TRANSFORMER": 3}
_KINDS = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_MILE_KM = 1.609344
_NO_MINIMUM_MW = -9999.0
"""PB's default."""
_WORDS = {
    "BR_X": "X",
    "RATE_A": "RATEA",
    "RATE_B": "RATEB",
    "RATE_C": "RATEC",
    "PMAX": "PT",
    "TAP": "WINDV",
    "SHIFT": "ANG",
}


class _Named(NamedTuple):
    section: str
    record: Record
    name: str
    """With the file's bus numbers, which an open breaker may then change."""


class _Branch(NamedTuple):
    record: Record
    name: str
    row: dict[str, float]


def read_raw(path: Path) -> Grid:
    raw = RawFile(read_text(path), path.name)
    later = read_later(raw)
    if raw.revision == 36:
        to_revision_35(raw, later)
    modernise(raw)
    _check_buses(raw)
    fill_defaults(raw)
    named = [_named(section, r) for section in _BUS_FIELDS for r in raw.sections.get(section, ())]
    named += [_named(SWITCHES, coupler) for coupler in apply_substations(raw, later)]
    network = _parsed(raw)

    records = raw.sections
    buses = _buses(network, later)
    links = links_of(later, buses)
    units = [
        {"GEN_BUS": u["bus"], "PG": u["pg"], "GEN_STATUS": u["in_service"]}
        | {"PMAX": u["pmax"], "PMIN": u["pmin"] if u["pmin"] > _NO_MINIMUM_MW else 0.0}
        for u in network.generators
    ]
    branches = list(_branches(named, network, buses))
    more_ac = add_ac_data(raw, later, network, links, (buses, units, [b.row for b in branches]))
    names = [record.text(1) for record in records["BUS"]]
    areas = {area.whole(0): area.text(4) for area, *_ in later.entries["area"]}
    lengths_km = _lengths_km(raw, branches, buses, network.base_mva)
    case = {
        "baseMVA": network.base_mva,
        "bus": table_from_rows("bus", list(buses.values())),
        "gen": table_from_rows("gen", units),
        "branch": table_from_rows("branch", [branch.row for branch in branches]),
        "bus_name": names + ["star point"] * (len(buses) - len(names)),
        "area_name": [areas.get(int(bus["BUS_AREA"]), "") for bus in buses.values()],
        "branch_km": lengths_km,
        "substation": _substations(raw, later, list(buses)),
    }
    by_table = {
        "bus": records["BUS"],
        "gen": records["GENERATOR"],
        "branch": [branch.record for branch in branches],
    }
    return grid_from_tables(
        case,
        path.name,
        place=lambda table, row: by_table[table][row].place,
        words=_WORDS,
        branch_names=[branch.name for branch in branches],
        unit_ids=[record.text(1, "1") for record in records["GENERATOR"]],
        links=links,
        routes=list(vsc_routes(later)),
        location=_location(later),
        notes=[*raw.notes, *notes_on(raw, later, network, links)],
        more_ac=more_ac,
        fictitious_buses=list(buses)[len(names) :],
    )


def _lengths_km(
    raw: RawFile, branches: list[_Branch], buses: dict[int, dict[str, float]], base_mva: float
) -> list[float]:
    """LEN has no unit. It is miles if the lines' reactances fit those better than kilometres."""
    field = 25 if raw.revision >= 34 else 15
    lines = {id(record) for record in raw.sections.get("BRANCH", ())}
    length = np.array(
        [_length(b.record.text(field)) if id(b.record) in lines else 0 for b in branches]
    )
    ohm = np.array([b.row["BR_X"] * buses[int(b.row["F_BUS"])]["BASE_KV"] ** 2 for b in branches])
    is_known = (length > 0) & (length != 1) & (ohm > 0)
    if not is_known.any():
        return []
    per_unit = np.median(ohm[is_known] / base_mva / length[is_known])
    km = _MILE_KM if per_unit > OHM_PER_KM * _MILE_KM**0.5 else 1.0
    return list(np.where(is_known, km * length, np.nan))


def _length(text: str) -> float:
    """It plays no part in the flows, so a faulty one is only unknown."""
    return float(text) if re.fullmatch(r"\d+\.?\d*", text) else 0.0


def _substations(raw: RawFile, later: Later, buses: list[int]) -> list[str]:
    """Return the name of each bus's substation. A bus that was split off stays in its parent's."""
    number_of = {node.whole(2): s.head.whole(0) for s in later.substations for node in s.nodes}
    by_record = {bus.place: number_of.get(bus.whole(0)) for bus in reversed(raw.sections["BUS"])}
    number_at = {bus.whole(0): by_record[bus.place] for bus in raw.sections["BUS"]}
    names = {s.head.whole(0): s.head.text(1) for s in later.substations}
    return substation_names([number_at.get(bus) for bus in buses], names)


def _location(later: Later) -> Location:
    """Each bus is where its substation is: IS, NAME, LATI, LONG. PSS/E writes 0, 0 for unknown."""
    places = {
        node.whole(2): (substation.head.number(3), substation.head.number(2))
        for substation in later.substations
        for node in substation.nodes
    }
    return Location({bus: place for bus, place in places.items() if any(place)}, on_earth=True)


def _check_buses(raw: RawFile) -> None:
    """Check every bus number, and drop the minus sign that marks a branch's metered end."""
    known: set[float] = set()
    for record in raw.sections["BUS"]:
        bus = abs(record.number(0))
        if bus in known or bus % 1 or not 0 < bus < 1e9:
            raise record.error(
                f"bus {bus:.12g} is repeated or not valid; give each bus its own whole number"
            )
        known.add(bus)
    for section, records in raw.sections.items():
        for record in records:
            for index in range(_BUS_FIELDS.get(section, 1)):
                bus = abs(record.number(index))
                no_third_winding = index == 2 and not bus
                if bus not in known and not no_third_winding:
                    raise record.error(f"bus {bus:.12g} does not exist; add it or fix the number")
                record.set(index, f"{bus:.0f}")


def _named(section: str, record: Record) -> _Named:
    count = _BUS_FIELDS[section]
    ends = [record.text(index) for index in range(count) if record.number(index)]
    return _Named(section, record, f"{'-'.join(ends)} ckt {record.text(count, '1')}")


def _parsed(raw: RawFile) -> Any:
    """powerio's network, from the sections with commas between fields and the comments it needs."""
    lines = [",".join(raw.header.fields), "", ""]
    previous = "SYSTEM-WIDE" if raw.revision >= 34 else None
    for name, records in raw.sections.items():
        if previous:
            lines.append(f"0 / END OF {previous} DATA, BEGIN {name} DATA")
        for record in records if name != SWITCHES else ():
            for fields in (record.fields, *record.more):
                lines.append(",".join("'x'" if f.startswith(("'", '"')) else f for f in fields))
        previous = name
    text = "\n".join([*lines, "0 / END OF TRANSFORMER DATA, BEGIN AREA DATA", "Q", ""])
    network = parse(text, raw.source, "psse").value

    count = {name: len(records) for name, records in raw.sections.items()}
    written = (count["BUS"], count["GENERATOR"], count["BRANCH"] + count["TRANSFORMER"])
    parsed = (network.n_buses, network.n_generators, network.n_branches + network.n_transformers_3w)
    if parsed != written:
        raise InputError(f"{raw.source}: some records could not be read; export the case again")
    return network


def _buses(network: Any, later: Later) -> dict[int, dict[str, float]]:
    """Rows by bus number."""
    buses = {
        bus["id"]: {
            "BUS_I": bus["id"],
            "BUS_TYPE": _KINDS[bus["kind"].upper()],
            "BUS_AREA": bus["area"],
            "ZONE": bus["zone"],
            "VA": bus["va"],
            "BASE_KV": bus["base_kv"],
            "PD": 0.0,
        }
        for bus in network.buses
    }
    for elements, power in ((network.loads, "p"), (network.shunts, "g")):
        for element in elements:
            buses[element["bus"]]["PD"] += element[power] * element["in_service"]
    for machine in later.induction_machines():
        if machine.bus not in buses:
            raise machine.record.error(f"bus {machine.bus} does not exist; fix the number")
        buses[machine.bus]["PD"] += machine.drawn_mw
    return buses


def _row(ends: tuple[float, float], x: float, on: bool, element: Any) -> dict[str, float]:
    row = {"F_BUS": ends[0], "T_BUS": ends[1], "BR_X": x, "BR_STATUS": float(on)}
    return row | {
        key.upper(): element[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift")
    }


def _branches(named: list[_Named], network: Any, buses: dict[int, Any]) -> Iterator[_Branch]:
    """Branches in the file's order. A three-winding transformer adds a star point and three."""
    plain = iter(network.branches)
    starred = iter(network.transformers_3w)
    for section, record, name in named:
        if section == SWITCHES:
            yield _Branch(record, name, _switch(record))
        elif section == "TRANSFORMER" and record.number(2):
            for number, row in enumerate(_star(next(starred), buses), 1):
                yield _Branch(record, f"{name} winding {number}", row)
        else:
            b = next(plain)
            row = _row((b["from_id"], b["to_id"]), b["x"], b["in_service"], b)
            yield _Branch(record, name, row | branch_columns(b))


def _switch(record: Record) -> dict[str, float]:
    """I, J, CKT, X, twelve ratings, STAT."""
    rates = {f"rate_{letter}": record.number(4 + place) for place, letter in enumerate("abc")}
    ends = record.number(0), record.number(1)
    closed = record.number(16, 1) != 0
    return _row(ends, record.number(3), closed, rates | {"tap": 1.0, "shift": 0.0})


def _star(transformer: Any, buses: dict[int, Any]) -> Iterator[dict[str, float]]:
    windings = transformer["windings"]
    on = [
        transformer["in_service"] and winding_on and buses[winding["bus"]]["BUS_TYPE"] != 4
        for winding, winding_on in zip(
            windings, transformer["extras"].get("winding_in_service", [True] * 3), strict=True
        )
    ]
    star = max(buses) + 1
    area = buses[windings[0]["bus"]]["BUS_AREA"]
    buses[star] = {"BUS_I": star, "BUS_TYPE": 1 if any(on) else 4, "BUS_AREA": area}
    buses[star] |= {"VM": transformer["star_vm"], "VA": transformer["star_va"]}
    z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in transformer["z"])
    arms = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
    magnetising = [{"G_FROM": transformer["mag_g"], "B_FROM": transformer["mag_b"]}, {}, {}]
    for winding, z, winding_on, shunt in zip(windings, arms, on, magnetising, strict=True):
        yield _row((winding["bus"], star), z.imag, winding_on, winding) | {"BR_R": z.real} | shunt
