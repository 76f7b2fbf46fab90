"""A power grid as plain arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcascade.network.names import names_of
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, TextArray, frozen
from gridcascade.support.notebooks import short_table

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

ZERO_REACTANCE_PU = 1e-9
"""Stands in for a reactance of 0, so that a loop of such branches shares its flow equally."""

_DTYPES = {"FloatArray": float, "IntArray": np.int64, "BoolArray": bool, "TextArray": str}


def _none() -> Any:
    """An array that a grid need not have."""
    return field(default_factory=tuple)


def _detail(rows: str | None = None) -> Any:
    """The same, for what is left out of the hash. `rows` is the array whose length it shares."""
    return field(default_factory=tuple, metadata={"detail": True, "rows": rows})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid:
    """Buses, branches and generating units, each in the order of the source's rows.

    `load_grid` makes one, and `dataclasses.replace` gives a changed copy. Arrays are read-only and
    indexed from 0: branch number 7 is entry 6.

    Args:
        name: For messages and reports.
        base_mva: The base of the reactances.
        bus_id: Each bus's number in the source.
        bus_name: Its name, or "".
        area: The number of its area.
        bus_in_service: False for an isolated bus.
        demand_mw: Pd + Gs. A negative demand is an injection, and cutting it sheds no load.
        reference_angle_rad: The angle held at each reference bus; NaN at all others.
        branch_name: Each branch's name, such as `4-5`.
        from_bus: Where it starts, as an index into the bus arrays.
        to_bus: Where it ends.
        reactance_pu: Its series reactance.
        tap: Its turns ratio; 1 for a line.
        shift_rad: Its phase shift.
        rating_mw: Its normal rating; infinite for no limit.
        rating_b_mw: Its short-term rating.
        rating_c_mw: Its emergency rating.
        in_service: Whether it is closed.
        unit_bus: Where each unit stands, as an index into the bus arrays.
        output_mw: Its output in the source.
        capacity_mw: Its Pmax.
        unit_in_service: Whether it can run.
        notes: What the reader left out or assumed.
        unit_id: Each unit's identifier at its bus, where the source has them.
        link_name: Each DC link's name. Links that are blocked are not listed.
        link_from_bus: Where it takes power, as an index into the bus arrays.
        link_to_bus: Where it delivers it.
        link_sent_mw: What it is scheduled to take.
        link_delivered_mw: What then arrives; above 0.
        base_kv: Each bus's nominal voltage. This and all that follow may be empty. They are dropped
            from a copy that has another number of buses, branches or units.
        longitude: Each bus's, in degrees; NaN where unknown.
        latitude: The same.
        bus_x: Each bus's place in a drawing, for a grid without latitudes.
        bus_y: The same.
        unit_name: Each unit's name.
        minimum_mw: Its Pmin.
        cost_polynomial: Its cost in $/h, as a row of c₀, c₁, c₂, …; NaN if it has another kind.
        cost_points: Or as rows of (MW, $/h), between which it is linear; padded with NaN.
        branch_per_year: How often each branch fails while it is in service.
        branch_repair_h: How long it is then out.
        unit_per_year: The same for units.
        unit_repair_h: The same.
        profile_columns: The headings of a year's profile, such as `area 1`.
        profile_values: Its rows, one to an hour.
        profile_time_s: When each starts, in seconds from 1970.
        unit_alias: A second name of each unit, such as pandapower's `gen 2`.
        route_name: For `links=dispatch`, the name of a DC link, once for each way in which it can
            carry power. Links that have no schedule are listed too.
        route_from_bus: Where it then takes power, as an index into the bus arrays.
        route_to_bus: Where it delivers it.
        route_sent_mw: The most that it can take.
        route_delivered_mw: What then arrives; above 0.
        branch_km: Each branch's length; NaN where unknown.
        branch_alias: A second name of each branch, such as its id in CGMES.
        area_name: The name of each bus's area.
        profile_weight: The share of the year that each row of the profile stands for.
        projects: A mark of each project that has been made on it. The rest are their doing.
        flat_demand_mw: The part of each bus's demand that no profile moves.
        double_bus: The buses that have been rebuilt as double ones, as indices.
        added_branches: Rows of a branch's index, that of its like or −1, and its own `per_year`
            and `repair_h` or NaN.
        added_units: The same for units.

    Example:
        >>> import dataclasses
        >>> grid = gc.load_grid("ieee118")
        >>> weaker = dataclasses.replace(grid, rating_mw=grid.rating_mw / 2)
        >>> weaker.branches.loc[1].to_dict()
        {'name': '1-2', 'from_bus': 1, 'to_bus': 2, 'rating_mw': 75.5, 'in_service': True}
    """

    name: str
    base_mva: float

    bus_id: IntArray
    bus_name: TextArray
    area: IntArray
    bus_in_service: BoolArray
    demand_mw: FloatArray
    reference_angle_rad: FloatArray

    branch_name: TextArray
    from_bus: IntArray
    to_bus: IntArray
    reactance_pu: FloatArray
    tap: FloatArray
    shift_rad: FloatArray
    rating_mw: FloatArray
    rating_b_mw: FloatArray
    rating_c_mw: FloatArray
    in_service: BoolArray

    unit_bus: IntArray
    output_mw: FloatArray
    capacity_mw: FloatArray
    unit_in_service: BoolArray

    notes: tuple[str, ...] = ()

    unit_id: TextArray = _none()
    link_name: TextArray = _none()
    link_from_bus: IntArray = _none()
    link_to_bus: IntArray = _none()
    link_sent_mw: FloatArray = _none()
    link_delivered_mw: FloatArray = _none()

    base_kv: FloatArray = _detail("bus_id")
    longitude: FloatArray = _detail("bus_id")
    latitude: FloatArray = _detail("bus_id")
    bus_x: FloatArray = _detail("bus_id")
    bus_y: FloatArray = _detail("bus_id")
    unit_name: TextArray = _detail("unit_bus")
    minimum_mw: FloatArray = _detail("unit_bus")
    cost_polynomial: FloatArray = _detail("unit_bus")
    cost_points: FloatArray = _detail("unit_bus")
    branch_per_year: FloatArray = _detail("from_bus")
    branch_repair_h: FloatArray = _detail("from_bus")
    unit_per_year: FloatArray = _detail("unit_bus")
    unit_repair_h: FloatArray = _detail("unit_bus")
    profile_columns: TextArray = _detail()
    profile_values: FloatArray = _detail()
    profile_time_s: FloatArray = _detail()
    unit_alias: TextArray = _detail("unit_bus")
    route_name: TextArray = _detail()
    route_from_bus: IntArray = _detail()
    route_to_bus: IntArray = _detail()
    route_sent_mw: FloatArray = _detail()
    route_delivered_mw: FloatArray = _detail()
    branch_km: FloatArray = _detail("from_bus")
    branch_alias: TextArray = _detail("from_bus")
    area_name: TextArray = _detail("bus_id")
    profile_weight: FloatArray = _detail()
    projects: TextArray = _detail()
    flat_demand_mw: FloatArray = _detail("bus_id")
    double_bus: IntArray = _detail()
    added_branches: FloatArray = _detail()
    added_units: FloatArray = _detail()

    def __post_init__(self) -> None:
        for about in fields(self):
            if dtype := _DTYPES.get(str(about.type)):
                array = np.array(getattr(self, about.name), dtype=dtype)
                rows = about.metadata.get("rows")
                if rows and len(array) != len(getattr(self, rows)):
                    array = np.array((), dtype=dtype)
                object.__setattr__(self, about.name, frozen(array))

    @property
    def n_buses(self) -> int:
        """How many buses, in service or not."""
        return len(self.bus_id)

    @property
    def n_branches(self) -> int:
        """How many branches, in service or not."""
        return len(self.from_bus)

    @property
    def n_units(self) -> int:
        """How many generating units, in service or not."""
        return len(self.unit_bus)

    @property
    def n_links(self) -> int:
        """How many DC links."""
        return len(self.link_name)

    @cached_property
    def series_reactance_pu(self) -> FloatArray:
        """x · tap, the divisor in flow = (θ_from − θ_to − shift) / (x · tap)."""
        x = self.reactance_pu * self.tap
        return frozen(np.where(x == 0, ZERO_REACTANCE_PU, x))

    @cached_property
    def available_mw(self) -> FloatArray:
        """What each unit can give. An unlimited one counts as ten times the grid's demand."""
        plenty = 10 * abs(self.demand_mw).sum()
        capacity = np.where(np.isinf(self.capacity_mw), plenty, self.capacity_mw)
        return frozen(np.where(self.unit_in_service & (self.capacity_mw > 0), capacity, 0.0))

    @property
    def has_costs(self) -> bool:
        """Whether any unit has a cost curve."""
        return bool(np.isfinite(self.cost_polynomial).any() or np.isfinite(self.cost_points).any())

    @property
    def has_rates(self) -> bool:
        """Whether it says how often its branches or units fail."""
        return bool(len(self.branch_per_year) or len(self.unit_per_year))

    @cached_property
    def has_phase_shifters(self) -> bool:
        """Whether any branch shifts the phase."""
        return bool(self.shift_rad.any())

    @cached_property
    def n_idle_buses(self) -> int:
        """Buses out of service. They hold nothing, and no report counts them as islands."""
        return int((~self.bus_in_service).sum())

    def injection_mw(self, generation_mw: FloatArray, served_mw: FloatArray) -> FloatArray:
        """Net power into each bus, from `generation_mw` by unit and `served_mw` by bus."""
        return np.bincount(self.unit_bus, generation_mw, self.n_buses) - served_mw

    def branch_indices(self, branches: Iterable[int | str]) -> list[int]:
        """The array indices of `branches`, given by their numbers from 1 or by their names."""
        return [names_of(self).branch(str(branch)) for branch in branches]

    def arrays(self) -> dict[str, Any]:
        """Every array by its field name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.type in _DTYPES}

    def _numbers(self) -> dict[str, bytes]:
        """Each array of numbers, in a form that is equal where the numbers are."""
        return {
            name: np.where(np.isnan(array), -np.inf, array + 0.0).astype("<f8").tobytes()
            for name, array in sorted(self.arrays().items())
            if array.dtype.kind != "U"
        }

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the network, the demand, and the units' outputs and capacities."""
        digest = hashlib.sha256(repr(float(self.base_mva)).encode())
        for name, numbers in self._numbers().items():
            # Fields that came later count only where they are used, so old hashes stay valid.
            if name not in DETAILS and (numbers or name not in _OPTIONAL):
                digest.update(name.encode() + numbers)
        return digest.hexdigest()

    def differences(self, other: Grid) -> list[str]:
        """The fields in which the `other` grid has other numbers."""
        theirs = Grid._numbers(other)
        names = [name for name, numbers in self._numbers().items() if numbers != theirs[name]]
        return names if self.base_mva == other.base_mva else ["base_mva", *names]

    @property
    def branches(self) -> pd.DataFrame:
        """A copy, with one row per branch: its number, source name and buses."""
        import pandas as pd

        columns = {
            "name": self.branch_name,
            "from_bus": self.bus_id[self.from_bus],
            "to_bus": self.bus_id[self.to_bus],
            "rating_mw": self.rating_mw,
            "in_service": self.in_service,
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(1, self.n_branches + 1, name="branch"))

    def to_networkx(self) -> nx.MultiGraph:
        """Buses by their id; branches in service, keyed by their number."""
        import networkx as nx

        graph = nx.MultiGraph(name=self.name)
        capacity = np.bincount(self.unit_bus, self.available_mw, self.n_buses)
        ids = self.bus_id.tolist()
        for bus, bus_id in enumerate(ids):
            graph.add_node(
                bus_id,
                name=str(self.bus_name[bus]),
                demand_mw=float(self.demand_mw[bus]),
                capacity_mw=float(capacity[bus]),
            )
        for branch in np.flatnonzero(self.in_service).tolist():
            graph.add_edge(
                ids[self.from_bus[branch]],
                ids[self.to_bus[branch]],
                key=branch + 1,
                name=str(self.branch_name[branch]),
                reactance_pu=float(self.reactance_pu[branch]),
                rating_mw=float(self.rating_mw[branch]),
            )
        return graph

    def __repr__(self) -> str:
        return (
            f"<Grid {self.name}: {self.n_buses:,} buses, {self.n_branches:,} branches, "
            f"{self.n_units:,} units, {self.demand_mw.sum():,.0f} MW of demand>"
        )

    def _repr_html_(self) -> str:
        has = {
            "ratings": np.isfinite(self.rating_mw).any(),
            "costs": self.has_costs,
            "outage rates": self.has_rates,
            "a profile": len(self.profile_values),
            "coordinates": len(self.longitude) or len(self.bus_x),
        }
        rows = {
            "buses": f"{self.n_buses:,}",
            "branches": f"{self.n_branches:,}",
            "units": f"{self.n_units:,}, of {self.available_mw.sum():,.0f} MW",
            "demand": f"{self.demand_mw.sum():,.0f} MW",
            "it has": ", ".join(name for name, is_there in has.items() if is_there) or "-",
        }
        notes = {f"note {number}": text for number, text in enumerate(self.notes, 1)}
        return short_table(f"Grid {self.name}", rows | notes)


_OPTIONAL = {about.name for about in fields(Grid) if about.default_factory is not MISSING}
"""Arrays that came after the first release. Each is empty by default."""


DETAILS = {about.name for about in fields(Grid) if about.metadata.get("detail")}
"""Those among them that only some keys use, and that the hash leaves out."""
