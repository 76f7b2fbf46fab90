"""A power grid as plain arrays."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcascade.network.arrays import KEY_ARRAY, Declaration, ac_detail, detail, optional, required
from gridcascade.network.names import names_of
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray, TextArray, frozen
from gridcascade.support.notebooks import short_table

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

ZERO_REACTANCE_PU = 1e-9
"""Stands in for a reactance of 0, so that a loop of such branches shares its flow equally."""

_DTYPES = {"FloatArray": float, "IntArray": np.int64, "BoolArray": bool, "TextArray": str}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid:
    """Buses, branches and generators, each in the order of the source's rows.

    `load_grid` makes one, and `dataclasses.replace` gives a changed copy. Arrays are read-only and
    indexed from 0: branch number 7 is entry 6.

    Args:
        name: For messages and reports.
        base_mva: The base of the reactances.
        bus_id: Each bus's number in the source.
        bus_name: Each bus's name, or "".
        area: The number of each bus's area.
        bus_in_service: False for an isolated bus.
        demand_mw: Pd + Gs. A negative demand is an injection, and cutting it sheds no load.
        reference_angle_rad: The angle held at each reference bus; NaN at all others.
        branch_name: Each branch's name, such as `4-5`.
        from_bus: The bus where each branch starts, as an index into the bus arrays.
        to_bus: The bus where each branch ends.
        reactance_pu: Each branch's series reactance.
        tap: Each branch's turns ratio; 1 for a line.
        shift_rad: Each branch's phase shift.
        rating_mw: Each branch's normal rating; infinite for no limit.
        rating_b_mw: Each branch's short-term rating.
        rating_c_mw: Each branch's emergency rating.
        in_service: Whether each branch is closed.
        unit_bus: Each generator's bus, as an index into the bus arrays.
        output_mw: Each generator's output in the source.
        capacity_mw: Each generator's Pmax.
        unit_in_service: Whether each generator can run.
        notes: What the reader left out or assumed.
        unit_id: Each generator's identifier at its bus, where the source has them.
        link_name: Each DC link's name. Links that are blocked are not listed.
        link_from_bus: The bus where each link takes power, as an index into the bus arrays.
        link_to_bus: The bus where each link delivers power.
        link_sent_mw: The power that each link is scheduled to take.
        link_delivered_mw: The power that then arrives; above 0.
        base_kv: Each bus's nominal voltage. This array and all that follow may be empty. They are
            dropped from a copy that has another number of buses, branches or generators.
        longitude: Each bus's longitude in degrees; NaN where unknown.
        latitude: Each bus's latitude in degrees; NaN where unknown.
        bus_x: Each bus's horizontal position in a drawing, for a grid without latitudes.
        bus_y: Each bus's vertical position in that drawing.
        unit_name: Each generator's name.
        minimum_mw: Each generator's Pmin.
        cost_polynomial: Each generator's cost in $/h, as a row of c₀, c₁, c₂, …; NaN if its cost
            is piecewise linear.
        cost_points: Each generator's piecewise linear cost, as rows of (MW, $/h) padded with NaN.
        branch_per_year: How often each branch fails while it is in service.
        branch_repair_h: Each branch's mean time to repair.
        unit_per_year: How often each generator fails while it is in service.
        unit_repair_h: Each generator's mean time to repair.
        profile_columns: The headings of a year's profile, such as `area 1`.
        profile_values: The profile's rows, one to an hour.
        profile_time_s: When each row of the profile starts, in seconds from 1970.
        unit_alias: A second name of each generator, such as pandapower's `gen 2`.
        route_name: For `links=dispatch`, the name of a DC link, once for each direction (route) in
            which it can carry power. Links that have no schedule are listed too.
        route_from_bus: The bus where each route takes power, as an index into the bus arrays.
        route_to_bus: The bus where each route delivers power.
        route_sent_mw: The most power that each route can take.
        route_delivered_mw: The power that then arrives; above 0.
        branch_km: Each branch's length; NaN where unknown.
        branch_alias: A second name of each branch, such as its id in CGMES.
        area_name: The name of each bus's area.
        substation: The name of each bus's substation, or "". Buses with one name are in one.
        is_fictitious: Whether each bus exists only in the model, as a three-winding transformer's
            star point or a point on a border does.
        profile_weight: The share of the year that each row of the profile stands for.
        projects: The name and checksum of each project that has been built on this grid. The
            five arrays that follow are written by projects.
        flat_demand_mw: The part of each bus's demand that no profile scales.
        double_bus: The indices of the buses that were rebuilt as ring or breaker-and-a-half.
        added_branches: One row for each added branch: its index, the index of its template or −1,
            and its own `per_year` and `repair_h` or NaN.
        added_units: One such row for each added generator.
        rate_factor: The factor on each branch's failure rates, once a project has hardened any.
        demand_mvar: Each bus's reactive load. Only AC power flow uses this array and those below.
        shunt_mw: The part of each bus's demand that is a shunt conductance, at 1 pu.
        shunt_mvar: The reactive power that each bus's shunts give at 1 pu; below 0 for a reactor.
        voltage_pu: Each bus's voltage magnitude in the source.
        angle_rad: Each bus's voltage angle in the source.
        voltage_min_pu: Each bus's lowest acceptable voltage.
        voltage_max_pu: Each bus's highest acceptable voltage.
        compensator: For each bus, the voltage set point (NaN for none), least Mvar and most Mvar
            of regulating devices that are not generators, such as an SVC or a converter.
        resistance_pu: Each branch's series resistance.
        charging_pu: Each branch's total charging susceptance. It also tells bus ties from lines.
        end_shunt_pu: Each branch's further shunts, such as line reactors, as a row of G and B at
            its from-end and G and B at its to-end. They stand where the charging does.
        setpoint_pu: The voltage that each generator holds; NaN if its reactive output is fixed.
        minimum_mvar: Each generator's Qmin, or its fixed reactive output.
        maximum_mvar: Each generator's Qmax, or its fixed reactive output.
        loss_share: The weight with which each generator takes up the losses of the source's own
            dispatch. Without it, the reference bus takes them.
        ac_notes: What the reader left out or assumed in these AC data.
        zone: The number of each bus's load zone, where the source has more than one.

    Example:
        >>> import dataclasses
        >>> grid = gc.load_grid("ieee118")
        >>> weaker = dataclasses.replace(grid, rating_mw=grid.rating_mw / 2)
        >>> weaker.branches.loc[1].to_dict()
        {'name': '1-2', 'from_bus': 1, 'to_bus': 2, 'rating_mw': 75.5, 'in_service': True}
    """

    name: str
    base_mva: float

    bus_id: IntArray = required("bus")
    bus_name: TextArray = required("bus")
    area: IntArray = required("bus")
    bus_in_service: BoolArray = required("bus")
    demand_mw: FloatArray = required("bus")
    reference_angle_rad: FloatArray = required("bus")

    branch_name: TextArray = required("branch")
    from_bus: IntArray = required("branch")
    to_bus: IntArray = required("branch")
    reactance_pu: FloatArray = required("branch", inherited=True)
    tap: FloatArray = required("branch", inherited=True, blank=1.0)
    shift_rad: FloatArray = required("branch", blank=0.0)
    rating_mw: FloatArray = required("branch", inherited=True, blank=np.inf)
    rating_b_mw: FloatArray = required("branch", inherited=True, blank=np.inf)
    rating_c_mw: FloatArray = required("branch", inherited=True, blank=np.inf)
    in_service: BoolArray = required("branch", blank=True)

    unit_bus: IntArray = required("unit")
    output_mw: FloatArray = required("unit", blank=0.0)
    capacity_mw: FloatArray = required("unit", inherited=True)
    unit_in_service: BoolArray = required("unit", blank=True)

    notes: tuple[str, ...] = ()

    unit_id: TextArray = optional("unit")
    link_name: TextArray = optional("link")
    link_from_bus: IntArray = optional("link")
    link_to_bus: IntArray = optional("link")
    link_sent_mw: FloatArray = optional("link")
    link_delivered_mw: FloatArray = optional("link")

    base_kv: FloatArray = detail("bus")
    longitude: FloatArray = detail("bus")
    latitude: FloatArray = detail("bus")
    bus_x: FloatArray = detail("bus")
    bus_y: FloatArray = detail("bus")
    unit_name: TextArray = detail("unit")
    minimum_mw: FloatArray = detail("unit", blank=0.0)
    cost_polynomial: FloatArray = detail("unit")
    cost_points: FloatArray = detail("unit")
    branch_per_year: FloatArray = detail("branch")
    branch_repair_h: FloatArray = detail("branch")
    unit_per_year: FloatArray = detail("unit")
    unit_repair_h: FloatArray = detail("unit")
    profile_columns: TextArray = detail()
    profile_values: FloatArray = detail()
    profile_time_s: FloatArray = detail()
    unit_alias: TextArray = detail("unit")
    route_name: TextArray = detail("route")
    route_from_bus: IntArray = detail("route")
    route_to_bus: IntArray = detail("route")
    route_sent_mw: FloatArray = detail("route")
    route_delivered_mw: FloatArray = detail("route")
    branch_km: FloatArray = detail("branch")
    branch_alias: TextArray = detail("branch")
    area_name: TextArray = detail("bus")
    substation: TextArray = detail("bus")
    is_fictitious: BoolArray = detail("bus")
    profile_weight: FloatArray = detail()
    projects: TextArray = detail()
    flat_demand_mw: FloatArray = detail("bus", blank=0.0)
    double_bus: IntArray = detail()
    added_branches: FloatArray = detail()
    added_units: FloatArray = detail()
    rate_factor: FloatArray = detail("branch", blank=1.0)

    demand_mvar: FloatArray = ac_detail("bus", blank=0.0)
    shunt_mw: FloatArray = ac_detail("bus", blank=0.0)
    shunt_mvar: FloatArray = ac_detail("bus", blank=0.0)
    voltage_pu: FloatArray = ac_detail("bus", blank=1.0)
    angle_rad: FloatArray = ac_detail("bus", blank=0.0)
    voltage_min_pu: FloatArray = ac_detail("bus")
    voltage_max_pu: FloatArray = ac_detail("bus")
    compensator: FloatArray = ac_detail("bus")
    resistance_pu: FloatArray = ac_detail("branch")
    charging_pu: FloatArray = ac_detail("branch")
    end_shunt_pu: FloatArray = ac_detail("branch", inherited=True, blank=0.0)
    setpoint_pu: FloatArray = ac_detail("unit")
    minimum_mvar: FloatArray = ac_detail("unit")
    maximum_mvar: FloatArray = ac_detail("unit")
    loss_share: FloatArray = ac_detail("unit", blank=0.0)
    ac_notes: TextArray = ac_detail()

    zone: IntArray = detail("bus")

    def __post_init__(self) -> None:
        for name, declared in ARRAYS.items():
            array = np.array(getattr(self, name), dtype=_DTYPE_OF[name])
            runs_over = declared.role == "detail" and declared.over
            if runs_over and len(array) != len(getattr(self, KEY_ARRAY[runs_over])):
                array = np.array((), dtype=_DTYPE_OF[name])
            object.__setattr__(self, name, frozen(array))

    @property
    def n_buses(self) -> int:
        """The number of buses, in service or not."""
        return len(self.bus_id)

    @property
    def n_branches(self) -> int:
        """The number of branches, in service or not."""
        return len(self.from_bus)

    @property
    def n_units(self) -> int:
        """The number of generators, in service or not."""
        return len(self.unit_bus)

    @property
    def n_links(self) -> int:
        """The number of DC links."""
        return len(self.link_name)

    @cached_property
    def series_reactance_pu(self) -> FloatArray:
        """x · tap, the divisor in flow = (θ_from − θ_to − shift) / (x · tap)."""
        x = self.reactance_pu * self.tap
        return frozen(np.where(x == 0, ZERO_REACTANCE_PU, x))

    @cached_property
    def available_mw(self) -> FloatArray:
        """Each generator's usable capacity; an unlimited one gets ten times the grid's demand."""
        plenty = 10 * abs(self.demand_mw).sum()
        capacity = np.where(np.isinf(self.capacity_mw), plenty, self.capacity_mw)
        return frozen(np.where(self.unit_in_service & (self.capacity_mw > 0), capacity, 0.0))

    @property
    def has_costs(self) -> bool:
        """Whether any generator has a cost curve."""
        return bool(np.isfinite(self.cost_polynomial).any() or np.isfinite(self.cost_points).any())

    @property
    def has_rates(self) -> bool:
        """Whether the grid has outage rates for its branches or generators."""
        return bool(len(self.branch_per_year) or len(self.unit_per_year))

    @cached_property
    def has_phase_shifters(self) -> bool:
        """Whether any branch shifts the phase."""
        return bool(self.shift_rad.any())

    @cached_property
    def n_idle_buses(self) -> int:
        """The number of buses out of service, which no report counts as islands."""
        return int((~self.bus_in_service).sum())

    def injection_mw(self, generation_mw: FloatArray, served_mw: FloatArray) -> FloatArray:
        """Net power into each bus, from `generation_mw` by unit and `served_mw` by bus."""
        return np.bincount(self.unit_bus, generation_mw, self.n_buses) - served_mw

    def branch_indices(self, branches: Iterable[int | str]) -> list[int]:
        """The array indices of `branches`, given by their numbers from 1 or by their names."""
        return [names_of(self).branch(str(branch)) for branch in branches]

    def arrays(self) -> dict[str, Any]:
        """Every array by its field name."""
        return {name: getattr(self, name) for name in ARRAYS}

    def _numbers(self) -> dict[str, bytes]:
        """Return the DC model's arrays of numbers, as bytes that are equal where they are."""
        return {
            name: np.where(np.isnan(array), -np.inf, array + 0.0).astype("<f8").tobytes()
            for name, array in sorted(self.arrays().items())
            if array.dtype.kind != "U" and not ARRAYS[name].for_ac
        }

    @cached_property
    def hash(self) -> str:
        """SHA-256 of the network, the demand, and the generators' outputs and capacities."""
        digest = hashlib.sha256(repr(float(self.base_mva)).encode())
        for name, numbers in self._numbers().items():
            # An empty optional array is left out, so that declaring one changes no stored hash.
            if ARRAYS[name].role == "required" or (ARRAYS[name].role == "optional" and numbers):
                digest.update(name.encode() + numbers)
        return digest.hexdigest()

    def differences(self, other: Grid) -> list[str]:
        """Return the fields in which the `other` grid has other numbers, leaving AC data aside."""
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
            "AC data": len(self.setpoint_pu),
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


ARRAYS: dict[str, Declaration] = {f.name: f.metadata["array"] for f in fields(Grid) if f.metadata}
"""The declaration of each array of `Grid`, by its name."""

_DTYPE_OF = {f.name: _DTYPES[str(f.type)] for f in fields(Grid) if f.name in ARRAYS}
