"""A PSS/E RAW file split into sections of records, each with its line."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from gridcascade.errors import InputError
from gridcascade.formats.grids.case import check_size

REVISIONS = range(29, 37)
SWITCHES = "SYSTEM SWITCHING DEVICE"
DROOP = "VOLTAGE DROOP CONTROL"
RATING_SETS = "SWITCHING DEVICE RATING SET"
_QUOTED = r"'(?:[^']|'(?![\s,/]|$))*'(?=[\s,/]|$)|'[^']*'" + r'|"[^"]*"'
"""An apostrophe inside a name ends it only before a separator."""
_FIELD = re.compile(rf"""\s*({_QUOTED}|[^\s,/'"]*)\s*(,|/.*|)""")
_TEXT_FIELDS = {
    "BUS": {1},
    "LOAD": {1, 17},
    "FIXED SHUNT": {1},
    DROOP: {0},
    "GENERATOR": {1},
    RATING_SETS: {0, 1},
    "BRANCH": {2},
    SWITCHES: {2, 20},
    "TRANSFORMER": {3, 10, 20},
}
"""The sections of the AC grid, in their order, with the fields that need no quotes."""
_NAMES_SINCE_36 = {"LOAD": {18}, "FIXED SHUNT": {5}, "GENERATOR": {30, 31}, SWITCHES: {4, 9}}
_SINCE = {"FIXED SHUNT": 31, SWITCHES: 34, DROOP: 36, RATING_SETS: 36}
_FEWEST_FIELDS = {"BRANCH": 5, SWITCHES: 4}
_TABLE = {"BUS": "bus", "GENERATOR": "gen"}
_REVISION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}


class Record(NamedTuple):
    place: str
    """Its file and line, for messages."""
    fields: list[str]
    comment: str = ""
    more: tuple[list[str], ...] = ()
    """A transformer's further lines."""

    def text(self, index: int, default: str = "") -> str:
        field = "".join(self.fields[index : index + 1])
        if field[:1] in ("'", '"'):
            field = field[1:-1].replace("''", "'")
        return field.strip() or default

    def number(self, index: int, default: float = 0.0) -> float:
        text = self.text(index, str(default))
        try:
            if "_" not in text and math.isfinite(float(text)):
                return float(text)
        except ValueError:
            pass
        raise self.error(f"field {index + 1} is {text[:30]}; put a finite number there")

    def whole(self, index: int, default: int = 0) -> int:
        return int(self.number(index, default))

    def set(self, index: int, value: object) -> None:
        self.fields.extend([""] * (index + 1 - len(self.fields)))
        self.fields[index] = str(value)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")


class RawFile:
    """The AC grid's sections, and the records after them. A section ends at a record of 0."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.notes: list[str] = []
        lines = [
            (number, line)
            for number, line in enumerate(text.split("\n"), 1)
            if not line.lstrip().startswith("@!")
        ]
        while lines and not lines[0][1].strip():
            del lines[0]
        self._end = Record(f"{source}, line {text.rstrip().count(chr(10)) + 1}", [])
        self.header = self._split(*lines[0] if lines else (1, ""))
        records = (self._split(number, line) for number, line in lines[3:])
        self._records = (record for record in records if record.fields)
        self._quit = False
        self.revision = self._revision(lines[3:4])
        self.last_comment = ""
        """Beside the 0 that ended the last section."""
        self.sections = {
            name: list(self._section(name))
            for name in _TEXT_FIELDS
            if self.revision >= _SINCE.get(name, 0)
        }

    def _split(self, number: int, line: str) -> Record:
        record = Record(f"{self.source}, line {number}", [])
        line = line.strip()
        position = 0
        while position < len(line):
            match = _FIELD.match(line, position)
            if match is None or match.end() == position:
                raise record.error("a quotation is not closed; close it")
            field, separator = match.groups()
            is_comment = separator.startswith("/")
            if field or not is_comment:
                record.fields.append(field)
            if is_comment:
                return record._replace(comment=separator)
            position = match.end()
        return record

    def _revision(self, first_bus: list[tuple[int, str]]) -> int:
        """Before revision 31 the header need not say; its comment or the first bus then tells."""
        header = self.header
        named = header.text(2).removesuffix(".0")
        in_comment = re.search(r"PSS\S*E[- ](\d\d)\b", header.comment, re.IGNORECASE)
        if not named and in_comment:
            named = in_comment[1]
        elif not named and first_bus:
            width = len(self._split(*first_bus[0]).fields)
            named = str(_REVISION_BY_BUS_FIELDS.get(width, ""))
            self.notes.append(f"the header names no revision; by its bus records it is {named}")
        if named not in map(str, REVISIONS):
            found = f"is revision {named[:9]}" if named else "names no revision"
            raise header.error(f"the header {found}; save the case from PSS/E as revision 29 to 36")
        _check_numbers(header, set())
        if header.number(0):
            self.notes.append("IC=1 marks changes to another case; it is read as a whole one")
        return int(named)

    def next(self, section: str, *, may_be_empty: bool = False) -> Record:
        """A line of commas alone is a record only where every field has a default."""
        record = self.next_or_none(may_be_empty=may_be_empty)
        if record is None:
            raise self._end.error(
                f"the file ends within the {section.lower()} data; it looks truncated, "
                "so copy it again"
            )
        return record

    def next_or_none(self, *, may_be_empty: bool = False) -> Record | None:
        if self._quit:
            return None
        return next((r for r in self._records if may_be_empty or any(r.fields)), None)

    def _first_bus(self) -> Record:
        """Skip the system-wide data of revision 34 and later."""
        record = self.next("BUS")
        if self.revision >= 34 and not (record.text(0).isdecimal() and record.number(0)):
            while record.text(0) != "0":
                record = self.next("system-wide")
            record = self.next("BUS")
        return record

    def _section(self, name: str) -> Iterator[Record]:
        count = 0
        names = _NAMES_SINCE_36.get(name, set()) if self.revision >= 36 else set()
        while not self._quit:
            record = self._first_bus() if name == "BUS" and not count else self.next(name)
            self._quit = record.text(0).upper() == "Q"
            if self._quit or record.text(0) == "0":
                self.last_comment = record.comment
                return
            count += 1
            check_size(self.source, _TABLE.get(name, "branch"), count)
            if name in (DROOP, RATING_SETS) and record.fields[0].isdecimal():
                raise record.error(
                    f"revision 36 has the {name.lower()} data here, which begin with a name; "
                    "correct the header's revision"
                )
            _check_numbers(record, _TEXT_FIELDS[name] | names)
            if len(record.fields) < _FEWEST_FIELDS.get(name, 2):
                raise record.error(f"this {name.lower()} record is cut short; mend it")
            yield self._with_windings(record) if name == "TRANSFORMER" else record

    def _with_windings(self, record: Record) -> Record:
        lines = 4 if record.number(2) else 3
        more = [self.next("TRANSFORMER", may_be_empty=True) for _ in range(lines)]
        for further in more:
            if further.fields == ["0"]:
                raise record.error("this transformer lacks a line; add it")
            _check_numbers(further, set())
        return record._replace(more=tuple(further.fields for further in more))


def _check_numbers(record: Record, text_fields: set[int]) -> None:
    for index, field in enumerate(record.fields):
        is_name = field[:1] in ("'", '"') and index in (6, 20, 21)
        if field and index not in text_fields and not is_name:
            record.number(index)
