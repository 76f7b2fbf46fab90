"""From MATPOWER's three tables to a Grid, with notes on what that assumes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridcascade.errors import InputError, some
from gridcascade.formats.grids.ac_data import MoreAc, ac_fields
from gridcascade.formats.grids.case import (
    ISOLATED,
    LARGEST,
    PQ,
    PV,
    REFERENCE,
    Link,
    Location,
    Place,
    Tables,
    by_row,
)
from gridcascade.formats.grids.details import costs_from, location_fields, names_from
from gridcascade.formats.grids.further_fields import dcline_routes, notes_on_extras
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


def grid_from_tables(
    case: Mapping[str, Any],
    source: str,
    *,
    place: Place | None = None,
    words: Mapping[str, str] | None = None,
    branch_names: Sequence[str] | None = None,
    unit_ids: Sequence[str] = (),
    links: Sequence[Link] = (),
    routes: Sequence[Link] = (),
    unit_aliases: Sequence[str] = (),
    location: Location | None = None,
    notes: Sequence[str] = (),
    more_ac: MoreAc | None = None,
    fictitious_buses: Sequence[int] = (),
) -> Grid:
    """A Grid from `baseMVA`, `bus`, `gen` and `branch`, and what there is of `bus_name`,
    `gen_name`, `gencost`, `area_name` and `substation` by bus, and `branch_km`.

    `place` and `words` give messages the source's own names for a row and for a column.
    `links` are at their schedules, and `routes` are the same at their limits.
    `fictitious_buses` are the numbers of star points and border points.
    """
    tables = Tables(source, case, place or by_row(source), words)
    column = tables.column
    ids = column["BUS_I"].astype(np.int64)
    bus_on = column["BUS_TYPE"] != ISOLATED
    unit_on = (column["GEN_STATUS"] > 0) & bus_on[tables.unit_bus]
    closed = column["BR_STATUS"] == 1
    branch_on = closed & bus_on[tables.from_bus] & bus_on[tables.to_bus]
    if not branch_on.any():
        cause = "the type of the buses: 4 means isolated" if closed.any() else "the status column"
        raise InputError(f"{source}: no branch is in service; check {cause}")

    # A unit that can only draw is a load. What it does not draw in the file stays as its output,
    # so that the file's flows are kept.
    drawn_mw = _drawn_mw(column) * unit_on
    demand = column["PD"] + column["GS"] + np.bincount(tables.unit_bus, drawn_mw, len(ids))
    notes = [*notes, *_notes(tables, demand, drawn_mw, unit_on, branch_on), *notes_on_extras(case)]

    has_unit = np.bincount(tables.unit_bus[unit_on], minlength=len(ids)) > 0
    reference = (column["BUS_TYPE"] == REFERENCE) & has_unit
    if not reference.any() and has_unit.any():
        regulated = has_unit & (column["BUS_TYPE"] == PV)
        bus = np.argmax(regulated if regulated.any() else has_unit)
        reference[bus] = True
        notes.append(f"no reference bus has a running unit; bus {ids[bus]} takes the mismatch")

    index_of = {number: index for index, number in enumerate(ids.tolist()) if bus_on[index]}
    working = _between(links, index_of)
    if len(working) < len(links):
        lost_mw = sum(link.sent_mw for link in links if link not in working)
        notes.append(
            f"DC links of {lost_mw:,.1f} MW end at a bus that is out of service, and are left out"
        )
    routes = _between([*routes, *dcline_routes(case)], index_of)

    costs = costs_from(case.get("gencost"), len(unit_on))
    if branch_names is None:
        branch_names = _names_by_ends(ids[tables.from_bus], ids[tables.to_bus])
    bus_names = [str(name).strip()[:80] for name in np.ravel(case.get("bus_name", ()))]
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
        rating_mw=_limit(column["RATE_A"]),
        rating_b_mw=_limit(column["RATE_B"]),
        rating_c_mw=_limit(column["RATE_C"]),
        in_service=branch_on,
        unit_bus=tables.unit_bus,
        unit_id=np.array(unit_ids),
        output_mw=column["PG"] + drawn_mw,
        capacity_mw=column["PMAX"],
        unit_in_service=unit_on,
        **_link_fields("link", working, index_of),
        **_link_fields("route", routes, index_of),
        base_kv=column["BASE_KV"] if column["BASE_KV"].any() else np.empty(0),
        unit_name=np.array(names_from(case.get("gen_name"), len(unit_on))),
        zone=_zones(column["ZONE"]),
        area_name=np.array(names_from(case.get("area_name"), len(ids))),
        branch_km=np.asarray(case.get("branch_km", ()), dtype=float),
        substation=np.array(names_from(case.get("substation"), len(ids))),
        is_fictitious=np.isin(ids, fictitious_buses) if fictitious_buses else np.empty(0, bool),
        unit_alias=np.array(unit_aliases),
        minimum_mw=np.where(abs(column["PMIN"]) <= LARGEST, column["PMIN"], 0.0),
        cost_polynomial=costs.polynomial,
        cost_points=costs.points,
        **location_fields(location, ids),
        **ac_fields(tables, more_ac),
        notes=(*notes, *costs.notes),
    )


def _between(links: Sequence[Link], buses: Mapping[int, int]) -> list[Link]:
    return [link for link in links if link.from_bus in buses and link.to_bus in buses]


def _link_fields(table: str, links: list[Link], index_of: Mapping[int, int]) -> dict[str, Any]:
    return {
        f"{table}_name": [link.name[:80] for link in links],
        f"{table}_from_bus": [index_of[link.from_bus] for link in links],
        f"{table}_to_bus": [index_of[link.to_bus] for link in links],
        f"{table}_sent_mw": [link.sent_mw for link in links],
        f"{table}_delivered_mw": [link.delivered_mw for link in links],
    }


def _zones(numbers: FloatArray) -> IntArray:
    """Empty if all buses share one zone, or the column holds anything but whole numbers."""
    is_valid = (abs(numbers) <= LARGEST).all() and not (numbers % 1).any()
    return numbers.astype(np.int64) if is_valid and np.ptp(numbers) else np.empty(0, np.int64)


def _limit(rating_mw: FloatArray) -> FloatArray:
    return np.where(rating_mw == 0, np.inf, rating_mw)


def _drawn_mw(column: Mapping[str, FloatArray]) -> FloatArray:
    """By unit: −Pmin for a dispatchable load (Pmin < 0 = Pmax), and −Pg if even Pmax is below 0."""
    pmin, pmax, output = column["PMIN"], column["PMAX"], column["PG"]
    dispatchable = (pmax == 0) & (pmin < 0) & (pmin >= -LARGEST)
    drawn_mw = np.where(dispatchable, -pmin, -np.minimum(output, pmax))
    return np.where(pmax <= 0, drawn_mw, 0.0)


def _notes(
    tables: Tables,
    demand: FloatArray,
    drawn_mw: FloatArray,
    unit_on: BoolArray,
    branch_on: BoolArray,
) -> Iterator[str]:
    column = tables.column
    isolated = column["BUS_TYPE"] == ISOLATED
    if isolated.any():
        yield (
            f"{isolated.sum()} buses are out of service; their branches, units and "
            f"{demand[isolated].sum():,.1f} MW of demand are left out"
        )
    if ties := (branch_on & (column["BR_X"] == 0)).sum():
        yield f"{ties} branches have no reactance; their ends share one angle"
    if drawn_mw.any():
        yield (
            f"{np.count_nonzero(drawn_mw)} units can only draw power, so they count as "
            f"{drawn_mw.sum():,.1f} MW of load"
        )
    charging = unit_on & (column["PG"] < 0) & (column["PMAX"] > 0)
    if charging.any():
        yield (
            f"{charging.sum()} units draw {-column['PG'][charging].sum():,.1f} MW in the file; "
            "in cascades a unit runs from 0 to its Pmax"
        )
    is_odd = ~(abs(column["PMIN"]) <= LARGEST) | (column["PMIN"] > column["PMAX"] + 1e-6)
    if len(odd := np.flatnonzero(unit_on & (column["PMAX"] > 0) & is_odd)):
        yield (
            "a Pmin above Pmax is taken as Pmax, and one that is not finite as 0: "
            f"generator {some((odd[:7] + 1).tolist())}"
        )

    on_load_bus = unit_on & (column["BUS_TYPE"][tables.unit_bus] == PQ) & (column["PMAX"] > 0)
    if on_load_bus.any():
        buses = some(np.unique(column["GEN_BUS"][on_load_bus]).astype(int).tolist())
        yield (
            f"{column['PG'][on_load_bus].sum():,.1f} MW come from units on buses of type 1 "
            f"({buses}); tools disagree on whether such a unit runs, and here it does"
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
