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
from gridcascade.models.year.entries import STORM
from gridcascade.network.events import Event
from gridcascade.randomness import streams
from gridcascade.randomness.forcing import HOLDS
from gridcascade.sampling.proposals.scarcity import scarcity_of
from gridcascade.sampling.survey.bases import BANDS, BaseDraws
from gridcascade.sampling.survey.design import OVERLAP, RUNGS_MW, Design, capped
from gridcascade.sampling.survey.follower import Candidates, Follower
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

    entry: IntArray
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
    follower = Follower(simulator)
    sorts = follower.sorts
    design = layout_for(follower)
    pairs = _pairs(follower)
    seen = _tried(follower, design, pairs, threads)
    per_year = follower.failures.frequency[sorts.entry] * sorts.chance
    design = design._replace(worth=_worth(seen.shed_mw, per_year, simulator.grid.demand_mw.sum()))
    worth, pair_worth = (
        np.sqrt((design.worth_of(shed_mw) ** 2).mean(axis=0))
        for shed_mw in (seen.shed_mw, seen.pair_shed_mw)
    )
    spreads = (seen.stages > 1 + (sorts.first != HOLDS)).any(axis=0)
    size_mw = _size_mw(follower, seen.flow_mw)
    return design._replace(
        followed=_followed(follower, per_year, worth, spreads, size_mw).astype(np.float32),
        forced=_forced(follower, worth, pairs, pair_worth, size_mw) * (design.bases[OVERLAP] > 0),
    )


def _tried(follower: Follower, design: Design, pairs: _Pairs, threads: int) -> _Seen:
    simulator = follower.simulator
    draws = BaseDraws(simulator.settled, simulator.loading, follower.sorts, design)
    tried, same_as = _to_try(follower)
    work = (len(tried) + len(pairs.entry)) * (simulator.grid.n_buses + _OVERHEAD)
    places = np.arange(len(pairs.entry))
    of_pairs = Orders(places, places.astype(np.uint64), np.full(len(places), HOLDS), places < 0)
    rows = []
    with ThreadPoolExecutor(threads) as pool:
        for number in range(int(np.clip(_WORK / work, _FEWEST_BASES, _MOST_BASES))):
            base = draws.draw(_SEED, number, _BANDS_IN_TURN[number % len(_BANDS_IN_TURN)])
            units_out = tuple(e for e in base.out if not follower.failures.has_branches[e])
            compiled = follower.compiled_at(base._replace(out=units_out))
            paired = pool.submit(compiled.outcomes, pairs.losses, of_pairs)
            pieces = np.array_split(tried, 2 * threads)
            batches = [Candidates(sort, streams.cascade_keys(base.key, sort)) for sort in pieces]
            _, shed_mw, stages, _ = np.hstack(
                list(pool.map(partial(follower.foreseen, compiled), batches))
            )
            pair_shed_mw = np.nan_to_num(paired.result().shed_mw)
            rows.append((shed_mw[same_as], stages[same_as], pair_shed_mw, abs(compiled.flow_mw)))
    seen = _Seen(*map(np.array, zip(*rows, strict=True)))
    return seen._replace(flow_mw=seen.flow_mw.max(axis=0))


def _pairs(follower: Follower) -> _Pairs:
    """Those that make a cut; and the large units, with each of the branches that carry most."""
    sorts, events = follower.sorts, follower.failures.events
    cuts = sparse.coo_array(((sorts.lost @ sorts.in_series) > 0) > (sorts.lost + sorts.listed > 0))
    busiest = np.argsort(-abs(follower.simulator.base.flow_mw), kind="stable")[:_BUSIEST]
    entry = np.append(cuts.coords[0], sorts.large_units.repeat(len(busiest)))
    branch = np.append(cuts.coords[1], np.tile(busiest, len(sorts.large_units)))
    together = [
        events[e]._replace(branches=(*events[e].branches, b))
        for e, b in zip(entry.tolist(), branch.tolist(), strict=True)
    ]
    return _Pairs(entry, branch, losses_of(together))


