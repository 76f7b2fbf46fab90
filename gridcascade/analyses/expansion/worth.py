"""Projects and measures side by side, each against a year of the grid as it is."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from gridcascade.analyses.expansion.options import Option, options_of
from gridcascade.analyses.expansion.paired_years import AS_IT_IS, Subject, paired_years
from gridcascade.models.keys.parameters import POSITIVE, optional, whole
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.models.on_grid import on_grid
from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.intervals import Estimate
from gridcascade.stats.metrics import RESTORE_H
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, metered

SECONDS = 90.0


class Prices(NamedTuple):
    value_of_lost_load: float | None
    restore_h: float

    @classmethod
    def checked(cls, value_of_lost_load: float | None, restore_h: float) -> "Prices":
        value = optional(POSITIVE)("value_of_lost_load", value_of_lost_load)
        return cls(value, POSITIVE("restore_h", restore_h))

    def money(self, gain_mw: Estimate, gain_mwh: Estimate, cost: float) -> dict[str, Any]:
        """value × (restore_h × MW + EENS) a year. The two gains are sampled apart."""
        if self.value_of_lost_load is None:
            return {}
        sudden = gain_mw.times(self.restore_h)
        mwh = sudden.value + gain_mwh.value
        below = math.hypot(sudden.value - sudden.low, gain_mwh.value - gain_mwh.low)
        above = math.hypot(sudden.high - sudden.value, gain_mwh.high - gain_mwh.value)
        money = replace(sudden, value=mwh, low=mwh - below, high=mwh + above)
        money = money.times(self.value_of_lost_load)
        pays_back = money.low > 0 and math.isfinite(cost)
        return {
            "gain_money_per_year": money,
            "payback_years": cost / money.value if pays_back else None,
        }


def loses_energy(gain_mw: Estimate, gain_mwh: Estimate, restore_h: float) -> bool:
    """Whether adequacy clearly loses more than the blackouts can gain."""
    return restore_h * gain_mw.high + gain_mwh.high < 0


def compare_projects(
    run: Run | str | os.PathLike[str],
    projects: Any,
    *,
    value_of_lost_load: float | None = None,
    restore_h: float = RESTORE_H,
    seconds: float = SECONDS,
    seed: int | None = None,
    point: int | None = None,
    workers: int | None = None,
    progress: Progress | bool | None = None,
) -> pd.DataFrame:
    """What each project alone saves in a year, on draws that it shares with the grid as it is.

    Args:
        run: An assessment or its folder; or another run of a year under `planning` or `timed`.
        projects: A file, a DataFrame, or a list of rows as mappings.
        value_of_lost_load: Money per MWh.
        restore_h: How long lost load stays out, for the money.
        seconds: After a first sample of each, gains are refined to ±4% for at most so long.
        seed: By default the run's.
        point: Which point of a sweep, from 0.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.

    Returns:
        A DataFrame by `name`, with the `cost` and the estimates `gain_mw_per_year` and
        `gain_eens_mwh`. A loss is a negative gain. With a value of lost load, also
        `gain_money_per_year` and `payback_years`. Its `attrs` have the `risk` as it is.

    Example:
        >>> year = gc.assess("rts79", loading=0.7, cascades=1, workers=1)
        >>> row = {"project": "ring", "change": "double bus", "element": "bus 15"}
        >>> worth = gc.compare_projects(year, [row], seconds=0.1, workers=1)
        >>> worth.gain_mw_per_year["ring"].low > 0
        True
    """
    reader = reader_of(run)
    seed = reader.record.scenario.seed if seed is None else whole(0)("seed", seed)
    prices = Prices.checked(value_of_lost_load, restore_h)
    with metered("rounds", progress) as report:
        subject = Subject.of(reader, reader.point(point))
        return worth_of_projects(subject, projects, prices, seconds, seed, workers, report)


def worth_of_projects(
    subject: Subject,
    projects: Any,
    prices: Prices,
    seconds: float,
    seed: int,
    workers: int | None,
    report: Progress,
) -> pd.DataFrame:
    options = options_of(PROJECTS("projects", projects))
    singles = [frozenset([at]) for at in range(len(options))]
    with paired_years(subject.with_ratings_kept(), options, math.inf, workers, report) as years:
        years.refine(singles, seed, POSITIVE("seconds", seconds), "shed_mw")
        saved_mwh = years.eens_gains(singles, seed)
    rows = []
    for option, chosen, gain_mwh in zip(options, singles, saved_mwh, strict=True):
        gain_mw = years.gain(chosen, seed, "shed_mw")
        gains = {"gain_mw_per_year": gain_mw, "gain_eens_mwh": gain_mwh}
        money = prices.money(gain_mw, gain_mwh, option.cost)
        rows.append({"name": option.name, "cost": option.cost} | gains | money)
    table = pd.DataFrame(rows).set_index("name")
    table.attrs = {"risk": years.risk(seed, "shed_mw")} | prices._asdict()
    return table


def worth_of_measures(
    subject: Subject,
    measures: Mapping[str, Mapping[str, Any]],
    large_mw: float,
    restore_h: float,
    seconds: float,
    seed: int,
    workers: int | None,
    report: Progress,
) -> list[dict[str, Estimate]]:
    """The rows of `compare`: the grid as it is, and then each measure's difference from it."""
    options = [Option(name, keys=keys) for name, keys in measures.items()]
    rates = []
    for chosen in ([], *([option] for option in options)):
        setup = subject.setup(chosen)
        rates.append(on_grid(setup.grid, setup.model).events_per_year or math.nan)
    singles = [frozenset([at]) for at in range(len(options))]
    with paired_years(subject, options, large_mw, workers, report) as years:
        years.refine(singles, seed, POSITIVE("seconds", seconds), "shed_mw")

    def columns(chosen: frozenset[int], rate: float) -> dict[str, FloatArray]:
        year = years.year(chosen, seed)
        return {
            "expected_shed_mw": year.shed_mw / rate,
            "small_shed_mw": year.small_mw / rate,
            "large_shed_mw": year.large_mw / rate,
            "small_probability": year.small_blackouts / rate,
            "large_probability": year.large_blackouts / rate,
            "shed_mw_per_year": year.shed_mw,
            "energy_mwh_per_year": restore_h * year.shed_mw,
            "large_per_year": year.large_blackouts,
        }

    base, *others = map(columns, [AS_IT_IS, *singles], rates)
    levels = {name: years.estimate(values) for name, values in base.items()}
    return [{name: replace(x, low=max(x.low, 0.0)) for name, x in levels.items()}] + [
        {name: years.estimate(x - base[name][: len(x)]) for name, x in other.items()}
        for other in others
    ]
