"""The energy that the cascades from one base case leave unserved, estimated in two phases.

Every cascade gets a first estimate that needs no LP. Load that the failure cut off stays out until
a repair, and all other load until the switching:

    E₁ = Σ over the buses cut off of demand · max(d, switching_h) + other shed · switching_h.

A few cascades are then picked, with probabilities π, and their restoration is followed in full.
Each adds (E − E₁) / π, so the sum stays unbiased where generators have to restart.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.randomness import streams
from gridcascade.randomness.forcing import HOLDS
from gridcascade.sampling.columns import CascadeArrays, CascadeEnergy
from gridcascade.sampling.stratified.base_cases import BaseCase
from gridcascade.sampling.stratified.candidates import Candidates, CandidateScreener, Screened
from gridcascade.sampling.stratified.design import inclusion_probabilities
from gridcascade.stats.metrics import ENERGY_COLUMNS
from gridcascade.support.arrays import BoolArray, FloatArray

_FOLLOWED = (1 << 61) + 2
"""The random stream that decides whether a candidate's restoration is followed in full."""
_FOLLOWED_PER_SAMPLED = 1 / 96
"""The share of a base case's sample whose restoration is followed in full; at least one is."""
_SELDOM_WAITS = 0.1
"""The weight, in picking, of the kinds of lost load that seldom have to wait for a generator."""


class FirstEstimates(NamedTuple):
    """What is known of each candidate before its restoration is followed."""

    weight: FloatArray
    connected_mw: FloatArray
    """The shed at buses that the failure did not cut off."""
    briefly_cut_off_mw: FloatArray
    """The load that was cut off, and whose repair is over before generators have restarted."""
    is_simple: BoolArray
    """Whether the connected load was lost only because relays misoperated."""


def followed_in_full(
    screener: CandidateScreener,
    base: BaseCase,
    candidates: Candidates,
    known: FirstEstimates,
    sampled: int,
) -> FloatArray:
    """Return each candidate's `restart_mwh`, `shortage_mwh` and `shortage_mw` over π, as 3 rows.

    They are 0 for a candidate that is not picked. `sampled` is the base case's sample size.
    """
    doubtful_mw = known.connected_mw.clip(0) * np.where(known.is_simple, _SELDOM_WAITS, 1.0)
    size = known.weight * (doubtful_mw + _SELDOM_WAITS * known.briefly_cut_off_mw)
    probability = inclusion_probabilities(size, max(round(sampled * _FOLLOWED_PER_SAMPLED), 1))
    found = np.zeros((3, len(size)))
    for at in np.flatnonzero(streams.uniform(candidates.key, _FOLLOWED) < probability).tolist():
        timeline = screener.timeline(base, int(candidates.stratum[at]), int(candidates.key[at]))
        found[:, at] = timeline.restart_mwh, timeline.shortage_mwh, timeline.shortage_mw
        found[:, at] /= probability[at]
    return found


