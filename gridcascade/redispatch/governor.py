"""Rebalancing without an LP, by DCSIMSEP's rules (Eppstein and Hines, 2012)."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gridcascade.network.flow.dc import bridges
from gridcascade.network.links import sent_per_mw
from gridcascade.redispatch.control import Control, Ending
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint
from gridcascade.support.arrays import FloatArray, IntArray, tail_sums

_MOST_ROUNDS = 100
_bridges = lru_cache(2)(bridges)


def next_redispatch_s(time_s: float, interval_s: float | None) -> float:
    """Return the time at which the operator next acts, which is infinite without an interval."""
    return math.inf if interval_s is None else (time_s // interval_s + 1) * interval_s


def largest_loss_mw(point: OperatingPoint, group: IntArray) -> FloatArray:
    """Return each group's largest single loss: of a generator, a radial branch or a DC link.

    `group` is by bus. A running generator counts with its capacity, since its own headroom is lost
    with it.
    """
    grid = point.grid
    bridges = _bridges(point.topology.circuit)
    counts_in_full = np.isfinite(grid.capacity_mw) & (point.generation_mw > 0)
    buses = grid.unit_bus, grid.from_bus[bridges], grid.link_to_bus
    losses_mw = (
        np.maximum(point.generation_mw, point.ceiling_mw * counts_in_full),
        abs(point.flow_mw[bridges]),
        point.links.delivered_mw,
    )
    largest_mw = np.zeros(group.max() + 1)
    np.maximum.at(largest_mw, group[np.concatenate(buses)], np.concatenate(losses_mw))
    return largest_mw


@dataclass(frozen=True)
class Governors(Control):
    """The response to an imbalance: generators move in proportion to `ramp_mw`, within limits.

    If that is not enough, an island trips its smallest generators or scales its demand down.
    """

    dispatcher: Dispatcher
    ramp_mw: FloatArray
    time_limit_s: float
    redispatch_interval_s: float | None
    pool: IntArray
    """By bus, from 0: the reserve pool. The generators of one pool share one reserve."""
    reserve: float | None = None
    """What a pool's governors can add together, as a multiple of its largest single loss."""

    def start(self, intact: OperatingPoint) -> OperatingPoint:
        return _less_curtailed(intact, intact.demand_mw)

    def respond(self, before: OperatingPoint, after: OperatingPoint, stage: int) -> OperatingPoint:
        if not after.unbalanced_since(before):
            return after
        rise_mw = self.rise_mw(before)
        if not after.grid.n_links:
            return self._balanced(after, rise_mw)
        # A link that one end curtails upsets its other end, so this goes round until none does.
        for _ in range(_MOST_ROUNDS):
            balanced = self._balanced(after, rise_mw)
            delivered_mw = after.links.delivered_mw * self._link_shares(after, balanced)
            if (after.links.delivered_mw - delivered_mw).max() <= NEGLIGIBLE_MW / 10:
                return balanced
            after = replace(after, links=after.links._replace(delivered_mw=delivered_mw))
        blocked = after.links._replace(delivered_mw=np.zeros(after.grid.n_links))
        return self._balanced(replace(after, links=blocked), rise_mw)

    def rise_mw(self, before: OperatingPoint) -> FloatArray:
        """Return how far each generator's governor can raise its output, if it has the headroom."""
        if self.reserve is None:
            return self.ramp_mw
        return np.asarray(np.minimum(self.share(before) * before.headroom_mw, self.ramp_mw))

    def share(self, before: OperatingPoint) -> FloatArray:
        """Return the share of each generator's headroom that its governor can use.

        In each pool, share = min(1, reserve · largest single loss / total headroom).
        """
        if self.reserve is None:
            return np.ones(before.grid.n_units)
        reserve_mw = self.reserve * largest_loss_mw(before, self.pool)
        pool = self.pool[before.grid.unit_bus]
        headroom_mw = np.bincount(pool, before.headroom_mw, len(reserve_mw))
        return np.asarray(
            np.minimum(reserve_mw / np.maximum(headroom_mw, NEGLIGIBLE_MW), 1.0)[pool]
        )

    def _balanced(self, point: OperatingPoint, rise_mw: FloatArray) -> OperatingPoint:
        """Return the point after each island has balanced itself, with the links unchanged."""
        island = point.topology.island
        unit_island = island[point.grid.unit_bus]
        mismatch = point.topology.by_island(point.injection_mw)
        net_demand = point.topology.by_island(point.served_mw)
        output = point.generation_mw.copy()
        ceiling = point.ceiling_mw.copy()
        share_served = np.ones(len(mismatch))
        for unbalanced in np.flatnonzero(abs(mismatch) > NEGLIGIBLE_MW):
            units = np.flatnonzero(unit_island == unbalanced)
            wanted = output[units].sum() - mismatch[unbalanced]
            if wanted <= NEGLIGIBLE_MW or not len(units):
                output[units] = ceiling[units] = 0.0
            else:
                output[units], ceiling[units] = _meet(
                    wanted, output[units], ceiling[units], self.ramp_mw[units], rise_mw[units]
                )
            lacking = wanted - output[units].sum()
            demand = net_demand[unbalanced]
            if abs(demand) <= NEGLIGIBLE_MW:
                share_served[unbalanced] = float(output[units].any())
            elif abs(lacking) > NEGLIGIBLE_MW:
                share = 1 - lacking / demand
                share_served[unbalanced] = min(share, 1.0) if share > 1e-12 else 0.0
        served = point.served_mw * share_served[island]
        return replace(point, served_mw=served, generation_mw=output, ceiling_mw=ceiling)

    def _link_shares(self, point: OperatingPoint, balanced: OperatingPoint) -> FloatArray:
        """Return the share of its transfer that each link can keep.

        An island cuts its imports before it trips a unit, and its exports before it sheds load.
        """
        grid = point.grid
        by_island = point.topology.by_island
        sender = point.topology.island[grid.link_from_bus]
        receiver = point.topology.island[grid.link_to_bus]
        between = point.links.delivered_mw * (sender != receiver)
        imports = np.bincount(receiver, between, point.topology.n_islands)
        exports = np.bincount(sender, between * sent_per_mw(grid), point.topology.n_islands)

        def with_output(generation_mw: FloatArray) -> FloatArray:
            return by_island(replace(point, generation_mw=generation_mw).injection_mw)

        surplus = with_output(np.maximum(point.generation_mw - self.ramp_mw, 0))
        import_share = np.clip(1 - surplus / np.maximum(imports, 1e-12), 0, 1)
        # An island in surplus may trip more than it has to spare, so its imports are settled first.
        cuts_imports = (surplus > NEGLIGIBLE_MW) & (imports > NEGLIGIBLE_MW)
        deficit = -with_output(balanced.generation_mw) * ~cuts_imports
        export_share = np.clip(1 - deficit / np.maximum(exports, 1e-12), 0, 1)
        # A link within one island goes on for as long as anything there gives or takes other power.
        lit = by_island(abs(balanced.served_mw)) + exports > NEGLIGIBLE_MW
        within = lit[sender] & (abs(by_island(balanced.injection_mw)) <= NEGLIGIBLE_MW)[sender]
        settling = (cuts_imports | ((deficit > NEGLIGIBLE_MW) & (exports > NEGLIGIBLE_MW)))[sender]
        shares = np.minimum(import_share[receiver], export_share[sender])
        return np.where(sender != receiver, shares, within | settling)

    def settle(self, point: OperatingPoint, time_s: float) -> Ending:
        if not point.is_overloaded:
            return Ending(point, "stable")
        if next_redispatch_s(time_s, self.redispatch_interval_s) <= self.time_limit_s:
            relieved = self.dispatcher.redispatch(point)
            return Ending(_less_curtailed(relieved, point.served_mw), "redispatched")
        return Ending(point, "time_limit")

    def lost_mw(self, point: OperatingPoint) -> float:
        """The fall in net demand: a negative demand that is lost counts against the rest."""
        return float((point.demand_mw - point.served_mw).sum())


