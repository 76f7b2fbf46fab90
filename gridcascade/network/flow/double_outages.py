"""The fullest branch after every double outage, from outage distribution factors."""

import numpy as np

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.dc import bridges, outage_factors
from gridcascade.support.arrays import FloatArray

_BLOCK = 2**15
"""Numbers at a time, to stay in the processor's cache."""


class PairSieve:
    """The flows after any two outages, from the LODF matrix L, with no further solve.

    L[a] is the change in every flow per MW that branch a carried when it opens, so L[a, a] = −1.
    Losing a and b together changes the flows f by x · L[a] + y · L[b], with x and y such that both
    then carry nothing:

        x = (f_a + L[b, a] · f_b) / (1 − L[a, b] · L[b, a]),     y = f_b + L[a, b] · x.

    The divisor is 0 where the two are a cut. A bridge has no row in L. L is held in units of the
    ratings, so that a pair costs one pass over the branches.
    """

    def __init__(self, circuit: Circuit, rating_mw: FloatArray) -> None:
        self.bridges = bridges(circuit)
        self.others = np.setdiff1d(np.flatnonzero(circuit.in_service), self.bridges)
        # Any scale will do for a branch without a rating, so long as it is never the fullest.
        self._scale = 1 / np.minimum(rating_mw, 1e30)
        self._factors = np.empty((len(self.others), len(rating_mw)))
        self._step = max(_BLOCK // len(rating_mw), 1)
        for start in range(0, len(self.others), 256):
            block = slice(start, start + 256)
            self._factors[block] = outage_factors(circuit, self.others[block]) * self._scale
        signatures = circuit.signatures
        kinds = {signatures[branch]: index for index, branch in enumerate(self.others)}
        self._cut = np.array([kinds[signatures[branch]] for branch in self.others])

    def after_one(self, flow_mw: FloatArray) -> FloatArray:
        """The largest |flow| / rating when each of `others` is lost from these flows."""
        no_row = np.zeros(len(flow_mw))
        no_x = np.zeros(len(self.others))
        return self._fullest(flow_mw, no_row, no_x, self._factors, flow_mw[self.others])

    def after_two(self, flow_mw: FloatArray, first: int) -> FloatArray:
        """The same when others[first] goes with each later one; infinite where the grid splits."""
        a = self.others[first]
        b = self.others[first + 1 :]
        rest = slice(first + 1, None)
        on_b = self._factors[first, b] / self._scale[b]
        on_a = self._factors[rest, a] / self._scale[a]
        determinant = 1 - on_a * on_b
        unsure = (self._cut[rest] == self._cut[first]) | (abs(determinant) < 1e-6)
        determinant[unsure] = 1.0
        x = (flow_mw[a] + on_a * flow_mw[b]) / determinant
        y = flow_mw[b] + on_b * x
        fullest = self._fullest(flow_mw, self._factors[first], x, self._factors[rest], y)
        fullest[unsure] = np.inf
        return fullest

    def _fullest(
        self,
        flow_mw: FloatArray,
        row_a: FloatArray,
        x: FloatArray,
        rows_b: FloatArray,
        y: FloatArray,
    ) -> FloatArray:
        """max |f + x · L[a] + y · L[b]| / rating, for each b."""
        shared = np.array([flow_mw * self._scale, row_a])
        weights = np.column_stack([np.ones(len(x)), x])
        fullest = np.empty(len(x))
        for at in range(0, len(x), self._step):
            block = slice(at, at + self._step)
            loading = weights[block] @ shared
            loading += rows_b[block] * y[block, None]
            fullest[block] = np.abs(loading, out=loading).max(axis=1)
        return fullest
