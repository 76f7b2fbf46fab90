"""CSV and xlsx tables as people save them, with row numbers for messages."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from gridcascade.errors import InputError, note, some
from gridcascade.formats.tables.columns import Coded
from gridcascade.formats.tables.limits import LIST, MAX_TABLE_BYTES, Limit, check_size
from gridcascade.formats.text import read_bytes, read_text
from gridcascade.support.arrays import BoolArray, FloatArray

TITLE_ROWS = 50
MISSING = ("", "-", "--", "n/a", "na", "nan", "n/e", "#n/a", "null")
"""How a cell says that it has no value."""
_UNIT = re.compile(
    r"[\[(]?([kmg]wh?|(kilo|mega|giga)watts?|%|p\.?u\.?|kv|units?|mins?|minutes|h|hours|yyyy.*|hh:mm.*)"
    r"[\])]?",
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_EXPONENT = re.compile(r"\d(\.\d+)?[Ee]\+0\d")
_DRESSED = re.compile(r"^(\d+)[.,]00?$|^'([-=+@\d][^']*)$")
_MONEY = re.compile(
    r"(?:US)?[$€£¥]\s*(.*)|(.*?)\s*[$€£¥]|(?:USD|EUR|GBP)\s*(.*)|(.*?)\s*(?:USD|EUR|GBP)"
)
_NUMERAL = re.compile(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")

IsHeader = Callable[[Sequence[str]], bool]
"""Whether these column keys are the header that a reader looks for."""


class _Percent(float):
    """A workbook's cell that shows 8% and holds 0.08."""


def key(heading: object) -> str:
    """`Shed (MW)`, ` SHED_MW ` and `shedMw` are one column: `shedmw`."""
    return re.sub(r"[\W_]+", "", str(heading)).casefold()


_key_of_name = cache(key)


def cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None or cell != cell else str(cell).strip()


