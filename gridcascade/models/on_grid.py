"""A model and a grid, once each has settled what the other leaves open."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridcascade.formats.contingencies.rate_columns import YEAR_H
from gridcascade.formats.grids.coordinates import with_coordinates
from gridcascade.models.keys.events import Events
from gridcascade.models.keys.start import INITIATING_KEYS
from gridcascade.models.keys.tables import AUTO, CASE, STATIONS_ALONE
from gridcascade.models.model import Model, require_model
from gridcascade.models.projects import changed
from gridcascade.models.reliability.failures import Failures, failures_of
from gridcascade.models.reliability.hours import Hours, hours_of
from gridcascade.network.grid import Grid
from gridcascade.network.links import with_links_at_limits
from gridcascade.support.arrays import BoolArray, FloatArray


class OnGrid(NamedTuple):
    grid: Grid
    """With the units, demands and links that the model runs."""
    model: Model
    """With one initiating key at most, and nothing left at `auto`."""

    @property
    def hours(self) -> Hours | None:
        return hours_of(self.grid, self.model.profile, self.model.profile_columns)

    @property
    def failures(self) -> Failures | None:
        rates = self.model.rates
        return failures_of(self.grid, rates, Events.of(self.model)) if rates else None

    @property
    def hour_shares(self) -> FloatArray:
        """The share of the year that each hour stands for."""
        hours = self.hours
        return hours.probability if hours else np.ones(1)

    @property
    def hours_per_year(self) -> float:
        return self.hours.per_year if self.hours else YEAR_H

    def demand_and_ceiling_mw(self, loading: float, hour: int) -> tuple[FloatArray, FloatArray]:
        """Return one hour's demand by bus, and the available output of every generator."""
        if hours := self.hours:
            return loading * hours.demand_mw(hour), hours.ceiling_mw(hour)
        return loading * self.grid.demand_mw, self.grid.available_mw

    def total_demand_mw(self, loading: float) -> FloatArray:
        """By hour; without a profile, the one of the case."""
        hours = self.hours
        return loading * (
            hours.total_demand_mw if hours else self.grid.demand_mw.sum(keepdims=True)
        )

    def margin_mw(self, loading: float) -> FloatArray:
        """The capacity less that demand."""
        hours = self.hours
        capacity_mw = hours.total_capacity_mw if hours else self.grid.available_mw.sum()
        return capacity_mw - self.total_demand_mw(loading)

    @property
    def events_per_year(self) -> float | None:
        """Initiating events; None without rates."""
        failures = self.failures
        return None if failures is None else float(failures.frequency.sum())


def studied(grid: Grid, model: Model) -> Grid:
    """With the model's coordinates and projects: the grid that a run stores, and results name."""
    require_model(model)
    return changed(with_coordinates(grid, model.coordinates), model.projects)


def on_grid(grid: Grid, model: Model) -> OnGrid:
    grid = changed(grid, model.projects)
    if model.rates and AUTO in model.rates and not grid.has_rates:
        model = replace(model, rates=[rate for rate in model.rates if rate != AUTO] or None)
    if model.stations and not model.rates and not any(map(model.changed().get, INITIATING_KEYS)):
        model = replace(model, rates=STATIONS_ALONE)
    model = model.started_by(model.initiating_key())
    settled: dict[str, Any] = {}
    if model.costs == AUTO:
        settled["costs"] = "file" if grid.has_costs else "random"
    profile = model.profile
    if profile == AUTO:
        profile = settled["profile"] = CASE if model.rates and len(grid.profile_values) else None
    commitment = settled["commitment"] = model.commitment or ("all" if profile else "file")
    return OnGrid(
        _as_run(grid, commitment, model.negative_demand, model.links), replace(model, **settled)
    )


def switched_off(grid: Grid) -> BoolArray:
    """Return which generators are off in the file but could run."""
    return ~grid.unit_in_service & grid.bus_in_service[grid.unit_bus] & (grid.capacity_mw > 0)


@lru_cache(4)
def _as_run(grid: Grid, commitment: str, negative_demand: str, links: str) -> Grid:
    if commitment != "file" and (off := switched_off(grid)).any():
        output_mw = grid.output_mw * grid.unit_in_service
        grid = replace(grid, unit_in_service=grid.unit_in_service | off, output_mw=output_mw)
    if negative_demand == "load" and (grid.demand_mw < 0).any():
        grid = replace(grid, demand_mw=np.abs(grid.demand_mw))
    return with_links_at_limits(grid) if links == "dispatch" else grid
