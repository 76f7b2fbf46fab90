"""How much demand there is, and how it varies from one cascade to the next."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gridcascade.errors import InputError, note
from gridcascade.models.keys.parameters import (
    Group,
    choice,
    either,
    number,
    optional,
    parameter,
    whole,
)
from gridcascade.models.keys.tables import MEANINGS, PROFILE
from gridcascade.network.graph import connected_regions
from gridcascade.network.grid import Grid
from gridcascade.randomness.streams import Keys, Loads, load_uniforms
from gridcascade.support.arrays import FloatArray, IntArray


@dataclass(frozen=True, kw_only=True, repr=False)
class DemandKeys:
    loading: float = parameter(1.0, number(0, 100, above=True), "Multiplies the case's demand")
    demand_ratio: float | None = parameter(
        None, optional(number(0, 10, above=True)), "Demand over capacity, in place of loading"
    )
    gamma: float = parameter(1.0, number(1, 2), "Demand is multiplied by U(2 − gamma, gamma)")
    regions: str | int = parameter(
        "bus",
        either(choice("bus", "area"), whole(1)),
        "What shares a random factor: bus, area, or so many connected regions",
    )
    profile: Any = parameter(
        None, optional(PROFILE), "Hourly demand and available output: tables, or case"
    )
    profile_columns: Any = parameter(
        None,
        optional(MEANINGS),
        "What its columns hold: HEADING=load_mw, load, area 1, bus 2, generator 3 or none",
    )
    negative_demand: str = parameter(
        "injection", choice("injection", "load"), "What it is: an injection, or a load of that size"
    )


RANDOM_KEYS = ("gamma", "regions", "profile", "profile_columns")
"""They mean nothing to a single redispatch."""


class RandomLoads:
    """One factor U(2 − gamma, gamma) to a region."""

    def __init__(self, gamma: float, region: IntArray, demand_mw: FloatArray) -> None:
        self._gamma = gamma
        self._region = region
        self.region_mw = np.bincount(region, demand_mw).astype(float)

    def uniforms(self, loads: Loads | Keys) -> FloatArray:
        """By region; with a row to each of a column of keys. A proposal's stay as they are."""
        if isinstance(loads, np.ndarray) and loads.dtype == float:
            return np.asarray(loads, dtype=float)
        return load_uniforms(cast("int | Keys", loads), len(self.region_mw))

    def factors(self, loads: Loads | Keys) -> FloatArray:
        """By bus."""
        by_region = 2 - self._gamma + 2 * (self._gamma - 1) * self.uniforms(loads)
        return by_region.take(self._region, -1)


class Demand(DemandKeys, Group):
    def loading_on(self, grid: Grid) -> float:
        """The multiple of the case's demand."""
        if self.demand_ratio is None:
            return self.loading
        if np.isinf(grid.capacity_mw[grid.unit_in_service]).any() or grid.demand_mw.sum() <= 0:
            raise InputError(
                f"{grid.name} has unlimited capacity or no net demand, so demand_ratio has no "
                "meaning; use loading"
            )
        return float(self.demand_ratio * grid.available_mw.sum() / grid.demand_mw.sum())

    def total_mw(self, grid: Grid) -> float:
        """Of the positive demands, before any random factor."""
        return float(self.loading_on(grid) * np.maximum(grid.demand_mw, 0).sum())

    def random_loads(self, grid: Grid) -> RandomLoads | None:
        if self.gamma == 1:
            return None
        return RandomLoads(self.gamma, self._region(grid), grid.demand_mw)

    def note_idle_keys(self) -> None:
        if self.regions != DemandKeys.regions and self.gamma == 1:
            note("regions has no effect while gamma is 1")

    def _region(self, grid: Grid) -> IntArray:
        if self.regions == "bus":
            return np.arange(grid.n_buses)
        if self.regions == "area":
            return np.asarray(np.unique(grid.area, return_inverse=True)[1])
        if int(self.regions) > grid.n_buses:
            raise InputError(
                f"regions={self.regions}, but there are {grid.n_buses} buses; use regions=bus"
            )
        return connected_regions(grid, int(self.regions))
