"""MATPOWER's three tables to a Grid. Every grid format passes through these checks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from gridcascade.arrays import BoolArray, FloatArray, IntArray
from gridcascade.errors import InputError
from gridcascade.network.grid import Grid

MAX_ROWS = {"bus": 200_000, "gen": 200_000, "branch": 400_000}
LARGEST = 1e12

COLUMNS = {
    "bus": {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4, "BUS_AREA": 6, "VA": 8},
    "gen": {"GEN_BUS": 0, "PG": 1, "GEN_STATUS": 7, "PMAX": 8},
    "branch": {
        "F_BUS": 0, "T_BUS": 1, "BR_X": 3, "RATE_A": 5, "RATE_B": 6, "RATE_C": 7,
        "TAP": 8, "SHIFT": 9, "BR_STATUS": 10,
    },
}  # fmt: skip
"""The columns that DC flow needs."""
PV = 2
REFERENCE = 3
ISOLATED = 4
_MAY_BE_INFINITE = {"PMAX", "RATE_A", "RATE_B", "RATE_C"}

Place = Callable[[str, int], str]
"""Where a table's row (from 0) stands in the source, for messages."""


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
    array = np.zeros((len(rows), max(COLUMNS[table].values()) + 1))
    for name, column in COLUMNS[table].items():
        array[:, column] = [row.get(name, 0.0) for row in rows]
    return array


class Tables:
    """Checked columns by their MATPOWER names, and bus numbers turned into indices."""

    def __init__(self, source: str, case: Mapping[str, Any], place: Place) -> None:
        self._place = place
        self.column: dict[str, FloatArray] = {}
        for table, columns in COLUMNS.items():
            array = self._array(source, case, table)
            for name, index in columns.items():
                values = self.column[name] = array[:, index]
                usable = (abs(values) <= LARGEST) | (name in _MAY_BE_INFINITE) & ~np.isnan(values)
                self._require(table, name, usable, "put a finite number there")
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
        except (KeyError, TypeError, ValueError):
            array = np.empty((0, 0))
        if array.ndim != 2 or not array.size or array.shape[1] < width:
            raise InputError(
                f"{source}: the {table} table is missing, empty or too narrow; "
                f"give at least one row of {width} numbers, in MATPOWER's layout"
            )
        check_size(source, table, len(array))
        return array

    def _require(self, table: str, name: str, good: BoolArray, remedy: str) -> None:
        if not good.all():
            self._refuse(table, name, int(np.argmin(good)), remedy)

    def _refuse(self, table: str, name: str, row: int, remedy: str) -> NoReturn:
        value = f"{self.column[name][row]:.12g}".replace("nan", "NaN")
        raise InputError(f"{self._place(table, row)}: {name} is {value}; {remedy}")

    def _bus_indices(self, table: str, name: str) -> IntArray:
        ids = self.column["BUS_I"]
        wanted = self.column[name]
        order = np.argsort(ids)
        indices = order.take(np.searchsorted(ids[order], wanted), mode="clip")
        self._require(table, name, ids[indices] == wanted, "there is no such bus; add or fix it")
        return np.asarray(indices)


def grid_from_tables(
    case: Mapping[str, Any],
    source: str,
    *,
    place: Place | None = None,
    branch_names: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> Grid:
    """A Grid from `baseMVA`, `bus`, `gen` and `branch`, and `bus_name` if it is there."""
    tables = Tables(source, case, place or by_row(source))
    column = tables.column
    notes = list(notes)
    ids = column["BUS_I"].astype(np.int64)
    bus_on = column["BUS_TYPE"] != ISOLATED
    unit_on = (column["GEN_STATUS"] > 0) & bus_on[tables.unit_bus]
    branch_on = (column["BR_STATUS"] == 1) & bus_on[tables.from_bus] & bus_on[tables.to_bus]
    demand = column["PD"] + column["GS"]

    if not branch_on.any():
        raise InputError(f"{source}: no branch is in service; check the status column")
    if not bus_on.all():
        notes.append(
            f"{(~bus_on).sum()} buses are out of service; their branches, units and "
            f"{demand[~bus_on].sum():,.1f} MW of demand are left out"
        )
    if zero := int((branch_on & (column["BR_X"] == 0)).sum()):
        notes.append(f"{zero} branches have no reactance; their ends share one angle")
    if drawing := int((unit_on & ((column["PG"] < 0) | (column["PMAX"] < 0))).sum()):
        notes.append(f"{drawing} units draw power; in cascades a unit runs from 0 to its Pmax")
    if np.size(case.get("dcline", ())):
        notes.append("DC lines are left out, as in MATPOWER's rundcpf; enter them as demand")

    has_unit = np.bincount(tables.unit_bus[unit_on], minlength=len(ids)) > 0
    reference = (column["BUS_TYPE"] == REFERENCE) & has_unit
    if not reference.any() and has_unit.any():
        regulated = has_unit & (column["BUS_TYPE"] == PV)
        reference[bus := np.argmax(regulated if regulated.any() else has_unit)] = True
        notes.append(f"no reference bus has a running unit; bus {ids[bus]} takes the mismatch")

    if branch_names is None:
        branch_names = _names_by_ends(ids[tables.from_bus], ids[tables.to_bus])
    bus_names = [str(name).strip()[:80] for name in np.ravel(case.get("bus_name", ()))]
    rating = {key: np.where(column[key] == 0, np.inf, column[key]) for key in _MAY_BE_INFINITE}
    return Grid(
        name=source,
        base_mva=_base_mva(case, source),
        bus_id=ids,
        bus_name=np.array(bus_names if len(bus_names) == len(ids) else [""] * len(ids)),
        area=column["BUS_AREA"].astype(np.int64),
        bus_in_service=bus_on,
        demand_mw=demand * bus_on,
        reference_angle_rad=np.where(reference, np.radians(column["VA"]), np.nan),
        branch_name=np.array([name[:80] for name in branch_names]),
        from_bus=tables.from_bus,
        to_bus=tables.to_bus,
        reactance_pu=column["BR_X"],
        tap=np.where(column["TAP"] == 0, 1.0, column["TAP"]),
        shift_rad=np.radians(column["SHIFT"]),
        rating_mw=rating["RATE_A"],
        rating_b_mw=rating["RATE_B"],
        rating_c_mw=rating["RATE_C"],
        in_service=branch_on,
        unit_bus=tables.unit_bus,
        output_mw=column["PG"],
        capacity_mw=column["PMAX"],
        unit_in_service=unit_on,
        notes=tuple(notes),
    )


def _base_mva(case: Mapping[str, Any], source: str) -> float:
    try:
        if 0 < (base := float(np.asarray(case["baseMVA"]).item())) <= LARGEST:
            return base
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{source}: baseMVA is missing or not a positive number; 100 is usual")


def _names_by_ends(starts: IntArray, ends: IntArray) -> list[str]:
    """`4-5`, and `4-5#2` for a second circuit."""
    seen: dict[str, int] = {}
    names = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        name = f"{start}-{end}"
        seen[name] = seen.get(name, 0) + 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names
