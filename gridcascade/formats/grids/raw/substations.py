"""Breakers in a RAW file's substation data, applied to its bus-and-branch records.

Each bus is a set of nodes. Closed switches join them into sections, and equipment hangs on nodes.
One section keeps the bus's number. Any other becomes a new bus; or, if no power can pass through
it, its equipment is out of service.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from gridcascade.errors import some
from gridcascade.formats.grids.raw.later import Later, Substation
from gridcascade.formats.grids.raw.records import SWITCHES, RawFile, Record

_BRANCH_KINDS = ("B", "3")
_SWING, _ISOLATED = 3, 4

Key = tuple[str, int, tuple[int, ...], str]
"""A terminal's type and bus, the equipment's other buses, and its identifier."""


class _Terminal(NamedTuple):
    kind: str
    record: Record
    """The equipment's own."""
    field: int
    """Where that names the bus."""
    status: int | None = None
    """Where a two-ended branch's record says whether it is closed."""


def apply_substations(raw: RawFile, later: Later) -> list[Record]:
    """Changes the records in place, and adds to the file's notes.

    Returns the closed switches between two buses, as system switching devices.
    """
    if not later.substations:
        return []
    splitter = _Splitter(raw, dict(_equipment(raw, later)))
    for substation in later.substations:
        splitter.split(substation)
    raw.notes += splitter.notes()
    return splitter.couplers


def _equipment(raw: RawFile, later: Later) -> Iterator[tuple[Key, _Terminal]]:
    """Every terminal that matters to DC flow."""
    single = {
        "L": raw.sections["LOAD"],
        "F": raw.sections["FIXED SHUNT"],
        "M": raw.sections["GENERATOR"],
        "I": [
            entry[0] for entry in later.entries["induction machine"] if entry[0].text(0).isdecimal()
        ],
    }
    for kind, records in single.items():
        for record in records:
            yield (kind, record.whole(0), (), record.text(1, "1")), _Terminal(kind, record, 0)
    for kind, section in (("D", "two-terminal DC"), ("V", "VSC DC"), ("N", "multi-terminal DC")):
        for head, *converters in later.entries[section]:
            for record in converters[: head.whole(1) if kind == "N" else 2]:
                yield (kind, record.whole(0), (), head.text(0)), _Terminal(kind, record, 0)
    line_status = 23 if raw.revision >= 34 else 13
    for section, width, status in (
        ("BRANCH", 2, line_status),
        (SWITCHES, 2, 16),
        ("TRANSFORMER", 3, 11),
    ):
        for record in raw.sections.get(section, ()):
            buses = [record.whole(field) for field in range(width) if record.whole(field)]
            kind = "3" if len(buses) == 3 else "B"
            for field, bus in enumerate(buses):
                others = tuple(sorted(buses[:field] + buses[field + 1 :]))
                terminal = _Terminal(kind, record, field, status if kind == "B" else None)
                yield (kind, bus, others, record.text(width, "1")), terminal


def _key(terminal: Record) -> Key:
    """I, NI, TYPE; then ID, or the other buses and CKT."""
    kind = terminal.text(2).upper()
    count = {"B": 1, "2": 1, "3": 2}.get(kind, 0)
    others = tuple(sorted(terminal.whole(3 + index) for index in range(count)))
    return kind.replace("2", "B"), terminal.whole(0), others, terminal.text(3 + count, "1")


