"""An assessment's figures at the low and the high setting of each default assumption.

Each is the assessed figure plus a paired change. The change comes from the stored cascades where it
can: by reweighting them for a rate, and by scaling their hours for a time of restoration. For any
other assumption a few rounds are simulated, on common random numbers, for as long as there is time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridcascade.analyses.paired.rounds import paired_rounds
from gridcascade.analyses.paired.variants import AS_IT_IS, Option, Study
from gridcascade.analyses.uncertainty.assumptions import Assumption, assumptions_of
from gridcascade.analyses.uncertainty.reweighting import Reweighting
from gridcascade.runs.energy import energy_of
from gridcascade.runs.groups import Blackouts
from gridcascade.runs.reader import Reader
from gridcascade.runs.summary import risk_figures
from gridcascade.stats.intervals import Estimate, negated, summed
from gridcascade.stats.metrics import NET_ENERGY, RESTORE_H, SHED_PER_YEAR, Metric, reaches
from gridcascade.stats.ranges import EENS, SHED, document, full_ranges
from gridcascade.stats.round_risk import signed_mean
from gridcascade.stats.shortage import NOTHING_OUT
from gridcascade.support import clock
from gridcascade.support.arrays import FloatArray
from gridcascade.support.progress import Progress, unreported

Changes = list[Estimate]
"""The paired change in each figure, at one setting."""
_FEWEST_ROUNDS = 3


def varied(
    reader: Reader, deadline: float = -np.inf, workers: int = 1, report: Progress = unreported
) -> dict[str, Any]:
    """Return the `assumptions` and the `ranges` of an assessment, as it stores them.

    No simulation begins that would end after `deadline`. By default there is none.
    """
    study = _Variation(reader)
    listed = list(assumptions_of(reader.grid, reader.record.scenario.lead.model()))
    found = {each.name: changes for each in listed if (changes := study.from_stored(each))}
    rest = [each for each in listed if each.name not in found and each.keys]
    if rest and clock.now() < deadline:
        found |= study.simulated(rest, deadline, workers, report)
    assumptions = [
        document(each.name, each.settings, study.at_mw, study.shifted(found.get(each.name)))
        for each in listed
    ]
    figures = {key: figure for key, _, figure in study.figures}
    ranges = [each._asdict() for each in full_ranges(figures, assumptions)]
    return {"assumptions": assumptions, "ranges": ranges}


class _Variation:
    def __init__(self, reader: Reader) -> None:
        assert reader.record.assessment
        self._reader = reader
        self._point = point = reader.point(0)
        self.at_mw = reader.record.assessment.at_mw
        self._blackouts = Blackouts(reader, point)
        self._reweighting = Reweighting(reader, self._blackouts)
        self._energy = energy_of(reader)
        risk = reader.risk(point, self.at_mw)
        year = risk_figures(reader, point, (), RESTORE_H)["per_year"]
        self.figures: list[tuple[str | float, Metric, Estimate]] = [
            (SHED, SHED_PER_YEAR, year.shed_mw),
            *[(EENS, NET_ENERGY, year.eens_mwh)] * bool(self._energy),
            *(
                (mw, reaches(mw).yearly(f"{mw}"), estimate.times(year.events.value))
                for mw, estimate in zip(self.at_mw, risk.exceedance(), strict=True)
            ),
        ]

    def shifted(self, changes: Sequence[Changes] | None) -> list[dict[str | float, Estimate]]:
        """Return the figures at each setting; nothing, if the assumption was not varied."""
        return [
            {
                key: _not_negative(summed(figure, change))
                for (key, _, figure), change in zip(self.figures, at_setting, strict=True)
            }
            for at_setting in changes or ()
        ]

    def from_stored(self, assumption: Assumption) -> list[Changes] | None:
        if assumption.name in ("switching_h", "restart_h"):
            return [self._restored(assumption.name, hours) for hours in assumption.settings]
        ratios = assumption.rate_ratios
        if ratios and all(map(self._reweighting.serves, ratios)):
            return list(map(self._reweighted, ratios))
        return None

    def _change(self, by_blackout: FloatArray) -> Estimate:
        """Return a year's sum of one value for each stored blackout."""
        table, size, cascades = (
            self._blackouts.table,
            self._reader.round_size,
            self._blackouts.cascades,
        )
        per_year = table.weight.to_numpy() * (self._point.events_per_year or 0.0) / size
        by_round = np.bincount(table.cascade // size, per_year * by_blackout, cascades // size)
        return signed_mean(by_round.astype(float), cascades)

    def _reweighted(self, rate_ratio: FloatArray) -> Changes:
        table = self._blackouts.table
        more = self._reweighting.factors(rate_ratio) - 1 if len(table) else np.zeros(0)
        changes = [self._change(more * np.asarray(m.of(table))) for _, m, _ in self.figures]
        if energy := self._energy:  # A shortage comes as much more often as the outage behind it.
            mode = energy.shortage.mode
            mwh = float(
                energy.shortage.energy_mwh @ ((rate_ratio[mode] - 1) * (mode != NOTHING_OUT))
            )
            changes[1] = summed(changes[1], replace(changes[1], value=mwh, low=mwh, high=mwh))
        return changes

    def _restored(self, key: str, hours: float) -> Changes:
        """Return the changes if the same MW wait for the switching, and for the restart, as now."""
        table, model = self._blackouts.table, self._reader.settled(self._point).model
        assert model.switching_h is not None
        switching_h = hours if key == "switching_h" else model.switching_h
        wait_h = max((hours if key == "restart_h" else model.restart_h) - switching_h, 0.0)
        waits_now_h = model.restart_h - model.switching_h
        mwh = (switching_h - model.switching_h) * (table.switched_mw - table.shortage_mw)
        if waits_now_h > 0:
            failures = self._reader.settled(self._point).failures
            assert failures
            in_fair_weather = ~failures.is_in_storm[self._blackouts.modes]
            mwh += (wait_h / waits_now_h - 1) * table.restart_mwh * in_fair_weather
        mwh = mwh.to_numpy()
        return [self._change(mwh * (figure == EENS)) for figure, *_ in self.figures]

    def simulated(
        self, assumptions: list[Assumption], deadline: float, workers: int, report: Progress
    ) -> Iterator[tuple[str, list[Changes]]]:
        """Yield the name and the changes of each assumption that can be simulated in time."""
        seed, metrics = self._reader.record.scenario.seed, [m for _, m, _ in self.figures]
        options = [Option(each.name, keys=keys) for each in assumptions for keys in each.keys]
        study = Study.of(self._reader, self._point).with_ratings_kept()
        with paired_rounds(study, options, metrics, workers, report) as rounds:
            count, each_s = max(rounds.first_rounds // 2, _FEWEST_ROUNDS), 0.0
            for place, assumption in enumerate(assumptions):
                if (began := clock.now()) + each_s > deadline:
                    return
                sets = [
                    frozenset([2 * place + end]) if keys else AS_IT_IS
                    for end, keys in enumerate(assumption.keys)
                ]
                rounds.extend(sets, seed, count)
                before = rounds.sample(AS_IT_IS, seed)
                found = [
                    [
                        _within(rounds.sample(s, seed).minus(before, m), before.level(m), figure)
                        for _, m, figure in self.figures
                    ]
                    for s in sets
                ]
                if self._energy and assumption.changes_outages:
                    for changes, gains in zip(found, rounds.state_gains(sets, seed), strict=True):
                        changes[1] = summed(changes[1], negated(gains.shortage))
                yield assumption.name, found
                each_s = (clock.now() - began) * (
                    1.0 if place else 0.5
                )  # The first starts workers.


def _within(change: Estimate, level: Estimate, figure: Estimate) -> Estimate:
    """Scale a fall down if its few rounds overstate the figure, so that it cannot exceed that."""
    return (
        change.times(figure.value / level.value)
        if change.value < 0 < level.value - figure.value
        else change
    )


def _not_negative(estimate: Estimate) -> Estimate:
    value, low, high = (max(x, 0.0) for x in (estimate.value, estimate.low, estimate.high))
    return replace(estimate, value=value, low=low, high=high)
