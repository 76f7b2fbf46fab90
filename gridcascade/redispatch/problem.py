"""The redispatch LP as data, and what a solver of it must offer.

    minimise    cost · z
    subject to  lower ≤ z ≤ upper,  each island balances,  |flow| ≤ limit,

where variable j injects sign[j] · z[j] MW at bus[j], and flows follow the DC equations.
"""

from typing import NamedTuple, Protocol

import numpy as np
from highspy import HighsBasis

from gridcascade.arrays import FloatArray, IntArray
from gridcascade.network.topology import Topology


class Variables(NamedTuple):
    """Sources (sign +1) come first, then the loads (sign −1), at most one to a bus."""

    bus: IntArray
    sign: FloatArray
    cost: FloatArray

    def injection_mw(self, z: FloatArray, n_buses: int) -> FloatArray:
        return np.asarray(np.bincount(self.bus, self.sign * z, n_buses), dtype=float)


class Problem(NamedTuple):
    topology: Topology
    lower: FloatArray
    upper: FloatArray
    limit_mw: FloatArray


class Prices(NamedTuple):
    """What the sifted LP keeps of an optimum."""

    binding: IntArray
    """The branches whose limits bound."""
    reduced_cost: FloatArray


WarmStart = HighsBasis | Prices
"""What helps a solver with a similar problem. Each uses its own kind, and passes over others."""


class Solution(NamedTuple):
    z: FloatArray
    flow_mw: FloatArray
    start: WarmStart | None = None


class Solver(Protocol):
    """A solution depends on the arguments alone, to the last bit, never on earlier calls."""

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        """The optimum, or None if the limits cannot be held."""

    def least_overload(self, problem: Problem, price: FloatArray) -> Solution:
        """A dispatch that minimises price · max(|flow| − limit, 0), whatever it costs."""