class _Splitter:
    def __init__(self, raw: RawFile, equipment: dict[Key, _Terminal]) -> None:
        self._raw = raw
        self._equipment = equipment
        self._buses = {record.whole(0): record for record in raw.sections["BUS"]}
        self._last_number = max(self._buses)
        self._new: list[str] = []
        self._cut_off: list[int] = []
        self.couplers: list[Record] = []

    def split(self, substation: Substation) -> None:
        """Nodes are NI, NAME, I, STATUS. Switches are NI, NJ, CKT, NAME, TYPE, STATUS, NSTAT, X."""
        import networkx as nx

        nodes = {node.whole(0): node for node in substation.nodes}
        for record in substation.switches:
            _require_nodes(record, nodes, 0, 1)
        for record in substation.terminals:
            _require_nodes(record, nodes, 1)
        graph = nx.Graph()
        graph.add_nodes_from(number for number, node in nodes.items() if node.whole(3, 1))
        on_node: dict[int, list[_Terminal]] = defaultdict(list)
        for switch in substation.switches:
            ends = switch.whole(0), switch.whole(1)
            if not switch.whole(5, 1) or not all(end in graph for end in ends):
                continue
            buses = [nodes[end].whole(2) for end in ends]
            if buses[0] == buses[1]:
                graph.add_edge(*ends)
            else:
                coupler = self._add_coupler(switch, buses)
                for field, end in enumerate(ends):
                    on_node[end].append(_Terminal("B", coupler, field, 16))
        for record in substation.terminals:
            key = _key(record)
            if key in self._equipment:
                on_node[record.whole(1)].append(self._equipment[key])
            elif key[0] not in ("S", "A"):  # Switched shunts and FACTS devices are not modelled.
                raise record.error("this terminal's equipment does not exist; correct or delete it")

        sections: dict[int, list[list[_Terminal]]] = defaultdict(list)
        for members in nx.connected_components(graph):
            terminals = [terminal for node in sorted(members) for terminal in on_node[node]]
            sections[nodes[min(members)].whole(2)].append(terminals)
        for bus, parts in sections.items():
            parts.sort(key=partial(self._rank, bus), reverse=True)
            for part in parts[1:]:
                self._move(bus, part, alive=_passes_power(part))
        for number in nodes.keys() - graph:
            self._move(nodes[number].whole(2), on_node[number], alive=False)

    def _rank(self, bus: int, part: list[_Terminal]) -> tuple[bool, int, int]:
        """The section that keeps the number: a swing bus's machines, or else the most branches."""
        kinds = [terminal.kind for terminal in part]
        swings = self._bus(bus).whole(3, 1) == _SWING and "M" in kinds and _passes_power(part)
        return swings, sum(kind in _BRANCH_KINDS for kind in kinds), len(kinds)

    def _bus(self, number: int) -> Record:
        if number not in self._buses:
            raise self._raw.header.error(
                f"a substation's node names bus {number}, which does not exist"
            )
        return self._buses[number]

    def _move(self, bus: int, part: list[_Terminal], *, alive: bool) -> None:
        """To a new bus. If it is not `alive`, its branches open and its type is 4, isolated."""
        if part and not alive:
            self._cut_off.append(bus)
            for terminal in part:
                if terminal.status is not None:
                    terminal.record.set(terminal.status, 0)
            part = [terminal for terminal in part if terminal.status is None]
        if not part:
            return
        old = self._bus(bus)
        self._last_number += 1
        new = old._replace(fields=list(old.fields))
        new.set(0, self._last_number)
        if alive and old.whole(3, 1) != _ISOLATED:
            new.set(3, 2 if any(terminal.kind == "M" for terminal in part) else 1)
            self._new.append(f"{self._last_number} from {bus}")
        else:
            new.set(3, _ISOLATED)
        self._raw.sections["BUS"].append(new)
        for terminal in part:
            terminal.record.set(terminal.field, self._last_number)

    def _add_coupler(self, switch: Record, buses: list[int]) -> Record:
        rates = [switch.text(index, "0") for index in (8, 9, 10)]
        fields = [*map(str, buses), f"'{switch.text(2, '1')}'", switch.text(7, "0.0001"), *rates]
        coupler = Record(switch.place, fields)
        self.couplers.append(coupler)
        return coupler

    def notes(self) -> Iterator[str]:
        if self._new:
            yield f"open breakers split buses, which gives the new buses {some(self._new)}"
        if self._cut_off:
            buses = some(sorted(set(self._cut_off)))
            yield f"open breakers take branches or other equipment out of service, at buses {buses}"


def _require_nodes(record: Record, nodes: dict[int, Record], *fields: int) -> None:
    for field in fields:
        if record.whole(field) not in nodes:
            raise record.error(f"the substation has no node {record.whole(field)}; correct it")


def _passes_power(part: list[_Terminal]) -> bool:
    """It takes a branch or a converter, and one more thing."""
    return len(part) > 1 and any(terminal.kind in "B3DVN" for terminal in part)
