"""The pilot: every event, and every event with one misoperation, at a few bases.

It draws on no seed of the user's, so one design serves them all.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridcascade.engine.compiled.stages import Losses, Orders
from gridcascade.engine.compiled.timed import losses_of
from gridcascade.engine.simulator import Simulator
from gridcascade.models.reliability.outage_modes import STORM
from gridcascade.network.events import Event
from gridcascade.randomness import streams
from gridcascade.randomness.forcing import HOLDS
from gridcascade.sampling.proposals.scarcity import scarcity_of
from gridcascade.sampling.stratified.base_cases import BANDS, BaseCaseSampler
from gridcascade.sampling.stratified.candidates import Candidates, CandidateScreener
from gridcascade.sampling.stratified.design import (
    OVERLAP,
    SIZES_MW,
    Design,
    inclusion_probabilities,
)
from gridcascade.support.arrays import FloatArray, IntArray, as_shares, tail_sums

_SEED = 2**63 + 1
_WORK = 4e7
"""Candidates × buses: some seconds' worth."""
_MOST_WORK_AT_A_BASE = 1.5e9
_FEWEST_BASES, _MOST_BASES = 2, 48
_OVERHEAD = 100
"""What a candidate costs on any grid, in buses."""
_BUSIEST = 150
_BANDS_IN_TURN = (7, 4, 6, 1, 5, 2, 3, 0)
_TAIL = 0.12
"""What each factor of e in frequency is worth, beside 1 for the MW a year."""
_RAREST = 3e-5
"""Of all blackouts: rarer sizes are worth no more than this one."""
_SEEN, _BESIDE, _UNSEEN = 0.5, 0.15, 0.35
"""The shares of the candidates that go to what was harmful, to its neighbours, and to the rest."""
_LEAST_SCARCITY = 1e-6


class _Pairs(NamedTuple):
    """Entries that fail with a branch out that is not beside them."""

    mode: IntArray
    branch: IntArray
    losses: Losses


class _Seen(NamedTuple):
    shed_mw: FloatArray
    stages: FloatArray
    """These two are by base and sort."""
    pair_shed_mw: FloatArray
    flow_mw: FloatArray
    """The most in each branch."""


def design_for(simulator: Simulator, threads: int) -> Design:
    screener = CandidateScreener(simulator)
    strata = screener.strata
    design = layout_for(screener)
    pairs = _pairs(screener)
    seen = _tried(screener, design, pairs, threads)
    per_year = screener.failures.frequency[strata.mode] * strata.chance
    design = design._replace(worth=_worth(seen.shed_mw, per_year, simulator.grid.demand_mw.sum()))
    worth, pair_worth = (
        np.sqrt((design.worth_of(shed_mw) ** 2).mean(axis=0))
        for shed_mw in (seen.shed_mw, seen.pair_shed_mw)
    )
    spreads = (seen.stages > 1 + (strata.first != HOLDS)).any(axis=0)
    size_mw = _size_mw(screener, seen.flow_mw)
    return design._replace(
        followed=_followed(screener, per_year, worth, spreads, size_mw).astype(np.float32),
        forced=_forced(screener, worth, pairs, pair_worth, size_mw) * (design.bases[OVERLAP] > 0),
    )


def _tried(screener: CandidateScreener, design: Design, pairs: _Pairs, threads: int) -> _Seen:
    simulator = screener.simulator
    draws = BaseCaseSampler(simulator.settled, simulator.loading, screener.strata, design)
    tried, same_as = _to_try(screener)
    work = (len(tried) + len(pairs.mode)) * (simulator.grid.n_buses + _OVERHEAD)
    places = np.arange(len(pairs.mode))
    of_pairs = Orders(places, places.astype(np.uint64), np.full(len(places), HOLDS), places < 0)
    rows = []
    with ThreadPoolExecutor(threads) as pool:
        for number in range(int(np.clip(_WORK / work, _FEWEST_BASES, _MOST_BASES))):
            base = draws.draw(_SEED, number, _BANDS_IN_TURN[number % len(_BANDS_IN_TURN)])
            units_out = tuple(e for e in base.out if not screener.failures.has_branches[e])
            compiled = screener.compiled_at(base._replace(out=units_out))
            paired = pool.submit(compiled.outcomes, pairs.losses, of_pairs)
            pieces = np.array_split(tried, 2 * threads)
            batches = [
                Candidates(stratum, streams.cascade_keys(base.key, stratum)) for stratum in pieces
            ]
            _, shed_mw, stages, _ = np.hstack(
                list(pool.map(partial(screener.screened, compiled), batches))
            )
            pair_shed_mw = np.nan_to_num(paired.result().shed_mw)
            rows.append((shed_mw[same_as], stages[same_as], pair_shed_mw, abs(compiled.flow_mw)))
    seen = _Seen(*map(np.array, zip(*rows, strict=True)))
    return seen._replace(flow_mw=seen.flow_mw.max(axis=0))


def _pairs(screener: CandidateScreener) -> _Pairs:
    """Those that make a cut; and the large units, with each of the branches that carry most."""
    strata, events = screener.strata, screener.failures.events
    cuts = sparse.coo_array(
        ((strata.lost @ strata.in_series) > 0) > (strata.lost + strata.listed > 0)
    )
    busiest = np.argsort(-abs(screener.simulator.base.flow_mw), kind="stable")[:_BUSIEST]
    mode = np.append(cuts.coords[0], strata.large_units.repeat(len(busiest)))
    branch = np.append(cuts.coords[1], np.tile(busiest, len(strata.large_units)))
    together = [
        events[e]._replace(branches=(*events[e].branches, b))
        for e, b in zip(mode.tolist(), branch.tolist(), strict=True)
    ]
    return _Pairs(mode, branch, losses_of(together))