def layout_for(follower: Follower) -> Design:
    """How many bases, candidates and cascades; and nothing learnt yet."""
    simulator, failures = follower.simulator, follower.failures
    overlaps = (failures.unavailability * failures.has_branches).any()
    can_run_short = (failures.unavailability * failures.capacity_mw).any() and (
        scarcity_of(simulator.settled, simulator.loading).probability > _LEAST_SCARCITY
    )
    in_a_storm = max((len(storm.entries) for storm in failures.storms), default=0)
    kept = int(np.clip(len(follower.sorts.entry) / 20, 32, 192))
    return Design(
        bases=np.array(
            [len(BANDS) - 1, 8 * overlaps, 3 * can_run_short, 12 * bool(failures.storms)]
        ),
        kept=np.array([kept, max(kept // 8, 16), max(kept // 8, 16), max(kept // 4, 24)]),
        further=np.array([300, 400, 200, np.clip(2 * in_a_storm, 400, 2500)]),
        followed=np.zeros(len(follower.sorts.entry), np.float32),
        forced=np.zeros(len(failures.events)),
        worth=RUNGS_MW,
    )


def _to_try(follower: Follower) -> tuple[IntArray, IntArray]:
    """The sorts to follow, and which of them stands for each sort.

    Entries that take out the same share theirs. On the largest grids only some misoperations are
    tried, and the others count as none.
    """
    sorts = follower.sorts
    firsts: dict[Event, int] = {}
    entries = enumerate(follower.failures.entries)
    alike = np.array([firsts.setdefault(entry.lost, number) for number, entry in entries])
    same_as = (
        np.arange(len(sorts.entry))
        - sorts.goes_on
        + (sorts.starts[alike] - sorts.starts)[sorts.entry]
    )
    distinct = np.unique(same_as)
    share = _MOST_WORK_AT_A_BASE / (len(distinct) * follower.simulator.grid.n_buses)
    is_tried = streams.uniform(_SEED, same_as.astype(np.uint64)) < share
    same_as = np.where(is_tried, same_as, sorts.starts[alike][sorts.entry])
    tried, place = np.unique(same_as, return_inverse=True)
    return tried, place


def _worth(shed_mw: FloatArray, per_year: FloatArray, demand_mw: float) -> FloatArray:
    """x / (MW a year) + `_TAIL` / (times a year that x is reached), at each rung x."""
    weight = np.broadcast_to(per_year / len(shed_mw), shed_mw.shape)[shed_mw > 0]
    if not len(weight):
        return np.asarray(RUNGS_MW / demand_mw + _TAIL)
    sizes = shed_mw[shed_mw > 0]
    rungs = (RUNGS_MW.searchsorted(sizes, "right") - 1).clip(0)
    reached = tail_sums(np.bincount(rungs, weight, len(RUNGS_MW)).astype(float))
    return np.asarray(RUNGS_MW / (weight @ sizes) + _TAIL / (reached + _RAREST * reached[0]))


def _size_mw(follower: Follower, flow_mw: FloatArray) -> FloatArray:
    """By sort: the power that it interrupts, never taken as less than a usual branch's."""
    sorts = follower.sorts
    of_entry = sorts.lost @ flow_mw + follower.failures.capacity_mw
    usual_mw = max(float(np.median(flow_mw)), 1e-3)
    return np.asarray(usual_mw + of_entry[sorts.entry] + flow_mw[sorts.first] * (sorts.first >= 0))


def _followed(
    follower: Follower,
    per_year: FloatArray,
    worth: FloatArray,
    spreads: np.ndarray,
    size_mw: FloatArray,
) -> FloatArray:
    sorts = follower.sorts
    is_fair = np.array([entry.kind != STORM for entry in follower.failures.entries])[sorts.entry]
    of_entry = np.bincount(sorts.entry, worth) / np.bincount(sorts.entry)
    usual = float(per_year @ worth) / max(float(per_year @ (worth > 0)), 1e-300)
    beside = of_entry[sorts.entry] + 3 * spreads * max(usual, 1e-300) * size_mw / size_mw.mean()
    parts = (
        _SEEN * as_shares(per_year * is_fair * worth),
        _BESIDE * as_shares(per_year * is_fair * beside),
        _UNSEEN * as_shares((per_year * is_fair) ** 0.75 * size_mw**0.75),
    )
    count = np.clip(len(sorts.entry) / 2, 600, 2500)
    return np.asarray(capped(np.sum(parts, axis=0), count).clip(min=1e-5))


def _forced(
    follower: Follower,
    worth: FloatArray,
    pairs: _Pairs,
    pair_worth: FloatArray,
    size_mw: FloatArray,
) -> FloatArray:
    """By what a branch's being out adds to the worth of events, as its misoperation would."""
    sorts, failures = follower.sorts, follower.failures
    single = np.flatnonzero((sorts.first != HOLDS) & ~sorts.goes_on)
    entry = np.append(sorts.entry[single], pairs.entry)
    added = (np.append(worth[single], pair_worth) - worth[sorts.starts[entry]]).clip(0)
    by_branch = np.bincount(
        np.append(sorts.first[single], pairs.branch),
        failures.frequency[entry] * added,
        follower.simulator.grid.n_branches,
    )
    out = failures.unavailability * (np.diff(sorts.lost.indptr) > 0)
    seen = as_shares(out * (sorts.lost @ by_branch))
    return as_shares(0.7 * seen + 0.3 * as_shares((out * size_mw[sorts.starts]) ** 0.75))
