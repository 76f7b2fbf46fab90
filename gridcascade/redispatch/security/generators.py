"""Generator contingencies: the limits that each one breaks after the governors' response.

When generator g is lost, each other generator i of its island picks up, as in `Governors`,

    Δ_i = min(r_i, t · ramp_i),   r_i = min(share · headroom_i, ramp_i),   Σ Δ_i = P_g.

The dispatch survives that if the reserve suffices and each branch l keeps to its emergency rating:

    P_g ≤ Σ_i r_i,      |f_l + Σ_i Δ_i T_li − P_g T_lg| ≤ emergency_l,      with the PTDF T.

For a given commitment, these limits are piecewise linear in the dispatch P.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.generator_screen import generator_screen
from gridcascade.network.flow.topology import Equations
from gridcascade.redispatch.base import with_reserve
from gridcascade.redispatch.governor import Governors
from gridcascade.redispatch.point import NEGLIGIBLE_MW, TOLERANCE_MW, OperatingPoint
from gridcascade.redispatch.problem import Variables
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

RESERVE = -1
"""Stands in place of a branch where the limit that is broken is that of the reserve."""
_NEGLIGIBLE_FACTOR = 1e-10


class Breaches(NamedTuple):
    """Pairs of a lost generator and a limit that its outage breaks."""

    generator: IntArray
    branch: IntArray
    excess_mw: FloatArray
    direction: FloatArray
    """The sign of the flow after the outage."""

    @property
    def ids(self) -> IntArray:
        """A number for each pair, which rises with the branch and then with the generator."""
        return (self.branch << 32) + self.generator

    def only(self, kept: IntArray | BoolArray) -> "Breaches":
        generator, branch, excess_mw, direction = self
        return Breaches(generator[kept], branch[kept], excess_mw[kept], direction[kept])


class GeneratorOutages:
    """The outage of each running generator, at one dispatch with its commitment."""

    def __init__(self, point: OperatingPoint, governors: Governors, cap: float | None) -> None:
        """`cap` is the model's key `reserve`, which limits each rise to a share of the output."""
        self._point = point
        self._equations = Equations(point.topology)
        self._island = point.topology.island[point.grid.unit_bus]
        capped = with_reserve(point, cap)
        share = governors.share(capped)
        self._ramp_mw = governors.ramp_mw
        self._rise_mw = np.minimum(share * capped.headroom_mw, self._ramp_mw)
        """r, by generator."""
        # An LP's optimum often lies where two pieces meet, and round-off must not choose the piece.
        is_capped = capped.ceiling_mw < point.ceiling_mw - TOLERANCE_MW
        headroom_slope = np.where(is_capped, cap or 0.0, -1.0)
        follows_headroom = (point.ceiling_mw > 0) & (self._rise_mw < self._ramp_mw - TOLERANCE_MW)
        self._rise_slope = share * headroom_slope * follows_headroom
        """dr_i / dP_i, by generator."""
        self._exhausted_at = self._rise_mw / self._ramp_mw
        """The t at which each generator has given all of its r."""
        responders = np.flatnonzero(self._rise_mw)
        self._responders = responders[self._exhausted_at[responders].argsort(kind="stable")]

    def breaches(self, emergency_mw: FloatArray) -> Breaches:
        """Return them in the order of their ids. An outage that lacks reserve has that one only."""
        output_mw, flow_mw = self._point.generation_mw, self._point.flow_mw
        others_mw = np.bincount(self._island, self._rise_mw)[self._island] - self._rise_mw
        is_short = output_mw > others_mw + NEGLIGIBLE_MW
        short = np.flatnonzero(is_short)
        lost = np.flatnonzero((output_mw > NEGLIGIBLE_MW) & ~is_short)

        topology = self._point.topology
        screen = generator_screen(topology.circuit)
        up_mw, down_mw = screen.reach_mw(topology, output_mw, self._rise_mw)
        at_risk = np.flatnonzero(np.maximum(flow_mw + up_mw, down_mw - flow_mw) > emergency_mw)
        ptdf = self._equations.ptdf(at_risk).take(self._point.grid.unit_bus, 1)
        after_mw = flow_mw[at_risk, None] - ptdf[:, lost] * output_mw[lost]
        after_mw += ptdf[:, self._responders] @ self._pickup_mw(lost).T
        excess_mw = abs(after_mw) - emergency_mw[at_risk, None]
        over = (excess_mw > NEGLIGIBLE_MW).nonzero()
        return Breaches(
            generator=np.append(short, lost[over[1]]),
            branch=np.append(np.full(len(short), RESERVE), at_risk[over[0]]),
            excess_mw=np.append((output_mw - others_mw)[short], excess_mw[over]),
            direction=np.append(np.ones(len(short)), np.sign(after_mw[over])),
        )

    def _responds(self, lost: IntArray, others: IntArray) -> BoolArray:
        lost = lost[:, None]
        return np.asarray((self._island[lost] == self._island[others]) & (lost != others))

    def _pickup_mw(self, lost: IntArray) -> FloatArray:
        """Return Δ, with a row for each lost generator and a column for each responder."""
        responders = self._responders
        limit_mw = self._t(lost)[:, None] * self._ramp_mw[responders]
        return np.minimum(self._rise_mw[responders], limit_mw) * self._responds(lost, responders)

    def _t(self, lost: IntArray) -> FloatArray:
        """Solve Σ min(r_i, t · ramp_i) = P_g for each lost generator.

        If the first k responders are exhausted, t = (P_g − their r) / (the others' ramp). The sum
        is concave in t, so the solution is the largest of these over k.
        """
        responds = self._responds(lost, self._responders)
        rise_mw = responds * self._rise_mw[self._responders]
        ramp_mw = responds * self._ramp_mw[self._responders]
        left_mw = self._point.generation_mw[lost, None] - (rise_mw.cumsum(axis=1) - rise_mw)
        moving_mw = ramp_mw[:, ::-1].cumsum(axis=1)[:, ::-1]
        t = np.divide(left_mw, moving_mw, out=np.zeros(responds.shape), where=responds)
        return np.asarray(t.max(axis=1, initial=0.0))

    def excess_per_mw(self, breaches: Breaches, movers: Variables) -> FloatArray:
        """Return the slope of each breach's excess, with a column for each link and generator."""
        point, lost = self._point, breaches.generator
        responds = self._responds(lost, np.arange(point.grid.n_units))
        own = np.arange(len(lost)), lost
        is_flow = breaches.branch != RESERVE
        by_bus = np.zeros((len(lost), point.grid.n_buses))
        by_bus[is_flow] = self._equations.ptdf(breaches.branch[is_flow])
        by_bus *= breaches.direction[:, None]
        slope = movers.effect(by_bus)
        ptdf = by_bus.take(point.grid.unit_bus, 1)

        # A further MW of loss is shared by the responders that are not exhausted, by their ramps.
        t = np.minimum(self._t(lost), (responds * self._exhausted_at).max(axis=1))
        is_exhausted = responds & (self._rise_mw < t[:, None] * self._ramp_mw - TOLERANCE_MW)
        moving_mw = (responds & ~is_exhausted) * self._ramp_mw
        marginal = (ptdf * moving_mw).sum(axis=1) / np.maximum(moving_mw.sum(axis=1), 1e-300)
        per_mw_of_rise = (ptdf - marginal[:, None]) * is_exhausted
        per_mw_of_rise[~is_flow] = -1.0 * responds[~is_flow]
        of_units = per_mw_of_rise * self._rise_slope
        of_units[own] = np.where(is_flow, marginal - ptdf[own], 1.0)
        slope[:, -point.grid.n_units :] += of_units
        return np.where(abs(slope) < _NEGLIGIBLE_FACTOR, 0.0, slope)
