"""PSS/E RAW files, revisions 32 to 35. powerio brings impedances and taps to the system base."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gridcascade.errors import InputError
from gridcascade.formats.grids.case import grid_from_tables, table_from_rows
from gridcascade.formats.grids.parser import parse
from gridcascade.formats.grids.raw_defaults import fill_defaults
from gridcascade.formats.grids.raw_records import RawFile, Record
from gridcascade.formats.text import read_text
from gridcascade.network.grid import Grid

_SWITCHES = "SYSTEM SWITCHING DEVICE"
_BUS_FIELDS = {"BRANCH": 2, _SWITCHES: 2, "TRANSFORMER": 3}
_KINDS = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_LEFT_OUT = {
    1: "two-terminal DC lines",
    2: "VSC DC lines",
    3: "transformer impedance corrections",
    4: "multi-terminal DC lines",
    9: "FACTS devices",
    11: "GNE devices",
    12: "induction machines",
}
"""By their place among the sections that follow the transformers."""


class _Branch(NamedTuple):
    record: Record
    name: str
    row: dict[str, float]


def read_raw(path: Path) -> Grid:
    raw = RawFile(read_text(path), path.name)
    _check_buses(raw)
    fill_defaults(raw)
    network = parse(_canonical_text(raw), path.name, "psse").value
    records = raw.sections
    parsed = (network.n_buses, network.n_generators, network.n_branches + network.n_transformers_3w)
    written = len(records["BUS"]), len(records["GENERATOR"])
    if parsed != (*written, len(records["BRANCH"]) + len(records["TRANSFORMER"])):
        raise InputError(f"{path.name}: some records could not be read; export the case again")

    buses = {
        bus["id"]: {
            "BUS_I": bus["id"],
            "BUS_TYPE": _KINDS[bus["kind"].upper()],
            "BUS_AREA": bus["area"],
            "VA": bus["va"],
            "PD": 0.0,
        }
        for bus in network.buses
    }
    for elements, power in ((network.loads, "p"), (network.shunts, "g")):
        for element in elements:
            buses[element["bus"]]["PD"] += element[power] * element["in_service"]
    units = [
        {"GEN_BUS": u["bus"], "PG": u["pg"], "GEN_STATUS": u["in_service"], "PMAX": u["pmax"]}
        for u in network.generators
    ]
    branches = list(_branches(raw, network, buses))
    lines = {
        "bus": records["BUS"],
        "gen": records["GENERATOR"],
        "branch": [branch.record for branch in branches],
    }
    names = [record.text(1) for record in records["BUS"]]
    case = {
        "baseMVA": network.base_mva,
        "bus": table_from_rows("bus", list(buses.values())),
        "gen": table_from_rows("gen", units),
        "branch": table_from_rows("branch", [branch.row for branch in branches]),
        "bus_name": names + ["star point"] * (len(buses) - len(names)),
    }
    return grid_from_tables(
        case,
        path.name,
        place=lambda table, row: f"{path.name}, line {lines[table][row].line}",
        branch_names=[branch.name for branch in branches],
        notes=list(_notes(raw, network)),
    )


def _check_buses(raw: RawFile) -> None:
    """Check every bus number, and drop the minus sign that marks a branch's metered end."""
    known: set[float] = set()
    for section, records in raw.sections.items():
        for record in records:
            for index in range(_BUS_FIELDS.get(section, 1)):
                bus = abs(record.number(index))
                problem = None
                if section == "BUS":
                    if bus in known or bus % 1 or not 0 < bus < 1e9:
                        problem = "is repeated or not valid; give each bus its own whole number"
                    known.add(bus)
                elif bus not in known and (bus or index < 2):
                    problem = "does not exist; add it or fix the number"
                if problem:
                    raise InputError(f"{raw.source}, line {record.line}: bus {bus:.12g} {problem}")
                record.fields[index : index + 1] = [f"{bus:.0f}"]


def _canonical_text(raw: RawFile) -> str:
    """The sections with commas between fields, and the end comments that powerio goes by."""
    lines = [",".join(raw.header.fields), "", ""]
    previous = "SYSTEM-WIDE" if raw.revision >= 34 else None
    for name, records in raw.sections.items():
        if previous:
            lines.append(f"0 / END OF {previous} DATA, BEGIN {name} DATA")
        for record in records if name != _SWITCHES else ():
            for fields in (record.fields, *record.more):
                lines.append(",".join("'x'" if f.startswith(("'", '"')) else f for f in fields))
        previous = name
    return "\n".join([*lines, "0 / END OF TRANSFORMER DATA, BEGIN AREA DATA", "Q", ""])


def _row(ends: tuple[float, float], x: float, on: bool, element: Any) -> dict[str, float]:
    row = {"F_BUS": ends[0], "T_BUS": ends[1], "BR_X": x, "BR_STATUS": float(on)}
    return row | {
        key.upper(): element[key] for key in ("rate_a", "rate_b", "rate_c", "tap", "shift")
    }


def _branches(raw: RawFile, network: Any, buses: dict[int, Any]) -> Iterator[_Branch]:
    """Branches in the file's order. A three-winding transformer adds a star point and three."""
    plain = iter(network.branches)
    starred = iter(network.transformers_3w)
    for section, count in _BUS_FIELDS.items():
        for record in raw.sections.get(section, ()):
            ends = [record.text(index) for index in range(count) if record.number(index)]
            name = f"{'-'.join(ends)} ckt {record.text(count, '1')}"
            if section == _SWITCHES:
                rates = {f"rate_{k}": record.number(4 + i) for i, k in enumerate("abc")}
                pair = (record.number(0), record.number(1))
                closed = record.number(16, 1) != 0
                element = rates | {"tap": 1.0, "shift": 0.0}
                yield _Branch(record, name, _row(pair, record.number(3), closed, element))
            elif len(ends) == 2:
                b = next(plain)
                row = _row((b["from_id"], b["to_id"]), b["x"], b["in_service"], b)
                yield _Branch(record, name, row)
            else:
                for number, row in enumerate(_star(next(starred), buses), 1):
                    yield _Branch(record, f"{name} winding {number}", row)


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
    x12, x23, x31 = (pair["x"] for pair in transformer["z"])
    arms = (x12 + x31 - x23) / 2, (x12 + x23 - x31) / 2, (x23 + x31 - x12) / 2
    for winding, x, winding_on in zip(windings, arms, on, strict=True):
        yield _row((winding["bus"], star), x, winding_on, winding)


def _notes(raw: RawFile, network: Any) -> Iterator[str]:
    sizes = dict(enumerate(raw.later_sections))
    if left_out := [what for place, what in _LEFT_OUT.items() if sizes.get(place)]:
        yield f"left out: {', '.join(left_out)}"
    loads = raw.sections["LOAD"]
    if any(load.number(7) or load.number(9) for load in loads):
        yield "constant-current and constant-admittance loads are taken at 1 pu voltage"
    if raw.revision >= 34 and any(load.number(14) and load.number(16) for load in loads):
        yield "distributed generation on load records is left out"
    if any(branch["g_fr"] or branch["g_to"] for branch in network.branches):
        yield "the shunt conductance of lines and transformers is left out"
    if network.n_transformers_3w:
        yield "each three-winding transformer becomes three branches around a new star-point bus"
