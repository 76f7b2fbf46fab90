"""One factorisation of the B matrix, and the responses that it gives."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gridcascade.errors import InputError
from gridcascade.network.graph import TIE_PU, Connections, cut_signatures
from gridcascade.network.grid import Grid
from gridcascade.support.arrays import BoolArray, FloatArray, IntArray

STIFF_PU = 1e-5
RESPONSE_CACHE_BYTES = 256 << 20


def incidence_matrix(grid: Grid) -> sparse.csr_array:
    """Branches by buses: +1 where a branch leaves, −1 where it arrives."""
    rows = np.tile(np.arange(grid.n_branches), 2)
    columns = np.concatenate([grid.from_bus, grid.to_bus])
    signs = np.repeat([1.0, -1.0], grid.n_branches)
    return sparse.csr_array((signs, (rows, columns)), shape=(grid.n_branches, grid.n_buses))


class Circuit:
    """The DC equations for one set of branches: B θ = P, with B = Aᵀ diag(1/x) A.

    Angles are in radians times the base MVA, so that powers are in MW. A branch of tiny reactance
    would ruin B's precision, so its flow is an unknown beside the angles. B may be indefinite.
    """

    def __init__(self, grid: Grid, in_service: BoolArray) -> None:
        self.grid = grid
        self.in_service = in_service
        self.connections = Connections(grid)
        self.island = self.connections.islands(in_service)
        self._ground = np.unique(self.island, return_index=True)[1]

        x = grid.series_reactance_pu
        self._stiff = np.flatnonzero(in_service & (abs(x) < STIFF_PU))
        self.has_stiff = bool(len(self._stiff))
        self.ties = frozenset(np.flatnonzero(in_service & (abs(x) < TIE_PU)).tolist())
        self.susceptance = np.where(in_service & (abs(x) >= STIFF_PU), 1 / x, 0.0)
        self.size = grid.n_buses + len(self._stiff)
        # Every flow is read off the unknowns y as gain · (y[plus] − y[minus]).
        self._gain = self.susceptance.copy()
        self._plus = grid.from_bus.copy()
        self._minus = grid.to_bus.copy()
        self._gain[self._stiff] = 1.0
        self._plus[self._stiff] = np.arange(grid.n_buses, self.size)
        self._minus[self._stiff] = self._ground[0]
        self._responses: dict[int, FloatArray] = {}

    @cached_property
    def signatures(self) -> list[int]:
        return cut_signatures(self.grid, self.in_service)

    @cached_property
    def _factors(self) -> SuperLU:
        a = incidence_matrix(self.grid)
        b = a.T @ sparse.diags_array(self.susceptance) @ a
        if len(stiff := self._stiff):
            x = sparse.diags_array(self.grid.series_reactance_pu[stiff])
            b = sparse.block_array([[b, a[stiff].T], [a[stiff], -x]])
        free = np.ones(self.size)
        free[self._ground] = 0
        keep = sparse.diags_array(free)
        grounded = sparse.csc_array(keep @ b @ keep + sparse.diags_array(1 - free))
        try:
            return splu(
                grounded, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise self.singular() from None

    def singular(self) -> InputError:
        negative = np.flatnonzero(self.in_service & (self.grid.reactance_pu < 0))[:10] + 1
        return InputError(
            f"{self.grid.name}: reactances cancel around a loop, so the DC flow has no solution; "
            f"check the negative reactances (branches {', '.join(map(str, negative))})"
        )

    def _solve(self, right: FloatArray) -> FloatArray:
        right[self._ground] = 0
        return np.asarray(self._factors.solve(right))

    def read(self, unknowns: FloatArray, branches: IntArray | None = None) -> FloatArray:
        """Flows from unknowns (their last axis), without the part that phase shifts add."""
        if branches is None:
            return self._gain * (unknowns.take(self._plus, -1) - unknowns.take(self._minus, -1))
        plus = self._plus[branches]
        minus = self._minus[branches]
        return self._gain[branches] * (unknowns.take(plus, -1) - unknowns.take(minus, -1))

    def _response(self, branch: int) -> FloatArray:
        """The unknowns under a unit phase shift in `branch`; by symmetry, also its PTDF row."""
        if (response := self._responses.pop(branch, None)) is None:
            right = np.zeros(self.size)
            right[self._plus[branch]] += self._gain[branch]
            right[self._minus[branch]] -= self._gain[branch]
            response = self._solve(right)
            if len(self._responses) * response.nbytes > RESPONSE_CACHE_BYTES:
                del self._responses[next(iter(self._responses))]
        self._responses[branch] = response
        return response

    def responses(self, branches: IntArray) -> FloatArray:
        rows = [self._response(branch) for branch in branches.tolist()]
        return np.array(rows).reshape(len(rows), self.size)

    def many_responses(self, branches: IntArray) -> FloatArray:
        """The same in one solve, and not kept: for going through all branches once."""
        right = np.zeros((len(branches), self.size))
        rows = np.arange(len(branches))
        right[rows, self._plus[branches]] += self._gain[branches]
        right[rows, self._minus[branches]] -= self._gain[branches]
        return self._solve(right.T).T

    def flow_changes(self, injections: FloatArray) -> FloatArray:
        """Return the change in each flow, with a row for each row of injections by bus."""
        right = np.zeros((len(injections), self.size))
        right[:, : injections.shape[1]] = injections
        return self.read(self._solve(right.T).T)

    @cached_property
    def _circulating_mw(self) -> FloatArray:
        shift = self.grid.shift_rad * self.grid.base_mva
        push = self._gain * shift
        right = np.bincount(self._plus, push, self.size) - np.bincount(self._minus, push, self.size)
        return self.read(self._solve(right.astype(float))) - self.susceptance * shift

    def flow_mw(self, injection_mw: FloatArray) -> FloatArray:
        """Flows, positive from `from_bus` to `to_bus`, for injections that balance by island."""
        right = np.zeros(self.size)
        right[: len(injection_mw)] = injection_mw
        return self.read(self._solve(right)) + self._circulating_mw
