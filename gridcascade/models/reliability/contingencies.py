"""The three draws that begin a cascade in a year: the hour, the event, and what is already out.

They are choices like any other, so sampling, importance sampling and enumeration all serve them.
Entry j fails λ_j (1 − U_j) times a year, and the others are out independently. So the event is
drawn in proportion to that, and each cascade stands for Σ λ_j (1 − U_j) events a year. For an event
in a storm, the hour is drawn again within its months, and it may have put further lines out.
"""

import numpy as np

from gridcascade.models.keys.start import Initiator
from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.hours import Hours
from gridcascade.models.reliability.storms import StormOnGrid
from gridcascade.network.events import Event
from gridcascade.randomness.choices import Choice, Chooser, Subject, first_to_fire, pick

_BANDS = (0.1, 0.4, 0.7, 0.9, 0.98)
"""Quantiles of the demand, and of the capacity."""


def _hour_choice(hours: Hours) -> Choice:
    """A proposal that learns takes the hours in the same bands as one item."""
    by_demand, by_capacity = (
        np.quantile(total, _BANDS).searchsorted(total)
        for total in (hours.total_demand_mw, hours.total_capacity_mw)
    )
    subject = Subject("hour", by_demand * (len(_BANDS) + 1) + by_capacity)
    return Choice.of(hours.probability)._replace(subject=subject)


def at_any_hour(initiate: Initiator, hours: Hours) -> Initiator:
    """A profile without rates. The event is drawn first, so that it is the same as without one."""
    which_hour = _hour_choice(hours)
    return lambda choose: initiate(choose)._replace(hour=pick(which_hour, choose, 0))


class YearlyEvents:
    """The initiator of a model that has rates."""

    def __init__(self, failures: Failures, hours: Hours | None) -> None:
        self._failures = failures
        self._hours = hours
        self._which_hour = _hour_choice(hours) if hours else None
        self._modes = np.arange(len(failures.events))
        which_event = Choice.of(failures.frequency / failures.frequency.sum())
        self._which_event = which_event._replace(subject=Subject("event", self._modes))

    def __call__(self, choose: Chooser) -> Event:
        hour = pick(self._which_hour, choose, 0) if self._which_hour else -1
        mode = pick(self._which_event, choose, 0)
        storm = self._failures.storm_of(mode)
        if storm and storm.row.months and self._hours:
            hour = pick(Choice.of(storm.hour_chances(self._hours)), choose, 0)
        out = self._already_out(choose, hour, mode)
        if storm:
            out += _struck_earlier(choose, storm, mode)
        return self._failures.event(mode, hour, out)

    def _already_out(self, choose: Chooser, hour: int, mode: int) -> tuple[int, ...]:
        """Which is the first that is out, then which of the later ones, and so on."""
        chances = self._failures.unavailability_beside(mode)
        out = []
        start = 0
        while chances[start:].any():
            subject = Subject("out", self._modes[start:], in_turn=True, given=(hour, mode))
            choice = first_to_fire(chances[start:])._replace(subject=subject)
            start += pick(choice, choose, 0) + 1
            if start <= len(chances):
                out.append(start - 1)
        return tuple(out)


def _struck_earlier(choose: Chooser, storm: StormOnGrid, mode: int) -> tuple[int, ...]:
    """The time into the storm, and then its other lines that are out by then."""
    line = mode - int(storm.modes[0])
    chances = storm.out_by(pick(Choice.of(storm.time_chances(line)), choose, 0))
    chances[line] = 0.0
    out = []
    start = 0
    while chances[start:].any():
        start += pick(first_to_fire(chances[start:]), choose, 0) + 1
        if start <= len(chances):
            out.append(int(storm.modes[start - 1]))
    return tuple(out)
