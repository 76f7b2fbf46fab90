"""Which branches a generator's outage might overload, by a bound that needs no power flow.

When generator g is lost and the others pick up Δ_i, with Σ Δ_i = P_g, branch l's flow changes by

    Σ_i Δ_i T_li − P_g T_lg,

where T is the PTDF at the generators' buses. The last term is bounded over all generators in
advance. For the sum, only the large entries of T are kept, and the small ones share one bound.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from gridcascade.network.flow.circuit import Circuit
from gridcascade.network.flow.topology import Equations, Topology
from gridcascade.support.arrays import FloatArray

_SMALL = 0.004
"""A smaller PTDF is not stored."""
_BLOCK_ENTRIES = 2**16


class GeneratorScreen:
    """A screen of generator outages. Its arrays list each branch for a rise, then for a fall."""

    def __init__(self, circuit: Circuit) -> None:
        grid = circuit.grid
        capacity_mw = np.minimum(grid.available_mw, 2 * abs(grid.demand_mw).sum())
        self._capacity_mw = capacity_mw
        # Any slack gives the same flows for a balanced change. One that is spread over each
        # island's generators leaves most of T near 0.
        island = circuit.island[grid.unit_bus]
        self._by_loss_mw = np.zeros(2 * grid.n_branches)
        self._small = np.zeros(2 * grid.n_branches)
        shares = capacity_mw / np.maximum(np.bincount(island, capacity_mw)[island], 1e-300)
        of_slack = circuit.flow_changes(grid.injection_mw(shares, np.zeros(grid.n_buses))[None])
        branch_island = circuit.island[grid.from_bus]
        step = max(_BLOCK_ENTRIES // grid.n_branches, 8)
        blocks = []
        for units in np.split(np.arange(grid.n_units), np.arange(step, grid.n_units, step)):
            ptdf = circuit.flow_changes(
                1.0 * (grid.unit_bus[units, None] == np.arange(grid.n_buses))
            )
            ptdf -= of_slack * (island[units, None] == branch_island)
            ptdf = np.hstack([ptdf, -ptdf])
            by_loss_mw = (-ptdf * capacity_mw[units, None]).max(axis=0)
            self._by_loss_mw = np.maximum(self._by_loss_mw, by_loss_mw)
            is_large = ptdf > _SMALL
            self._small = np.maximum(self._small, (ptdf * ~is_large).max(axis=0))
            blocks.append(sparse.csr_array(ptdf * is_large))
        self._large = sparse.vstack(blocks, format="csr")

    def reach_mw(
        self, topology: Topology, output_mw: FloatArray, rise_mw: FloatArray
    ) -> FloatArray:
        """Return two rows: the most by which each flow can rise, and the most by which it can fall.

        Args:
            topology: This circuit, perhaps with branches open.
            output_mw: The output of each generator that may be lost.
            rise_mw: The most that each generator picks up.
        """
        responders = np.flatnonzero(rise_mw)
        beyond = max((output_mw / np.maximum(self._capacity_mw, 1e-300)).max(), 1.0)
        reach_mw = beyond * self._by_loss_mw + output_mw.max() * self._small
        reach_mw += rise_mw[responders] @ self._large[responders]
        reach_mw = reach_mw.reshape(2, -1)
        if len(opened := topology.opened):
            # The change in each open branch spreads over the others by its LODF.
            _, lodf = Equations(topology).change_of_responses()
            reach_mw = reach_mw + reach_mw[:, opened].max(axis=0) @ abs(lodf)
        return np.asarray(reach_mw * topology.in_service)


generator_screen = lru_cache(2)(GeneratorScreen)
