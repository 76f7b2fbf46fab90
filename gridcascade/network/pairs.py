"""The fullest branch after every double outage, from outage distribution factors."""

import numpy as np

from gridcascade.arrays import FloatArray
from gridcascade.network.circuit import Circuit
from gridcascade.network.flow import bridges, outage_factors

_BLOCK = 2**15
"""Numbers at a time, to stay in the processor's cache."""


class PairSieve:
    """Holds the LODF matrix L, of the branches that are no bridges, in units of the ratings.

    Losing a and b changes the flows by x · L[a] + y · L[b], where x and y make both flows 0.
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
        count = len(self.others)
        return self._fullest(
            flow_mw, np.zeros(len(flow_mw)), np.zeros(count), flow_mw[self.others], 0
        )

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
        fullest = self._fullest(flow_mw, self._factors[first], x, flow_mw[b] + on_b * x, first + 1)
        fullest[unsure] = np.inf
        return fullest

    def _fullest(
        self, flow_mw: FloatArray, first: FloatArray, x: FloatArray, y: FloatArray, start: int
    ) -> FloatArray:
        shared = np.array([flow_mw * self._scale, first])
        weights = np.column_stack([np.ones(len(x)), x])
        fullest = np.empty(len(x))
        for at in range(0, len(x), self._step):
            block = slice(at, at + self._step)
            loading = weights[block] @ shared
            loading += self._factors[start:][block] * y[block, None]
            fullest[block] = np.abs(loading, out=loading).max(axis=1)
        return fullest
