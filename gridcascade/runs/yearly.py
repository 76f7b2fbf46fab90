"""From figures per cascade to figures per year."""

import math
from dataclasses import dataclass, replace

from gridcascade.errors import InputError
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.runs.energy import YearlyEnergy
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.risk import Risk


@dataclass(frozen=True, repr=False)
class Yearly:
    events: Estimate
    """Initiating events. Their number follows from the rates, so its interval has no width."""
    blackouts: Estimate
    """The events that shed any load."""
    shed_mw: Estimate
    energy_mwh: Estimate
    """The nominal energy: `shed_mw` × `restore_h`. Where there is `eens_mwh`, quote that."""
    restore_h: float
    eens_mwh: Estimate | None = None
    """The expected energy not served, in which each MWh counts once.

    This and the two figures below are None, except for an assessment that models restoration.
    """
    duration_h: Estimate | None = None
    """The mean length of an interruption, weighted by MW."""
    system_minutes: Estimate | None = None
    """The EENS over the peak demand."""
    money: Estimate | None = None
    """The EENS times the value of lost load, if that is given."""

    def valued(self, value_of_lost_load: float | None) -> "Yearly":
        if value_of_lost_load is None:
            return self
        if not self.eens_mwh:
            raise InputError(
                "money needs the EENS of an assessment that has switching_h; assess anew"
            )
        value = POSITIVE("value_of_lost_load", value_of_lost_load)
        return replace(self, money=self.eens_mwh.times(value))

    def __repr__(self) -> str:
        energy = f"{self.energy_mwh} MWh at {self.restore_h:g} h to restore"
        return (
            f"<A year: {self.events.value:,.4g} events, {self.blackouts} blackouts, {self.shed_mw} "
            f"MW shed, {f'{self.eens_mwh} MWh not served' if self.eens_mwh else energy}>"
        )


def events_per_year(point: Point) -> float:
    if not point.events_per_year:
        raise InputError(
            "this run has no outage rates, so it has no years; run with --set rates=FILE"
        )
    return point.events_per_year


def yearly(risk: Risk, point: Point, restore_h: float, energy: YearlyEnergy | None) -> Yearly:
    rate = events_per_year(point)
    restore_h = POSITIVE("restore_h", restore_h)
    shed_mw = risk.expected_shed().times(rate)
    return Yearly(
        events=Estimate(rate, rate, rate, risk.cascades, risk.effective_size, risk.effective_size),
        blackouts=risk.blackout_probability().times(rate),
        shed_mw=shed_mw,
        energy_mwh=shed_mw.times(restore_h),
        restore_h=restore_h,
        **(vars(energy.from_size()) if energy else {}),
    )


def stored_adequacy(reader: Reader) -> dict[str, Estimate] | None:
    """An assessment's `lolh` and `eens_mwh`."""
    stored = reader.record.assessment and reader.record.assessment.adequacy
    return {name: Estimate(**fields) for name, fields in stored.items()} if stored else None


def return_period(per_year: Estimate) -> Estimate:
    """Return the mean number of years between such events; infinite if none was seen."""
    value, low, high = (
        1 / x if x else math.inf for x in (per_year.value, per_year.high, per_year.low)
    )
    return replace(per_year, value=value, low=low, high=high)
