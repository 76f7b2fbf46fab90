"""The three draws that begin a cascade in a year: the hour, the event, and what is already out.

They are choices like any other, so all that the engine offers serves them. Entry j fails λ_j (1 −
U_j) times a year, and the others are out independently. So the event is drawn in proportion to
that, and each cascade stands for Σ λ_j (1 − U_j) events a year.

On a secure grid nearly all such cascades are harmless. Each component of the importance mixture
therefore leans towards one way in which they are not:

    overlap:     a branch fails while one near it is out, at a stressed hour;
    protection:  a branch fails, and its neighbours' relays follow, as `tilts.TILTS` sees to;
    scarcity:    a large unit fails when little is to spare.
"""

from functools import cache, cached_property, lru_cache, partial

import numpy as np
from scipy import sparse

from gridcascade.engine.scarcity import Scarcity
from gridcascade.models.failures import Failures
from gridcascade.models.hours import Hours
from gridcascade.models.start import Initiator
from gridcascade.network.events import Event
from gridcascade.network.flow.circuit import incidence_matrix
from gridcascade.network.grid import Grid
from gridcascade.randomness.choices import (
    Choice,
    Chooser,
    Subject,
    first_of_each_row,
    first_to_fire,
    pick,
)
from gridcascade.support.arrays import FloatArray

YEAR_SHARES = (0.05, 0.35, 0.5, 0.1)
"""Of the model itself, overlap, protection and scarcity."""
_OVERLAP, _SCARCITY = 1, 3
_NEARNESS = (1.0, 0.4, 0.15, 0.05)
"""Of a branch that touches the event's buses, of one that is a step further, and so on."""
_BANDS = (0.1, 0.4, 0.7, 0.9, 0.98)
_FAR = 0.005
_MOST_OUT = 0.5


def _normal(weights: FloatArray, fallback: FloatArray) -> FloatArray:
    return weights / weights.sum() if weights.any() else fallback


def _hour_choice(hours: Hours, scarce: FloatArray | None = None) -> Choice:
    """An hour's stress is the larger of its ranks by demand and by capacity, as of wind and sun."""
    even = np.full(hours.count, 1 / hours.count)

    @cache
    def leanings() -> FloatArray:
        totals = hours.total_demand_mw, hours.total_capacity_mw
        rank = np.max([np.sort(total).searchsorted(total) for total in totals], axis=0)
        stressed = (even + _normal((rank / hours.count) ** 4, even)) / 2
        return np.array([even, stressed, stressed, stressed if scarce is None else scarce])

    # Hours are alike, for learning, if they fall in the same bands of demand and of capacity.
    bands = [
        np.quantile(total, _BANDS).searchsorted(total)
        for total in (hours.total_demand_mw, hours.total_capacity_mw)
    ]
    subject = Subject("hour", bands[0] * (len(_BANDS) + 1) + bands[1])
    return Choice.of(even)._replace(leanings=leanings, subject=subject)


def at_any_hour(initiate: Initiator, hours: Hours) -> Initiator:
    """A profile without rates. The event is drawn first, so that it is the same as without one."""
    which_hour = _hour_choice(hours)
    return lambda choose: initiate(choose)._replace(hour=pick(which_hour, choose, 0))


class Year:
    def __init__(self, grid: Grid, failures: Failures, hours: Hours | None, loading: float) -> None:
        self._failures = failures
        demand_mw = hours.total_demand_mw if hours else grid.demand_mw.sum(keepdims=True)
        capacity_mw = hours.total_capacity_mw if hours else grid.available_mw.sum(keepdims=True)
        margin_mw = capacity_mw - loading * demand_mw - failures.capacity_mw.max() / 2
        self._scarcity = Scarcity(failures.capacity_mw, failures.unavailability, margin_mw)
        self._which_hour = _hour_choice(hours, self._scarcity.hour_chances) if hours else None
        chances = failures.frequency / failures.frequency.sum()
        leanings = cache(partial(_event_leanings, failures, chances))
        self._nearness = lru_cache(512)(_Nearness(grid, failures))
        self._entries = np.arange(len(chances))
        subject = Subject("event", self._entries)
        self._which_event = Choice.of(chances)._replace(leanings=leanings, subject=subject)

    def __call__(self, choose: Chooser) -> Event:
        hour = pick(self._which_hour, choose, 0) if self._which_hour else -1
        entry = pick(self._which_event, choose, 0)
        out = self._already_out(choose, hour, entry)
        event = self._failures.events[entry]
        if out and event.branches:
            gone = self._failures.together(out).branches
            event = event._replace(branches=tuple(b for b in event.branches if b not in gone))
        return event._replace(hour=hour, already_out=out)

    def _already_out(self, choose: Chooser, hour: int, entry: int) -> tuple[int, ...]:
        """Which is the first that is out, then which of the later ones, and so on."""
        chances = self._failures.unavailability.copy()
        chances[entry] = 0.0
        tilted = cache(partial(self._out_leanings, chances, hour, entry))

        def leanings(start: int) -> FloatArray:
            return first_of_each_row(tilted()[:, start:])

        out = []
        start = 0
        while chances[start:].any():
            subject = Subject("out", self._entries[start:], in_turn=True)
            choice = first_to_fire(chances[start:])
            choice = choice._replace(leanings=partial(leanings, start), subject=subject)
            start += pick(choice, choose, 0) + 1
            if start <= len(chances):
                out.append(start - 1)
        return tuple(out)

    def _out_leanings(self, chances: FloatArray, hour: int, entry: int) -> FloatArray:
        tilted = np.tile(chances, (len(YEAR_SHARES), 1))
        # One more outage is expected, shared by nearness and by how often each is out at all.
        nearby = _normal(
            self._nearness(entry) * np.sqrt(chances) * self._failures.has_branches, 0 * chances
        )
        tilted[_OVERLAP] = np.maximum(chances, np.minimum(chances + nearby, _MOST_OUT))
        tilted[_SCARCITY] = self._scarcity.unavailability(max(hour, 0)) * (chances > 0)
        return tilted


def _event_leanings(failures: Failures, chances: FloatArray) -> FloatArray:
    branches = _normal(np.sqrt(chances) * failures.has_branches, chances)
    units = _normal(chances * failures.capacity_mw**2, chances)
    return np.array([chances, branches, branches, units])


class _Nearness:
    """Of every entry to one of them."""

    def __init__(self, grid: Grid, failures: Failures) -> None:
        self._grid = grid
        self._failures = failures

    def __call__(self, entry: int) -> FloatArray:
        touches, steps = self._adjacency
        reached = touches[[entry]].toarray().ravel()
        nearness = np.full(touches.shape[0], _FAR)
        for level in _NEARNESS:
            nearness = np.maximum(nearness, level * (touches @ reached > 0))
            reached = steps @ reached
        return nearness

    @cached_property
    def _adjacency(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Entries by the buses that they touch, and buses by their neighbours."""
        ends = abs(incidence_matrix(self._grid))
        lost = sparse.lil_array((len(self._failures.events), self._grid.n_branches))
        for entry, event in enumerate(self._failures.events):
            lost[entry, list(event.branches)] = 1.0
        return sparse.csr_array(lost @ ends), sparse.csr_array(ends.T @ ends)