def layout_for(screener: CandidateScreener) -> Design:
    """How many bases, candidates and cascades; and nothing learnt yet."""
    simulator, failures = screener.simulator, screener.failures
    overlaps = (failures.unavailability * failures.has_branches).any()
    can_run_short = (failures.unavailability * failures.capacity_mw).any() and (
        scarcity_of(simulator.settled, simulator.loading).probability > _LEAST_SCARCITY
    )
    in_a_storm = max((len(storm.modes) for storm in failures.storms), default=0)
    kept = int(np.clip(len(screener.strata.mode) / 20, 32, 192))
    return Design(
        bases=np.array(
            [len(BANDS) - 1, 8 * overlaps, 3 * can_run_short, 12 * bool(failures.storms)]
        ),
        kept=np.array([kept, max(kept // 8, 16), max(kept // 8, 16), max(kept // 4, 24)]),
        further=np.array([300, 400, 200, np.clip(2 * in_a_storm, 400, 2500)]),
        followed=np.zeros(len(screener.strata.mode), np.float32),
        forced=np.zeros(len(failures.events)),
        worth=SIZES_MW,
    )


def _to_try(screener: CandidateScreener) -> tuple[IntArray, IntArray]:
    """The sorts to follow, and which of them stands for each sort.

    Entries that take out the same share theirs. On the largest grids only some misoperations are
    tried, and the others count as none.
    """
    strata = screener.strata
    firsts: dict[Event, int] = {}
    modes = enumerate(screener.failures.modes)
    alike = np.array([firsts.setdefault(mode.lost, number) for number, mode in modes])
    same_as = (
        np.arange(len(strata.mode))
        - strata.goes_on
        + (strata.starts[alike] - strata.starts)[strata.mode]
    )
    distinct = np.unique(same_as)
    share = _MOST_WORK_AT_A_BASE / (len(distinct) * screener.simulator.grid.n_buses)
    is_tried = streams.uniform(_SEED, same_as.astype(np.uint64)) < share
    same_as = np.where(is_tried, same_as, strata.starts[alike][strata.mode])
    tried, place = np.unique(same_as, return_inverse=True)
    return tried, place


def _worth(shed_mw: FloatArray, per_year: FloatArray, demand_mw: float) -> FloatArray:
    """x / (MW a year) + `_TAIL` / (times a year that x is reached), at each rung x."""
    weight = np.broadcast_to(per_year / len(shed_mw), shed_mw.shape)[shed_mw > 0]
    if not len(weight):
        return np.asarray(SIZES_MW / demand_mw + _TAIL)
    sizes = shed_mw[shed_mw > 0]
    rungs = (SIZES_MW.searchsorted(sizes, "right") - 1).clip(0)
    reached = tail_sums(np.bincount(rungs, weight, len(SIZES_MW)).astype(float))
    return np.asarray(SIZES_MW / (weight @ sizes) + _TAIL / (reached + _RAREST * reached[0]))


def _size_mw(screener: CandidateScreener, flow_mw: FloatArray) -> FloatArray:
    """By sort: the power that it interrupts, never taken as less than a usual branch's."""
    strata = screener.strata
    of_mode = strata.lost @ flow_mw + screener.failures.capacity_mw
    usual_mw = max(float(np.median(flow_mw)), 1e-3)
    return np.asarray(usual_mw + of_mode[strata.mode] + flow_mw[strata.first] * (strata.first >= 0))


def _followed(
    screener: CandidateScreener,
    per_year: FloatArray,
    worth: FloatArray,
    spreads: np.ndarray,
    size_mw: FloatArray,
) -> FloatArray:
    strata = screener.strata
    is_fair = np.array([mode.kind != STORM for mode in screener.failures.modes])[strata.mode]
    of_mode = np.bincount(strata.mode, worth) / np.bincount(strata.mode)
    usual = float(per_year @ worth) / max(float(per_year @ (worth > 0)), 1e-300)
    beside = of_mode[strata.mode] + 3 * spreads * max(usual, 1e-300) * size_mw / size_mw.mean()
    parts = (
        _SEEN * as_shares(per_year * is_fair * worth),
        _BESIDE * as_shares(per_year * is_fair * beside),
        _UNSEEN * as_shares((per_year * is_fair) ** 0.75 * size_mw**0.75),
    )
    count = np.clip(len(strata.mode) / 2, 600, 2500)
    return np.asarray(inclusion_probabilities(np.sum(parts, axis=0), count).clip(min=1e-5))


def _forced(
    screener: CandidateScreener,
    worth: FloatArray,
    pairs: _Pairs,
    pair_worth: FloatArray,
    size_mw: FloatArray,
) -> FloatArray:
    """By what a branch's being out adds to the worth of events, as its misoperation would."""
    strata, failures = screener.strata, screener.failures
    single = np.flatnonzero((strata.first != HOLDS) & ~strata.goes_on)
    mode = np.append(strata.mode[single], pairs.mode)
    added = (np.append(worth[single], pair_worth) - worth[strata.starts[mode]]).clip(0)
    by_branch = np.bincount(
        np.append(strata.first[single], pairs.branch),
        failures.frequency[mode] * added,
        screener.simulator.grid.n_branches,
    )
    out = failures.unavailability * (np.diff(strata.lost.indptr) > 0)
    seen = as_shares(out * (strata.lost @ by_branch))
    return as_shares(0.7 * seen + 0.3 * as_shares((out * size_mw[strata.starts]) ** 0.75))
