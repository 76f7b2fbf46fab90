"""A PSS/E RAW file split into sections of records, each with its line."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from gridcascade.errors import InputError
from gridcascade.formats.grids.case import check_size

REVISIONS = range(32, 36)
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/'"]*)\s*(,|/.*|)""")
_TEXT_FIELDS = {
    "BUS": {1},
    "LOAD": {1, 17},
    "FIXED SHUNT": {1},
    "GENERATOR": {1},
    "BRANCH": {2},
    "SYSTEM SWITCHING DEVICE": {2, 20},
    "TRANSFORMER": {3, 10, 20},
}
"""The sections that DC flow needs, in their order, with the fields that need no quotes."""
_FEWEST_FIELDS = {"BRANCH": 5, "SYSTEM SWITCHING DEVICE": 4}
_TABLE = {"BUS": "bus", "GENERATOR": "gen"}


class Record(NamedTuple):
    line: int
    fields: list[str]
    more: tuple[list[str], ...] = ()
    """A transformer's further lines."""

    def text(self, index: int, default: str = "") -> str:
        return "".join(self.fields[index : index + 1]).strip("'\" ") or default

    def number(self, index: int, default: float = 0.0) -> float:
        return float(self.text(index, str(default)))


class RawFile:
    """Sections end at a record of 0, whatever the comment beside it says."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        lines = [
            (number, line)
            for number, line in enumerate(text.split("\n"), 1)
            if not line.lstrip().startswith("@!")
        ]
        while lines and not lines[0][1].strip():
            del lines[0]
        self.header = self._header(*lines[0] if lines else (1, ""))
        self.revision = int(self.header.number(2))
        self._last_line = text.rstrip().count("\n") + 1
        records = (self._split(number, line) for number, line in lines[3:])
        self._records = (record for record in records if record.fields)
        self._quit = False
        self.sections = {
            name: list(self._section(name))
            for name in _TEXT_FIELDS
            if self.revision >= 34 or name != "SYSTEM SWITCHING DEVICE"
        }
        self.later_sections = self._later_sections()
        """How many lines each section after the transformers has."""

    def _fail(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.source}, line {line}: {problem}")

    def _split(self, number: int, line: str) -> Record:
        fields = list[str]()
        position = 0
        line = line.strip()
        while position < len(line):
            match = _FIELD.match(line, position)
            if match is None or match.end() == position:
                raise self._fail(number, "a quotation is not closed; close it")
            if fields or not match[0].lstrip().startswith("/"):
                fields.append(match[1])
            position = match.end()
        return Record(number, fields)

    def _header(self, number: int, line: str) -> Record:
        header = self._split(number, line)
        revision = header.text(2).removesuffix(".0")
        if revision not in map(str, REVISIONS):
            found = f"is revision {revision[:9]}" if revision else "names no revision"
            raise self._fail(
                number, f"the header {found}; save the case from PSS/E as revision 32 to 35"
            )
        self._check_numbers(header, set())
        if header.number(0):
            raise self._fail(number, "IC=1 marks changes to another case; save the whole case")
        return header

    def _check_numbers(self, record: Record, text_fields: set[int]) -> None:
        for index, field in enumerate(record.fields):
            if not field or index in text_fields or (field[0] in "'\"" and index in (6, 20, 21)):
                continue
            try:
                finite = math.isfinite(float(field.replace("_", "?")))
            except ValueError:
                finite = False
            if not finite:
                raise self._fail(
                    record.line, f"field {index + 1} is {field[:30]}; put a finite number there"
                )

    def _next(self, section: str, *, may_be_empty: bool = False) -> Record:
        """A line of commas alone is a record only where every field has a default."""
        records = (record for record in self._records if may_be_empty or any(record.fields))
        if (record := next(records, None)) is None:
            raise self._fail(
                self._last_line,
                f"the file ends within the {section.lower()} data; it looks truncated, "
                "so copy it again",
            )
        return record

    def _first_bus(self) -> Record:
        """Skip the system-wide data of revisions 34 and 35."""
        record = self._next("BUS")
        if self.revision >= 34 and not (record.text(0).isdecimal() and record.number(0)):
            while record.text(0) != "0":
                record = self._next("system-wide")
            record = self._next("BUS")
        return record

    def _section(self, name: str) -> Iterator[Record]:
        count = 0
        while not self._quit:
            record = self._first_bus() if name == "BUS" and not count else self._next(name)
            self._quit = record.text(0).upper() == "Q"
            if self._quit or record.text(0) == "0":
                return
            check_size(self.source, _TABLE.get(name, "branch"), count := count + 1)
            self._check_numbers(record, _TEXT_FIELDS[name])
            if len(record.fields) < _FEWEST_FIELDS.get(name, 2):
                raise self._fail(record.line, f"this {name.lower()} record is cut short; mend it")
            if name == "TRANSFORMER":
                lines = 4 if record.number(2) else 3
                more = [self._next(name, may_be_empty=True) for _ in range(lines)]
                for further in more:
                    if further.fields == ["0"]:
                        raise self._fail(record.line, "this transformer lacks a line; add it")
                    self._check_numbers(further, set())
                record = record._replace(more=tuple(further.fields for further in more))
            yield record

    def _later_sections(self) -> list[int]:
        sizes = [0]
        while not self._quit:
            record = self._next("last") if sizes[-1] else next(self._records, None)
            if record is None or record.text(0).upper() == "Q":
                break
            if record.fields[0] == "0" and not any(record.fields[1:]):
                sizes.append(0)
            else:
                sizes[-1] += any(record.fields)
        return sizes
