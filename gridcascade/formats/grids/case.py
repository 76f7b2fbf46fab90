"""MATPOWER's three tables, checked. Every grid format passes through them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gridcascade.errors import InputError
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

MAX_ROWS = {"bus": 200_000, "gen": 200_000, "branch": 400_000}
LARGEST = 1e12
_UNLIMITED_MW = 1e5
_PLURAL = {"bus": "buses", "gen": "generators", "branch": "branches"}

COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4, "BUS_AREA": 6, "VA": 8},
    "gen": {"GEN_BUS": 0, "PG": 1, "GEN_STATUS": 7, "PMAX": 8},
    "branch": {
        "F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "RATE_B": 6, "RATE_C": 7,
        "TAP": 8, "SHIFT": 9, "BR_STATUS": 10,
    },
}  # fmt: skip
"""The columns that DC flow needs."""
OPTIONAL_COLUMNS = {
    "bus": {"BASE_KV": 9, "QD": 3, "BS": 5, "VM": 7, "ZONE": 10, "VMAX": 11, "VMIN": 12},
    "gen": {"PMIN": 9, "QG": 2, "QMAX": 3, "QMIN": 4, "VG": 5},
    "branch": {"BR_R": 2, "BR_B": 4},
}
"""The further columns that are read. They are not checked, and a table may end before them."""
PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4
_MAY_BE_INFINITE = {"PMAX", "RATE_A", "RATE_B", "RATE_C"}

Place = Callable[[str, int], str]
"""Where a table's row (from 0) stands in the source, for messages."""


class Link(NamedTuple):
    """A DC link that is not blocked. Its ends are bus numbers."""

    name: str
    from_bus: int
    to_bus: int
    sent_mw: float
    delivered_mw: float


def routes_of(
    name: str,
    ends: tuple[int, int],
    limits_mw: tuple[float, float],
    loss: tuple[float, float] = (0.0, 0.0),
) -> Iterator[Link]:
    """A link at its limits, forwards and backwards. `loss` is in MW, and per MW sent."""
    for (start, end), limit_mw in zip((ends, ends[::-1]), limits_mw, strict=True):
        sent_mw = min(limit_mw, _UNLIMITED_MW)
        delivered_mw = sent_mw * (1 - loss[1]) - loss[0]
        if sent_mw > 0 and delivered_mw > 0:
            yield Link(name, start, end, sent_mw, delivered_mw)


class Location(NamedTuple):
    """Where buses are, by their numbers."""

    places: Mapping[int, tuple[float, float]]
    """(longitude, latitude), or (x, y)."""
    on_earth: bool


def by_row(source: str) -> Place:
    return lambda table, row: f"{source}, {table} row {row + 1}"


def check_size(source: str, table: str, rows: int) -> None:
    if rows > MAX_ROWS[table]:
        raise InputError(
            f"{source}: {rows:,} {table} rows are over the limit of {MAX_ROWS[table]:,}; "
            "reduce the grid to the area under study"
        )


def table_from_rows(table: str, rows: Sequence[Mapping[str, float]]) -> FloatArray:
    """A table in MATPOWER's layout from rows that name their columns; the rest is 0."""
    columns = COLUMNS[table] | OPTIONAL_COLUMNS[table]
    array = np.zeros((len(rows), max(columns.values()) + 1))
    for name, column in columns.items():
        array[:, column] = [row.get(name, 0.0) for row in rows]
    return array


class Tables:
    """Checked columns by their MATPOWER names, and bus numbers turned into indices."""

    def __init__(
        self,
        source: str,
        case: Mapping[str, Any],
        place: Place,
        words: Mapping[str, str] | None = None,
    ) -> None:
        self._place = place
        self._words = words or {}
        self.column: dict[str, FloatArray] = {}
        for table, columns in COLUMNS.items():
            array = self._array(source, case, table)
            for name, index in columns.items():
                values = self.column[name] = array[:, index]
                usable = ~np.isnan(values) if name in _MAY_BE_INFINITE else abs(values) <= LARGEST
                self._require(table, name, usable, "put a finite number there")
            for name, index in OPTIONAL_COLUMNS[table].items():
                is_there = array.shape[1] > index
                self.column[name] = array[:, index] if is_there else np.zeros(len(array))
        ids = self.column["BUS_I"]
        kind = self.column["BUS_TYPE"]
        self._require("bus", "BUS_I", (ids >= 0) & (ids % 1 == 0), "use a whole number")
        self._require("bus", "BUS_TYPE", np.isin(kind, [1, 2, 3, 4]), "use 1, 2, 3 or 4")
        first = np.zeros(len(ids), dtype=bool)
        first[np.unique(ids, return_index=True)[1]] = True
        self._require("bus", "BUS_I", first, "that bus number is repeated; give each bus its own")
        self.unit_bus = self._bus_indices("gen", "GEN_BUS")
        self.from_bus = self._bus_indices("branch", "F_BUS")
        self.to_bus = self._bus_indices("branch", "T_BUS")
        for name in ("RATE_A", "RATE_B", "RATE_C", "TAP"):
            self._require("branch", name, self.column[name] >= 0, "it cannot be negative")
        status = np.isin(self.column["BR_STATUS"], [0, 1])
        self._require("branch", "BR_STATUS", status, "use 1 (in service) or 0")

    @staticmethod
    def _array(source: str, case: Mapping[str, Any], table: str) -> FloatArray:
        width = max(COLUMNS[table].values()) + 1
        try:
            array = np.atleast_2d(np.real(np.asarray(case[table])).astype(float))
            is_empty = not array.size
        except (KeyError, TypeError, ValueError):
            array = np.empty((0, 0))
            is_empty = False
        if is_empty:
            raise InputError(f"{source} has no {_PLURAL[table]}; a grid needs at least one")
        if array.ndim != 2 or array.shape[1] < width:
            raise InputError(
                f"{source}: the {table} table is missing or too narrow; "
                f"give at least one row of {width} numbers, in MATPOWER's layout"
            )
        check_size(source, table, len(array))
        return array

    def _require(self, table: str, name: str, good: BoolArray, remedy: str) -> None:
        if not good.all():
            self._refuse(table, name, int(np.argmin(good)), remedy)

    def _refuse(self, table: str, name: str, row: int, remedy: str) -> NoReturn:
        value = f"{self.column[name][row]:.12g}".replace("nan", "NaN")
        column = self._words.get(name, name)
        raise InputError(f"{self._place(table, row)}: {column} is {value}; {remedy}")

    def _bus_indices(self, table: str, name: str) -> IntArray:
        ids = self.column["BUS_I"]
        wanted = self.column[name]
        order = np.argsort(ids)
        indices = order.take(np.searchsorted(ids[order], wanted), mode="clip")
        self._require(table, name, ids[indices] == wanted, "there is no such bus; add or fix it")
        return np.asarray(indices)
