"""The first figures of each point of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gridcascade.runs.energy import energy_of
from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point, Value
from gridcascade.runs.yearly import Yearly, return_period, yearly
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import OUTAGES, RESTORE_H, SHED, SUMMARIZED


@dataclass(frozen=True, kw_only=True)
class Summary:
    point: Point
    cascades: int
    effective_size: float
    blackout_probability: Estimate
    means: dict[str, Estimate]
    """The mean of each summarized metric, by the metric's name."""
    lambda_lines: Estimate | None
    largest_shed_mw: float
    most_outages: int
    per_year: Yearly | None

    @property
    def expected_shed_mw(self) -> Estimate:
        return self.means[SHED.name]

    def row(self) -> dict[str, Value | Estimate]:
        """Return the summary as one flat row of a table or of JSON, the point's values first."""
        figures: dict[str, Value | Estimate] = {}
        for name, value in vars(self).items():
            if name not in ("point", "per_year"):
                figures |= value if name == "means" else {name: value}
        if self.per_year:
            figures["blackouts_per_year"] = self.per_year.blackouts
            figures["shed_mw_per_year"] = self.per_year.shed_mw
            if self.per_year.eens_mwh:
                figures["eens_mwh"] = self.per_year.eens_mwh
        return self.point.brief() | figures


def summaries(reader: Reader, restore_h: float = RESTORE_H) -> list[Summary]:
    """Return a summary of each point that has any cascades yet."""
    return [_summary(reader, point, restore_h) for point in reader.started_points()]


def _summary(reader: Reader, point: Point, restore_h: float) -> Summary:
    risk = reader.risk(point)
    return Summary(
        point=point,
        cascades=risk.cascades,
        effective_size=risk.effective_size,
        blackout_probability=risk.blackout_probability(),
        means={metric.name: risk.mean(metric) for metric in SUMMARIZED},
        lambda_lines=reader.line_propagation(point).lam(),
        largest_shed_mw=risk.largest[SHED.name],
        most_outages=int(risk.largest[OUTAGES.name]),
        per_year=yearly(risk, point, restore_h, energy_of(reader))
        if point.events_per_year
        else None,
    )


def risk_figures(
    reader: Reader, point: Point, at_mw: Sequence[float], restore_h: float
) -> dict[str, Any]:
    """Return what `Run.risk` does."""
    risk = reader.risk(point, at_mw)
    tail = risk.exceedance()
    sizes: list[dict[str, Any]] = [{"at_mw": x} | vars(e) for x, e in zip(at_mw, tail, strict=True)]
    figures = {
        "cascades": risk.cascades,
        "effective_size": risk.effective_size,
        "expected_shed_mw": risk.expected_shed(),
        "blackout_probability": risk.blackout_probability(),
        "exceedance": sizes,
    }
    if point.events_per_year:
        energy = energy_of(reader)
        figures["per_year"] = yearly(risk, point, restore_h, energy)
        for size, probability in zip(sizes, tail, strict=True):
            size["per_year"] = probability.times(point.events_per_year)
            size["return_period_years"] = return_period(size["per_year"])
            size |= vars(energy.from_size(size["at_mw"])) if energy else {}
    return point.brief() | figures
