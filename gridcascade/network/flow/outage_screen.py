"""Which single outages overload which branches, for many dispatches on one network.

After branch k is lost, branch l carries f_l + L_lk f_k. L is dense, but nearly all of it is too
small to matter. Only the entries that could move l by more than SMALL of its limit are kept. A
branch with less headroom than that gets its whole row of L, from one solve.

L_lk = H_lk s_k, where H_lk is the flow in l under a unit phase shift in k, and s_k = 1 / (b_k −
H_kk) is the shift that stops one MW in k.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import bridges
from gridcascade.network.flow.topology import Equations, Topology
from gridcascade.support.arrays import FloatArray, IntArray

SMALL = 0.04
_LESS_SMALL = 0.07
"""The same for a screen that is made from another."""
_BLOCK_ENTRIES = 2**16
_MOST_RANK = 20
"""With more outages, new factors are quicker than an update of the intact grid's."""


class Violations(NamedTuple):
    """Pairs of an outage and a branch that it overloads."""

    outage: IntArray
    branch: IntArray
    factor: FloatArray
    """L_lk."""
    flow_mw: FloatArray
    """In the branch, after the outage."""


class _Entries(NamedTuple):
    """Of L."""

    outage: IntArray
    branch: IntArray
    factor: FloatArray


class _Inherited(NamedTuple):
    """What another screen knows of this one's outages."""

    per_shift: FloatArray
    """0 for an outage of which it knows nothing."""
    entries: _Entries
    outages: IntArray
    """Those that are left to solve."""


class OutageScreen:
    def __init__(
        self,
        circuit: Circuit | Equations,
        most_mw: FloatArray,
        limit_mw: FloatArray,
        inherited: _Inherited | None = None,
    ) -> None:
        """For flows of up to `most_mw`, and these limits after an outage."""
        self.circuit = circuit
        self.most_mw = most_mw
        self.limit_mw = limit_mw
        self._small = _LESS_SMALL if inherited else SMALL
        self._per_shift = inherited.per_shift if inherited else np.zeros(len(limit_mw))
        """s; 0 for a bridge."""
        if inherited:
            outages = inherited.outages
        else:
            assert isinstance(circuit, Circuit)
            outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
        step = max(_BLOCK_ENTRIES // len(limit_mw), 8)
        blocks = [outages[i : i + step] for i in range(0, len(outages), step)]
        parts = [self._large_entries(block) for block in blocks or [outages]]
        if inherited:
            parts.append(inherited.entries)
        self._entries = _Entries(*map(np.concatenate, zip(*parts, strict=True)))
        reach_mw = abs(self._entries.factor) * most_mw[self._entries.outage]
        self._reach_mw = (1.001 * reach_mw).astype(np.float32)
        """The most by which each entry can move its branch's flow, with room for round-off."""

    def _large_entries(self, outages: IntArray) -> _Entries:
        circuit = self.circuit
        per_shift = circuit.read(circuit.many_responses(outages))
        own = np.arange(len(outages)), outages
        stopping = circuit.susceptance[outages] - per_shift[own]
        per_shift[own] = 0.0
        solvable = stopping != 0  # The reactances that remain can cancel.
        shift = np.divide(1.0, stopping, out=np.zeros(len(outages)), where=solvable)
        self._per_shift[outages] = shift
        reach = abs(per_shift)
        reach *= abs(shift * self.most_mw[outages])[:, None]
        is_large = reach > self._small * self.limit_mw
        row, branch = np.divmod(np.flatnonzero(is_large), len(self.limit_mw))
        return _Entries(outages[row], branch, per_shift[row, branch] * shift[row])

    def after(self, topology: Topology) -> OutageScreen:
        """The screen of its circuit with some branches open. Only outages near them need solves.

        Opening them adds Uᵀ V to H, and so turns s_k into g_k s_k, with

            g_k = 1 / (1 − s_k (Uᵀ V)_kk),     L'_lk = g_k (L_lk + s_k (Uᵀ V)_lk).

        An entry that was left out can then move its branch by at most this share of its limit:

            |g_k| (SMALL + |s_k| most_k Σ_j |V_jk| max_l |U_jl| / limit_l).

        Where that is still small, the entries that were kept will do.
        """
        live = topology.in_service
        equations = Equations(topology)
        u, v = equations.change_of_responses()
        s = self._per_shift
        with np.errstate(divide="ignore", invalid="ignore"):  # A new bridge has no g.
            growth = 1 / (1 - s * (u * v).sum(axis=0))
            hold = (abs(u[:, live]) / self.limit_mw[live]).max(axis=1, initial=0.0)
            reach = abs(growth) * (self._small + abs(s) * self.most_mw * (hold @ abs(v)))
        is_far = live & (reach <= _LESS_SMALL)
        kept = is_far[self._entries.outage] & live[self._entries.branch]
        outage, branch, factor = (column[kept] for column in self._entries)
        for by_branch, by_outage in zip(u, s * v, strict=True):
            factor += by_branch[branch] * by_outage[outage]
        entries = _Entries(outage, branch, growth[outage] * factor)
        near = np.flatnonzero(live & ~is_far & (s != 0)).tolist()
        outages = np.array([outage for outage in near if not topology.would_split(outage)], int)
        inherited = _Inherited(np.where(is_far, growth, 0.0) * s, entries, outages)
        circuit = topology.circuit
        is_light = len(topology.opened) <= _MOST_RANK and not circuit.has_stiff
        own = equations if is_light else Circuit(circuit.grid, live)
        return OutageScreen(own, self.most_mw, self.limit_mw, inherited)

    def violations(self, flow_mw: FloatArray, tolerance_mw: float) -> Violations:
        limit = self.limit_mw + tolerance_mw
        is_tight = abs(flow_mw) > (1 - self._small) * self.limit_mw
        room_mw = np.where(is_tight, np.inf, limit - abs(flow_mw)).astype(np.float32)
        may_break = np.flatnonzero(self._reach_mw > room_mw.take(self._entries.branch))
        outage, branch, factor = self._entries
        kept = _Entries(outage[may_break], branch[may_break], factor[may_break])
        after = flow_mw[kept.branch] + kept.factor * flow_mw[kept.outage]
        over = np.flatnonzero(abs(after) > limit[kept.branch])
        found = [(kept.outage[over], kept.branch[over], kept.factor[over], after[over])]

        for tight in np.flatnonzero(is_tight).tolist():
            # By symmetry, the flows under a shift in l are also l's flow under each other shift.
            factors = self.circuit.read(self.circuit.responses(np.array([tight]))[0])
            factors *= self._per_shift
            factors[tight] = 0.0
            after = flow_mw[tight] + factors * flow_mw
            over = np.flatnonzero((abs(after) > limit[tight]) & (factors != 0))
            found.append((over, np.full(len(over), tight), factors[over], after[over]))
        return Violations(*map(np.concatenate, zip(*found, strict=True)))
