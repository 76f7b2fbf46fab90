"""A yearly study, and the options from which its variants are made."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridcascade.engine.setup import Setup, set_up_ratings
from gridcascade.errors import InputError, note
from gridcascade.formats.planning.projects import Change
from gridcascade.models.keys.per_branch import branch_array
from gridcascade.models.keys.rating import Rating
from gridcascade.models.model import Model
from gridcascade.models.on_grid import studied
from gridcascade.models.projects import changed
from gridcascade.models.settings import with_other_keys, with_settings
from gridcascade.network.grid import Grid
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.sampling.stratified.design import Design
from gridcascade.stats.metrics import RESTORE_H

Chosen = frozenset[int]
"""A set of options, by their indices in a list."""
AS_IT_IS: Chosen = frozenset()
_OWN_RATINGS = ("file", "rate_b", "rate_c", "unlimited")


class Option(NamedTuple):
    """One thing that can be done: a project, an uprated line, a better relay, or other keys."""

    name: str
    changes: tuple[Change, ...] = ()
    keys: Mapping[str, Any] = {}
    cost: float = np.nan
    kind: str = "project"
    """One of `project`, `line` and `relay`."""
    branch: int = -1
    """The index of the branch, for a line or a relay."""

    @property
    def reason(self) -> str:
        return " ".join(filter(None, (change.reason for change in self.changes)))


class Site(NamedTuple):
    """The end buses of a branch, as indices; or one bus twice, for a change at that bus."""

    start: int
    end: int


def sites_of(grid: Grid, option: Option) -> list[Site]:
    """Return where an option changes the grid. A project that does not fit the grid is refused."""
    other = changed(grid, option.changes)
    old_branches, old_units = slice(grid.n_branches), slice(grid.n_units)
    differs = np.ones(other.n_branches, dtype=bool)
    differs[old_branches] = (other.rating_mw[old_branches] != grid.rating_mw) | (
        other.in_service[old_branches] != grid.in_service
    )
    if len(other.rate_factor):
        was = grid.rate_factor if len(grid.rate_factor) else 1.0
        differs[old_branches] |= other.rate_factor[old_branches] != was
    differs[option.branch] |= option.branch >= 0
    is_other_unit = np.ones(other.n_units, dtype=bool)
    is_other_unit[old_units] = other.capacity_mw[old_units] != grid.capacity_mw
    buses = [
        *other.unit_bus[is_other_unit].tolist(),
        *np.flatnonzero(other.demand_mw != grid.demand_mw).tolist(),
        *other.double_bus[len(grid.double_bus) :].tolist(),
    ]
    ends = other.from_bus[differs].tolist(), other.to_bus[differs].tolist()
    return [*map(Site, *ends), *map(Site, buses, buses)]


class Study(NamedTuple):
    """The grid and the model as they are, with the sampling design of their assessment if any."""

    grid: Grid
    model: Model
    design: Design | None = None
    restore_h: float = RESTORE_H
    """If the model has no `switching_h`, all load that can return does so after this time."""

    @classmethod
    def of(cls, reader: Reader, point: Point, settings: Mapping[str, Any] | None = None) -> "Study":
        """Return a run's study. If `settings` change its model, its design no longer serves."""
        own = reader.scenario.model_at(point.number)
        model = with_other_keys(own, settings or {})
        if not (point.events_per_year and model.has_clock):
            raise InputError(
                "projects are judged on a year under planning or timed; make one with "
                "`gridcascade assess`"
            )
        return cls(reader.grid, model, reader.design if model == own else None)

    def with_ratings_kept(self) -> "Study":
        """Return the study with its ratings fixed, if a rule gave them.

        A rule would size the ratings to each project's flows, and so give it free upgrades.
        """
        if Rating.of(self.model).rule in _OWN_RATINGS and not self.model.line_loading:
            return self
        note("the ratings that a rule gave the grid as it is hold for each project too")
        plain = replace(self.model, uprate=1.0)
        rating_mw = set_up_ratings(self.grid, plain, need_ratings=True).rating_mw
        model = replace(self.model, ratings="file", line_loading=None, margin=Model.margin)
        return self._replace(grid=replace(self.grid, rating_mw=rating_mw), model=model)

    def setup(self, options: Sequence[Option]) -> Setup:
        """Return the variant that has all of these options."""
        grid, model = self.grid, self.model
        for option in options:
            grid = changed(grid, option.changes)
            if option.kind == "relay":
                p = np.array(branch_array(getattr(model, "p", 0.0), self.grid))
                p[option.branch] = option.keys["p"]
                by_number = dict(enumerate(p.tolist(), 1))
                model = with_settings(model, {"p": {"default": np.median(p), **by_number}})
            elif option.keys:
                model = with_other_keys(model, option.keys)
        return set_up_ratings(studied(grid, model), model, need_ratings=True)
