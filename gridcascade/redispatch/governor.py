"""Rebalancing without an LP, by DCSIMSEP's rules (Eppstein and Hines, 2012)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gridcascade.arrays import FloatArray, tail_sums
from gridcascade.redispatch.control import Control, Ending
from gridcascade.redispatch.dispatcher import Dispatcher
from gridcascade.redispatch.point import NEGLIGIBLE_MW, OperatingPoint


def next_redispatch_s(time_s: float, interval_s: float | None) -> float:
    """When the operator next acts; never, without an interval."""
    return math.inf if interval_s is None else (time_s // interval_s + 1) * interval_s


@dataclass(frozen=True)
class Governors(Control):
    """When the grid splits, units ramp as far as they can; then units trip or demand is scaled."""

    dispatcher: Dispatcher
    ramp_mw: FloatArray
    time_limit_s: float
    redispatch_interval_s: float | None

    def start(self, intact: OperatingPoint) -> OperatingPoint:
        return _less_curtailed(intact, intact.demand_mw)

    def respond(self, before: OperatingPoint, after: OperatingPoint, stage: int) -> OperatingPoint:
        if not after.unbalanced_since(before):
            return after
        island = after.topology.island
        unit_bus = after.grid.unit_bus
        mismatch = after.topology.by_island(
            after.grid.injection_mw(after.generation_mw, after.served_mw)
        )
        output = after.generation_mw.copy()
        ceiling = after.ceiling_mw.copy()
        share_served = np.ones(len(mismatch))
        for unbalanced in np.flatnonzero(abs(mismatch) > NEGLIGIBLE_MW):
            units = np.flatnonzero(island[unit_bus] == unbalanced)
            demand = output[units].sum() - mismatch[unbalanced]
            if demand <= NEGLIGIBLE_MW or not len(units):
                output[units] = ceiling[units] = share_served[unbalanced] = 0.0
                continue
            output[units], ceiling[units] = _meet(
                demand, output[units], ceiling[units], self.ramp_mw[units]
            )
            if (supply := output[units].sum()) < demand - NEGLIGIBLE_MW:
                share_served[unbalanced] = supply / demand
        served = after.served_mw * share_served[island]
        return replace(after, served_mw=served, generation_mw=output, ceiling_mw=ceiling)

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
    demand: float, output: FloatArray, ceiling: FloatArray, ramp: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """One island's outputs and ceilings after it has done what it can to meet its demand."""
    highest = np.minimum(output + ramp, ceiling)
    if (surplus := output.sum() - demand) > 0:
        output = output - _shares(surplus, np.minimum(ramp, output), ramp)
        if output.sum() - demand <= NEGLIGIBLE_MW:
            return output, ceiling
        for smallest in np.argsort(output, kind="stable"):
            if output[smallest] > 0 and output.sum() - demand > NEGLIGIBLE_MW:
                output[smallest] = ceiling[smallest] = highest[smallest] = 0.0
    return output + _shares(max(demand - output.sum(), 0), highest - output, ramp), ceiling


def _shares(total: float, room: FloatArray, ramp: FloatArray) -> FloatArray:
    """min(room, t · ramp), with t such that the shares sum to `total` if they can."""
    full_at = room / ramp
    order = np.argsort(full_at)
    times = np.concatenate([[0.0], full_at[order]])
    still_moving = tail_sums(ramp[order])
    reached = np.concatenate([[0.0], (np.diff(times) * still_moving).cumsum()])
    return np.asarray(np.minimum(room, np.interp(total, reached, times) * ramp))