def energy_of(
    screener: CandidateScreener,
    base: BaseCase,
    candidates: Candidates,
    arrays: CascadeArrays,
    sampled: int,
) -> CascadeEnergy:
    """Return the energy of the `candidates`, whose cascades are the rows of `arrays`."""
    restoration, modes = screener.restoration, screener.strata.mode[candidates.stratum]
    assert restoration
    count, switching_h = len(modes), restoration.switching_h
    owner = np.arange(count).repeat(arrays.buses_out)
    distinct, failure = np.unique(modes, return_inverse=True)
    cut_off, demand_mw = restoration.cut_off(base.situation, distinct)
    cells = np.append(cut_off.failure << 32 | cut_off.bus, np.iinfo(np.int64).max)
    row = cells.searchsorted(failure[owner] << 32 | arrays.bus)
    is_cut_off = cells[row] == failure[owner] << 32 | arrays.bus
    hours = np.where(is_cut_off, np.append(cut_off.hours, 0.0)[row], 0.0).clip(switching_h)
    lost_mw = np.where(is_cut_off, np.append(demand_mw, 0.0)[row], arrays.bus_shed_mw)

    def by_cascade(by_row: FloatArray) -> FloatArray:
        return np.bincount(owner, by_row, count).astype(float)

    first_stage = arrays.stages.cumsum() - arrays.stages
    connected_mw = by_cascade(lost_mw * ~is_cut_off)
    at_once_mw = np.append(arrays.stage_shed_mw, 0.0)[first_stage] - by_cascade(
        lost_mw * is_cut_off
    )
    overloads = np.bincount(
        np.arange(count).repeat(arrays.lines_out), np.array(arrays.cause, str) == "overload", count
    )
    is_stable = np.array(arrays.ended) == "stable"
    known = FirstEstimates(
        weight=arrays.weight,
        connected_mw=connected_mw,
        briefly_cut_off_mw=by_cascade(lost_mw * is_cut_off * (hours < restoration.restart_h)),
        is_simple=is_stable & (overloads == 0) & (at_once_mw <= 1e-3 * connected_mw),
    )
    restart_mwh, shortage_mwh, shortage_mw = followed_in_full(
        screener, base, candidates, known, sampled
    )
    # The load that waits for generators is shared among the buses as their shed was.
    share = lost_mw * (~is_cut_off | (connected_mw == 0)[owner])
    share /= by_cascade(share).clip(1e-300)[owner]
    by_bus = lost_mw * hours + share * restart_mwh[owner]
    # A bus that the base case had shed already is in no row, but it too waits for the repair.
    until_repair_mwh = demand_mw * cut_off.hours.clip(switching_h)
    cut_off_mwh = np.bincount(cut_off.failure, until_repair_mwh, len(distinct))[failure]
    energy_mwh = connected_mw * switching_h + cut_off_mwh
    switched_mw = by_cascade(lost_mw * (hours <= switching_h))
    return CascadeEnergy(energy_mwh, switched_mw, restart_mwh, shortage_mwh, shortage_mw, by_bus)


class ScreenedEnergy:
    """The two-phase energy estimate for screened candidates, whose shed by bus is unknown."""

    def __init__(self, screener: CandidateScreener, base: BaseCase, candidates: Candidates) -> None:
        restoration = screener.restoration
        assert restoration
        self._source = screener, base, candidates
        self._switching_h = restoration.switching_h
        modes, failure = np.unique(screener.strata.mode[candidates.stratum], return_inverse=True)
        cut_off, demand_mw = restoration.cut_off(base.situation, modes)
        hours = cut_off.hours.clip(self._switching_h)
        self._cut_off_mw, self._cut_off_mwh, self._brief_mw = (
            np.bincount(cut_off.failure, demand_mw * factor, len(modes)).astype(float)[failure]
            for factor in (1.0, hours, hours < restoration.restart_h)
        )

    def first(self, shed_mw: FloatArray, at: int | slice) -> dict[str, FloatArray]:
        """Return the energy columns of the candidates `at`, with the first estimate alone."""
        energy_mwh = self._cut_off_mwh[at] + (shed_mw - self._cut_off_mw[at]) * self._switching_h
        return dict.fromkeys(ENERGY_COLUMNS, 0 * shed_mw) | {
            "energy_mwh": np.maximum(energy_mwh, 0.0)
        }

    def followed(
        self, screened: Screened, per_year: FloatArray, sampled: int
    ) -> dict[str, FloatArray]:
        """Return the columns of the second phase, with 0 for the shed and the first phase."""
        screener, _, candidates = self._source
        is_misoperation = screener.strata.first[candidates.stratum] != HOLDS
        known = FirstEstimates(
            weight=per_year,
            connected_mw=screened.shed_mw - self._cut_off_mw,
            briefly_cut_off_mw=self._brief_mw,
            is_simple=is_misoperation & (screened.stages <= 2) & (screened.unverified_mw == 0),
        )
        found = dict(
            zip(ENERGY_COLUMNS[2:], followed_in_full(*self._source, known, sampled), strict=True)
        )
        return found | dict.fromkeys(("shed_mw", "energy_mwh"), 0 * per_year)
