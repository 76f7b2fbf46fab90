"""Seeded random PyPSA networks, against PyPSA's own power flow and optimisation."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import to_verify

import gridcascade as gc
from gridcascade.models.reliability.hours import hours_of
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.links import link_injection_mw

pytestmark = pytest.mark.filterwarnings("ignore")

SNAPSHOTS = pd.date_range("2030-01-01", periods=3, freq="h")
SEEDS = [0, *to_verify(*range(1, 5))]
SHED_PRICE = 1e6


class Draft:
    """Several AC islands and a DC grid, with loads. Tests add what they need, then `build`."""

    def __init__(self, seed, *, shifts=False, rating_mw=(40, 200)):
        self.random = np.random.default_rng(seed)
        self.rows = defaultdict(dict)
        self.islands = [self._island("AC", shifts, rating_mw) for _ in range(4)]
        self.dc = self._island("DC", False, (900, 1000))
        self.buses = [bus for island in self.islands for bus in island]
        for bus in self.some_buses(12):
            self.add("Load", bus=bus, p_set=self.value(10, 80), active=self.mostly())

    def add(self, kind, **attributes):
        name = f"{kind} {len(self.rows[kind])}"
        self.rows[kind][name] = attributes
        return name

    def uniform(self, low, high):
        return self.random.uniform(low, high)

    def series(self, low, high):
        return self.random.uniform(low, high, len(SNAPSHOTS))

    def value(self, low, high):
        return self.series(low, high) if self.random.random() < 0.5 else self.uniform(low, high)

    def mostly(self):
        return bool(self.random.random() < 0.85)

    def some_buses(self, count):
        return self.random.choice(self.buses, count, replace=count > len(self.buses)).tolist()

    def _island(self, carrier, shifts, rating_mw, *, is_whole=False):
        count = self.random.integers(3, 6)
        kv = self.random.choice([220, 380], count) if carrier == "AC" else np.full(count, 320)
        buses = [self.add("Bus", v_nom=v, carrier=carrier) for v in kv]
        ends = [(at, self.random.integers(at)) for at in range(1, count)]
        ends += [self.random.choice(count, 2, replace=False) for _ in range(2)]
        for at, (a, b) in enumerate(ends):
            row = {"bus0": buses[a], "bus1": buses[b], "s_nom": self.uniform(*rating_mw)}
            row["s_max_pu"] = self.uniform(0.7, 1)
            row["active"] = is_whole or at < count - 1 or self.mostly()
            if kv[a] == kv[b]:
                self.add("Line", x=self.uniform(5, 40), r=self.uniform(1, 5), **row)
            else:
                row |= {"tap_ratio": self.uniform(0.9, 1.1), "x": self.uniform(0.05, 0.2)}
                self.add("Transformer", phase_shift=shifts * self.uniform(-3, 3), **row)
        return buses

    def other_bus(self, carrier, *, supplied=False, load_mw=None):
        bus = self.add("Bus", carrier=carrier)
        if supplied:
            self.add("Generator", bus=bus, p_nom=1e4, p_min_pu=-1, marginal_cost=self.uniform(1, 9))
        if load_mw is not None:
            self.add("Load", bus=bus, p_set=load_mw)
        return bus

    def link(self, start, end, **attributes):
        """A two-way link, lossy or not, which is written from either end."""
        start, end = self.random.permutation([start, end]).tolist()
        efficiency = self.random.choice([1, self.uniform(0.9, 1)])
        row = {"p_nom": self.uniform(30, 120), "p_min_pu": -1, "efficiency": efficiency}
        return self.add("Link", bus0=start, bus1=end, **row | attributes)

    def fed_island(self):
        """An island with a load and no generator, behind two DC buses that hold nothing."""
        island = self._island("AC", False, (900, 1000), is_whole=True)
        self.add("Load", bus=island[-1], p_set=self.value(10, 40))
        way = [*self.some_buses(1), *(self.add("Bus", carrier="DC") for _ in range(2)), island[0]]
        for start, end in pairwise(way):
            self.link(start, end, p_nom=100)

    def converters(self, schedule):
        """One of each way to exchange power with another carrier. `schedule` draws a `p_set`."""
        gas, heat = self.other_bus("gas", supplied=True), self.other_bus("heat", supplied=True)
        a, b, c, d, e, f, g, h = self.some_buses(8)
        kinds = [
            {"bus0": gas, "bus1": a, "efficiency": self.value(0.3, 0.6)},
            {"bus0": gas, "bus1": heat, "bus2": b, "efficiency": 0.5, "efficiency2": 0.3},
            {"bus0": gas, "bus1": c, "bus2": c, "efficiency": 0.5, "efficiency2": -0.05},
            {"bus0": d, "bus1": self.other_bus("heat", load_mw=self.value(5, 30))},
            {"bus0": e, "bus1": f, "bus2": g, "efficiency": 0.6, "efficiency2": 0.35},
        ]
        for row in kinds:
            self.add("Link", p_nom=60, **row, **({} if row["bus0"] == d else schedule()))
        home = self.other_bus("heat", load_mw=self.value(20, 90))
        pump = {"p_min_pu": -1, "p_max_pu": 0, "efficiency": self.value(0.25, 0.5)}
        self.add("Link", bus0=home, bus1=h, p_nom=100, **pump)
        self.add("Process", bus0=gas, bus1=a, rate0=-2.0, rate1=0.9, p_nom=40, **schedule())

    def build(self):
        import pypsa

        n = pypsa.Network()
        n.set_snapshots(SNAPSHOTS)
        for kind, rows in self.rows.items():
            defaults = {"bus2": "", "efficiency2": 1.0} | n.components[
                kind
            ].defaults.default.to_dict()
            static, series = defaultdict(dict), defaultdict(dict)
            for name, row in rows.items():
                for key, value in row.items():
                    (series if np.ndim(value) else static)[key][name] = value
            columns = {k: [v.get(name, defaults[k]) for name in rows] for k, v in static.items()}
            n.add(kind, list(rows), **columns)
            for key, by_name in series.items():
                frame = pd.DataFrame(by_name, n.snapshots).rename_axis(columns="name")
                n.components[kind].dynamic[key] = frame
        return n


def solve(n):
    assert n.optimize(log_to_console=False, include_objective_constant=False)[0] == "ok"


def flows_of(n, snapshot):
    tables = [(n.lines_t.p0, n.lines.index), (n.transformers_t.p0, n.transformers.index)]
    return np.nan_to_num(np.concatenate([t.iloc[snapshot].reindex(rows) for t, rows in tables]))


def consumption_mw(n):
    """By snapshot: what the loads, the sinks and the links to heat and homes took from the grid."""
    carrier = n.buses.carrier
    loads = n.loads.index[n.loads.active & (n.loads.bus.map(carrier) == "AC")]
    sinks = n.generators.index[(n.generators.p_max_pu == 0) | (n.generators.sign < 0)]
    ends = {port: n.links[f"bus{port}"].map(carrier) for port in "01"}
    taken = [n.loads_t.p[loads], n.generators_t.p[sinks].abs()]
    for port, other in ("01", "10"):
        draws = (ends[port] == "AC") & ends[other].isin(["heat", "low voltage"])
        taken.append(n.links_t[f"p{port}"][n.links.index[draws]])
    return pd.concat(taken, axis=1).sum(axis=1)


def case_at(n, snapshot):
    """The case is the first snapshot that has a weight."""
    n.snapshot_weightings.iloc[:snapshot] = 0.0
    return gc.load_grid(n)


@pytest.mark.parametrize("seed", SEEDS)
def test_flows_from_set_points_agree_with_lpf(seed):
    draft = Draft(seed, shifts=True)

    def schedule(low=0):
        return {"p_set": draft.value(low, 30), "active": draft.mostly()}

    for island in (*draft.islands, draft.dc):
        for control in draft.random.choice(["PQ", "Slack"], 2):
            draft.add("Generator", bus=draft.random.choice(island), p_nom=500, control=control)
    for bus in draft.some_buses(3):
        draft.add(
            "Generator", bus=bus, p_nom=90, sign=draft.random.choice([1, -1, 0.5]), **schedule()
        )
    for kind, size in (("StorageUnit", {"p_nom": 50}), ("Store", {"e_nom": 50})):
        for bus in draft.some_buses(2):
            draft.add(kind, bus=bus, **size, **schedule(-30))
    draft.add("ShuntImpedance", bus=draft.some_buses(1)[0], g=draft.uniform(0, 1e-4))
    for end in (*draft.some_buses(3), *draft.dc[:2]):
        draft.link(*draft.some_buses(1), end, **schedule(-30))
    draft.converters(schedule)
    for row in (*draft.rows["Link"].values(), *draft.rows["Process"].values()):
        row.setdefault("p_set", -draft.value(0, 30) if row.get("p_max_pu") == 0 else 10.0)
        row["active"] = True  # `lpf` lets an inactive link carry its p_set.
    n, solved = draft.build(), draft.build()
    solved.lpf()
    for snapshot in range(len(SNAPSHOTS)):
        flows = gc.dc_flow(case_at(n, snapshot))
        np.testing.assert_allclose(flows, flows_of(solved, snapshot), atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solved_network_gives_its_own_dispatch_and_flows_at_every_snapshot(seed, tmp_path):
    draft = Draft(seed)

    def schedule(low=0):
        return {"p_set": draft.value(low, 10)} if draft.random.random() < 0.3 else {}

    for bus in draft.buses:  # Whatever else is drawn, these make the network feasible.
        draft.add("Generator", bus=bus, p_nom=900, marginal_cost=draft.uniform(200, 300))
        draft.add("Generator", bus=bus, p_nom=90, p_min_pu=-1, p_max_pu=0, marginal_cost=-50)
    for bus in draft.some_buses(6):
        size = {"p_nom_extendable": True, "capital_cost": 50} if not draft.mostly() else {}
        row = {"p_max_pu": draft.value(0.2, 1), "marginal_cost": draft.value(0, 90)}
        draft.add("Generator", bus=bus, p_nom=150, **size, **row, **schedule())
    a, b, c, d, e, f = draft.some_buses(6)
    draft.add(
        "Generator", bus=a, p_nom=30, p_min_pu=-1, p_max_pu=0, marginal_cost=draft.value(0, 400)
    )
    draft.add("Generator", bus=b, p_nom=30, sign=-1, marginal_cost=-draft.value(0, 400))
    draft.add("Generator", bus=c, p_nom=30, p_min_pu=-1, marginal_cost=draft.value(0, 400))
    draft.add("StorageUnit", bus=d, p_nom=30, state_of_charge_initial=15, efficiency_store=0.9)
    draft.add("Store", bus=e, e_nom=40, e_initial=20)
    battery = draft.other_bus("battery")
    draft.add("Store", bus=battery, e_nom=40, e_initial=10)
    draft.add("Link", bus0=f, bus1=battery, p_nom=20, efficiency=0.95)
    draft.add("Link", bus0=battery, bus1=f, p_nom=20, efficiency=0.95)
    homes = draft.other_bus("low voltage", load_mw=draft.value(5, 20))
    draft.add("Link", bus0=a, bus1=homes, p_nom=100, efficiency=0.97)
    for _ in range(3):
        draft.link(*draft.some_buses(2), **schedule(-10) or {"active": draft.mostly()})
    for bus in draft.dc[:3]:
        draft.link(*draft.some_buses(1), bus)
    draft.fed_island()
    draft.converters(schedule)
    n = draft.build()
    solve(n)
    n.export_to_netcdf(tmp_path / "n.nc")
    whole = gc.load_grid(tmp_path / "n.nc")
    np.testing.assert_allclose(
        hours_of(whole, "case").total_demand_mw, consumption_mw(n), atol=1e-4
    )
    for snapshot in range(len(SNAPSHOTS)):
        grid = case_at(n, snapshot) if snapshot else whole
        flows = gc.dc_flow(grid)
        np.testing.assert_allclose(flows, flows_of(n, snapshot), atol=1e-4)
        injection_mw = grid.injection_mw(grid.output_mw * grid.unit_in_service, grid.demand_mw)
        injection_mw += link_injection_mw(grid, grid.link_delivered_mw)
        np.testing.assert_allclose(injection_mw, incidence_matrix(grid).T @ flows, atol=1e-4)
        assert (grid.output_mw <= grid.available_mw + 1e-4).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_least_shed_and_its_cost_agree_with_optimize_at_every_snapshot(seed):
    draft = Draft(seed, rating_mw=(20, 120))
    for bus in draft.some_buses(8):
        sign = draft.random.choice([1, 0.5])
        row = {"p_max_pu": draft.value(0.2, 1), "marginal_cost": draft.uniform(5, 90)}
        draft.add("Generator", bus=bus, p_nom=150, sign=sign, active=draft.mostly(), **row)
    wind, sink = draft.some_buses(2)
    wind_mw, sink_pu = draft.series(0, 60), draft.series(0.2, 1)
    draft.add("Generator", bus=wind, p_nom=60, p_set=wind_mw)
    draft.add("Generator", bus=sink, p_nom=40, p_min_pu=-sink_pu, p_max_pu=-sink_pu)
    for _ in range(4):
        limits = {"p_min_pu": draft.random.choice([0, -0.5, -1]), "p_max_pu": draft.uniform(0.5, 1)}
        draft.link(*draft.some_buses(2), active=draft.mostly(), **limits)
    for bus in draft.dc[:3]:
        draft.link(*draft.some_buses(1), bus)
    draft.fed_island()
    grid = gc.load_grid(draft.build())

    # PyPSA has to be told that wind can be curtailed, and that any demand can be shed.
    draft.add("Generator", bus=wind, p_nom=60, p_min_pu=-wind_mw / 60, p_max_pu=0)
    demands = [(sink, 40 * sink_pu)]
    demands += [
        (r["bus"], r["p_set"]) for r in draft.rows["Load"].values() if r.get("active", True)
    ]
    shedding = [
        draft.add("Generator", bus=bus, p_nom=100, p_max_pu=mw / 100, marginal_cost=SHED_PRICE)
        for bus, mw in demands
    ]
    for kind in ("Line", "Transformer"):  # `optimize` holds an inactive branch's ends at one angle.
        draft.rows[kind] = {name: row for name, row in draft.rows[kind].items() if row["active"]}
    n = draft.build()
    solve(n)
    shed_mw = n.generators_t.p[shedding].sum(axis=1)
    cost = (n.generators_t.p * n.generators.marginal_cost).drop(columns=shedding).sum(axis=1)
    hours = hours_of(grid, "case")
    for hour in range(len(SNAPSHOTS)):
        then = replace(grid, demand_mw=hours.demand_mw(hour), capacity_mw=hours.ceiling_mw(hour))
        ours = gc.least_shed(then, links="dispatch", costs="file")
        assert ours.shed_mw == pytest.approx(shed_mw.iloc[hour], abs=1e-3)
        assert ours.cost_per_h == pytest.approx(cost.iloc[hour], rel=1e-4)
