"""The integral of a density from any point to either end, fitted once and then cheap."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev

from gridcascade.support.arrays import FloatArray, tail_sums

_DEGREE = 20
_TOLERANCE = 1e-10
_MAX_HALVINGS = 4


class PiecewiseIntegral:
    """Chebyshev panels between the given edges, halved until they fit."""

    def __init__(self, density: Callable[[FloatArray], FloatArray], edges: FloatArray) -> None:
        self._panels: list[Chebyshev] = []
        waiting = [(start, end, 0) for start, end in pairwise(edges)][::-1]
        while waiting:
            start, end, halvings = waiting.pop()
            fit = Chebyshev.interpolate(density, _DEGREE, [start, end])
            size = np.abs(fit.coef)
            if size[-2:].max() > _TOLERANCE * size.max() + 1e-40 and halvings < _MAX_HALVINGS:
                middle = (start + end) / 2
                waiting += [(middle, end, halvings + 1), (start, middle, halvings + 1)]
            else:
                self._panels.append(fit.integ(lbnd=start))
        self._edges = np.array([*(panel.domain[0] for panel in self._panels), edges[-1]])
        self._mass = np.array([max(panel(panel.domain[1]), 0) for panel in self._panels])

    def split(self, at: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The integral below and the integral above each point."""
        at = at.clip(self._edges[0], self._edges[-1])
        panel = np.minimum(self._edges.searchsorted(at, "right") - 1, len(self._mass) - 1)
        within = np.zeros(at.shape)
        for index in np.unique(panel):
            within[panel == index] = self._panels[index](at[panel == index])
        mass = self._mass[panel]
        within = within.clip(0, mass)
        before = np.append(0, self._mass.cumsum())[panel]
        after = np.append(tail_sums(self._mass), 0)[panel + 1]
        return before + within, after + (mass - within)
