"""The definition of a year's contingencies. Every faster sampler must agree with it.

A cascade begins with three draws: the hour, the outage mode that fails, and the modes that are out
already. Mode j fails λ_j (1 − U_j) times a year, so it is drawn in proportion to that, and the mean
over cascades times Σ λ_j (1 − U_j) is a yearly figure. Each other mode is out independently, with
its unavailability U. For a mode of a storm, the hour is drawn again within the storm's months, and
then the time in the storm and the lines that it has felled by then.

All of these are `Choice`s, so Monte Carlo, importance sampling and enumeration all serve them.
"""

import numpy as np

from gridcascade.models.keys.start import Initiator
from gridcascade.models.reliability.failures import Failures
from gridcascade.models.reliability.hours import Hours
from gridcascade.models.reliability.storms import StormOnGrid
from gridcascade.network.events import Event
from gridcascade.randomness.choices import Choice, Chooser, Subject, first_to_fire, pick

_BANDS = (0.1, 0.4, 0.7, 0.9, 0.98)
"""The quantiles that divide the hours into bands, by demand and by available capacity."""


def _hour_choice(hours: Hours) -> Choice:
    """Return the choice of an hour. Importance sampling treats the hours of a band alike."""
    by_demand, by_capacity = (
        np.quantile(total, _BANDS).searchsorted(total)
        for total in (hours.total_demand_mw, hours.total_capacity_mw)
    )
    subject = Subject("hour", by_demand * (len(_BANDS) + 1) + by_capacity)
    return Choice.of(hours.probability)._replace(subject=subject)


def at_any_hour(initiate: Initiator, hours: Hours) -> Initiator:
    """Add an hour to each contingency. The hour is drawn last, so the contingencies stay."""
    which_hour = _hour_choice(hours)
    return lambda choose: initiate(choose)._replace(hour=pick(which_hour, choose, 0))


class YearlyEvents:
    """Draws the initiating event of a model that has outage rates."""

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
            hour = pick(Choice.of(storm.hour_probability(self._hours)), choose, 0)
        out = self._already_out(choose, hour, mode)
        if storm:
            out += _felled_earlier(choose, storm, mode)
        return self._failures.event(mode, hour, out)

    def _already_out(self, choose: Chooser, hour: int, mode: int) -> tuple[int, ...]:
        """Draw the first mode that is out, then the first among the later modes, and so on."""
        unavailability = self._failures.unavailability_beside(mode)
        out = []
        start = 0
        while unavailability[start:].any():
            subject = Subject("out", self._modes[start:], in_turn=True, given=(hour, mode))
            choice = first_to_fire(unavailability[start:])._replace(subject=subject)
            start += pick(choice, choose, 0) + 1
            if start <= len(unavailability):
                out.append(start - 1)
        return tuple(out)


def _felled_earlier(choose: Chooser, storm: StormOnGrid, mode: int) -> tuple[int, ...]:
    """Draw the time at which `mode` fails, and return the storm's modes that failed before."""
    line = mode - int(storm.modes[0])
    time = pick(Choice.of(storm.time_probability(line)), choose, 0)
    unavailability = storm.unavailability[time].copy()
    unavailability[line] = 0.0
    out = []
    start = 0
    while unavailability[start:].any():
        start += pick(first_to_fire(unavailability[start:]), choose, 0) + 1
        if start <= len(unavailability):
            out.append(int(storm.modes[start - 1]))
    return tuple(out)
