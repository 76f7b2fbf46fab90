"""An assessment's one figure for the expected energy not served (EENS), and its mean duration.

    EENS = E + R − V,    duration = EENS / the MW a year that are interrupted.

E is the energy of the stored cascades, and R that of the shortages of supply, which come from
sampling system states. V is their overlap: a cascade's shed before the switching, where no dispatch
could have served that load anyway. The MW are those of the cascades, and of the shortages that
begin without one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridcascade.runs.reader import Reader
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import ENERGY, SAME_MW
from gridcascade.stats.parts import Parts
from gridcascade.stats.round_risk import over_rounds, signed_mean
from gridcascade.support.arrays import FloatArray

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Energy:
    eens_mwh: Estimate
    duration_h: Estimate | None
    """The mean length of an interruption, weighted by MW; None if none begins in the sample."""
    system_minutes: Estimate
    """The EENS over the peak demand, in minutes a year."""


class YearlyEnergy:
    def __init__(self, reader: Reader) -> None:
        assert reader.shortage
        point = reader.point(0)
        self._round_size = reader.round_size
        self._peak_mw = float(reader.settled(point).total_demand_mw(point.loading).max())
        parts = [reader.columns(span) for span in reader.spans_at(point)]
        self._cascades = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
        self._per_year = self._cascades["weight"] * (point.events_per_year or 0) / self._round_size

        self.shortage = shortage = reader.shortage
        self._overlap = self._by_round(self._cascades["shortage_mwh"])
        counted_mw = self._by_round(self._cascades["shortage_mw"]).mean()
        kept = 1 - min(self._overlap.mean() / (shortage.total_mwh[0] or math.inf), 1.0)
        new = 1 - min(counted_mw / (shortage.after_failure_mw.sum() or math.inf), 1.0)
        self._kept = kept
        self.shortage_mwh = kept * shortage.energy_mwh
        """By row of the shortage, its MWh a year that no cascade counts."""
        self.shortage_mw = new * shortage.after_failure_mw + shortage.after_rise_mw
        """By row of the shortage, its interrupted MW a year that no cascade counts."""

    def _by_round(self, values: FloatArray) -> FloatArray:
        return np.asarray((self._per_year * values).reshape(-1, self._round_size).sum(axis=1))

    def from_size(self, at_mw: float = 0.0) -> Energy:
        """Return the figures for the blackouts and shortages of `at_mw` or more."""
        cascades, count = self._cascades, len(self._per_year)
        reaches = cascades["shed_mw"] >= at_mw - SAME_MW
        energy = self._by_round(reaches * ENERGY.of(cascades))
        lost = self._by_round(reaches * cascades["shed_mw"])
        rows = self.shortage.size_mw >= at_mw - SAME_MW
        short_mwh, short_mw = self.shortage_mwh[rows].sum(), self.shortage_mw[rows].sum()

        sudden = over_rounds(
            energy, count, float((self._per_year * reaches * ENERGY.of(cascades)).max())
        )
        below, above = self._half_widths(self.shortage.energy_mwh[rows].sum())
        eens = _widened(sudden, sudden.value + short_mwh, float(below), float(above))
        if short_mwh > sudden.value and eens.high < 2 * eens.value:
            eens = replace(eens, warning=None)  # The few cascades are not what it rests on.
        duration = None
        if interrupted_mw := lost.mean() + short_mw:
            hours = eens.value / interrupted_mw
            # By the delta method, the ratio errs as EENS − hours × MW does, over the MW.
            spread = signed_mean(energy - hours * lost, count)
            half = float(above) * abs(1 - hours * short_mw / (short_mwh or math.inf))
            duration = _widened(spread, eens.value, half, half).times(1 / interrupted_mw)
            duration = replace(
                duration, effective_events=eens.effective_events, warning=eens.warning
            )
        return Energy(eens, duration, eens.times(60 / self._peak_mw))

    def _half_widths(self, gross_mwh: Any) -> tuple[FloatArray, FloatArray]:
        """Return how far the interval of a part of the shortage reaches, less its overlap."""
        overlap = signed_mean(self._overlap, len(self._per_year))
        share = gross_mwh / (self.shortage.total_mwh[0] or math.inf)
        below, above = self.shortage.half_widths(gross_mwh)
        of_overlap = share * (overlap.high - overlap.low) / 2
        return np.hypot(below, of_overlap) * (share > 0), np.hypot(above, of_overlap) * (share > 0)

    def columns(
        self, sudden: Parts, shed_mw: FloatArray, gross_mwh: FloatArray, short_mw: FloatArray
    ) -> dict[str, FloatArray]:
        """Return the columns of a table of groups.

        `sudden` and `shed_mw` are each group's MWh and MW a year from the cascades. `gross_mwh` is
        its part of the shortage before the overlap is taken off, and `short_mw` its `shortage_mw`.
        """
        eens = sudden.mean + self._kept * gross_mwh
        below, above = self._half_widths(gross_mwh)
        return {
            "eens_mwh": eens,
            "eens_low": (eens - np.hypot(sudden.mean - sudden.low, below)).clip(0),
            "eens_high": eens + np.hypot(sudden.high - sudden.mean, above),
            "interrupted_mw_per_year": shed_mw + short_mw,
        }

    def with_ratios(self, groups: pd.DataFrame) -> pd.DataFrame:
        """Add each group's mean duration and its system minutes, which are not sums."""
        interrupted_mw = groups.interrupted_mw_per_year
        return groups.assign(
            duration_h=groups.eens_mwh / interrupted_mw.where(interrupted_mw > 0),
            system_minutes=60 * groups.eens_mwh / self._peak_mw,
        )


def _widened(part: Estimate, value: float, below: float, above: float) -> Estimate:
    """Return `value` with the error of `part` and an independent one, added in quadrature."""
    low = max(value - math.hypot(part.value - part.low, below), 0.0)
    high = value + math.hypot(part.high - part.value, above)
    return replace(part, value=float(value), low=float(low), high=float(high))


def energy_of(reader: Reader) -> YearlyEnergy | None:
    """Return the energy of an assessment that models restoration, and None for any other run."""
    return YearlyEnergy(reader) if reader.shortage and reader.spans else None
