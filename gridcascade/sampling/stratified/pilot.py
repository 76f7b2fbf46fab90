"""The pilot study, which sets the sampling design.

It screens every contingency, alone and with each first misoperation, at a few base cases. Its seed
is fixed, so one design serves every seed of the user's. The design affects only the precision.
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
"""The pilot's budget, in candidates times buses. It takes a few seconds."""
_MOST_WORK_AT_A_BASE = 1.5e9
_FEWEST_BASES, _MOST_BASES = 2, 48
_OVERHEAD = 100
"""The fixed cost of screening a candidate, as a number of buses."""
_BUSIEST = 150
"""The loss of each large generator is tried with each of so many most loaded branches out."""
_BANDS_IN_TURN = (7, 4, 6, 1, 5, 2, 3, 0)
_TAIL = 0.12
"""The importance of each factor of e in the frequency of a size, where the MW a year has 1."""
_RAREST = 3e-5
"""Sizes that are rarer than this share of all blackouts gain no further importance."""
_SEEN, _BESIDE, _UNSEEN = 0.5, 0.15, 0.35
"""The shares of the candidates for strata that shed in the pilot, for similar ones, and for all."""
_LEAST_SCARCITY = 1e-6
"""Below this bound on the probability of a shortage, the scarce strategy is not used."""


class _Pairs(NamedTuple):
    """Double contingencies: an outage mode, and a distant branch that is out when it fails."""

    mode: IntArray
    branch: IntArray
    losses: Losses


class _Seen(NamedTuple):
    """What the pilot found."""

    shed_mw: FloatArray
    """The shed by base case and stratum."""
    stages: FloatArray
    """The number of stages by base case and stratum."""
    pair_shed_mw: FloatArray
    """The shed by base case and double contingency."""
    flow_mw: FloatArray
    """The largest flow in each branch, over the base cases."""


def design_for(simulator: Simulator, threads: int) -> Design:
    screener = CandidateScreener(simulator)
    strata = screener.strata
    design = layout_for(screener)
    pairs = _pairs(screener)
    seen = _tried(screener, design, pairs, threads)
    per_year = screener.failures.frequency[strata.mode] * strata.rough_probability
    design = design._replace(
        importance=_importance(seen.shed_mw, per_year, simulator.grid.demand_mw.sum())
    )
    importance, pair_importance = (
        np.sqrt((design.importance_of(shed_mw) ** 2).mean(axis=0))
        for shed_mw in (seen.shed_mw, seen.pair_shed_mw)
    )
    spreads = (seen.stages > 1 + (strata.first != HOLDS)).any(axis=0)
    size_mw = _size_mw(screener, seen.flow_mw)
    candidate = _candidate_probabilities(screener, per_year, importance, spreads, size_mw)
    forced = _forced_probabilities(screener, importance, pairs, pair_importance, size_mw)
    return design._replace(
        candidate_probability=candidate.astype(np.float32),
        forced_probability=forced * (design.base_cases[OVERLAP] > 0),
    )


