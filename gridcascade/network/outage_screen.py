"""Which single outages overload which branches, for many dispatches on one network.

After branch k is lost, branch l carries f_l + L_lk f_k. L is dense, but nearly all of it is too
small to matter. Only the entries that could move l by more than SMALL of its limit are kept. A
branch with less headroom than that gets its whole row of L, from one solve.
"""

from typing import NamedTuple

import numpy as np

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.network.circuit import Circuit
from gridcascade.network.flow import bridges

SMALL = 0.04
_BLOCK_ENTRIES = 2**16


class Violations(NamedTuple):
    """Pairs of an outage and a branch that it overloads."""

    outage: IntArray
    branch: IntArray
    factor: FloatArray
    """L_lk."""
    flow_mw: FloatArray
    """In the branch, after the outage."""


class OutageScreen:
    def __init__(self, circuit: Circuit, most_mw: FloatArray, limit_mw: FloatArray) -> None:
        """For flows of up to `most_mw`, and these limits after an outage."""
        self.circuit = circuit
        self.most_mw = most_mw
        self.limit_mw = limit_mw
        self._outages = np.setdiff1d(np.flatnonzero(circuit.in_service), bridges(circuit))
        self._per_shift = np.zeros(len(limit_mw))
        """The phase shift that opens a branch, per MW in it; 0 for a bridge."""
        step = max(_BLOCK_ENTRIES // len(limit_mw), 8)
        blocks = [self._outages[i : i + step] for i in range(0, len(self._outages), step)]
        kept = [self._large_factors(block) for block in blocks or [self._outages]]
        self._outage, self._branch, self._factor = map(np.concatenate, zip(*kept, strict=True))

    def _large_factors(self, outages: IntArray) -> tuple[IntArray, IntArray, FloatArray]:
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
        row, branch = np.divmod(np.flatnonzero(reach > SMALL * self.limit_mw), len(self.limit_mw))
        return outages[row], branch, per_shift[row, branch] * shift[row]

    def violations(self, flow_mw: FloatArray, tolerance_mw: float) -> Violations:
        limit = self.limit_mw + tolerance_mw
        is_tight = abs(flow_mw) > (1 - SMALL) * self.limit_mw
        after = flow_mw[self._branch] + self._factor * flow_mw[self._outage]
        over = np.flatnonzero((abs(after) > limit[self._branch]) & ~is_tight[self._branch])
        found = [(self._outage[over], self._branch[over], self._factor[over], after[over])]

        for branch in np.flatnonzero(is_tight).tolist():
            # By symmetry, the flows under a shift in l are also l's flow under each other shift.
            factors = self.circuit.read(self.circuit.responses(np.array([branch]))[0])
            factors *= self._per_shift
            factors[branch] = 0.0
            after = flow_mw[branch] + factors * flow_mw
            over = np.flatnonzero((abs(after) > limit[branch]) & (factors != 0))
            found.append((over, np.full(len(over), branch), factors[over], after[over]))
        return Violations(*map(np.concatenate, zip(*found, strict=True)))
