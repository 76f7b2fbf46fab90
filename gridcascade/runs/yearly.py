"""From figures per cascade to figures per year."""

import math
from dataclasses import dataclass, replace

from gridcascade.errors import InputError
from gridcascade.models.keys.parameters import POSITIVE
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import RESTORE_H
from gridcascade.stats.risk import Risk


@dataclass(frozen=True, repr=False)
class Yearly:
    events: Estimate
    """Initiating events. Their number follows from the rates, so its interval has no width."""
    blackouts: Estimate
    """The events that shed any load."""
    shed_mw: Estimate
    energy_mwh: Estimate
    restore_h: float
    """The assumption behind the energy: how long lost load stays out."""

    def __repr__(self) -> str:
        return (
            f"<A year: {self.events.value:,.4g} events, {self.blackouts} blackouts, {self.shed_mw} "
            f"MW shed, {self.energy_mwh} MWh at {self.restore_h:g} h to restore>"
        )


def events_per_year(point: Point) -> float:
    if not point.events_per_year:
        raise InputError(
            "this run has no outage rates, so it has no years; run with --set rates=FILE"
        )
    return point.events_per_year


def yearly(risk: Risk, point: Point, restore_h: float = RESTORE_H) -> Yearly:
    rate = events_per_year(point)
    restore_h = POSITIVE("restore_h", restore_h)
    shed_mw = risk.expected_shed().times(rate)
    return Yearly(
        events=Estimate(rate, rate, rate, risk.cascades, risk.effective_size, risk.effective_size),
        blackouts=risk.blackout_probability().times(rate),
        shed_mw=shed_mw,
        energy_mwh=shed_mw.times(restore_h),
        restore_h=restore_h,
    )


def stored_adequacy(reader: Reader) -> dict[str, Estimate] | None:
    """An assessment's `lolh` and `eens_mwh`."""
    stored = reader.record.assessment and reader.record.assessment.adequacy
    return {name: Estimate(**fields) for name, fields in stored.items()} if stored else None


def return_period(per_year: Estimate) -> Estimate:
    """In years; infinite for what was never seen."""
    value, low, high = (
        1 / x if x else math.inf for x in (per_year.value, per_year.high, per_year.low)
    )
    return replace(per_year, value=value, low=low, high=high)
