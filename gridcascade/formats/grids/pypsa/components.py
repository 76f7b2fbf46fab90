"""A PyPSA network's tables: its snapshots, its electric buses, and each attribute over time."""

from typing import Any

import numpy as np
import pandas as pd

from gridcascade.errors import InputError
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

_KINDS = (
    *("Line", "Transformer", "Load", "ShuntImpedance"),
    *("Generator", "StorageUnit", "Link", "Process", "Store"),
)
_ELECTRIC = ("ac", "dc", "", "electricity")
_DISTRIBUTION = "low voltage"


class Components:
    """All components of one kind, such as `Generator`, over the snapshots that are read."""

    def __init__(self, network: Any, kind: str, snapshots: pd.Index, period: Any) -> None:
        component = network.components[kind]
        self.kind = kind
        self.table = component.static
        self.definitions = component.defaults
        self.names: list[str] = list(map(str, self.table.index))
        self.bus_columns: list[str] = sorted(self.table.filter(regex=r"^bus\d*$"))
        self.is_active: BoolArray = np.ones(len(self.table), dtype=bool)
        if "active" in self.table and len(self.table):
            self.is_active = component.get_active_assets(period).to_numpy(bool)
        self._series = component.dynamic
        self._snapshots = snapshots
        self._dense: dict[str, FloatArray] = {}

    def fixed(self, name: str) -> FloatArray:
        return np.asarray(self.table[name].to_numpy(float))

    def varies(self, name: str) -> BoolArray:
        """Return which components have the attribute as a time series."""
        columns = self._series[name].columns if name in self._series else ()
        return np.asarray(self.table.index.isin(columns))

    def over_time(self, name: str) -> FloatArray:
        """Return an attribute by snapshot and component; NaN for a result that is missing."""
        if name not in self._dense:
            values = self.fixed(name) if name in self.table else np.nan
            if (varies := self.varies(name)).any():
                series = self._series[name].reindex(index=self._snapshots, columns=self.table.index)
                values = np.where(varies, series.to_numpy(float), values)
            self._dense[name] = np.broadcast_to(values, (len(self._snapshots), len(self.table)))
        return self._dense[name]

    def solved(self) -> FloatArray:
        """Return the dispatch of the last optimisation or power flow, by snapshot and component."""
        return self.over_time("p0" if self.kind == "Link" else "p")


class Network:
    """The first investment period of a PyPSA network, and the notes that reading it gives."""

    def __init__(self, network: Any, source: str) -> None:
        self.source = source
        self.notes: list[str] = []
        self.constraints: list[str] = list(map(str, network.global_constraints.index))
        snapshots, period = network.snapshots, None
        if isinstance(snapshots, pd.MultiIndex):
            period = snapshots[0][0]
            snapshots = snapshots[snapshots.get_level_values(0) == period]
            self.notes.append(f"of its investment periods, only the first is read: {period}")
        weights = self._weights(network.snapshot_weightings.loc[snapshots])
        self.snapshots: pd.Index = snapshots[weights > 0]
        self.weights: FloatArray = weights[weights > 0]
        known = {component.name for component in network.components.values()}
        self.of = {k: Components(network, k, self.snapshots, period) for k in _KINDS if k in known}
        self.is_solved = any(
            each.table.filter(regex="_nom_opt$").to_numpy(float).any() for each in self.of.values()
        )
        self._check_buses(network.buses.index)
        wired = pd.concat([network.lines, network.transformers])[["bus0", "bus1"]].to_numpy()
        is_electric = network.buses.carrier.str.casefold().isin(_ELECTRIC)
        self.buses: pd.DataFrame = network.buses[
            is_electric | network.buses.index.isin(wired.ravel())
        ]
        self.bus_numbers = _numbers(list(map(str, self.buses.index)))
        self._number_of = dict(zip(self.buses.index, self.bus_numbers, strict=True))
        self._join_distribution(network.buses.drop(self.buses.index))

    def _weights(self, weightings: pd.DataFrame) -> FloatArray:
        """Return the hours that each snapshot stands for, which PyPSA keeps under `generators`."""
        hours, in_costs = (weightings[n].to_numpy(float) for n in ("generators", "objective"))
        if not (hours > 0).any():
            raise InputError(
                f"{self.source}: no snapshot has a weight above 0; set "
                "snapshot_weightings.generators to the hours that each stands for"
            )
        if not np.allclose(hours * in_costs.sum(), in_costs * hours.sum()):
            self.notes.append(
                "snapshots are weighted by snapshot_weightings.generators, and the column "
                "objective, which differs, is not read; to use it, copy it into generators"
            )
        return np.asarray(hours)

    def _check_buses(self, known: pd.Index) -> None:
        for kind, each in self.of.items():
            for column in each.bus_columns:
                buses = each.table[column].fillna("")
                is_unused = (buses == "") & (column not in ("bus", "bus0", "bus1"))
                if len(unknown := buses[~buses.isin(known) & ~is_unused]):
                    raise InputError(
                        f"{self.source}, {kind} {unknown.index[0]}: there is no bus "
                        f"{unknown.iloc[0]!r}; add or fix it"
                    )

    def _join_distribution(self, others: pd.DataFrame) -> None:
        """PyPSA-Eur puts its demand at buses behind links, which stand for distribution grids."""
        links = self.of["Link"].table[self.of["Link"].is_active]
        behind = links[links.bus1.isin(others.index[others.carrier == _DISTRIBUTION])]
        behind = behind[behind.bus0.isin(self.buses.index)]
        self._number_of |= dict(zip(behind.bus1, behind.bus0.map(self._number_of), strict=True))
        if len(behind):
            self.notes.append(
                f"{len(behind):,} low-voltage buses are joined to those that feed them"
            )

    def bus(self, each: Components, column: str = "bus") -> IntArray:
        """Return the number of each component's bus, or -1 if that is of another carrier."""
        return np.array([self._number_of.get(bus, -1) for bus in each.table[column]], int)

    def is_in_grid(self, each: Components) -> BoolArray:
        """Return which components are active and touch an electric bus."""
        touches = np.any([self.bus(each, column) >= 0 for column in each.bus_columns], axis=0)
        return np.asarray(touches & each.is_active)

    def nominal(self, each: Components, name: str) -> FloatArray:
        """Return `p_nom`, `s_nom` or `e_nom`; in a solved network, as it was optimised."""
        was_chosen = self.is_solved & each.table[f"{name}_extendable"].to_numpy(bool)
        return np.where(was_chosen, each.fixed(f"{name}_opt"), each.fixed(name))

    def mean(self, by_snapshot: FloatArray) -> FloatArray:
        """Return the mean over the snapshots, by their weights."""
        return np.asarray(self.weights @ np.asfortranarray(by_snapshot) / self.weights.sum())

    def note_sizes(self, text: str, sizes_mw: list[float] | FloatArray) -> None:
        """Add a note that counts some components and their MW, if there are any."""
        if len(sizes_mw):
            self.notes.append(f"{text}: {len(sizes_mw):,}, of {np.sum(sizes_mw):,.1f} MW")


def _numbers(names: list[str]) -> list[int]:
    """A bus that is named by a number keeps it. The others follow."""
    is_number = [name.isdecimal() and str(int(name)) == name and len(name) < 10 for name in names]
    last = max((int(name) for name, own in zip(names, is_number, strict=True) if own), default=0)
    later = iter(range(last + 1, last + 1 + len(names)))
    return [int(name) if own else next(later) for name, own in zip(names, is_number, strict=True)]
