"""A table whose columns may be missing, and whose cells may be blank."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gridcascade.errors import InputError
from gridcascade.formats.tables.sheet import Sheet, key, read_sheet
from gridcascade.network.events import Listed

_BLANKS = ("", "na", "n/a", "nan", "-")
Headings = Mapping[str, Sequence[str]]
"""For each column, its other spellings."""


def read_with(path: Path, headings: Headings, needed: Sequence[str]) -> Sheet:
    """The table under the first row that has the `needed` columns."""
    spellings = [{key(name) for name in (column, *headings[column])} for column in needed]
    return read_sheet(
        path,
        lambda keys: all(not names.isdisjoint(keys) for names in spellings),
        f"the columns {' and '.join(needed)}",
    )


class Cells:
    """Each method gives a column by row, with "" or None where there is nothing."""

    def __init__(self, sheet: Sheet, headings: Headings) -> None:
        self.sheet = sheet
        self._columns = {name: sheet.find(name, *others) for name, others in headings.items()}

    def note_unused(self, *further: int) -> None:
        self.sheet.note_unused({*self._columns.values(), *further})

    def place(self, index: int) -> str:
        return f"{self.sheet.source}, row {self.sheet.rows[index]}"

    def error(self, index: int, name: str, problem: str) -> InputError:
        column = self._columns[name]
        if column is None:
            return InputError(f"{self.place(index)}: the missing column {name!r} {problem}")
        return self.sheet.error(index, column, problem)

    def texts(self, name: str) -> list[str]:
        """Each remembers its row."""
        column = self._columns[name]
        texts = [""] * len(self.sheet.rows) if column is None else self.sheet.labels(column)
        return [Listed.at(self.place(index), text) for index, text in enumerate(texts)]

    def words(self, name: str, meanings: Mapping[str, Sequence[str]]) -> list[str]:
        """One of the keys of `meanings`, each of which has its other spellings there."""
        known = {key(text): word for word, others in meanings.items() for text in (word, *others)}
        texts = self.texts(name)
        for index, text in enumerate(texts):
            if key(text) not in known:
                raise self.error(index, name, f"is not known; use {' or '.join(meanings)}")
        return [known[key(text)] for text in texts]

    def numbers(self, name: str, low: float = 0.0, high: float = np.inf) -> list[float | None]:
        column = self._columns[name]
        if column is None:
            return [None] * len(self.sheet.rows)
        is_blank = np.array([text.casefold() in _BLANKS for text in self.sheet.texts(column)])
        values = self.sheet.numbers(column, low, high, missing=is_blank)
        return [None if np.isnan(value) else value for value in values.tolist()]

    def required(self, name: str, low: float = 0.0, high: float = np.inf) -> list[float]:
        values = self.numbers(name, low, high)
        if None in values:
            raise self.error(values.index(None), name, "is needed; fill it in")
        return [value for value in values if value is not None]


def refused(text: str, problem: object) -> InputError:
    """For a cell that turns out not to fit the grid."""
    place = text.place if isinstance(text, Listed) else ""
    return InputError(f"{place}: {problem}" if place else str(problem))