@dataclass(frozen=True)
class Sheet:
    source: str
    headings: list[str]
    rows: Sequence[int]
    """Each data row's number in the file."""
    columns: list[Sequence[Any]]
    decimal: str | None = None
    delimiter: str | None = None
    is_log: bool = False
    """Whether advice may name the flags that say how to read a log."""

    def find(self, *names: str) -> int | None:
        """The column under the first of these names that the sheet has."""
        keys = [key(heading) for heading in self.headings]
        for name in map(_key_of_name, names):
            if keys.count(name) > 1:
                raise InputError(f"{self.source}: two columns are called {name!r}; rename one")
            if name in keys:
                return keys.index(name)
        return None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            have = ", ".join(filter(None, self.headings))
            raise InputError(f"{self.source} has no column {name!r}; choose from: {have}")
        return column

    def error(self, index: int, column: int, problem: str) -> InputError:
        cell = cell_text(self.columns[column][index])[:40]
        place = f"{self.source}, row {self.rows[index]}, column {self.headings[column]!r}"
        return InputError(f"{place}: {repr(cell) if cell else 'the empty cell'} {problem}")

    def note_unused(self, used: Container[int | None]) -> None:
        if unused := [name for at, name in enumerate(self.headings) if at not in used]:
            note(f"{self.source}: these columns are not used: {some(unused)}")

    def select(self, keep: Sequence[int]) -> "Sheet":
        columns: list[Sequence[Any]] = [[column[i] for i in keep] for column in self.columns]
        rows = [self.rows[index] for index in keep]
        return replace(self, rows=rows, columns=columns)

    def texts(self, column: int) -> list[str]:
        return [cell_text(cell) for cell in self.columns[column]]

    def labels(self, column: int) -> list[str]:
        """Names or numbers of things, without the 7.0 of pandas or the '4-5 of `export`."""
        texts = (_DRESSED.sub(r"\1\2", text) for text in self.texts(column))
        return [cell_text(float(text)) if _EXPONENT.fullmatch(text) else text for text in texts]

    def numbers(
        self,
        column: int,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        missing: BoolArray | None = None,
    ) -> FloatArray:
        """A column of finite numbers within bounds, in whichever notation the file uses.

        The rows that are marked `missing` are NaN.
        """
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            values = cells.astype(float)
        else:
            coded = Coded.of(cells)
            values = np.array(list(map(self.number, coded.words)), dtype=float)[coded.codes]
        good = np.isfinite(values) & (low <= values) & (values <= high)
        if missing is not None:
            values[missing] = np.nan
            good |= missing
        if not good.all():
            index = int(np.argmin(good))
            raise self.error(index, column, self._problem(cells[index], values[index], low, high))
        return np.asarray(values)

    def is_missing(self, column: int) -> BoolArray:
        cells = self.columns[column]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return np.asarray(np.isnan(cells))
        is_missing = Coded.of(cells).each(lambda cell: cell_text(cell).casefold() in MISSING)
        return np.asarray(is_missing.array())

    def without_units_row(self) -> "Sheet":
        """Such a row goes into the headings."""
        first, second = (
            [column[row] for column in self.columns] for row in (0, int(len(self.rows) > 1))
        )
        if not is_units_row(first, second):
            return self
        return self.without_first_row(with_units(self.headings, first))

    def without_first_row(self, headings: list[str]) -> "Sheet":
        """Under new `headings`, which say what that row said."""
        rest: list[Sequence[Any]] = [column[1:] for column in self.columns]
        return replace(self, headings=headings, rows=self.rows[1:], columns=rest)

    def shows_percent(self, column: int) -> BoolArray:
        """Which of its cells do, so that `numbers` gives them as shares already."""
        cells = self.columns[column]
        return np.array([isinstance(cell, _Percent) or "%" in cell_text(cell) for cell in cells])

    def says_percent(self, column: int) -> bool:
        """Whether its heading does."""
        return bool(re.search(r"%|(percent|pct)\W*$", self.headings[column], re.IGNORECASE))

    def _problem(self, cell: object, value: float, low: float, high: float) -> str:
        if np.isfinite(value):
            wanted = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
            return f"is out of range; use a number {wanted}"
        if self._mark is None and _NUMERAL.fullmatch(cell_text(cell)):
            problem = (
                "may hold a decimal mark or a thousands mark; write it without thousands marks "
                "and with more or fewer decimals"
            )
            flags = ', or pass --decimal "," or --decimal "."'
        else:
            problem = "is not a number; correct it"
            flags = " (--decimal sets the decimal mark, and --where leaves rows out)"
        return problem + flags if self.is_log else problem

    def number(self, cell: object) -> float:
        """NaN if it is none."""
        if not isinstance(cell, str):
            return float(cell) if isinstance(cell, int | float | np.number) else math.nan
        text = re.sub(
            r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", normalize("NFKC", cell).strip().replace("−", "-")
        )
        scale = 0.01 if text.endswith("%") else 1.0
        text = text.removesuffix("%").strip()
        if money := _MONEY.fullmatch(text):
            text = "".join(money.groups(""))
            if any(grouped.fullmatch(text) for grouped in _GROUPED.values()):
                text = re.sub("[.,]", "", text)  # No price has three decimals.
        if not _NUMERAL.fullmatch(text):
            return math.nan
        if "," in text or "." in text:
            mark = self.decimal or _own_decimal_mark(text) or self._mark
            if mark is None:
                return math.nan
            other = "," if mark == "." else "."
            if other in text and not _GROUPED[other].fullmatch(text.partition(mark)[0]):
                return math.nan
            text = text.replace(other, "").replace(mark, ".")
        try:
            return float(text) * scale
        except ValueError:
            return math.nan

    @cached_property
    def _mark(self) -> str | None:
        """The file's decimal mark, for cells such as 1,234 that do not show their own."""
        if self.decimal:
            return self.decimal
        numerals = self._numerals
        marks = {mark for cell in numerals if (mark := _own_decimal_mark(cell))}
        if len(marks) == 1:
            return marks.pop()
        unusual = self.delimiter == ";" or any("," in cell for cell in numerals)
        return None if marks or unusual else "."

    @cached_property
    def _numerals(self) -> list[str]:
        texts = (getattr(c, "words", c) for c in self.columns if not isinstance(c, np.ndarray))
        cells = {cell.strip() for column in texts for cell in column if isinstance(cell, str)}
        return [cell for cell in cells if _NUMERAL.fullmatch(cell)]

    @property
    def open_mark(self) -> str | None:
        """The file's only mark in numbers, if nothing shows whether it is decimal, as in 2,606."""
        if self._mark:
            return None
        numerals = self._numerals
        marks = [mark for mark, form in _GROUPED.items() if any(map(form.fullmatch, numerals))]
        return marks[0] if len(marks) == 1 and not any(map(_own_decimal_mark, numerals)) else None


def is_units_row(cells: Sequence[Any], below: Sequence[Any]) -> bool:
    """It names a unit, and has no figure where the next row has."""
    texts, next_texts = list(map(cell_text, cells)), list(map(cell_text, below))
    has_figure, next_has = (
        any(re.match(r"[-+]?\d", t) for t in row) for row in (texts, next_texts)
    )
    return next_has and not has_figure and any(map(_UNIT.fullmatch, texts))


def with_units(headings: list[str], units: Sequence[Any]) -> list[str]:
    """Only power, percent and minutes can change what a column means."""
    spelt = {"kilowatt": "kW", "megawatt": "MW", "gigawatt": "GW"}
    joined = []
    for heading, cell in zip_longest(headings, units[: len(headings)]):
        unit = cell_text(cell).strip("[]()")
        unit = spelt.get(unit.casefold().removesuffix("s"), unit)
        matters = re.fullmatch("[kmg]wh?|%|mins?|minutes", unit, re.IGNORECASE)
        is_said = unit[:2].casefold() in heading.casefold()
        joined.append(f"{heading} ({unit})" if matters and not is_said else heading)
    return joined


