"""Many topologies of one circuit as arrays, with a row to each. `Topology` is the plain form."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridcascade.network.flow.circuit import Circuit
from gridcascade.support.arrays import IntArray


@lru_cache(2)
def _short_signatures(circuit: Circuit) -> NDArray[np.uint64]:
    """Each loop gets 64 random bits in place of its own one. XOR still cancels what it did."""
    loops = max(signature.bit_length() for signature in circuit.signatures)
    bits = np.random.default_rng(0).integers(2**64, size=loops, dtype=np.uint64)
    within = [
        [bool(signature >> loop & 1) for loop in range(loops)] for signature in circuit.signatures
    ]
    return np.asarray(np.bitwise_xor.reduce(bits * np.array(within, dtype=bool), axis=1), np.uint64)


class ManyTopologies:
    def __init__(self, circuit: Circuit, count: int) -> None:
        self._signatures = _short_signatures(circuit)
        self.in_service = np.tile(circuit.in_service, (count, 1))
        self.n_islands = np.full(count, circuit.island.max() + 1)
        self.opened = np.full((count, 8), -1)
        """The outages that broke a loop, in order, padded with −1."""
        self._cuts = np.zeros(self.opened.shape, dtype=np.uint64)
        self._count = np.zeros(count, dtype=np.int64)

    def open(self, rows: IntArray, branches: IntArray) -> None:
        """One branch in each of these rows."""
        self.in_service[rows, branches] = False
        signature = self._signatures[branches]
        cuts = self._cuts[rows, : self._count[rows].max(initial=0)].T
        for cut in cuts:  # Elimination over GF(2): each cut clears its highest bit.
            signature = np.minimum(signature, signature ^ cut)
        splits = signature == 0
        self.n_islands[rows[splits]] += 1
        rows = rows[~splits]
        if len(cuts) == self.opened.shape[1]:
            more = ((0, 0), (0, 8))
            self.opened = np.pad(self.opened, more, constant_values=-1)
            self._cuts = np.pad(self._cuts, more)
        self.opened[rows, self._count[rows]] = branches[~splits]
        self._cuts[rows, self._count[rows]] = signature[~splits]
        self._count[rows] += 1

    def open_all(self, rows: IntArray, branches: IntArray) -> None:
        """Any number in each row. `rows` is sorted, and a row's branches open in their order."""
        place = np.arange(len(rows)) - rows.searchsorted(rows)
        for turn in range(place.max(initial=-1) + 1):
            self.open(rows[place == turn], branches[place == turn])