def _less_curtailed(point: OperatingPoint, served_before_mw: FloatArray) -> OperatingPoint:
    """Injections that an LP has cut are dispatch, and must not count against lost load."""
    curtailed = (point.served_mw - served_before_mw) * (point.demand_mw < 0)
    if not curtailed.any():
        return point
    return replace(point, demand_mw=point.demand_mw + curtailed).knowing(point.flow_mw)


def _meet(
    demand: float, output: FloatArray, ceiling: FloatArray, ramp: FloatArray, rise: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return one island's outputs and ceilings after it has come as close to `demand` as it can."""
    highest = np.minimum(output + rise, ceiling)
    if (surplus := output.sum() - demand) > 0:
        output = output - _shares(surplus, output.clip(0, ramp), ramp)
        if output.sum() - demand <= NEGLIGIBLE_MW:
            return output, ceiling
        order = np.argsort(output, kind="stable")
        running = order[output[order] > 0]
        # The smallest trip, for as long as the others still give too much.
        left_mw = output.sum() - (output[running].cumsum() - output[running])
        tripped = running[left_mw - demand > NEGLIGIBLE_MW]
        output[tripped] = ceiling[tripped] = highest[tripped] = 0.0
    return output + _shares(max(demand - output.sum(), 0), highest - output, ramp), ceiling


def _shares(total: float, room: FloatArray, ramp: FloatArray) -> FloatArray:
    """min(room, t · ramp), with t such that the shares sum to `total` if they can."""
    full_at = room / ramp
    order = np.argsort(full_at)
    times = np.concatenate([[0.0], full_at[order]])
    still_moving = tail_sums(ramp[order])
    reached = np.concatenate([[0.0], (np.diff(times) * still_moving).cumsum()])
    return np.asarray(np.minimum(room, np.interp(total, reached, times) * ramp))