def _own_decimal_mark(text: str) -> str | None:
    """The decimal mark, if this numeral can be read in only one way."""
    if "," in text and "." in text:
        return "," if text.rindex(",") > text.rindex(".") else "."
    for mark, other in (",.", ".,"):
        if text.count(mark) > 1:
            return other if _GROUPED[mark].fullmatch(text) else None
        if mark in text:
            return None if _GROUPED[mark].fullmatch(text) else mark
    return None


def read_sheet(
    path: Path,
    is_header: IsHeader,
    wanted: str,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    limit: Limit = LIST,
) -> Sheet:
    """The table under the first row that `is_header` accepts; `wanted` describes such a row."""
    if decimal not in (None, ".", ","):
        raise InputError(f'--decimal is {decimal!r}; use "." or ","')
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path.name}: this format cannot be read; save it as .xlsx or .csv")
    workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    if not workbook:
        check_size(path, limit)
    seen: list[str] = []

    def header(rows: Rows) -> list[str] | None:
        for _, row in islice(rows, TITLE_ROWS):
            headings = [cell_text(cell) for cell in row]
            if is_header([key(heading) for heading in headings]):
                return headings
            if len(named := list(filter(None, headings))) > len(seen):
                seen[:] = named
        return None

    readings = _worksheets(path) if workbook else _csv_readings(path, encoding)
    for delimiter, rows in readings:
        if headings := header(rows):
            if workbook and any(header(later) for _, later in readings):
                note(f"{path.name}: only the first sheet with these columns is read; join them")
            return _sheet(path.name, headings, rows, decimal, delimiter)
    found = f"it has {', '.join(seen)[:200]}" if seen else "it is empty"
    raise InputError(f"{path.name}: no header row with {wanted} ({found}); add or rename columns")


Rows = Iterator[tuple[int, Sequence[Any]]]


def _csv_readings(path: Path, encoding: str | None) -> Iterator[tuple[str | None, Rows]]:
    """The file split at each delimiter that it may use, the likeliest first."""
    text = read_text(path, encoding, MAX_TABLE_BYTES)
    counts = Counter({mark: text[:100_000].count(mark) for mark in ",;\t|"})
    for delimiter, _ in counts.most_common():
        yield delimiter, _csv_rows(text, delimiter, path.name)


def _csv_rows(text: str, delimiter: str, source: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and "\n" in row[-1] and text.endswith(row[-1][-200:]):
                raise csv.Error("a quotation is not closed")
            if reader.line_num > line and any(_holds_rows(cell, row, delimiter) for cell in row):
                raise csv.Error('a lone " joins it to later rows')
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}; mend that row") from None


def _holds_rows(cell: str, row: list[str], delimiter: str) -> bool:
    """Whether this is what lies between two ditto marks."""
    whole_row = "\n" in cell and cell.count(delimiter) >= max(len(row) - 1, 1)
    return whole_row and cell.lstrip(" ").startswith((delimiter, "\n"))


def _worksheets(path: Path) -> Iterator[tuple[str | None, Rows]]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    try:
        if sum(item.file_size for item in zipfile.ZipFile(data).infolist()) > MAX_TABLE_BYTES:
            raise ValueError("it unpacks to more than 1 GB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            sheets = [[list(map(_held, row)) for row in sheet.rows] for sheet in book.worksheets]
    except Exception as error:
        raise InputError(f"{path.name}: not a readable workbook ({error}); save it again") from None
    for rows in sheets:
        yield None, enumerate(rows, 1)


def _held(cell: Any) -> Any:
    is_share = isinstance(cell.value, float) and cell.number_format.endswith("%")
    return _Percent(cell.value) if is_share else cell.value


def _sheet(
    source: str, headings: list[str], rows: Rows, decimal: str | None, delimiter: str | None
) -> Sheet:
    while not headings[-1]:
        headings.pop()
    width = len(headings)
    numbers = []
    kept = []
    for number, row in rows:
        if not any(cell_text(cell) for cell in row) or list(row[:width]) == headings:
            continue
        if len(row) > width and any(cell_text(cell) for cell in row[width:]):
            if width > 1 or delimiter is None:
                raise InputError(
                    f"{source}, row {number}: more cells than the header has columns; "
                    f"put quotes round a cell that holds {delimiter!r}, or add a heading"
                )
            row = [delimiter.join(row)]
        numbers.append(number)
        kept.append(row if len(row) == width else [*row, *[""] * width][:width])
    if not kept:
        raise InputError(f"{source} has a header but no rows; give a file with at least one")
    return Sheet(source, headings, numbers, list(zip(*kept, strict=True)), decimal, delimiter)
