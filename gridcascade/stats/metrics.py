"""The metrics of a cascade: named functions of its row in the table `cascades`.

Runs, assessments and comparisons all estimate the mean of weight × metric, and know nothing else
about a metric than what is declared here.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridcascade.support.arrays import FloatArray

LARGE_SHARE = 0.05
"""The default size of a large blackout, as a share of the demand."""
SAME_MW = 1e-6
"""A shed this near a threshold reaches it, and a shed this near 0 is no blackout."""
RESTORE_H = 2.0
"""The default number of hours for which the nominal energy takes all lost load to stay out."""

Cascades = Mapping[str, NDArray[Any]]
"""Columns of the table `cascades`, by name."""


class Metric(NamedTuple):
    name: str
    """The name of its mean in tables and in JSON."""
    of: Callable[[Cascades], NDArray[Any]]
    """Returns the metric's value for each cascade."""
    most: Callable[[float], float] | None
    """Returns the largest value of one blackout, given the demand in MW; None for a count."""
    from_mw: float = SAME_MW
    """The metric is 0 for every cascade that sheds less than this."""
    per_year: bool = False
    """Whether it is summed over a year, and not averaged over initiating events."""
    columns: tuple[str, ...] = ("shed_mw",)
    """The columns that `of` reads."""

    def yearly(self, name: str, factor: float = 1.0) -> "Metric":
        """Return the sum of `factor` × this metric over a year, under a new name."""
        of, most = self.of, self.most
        return self._replace(
            name=name,
            of=lambda cascades: factor * of(cascades),
            most=most and (lambda demand_mw: factor * most(demand_mw)),
            per_year=True,
        )


SHED = Metric("expected_shed_mw", lambda cascades: cascades["shed_mw"], lambda demand_mw: demand_mw)
OUTAGES = Metric("mean_outages", lambda c: c["lines_out"], None, 0.0, columns=("lines_out",))
ENERGY_COLUMNS = ("energy_mwh", "switched_mw", "restart_mwh", "shortage_mwh", "shortage_mw")
"""The further columns of an assessment that models restoration."""
ENERGY = Metric(
    "energy_mwh", lambda c: c["energy_mwh"] + c["restart_mwh"], None, columns=ENERGY_COLUMNS
)
"""The energy that a cascade leaves unserved until its load is restored."""
NET_ENERGY = ENERGY._replace(
    name="net_energy_mwh", of=lambda c: ENERGY.of(c) - c["shortage_mwh"], per_year=True
)
"""A year's `ENERGY`, less what the sampling of system states counts as well."""
SHED_PER_YEAR = SHED.yearly("shed_mw_per_year")

SUMMARIZED = (SHED, OUTAGES)
"""The metrics whose means are in a run's summary."""


def reaches(at_mw: float, name: str = "probability") -> Metric:
    """Return the metric that is 1 for a cascade that sheds `at_mw` or more, and else 0."""
    return Metric(name, lambda c: 1.0 * (c["shed_mw"] >= at_mw - SAME_MW), lambda _: 1.0, at_mw)


def objective(at_mw: float | None) -> Metric:
    """Return what `mitigate` lowers: the shed, or the probability that it reaches `at_mw`."""
    return SHED if at_mw is None else reaches(at_mw)


def nominal_energy(restore_h: float) -> Metric:
    """Return the MWh a year that are lost if every blackout lasts `restore_h` hours."""
    return SHED.yearly("energy_mwh_per_year", restore_h)


def compared(large_mw: float, restore_h: float) -> list[Metric]:
    """Return the columns of `compare`, which parts blackouts into small and large at `large_mw`."""
    large = reaches(large_mw, "large_probability")

    def is_small(cascades: Cascades) -> FloatArray:
        return np.asarray((cascades["shed_mw"] > SAME_MW) * (1 - large.of(cascades)))

    return [
        SHED,
        Metric("small_shed_mw", lambda c: c["shed_mw"] * is_small(c), lambda _: large_mw),
        Metric("large_shed_mw", lambda c: c["shed_mw"] * large.of(c), SHED.most, large_mw),
        Metric("small_probability", is_small, large.most),
        large,
        SHED_PER_YEAR,
        nominal_energy(restore_h),
        large.yearly("large_per_year"),
    ]
