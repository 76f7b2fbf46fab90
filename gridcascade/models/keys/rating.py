"""Which ratings are simulated: a rule, then `line_loading`, then `uprate`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridcascade.errors import InputError, counted, note, some
from gridcascade.models.keys.parameters import (
    POSITIVE,
    Group,
    choice,
    either,
    number,
    optional,
    parameter,
)
from gridcascade.models.keys.per_branch import branch_array, per_branch
from gridcascade.network.grid import Grid
from gridcascade.ratings.headroom import at_line_loading
from gridcascade.ratings.rules import RULES, ratings_by
from gridcascade.ratings.sizing import Operator
from gridcascade.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True, kw_only=True, repr=False)
class RatingKeys:
    ratings: str | None = parameter(
        None,
        optional(choice(*RULES)),
        f"One of {', '.join(RULES)}; none: file, or margin if line_loading is set",
    )
    margin: float = parameter(0.2, POSITIVE, "Headroom of the rules that size ratings on flows")
    line_loading: float | None = parameter(
        None,
        optional(number(0, 1, above=True, below=True)),
        "Scales all headroom until |flow| / rating has this mean at loading 1",
    )
    uprate: Any = parameter(
        1.0, per_branch(POSITIVE, 1.0), "Multiplies ratings, last of all; per branch too"
    )
    emergency_ratings: str | float | None = parameter(
        None,
        optional(either(choice("rate_b", "rate_c", "file"), number(1))),
        "Ratings after the event: rate_b, rate_c, file (the first that it has), or a factor",
    )


class Rating(RatingKeys, Group):
    @property
    def rule(self) -> str:
        return self.ratings or ("file" if self.line_loading is None else "margin")

    def by_rule(self, grid: Grid, operator: Operator, *, needed: bool) -> FloatArray:
        """The rule's own ratings. A grid without any is refused if they are `needed`."""
        if self.margin != RatingKeys.margin and not RULES[self.rule].uses_margin:
            note(
                f"margin has no effect with ratings={self.rule}; "
                "choose ratings=margin or ratings=n-1"
            )
        rating_mw = ratings_by(self.rule, grid, self.margin, operator)
        if self.rule == "file":
            rating_mw = self._with_stand_ins(grid, rating_mw)
        if self.rule != "unlimited" and not np.isfinite(rating_mw[grid.in_service]).any():
            column = "" if self.rule == "file" else f" in {self.rule}"
            problem = f"{grid.name}: no branch has a rating{column}"
            remedy = "choose --set ratings=n-1, ratings=margin, ratings=classes or ratings=grown"
            if needed or self.line_loading is not None:
                raise InputError(f"{problem}; {remedy}")
            note(f"{problem}, so nothing limits the flows; to change that, {remedy}")
        return rating_mw

    def _with_stand_ins(self, grid: Grid, rating_mw: FloatArray) -> FloatArray:
        """No branch may carry more as a rule than in an emergency."""
        emergency_mw = self._in_file(grid)
        lacking = np.isinf(rating_mw) & np.isfinite(emergency_mw)
        if (lacking & grid.in_service).any():
            named = _named(grid, lacking & grid.in_service)
            note(f"{grid.name}: the emergency rating stands in for a missing normal one at {named}")
        return np.where(lacking, emergency_mw, rating_mw)

    def _in_file(self, grid: Grid) -> FloatArray:
        """The emergency ratings that the key takes from the file; infinite where it takes none."""
        either_mw = np.where(np.isfinite(grid.rating_b_mw), grid.rating_b_mw, grid.rating_c_mw)
        columns = {"rate_b": grid.rating_b_mw, "rate_c": grid.rating_c_mw, "file": either_mw}
        return columns.get(str(self.emergency_ratings), np.full(grid.n_branches, np.inf))

    def note_emergency_ratings(self, grid: Grid, rating_mw: FloatArray) -> None:
        given_mw = self._in_file(grid) * branch_array(self.uprate, grid)
        raised = grid.in_service & (given_mw < rating_mw) & np.isfinite(rating_mw)
        if raised.any():
            note(
                f"{grid.name}: an emergency rating below the normal one is raised to it, at "
                f"{_named(grid, raised)}; to hold them to it throughout, use --set ratings=rate_b"
            )
        if self.emergency_ratings in ("rate_b", "rate_c") and np.isinf(given_mw).all():
            note(f"{grid.name} has no {self.emergency_ratings}, so its normal ratings always hold")

    def adjusted(
        self, grid: Grid, rating_mw: FloatArray, base_flow_mw: Callable[[], FloatArray]
    ) -> FloatArray:
        """The rule's ratings after `line_loading`, which alone needs the flows, and `uprate`."""
        if self.line_loading is not None:
            flow_mw = base_flow_mw()
            rating_mw = at_line_loading(flow_mw, rating_mw, grid.in_service, self.line_loading)
        return rating_mw * branch_array(self.uprate, grid)

    def emergency_mw(self, grid: Grid, rating_mw: FloatArray) -> FloatArray:
        """From the final normal ratings. None is below its normal one."""
        if self.emergency_ratings is None:
            return rating_mw
        if not isinstance(self.emergency_ratings, str):
            return self.emergency_ratings * rating_mw
        given_mw = self._in_file(grid) * branch_array(self.uprate, grid)
        return np.where(np.isfinite(given_mw), np.maximum(given_mw, rating_mw), rating_mw)


def _named(grid: Grid, branches: BoolArray) -> str:
    numbers = (np.flatnonzero(branches) + 1).tolist()
    return f"{counted(len(numbers), 'branch')} ({some(numbers)})"
