"""The sections of a RAW file that follow the transformers, as entries of one or more records."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from gridcascade.formats.grids.raw.records import RawFile, Record

_IN_COMMENT = {
    "area": r"area",
    "two-terminal DC": r"two.?term",
    "VSC DC": r"vsc|voltage source",
    "impedance correction": r"(transformer )?impedance",
    "multi-terminal DC": r"multi.?term",
    "multi-section line": r"multi.?sec",
    "zone": r"zone",
    "inter-area transfer": r"inter.?area",
    "owner": r"owner",
    "FACTS": r"facts",
    "switched shunt": r"switched",
    "GNE": r"gne",
    "induction machine": r"induction",
    "load type": r"load type",
    "interface": r"interface(?! element)",
    "interface element": r"interface element",
    "substation": r"substation",
}
"""The sections in the order of revision 36. Before revision 31, switched shunts came fourth."""
_SINCE_36 = ("load type", "interface", "interface element")
UNKNOWN = "unknown"

Entry = list[Record]


class Substation(NamedTuple):
    head: Record
    nodes: list[Record]
    switches: list[Record]
    terminals: list[Record]


class InductionMachine(NamedTuple):
    record: Record
    bus: int
    drawn_mw: float


class Later(NamedTuple):
    entries: dict[str, list[Entry]]
    """By section; empty for one that the file lacks."""
    substations: list[Substation]

    def induction_machines(self) -> list[InductionMachine]:
        """Those in service: I, ID, STAT, and PSET in field 14. Further lines begin with no bus."""
        first_lines = [entry[0] for entry in self.entries["induction machine"]]
        return [
            InductionMachine(record, record.whole(0), record.number(13))
            for record in first_lines
            if record.text(0).isdecimal() and record.whole(2, 1)
        ]


def read_later(raw: RawFile) -> Later:
    """A section is what the comment before it says, since some writers leave sections out."""
    order = [name for name in _IN_COMMENT if raw.revision >= 36 or name not in _SINCE_36]
    if raw.revision <= 30:
        order.insert(3, order.pop(order.index("switched shunt")))
    later = Later(defaultdict(list), [])
    place = _announced(raw.last_comment, order, 0)
    within = False
    while True:
        section = order[place] if place < len(order) else UNKNOWN
        record = raw.next(section) if within else raw.next_or_none()
        if record is None or record.text(0).upper() == "Q":
            return later
        within = not _is_end(record)
        if not within:
            place = _announced(record.comment, order, place + 1)
        elif section == "substation":
            blocks = [list(_until_end(raw)) for _ in range(3)]
            later.substations.append(Substation(record, *blocks))
        else:
            later.entries[section].append([record, *_further(raw, section, record)])


def _is_end(record: Record) -> bool:
    return record.fields[0] == "0" and not any(record.fields[1:])


def _announced(comment: str, order: list[str], expected: int) -> int:
    begin = re.search(r"begin (?:of )?(.*)", comment, re.IGNORECASE)
    if not begin:
        return expected
    named = (
        place for place, name in enumerate(order) if re.match(_IN_COMMENT[name], begin[1].lower())
    )
    return next(named, expected)


def _until_end(raw: RawFile) -> Iterator[Record]:
    record = raw.next("substation")
    while not _is_end(record):
        yield record
        record = raw.next("substation")


def _further(raw: RawFile, section: str, head: Record) -> Iterator[Record]:
    """The records that belong with the first of an entry."""
    if section in ("two-terminal DC", "VSC DC"):
        count = 2
    elif section == "multi-terminal DC":  # Its converters, DC buses and DC lines.
        count = head.whole(1) + head.whole(2) + head.whole(3)
    elif section == "GNE":  # A status line; then its reals, integers and texts, ten to a line.
        first = 3 + head.whole(2, 1)
        count = 1 + sum(-(-head.whole(index) // 10) for index in range(first, first + 3))
    else:
        count = 0
    for _ in range(count):
        yield raw.next(section)
