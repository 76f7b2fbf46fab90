"""A PyPSA network's components, with each attribute as it is at each snapshot."""

from typing import Any

import numpy as np
import pandas as pd

from gridcascade.support.arrays import BoolArray, FloatArray


class Components:
    """Of one kind, such as `Generator`."""

    def __init__(self, network: Any, kind: str, snapshots: pd.Index, period: Any) -> None:
        component = network.components[kind]
        self.table = component.static
        self._series = component.dynamic
        self._snapshots = snapshots
        self.names: list[str] = list(map(str, self.table.index))
        self.is_active: BoolArray = np.ones(len(self.table), dtype=bool)
        if "active" in self.table and len(self.table):
            self.is_active = component.get_active_assets(period).to_numpy(bool)

    def fixed(self, name: str) -> FloatArray:
        return np.asarray(self.table[name].to_numpy(float))

    def varies(self, name: str) -> BoolArray:
        return np.asarray(self.table.index.isin(self._series[name].columns))

    def over_time(self, name: str) -> FloatArray:
        """By snapshot and component; NaN for a result that the network lacks."""
        fixed = self.fixed(name) if name in self.table else np.nan
        if name not in self._series:
            return np.broadcast_to(fixed, (len(self._snapshots), len(self.table)))
        series = self._series[name].reindex(index=self._snapshots, columns=self.table.index)
        return np.where(self.varies(name), series.to_numpy(float), fixed)

    def nominal(self, name: str, *, is_solved: bool) -> FloatArray:
        """`p_nom` or `s_nom`; in a solved network, as it was optimised."""
        was_chosen = is_solved & self.table[f"{name}_extendable"].to_numpy(bool)
        return np.where(was_chosen, self.fixed(f"{name}_opt"), self.fixed(name))

    def scheduled(self, result: str) -> FloatArray:
        """At the first snapshot: `p_set`, or where none is set the result of a solution."""
        wanted = np.nan_to_num(self.over_time("p_set")[0])
        return np.asarray(wanted if wanted.any() else np.nan_to_num(self.over_time(result)[0]))
