"""The redispatch LP as data, and what a solver of it must offer.

    minimise    cost · z
    subject to  lower ≤ z ≤ upper,  each island balances,  |flow| ≤ limit,

where the variables inject S z at the buses, and flows follow the DC equations.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from highspy import HighsBasis
from scipy import sparse

from gridcascade.network.flow.topology import Topology
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray


class Variables(NamedTuple):
    """Links come first, then the other sources (sign +1), then the loads (sign −1).

    A link is a source at its receiving bus that draws on its sending bus. A bus has one load
    at most.
    """

    bus: IntArray
    sign: FloatArray
    cost: FloatArray
    sending_bus: IntArray
    sent_per_mw: FloatArray
    """These two are for the links alone."""

    def injection_mw(self, z: FloatArray, n_buses: int) -> FloatArray:
        injection = np.asarray(np.bincount(self.bus, self.sign * z, n_buses), dtype=float)
        if links := len(self.sending_bus):
            injection -= np.bincount(self.sending_bus, self.sent_per_mw * z[:links], n_buses)
        return injection

    def feeds(self, n_buses: int) -> sparse.csc_array:
        """S: the injection at each bus per MW of each variable."""
        buses = np.concatenate([self.bus, self.sending_bus])
        columns = np.concatenate([np.arange(len(self.bus)), np.arange(len(self.sending_bus))])
        gains = np.concatenate([self.sign, -self.sent_per_mw])
        return sparse.csc_array((gains, (buses, columns)), shape=(n_buses, len(self.bus)))

    def effect(self, by_bus: FloatArray | BoolArray, columns: IntArray | None = None) -> FloatArray:
        """by_bus @ S[:, columns]: from a quantity per MW at each bus, to one per variable."""
        chosen = slice(None) if columns is None else columns
        effect: FloatArray = by_bus.take(self.bus[chosen], -1) * self.sign[chosen]
        if len(self.sending_bus):
            columns = np.arange(len(self.bus))[chosen]
            is_link = columns < len(self.sending_bus)
            links = columns[is_link]
            effect[..., is_link] -= (
                by_bus.take(self.sending_bus[links], -1) * self.sent_per_mw[links]
            )
        return effect


class Problem(NamedTuple):
    topology: Topology
    lower: FloatArray
    upper: FloatArray
    limit_mw: FloatArray


class Segments(NamedTuple):
    """The variables that make up what may move for security: dispatched links, then units."""

    mover: IntArray
    lower: FloatArray
    upper: FloatArray
    cost: FloatArray
    movers: Variables
    """Where each of those gives and takes power."""


class Prices(NamedTuple):
    """What the sifted LP keeps of an optimum."""

    binding: IntArray
    """The branches whose limits bound."""
    reduced_cost: FloatArray
    upper_mw: float = 0.0
    """The sum of that LP's upper bounds."""


class Pivoted(NamedTuple):
    """What the compiled pivots of a small grid keep, and for which circuit and variables."""

    z: FloatArray
    intact_flow: FloatArray
    circuit: object
    variables: object
    earlier: Any
    """The start that HiGHS last left."""


WarmStart = HighsBasis | Prices | Pivoted
"""What helps a solver with a similar problem. Each uses its own kind, and passes over others."""


class Solution(NamedTuple):
    z: FloatArray
    flow_mw: FloatArray
    start: WarmStart | None = None


class Penalty(NamedTuple):
    """An objective for when limits may be broken: cost · z + price · max(|flow| − limit, 0)."""

    cost: FloatArray
    price: FloatArray


class Solver(Protocol):
    """A solution depends on the arguments alone, to the last bit, never on earlier calls."""

    def solve(self, problem: Problem, start: WarmStart | None = None) -> Solution | None:
        """The optimum. None if none was found, which does not prove that there is none."""

    def solve_cold(self, problem: Problem) -> Solution | None:
        """The same in the most robust way, whatever time it takes."""

    def least_penalty(self, problem: Problem, penalty: Penalty) -> Solution | None:
        """The dispatch that minimises the penalty. One exists unless reactances cancel."""


def clearing_price(price: FloatArray, offered_mw: FloatArray, wanted_mw: float) -> float:
    """That of the last offer taken, cheapest first."""
    order = price.argsort()
    return float(price[order[offered_mw[order].cumsum()[:-1].searchsorted(wanted_mw)]])
