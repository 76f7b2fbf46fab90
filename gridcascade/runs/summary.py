"""The first figures of each point of a run."""

from dataclasses import dataclass

from gridcascade.runs.reader import Reader
from gridcascade.runs.storage.record import Point, Value
from gridcascade.runs.yearly import RESTORE_H, Yearly, yearly
from gridcascade.stats.intervals import Estimate


@dataclass(frozen=True, kw_only=True)
class Summary:
    point: Point
    cascades: int
    effective_size: float
    blackout_probability: Estimate
    expected_shed_mw: Estimate
    mean_outages: Estimate
    lambda_lines: Estimate | None
    largest_shed_mw: float
    most_outages: int
    per_year: Yearly | None

    def row(self) -> dict[str, Value | Estimate]:
        """Flat, with the point's values first, as tables and JSON show it."""
        figures = {
            name: value for name, value in vars(self).items() if name not in ("point", "per_year")
        }
        if self.per_year:
            figures["blackouts_per_year"] = self.per_year.blackouts
            figures["shed_mw_per_year"] = self.per_year.shed_mw
        return self.point.brief() | figures


def summaries(reader: Reader, restore_h: float = RESTORE_H) -> list[Summary]:
    """Of the points that have any cascades yet."""
    return [_summary(reader, point, restore_h) for point in reader.started_points()]


def _summary(reader: Reader, point: Point, restore_h: float) -> Summary:
    risk = reader.risk(point)
    return Summary(
        point=point,
        cascades=risk.cascades,
        effective_size=risk.effective_size,
        blackout_probability=risk.blackout_probability(),
        expected_shed_mw=risk.expected_shed(),
        mean_outages=risk.mean_outages(),
        lambda_lines=reader.line_propagation(point).lam(),
        largest_shed_mw=risk.largest_mw,
        most_outages=risk.most_lines,
        per_year=yearly(risk, point, restore_h) if point.events_per_year else None,
    )