def _tried(screener: CandidateScreener, design: Design, pairs: _Pairs, threads: int) -> _Seen:
    simulator = screener.simulator
    base_cases = BaseCaseSampler(simulator.settled, simulator.loading, screener.strata, design)
    tried, same_as = _to_try(screener)
    work = (len(tried) + len(pairs.mode)) * (simulator.grid.n_buses + _OVERHEAD)
    places = np.arange(len(pairs.mode))
    of_pairs = Orders(places, places.astype(np.uint64), np.full(len(places), HOLDS), places < 0)
    rows = []
    with ThreadPoolExecutor(threads) as pool:
        for number in range(int(np.clip(_WORK / work, _FEWEST_BASES, _MOST_BASES))):
            base = base_cases.draw(_SEED, number, _BANDS_IN_TURN[number % len(_BANDS_IN_TURN)])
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
    """Return the pairs that form a cut set, and each large generator with each busy branch."""
    strata, events = screener.strata, screener.failures.events
    cuts = sparse.coo_array(
        ((strata.lost @ strata.in_series) > 0) > (strata.lost + strata.exposed > 0)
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
    """Return a design with the numbers of base cases and cascades, and nothing learnt yet."""
    simulator, failures = screener.simulator, screener.failures
    overlaps = (failures.unavailability * failures.has_branches).any()
    can_run_short = (failures.unavailability * failures.capacity_mw).any() and (
        scarcity_of(simulator.settled, simulator.loading).probability > _LEAST_SCARCITY
    )
    in_a_storm = max((len(storm.modes) for storm in failures.storms), default=0)
    sampled = int(np.clip(len(screener.strata.mode) / 20, 32, 192))
    return Design(
        base_cases=np.array(
            [len(BANDS) - 1, 8 * overlaps, 3 * can_run_short, 12 * bool(failures.storms)]
        ),
        sampled=np.array(
            [sampled, max(sampled // 8, 16), max(sampled // 8, 16), max(sampled // 4, 24)]
        ),
        extra_candidates=np.array([300, 400, 200, np.clip(2 * in_a_storm, 400, 2500)]),
        candidate_probability=np.zeros(len(screener.strata.mode), np.float32),
        forced_probability=np.zeros(len(failures.events)),
        importance=SIZES_MW,
    )


def _to_try(screener: CandidateScreener) -> tuple[IntArray, IntArray]:
    """Return the strata to screen and, for every stratum, which of those represents it.

    Modes that take out the same elements share their results. On the largest grids only a sample of
    the misoperations is screened, and the stratum without a misoperation represents the others.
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


def _importance(shed_mw: FloatArray, per_year: FloatArray, demand_mw: float) -> FloatArray:
    """Return x / (MW a year) + `_TAIL` / (frequency of x or more), for each x in `SIZES_MW`."""
    weight = np.broadcast_to(per_year / len(shed_mw), shed_mw.shape)[shed_mw > 0]
    if not len(weight):
        return np.asarray(SIZES_MW / demand_mw + _TAIL)
    sizes = shed_mw[shed_mw > 0]
    bins = (SIZES_MW.searchsorted(sizes, "right") - 1).clip(0)
    reached = tail_sums(np.bincount(bins, weight, len(SIZES_MW)).astype(float))
    return np.asarray(SIZES_MW / (weight @ sizes) + _TAIL / (reached + _RAREST * reached[0]))


def _size_mw(screener: CandidateScreener, flow_mw: FloatArray) -> FloatArray:
    """Return, by stratum, the power that its outages interrupt plus the median branch's flow."""
    strata = screener.strata
    of_mode = strata.lost @ flow_mw + screener.failures.capacity_mw
    usual_mw = max(float(np.median(flow_mw)), 1e-3)
    return np.asarray(usual_mw + of_mode[strata.mode] + flow_mw[strata.first] * (strata.first >= 0))


def _candidate_probabilities(
    screener: CandidateScreener,
    per_year: FloatArray,
    importance: FloatArray,
    spreads: np.ndarray,
    size_mw: FloatArray,
) -> FloatArray:
    """Return each stratum's probability of being a candidate, which is never 0.

    `spreads` says by stratum whether the pilot saw further trips, beyond those that define it.
    """
    strata = screener.strata
    is_fair = np.array([mode.kind != STORM for mode in screener.failures.modes])[strata.mode]
    of_mode = np.bincount(strata.mode, importance) / np.bincount(strata.mode)
    usual = float(per_year @ importance) / max(float(per_year @ (importance > 0)), 1e-300)
    beside = of_mode[strata.mode] + 3 * spreads * max(usual, 1e-300) * size_mw / size_mw.mean()
    parts = (
        _SEEN * as_shares(per_year * is_fair * importance),
        _BESIDE * as_shares(per_year * is_fair * beside),
        _UNSEEN * as_shares((per_year * is_fair) ** 0.75 * size_mw**0.75),
    )
    count = np.clip(len(strata.mode) / 2, 600, 2500)
    return np.asarray(inclusion_probabilities(np.sum(parts, axis=0), count).clip(min=1e-5))


def _forced_probabilities(
    screener: CandidateScreener,
    importance: FloatArray,
    pairs: _Pairs,
    pair_importance: FloatArray,
    size_mw: FloatArray,
) -> FloatArray:
    """Return, by mode, the probability that the overlap strategy forces it out.

    It rises with the harm that the mode's branches add to other contingencies when they are out,
    which is judged by the harm that their misoperation adds.
    """
    strata, failures = screener.strata, screener.failures
    single = np.flatnonzero((strata.first != HOLDS) & ~strata.goes_on)
    mode = np.append(strata.mode[single], pairs.mode)
    added = (np.append(importance[single], pair_importance) - importance[strata.starts[mode]]).clip(
        0
    )
    by_branch = np.bincount(
        np.append(strata.first[single], pairs.branch),
        failures.frequency[mode] * added,
        screener.simulator.grid.n_branches,
    )
    out = failures.unavailability * (np.diff(strata.lost.indptr) > 0)
    seen = as_shares(out * (strata.lost @ by_branch))
    return as_shares(0.7 * seen + 0.3 * as_shares((out * size_mw[strata.starts]) ** 0.75))
