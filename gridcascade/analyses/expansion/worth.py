"""`compare_projects`: what each project alone saves in a year, in MW, in MWh and in money."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from gridcascade.analyses.expansion.options import options_of
from gridcascade.analyses.expansion.side_effects import insecure_outages, own_losses
from gridcascade.analyses.expansion.valuation import Valuation
from gridcascade.analyses.paired.rounds import PRECISION, SECONDS, Stopping, paired_rounds
from gridcascade.analyses.paired.variants import Study
from gridcascade.models.keys.parameters import whole
from gridcascade.models.keys.tables import PROJECTS
from gridcascade.runs.run import Run, reader_of
from gridcascade.stats.intervals import summed
from gridcascade.stats.metrics import NET_ENERGY, RESTORE_H, SHED_PER_YEAR
from gridcascade.support.progress import Progress, metered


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
    precision: float = PRECISION,
    settings: Mapping[str, Any] | None = None,
    discount_rate: float | None = None,
    life_years: float | None = None,
) -> pd.DataFrame:
    """What each project alone saves in a year, on draws that it shares with the grid as it is.

    Args:
        run: An assessment or its folder; or another run of a year under `planning` or `timed`.
        projects: A file, a DataFrame, or a list of rows as mappings.
        value_of_lost_load: Money per MWh.
        restore_h: For a run without `switching_h`, the hours until load that can return does.
        seconds: Stop after this time, once each project has had a first sample.
        seed: By default the run's.
        point: Which point of a sweep, from 0.
        workers: How many processes; by default, one to a core.
        progress: Called with (done, total). False keeps it quiet.
        precision: Or stop when each gain's 95% interval is within ± this share.
        settings: Keys to change in the run's model, with and without the projects.
        discount_rate: A share a year, such as 0.07, for the benefit-cost ratio.
        life_years: For how long each project gives its gain.

    Returns:
        A DataFrame by `name`, with the `cost` and the estimates `gain_mw_per_year` and
        `gain_total_eens_mwh`, the gain in the assessment's EENS. `gain_eens_mwh` is the gain in
        adequacy alone. A loss is a negative gain. With a value of lost load, there are also
        `gain_money_per_year` and `payback_years`, and with a discount rate or a life the
        `benefit_cost_ratio`. `newly_insecure` lists the branches whose single outage can no longer
        be secured at the peak. A project that adds load has that load's `own_mw_per_year` and
        `own_eens_mwh`, and the gains of the existing customers alone, `existing_gain_mw_per_year`
        and `existing_gain_eens_mwh`. Its `attrs` have the `risk` as it is.

    Example:
        >>> year = gc.assess("rts79", loading=0.7, cascades=1, assumptions=False, workers=1)
        >>> row = {"project": "ring", "change": "double bus", "element": "bus 15"}
        >>> worth = gc.compare_projects(year, [row], seconds=0.1, workers=1)
        >>> worth.gain_mw_per_year["ring"].low > 0
        True
    """
    stopping = Stopping.after(seconds, precision)
    reader = reader_of(run)
    seed = reader.record.scenario.seed if seed is None else whole(0)("seed", seed)
    valuation = Valuation.checked(value_of_lost_load, restore_h, discount_rate, life_years)
    options = options_of(PROJECTS("projects", projects))
    study = Study.of(reader, reader.point(point), settings).with_ratings_kept()
    study = study._replace(restore_h=valuation.restore_h)
    with (
        metered("rounds", progress) as report,
        paired_rounds(study, options, [SHED_PER_YEAR, NET_ENERGY], workers, report) as rounds,
    ):
        in_states = rounds.state_gains(rounds.singles, seed)
        before, *after = rounds.map(partial(insecure_outages, study), [[], *([o] for o in options)])
        adding = [
            o for o in options if any(c.change == "add load" and (c.mw or 0) > 0 for c in o.changes)
        ]
        losses = rounds.map(partial(own_losses, study, seed), adding)
        own = {option.name: found for option, found in zip(adding, losses, strict=True)}
        rounds.refine(rounds.singles, seed, stopping)
        rows = []
        for option, chosen, gains, insecure in zip(
            options, rounds.singles, in_states, after, strict=True
        ):
            total = rounds.eens_gain(chosen, seed)
            row: dict[str, Any] = {
                "name": option.name,
                "cost": option.cost,
                "gain_mw_per_year": rounds.gain(chosen, seed),
                "gain_eens_mwh": gains.adequacy,
                "gain_total_eens_mwh": total,
                "newly_insecure": sorted(branch + 1 for branch in insecure - before),
            }
            if lost := own.get(option.name):
                row |= lost
                row["existing_gain_mw_per_year"] = summed(
                    rounds.gain(chosen, seed), lost["own_mw_per_year"]
                )
                row["existing_gain_eens_mwh"] = summed(total, lost["own_eens_mwh"])
            rows.append(row | valuation.money(total, option.cost))
    table = pd.DataFrame(rows).set_index("name")
    table.attrs = {"risk": rounds.risk(seed)} | valuation._asdict()
    return table
